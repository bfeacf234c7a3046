"""SciPy's `gtol`: a bound on the gradient, less what the active constraints bear."""

from math import inf, isnan
from typing import Any

import numpy as np

from .._compiler.views import Vector
from .._drivers.arguments import number
from ..kernel.state import State
from .constraints import Region

MET = "The projected gradient is within gtol."
NOT_MET = "The test of optimality was met before gtol."
_ON_LIMIT = 1e-9  # of the size of a row's terms, to which every point is feasible


def _row_multipliers(w: State, region: Region, x: Vector, g: Vector) -> Vector:
    """The iterate's, where the row is at the limit that their sign stands for; else zero."""
    _, _, A, lower, upper = region
    y, values = w.multipliers[w.n :].copy(), w.row_values
    slack = np.where(y > 0.0, values - lower, upper - values)
    y[(slack > _ON_LIMIT * (np.abs(A) @ np.abs(x))) & ~np.isnan(y)] = 0.0
    unknown = np.isnan(y)  # across an equality, from differences; any value may serve
    if unknown.any():
        y[unknown], free = 0.0, w.active[: w.n] == 0
        y[unknown] = np.linalg.lstsq(A[unknown][:, free].T, (g - y @ A)[free], rcond=None)[0]
    return y


def projected_gradient(w: State, region: Region) -> Vector:
    """At an iterate that the kernel has reported."""
    x, g = w.point[: w.n], np.where(region.lower == region.upper, 0.0, w.gradient[: w.n])
    if w.m and np.isfinite(g).all():
        g = g - _row_multipliers(w, region, x, g) @ region.A
    return np.where(np.where(g > 0.0, x <= region.lower, x >= region.upper), 0.0 * g, g)


class GradientTest:
    def __init__(self, gtol: float, norm: Any, region: Region) -> None:
        self._gtol, self._norm, self._region = gtol, number(norm, "norm", inf), region
        if isnan(self._norm) or self._norm == 0.0:
            raise ValueError("norm must be the order of a norm")
        self.is_met = False

    def __call__(self, w: State) -> bool:
        size = np.linalg.norm(projected_gradient(w, self._region), self._norm)
        self.is_met = bool(size <= self._gtol)
        return self.is_met
