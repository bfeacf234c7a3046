"""What a fresh binary must get right before it is used or stored.

Each problem is made from its solution: a point, the limits that are active there, and multipliers.
With the gradient that those imply, a strictly convex objective has no other minimum. So the answers
hold whatever path the iteration takes.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ._build import link
from ._build.sources import source_of
from ._compiler import symbols
from ._compiler.jit import interpreted
from ._compiler.lanes import LANES
from ._compiler.layout import HEADER, view
from ._compiler.views import Vector
from ._drivers.compressed import compress
from ._drivers.quadratic import run_loaded
from ._drivers.solve import solve
from ._drivers.sparse import sparse_array
from ._drivers.subproblems import solve_qp
from ._drivers.workspace import Workspace, workspace
from ._fits.least_squares import least_squares
from ._fits.workspace import fit_workspace
from .kernel import codes
from .kernel.linalg.sparse.state import PANEL_WIDTH

_CLOSE = 1e-3  # for answers of order 1: far above the error of a solve, even by differences
_ROUNDING = 1e-12  # between compiled code, which fuses multiplications, and interpreted
_CALLS = 5_000  # many times what a solve takes
_PAIRS = 5
# Variables and rows. Those of the wide binaries end in partly filled lanes.
_DENSE = {
    **{name: (LANES, rows) for name, rows in symbols.NARROW.items()},
    symbols.WIDE: (2 * LANES + 1, LANES + 1),
}
_LIMITED = (3 * LANES + 1, 3)


class _Problem:
    """A lower bound, an equality and a row's upper limit are active. The other limits are not."""

    def __init__(self, n: int, m: int) -> None:
        self.x = 1.0 + np.cos(np.arange(n)) / 2
        self.start = self.x + np.sin(np.arange(n) + 2.0)
        A = np.cos(np.outer(np.arange(m) + 1.0, np.arange(n) + 0.5))
        lower, upper, A_lower, A_upper = self.x - 2, self.x + 2, A @ self.x - 1, A @ self.x + 1
        lower[0] = self.x[0]
        A_lower[0] = A_upper[0] = A[0] @ self.x
        A_upper[-1] = A[-1] @ self.x
        self.limits = lower, upper, A, A_lower, A_upper
        self.row_multipliers = np.r_[0.5, np.zeros(m - 2), -1.0]
        self.gradient = np.eye(n)[0] + self.row_multipliers @ A
        self.hessian = np.diag(1.0 + np.arange(n)) + 0.5

    def value(self, x: Vector) -> float:
        d = x - self.x
        return float(1.0 + d @ (self.gradient + self.hessian @ d / 2) + (d**4).sum() / 4)

    def value_and_gradient(self, x: Vector, g: Vector) -> float:
        d = x - self.x
        g[:] = self.gradient + self.hessian @ d + d**3
        return self.value(x)

    def residuals(self, x: Vector, r: Vector) -> None:
        d = x - self.x
        r[:] = np.r_[self.gradient + d, np.sinh(d)]

    def confirm(self, task: str, result: Any, x: Vector, multipliers: Vector | None = None) -> None:
        errors = [] if multipliers is None else multipliers - self.row_multipliers
        error = np.abs(np.r_[x - self.x, errors]).max()
        if not (result.success and error <= _CLOSE):
            raise link.WrongAnswer(
                f"{task} missed a known answer by {error:.1e}, with status {result.status}"
            )


def _check_iteration(n: int, m: int, memory: int) -> None:
    p = _Problem(n, m)
    ws = workspace(*p.limits, memory=memory)
    x = p.start.copy()
    result = solve(p.value_and_gradient, x, ws, maxfev=_CALLS)
    p.confirm("a solve", result, x, ws.row_multipliers)
    x = p.start.copy()
    p.confirm("a solve by differences", solve(p.value, x, ws, jac=False, maxfev=_CALLS), x)
    if not memory:
        minimum = solve_qp(p.hessian, p.gradient - p.hessian @ p.x, *p.limits)
        p.confirm("a QP", minimum, minimum.x, minimum.row_multipliers)


def _check_sparse() -> None:
    """With enough variables for more than one panel."""
    p = _Problem(PANEL_WIDTH + 3 * LANES + 1, 3)
    (lower, upper, A, A_lower, A_upper), n, x = p.limits, len(p.x), p.start.copy()
    try:
        ws = Workspace(sparse_array(compress(A, "A", n), compress(p.hessian, "H", n, True)))
    except (ValueError, IndexError) as error:  # the binary's own analysis sizes the workspace
        raise link.WrongAnswer(f"the analysis of a sparse QP was unusable: {error}") from error
    ws.set_limits(lower, upper, A_lower, A_upper)
    result = run_loaded(p.gradient - p.hessian @ p.x, x, ws, False, None, None)
    p.confirm("a sparse QP", result, x, ws.row_multipliers)


def _check_fit() -> None:
    """A fit runs on a dense iteration, so its size is chosen to need no other binary."""
    p = _Problem(*_DENSE[max(_DENSE, key=lambda name: link.BINARIES[name].is_at_hand())])
    x, fit = p.start.copy(), fit_workspace(2 * len(p.x), *p.limits)
    result = least_squares(p.residuals, x, max_nfev=_CALLS, ws=fit)
    p.confirm("a fit", result, x)


def _set_up(run: Callable[[Vector, int], int], n: int, m: int, memory: int) -> Vector:
    """The answers of an entry as it loads a problem, and the workspace that it leaves."""
    array = np.zeros(HEADER)
    w = view(array)
    w.n, w.m, w.memory = n, m, memory
    answers = [run(array, codes.MEASURE)]
    array = np.r_[array, np.zeros(w.length - HEADER)]
    answers.append(run(array, codes.LAY_OUT))
    w, (lower, upper, A, A_lower, A_upper) = view(array), _Problem(n, m).limits
    w.new_lower[:], w.new_upper[:] = np.r_[lower, A_lower], np.r_[upper, A_upper]
    w.user_rows[:] = A.ravel()
    answers.append(run(array, codes.LOAD))
    w.new_upper[-1] -= 2.0  # which crosses the limits
    answers.append(run(array, codes.SET_LIMITS))
    w.flags = 0  # the processor's, which the interpreter does not read
    return np.r_[answers, array]


def _check_entry() -> None:
    """Alone, the entry can only set a problem up. The interpreter says what that must give."""
    compiled, source = link.load(), interpreted(source_of(symbols.ENTRY))
    for size in (*((n, m, 0) for n, m in _DENSE.values()), (*_LIMITED, _PAIRS)):
        known = _set_up(lambda array, operation: source(array, operation, 0.0), *size)
        found = _set_up(lambda array, operation: compiled(array.ctypes.data, operation, 0.0), *size)
        if len(found) != len(known) or not np.allclose(found, known, _ROUNDING, 0.0, True):
            raise link.WrongAnswer("the entry missed a known answer as it set up a workspace")


link.checks.update(
    {
        symbols.ENTRY: _check_entry,
        **{name: partial(_check_iteration, *size, 0) for name, size in _DENSE.items()},
        symbols.LIMITED: partial(_check_iteration, *_LIMITED, _PAIRS),
        symbols.SPARSE: _check_sparse,
        symbols.FIT: _check_fit,
    }
)
