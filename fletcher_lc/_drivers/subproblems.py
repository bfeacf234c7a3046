"""Phase 1 and the QP solver, on their own."""

from math import nan
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from .._compiler.views import Indices, Vector
from .._status import MESSAGES
from ..kernel import codes
from .arguments import as_matrix, as_vector
from .compressed import Compressed, compress, is_sparse
from .native.allocation import pack_results, stack_room, unpack_results
from .native.buffer import call, fields
from .native.copying import extent, put_matrix, put_vector
from .native.twins import both_modes, both_modes_inline, compiled_as, lent
from .solve import DEFAULT_MAXITER, NO_BUDGET
from .sparse import fits_limited_form, is_final, sparse_array, suits_sparse_form
from .workspace import Workspace, allocate, put_limits

FEW_ROWS = 100  # with no more, the limited-memory form projects sooner than the sparse one
QUADRATIC_TOL = 1e-10  # the model is exact, so more digits cost no more steps


class Solution(NamedTuple):
    """What `find_feasible` and `solve_qp` return. The fields mean what they do for `Workspace`."""

    x: Vector
    fun: float
    success: bool
    status: int
    bound_multipliers: Vector
    row_multipliers: Vector
    active_bounds: Indices
    active_rows: Indices

    @property
    def message(self) -> str:
        """In Python only."""
        return MESSAGES[self.status]


Solution.__module__ = "fletcher_lc"


Outcome = tuple[Vector, int, int, float, int]  # the packed results, n, m, f and the status


@both_modes_inline
def _run(ws: Workspace, operation: int, x0: Any) -> Outcome:
    w = fields(ws)
    if not put_vector(w.point, 0, w.n, as_vector(x0, "x0", nan)):
        raise ValueError("x0 must have one entry for each variable")
    w.tol, w.maxiter, w.maxfev = QUADRATIC_TOL, DEFAULT_MAXITER, NO_BUDGET
    call(ws, operation, 0.0)
    return pack_results(ws), w.n, w.m, w.fun, w.status


@both_modes_inline
def _solution(outcome: Outcome) -> Solution:
    packed, n, m, fun, status = outcome
    x, of_bounds, of_rows, bounds, rows = unpack_results(packed, n, m)
    return Solution(x, fun, status == codes.SUCCESS, status, of_bounds, of_rows, bounds, rows)


def _minimise_dense(
    H: Any, c: Any, lower: Any, upper: Any, A: Any, A_lower: Any, A_upper: Any, x0: Any
) -> Outcome:
    """Apart from `solve_qp`, so that the workspace is in no stack frame of the user's."""
    H, c, lower, upper, A, A_lower, A_upper = lent((H, c, lower, upper, A, A_lower, A_upper))
    linear = as_vector(c, "c", nan)
    n = extent(linear, 0)
    if n == 0:
        raise ValueError("c must be a vector with at least one entry")
    ws = allocate(n, as_matrix(A, "A"), 0, stack_room())
    put_limits(ws, lower, upper, A_lower, A_upper)
    w = fields(ws)
    put_vector(w.linear, 0, n, linear)
    if not put_matrix(w.user_gamma, n, n, as_matrix(H, "H")):
        raise ValueError("H must have a row and a column for each entry of c")
    return _run(ws, codes.SOLVE_QP, x0)


def _run_sparse(
    H: Compressed, A: Compressed, limits: tuple[Any, ...], operation: int, c: Any, x0: Any
) -> Outcome | None:
    """None if the dense form is to try."""
    ws = Workspace(sparse_array(A, H))
    put_limits(ws, *limits)
    put_vector(fields(ws).linear, 0, ws.n, c)
    outcome = _run(ws, operation, x0)
    return outcome if is_final(fields(ws)) else None


@compiled_as(_minimise_dense)
def _minimise(
    H: Any, c: Any, lower: Any, upper: Any, A: Any, A_lower: Any, A_upper: Any, x0: Any
) -> Outcome:
    outcome = None
    if (is_sparse(H) or is_sparse(A)) and (n := extent(c := as_vector(c, "c", nan), 0)):
        rows, hessian = compress(A, "A", n), compress(H, "H", n, True)
        if suits_sparse_form(n, len(rows.starts) - 1, len(rows.values) + len(hessian.values)):
            limits = lower, upper, A_lower, A_upper
            outcome = _run_sparse(hessian, rows, limits, codes.SOLVE_QUADRATIC, c, x0)
    return outcome or _minimise_dense(H, c, lower, upper, A, A_lower, A_upper, x0)


def _project_dense(
    n: int, x0: Any, lower: Any, upper: Any, A: Any, A_lower: Any, A_upper: Any
) -> Outcome:
    ws = allocate(n, as_matrix(A, "A"), codes.AUTOMATIC, stack_room())
    put_limits(ws, lower, upper, A_lower, A_upper)
    return _run(ws, codes.FIND_FEASIBLE, x0)


@compiled_as(_project_dense, inline=True)
def _project(
    n: int, x0: Any, lower: Any, upper: Any, A: Any, A_lower: Any, A_upper: Any
) -> Outcome:
    outcome, m = None, A.shape[0] if is_sparse(A) else 0
    if m and (m > FEW_ROWS or not fits_limited_form(n, m)) and suits_sparse_form(n, m, A.nnz):
        rows, limits = compress(A, "A", n), (lower, upper, A_lower, A_upper)
        outcome = _run_sparse(
            compress(None, "H", n, True), rows, limits, codes.FIND_FEASIBLE, None, x0
        )
    return outcome or _project_dense(n, x0, lower, upper, A, A_lower, A_upper)


@both_modes
def find_feasible(
    x0: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    A: Any = None,
    A_lower: ArrayLike | None = None,
    A_upper: ArrayLike | None = None,
) -> Solution:
    """The feasible point nearest to x0, with its distance as `fun`, or a proof that there is none.

    Works in Python and inside `@njit`. The constraints are given as for `workspace`.

    Examples
    --------
    >>> import fletcher_lc as fl
    >>> fl.find_feasible([0, 0], A=[[1, 1]], A_lower=[2]).x
    array([1., 1.])
    """
    n = extent(as_vector(x0, "x0", nan), 0)
    if n == 0:
        raise ValueError("x0 must be a vector with at least one entry")
    return _solution(_project(n, x0, lower, upper, A, A_lower, A_upper))


@both_modes_inline
def solve_qp(
    H: Any,
    c: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    A: Any = None,
    A_lower: ArrayLike | None = None,
    A_upper: ArrayLike | None = None,
    x0: ArrayLike | None = None,
) -> Solution:
    """A local minimum of ``c @ x + x @ H @ x / 2``, where H may be indefinite, singular or None.

    Works in Python and inside `@njit`. The constraints are given as for `workspace`, and the
    search starts from x0 (default 0). Only the symmetric part of H counts. In Python, sparse
    matrices stay sparse if H is positive semidefinite.

    Examples
    --------
    >>> import fletcher_lc as fl
    >>> fl.solve_qp([[2, 0], [0, -2]], [-1, -1], lower=[0, 0], upper=[1, 1]).x
    array([0.5, 1. ])
    """
    H, c, lower, upper, A, A_lower, A_upper = lent((H, c, lower, upper, A, A_lower, A_upper))
    return _solution(_minimise(H, c, lower, upper, A, A_lower, A_upper, x0))
