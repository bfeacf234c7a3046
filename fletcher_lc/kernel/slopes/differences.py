"""The gradient by differences, from feasible points only.

Slopes are measured along an orthonormal basis of the directions in the feasible set: the axes, if
there are no equalities. A direction that is blocked on one side is sampled on the other. One that
is blocked on both, as at a vertex, is tilted towards an interior point just enough to be feasible,
and the slope towards that point, measured last, is subtracted.
"""

from math import inf, isfinite, sqrt

from ..._compiler.exponents import exponent, power_of_two
from ..._compiler.jit import kernel
from .. import codes
from ..dense import absolute_dot, add, assign, assign_sum, fill, largest, largest_product
from ..feasibility.interior import find_centre
from ..feasibility.rows import apply_rows, clip, is_accurate, rounding_error
from ..state import State
from ..verdict.checks import is_feasible

CENTRAL_STEP = 2.0**-18  # about the cube root of the machine's precision
DEPTH = 0.1  # of the interior point, in scaled variables


@kernel
def prepare_stencil(w: State) -> None:
    """Build the stencil, or renew it once x has moved far from its interior point."""
    assign_sum(w.work, w.limits.centre, -1.0, w.x, w.width)
    if w.slopes.n_stencil < 0 or (
        w.m and largest(w.work, w.width) > 30.0 * w.limits.centre_distance
    ):
        find_centre(w, w.x, DEPTH)
        assign_sum(w.work, w.limits.centre, -1.0, w.x, w.width)
        w.limits.centre_distance = max(DEPTH, largest(w.work, w.width))


@kernel
def _choose_spans(w: State) -> None:
    """The length for each variable of which a step is a fixed share.

    It is the variable's size, corrected by the length L over which the curvature changes f by its
    own magnitude. Rounding balances truncation at L, or at ∛(L²·size) for central differences.
    """
    level = abs(w.trial_f) + absolute_dot(w.g, w.trial, w.width)
    # A noisy f has long steps already.
    measured = w.stage != codes.FIRST_VALUE and not w.gamma.guessed and w.precision < 1e-12
    for i in range(w.n):
        size = w.slopes.spans[i] = max(w.region.size[i], abs(w.trial[i]))
        bend = abs(w.gamma.matrix[i][i]) * size * size
        variation = max(bend, (abs(w.g[i]) + w.verdict.sensitivity[i]) * size)
        if measured and level > variation:
            orders = exponent(level / max(variation, 1e-6 * level)) // (
                3 if w.slopes.central else 2
            )
            w.slopes.spans[i] *= power_of_two(orders)
        elif measured and level < bend:
            w.slopes.spans[i] = max(size * sqrt(level / bend), size / 32.0, abs(w.trial[i]))


