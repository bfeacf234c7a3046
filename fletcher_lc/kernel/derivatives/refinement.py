"""When a gradient from differences must become better than it is."""

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from .. import stages
from ..linalg.vectors import assign, fill
from ..rows.limits import no_slack
from ..state import State
from .differences import begin_differences, keep_slopes

LAST_STEP = 1.0  # times tol: the length that the step after the next is expected to fall below
FALSE_ENDS = 2  # after which that forecast is no longer believed
SIGNIFICANT = 10.0  # times the gain that noise would seem to offer
CENTRAL_GAIN, FORWARD_GAIN = 100.0, 1000.0  # likewise: below and above these the order changes


@kernel
def _leaves_a_limit(w: State, step: Vector) -> bool:
    near = no_slack(w.limits, w.x)
    for k in range(w.total):
        room = min(w.x[k] - w.limits.lower[k], w.limits.upper[k] - w.x[k])
        if room <= near < abs(step[k]):
            return True
    return False


@kernel
def measure_again(w: State, with_face: bool) -> None:
    """Start on the gradient at x, or only on its edges."""
    w.stage, w.trial_f, w.has_gradient = stages.BETTER_GRADIENT, w.f, 1
    assign(w.trial, 1.0, w.x, w.total)
    fill(w.qp.step, 0.0, w.total)
    fill(w.qp.gamma_step, 0.0, w.width)
    w.slopes.central &= with_face
    if not begin_differences(w, with_face):
        keep_slopes(w)


@kernel
def measure_plainly(w: State) -> None:
    """Measure at x along orthonormal directions: a bad Γ can make its own all but parallel."""
    w.slopes.plain = w.slopes.central = 1
    measure_again(w, True)


@kernel
def refine_gradient(w: State, at_end: bool, seems_solved: bool) -> bool:
    """Choose the order of the next differences. True if g at x cannot bear the planned step.

    `at_end` says that no step is: a verdict needs second-order slopes, and every edge.
    """
    s = w.slopes
    drowned = w.predicted <= SIGNIFICANT * s.spurious
    if not s.accurate and (at_end or drowned or w.verdict.failures > 2):
        s.central = 1
        measure_again(w, True)
        return True
    if s.stale and _leaves_a_limit(w, w.qp.step):
        measure_again(w, False)
        return True
    # Second order costs twice as much, and pays only if the next point is likely to be the last.
    nearly_done = w.step_length * min(1.0, w.step_length / s.last_length) <= LAST_STEP * w.tol
    nearly_done = seems_solved or (nearly_done and s.false_ends < FALSE_ENDS)
    if nearly_done or w.predicted <= CENTRAL_GAIN * s.spurious:
        s.central = 1
    elif w.predicted > FORWARD_GAIN * w.n * s.error:
        s.central &= w.verdict.idle > 1 or w.verdict.failures > 1
    return False


@kernel
def is_drowned(w: State) -> bool:
    """Whether the change in g over the step is mostly the error of the differences."""
    return w.differences != 0 and abs(w.curvature) <= SIGNIFICANT * w.slopes.spurious
