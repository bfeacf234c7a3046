"""The gradient at the trial point by differences, from feasible points only.

It starts as the model's prediction, g + Γδ. The slopes along the face correct it, and then those
along the edges. Edges that the step did not touch are measured only now and then, so a sparse
solution costs its free variables and not n.
"""

from math import inf, isfinite, nan, sqrt

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from .. import stages
from ..factors.interface import (
    complete_working_set,
    edge_direction,
    estimate_multipliers,
    face_direction,
    fit_face,
)
from ..factors.working_set import slack
from ..linalg.vectors import add, assign, assign_sum, dot, fill, largest_product
from ..region.step_control import relative_length
from ..rows.limits import no_slack
from ..state import State
from ..subproblem.interior import renew_centre
from .dependence import shed_long_edges
from .directions import choose_directions
from .noise import visible_change
from .samples import add_nearby, aim, choose_offsets, retreat, usual_step

UNKNOWN, MEASURING, KNOWN = range(3)  # the slope towards the interior point
LENGTHENING = 16.0  # of a step along which f has not changed
MOST_LENGTHENINGS = 12
TOO_CURVED = 1e-2  # of f: a second difference beyond which the samples are not local
FINEST = 1e-12  # of the sizes: rounding in x would spoil a shorter step
STEEP_START = 1e-3  # f falls by this share within one sample only if the start lies on a pole
HUGE_FALL = 1e7  # and by this much, so that an f that is merely small does not pass for one
SWAMPING = 1e8  # times f and its slopes: rounding in such a g exceeds the error of differences
FIRST_BAND = 4.0  # times the error in f, until a gradient gives a better estimate


@kernel
def forget_slopes(w: State) -> None:
    s = w.slopes
    s.sampling = s.central = s.accurate = s.stale = s.spent = s.unsure = s.blind = s.plain = 0
    s.spurious = s.variation = s.last_length = 0.0
    s.false_ends = 0


@kernel
def distrust_slopes(w: State) -> None:
    """Wrong sizes or cancellation spoilt the samples: have g measured again before it is used."""
    if w.differences:
        w.slopes.accurate, w.slopes.spurious = 0, inf


@kernel
def estimate_variation(w: State) -> None:
    """How much f changes if x does by its own size. With no gradient yet, f itself must tell."""
    slopes = largest_product(w.g, w.region.size, w.width)
    changes = largest_product(w.verdict.sensitivity, w.region.size, w.width)
    w.slopes.variation = max(slopes, changes) or abs(w.trial_f)


@kernel
def _is_edge(w: State, k: int) -> bool:
    return w.working.side[k] != 0.0 and w.limits.margin[k] > 0.0


@kernel
def _is_untouched(w: State, k: int) -> bool:
    """Whether x and the trial point both lie on held constraint k."""
    near = 0.0 if k < w.width else no_slack(w.limits, w.x)
    return max(slack(w, w.x, k), slack(w, w.trial, k)) <= near


@kernel
def _add_normal(w: State, v: Vector, factor: float, k: int) -> None:
    if k < w.width:
        v[k] += factor
    else:
        add(v, factor, w.limits.rows[k - w.width], w.width)


@kernel
def _drop_across_equalities(w: State, v: Vector) -> None:
    """No sample shows the slope across an equality, so it is taken as zero.

    A fixed variable keeps no part of a row's multiplier either: that would pass for its own slope.
    """
    estimate_multipliers(w, v)
    for j in range(w.working.n_active):
        if w.limits.margin[w.working.active_rows[j]] == 0.0:
            _add_normal(w, v, -w.working.row_weights[j], w.working.active_rows[j])
    for i in range(w.n):
        if w.limits.margin[i] == 0.0 and w.working.side[i]:
            v[i] = 0.0


@kernel
def _prediction_has_cancelled(w: State) -> bool:
    """Whether the old g, which the samples only correct, was so large as to leave them no digits.

    A working set that round-off alone keeps independent can make such a g.
    """
    level = largest_product(w.trial_g, w.region.size, w.width) + abs(w.trial_f)
    level += abs(w.verdict.highest_f) + w.noise_level / w.precision
    return largest_product(w.g, w.region.size, w.width) > SWAMPING * level


@kernel
def _complete(w: State) -> bool:
    _drop_across_equalities(w, w.trial_g)
    if _prediction_has_cancelled(w):
        w.slopes.trial_accurate = 0
        distrust_slopes(w)
    _drop_across_equalities(w, w.g)  # by the same working set, so that y has no such part either
    w.slopes.sampling = 0
    return False


