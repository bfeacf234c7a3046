"""CUTEst problems, from Gratton and Toint's S2MPJ translation as optiprofiler ships it, and the
verdict on a point, which trusts nothing that a solver says."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from optiprofiler.problem_libs.s2mpj import s2mpj_load
from optiprofiler.problem_libs.s2mpj.s2mpj_tools import s2mpj_collect_info
from scipy.optimize import nnls

Array = np.ndarray
Objective = Callable[[Array], tuple[float, Array]]


@dataclass
class Problem:
    fg: Objective
    x0: Array
    constraints: tuple[Array, Array, Array, Array, Array]  # as fl.workspace takes them

    def _slacks(self, x: Array) -> tuple[Array, Array]:
        """The unit normal of each finite limit, and its slack relative to max(1, |a|·|x|)."""
        lower, upper, A, low, high = self.constraints
        normals = np.vstack([np.eye(len(x)), A])
        normals, limits = np.vstack([normals, -normals]), np.r_[lower, low, -upper, -high]
        normals, limits = normals[limits > -np.inf], limits[limits > -np.inf]
        lengths = np.linalg.norm(normals, axis=1)
        lengths[lengths == 0] = 1
        sizes = np.maximum(lengths, np.abs(normals) @ np.abs(x))
        return normals / lengths[:, None], (normals @ x - limits) / sizes

    def violation(self, x: Array) -> float:
        return float(-self._slacks(x)[1].min(initial=0.0)) if np.isfinite(x).all() else np.inf

    def kkt_residual(self, x: Array, g: Array) -> float:
        """The distance of g from the cone of the active normals, relative to max(1, |g|)."""
        if not np.isfinite(np.r_[x, g]).all():
            return np.inf
        normals, slacks = self._slacks(x)
        cone = normals[slacks <= 1e-6].T
        rest = g - cone @ nnls(cone, g, maxiter=50 * sum(cone.shape))[0] if cone.size else g
        return float(np.abs(rest).max() / max(1.0, np.abs(g).max()))


def names(kind: str, max_n: int) -> list[str]:
    """Kind "l" has linear constraints, "b" only bounds, and "u" neither."""
    wanted = (
        row for row in s2mpj_collect_info() if row["ptype"] == kind and not row["isfeasibility"]
    )
    return [row["problem_name"] for row in wanted if row["dim"] <= max_n]


def _quickest_form(p: Any) -> Objective:
    """S2MPJ evaluates slowly, so a quadratic is replaced by its coefficients."""
    centre = np.clip(np.zeros(p.n), p.xl, p.xu)
    f, g, H = p.fun(centre), p.grad(centre), p.hess(centre)

    def quadratic(x: Array) -> tuple[float, Array]:
        bend = H @ (x - centre)
        return float(f + (g + bend / 2) @ (x - centre)), g + bend

    for spread in np.random.default_rng(0).standard_normal((3, p.n)) * [[0.1], [1], [30]]:
        x = np.clip(p.x0 + spread, p.xl, p.xu)
        if not np.allclose(np.r_[quadratic(x)], np.r_[p.fun(x), p.grad(x)], rtol=1e-10, atol=1e-12):
            return lambda x: (p.fun(x), p.grad(x))
    return quadratic


def load(name: str) -> Problem:
    p = s2mpj_load(name)
    A = np.vstack([p.aeq, p.aub]).reshape(-1, p.n)
    limits = np.r_[p.beq, np.full(len(p.bub), -np.inf)], np.r_[p.beq, p.bub]
    return Problem(_quickest_form(p), p.x0, (p.xl, p.xu, A, *limits))
