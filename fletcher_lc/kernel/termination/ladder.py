"""What to try once the model has no more to offer, in order. Only real progress starts it again.

Each function that returns an int answers the iteration: it asks for an evaluation or for another
proposal, or it stops the solve.
"""

from math import inf

from ..._compiler.jit import kernel, out_of_line
from .. import codes, stages
from ..derivatives.differences import distrust_slopes, leaves_a_limit, measure_again
from ..derivatives.noise import CLEARLY_MORE, begin_noise, noise_is_known, take_noise_sample
from ..derivatives.room import add_nearby, irregular
from ..derivatives.rounding import adopt_curvatures, variation
from ..factors.interface import span_face
from ..factors.working_set import drop_inactive
from ..linalg.vectors import assign
from ..region.poles import clear_poles
from ..region.scaling import take_users_sizes, track_sizes
from ..region.step_control import reopen_box
from ..region.trial import project_trial
from ..region.units import restart
from ..rows.interface import rounding_error
from ..rows.limits import clip, violation
from ..state import State
from ..subproblem.interior import find_centre
from ..subproblem.repair import make_feasible
from .basis import clear_basis
from .decrease import ALL_OF_F, level, way_to_zero
from .directions import find_diagonal
from .follow_up import adopt_measurement, look_back, try_one_variable, try_step
from .kinks import allowed_gap, begin_cuts, take_cut
from .multipliers import first_order_error, rests_on_round_off
from .probe import CONTRADICTED, GRADIENTS, KINKED, LOWER, MORE, PARABOLIC, PRODUCTS, ROUGH, VALUES
from .progress import (
    CLEAR_GAIN,
    give_fresh_chance,
    has_gone_far_enough,
    is_stalled,
    small_residual,
    start_ladder_again,
    tolerated,
)
from .state import CUTS, KNOWN_CURVATURE, NOISE, PROBES
from .survey import begin_survey, take_probe, take_product
from .unbounded import SUSPECT_GROWTH, decrease_rounding, diverges, has_ray
from .verdict import is_solution, stop, succeed, worthwhile

CLIMB = 9  # an answer within this file: go on to the verdict, or else to the next rung
SUSPICIOUS = 2  # short steps that fail in a row call for a measurement of the noise
MISLEADING = 1e4  # a rise in the noise that shows the differences so far to have been worthless
RETRIES = 10  # from another point, each of which may gain nothing
REPROJECTIONS = 3  # each may raise f, so they could otherwise cycle
SLIGHT = 0.1  # of the error in f: a gain that is not worth one more value
AT_BOX = 0.99  # of the radius
FIRST_DEPTH, DEEPER, DEPTHS = 1e-3, 30.0, 3  # into the interior, up to about one size


@kernel
def _ask(w: State, stage: int) -> int:
    w.stage = stage
    return codes.EVALUATE


@kernel
def _may_retry(w: State) -> bool:
    """The ladder starts again at the next point, even if that gains little."""
    w.verdict.retries += 1
    if w.verdict.retries <= RETRIES:
        w.verdict.rung_f = inf
    return w.verdict.retries <= RETRIES


@kernel
def _is_off_rows(w: State) -> bool:
    """Whether x has kept an error from coarser units."""
    if not w.m or w.verdict.reprojections >= REPROJECTIONS:
        return False
    return violation(w.limits, w.x) > 2.0 * rounding_error(w.limits, w.x)


@kernel
def _reproject(w: State) -> int:
    """Go on from the nearest point that meets the working limits, though f be higher there."""
    w.verdict.reprojections += 1
    start_ladder_again(w)
    assign(w.trial, 1.0, w.x, w.total)
    clip(w.limits, w.trial)
    add_nearby(w, w.x, 0.0)
    if not project_trial(w):
        return stages.PROPOSE
    w.origin = stages.REPROJECTION
    return _ask(w, stages.TRIAL_VALUE)


@kernel
def _differentiate_again(w: State, with_face: bool) -> int:
    return codes.EVALUATE if measure_again(w, with_face) else stages.PROPOSE


@kernel
def _after_noise(w: State) -> int:
    """If the level is not what was assumed, steps and differences so far were misjudged."""
    assumed, found = w.errors.assumed, w.errors.deviation
    w.verdict.failures = 0
    if found <= CLEARLY_MORE * assumed and assumed <= CLEARLY_MORE * found:
        return CLIMB if w.verdict.rung == NOISE else stages.PROPOSE
    start_ladder_again(w)
    give_fresh_chance(w)
    reopen_box(w)
    w.lowest_f = w.f
    if found > MISLEADING * assumed:
        distrust_slopes(w)
    return _differentiate_again(w, True) if w.differences else stages.PROPOSE


@kernel
def _measure_noise(w: State) -> int:
    return _ask(w, stages.NOISE_SAMPLE) if begin_noise(w) else _after_noise(w)


@kernel
def _go_lower(w: State) -> int:
    if w.nit >= w.maxiter or not _may_retry(w):
        return CLIMB
    return (
        codes.EVALUATE if try_step(w, w.probe.step, -w.probe.lowest, stages.LOWER_GROUND) else CLIMB
    )


