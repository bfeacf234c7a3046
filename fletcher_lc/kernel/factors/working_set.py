"""What every form does with the working set in the same way."""

from ..._compiler.jit import kernel, out_of_line
from ..._compiler.lanes import LANES, any_above, if_above, larger, load, splat
from ..._compiler.views import Vector
from ..linalg.vectors import fill
from ..rows.checks import users_normal
from ..rows.limits import ON_LIMIT, ROUNDING, SMALLEST_X, no_slack
from ..rows.state import Limits
from ..state import State
from .interface import add_constraint, correct_rows, drop_constraint, refactorise
from .state import WorkingSet

NO_RATE = 1e-11  # a rate below this share of the direction's size is rounding error
IN_SPAN = 1e-12  # the distance of a unit normal from the working set's span
ON_ROW = 0.1  # times the rounding error: the aim of moving x back, so that errors do not pile up
CORRECTIONS = 3  # each gains the digits that P has


@kernel
def add_equalities(w: State) -> None:
    for k in range(w.total):
        if w.limits.lower[k] == w.limits.upper[k] and w.working.side[k] == 0:
            add_constraint(w, k, -1.0)


@kernel
def slack(w: State, x: Vector, k: int) -> float:
    """How far x is inside the limit at which constraint k is active."""
    return x[k] - w.limits.lower[k] if w.working.side[k] < 0 else w.limits.upper[k] - x[k]


@out_of_line
def _drop_beyond(w: State, x: Vector, near: float) -> None:
    for k in range(w.total):
        if w.working.side[k] and slack(w, x, k) > near:
            drop_constraint(w, k)


@kernel
def drop_inactive(w: State, x: Vector) -> None:
    """Drop what is not at its limit at x, such as the sides of the last box."""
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
    """`users_normal` of constraint k, times its multiplier in `coefficients`."""
    return abs(w.working.coefficients[k]) * users_normal(w.limits, k)


@kernel
def clear_working_set(w: State) -> None:
    fill(w.working.side, 0.0, w.total)
    refactorise(w)


@kernel
def place_of(working: WorkingSet, k: int) -> int:
    """Where the row of constraint k stands among the active rows."""
    place = 0
    while working.active_rows[place] != k:
        place += 1
    return place


@kernel
def measure_gaps(limits: Limits, working: WorkingSet, gaps: Vector, x: Vector) -> float:
    """The changes that would bring the active rows to their limits. Returns the largest."""
    worst = 0.0
    for place in range(working.n_active):
        k = working.active_rows[place]
        gaps[place] = (limits.lower[k] if working.side[k] < 0 else limits.upper[k]) - x[k]
        worst = max(worst, abs(gaps[place]))
    return worst


@kernel
def move_onto_working_set(w: State, x: Vector) -> None:
    for i in range(w.n):
        if w.working.side[i]:
            x[i] = w.limits.lower[i] if w.working.side[i] < 0 else w.limits.upper[i]
    correct_rows(w, x)


@kernel
def equilibrate(w: State, scale: Vector) -> None:
    """Factors with no regularisation can do with any scale."""
    return