@kernel
def _aim_or_turn_inward(w: State, modelled: float, central: bool) -> bool:
    """A tilted direction has to wait until the slope towards the interior point is known."""
    s = w.slopes
    if not aim(w, modelled, central):
        return False
    if s.tilt > 0.0 and s.inward_stage == UNKNOWN:
        s.inward_stage, s.inward_slope = MEASURING, 0.0
        assign(w.qp.direction, 1.0, s.inward, w.width)
        if not aim(w, 0.0, s.central != 0):
            s.inward_stage = KNOWN
            return False
    return True


@kernel
def _aim_at_index(w: State) -> bool:
    """Plan the samples for the present index. False if it needs none."""
    s = w.slopes
    k, modelled, central = s.index - s.face_count, 0.0, s.central != 0
    if k < 0:
        modelled = face_direction(w, w.qp.direction, s.index, s.conjugate != 0)
        s.face_slopes[s.index] = dot(w.qp.direction, w.trial_g, w.width)
    elif _is_edge(w, k) and not (s.trial_stale and _is_untouched(w, k)):
        edge_direction(w, w.qp.direction, k)
        central &= slack(w, w.trial, k) > no_slack(w.limits, w.trial) * (k >= w.width)
    else:
        return False
    return modelled >= 0.0 and _aim_or_turn_inward(w, modelled, central)


@kernel
def _advance(w: State) -> bool:
    """Go on to the first index from here that needs samples. False if the gradient is complete."""
    s = w.slopes
    while s.index < s.face_count + w.total:
        if s.index == s.face_count and s.face_pending:
            fit_face(
                w, w.trial_g, w.slopes.face_slopes, w.slopes.face_count, w.slopes.conjugate != 0
            )
            s.face_pending = 0
        if _aim_at_index(w):
            return True
        s.index += 1
    return _complete(w)


@kernel
def begin_differences(w: State, with_face: bool) -> bool:
    """Start on the gradient at `trial`, where δ leads. False if no sample is needed."""
    s, first = w.slopes, w.stage == stages.FIRST_VALUE
    afresh = first or s.spurious == inf
    if afresh:
        fill(w.g, 0.0, w.width)
        s.error = max(w.noise_level, w.precision * abs(w.trial_f))
        s.band = FIRST_BAND * s.error
    estimate_variation(w)
    renew_centre(w, w.trial)
    add_nearby(w, w.trial, usual_step(w, s.variation, s.central != 0))
    complete_working_set(w)
    shed_long_edges(w)
    choose_directions(w, (w.warm != 0 or not first) and not (w.gamma.guessed or s.plain))
    s.plain = 0
    assign_sum(s.inward, w.limits.centre, -1.0, w.trial, w.total)
    assign_sum(w.trial_g, w.g, 1.0, w.qp.gamma_step, w.width)
    if afresh:
        fill(w.trial_g, 0.0, w.width)
    untouched = 0
    for k in range(w.total):
        untouched += _is_edge(w, k) and _is_untouched(w, k)
    s.spent += s.face_count + 1
    s.trial_stale = w.stage == stages.TRIAL_VALUE and not s.central and s.spent < untouched
    s.spent *= s.trial_stale
    s.trial_accurate, s.face_pending = s.central and with_face, with_face
    s.index, s.inward_stage, s.sampling = 0 if with_face else s.face_count, UNKNOWN, 1
    s.trial_unsure = 0
    s.trial_gain, s.blind, s.spurious = 0.0, 0, 0.0 if with_face else s.spurious
    return _advance(w)


@kernel
def keep_slopes(w: State) -> None:
    """The trial point has become x."""
    s = w.slopes
    if w.stage == stages.TRIAL_VALUE:
        s.last_length, s.false_ends = w.step_length, s.false_ends + s.trial_accurate
    s.was_conjugate, s.unsure = s.conjugate, s.trial_unsure
    s.accurate, s.stale, s.gain = s.trial_accurate, s.trial_stale, s.trial_gain


@kernel
def _record(w: State, slope: float) -> bool:
    s = w.slopes
    k = s.index - s.face_count
    if s.inward_stage == MEASURING:
        s.inward_stage, s.inward_slope = KNOWN, slope
        return _advance(w)
    if s.tilt > 0.0:
        slope = s.sign * (slope - s.tilt * s.inward_slope)
    if k < 0:
        s.face_slopes[s.index] = slope
    else:
        edge_direction(w, w.qp.direction, k)
        multiplier = -w.working.side[k] * (slope - dot(w.qp.direction, w.trial_g, w.width))
        _add_normal(w, w.trial_g, multiplier, k)
        if s.stale and _is_untouched(w, k):  # it may have built up over many steps, so is no y
            _add_normal(w, w.g, multiplier, k)
    s.index += 1
    return _advance(w)


