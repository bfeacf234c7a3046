"""Steps that have measured the curvature near x already, and so spare probes."""

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from ..linalg.vectors import divide, dot, multiply
from ..state import State

NEAR = 0.3  # on the clock, which adds up the steps' lengths beside the sizes
LOOSER = 100.0  # times tol: what a loose tolerance adds to that
PARABOLA = 0.1  # of yᵀδ: a cubic term up to which f is a parabola along a step
QUADRATIC = 1e-9  # likewise, up to which the Hessian does not seem to change at all
NEXT_SOLVE = 0.02  # on the clock: f may have changed in between
SURPRISE = 4.0  # the misjudged curvature of a warm solve's first step that shows it has


@kernel
def begin_recent(w: State) -> None:
    r = w.recent
    r.count = r.own = r.count if w.warm else 0
    r.clock = r.clock + NEXT_SOLVE if w.warm else 0.0


@kernel
def forget_recent(w: State) -> None:
    w.recent.count = w.recent.own = 0


@kernel
def remember(w: State, step: Vector, change: Vector, curvature: float, cubic: float) -> None:
    """Enter a pair. An error of `cubic` in gᵀδ would hide a decrease of cubic²/2yᵀδ."""
    r, threshold = w.recent, w.errors.threshold
    if w.ring and max(abs(cubic), threshold) < PARABOLA * curvature:
        place, error = r.count % w.ring, abs(cubic) + threshold
        multiply(r.steps[place], step, w.limits.scale, w.width)
        divide(r.changes[place], change, w.limits.scale, w.width)
        r.times[place], r.doubts[place] = r.clock, 0.5 * error * (error / curvature)
        r.count += 1


@kernel
def remember_trial(w: State, accepted: bool) -> None:
    r = w.recent
    if r.count == r.own and r.count:
        modelled = dot(w.qp.gamma_step, w.qp.step, w.width)
        if not w.curvature / SURPRISE < modelled < SURPRISE * w.curvature:
            forget_recent(w)
    is_quadratic = r.clock == 0.0 and abs(w.cubic) <= QUADRATIC * w.curvature + w.errors.threshold
    if accepted or is_quadratic or w.step_length < NEAR:
        remember(w, w.qp.step, w.change, w.curvature, w.cubic)
    if abs(w.cubic) > PARABOLA * abs(w.curvature) + w.errors.threshold and w.step_length < NEAR:
        r.clock += 1.0
    elif not is_quadratic and (accepted or r.clock == 0.0):
        r.clock += min(w.step_length, 1.0) if r.clock else 1.0


@kernel
def recent_count(w: State) -> int:
    """How many of the latest pairs hold at x. Those of earlier solves need one of this solve."""
    r, count = w.recent, 0
    while count < min(r.count, w.ring) and r.count > r.own:
        if not r.clock - r.times[(r.count - 1 - count) % w.ring] <= NEAR + LOOSER * w.tol:
            break
        count += 1
    return count


@kernel
def recall(w: State, age: int, step: Vector, change: Vector) -> float:
    """Fetch a pair, and return the decrease that it leaves in doubt."""
    r = w.recent
    place = (r.count - 1 - age) % w.ring
    divide(step, r.steps[place], w.limits.scale, w.width)
    multiply(change, r.changes[place], w.limits.scale, w.width)
    return float(r.doubts[place])
