"""What the measured gradients say about x. Γ has no part in it.

The residual r = g - Σ λₖaₖ uses only active constraints and multipliers of the right sign. Each rᵢ
is compared with |gᵢ| plus the change in gᵢ that recent steps caused, per relative change in x at
its present size. The largest ratio is a backward error in x that no change of units affects.
"""

from math import inf, sqrt

from ..._compiler.jit import kernel, out_of_line
from ..._compiler.lanes import (
    LANES,
    highest,
    if_above,
    larger,
    load,
    magnitude,
    smaller,
    splat,
    store,
    total,
)
from ..._compiler.views import Vector
from ..derivatives.directions import stiffness
from ..derivatives.samples import usual_step
from ..factors.interface import estimate_multipliers, refine_multipliers
from ..factors.working_set import slack
from ..linalg.vectors import add, assign, fill, largest, multiply
from ..region.scaling import find_present_sizes
from ..region.step_control import PARABOLIC, relative_length
from ..rows.checks import is_within_allowance
from ..rows.limits import no_slack
from ..state import State

SHORTEST_MEASURE = 1e-4  # shorter steps count as this long, so noise cannot pass for curvature
SHORTEST_EVER = 1e-5  # the same with a tight tol
SHORT_STEP = 10.0  # times tol: from here on x may be a solution
STEADY = 1e-3  # a step too long for a jag to matter
MOST_ROUNDING = 1e-9  # of f and the progress made
SHORT = 0.01  # a step whose two ends are as good as one place
FORGETTING = 0.15  # the share of a sensitivity that a step forgets, or less if it is short
MOVED = 1e-8  # of the present size: a move whose effect on g is beyond rounding
ON_BOUND = 1e-12  # of the present size
SHARED_FLOOR = 1e-6  # of the largest allowance: what solving for multipliers spreads to all


@out_of_line
def _discount_blur(w: State) -> None:
    """Set `work` to |y|, less the error of differences where a size is below the user's unit.

    That error would pass for an effect of the variable, and so vouch for its size.
    """
    s = w.slopes
    blur = s.band / usual_step(w, s.variation, s.accurate != 0 and s.trial_accurate != 0)
    for i in range(w.width):
        size = w.region.size[i]
        error = blur / size if size * w.limits.scale[i] < 1.0 else 0.0
        if error and (s.conjugate or s.was_conjugate):
            error *= sqrt(max(1.0, stiffness(w, i)))
        w.work[i] = max(abs(w.change[i]) - error, 0.0)


@kernel
def _blend_sensitivity(w: State, accepted: bool, local: bool) -> None:
    length = relative_length(w, w.qp.step, w.region.present)
    kept = min(1.0 - FORGETTING * min(1.0, length * (1.0 / SHORT)), 1.0 / length)
    shortest = min(SHORTEST_MEASURE, max(SHORTEST_EVER, SHORT_STEP * w.tol))
    memory, weight = kept if accepted else 1.0, 1.0 / max(length, shortest) if local else 0.0
    if local and length > STEADY:
        steady = w.curvature / (length * length)
        w.verdict.steady_curvature = max(steady, kept * kept * w.verdict.steady_curvature)
    sensitivity, change = w.verdict.sensitivity, w.change
    if w.differences:
        _discount_blur(w)
        change = w.work
    for i in range(0, w.width, LANES):
        measured = weight * magnitude(load(change, i))
        store(sensitivity, i, larger(measured, memory * load(sensitivity, i)))


@kernel
def record_sensitivity(w: State, accepted: bool, local: bool) -> None:
    """Note how much each gᵢ changed over the step, if that is `local`: true of both its ends."""
    find_present_sizes(w, w.trial if accepted else w.x)
    short, parabolic = w.step_length <= SHORT, local
    # After a long step that failed, the change may all lie in a wall at the far end.
    local &= accepted or short or w.verdict.probing != 0
    # Noise can make a short step look bent, but rounding is never this large a share of f.
    hidden = max(MOST_ROUNDING * (abs(w.f) + w.first_f - w.f), w.slopes.band)
    if abs(w.cubic) > max(PARABOLIC * abs(w.curvature), hidden):
        local = short = False
    if local or short:
        _blend_sensitivity(w, accepted, local)
    elif accepted:
        fill(w.verdict.sensitivity, 0.0, w.width)
    own = w.verdict.own_sensitivity
    for i in range(0, w.width, LANES):
        move, scale = magnitude(load(w.qp.step, i)), load(w.limits.scale, i)
        quotient = splat(0.0)
        if parabolic:
            quotient = magnitude(load(w.change, i)) / (move * scale * scale)
        store(own, i, if_above(move, MOVED * load(w.region.present, i), quotient, load(own, i)))


