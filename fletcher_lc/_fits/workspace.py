"""The memory of a fit, and the steps that every driver of one takes."""

from math import inf
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload_method
from numpy.typing import ArrayLike

from .._compiler.fit_layout import ALL, BEFORE, SLOTS, offset
from .._compiler.lanes import LANES
from .._compiler.views import Matrix, Vector
from .._drivers.arguments import number
from .._drivers.native.buffer import call, contents, fields
from .._drivers.native.twins import LEAN, both_modes
from .._drivers.solve import DEFAULT_MAXITER, put_start
from .._drivers.workspace import Workspace, workspace
from ..kernel import codes
from ..kernel.fit.state import EPSILON

_N, _K, _WIDTH, _DEPTH = (SLOTS[name] for name in ("n", "k", "width", "depth"))
_SOLVER, _CONE, _SCHEME, _LOSS = (SLOTS[name] for name in ("solver", "cone", "scheme", "loss"))
_SCALE, _PRECISION, _COVARIANCE = (SLOTS[n] for n in ("f_scale", "precision", "wants_covariance"))
_EXCHANGED = tuple(BEFORE[name] for name in ("point", "values", "jacobian", "covariance"))
both_modes(offset)


class FitWorkspace(NamedTuple):
    """Made by `fit_workspace`. Only `workspace` and `copy` are public."""

    workspace: Workspace
    cone: Workspace
    memory: Vector  # a `Fit`

    def copy(self) -> "FitWorkspace":
        """An independent workspace in the same state, for example for another thread."""
        return FitWorkspace(self.workspace.copy(), self.cone.copy(), self.memory.copy())


@overload_method(types.NamedTuple, "copy", jit_options=LEAN, strict=False)
def _copy(self: Any) -> Any:
    return FitWorkspace.copy if self.instance_class is FitWorkspace else None


@both_modes
def surround(ws: Workspace, k: int) -> FitWorkspace:
    """Add the memory for k residuals to a dense workspace."""
    n = fields(ws).n
    width, depth = (n + LANES - 1) & -LANES, (k + LANES - 1) & -LANES
    memory = np.zeros(offset(ALL, width, depth))
    memory[_N], memory[_K], memory[_WIDTH], memory[_DEPTH] = n, k, width, depth
    return FitWorkspace(ws, ws.copy(), memory)


@both_modes
def fit_workspace(
    residuals: int,
    lower: ArrayLike | None,
    upper: ArrayLike | None,
    A: Any = None,
    A_lower: ArrayLike | None = None,
    A_upper: ArrayLike | None = None,
) -> FitWorkspace:
    """Allocate what `least_squares` needs for fits with this many residuals.

    Works in Python and inside `@njit`. The constraints are given as for `workspace`. The member
    `workspace` of the result is the `Workspace` that holds them, and the last fit's multipliers.
    """
    count = number(residuals, "residuals", 0)
    if count < 1:
        raise ValueError("residuals must be their number, at least 1")
    return surround(workspace(lower, upper, A, A_lower, A_upper, memory=0), count)


@both_modes
def exchanged(memory: Vector) -> tuple[Vector, Vector, Matrix, Matrix]:
    """Views of the point, the residuals, the Jacobian and the covariance."""
    n, k, width, depth = int(memory[_N]), int(memory[_K]), int(memory[_WIDTH]), int(memory[_DEPTH])
    x, r = offset(_EXCHANGED[0], width, depth), offset(_EXCHANGED[1], width, depth)
    J, C = offset(_EXCHANGED[2], width, depth), offset(_EXCHANGED[3], width, depth)
    jacobian, covariance = memory[J : J + k * n].reshape((k, n)), memory[C : C + n * n]
    return memory[x : x + n], memory[r : r + k], jacobian, covariance.reshape((n, n))


@both_modes
def start(ws: Workspace, x: Any, warm: bool, tol: float, max_nfev: int) -> int:
    """Start the iteration, and return its first request."""
    if max_nfev < 1:
        raise ValueError("max_nfev must be at least 1")
    put_start(ws, x, tol, DEFAULT_MAXITER, max_nfev)
    w = fields(ws)
    w.warm, w.differences, w.exact_hessian, w.lazy_gradient = warm, 0, 1, 1
    return call(ws, codes.START, 0.0)


@both_modes
def configure(fit: FitWorkspace, scheme: int, loss: int, scale: float, covariance: bool) -> None:
    if not 0.0 < scale < inf:
        raise ValueError("f_scale must be positive and finite")
    memory = fit.memory
    memory[_SOLVER] = contents(fit.workspace).ctypes.data
    memory[_CONE] = contents(fit.cone).ctypes.data
    memory[_SCHEME], memory[_LOSS], memory[_SCALE] = scheme, loss, scale
    memory[_PRECISION], memory[_COVARIANCE] = EPSILON, covariance
