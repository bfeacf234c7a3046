"""From a step to a point at which the objective may be called."""

from ..._compiler.jit import kernel
from ..._compiler.lanes import (
    LANES,
    Lanes,
    any_above,
    if_above,
    larger,
    load,
    magnitude,
    smaller,
    splat,
    store,
)
from .. import codes
from ..factors.interface import correct_rows
from ..factors.working_set import drop_inactive
from ..gamma.interface import times_gamma
from ..linalg.vectors import assign_sum
from ..rows.checks import is_feasible
from ..rows.interface import rounding_error
from ..rows.limits import ON_LIMIT, ROUNDING, is_accurate, misses_row, return_to_bounds
from ..state import State
from ..subproblem.box import model_decrease
from ..subproblem.repair import make_feasible
from .step_control import measure_step

MEANT = 1e-3  # of its move: a gap to the bound that is no rounding error
OVERREACH = 2.0  # times the box: a longer step is more the projection's than the model's


@kernel
def project_trial(w: State) -> bool:
    """Make `trial` feasible by phase 1, and δ the step to it. False if no step is left."""
    if make_feasible(w, w.trial) != codes.SUCCESS:
        return False
    assign_sum(w.qp.step, w.trial, -1.0, w.x, w.total)
    times_gamma(w, w.qp.gamma_step, w.qp.step)
    measure_step(w)
    w.predicted = abs(model_decrease(w))
    return w.step_length > w.precision


@kernel
def _snapped(w: State, i: int, rounding: float) -> Lanes:
    """Lanes of `trial`, put on each bound that they miss by no more than rounding error."""
    side, step, moved = load(w.working.side, i), load(w.qp.step, i), load(w.trial, i)
    way = if_above(magnitude(side), splat(0.0), side, step)
    limit = if_above(way, splat(0.0), load(w.limits.upper, i), load(w.limits.lower, i))
    on_bound = ON_LIMIT * rounding * magnitude(side) + ROUNDING * magnitude(step)
    if w.region.singular:  # a variable that stops short of its bound, however little, means to
        on_bound = smaller(on_bound, MEANT * magnitude(step))
    return if_above(on_bound, magnitude(limit - moved), limit, moved)


@kernel
def make_trial(w: State) -> bool:
    """Set `trial` to x + δ, cleared of rounding error and checked against the constraints."""
    trial, rounding = (
        w.trial,
        max(rounding_error(w.limits, w.x), rounding_error(w.limits, w.qp.step)),
    )
    gaps = splat(0.0)
    for i in range(0, w.width, LANES):
        moved = smaller(load(w.limits.upper, i), load(w.x, i) + load(w.qp.step, i))
        store(trial, i, larger(load(w.limits.lower, i), moved))
        gaps = gaps + magnitude(_snapped(w, i, rounding) - load(trial, i))
    if any_above(gaps, splat(0.0)):  # seldom, so what follows need not wait for the test
        for i in range(0, w.width, LANES):
            store(trial, i, _snapped(w, i, rounding))
    correct_rows(w, trial)
    return_to_bounds(w.limits, trial)
    if (not misses_row(w.limits, trial, rounding) or is_accurate(w.limits, trial)) and is_feasible(
        w.limits, trial
    ):
        return True
    drop_inactive(w, trial)
    return project_trial(w) and w.step_length <= OVERREACH * w.region.radius