@kernel
def _take_one_value(w: State, rise: float) -> bool:
    """A forward difference, less the bias that Γ predicts. It settles a steep edge."""
    s = w.slopes
    lost = s.central and abs(rise) <= visible_change(w) and s.tilt == 0.0
    if lost and _aim_or_turn_inward(w, 0.0, True):
        return True
    s.blind += rise == 0.0
    if rise < 0.0 < s.first:
        s.trial_gain = inf
    if s.index < s.face_count:
        s.spurious += 2.0 * (s.error / s.first) ** 2 / s.curvature
    return _record(w, rise / s.first - 0.5 * s.modelled * s.first)


@kernel
def _can_lengthen(w: State) -> bool:
    """Up to the size, or the user's unit if that is more: the size may be a wrong guess."""
    s, extent = w.slopes, 0.0
    for i in range(w.n):
        reach = w.region.size[i] if w.has_scale else max(w.region.size[i], 1.0 / w.limits.scale[i])
        extent = max(extent, abs(w.qp.direction[i]) / reach)
    longest = min(0.5 / extent, max(min(s.ahead, s.behind), 0.5 * max(s.ahead, s.behind)))
    s.step = min(LENGTHENING * abs(s.first), longest)
    return s.step > 2.0 * abs(s.first) and s.retreats == 0 and s.lengthened < MOST_LENGTHENINGS


@kernel
def _must_shorten(w: State, curvature: float) -> bool:
    """Whether the samples span much of f's range, as they do if x is a date or has some offset."""
    s, level = w.slopes, abs(w.first_f) + abs(w.trial_f)
    bulge = abs(curvature) * s.first * s.first
    if s.lengthened or not bulge > TOO_CURVED * level + visible_change(w):
        return False
    finest = FINEST / relative_length(w, w.qp.direction, w.region.size)
    s.step = max(abs(s.first) * TOO_CURVED * sqrt(level / bulge), finest)
    return LENGTHENING * s.step < abs(s.first)


@kernel
def _take_two_values(w: State, rise: float) -> bool:
    """The parabola through three values. One that is lost in noise is measured again, longer."""
    s = w.slopes
    near, far = s.first_rise / s.first, rise / s.second
    slope = (near * s.second - far * s.first) / (s.second - s.first)
    curvature = 2.0 * (far - near) / (s.second - s.first)
    fall, change = -min(s.first_rise, rise, 0.0), max(abs(s.first_rise), abs(rise))
    if _must_shorten(w, curvature):
        return choose_offsets(w, True)
    # Without noise, a longer step only looks for a fall: a rise may be a wall beyond a flat floor.
    if s.lengthened and w.noise_level == 0.0 and fall <= s.band:
        slope, curvature = s.short_slope, 0.0
    if change <= visible_change(w):
        s.blind += not s.lengthened and change == 0.0
        if _can_lengthen(w):
            s.lengthened, s.short_slope = s.lengthened + 1, slope
            return choose_offsets(w, True)
    elif not s.lengthened or curvature != 0.0:
        gain = abs(slope) * (s.behind if slope > 0.0 else s.ahead) if slope != 0.0 else 0.0
        s.trial_gain += min(gain, 0.5 * slope * slope / curvature if curvature > 0.0 else inf)
    if s.index < s.face_count and s.inward_stage != MEASURING and s.tilt == 0.0:
        s.spurious += 0.5 * (s.error / s.first) ** 2 / s.curvature
    return _record(w, slope)


@kernel
def take_sample(w: State, value: float) -> bool:
    """Take in f at the point placed. False once the gradient is complete, or proves not finite."""
    s, rise = w.slopes, value - w.trial_f
    on_pole = w.stage == stages.FIRST_VALUE and -rise > STEEP_START * w.trial_f > HUGE_FALL
    if not isfinite(value) and retreat(w):
        return True
    if on_pole or not isfinite(value):
        w.trial_g[0], s.sampling = nan, 0
        return False
    if s.second == 0.0:
        return _take_one_value(w, rise)
    if s.taken:
        return _take_two_values(w, rise)
    s.first_rise, s.taken = rise, 1
    return True
