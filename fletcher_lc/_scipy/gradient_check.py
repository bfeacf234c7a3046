"""Checks a gradient against differences of f."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._compiler.views import Indices, Vector
from .._drivers.arguments import as_tuple
from .constraints import read_bounds
from .minimize import read_start
from .objective import Objective

_EPSILON = float(np.finfo(float).eps)


class GradientCheck(NamedTuple):
    """What `check_gradient` returns."""

    ok: bool
    wrong: Indices  # the components that disagree with the differences
    gradient: Vector
    differences: Vector  # NaN for a fixed variable, or where f is not finite nearby
    uncertainty: Vector  # of the differences

    def __str__(self) -> str:
        lines = [f"{len(self.wrong)} of {len(self.gradient)} components of the gradient look wrong"]
        for i in self.wrong:
            estimate = f"{self.differences[i]:.8g} ± {self.uncertainty[i]:.1g}"
            lines.append(f"  g[{i}] is {self.gradient[i]:.8g}, but differences give {estimate}")
        return "\n".join(lines)


GradientCheck.__module__ = "fletcher_lc"


def _slope(
    objective: Objective, x: Vector, f: float, i: int, room: tuple[float, float]
) -> tuple[float, float]:
    """∂f/∂xᵢ and its uncertainty. Of steps that shrink fourfold, take the two that agree best."""
    below, above = room
    best, last, scratch = (np.nan, np.inf), np.nan, np.empty_like(x)
    for step in min(0.01 * max(1.0, abs(x[i])), 0.4 * max(room)) * 0.25 ** np.arange(20):
        side = step if above >= below else -step
        points = x[i] + np.array([step, -step] if min(room) > step else [side, 2 * side])
        first, second = points - x[i]
        values = [
            objective.evaluate(np.where(np.arange(len(x)) == i, point, x), scratch)
            for point in points
        ]
        near, far = (values[0] - f) / first, (values[1] - f) / second
        slope = (near * second - far * first) / (second - first)
        rounding = 10 * max(objective.precision, _EPSILON) * max(map(abs, (f, *values))) / step
        if rounding > best[1] and np.isfinite(rounding):
            break
        if abs(slope - last) + rounding < best[1]:
            best = slope, abs(slope - last) + rounding
        if best[1] <= 1e-8 * abs(best[0]):
            break
        last = slope
    return best


def check_gradient(
    fun: Any,
    x: ArrayLike,
    args: Any = (),
    *,
    jac: Any = True,
    bounds: Any = None,
    rtol: float = 1e-5,
) -> GradientCheck:
    """Compare each component of a gradient with differences of f along that axis.

    `fun`, `args`, `jac` and `bounds` are as for `minimize`. The points stay within the bounds,
    but a step along an axis may leave other constraints. A component is wrong if it is off by
    more than `rtol` of its size plus three times the uncertainty of the difference.

    Examples
    --------
    >>> import fletcher_lc as fl
    >>> fl.check_gradient(lambda x: (x @ x, [2 * x[0], x[1]]), [1, 1]).wrong
    array([1])
    """
    objective, point = Objective(fun, as_tuple(args), jac), read_start(x, "x")
    if not objective.has_gradient:
        raise ValueError("jac must be True or a function: there is no gradient to check")
    lower, upper = read_bounds(bounds, len(point))
    if not ((lower <= point) & (point <= upper)).all():
        raise ValueError("x must lie within the bounds")
    gradient = np.zeros_like(point)
    f = objective.evaluate(point, gradient)
    if not np.isfinite(f):
        raise ValueError("fun must be finite at x")
    differences, uncertainty = np.full_like(point, np.nan), np.full_like(point, np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        for i in np.flatnonzero(lower < upper):
            room = point[i] - lower[i], upper[i] - point[i]
            differences[i], uncertainty[i] = _slope(objective, point, f, int(i), room)
        off = np.abs(gradient - differences) > rtol * np.abs(differences) + 3 * uncertainty
    wrong = np.flatnonzero(off | ~np.isfinite(gradient))
    return GradientCheck(len(wrong) == 0, wrong, gradient, differences, uncertainty)
