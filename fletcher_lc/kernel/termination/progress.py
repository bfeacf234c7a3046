"""Whether the iteration is getting anywhere, and whether it has gone far enough.

This decides only when the decrease that is left gets measured, so it may rest on Γ and on guesses.
"""

from math import inf, sqrt

from ..._compiler.jit import kernel
from .. import stages
from ..derivatives.rounding import assume_variation, variation
from ..linalg.vectors import divide, largest_product, multiply
from ..region.step_control import relative_length
from ..rows.limits import ROUNDING
from ..state import State
from .decrease import level, unseen, way_to_zero

SHORTEST_STEP = 4.0  # times the precision
SHORT_TRIAL = 0.05  # of the sizes: a smooth f seldom fails two steps this short in a row
BETTER_PREDICTION = 0.1  # a fall in the predicted decrease that counts as progress
PATIENCE, SHORT_PATIENCE = 20, 6  # idle trials; the latter where they are dear, or lost in noise
ENDLESS = 1 << 40  # idle trials: beyond any patience
SIGNIFICANT = 10.0  # times the decrease that the error of differences would seem to offer
SMALL_RESIDUAL = 5.0  # times tol, of max(1, |g|) in the user's units
CLEAR_GAIN = 1e3  # times the tolerated decrease
WALL_RISE = 1e6  # times f: a rise that is no parabola's, and says nothing of f near x
STEADY_GAIN = 0.01  # of the tolerated decrease: progress, however far f has come
AGREEMENT = 0.25  # of yᵀδ: a cubic term up to which f bears out g


@kernel
def forget_progress(w: State) -> None:
    v = w.verdict
    start_ladder_again(w)
    v.retries = v.reprojections = v.has_users_units = v.confirmed = v.has_seen_kink = 0
    v.last_way, v.earlier_way, v.largest_rise = inf, inf, 0.0
    give_fresh_chance(w)


@kernel
def give_fresh_chance(w: State) -> None:
    w.verdict.idle = w.verdict.failures = 0
    w.verdict.last_predicted = inf


@kernel
def note_first_point(w: State) -> None:
    w.verdict.retries = 0
    divide(w.verdict.first_g, w.g, w.limits.scale, w.width)
    multiply(w.verdict.first_x, w.x, w.limits.scale, w.width)


@kernel
def tolerated(w: State) -> float:
    """A decrease that passes the stopping test."""
    return max(w.tol * level(w), unseen(w))


@kernel
def aim(w: State) -> float:
    """A decrease that is not worth a step: x is then right to about `tol`.

    A gradient leads on where f's own values are too coarse.
    """
    if w.differences:
        return max(w.tol * w.tol * level(w), unseen(w))
    return max(w.tol * w.tol * level(w), min(unseen(w), w.tol * w.tol * variation(w)))


@kernel
def small_residual(w: State) -> float:
    """The first-order error that users expect in their own units."""
    return SMALL_RESIDUAL * w.tol * max(1.0, relative_length(w, w.g, w.limits.scale))


@kernel
def has_gone_far_enough(w: State) -> bool:
    """By the model. Γδ is the part of g that the constraints leave unbalanced."""
    if w.differences and w.predicted <= SIGNIFICANT * w.slopes.spurious:
        return True
    may_be_small = w.predicted <= max(w.tol * w.tol * abs(w.f), unseen(w))
    if not (may_be_small and w.predicted <= aim(w)):
        is_short = w.step_length <= w.tol and not w.verdict.has_seen_kink
        return is_short and way_to_zero(w, w.predicted, w.qp.step) <= w.tol
    if w.differences or w.approximate:
        return True
    # A wall may end right here. The slope alone must then not offer much of an f that is positive.
    offer = largest_product(w.qp.gamma_step, w.region.size, w.width)
    if w.predicted <= w.tol * abs(w.f) and offer > sqrt(w.tol) * abs(w.f):
        return False
    return relative_length(w, w.qp.gamma_step, w.limits.scale) <= small_residual(w)


@kernel
def is_stalled(w: State) -> bool:
    """Whether the model offers nothing, or its offers have long come to nothing."""
    patience = PATIENCE + 2 * w.n  # enough for Γ to learn every direction anew
    if w.predicted <= w.errors.threshold and not w.region.singular:
        patience = SHORT_PATIENCE
    elif w.differences or w.approximate:
        patience = 2 * SHORT_PATIENCE
    rounding = 0.0  # that the rows leave in the step, at the price of their multipliers
    if w.working.n_active:
        rounding = ROUNDING * largest_product(w.g, w.working.free, w.width) * w.step_length
    offers = w.step_length > SHORTEST_STEP * w.precision and w.predicted > rounding
    return not offers or w.verdict.idle > patience


@kernel
def start_ladder_again(w: State) -> None:
    v = w.verdict
    v.rung, v.contradicted, v.has_looked_back, v.left, v.way = 0, 0, 0, inf, inf


@kernel
def _is_stationary_start(w: State) -> bool:
    """Whether the first step from values has failed so badly that no shorter one can gain much."""
    rise = w.trial_f - w.f
    if w.nit or w.has_gradient or not 0.0 < rise < inf or w.origin or w.verdict.rung:
        return False
    if rise > WALL_RISE * abs(w.f) > 0.0:
        return False
    if w.fall * w.fall > w.tol * w.tol * CLEAR_GAIN * rise * min(rise, abs(w.f)):
        return False
    assume_variation(w, rise / (w.step_length * w.step_length))
    return True


@kernel
def note_progress(w: State, decrease: float) -> None:
    """After a trial. Progress is a fall in f or, where that is slight, a far lower prediction."""
    v, threshold = w.verdict, w.errors.threshold
    nearer = decrease > 0.0 and w.predicted < BETTER_PREDICTION * v.last_predicted
    v.idle += 1
    if v.largest_rise < -decrease < inf:
        v.largest_rise = -decrease
    slight = w.tol * min(w.tol * (w.first_f - w.f), STEADY_GAIN * abs(w.f))
    if nearer or w.lowest_f - w.trial_f > max(threshold, slight):
        v.idle, v.last_predicted = 0, w.predicted
    if w.origin == stages.LAST_STEP or _is_stationary_start(w):
        v.idle = ENDLESS
    if v.rung and decrease > 0.0:
        gain = v.rung_f - w.trial_f
        if gain > 0.5 * tolerated(w) or gain > w.trial_f > 0.0:
            start_ladder_again(w)
    is_creeping = w.origin != 0 and w.step_length < SHORT_TRIAL and decrease < 0.5 * abs(w.f)
    if v.retries and decrease > CLEAR_GAIN * tolerated(w) and not is_creeping:
        v.retries = 0
    if w.exact_hessian and w.has_gradient and abs(w.curvature) + abs(w.cubic) > threshold:
        v.confirmed = abs(w.cubic) <= AGREEMENT * abs(w.curvature) + threshold
    is_convex = w.has_gradient != 0 and abs(w.cubic) <= 0.5 * w.curvature + threshold
    if w.step_length > SHORT_TRIAL:
        v.has_seen_kink &= not decrease > 0.0
    elif is_convex and w.cubic > AGREEMENT * w.curvature > SIGNIFICANT * threshold:
        v.has_seen_kink = 1
    if decrease > 0.0:
        v.failures = 0
    elif w.step_length <= SHORT_TRIAL and w.f - threshold < w.trial_f < inf:
        v.failures += w.predicted > aim(w) and (w.differences != 0 or not is_convex)
