"""Keeping samples of f feasible."""

from math import inf

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from ..factors.interface import add_constraint
from ..factors.working_set import drop_inactive
from ..linalg.vectors import largest
from ..rows.checks import is_feasible
from ..rows.interface import apply_rows, rounding_error
from ..rows.limits import ON_LIMIT, clip, no_slack
from ..rows.state import Limits
from ..state import State

FARTHEST_NEARBY = 0.01  # of the sizes: a limit further off never joins the working set for sampling
ALONG_LIMIT = 1e-12  # of a direction's size: a smaller rate towards an active limit is round-off
GOLDEN = 0.618  # its multiples, modulo 1, are irregular and evenly spread


@kernel
def irregular(i: int) -> float:
    """Numbers of either sign and of size ½ to 1, which break any symmetry of f."""
    sign = 1.0 if (1.0 - GOLDEN) * (i + 1) % 1.0 < 0.5 else -1.0
    return sign * (0.5 + 0.5 * (GOLDEN * i % 1.0))


@kernel
def admit(limits: Limits, sample: Vector) -> bool:
    """Clip a sample to the bounds, and check it against the rows."""
    clip(limits, sample)
    apply_rows(limits, sample)
    return is_feasible(limits, sample)


@kernel
def room_along(limits: Limits, x: Vector, d: Vector) -> tuple[float, float]:
    """How far x + t·d stays feasible for t > 0, and for t < 0. Completes [d, Ad]."""
    apply_rows(limits, d)
    ahead = behind = inf
    along, rounding = ALONG_LIMIT * largest(d, limits.width), rounding_error(limits, x)
    for k in range(limits.total):
        rate, below, above = abs(d[k]), x[k] - limits.lower[k], limits.upper[k] - x[k]
        is_round_off = rate <= along and min(below, above) <= ON_LIMIT * rounding
        if rate > 0.0 and limits.lower[k] < limits.upper[k] and not is_round_off:
            if k >= limits.width:
                below, above = max(below, 0.0) + rounding, max(above, 0.0) + rounding
            ahead = min(ahead, (above if d[k] > 0.0 else below) / rate)
            behind = min(behind, (below if d[k] > 0.0 else above) / rate)
    return ahead, behind


@kernel
def add_nearby(w: State, x: Vector, reach: float) -> None:
    """Make the working set what x is on, and then what a sample within `reach` could run into."""
    lower, upper = w.limits.lower, w.limits.upper
    drop_inactive(w, x)
    for near in (no_slack(w.limits, x), min(reach, FARTHEST_NEARBY)):
        for k in range(w.total if near else 0):
            below, above = x[k] - lower[k], upper[k] - x[k]
            limit = near * w.region.size[k] if k < w.width else near
            if min(below, above) <= limit and not w.working.side[k] and lower[k] < upper[k]:
                add_constraint(w, k, -1.0 if below <= above else 1.0)
