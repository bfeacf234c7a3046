"""Before a step is taken: should the solve end, or gather evidence first?"""

from ..._compiler.jit import kernel
from .. import codes, stages
from ..derivatives.differences import estimate_variation
from ..derivatives.noise import noise_is_known, noise_may_have_grown
from ..derivatives.refinement import measure_plainly, refine_gradient
from ..exchange.results import finish
from ..region.poles import clear_poles
from ..region.step_control import reopen_box
from ..region.units import renew_sizes
from ..state import State
from .doubts import settle_doubts
from .evidence import SHORT_STEP
from .optimality import is_solution, is_stationary, negligible_change, offers_only_noise
from .probes import settle
from .progress import SUSPICIOUS, is_stalled
from .recovery import measure_noise, recover


@kernel
def _noise_is_suspected(w: State, at_end: bool) -> bool:
    """Short steps keep failing, differences are exactly zero, or they alone vouch for a vertex."""
    s = w.slopes
    if w.verdict.failures >= SUSPICIOUS * (1 + s.fruitless):
        return noise_may_have_grown(w)
    blind = s.blind > 0 and (at_end or 2 * s.blind > s.face_count)
    blind |= at_end and w.differences != 0 and s.face_count == 0
    return (blind and not s.measurements) or (
        at_end and w.noise_level > 0.0 and not noise_is_known(w)
    )


@kernel
def has_solved_model(w: State) -> bool:
    """For a QP, whether the step just taken was to its own minimum, and that passes the check."""
    return w.nit > 0 and w.region.was_inside != 0 and is_solution(w, False)


@kernel
def review_step(w: State) -> int:
    """A request, the end of the solve, CONTINUE, or NO_OBJECTION to trying the step."""
    if w.noise_level > 0.0 or w.verdict.idle:
        estimate_variation(w)
    stalled = is_stalled(w)
    settled = w.predicted <= max(w.slopes.error, negligible_change(w))
    at_end = stalled or settled or w.step_length <= SHORT_STEP * w.tol
    if w.region.singular and clear_poles(w):
        return settle(w)
    if at_end and w.differences and renew_sizes(w):
        return stages.CONTINUE
    if _noise_is_suspected(w, at_end):
        return measure_noise(w)
    # Slopes of first order can call for better ones, but decide nothing.
    if w.differences and refine_gradient(w, stalled or settled, at_end and is_stationary(w, False)):
        reopen_box(w)
        return codes.EVALUATE if w.slopes.sampling else stages.CONTINUE
    if at_end and (w.slopes.accurate or not w.differences):
        estimate_variation(w)
        if is_solution(w, stalled):
            answer = settle_doubts(w)
            return finish(w, codes.SUCCESS) if answer == stages.NO_OBJECTION else answer
        if w.differences and w.slopes.was_conjugate and offers_only_noise(w, stalled):
            measure_plainly(w)
            return codes.EVALUATE if w.slopes.sampling else stages.CONTINUE
    if stalled:
        return settle(w) if clear_poles(w) else recover(w)
    return finish(w, codes.MAX_ITERATIONS) if w.nit >= w.maxiter else stages.NO_OBJECTION
