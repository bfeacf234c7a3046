"""From a step to a point at which the objective may be called."""

from . import codes
from .dense import assign_sum
from .directions import times_gamma
from .jit import kernel
from .phase1 import project
from .qp import model_decrease
from .rows import rounding_error, satisfies_rows
from .state import State
from .step_control import measure_step
from .working_set import release_inactive, settle, slack


@kernel
def project_trial(w: State) -> bool:
    """Make `trial` feasible by phase 1, and δ the step to it. False if no step is left."""
    if project(w, w.trial) != codes.SUCCESS:
        return False
    assign_sum(w.step, w.trial, -1.0, w.x, w.total)
    times_gamma(w, w.bend, w.step)
    measure_step(w)
    w.predicted = abs(model_decrease(w))
    return w.step_length > w.precision


@kernel
def make_trial(w: State) -> bool:
    """Set `trial` to x + δ, cleared of rounding error and checked against the constraints."""
    trial = w.trial
    assign_sum(trial, w.x, 1.0, w.step, w.width)
    near = 100.0 * max(rounding_error(w, w.x), rounding_error(w, w.step))
    for i in range(w.n):
        if w.side[i] and slack(w, trial, i) <= near:
            trial[i] = w.lower[i] if w.side[i] < 0 else w.upper[i]
    settle(w, trial)
    if satisfies_rows(w, trial, 10.0):
        return True
    release_inactive(w, trial)
    return project_trial(w)