@kernel
def _step_along_direction(w: State) -> float:
    """The step that moves no variable by more than √ε of its span, or ∛ε if central."""
    extent = 0.0
    for i in range(w.n):
        extent = max(extent, abs(w.qp.direction[i]) / w.slopes.spans[i])
    if w.difference_step > 0.0:
        given = w.difference_step / largest_product(w.qp.direction, w.region.scale, w.width)
        return max(given, CENTRAL_STEP / extent) if w.slopes.central else given
    return power_of_two(exponent(w.precision) // (3 if w.slopes.central else 2)) / extent


@kernel
def _inward_share(w: State, move: float) -> float:
    """The least share of the way to the interior point that makes a move feasible."""
    share, near = 0.0, rounding_error(w, w.trial)
    for k in range(w.total):
        rate = move * w.qp.direction[k]
        if w.limits.margin[k] > 0.0 and abs(w.qp.direction[k]) > 1e-14:
            room = w.limits.upper[k] - w.trial[k] if rate > 0.0 else w.trial[k] - w.limits.lower[k]
            if abs(rate) > room + (near if k >= w.width else 0.0):
                gain = -w.slopes.inward[k] if rate > 0.0 else w.slopes.inward[k]
                share = max(share, (abs(rate) - room) / gain if gain > 0.0 else inf)
    return share


@kernel
def _plan_samples(w: State) -> bool:
    """Choose the offsets and the tilt for the next direction. False if none is left."""
    d = w.qp.direction
    if w.slopes.stencil_index < w.slopes.n_stencil:
        assign(d, 1.0, w.slopes.stencil[w.slopes.stencil_index], w.width)
    elif w.slopes.stencil_index == w.slopes.n_stencil and largest(w.slopes.tilts, w.width) > 0.0:
        assign(d, 1.0, w.slopes.inward, w.width)
    else:
        return False
    apply_rows(w, d)
    step, span = _step_along_direction(w), 2.0 if w.slopes.central else 1.0
    w.slopes.tilt = 0.0
    if w.slopes.stencil_index == w.slopes.n_stencil:
        w.slopes.first_offset = min(step, 0.5)
        w.slopes.second_offset = 2.0 * w.slopes.first_offset
        return True
    if w.slopes.central and _inward_share(w, step) == 0.0 and _inward_share(w, -step) == 0.0:
        w.slopes.first_offset, w.slopes.second_offset = step, -step
        return True
    for attempt in range(2):
        ahead = _inward_share(w, span * step)
        behind = _inward_share(w, -span * step) if ahead > 0.0 else inf
        if min(ahead, behind) == 0.0 or attempt:
            break
        for k in range(w.total):  # a tilt is safe if the move is short beside every margin
            if 0.0 < w.limits.margin[k] < 4.0 * span * step * abs(d[k]):
                step = w.limits.margin[k] / (4.0 * span * abs(d[k]))
    w.slopes.first_offset = step if ahead <= behind else -step
    w.slopes.second_offset = 2.0 * w.slopes.first_offset
    w.slopes.tilt = min(ahead, behind, 1.0) / (span * w.slopes.first_offset)
    return True


@kernel
def begin_differences(w: State) -> bool:
    """Start on the gradient at `trial`. False if no sample is needed."""
    assign_sum(w.slopes.inward, w.limits.centre, -1.0, w.trial, w.total)
    for v in (w.trial_g, w.slopes.tilts, w.slopes.trial_noise):
        fill(v, 0.0, w.width)
    w.slopes.stencil_index = w.slopes.samples_taken = 0
    _choose_spans(w)
    return _plan_samples(w)


@kernel
def place_sample(w: State) -> None:
    """Set `sample`, nearer than planned if an error in the interior point would leave the rows."""
    planned = w.slopes.second_offset if w.slopes.samples_taken else w.slopes.first_offset
    for attempt in range(16):
        offset = planned * power_of_two(-4 * attempt)
        assign_sum(w.slopes.sample, w.trial, offset, w.qp.direction, w.width)
        add(w.slopes.sample, offset * w.slopes.tilt, w.slopes.inward, w.width)
        clip(w, w.slopes.sample)
        apply_rows(w, w.slopes.sample)
        if is_accurate(w, w.slopes.sample) and is_feasible(w, w.slopes.sample):
            break
    if w.slopes.samples_taken:
        w.slopes.second_offset = offset
    else:
        w.slopes.first_offset = offset


@kernel
def _turn_round(w: State) -> bool:
    """f is not finite at the last sample: sample on the other side instead, if that is open."""
    first = w.slopes.first_offset
    if first < 0.0 or w.slopes.tilt != 0.0 or w.slopes.stencil_index == w.slopes.n_stencil:
        return False
    if w.slopes.samples_taken == 0 and _inward_share(w, -2.0 * first) == 0.0:
        w.slopes.first_offset, w.slopes.second_offset = -first, -2.0 * first
        return True
    if (
        w.slopes.samples_taken
        and w.slopes.second_offset < 0.0
        and _inward_share(w, 2.0 * first) == 0.0
    ):
        w.slopes.second_offset = 2.0 * first
        return True
    return False


@kernel
def take_sample(w: State, value: float) -> bool:
    """Take in f at the point placed. False once the gradient is complete."""
    first, second = w.slopes.first_offset, w.slopes.second_offset
    if not isfinite(value) and _turn_round(w):
        return True
    if w.stage == codes.FIRST_VALUE and w.trial_f > 1e10 and value < 0.999 * w.trial_f:
        value = inf  # so steep a fall within one step shows that the start lies on a pole
    if w.slopes.central and w.slopes.samples_taken == 0:
        w.slopes.first_sample, w.slopes.samples_taken = value, 1
        return True

    slope = (value - w.trial_f) / first
    if w.slopes.central:  # the slope of the parabola through the three values
        near, far = (w.slopes.first_sample - w.trial_f) / first, (value - w.trial_f) / second
        slope = (near * second - far * first) / (second - first)
    along = w.qp.direction
    if w.slopes.stencil_index < w.slopes.n_stencil:
        add(w.slopes.tilts, -w.slopes.tilt, along, w.width)
    else:
        along = w.slopes.tilts
    add(w.trial_g, slope, along, w.width)
    magnification = (2.0 if first * second < 0.0 else 8.0) / abs(first)
    for i in range(w.n):
        w.slopes.trial_noise[i] += magnification * abs(along[i])
    w.slopes.stencil_index += 1
    w.slopes.samples_taken = 0
    if _plan_samples(w):
        return True
    terms = abs(w.trial_f) + absolute_dot(w.trial_g, w.trial, w.width)
    assign(w.slopes.trial_noise, w.precision * terms, w.slopes.trial_noise, w.width)
    return False
