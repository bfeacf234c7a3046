"""The gradient at the trial point by forward differences, from feasible points only.

It starts as the model's prediction, g + Γδ, which slopes along the working set's own directions
correct (Gill and Murray's scheme). Those within the face are conjugate in Γ where that is positive,
so that one step length suits them all and no ill-conditioning magnifies their errors. The slope
along an edge is a multiplier. Edges that the step did not touch are measured only now and then, so
a sparse solution costs its free variables and not n.
"""

from math import isfinite, nan

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from .. import stages
from ..factors.interface import (
    basis_curvature,
    complete_working_set,
    edge_direction,
    estimate_multipliers,
    face_direction,
    fit_face,
    span_face,
)
from ..factors.working_set import slack
from ..linalg.vectors import assign, assign_sum, dot, fill, largest_product
from ..rows.interface import add_row
from ..rows.limits import no_slack
from ..state import State
from ..subproblem.interior import renew_centre
from .dependence import shed_long_edges
from .room import add_nearby
from .rounding import assume_errors, variation
from .samples import POLE_CLEARANCE, aim, retreat, usual_step

UNKNOWN, MEASURING, KNOWN = range(3)  # the slope towards the interior point
STIFFEST = 1e12  # of Γ, beside f's variation: a conjugate basis would leave a slope two digits
STEEP_START = 1e-3  # f falls by this share within one sample only if the start lies on a pole
HUGE_FALL = 1e7  # and by this much, so that an f that is merely small does not pass for one
SWAMPING = 1e8  # times f and its slopes: rounding in such a g exceeds the error of differences


@kernel
def forget_slopes(w: State) -> None:
    s = w.slopes
    s.sampling = s.stale = s.spent = s.blind = 0
    s.distrusted, s.spurious, s.variation = w.differences, 0.0, 0.0


@kernel
def distrust_slopes(w: State) -> None:
    """Wrong sizes, noise or cancellation spoilt the samples."""
    w.slopes.distrusted = w.differences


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
        add_row(w.limits, v, factor, k - w.width)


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
def _complete(w: State) -> bool:
    """A working set that round-off alone keeps independent can make so large a g that the samples,
    which only correct it, are left no digits."""
    _drop_across_equalities(w, w.trial_g)
    level = largest_product(w.trial_g, w.region.size, w.width) + abs(w.trial_f)
    level += abs(w.first_f) + w.noise_level / w.precision
    w.slopes.distrusted = largest_product(w.g, w.region.size, w.width) > SWAMPING * level
    _drop_across_equalities(w, w.g)  # by the same working set, so that y has no such part either
    w.slopes.sampling = 0
    return False


@kernel
def _aim_at_index(w: State) -> bool:
    """Plan the sample for the present index. False if it needs none.

    A tilted direction has to wait until the slope towards the interior point is known.
    """
    s = w.slopes
    k, modelled = s.index - s.face_count, 0.0
    if k < 0:
        modelled = face_direction(w, w.qp.direction, s.index, s.conjugate != 0)
        s.face_slopes[s.index] = dot(w.qp.direction, w.trial_g, w.width)
    elif _is_edge(w, k) and not (s.trial_stale and _is_untouched(w, k)):
        edge_direction(w, w.qp.direction, k)
    else:
        return False
    if modelled < 0.0 or not aim(w, modelled):
        return False
    if s.tilt > 0.0 and s.inward_stage == UNKNOWN:
        s.inward_stage, s.inward_slope = MEASURING, 0.0
        assign(w.qp.direction, 1.0, s.inward, w.width)
        if not aim(w, 0.0):
            s.inward_stage = KNOWN
            return False
    return True


@kernel
def _advance(w: State) -> bool:
    """Go on to the first index from here that needs a sample. False if the gradient is complete."""
    s = w.slopes
    while s.index < s.face_count + w.total:
        if s.index == s.face_count and s.face_pending:
            fit_face(w, w.trial_g, s.face_slopes, s.face_count, s.conjugate != 0)
            s.face_pending = 0
        if _aim_at_index(w):
            return True
        s.index += 1
    return _complete(w)


