"""The kernel's one entry point."""

from typing import Any

from numba import types

from . import codes
from .inputs import accept_limits, accept_problem, accept_start, recall_limits, set_defaults
from .jit import kernel, link
from .layout import lay_out, view
from .machine import resume, start
from .results import export_gamma, finish
from .subproblems import find_feasible, solve_quadratic
from .views import Vector


@kernel
def run(buffer: Vector, operation: int, value: float) -> int:
    """Carry out an operation on the workspace in `buffer`; `value` is f, if that was asked for."""
    w = view(buffer)
    if operation == codes.RESUME:
        return resume(w, value)
    if operation == codes.START or operation == codes.FIND_FEASIBLE or operation == codes.SOLVE_QP:
        answer = accept_start(w)
        if answer != codes.DONE:
            return answer
        if operation == codes.START:
            return start(w)
        return find_feasible(w) if operation == codes.FIND_FEASIBLE else solve_quadratic(w)
    if operation == codes.LOAD:
        return accept_problem(w)
    if operation == codes.SET_LIMITS:
        return accept_limits(w)
    if operation == codes.MEASURE:
        lay_out(w)
    elif operation == codes.LAY_OUT:
        lay_out(w)
        set_defaults(w)
    elif operation == codes.RECALL_LIMITS:
        recall_limits(w)
    elif operation == codes.STOP:
        finish(w, codes.STOPPED)
    elif operation == codes.EXPORT_GAMMA:
        export_gamma(w)
    return codes.DONE


def link_kernel() -> Any:
    return link(run, (types.voidptr, types.int64, types.float64), codes.ENTRY_POINT)


def compile_kernel() -> bytes:
    """The kernel as an object file."""
    module, machine = link_kernel()
    return bytes(machine.emit_object(module))