@kernel
def _note_left(w: State, left: float, way: float) -> None:
    """A regular minimum needs no second look, and is near enough only once its way is squared."""
    v = w.verdict
    v.earlier_way, v.last_way = way if inf > left > ALL_OF_F * abs(w.f) else v.last_way, way
    v.left, v.way = left, way


@kernel
def _after_survey(w: State, outcome: int) -> int:
    v, b, p = w.verdict, w.basis, w.probe
    if outcome == MORE:
        return _ask(w, stages.PRODUCT if w.survey.source == PRODUCTS else stages.PROBE)
    if outcome == LOWER:
        assign(p.step, p.lowest_at, p.direction, w.width)
        return _go_lower(w)
    if w.survey.probes == 0:
        w.survey.response = inf
    v.contradicted, v.has_seen_kink = outcome == CONTRADICTED, v.has_seen_kink or outcome == KINKED
    if outcome == ROUGH and b.decrease > tolerated(w):  # what has been measured is of use
        b.doubt = inf
    elif outcome != PARABOLIC:
        return CLIMB
    _note_left(
        w, b.decrease + b.doubt, way_to_zero(w, b.decrease, b.step) if b.doubt < inf else inf
    )
    if not v.left <= w.tol * w.tol * min(level(w), variation(w)):
        find_diagonal(w)
        adopt_curvatures(w, b.diagonal)
    if w.nit >= w.maxiter or max(v.way, v.earlier_way) <= w.tol:
        return CLIMB
    if b.decrease <= worthwhile(w) and is_solution(w):
        gains = w.differences and w.nfev < w.maxfev and b.decrease > SLIGHT * w.errors.deviation
        return (
            codes.EVALUATE if gains and try_step(w, b.step, b.decrease, stages.LAST_STEP) else CLIMB
        )
    adopt_measurement(w)
    give_fresh_chance(w)
    share = try_step(w, b.step, b.decrease, stages.MEASUREMENT)
    if share < 1.0 and not is_solution(w) and _may_retry(w):  # a new constraint is in the way
        start_ladder_again(w)
    return codes.EVALUATE if share else stages.PROPOSE


@kernel
def _after_cuts(w: State, outcome: int) -> int:
    if outcome == MORE:
        return _ask(w, stages.CUT)
    if outcome == PARABOLIC:
        gap = allowed_gap(w)
        w.reason, w.decrease_left, w.optimality = codes.ON_KINK, gap, w.tol
        return succeed(w)
    if outcome == LOWER:
        return _go_lower(w)
    return CLIMB


@kernel
def _use_known_curvature(w: State) -> int:
    """The QP's own decrease is exact for a Hessian, if that is definite and the box is not met.

    Beside a pole it is not, which shows in a large slope.
    """
    if not (w.exact_hessian and (w.verdict.confirmed or w.approximate)):
        return CLIMB
    if w.is_fit:
        return _after_survey(w, begin_survey(w, PRODUCTS))
    clear_basis(w.basis)
    is_inside = w.step_length < AT_BOX * w.region.radius
    if is_inside and first_order_error(w) <= small_residual(w) and span_face(w, True)[1]:
        _note_left(w, w.predicted, way_to_zero(w, w.predicted, w.qp.step))
    return CLIMB


@kernel
def _try_users_units(w: State) -> int:
    """Our own may have made round-off in a row bind."""
    w.verdict.has_users_units, w.verdict.users_f = 1, w.f
    if not w.has_scale:
        take_users_sizes(w, False)
        track_sizes(w)
    start_ladder_again(w)
    give_fresh_chance(w)
    reopen_box(w)
    restart(w)
    distrust_slopes(w)
    return stages.PROPOSE


@kernel
def _has_left_users_units(w: State) -> bool:
    """Progress since they were tried has brought sizes of our own again."""
    return not w.verdict.has_users_units or w.verdict.users_f - w.f > CLEAR_GAIN * tolerated(w)


@kernel
def _next_rung(w: State) -> int:
    v = w.verdict
    v.rung, v.rung_f = v.rung + 1, w.f
    if v.rung == KNOWN_CURVATURE:
        return _use_known_curvature(w)
    if v.rung == PROBES:
        source = VALUES if w.differences or w.approximate else GRADIENTS
        return _after_survey(w, begin_survey(w, source))
    if w.nit >= w.maxiter:
        return stop(w, codes.MAX_ITERATIONS)
    if diverges(w, SUSPECT_GROWTH):
        return stop(w, codes.UNBOUNDED)
    if v.rung == NOISE:
        is_kink = v.has_seen_kink and not (v.contradicted or w.differences)
        return CLIMB if is_kink or noise_is_known(w) else _measure_noise(w)
    if v.rung == CUTS:
        is_noisy = w.noise_level > 0.0 and w.errors.threshold > w.tol * level(w)
        is_smooth = not v.has_seen_kink and v.left < inf and w.basis.doubt <= w.basis.decrease
        return CLIMB if v.contradicted or is_noisy or is_smooth else _after_cuts(w, begin_cuts(w))
    return stop(w, codes.STALLED) if v.has_users_units or v.contradicted else _try_users_units(w)


