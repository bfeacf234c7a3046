"""Setting up a solve: the scale, the working set, and a first feasible point."""

from math import inf

from .._compiler.jit import kernel
from .dense import fill
from .feasibility.phase1 import hold_equalities, project
from .feasibility.rows import apply_rows, scale_limits, user_index
from .gamma.model import reset_gamma
from .qp.working_set import clear, hold, release_inactive
from .region.scaling import choose_scale
from .state import State


@kernel
def _hold_guess(w: State) -> None:
    for k in range(w.total):
        index = user_index(w, k)
        if index >= 0 and w.active[index] and not w.held.side[k]:
            hold(w, k, float(w.active[index]))


@kernel
def first_point(w: State) -> int:
    """Set x to a feasible point near `point`, and return phase 1's status.

    A cold start owes nothing to earlier solves. A warm one keeps the scale, Γ, and as much of the
    working set as the start has reached.
    """
    w.ticket += 1
    w.nfev = w.njev = w.nit = 0
    w.verdict.trust = w.verdict.hearings = w.verdict.retries = w.region.singular = w.region.wary = (
        w.verdict.idle
    ) = w.nit = 0
    w.slopes.central = w.slopes.sampling = w.verdict.probing = 0
    reset_gamma(w)
    w.best_f = w.f = w.verdict.last_predicted = inf
    for v in (w.g, w.verdict.sensitivity, w.slopes.gradient_noise):
        fill(v, 0.0, w.width)
    fill(w.limits.shift, 0.0, w.total)
    if w.warm:
        scale_limits(w)
    else:
        w.can_warm = 0
        choose_scale(w)
        clear(w)
        hold_equalities(w)
        if w.has_guess:
            _hold_guess(w)
    for i in range(w.n):
        w.x[i] = w.point[i] / w.region.scale[i]
    if w.warm:
        apply_rows(w, w.x)
        release_inactive(w, w.x)
    return project(w, w.x)
