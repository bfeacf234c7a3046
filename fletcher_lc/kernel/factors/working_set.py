"""What every form does with the working set in the same way."""

from ..._compiler.jit import kernel, out_of_line
from ..._compiler.lanes import LANES, all_above, any_above, if_above, larger, load, splat
from ..._compiler.views import Vector
from ..rows.checks import users_normal
from ..rows.limits import ON_LIMIT, ROUNDING, SMALLEST_X, no_slack
from ..state import State
from .interface import add_constraint, drop_constraint

ON_ROW = 0.1  # times the rounding error: the aim of moving x back, so that errors do not pile up
CORRECTIONS = 3  # each gains the digits that P has


@kernel
def add_equalities(w: State) -> None:
    lower, upper = w.limits.lower, w.limits.upper
    for first in range(0, w.total, LANES):
        if not all_above(load(upper, first), load(lower, first)):
            for k in range(first, first + LANES):
                if lower[k] == upper[k] and w.working.side[k] == 0:
                    add_constraint(w, k, -1.0)


@kernel
def slack(w: State, x: Vector, k: int) -> float:
    """How far x is inside the limit at which constraint k is held."""
    return x[k] - w.limits.lower[k] if w.working.side[k] < 0 else w.limits.upper[k] - x[k]


@out_of_line
def _drop_beyond(w: State, x: Vector, near: float) -> None:
    for k in range(w.total):
        if w.working.side[k] and slack(w, x, k) > near:
            drop_constraint(w, k)


@kernel
def drop_inactive(w: State, x: Vector) -> None:
    """Release what is not at its limit at x, such as the sides of the last box."""
    widest = splat(0.0)
    for k in range(0, w.total, LANES):
        side = load(w.working.side, k)
        limit = if_above(side, splat(0.0), load(w.limits.upper, k), load(w.limits.lower, k))
        widest = larger(side * (limit - load(x, k)), widest)
    if not any_above(widest, splat(ON_LIMIT * ROUNDING * SMALLEST_X)):
        return
    near = no_slack(w.limits, x)
    if any_above(widest, splat(near)):
        _drop_beyond(w, x, near)


@kernel
def users_weight(w: State, k: int) -> float:
    """The same, times its multiplier in `coefficients`."""
    return abs(w.working.coefficients[k]) * users_normal(w.limits, k)
