"""A quadratic programme over the constraints of a workspace."""

from math import nan
from typing import Any

from numba.extending import overload
from numpy.typing import ArrayLike

from .._compiler.views import Vector
from ..kernel import codes
from .arguments import as_floats, as_matrix, as_vector, number
from .companion import hand_back, sparse_solver
from .compressed import compress, is_sparse
from .native.buffer import call, fields, need_dense
from .native.claims import claim, end_claim
from .native.copying import get_vector, put_matrix, put_vector
from .native.refusals import REFUSALS
from .native.twins import LEAN, both_modes, both_modes_inline
from .solve import (
    DEFAULT_MAXITER,
    NO_BUDGET,
    SolveResult,
    check_types,
    check_workspace,
    check_x,
    put_start,
)
from .sparse import SPARSE_FROM, is_final
from .subproblems import QUADRATIC_TOL
from .workspace import Workspace, alone

_NOT_DENSE = REFUSALS[codes.NEEDS_DENSE_FORM]


@both_modes
def _run(H: Any, c: Any, x: Any, ws: Workspace, warm: Any, tol: Any, maxiter: Any) -> SolveResult:
    need_dense(ws)
    w = fields(ws)
    n = w.n
    if w.memory:
        raise ValueError(_NOT_DENSE)
    if H is None:
        put_vector(w.square, 0, n * n, as_vector(0.0, "H", nan))
    if not put_matrix(w.square, n, n, as_matrix(H, "H")):
        raise ValueError("H must have a row and a column for each variable")
    return run_loaded(c, x, ws, warm, tol, maxiter)


@both_modes_inline
def run_loaded(c: Any, x: Any, ws: Workspace, warm: Any, tol: Any, maxiter: Any) -> SolveResult:
    """With the H that is in `square`."""
    w = fields(ws)
    if c is None or not put_vector(w.linear, 0, w.n, as_vector(c, "c", nan)):
        raise ValueError("c must have one entry for each variable")
    steps = number(maxiter, "maxiter", DEFAULT_MAXITER)
    put_start(ws, x, number(tol, "tol", QUADRATIC_TOL), steps, NO_BUDGET)
    w.warm, w.noise = warm != 0, 0.0
    w.differences = w.exact_hessian = w.lazy_gradient = 0
    call(ws, codes.SOLVE_QUADRATIC, 0.0)
    get_vector(x, w.point)
    status = w.status
    return SolveResult(float(w.fun), status == codes.SUCCESS, status, w.nfev, w.nit)


def _run_in_python(
    H: Any, c: Any, x: Any, ws: Workspace, warm: bool, tol: Any, maxiter: Any
) -> SolveResult:
    w = fields(ws)
    if w.memory == codes.SPARSE or (is_sparse(H) and w.n >= SPARSE_FROM):
        solver = sparse_solver(ws, compress(H, "H", w.n, True))
        if solver is not None:
            point = x.copy()
            result = run_loaded(c, point, solver, warm, tol, maxiter)
            if is_final(fields(solver)):
                hand_back(solver, ws)
                x[:] = point
                return result
    return _run(H, c, x, ws, warm, tol, maxiter)


def solve_quadratic(
    H: Any,
    c: ArrayLike,
    x: Vector | list[float],
    ws: Workspace,
    warm: bool = False,
    tol: float | None = None,
    maxiter: int | None = None,
) -> SolveResult:
    """As `solve`, for the objective ``c @ x + x @ H @ x / 2``.

    Works in Python and inside `@njit`, and allocates nothing. H may be indefinite, singular or
    None, and only its symmetric part counts. A warm solve keeps the factors while H is unchanged.
    `tol` is 1e-10 by default.

    Examples
    --------
    >>> import numpy as np, fletcher_lc as fl
    >>> x, ws = np.zeros(2), fl.workspace([0, 0], [1, 1])
    >>> fl.solve_quadratic(2 * np.eye(2), [-1, -4], x, ws).fun, x
    (-3.25, array([0.5, 1. ]))
    """
    check_workspace(ws)
    if isinstance(x, list):
        array = as_floats(x, "x")
        result = solve_quadratic(H, c, array, ws, warm, tol, maxiter)
        x[:] = array.tolist()
        return result
    check_x(x)
    return alone(ws, _run_in_python, H, c, x, ws, bool(warm), tol, maxiter)


@overload(solve_quadratic, strict=False, jit_options=LEAN)
def _solve_quadratic(
    H: Any, c: Any, x: Any, ws: Any, warm: Any = False, tol: Any = None, maxiter: Any = None
) -> Any:
    check_types(x, ws)

    def implementation(
        H: Any, c: Any, x: Any, ws: Any, warm: Any = False, tol: Any = None, maxiter: Any = None
    ) -> Any:
        claim(ws)
        result = _run(H, c, x, ws, warm, tol, maxiter)
        end_claim()
        return result

    return implementation