@kernel
def _is_on_row(w: State, k: int, near: float) -> bool:
    """Whether x is on held row k, both in our units and by the rule for the user's."""
    room = slack(w, w.x, k)
    return room <= near and is_within_allowance(
        w.limits, w.x, k - w.width, room * w.limits.scale[k]
    )


@kernel
def find_multipliers(w: State) -> None:
    """Put the multipliers at x in `coefficients`, and what they leave of g in `residual`."""
    x, residual, lower, upper = w.x, w.verdict.residual, w.limits.lower, w.limits.upper
    near, side, coefficients = no_slack(w.limits, x), w.working.side, w.working.coefficients
    find_present_sizes(w, x)
    estimate_multipliers(w, w.g)
    refine_multipliers(w)
    fill(coefficients, 0.0, w.total)
    assign(residual, 1.0, w.g, w.width)
    for j in range(w.working.n_active):
        k, multiplier = w.working.active_rows[j], w.working.row_weights[j]
        if lower[k] == upper[k] or (side[k] * multiplier < 0.0 and _is_on_row(w, k, near)):
            coefficients[k] = multiplier
            add(residual, -multiplier, w.limits.rows[k - w.width], w.width)
    for i in range(0, w.width, LANES):
        slope, value, zero = load(residual, i), load(x, i), splat(0.0)
        room = if_above(slope, zero, value - load(lower, i), load(upper, i) - value)
        reach = smaller(splat(near), ON_BOUND * load(w.region.present, i))
        reach = if_above(magnitude(load(side, i)), zero, reach, zero)
        store(coefficients, i, if_above(room, reach, zero, slope))
        store(residual, i, if_above(room, reach, slope, zero))


@kernel
def _normal(w: State, place: int) -> Vector:
    """A held row, or the last one for any later place."""
    return w.limits.rows[w.working.active_rows[min(place, w.working.n_active - 1)] - w.width]


@kernel
def _share_uncertainty(w: State, own: Vector, j: int) -> None:
    """Raise each allowance to |aᵢ|·Σ|aₖ|ownₖ, for four held rows a from place j."""
    a, b, c, d = _normal(w, j), _normal(w, j + 1), _normal(w, j + 2), _normal(w, j + 3)
    sum_a = sum_b = sum_c = sum_d = splat(0.0)
    for i in range(0, w.width, LANES):
        part = load(own, i)
        sum_a, sum_b = sum_a + magnitude(load(a, i) * part), sum_b + magnitude(load(b, i) * part)
        sum_c, sum_d = sum_c + magnitude(load(c, i) * part), sum_d + magnitude(load(d, i) * part)
    of_a, of_b, of_c, of_d = total(sum_a), total(sum_b), total(sum_c), total(sum_d)
    for i in range(0, w.width, LANES):
        first = larger(of_a * magnitude(load(a, i)), of_b * magnitude(load(b, i)))
        second = larger(of_c * magnitude(load(c, i)), of_d * magnitude(load(d, i)))
        store(w.verdict.allowance, i, larger(larger(first, second), load(w.verdict.allowance, i)))


@kernel
def _find_allowances(w: State) -> None:
    allowance, own = w.verdict.allowance, w.work
    for i in range(0, w.width, LANES):
        store(allowance, i, magnitude(load(w.g, i)) + load(w.verdict.sensitivity, i))
    if w.working.n_active == 0:
        return
    # A held row passes the uncertainty of one free variable to the others.
    multiply(own, allowance, w.working.free, w.width)
    floor = SHARED_FLOOR * largest(own, w.width)
    for i in range(0, w.width, LANES):
        store(allowance, i, larger(splat(floor), load(allowance, i)))
    for j in range(0, w.working.n_active, LANES):
        _share_uncertainty(w, own, j)


@kernel
def kkt_error(w: State) -> float:
    """max |rᵢ| / allowanceᵢ"""
    find_multipliers(w)
    _find_allowances(w)
    errors = flaws = zero = splat(0.0)
    for i in range(0, w.width, LANES):
        residual = magnitude(load(w.verdict.residual, i))
        ratio = if_above(residual, zero, residual / load(w.verdict.allowance, i), zero)
        errors, flaws = larger(ratio, errors), flaws + 0.0 * (ratio + residual)
    return highest(errors) if total(flaws) == 0.0 else inf