@kernel
def _suits_directions(w: State) -> bool:
    """Whether Γ has been measured, and is not so stiff that conjugate directions are parallel."""
    if w.gamma.guessed or w.stage == stages.CUT or (w.stage == stages.FIRST_VALUE and not w.warm):
        return False
    for i in range(w.n):
        stiffness = basis_curvature(w, i) * w.region.size[i] * w.region.size[i]
        if w.working.free[i] and stiffness > STIFFEST * w.slopes.variation:
            return False
    return True


@kernel
def prepare_face(w: State, x: Vector, reach: float) -> None:
    """Make the working set one whose face has room within `reach`, and whose edges are short."""
    renew_centre(w, x)
    add_nearby(w, x, reach * (POLE_CLEARANCE if w.region.singular else 1.0))
    complete_working_set(w)
    shed_long_edges(w)


@kernel
def begin_differences(w: State, with_face: bool) -> bool:
    """Start on the gradient at `trial`, where δ leads. False if no sample is needed."""
    s = w.slopes
    s.afresh = s.distrusted
    if s.distrusted:
        fill(w.g, 0.0, w.width)
        assume_errors(w, w.trial_f)
    s.variation = variation(w) or abs(w.trial_f)
    prepare_face(w, w.trial, usual_step(w, s.variation))
    s.face_count, s.conjugate = span_face(w, _suits_directions(w))
    assign_sum(s.inward, w.limits.centre, -1.0, w.trial, w.total)
    assign_sum(w.trial_g, w.g, 1.0, w.qp.gamma_step, w.width)
    if s.distrusted:
        fill(w.trial_g, 0.0, w.width)
    untouched = 0
    for k in range(w.total):
        untouched += _is_edge(w, k) and _is_untouched(w, k)
    s.spent += s.face_count + 1
    s.trial_stale = w.stage == stages.TRIAL_VALUE and not s.distrusted and s.spent < untouched
    s.spent *= s.trial_stale
    s.index, s.inward_stage, s.sampling = 0 if with_face else s.face_count, UNKNOWN, 1
    s.face_pending, s.blind, s.spurious = with_face, 0, 0.0 if with_face else s.spurious
    return _advance(w)


@kernel
def measure_again(w: State, with_face: bool) -> bool:
    """Start on the gradient at x, or only on its edges. False if no sample is needed."""
    w.stage, w.trial_f, w.has_gradient = stages.GRADIENT_AGAIN, w.f, 1
    assign(w.trial, 1.0, w.x, w.total)
    fill(w.qp.step, 0.0, w.total)
    fill(w.qp.gamma_step, 0.0, w.width)
    if not begin_differences(w, with_face):
        keep_slopes(w)
    return w.slopes.sampling != 0


@kernel
def keep_slopes(w: State) -> None:
    """The trial point has become x."""
    w.slopes.stale = w.slopes.trial_stale


@kernel
def leaves_a_limit(w: State, step: Vector) -> bool:
    near = no_slack(w.limits, w.x)
    for k in range(w.total):
        room = min(w.x[k] - w.limits.lower[k], w.limits.upper[k] - w.x[k])
        if room <= near < abs(step[k]):
            return True
    return False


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
def take_sample(w: State, value: float) -> bool:
    """Take in f at the point placed. False once the gradient is complete, or proves not finite."""
    s, rise = w.slopes, value - w.trial_f
    on_pole = w.stage == stages.FIRST_VALUE and -rise > STEEP_START * w.trial_f > HUGE_FALL
    if not isfinite(value) and retreat(w):
        return True
    if on_pole or not isfinite(value):
        w.trial_g[0], s.sampling = nan, 0
        return False
    s.blind += rise == 0.0
    if s.index < s.face_count:
        s.spurious += 2.0 * (w.errors.deviation / s.offset) ** 2 / s.curvature
    return _record(w, rise / s.offset - 0.5 * s.modelled * s.offset)  # less the bias that Γ expects