@kernel
def _climb(w: State, answer: int) -> int:
    while answer == CLIMB:
        v = w.verdict
        is_solved = v.rung > 0 and is_solution(w)
        if (is_solved or v.rung >= PROBES) and not v.has_looked_back:
            v.has_looked_back = 1
            if w.nit < w.maxiter and w.nfev < w.maxfev and look_back(w):
                return codes.EVALUATE
        answer = succeed(w) if is_solved else _next_rung(w)
    has_succeeded = answer == stages.STOP and w.status == codes.SUCCESS
    if has_succeeded and _has_left_users_units(w) and rests_on_round_off(w):
        return _try_users_units(w)
    return answer


@kernel
def _review_quadratic(w: State) -> int:
    """The model is f. Its decrease is exact but for rounding, unless the box cuts it short."""
    v, at_box = w.verdict, w.step_length >= AT_BOX * w.region.radius
    if has_ray(w, at_box):
        return stop(w, codes.UNBOUNDED)
    v.left, v.way = abs(w.predicted), inf
    if at_box or not v.left <= w.tol * w.tol * abs(w.f):
        is_rounding = abs(w.predicted) <= decrease_rounding(w, w.qp.step)
        if not (is_rounding or v.idle > 2):
            return stop(w, codes.MAX_ITERATIONS) if w.nit >= w.maxiter else stages.TRY_STEP
        v.left = 0.0 if is_rounding else inf if at_box else v.left
    if _is_off_rows(w):
        return _reproject(w)
    if is_solution(w) and not diverges(w, inf):
        return _climb(w, succeed(w))
    return stop(w, codes.STALLED) if v.has_users_units else _try_users_units(w)


@kernel
def _suspects_noise(w: State, at_end: bool) -> bool:
    """Short steps keep failing, or an old level may decide. Or differences are exactly zero, or
    they alone vouch for a vertex."""
    s = w.slopes
    is_blind = 2 * s.blind > s.face_count or (at_end and w.differences != 0 and s.face_count == 0)
    is_blind &= w.errors.measured_f == inf
    has_failed = w.verdict.failures >= (1 if at_end and w.differences else SUSPICIOUS)
    return (has_failed or is_blind or (at_end and w.noise_level > 0.0)) and not noise_is_known(w)


@kernel
def review_step(w: State) -> int:
    """Before the model's step is tried."""
    if w.quadratic:
        return _review_quadratic(w)
    stalled = is_stalled(w)
    at_end = stalled or has_gone_far_enough(w)
    if (w.region.singular or stalled) and clear_poles(w):
        return _reproject(w)
    if w.differences:
        is_stale = w.slopes.stale and (at_end or leaves_a_limit(w, w.qp.step))
        if w.slopes.distrusted or is_stale:
            return _differentiate_again(w, w.slopes.distrusted != 0)
    is_first_try = w.exact_hessian and w.proposals == 1 and w.nit < w.maxiter
    if is_first_try and w.step_length >= AT_BOX * w.region.radius and try_one_variable(w):
        return codes.EVALUATE
    if _suspects_noise(w, at_end):
        return _climb(w, _measure_noise(w))
    if not at_end:
        return stop(w, codes.MAX_ITERATIONS) if w.nit >= w.maxiter else stages.TRY_STEP
    if _is_off_rows(w):
        return _reproject(w)
    return _climb(w, CLIMB)


@out_of_line
def take_measurement(w: State, value: float) -> int:
    """Go on with the rung that asked for an evaluation."""
    if w.stage == stages.NOISE_SAMPLE:
        answer = codes.EVALUATE if take_noise_sample(w) else _after_noise(w)
    elif w.stage == stages.CUT:
        answer = _after_cuts(w, take_cut(w))
    else:
        outcome = take_product(w, value) if w.stage == stages.PRODUCT else take_probe(w)
        answer = _after_survey(w, outcome)
    return _climb(w, answer)


@kernel
def move_inside(w: State) -> int:
    """f or g is not finite at the first point: try deeper and deeper in the relative interior."""
    v = w.verdict
    if v.retries < DEPTHS:
        depth = FIRST_DEPTH * DEEPER**v.retries
        for i in range(w.n):
            w.trial[i] = w.x[i] + (v.retries > 0) * 2.0 * depth * w.region.size[i] * abs(
                irregular(i)
            )
        find_centre(w, w.trial, depth)
        v.retries += 1
        moved = False
        for i in range(w.n):
            moved |= w.x[i] != w.limits.centre[i]
        assign(w.x, 1.0, w.limits.centre, w.total)
        drop_inactive(w, w.x)
        if make_feasible(w, w.x) == codes.SUCCESS and (moved or v.retries < DEPTHS):
            assign(w.trial, 1.0, w.x, w.total)
            return codes.EVALUATE
    return stop(w, codes.NOT_FINITE)
