"""The kernel's one entry point."""

from typing import Any

from llvmlite import ir
from numba import types

from .._compiler.jit import kernel, link
from .._compiler.lanes import LANES
from .._compiler.layout import view
from .._compiler.views import Vector, primitive
from . import codes
from .exchange.extents import lay_out
from .exchange.inputs import (
    accept_limits,
    accept_problem,
    accept_start,
    recall_limits,
    set_defaults,
)
from .exchange.results import export_gamma, finish
from .exchange.subproblems import find_feasible, solve_quadratic
from .iteration import resume, start

_NARROW_RESUME = "fletcher_lc_resume_narrow"


@primitive(types.int64, types.voidptr, types.float64)
def _resume_narrow(buffer: Vector, value: float) -> int:
    return _resume(buffer, value)


@_resume_narrow.emits
def _emit_resume_narrow(context: Any, builder: Any, buffer: Any, value: Any) -> Any:
    kind = ir.FunctionType(ir.IntType(64), [buffer.type, value.type])
    return builder.call(ir.Function(builder.module, kind, _NARROW_RESUME), [buffer, value])


@kernel
def run(buffer: Vector, operation: int, value: float) -> int:
    """Carry out an operation on the workspace in `buffer`; `value` is f, if that was asked for."""
    w = view(buffer)
    if operation == codes.RESUME:
        return _resume_narrow(buffer, value) if w.width == LANES else resume(w, value)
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
        lay_out(w, False)
    elif operation == codes.LAY_OUT:
        lay_out(w, True)
        set_defaults(w)
    elif operation == codes.RECALL_LIMITS:
        recall_limits(w)
    elif operation == codes.STOP:
        finish(w, codes.STOPPED)
    elif operation == codes.EXPORT_GAMMA:
        export_gamma(w)
    return codes.DONE


@kernel
def _resume(buffer: Vector, value: float) -> int:
    return resume(view(buffer), value)


def link_kernel() -> Any:
    """The kernel, with a second copy of the iteration in which loops over x have one turn only."""
    module, machine = link(run, (types.voidptr, types.int64, types.float64), codes.ENTRY_POINT)
    module.link_in(link(_resume, (types.voidptr, types.float64), _NARROW_RESUME, narrow=True)[0])
    return module, machine


def compile_kernel() -> bytes:
    """The kernel as an object file."""
    module, machine = link_kernel()
    return bytes(machine.emit_object(module))
