"""The kernel's one entry point."""

from .._compiler.bridges import (
    advance_few_rows,
    advance_limited,
    advance_some_rows,
    advance_sparse,
    advance_wide,
)
from .._compiler.flags import read_flags, restore_flags
from .._compiler.jit import kernel, out_of_line
from .._compiler.layout import view
from .._compiler.views import Vector
from . import codes
from .codes import FEW_ROWS, SOME_ROWS
from .exchange.extents import lay_out, narrow_rows
from .exchange.inputs import (
    accept_limits,
    accept_problem,
    accept_start,
    recall_limits,
    set_defaults,
)
from .exchange.results import finish
from .exchange.subproblems import find_feasible, solve_in_workspace, solve_quadratic
from .gamma.interface import export_gamma
from .iteration import resume, start
from .state import State


@kernel
def run(buffer: Vector, operation: int, value: float) -> int:
    """Carry out an operation on the workspace in `buffer`; `value` is f, if that was asked for."""
    w = view(buffer)
    if operation == codes.RESUME or operation == codes.STOP:
        answer = _forward(buffer, operation, value)
    elif operation == codes.MEASURE or operation == codes.LAY_OUT:
        return _lay_out(w, operation == codes.LAY_OUT)
    elif operation == codes.RECALL_LIMITS:
        recall_limits(w)
        return codes.DONE
    else:
        w.flags = read_flags()
        answer = _begin(buffer, operation, value)
    if answer <= codes.DONE:
        restore_flags(w.flags)
    return answer


@out_of_line
def _lay_out(w: State, with_buffers: bool) -> int:
    lay_out(w, with_buffers)
    if with_buffers:
        set_defaults(w)
    return codes.DONE


@out_of_line
def _begin(buffer: Vector, operation: int, value: float) -> int:
    w = view(buffer)
    if operation == codes.LOAD:
        return accept_problem(w)
    if operation == codes.SET_LIMITS:
        return accept_limits(w)
    if operation != codes.EXPORT_GAMMA:
        answer = codes.DONE if w.is_loaded else accept_problem(w)  # a subproblem spares the call
        if answer == codes.DONE:
            answer = accept_start(w)
        if answer != codes.DONE:
            return answer
    return _forward(buffer, operation, value)


@kernel
def _forward(buffer: Vector, operation: int, value: float) -> int:
    """Hand over to the copy of the iteration that is compiled for this kind of workspace."""
    w = view(buffer)
    if w.memory == codes.SPARSE:
        return advance_sparse(buffer, operation, value)
    if w.memory:
        return advance_limited(buffer, operation, value)
    rows = narrow_rows(w.n, w.m)
    if rows == FEW_ROWS:
        return advance_few_rows(buffer, operation, value)
    if rows == SOME_ROWS:
        return advance_some_rows(buffer, operation, value)
    return advance_wide(buffer, operation, value)


@kernel
def advance(buffer: Vector, operation: int, value: float) -> int:
    """The operations that need a form, to which `forms` binds this function."""
    w = view(buffer)
    if operation == codes.RESUME:
        return resume(w, value)
    if operation == codes.START:
        return start(w)
    if operation == codes.SOLVE_QP:
        return solve_quadratic(w)
    if operation == codes.SOLVE_QUADRATIC:
        return solve_in_workspace(w)
    if operation == codes.FIND_FEASIBLE:
        return find_feasible(w)
    if operation == codes.STOP:
        finish(w, codes.STOPPED)
    else:
        export_gamma(w, int(value))
    return codes.DONE
