"""The line probe: f along one direction from x, at a length at which it responds.

The length is chosen by its effect on f alone, so no unit decides what is found. A probe measures a
parabola, or finds lower ground, or shows that f and g disagree. It uses half of the room at most,
which keeps it off any pole and lets two probes be added.
"""

from math import inf, isnan, nan, sqrt

from ..._compiler.jit import kernel
from ..derivatives.room import admit, room_along
from ..derivatives.rounding import variation
from ..derivatives.samples import RESOLVED
from ..gamma.interface import times_gamma
from ..linalg.vectors import absolute_dot, assign, assign_sum, dot, weighted_dot
from ..region.step_control import relative_length
from ..rows.limits import ON_LIMIT, ROUNDING
from ..state import State
from .decrease import level, unseen
from .recent import PARABOLA

# What a probe answers. MORE wants a value at `trial`.
MORE, PARABOLIC, BRACKETED, FLAT, LOWER, CONTRADICTED, ROUGH, BLOCKED, KINKED = range(9)
PRODUCTS, GRADIENTS, VALUES = range(3)  # the sources of curvature

COARSEST_TOL, FINEST_TOL = 1e-6, 1e-10  # probes suit `tol` between these
GRADIENT_EFFECT = 1.0 / 64.0  # of the tolerated decrease: the least yᵀδ that a probe must show
VALUE_EFFECT = 1e-3  # likewise for a second difference, whose slope a longer step would bias
VISIBLE = 4.0  # thresholds of noise
AIMED, WIDEST = 8.0, 64.0  # times that least effect
BRACKETING = 16.0  # times (gᵀδ)²/yᵀδ: a curvature at which f rises well on both sides
DECISIVE = 4.0  # times the tolerated decrease: a fall that surely fails the test
STEEP = 1e4  # times the tolerated decrease: a fall that needs no curvature to go with it
FIRST_GROWTH = 32.0  # of the length, squared whenever f still does not respond
SHORTEST_FIRST, LONGEST_FIRST, FARTHEST = 1e-6, 0.01, 1e45  # of the sizes
CRAMPED = 1e-4  # of the sizes: with less room, a curvature that only g shows still counts
NARROWEST = 1.5  # the ratio of the lengths between which no search goes on
SLOW_GROWTH = 2.0  # the shortfall of a second difference that no parabola explains
MOST_TRIES = 40


@kernel
def _tolerated(w: State) -> float:
    return max(min(max(w.tol, FINEST_TOL), COARSEST_TOL) * level(w), unseen(w))


@kernel
def least_effect(w: State) -> float:
    share = VALUE_EFFECT if w.survey.source == VALUES else GRADIENT_EFFECT
    return max(share * _tolerated(w), VISIBLE * unseen(w))


@kernel
def _farthest(w: State) -> float:
    """Where the rounding of terms that cancel along the direction would pass for an effect."""
    d, extent = w.probe.direction, relative_length(w, w.probe.direction, w.region.size)
    allowed = least_effect(w) / w.precision
    length = sqrt(allowed / weighted_dot(d, d, w.basis.diagonal, w.width))
    length = min(length, allowed / absolute_dot(w.survey.row_terms, d, w.width))
    return max(length, 1.0 / extent)


@kernel
def _turn(w: State) -> None:
    p = w.probe
    assign(p.direction, -1.0, p.direction, w.total)
    p.ahead, p.behind, p.lowest_at = p.behind, p.ahead, -p.lowest_at


@kernel
def _second_offset(w: State) -> float:
    return -1.0 if w.probe.behind >= w.probe.length else 0.5


@kernel
def _place(w: State, offset: float) -> bool:
    assign_sum(w.trial, w.x, offset * w.probe.length, w.probe.direction, w.width)
    return admit(w.limits, w.trial)


@kernel
def _try_length(w: State, length: float) -> int:
    p = w.probe
    p.first_rise = nan
    while p.tries < MOST_TRIES:
        p.length, p.tries = min(length, p.ahead), p.tries + 1
        if _place(w, 1.0):
            return MORE
        p.ahead = p.behind = length = p.length / FIRST_GROWTH  # round-off has left the rows
    return ROUGH


@kernel
def _first_length(w: State) -> float:
    """By the curvature that Γ or the last steps suggest."""
    d, extent = w.probe.direction, relative_length(w, w.probe.direction, w.region.size)
    times_gamma(w, w.probe.change, d)
    curvature = weighted_dot(d, d, w.errors.curvatures, w.width) if w.gamma.guessed else 0.0
    curvature = max(curvature, dot(w.probe.change, d, w.width)) or variation(w) * extent * extent
    length = sqrt(AIMED * least_effect(w) / curvature) * extent
    shortest = SHORTEST_FIRST if w.survey.source == GRADIENTS or not length > 0.0 else 0.0
    longest = max(LONGEST_FIRST, sqrt(WIDEST * least_effect(w) / (variation(w) or inf)))
    return (min(length, longest) if length > shortest else shortest) / extent


@kernel
def _find_room(w: State, farthest: float, both_ways: bool) -> None:
    p = w.probe
    ahead, behind = room_along(w.limits, w.x, p.direction)
    extent = relative_length(w, p.direction, w.region.size)
    farthest = min(farthest, min(FARTHEST, w.max_radius) / extent)
    p.ahead, p.behind = min(0.5 * ahead, farthest), min(0.5 * behind, farthest) * both_ways


@kernel
def begin_probe(w: State, is_edge: bool, length: float) -> int:
    """Along `direction`, which an edge may follow forwards only. A length of 0 is yet to choose."""
    p = w.probe
    length = length or _first_length(w)
    p.is_edge, p.tries, p.too_short, p.too_long, p.growth = is_edge, 0, 0.0, inf, FIRST_GROWTH
    _find_room(w, _farthest(w), not is_edge)
    p.slope = p.curvature = p.short_curvature = p.lowest = p.lowest_at = 0.0
    if w.survey.source == VALUES:
        turns = p.behind > p.ahead
    else:  # downhill, if there is room
        uphill = dot(w.survey.residual, p.direction, w.width) > 0.0
        room, other = (p.behind, p.ahead) if uphill else (p.ahead, p.behind)
        turns = not is_edge and uphill == (FIRST_GROWTH * room >= min(length, other))
    if turns:
        _turn(w)
    if not p.ahead * relative_length(w, p.direction, w.region.size) > w.precision:
        return BLOCKED
    return _try_length(w, length)


@kernel
def _noise(w: State) -> float:
    """In a rise over this length. Rounding leaves the rows a little, at their multipliers."""
    terms = w.probe.length * absolute_dot(w.survey.row_terms, w.probe.direction, w.width)
    return w.errors.threshold + ON_LIMIT * ROUNDING * terms


@kernel
def _note_rise(w: State, rise: float, offset: float) -> None:
    if rise < min(w.probe.lowest, -_noise(w)):
        w.probe.lowest, w.probe.lowest_at = rise, offset * w.probe.length


@kernel
def _end_without_parabola(w: State, outcome: int) -> int:
    return LOWER if w.probe.lowest < -_tolerated(w) else outcome


@kernel
def _moves_x(w: State, length: float) -> bool:
    moves = False
    for i in range(w.n):
        moves |= length * abs(w.probe.direction[i]) > w.precision * abs(w.x[i])
    return moves


@kernel
def _change_length(w: State, factor: float) -> int:
    """Bisect, once the length is bracketed and the factor would leave the bracket."""
    p = w.probe
    p.too_short, p.too_long = (p.length, p.too_long) if factor > 1.0 else (p.too_short, p.length)
    if factor > 1.0:
        p.short_curvature = p.curvature
    length = p.length * min(max(factor, 1.0 / p.growth**2), p.growth)
    if factor > p.growth or factor < 1.0 / p.growth**2:
        p.growth = min(p.growth * p.growth, FARTHEST)
    if p.too_long <= NARROWEST * p.too_short:  # a cliff, if f is flat before it
        if p.short_curvature > least_effect(w):
            return _end_without_parabola(w, KINKED)
        p.length, p.slope, p.curvature = p.too_short, min(p.lowest, 0.0), 0.0
        return _end_without_parabola(w, FLAT)
    if p.too_short and p.too_long < inf:
        margin = sqrt(sqrt(p.too_long / p.too_short))
        length = min(max(length, p.too_short * margin), p.too_long / margin)
    if not _moves_x(w, length):
        return _end_without_parabola(w, ROUGH)
    answer = _try_length(w, length)
    return answer if answer == MORE else _end_without_parabola(w, answer)


@kernel
def _end_of_room(w: State, resolved: bool, parabolic: bool) -> int:
    """A line that is flat one way is tried the other way too, as x may be on a plateau."""
    p = w.probe
    is_cramped = p.length * relative_length(w, p.direction, w.region.size) < CRAMPED
    if resolved and (is_cramped or p.curvature > w.errors.threshold):
        return PARABOLIC if parabolic else _end_without_parabola(w, BRACKETED)
    if w.survey.source == GRADIENTS and p.behind > 0.0 and p.lowest >= -_tolerated(w):
        _turn(w)
        p.behind, p.too_short, p.too_long, p.growth = 0.0, 0.0, inf, FIRST_GROWTH
        return _try_length(w, FIRST_GROWTH * _first_length(w))
    return _end_without_parabola(w, FLAT)


@kernel
def _grows_linearly(w: State) -> bool:
    """Across a kink a second difference grows with the length, and not with its square."""
    p = w.probe
    if w.survey.source != VALUES or not p.short_curvature > WIDEST * w.errors.threshold:
        return False
    return p.short_curvature * p.length**2 > SLOW_GROWTH * p.curvature * p.too_short**2 > 0.0


@kernel
def _judge_length(w: State, mismatch: float, resolution: float) -> int:
    """`mismatch` is what f's values add to the slope, and `resolution` the error of `curvature`."""
    p, tolerated, least = w.probe, _tolerated(w), least_effect(w)
    if abs(p.slope) <= _noise(w) - w.errors.threshold:
        p.slope = 0.0
    slope, curvature = abs(p.slope), p.curvature
    resolved, parabolic = curvature > resolution, mismatch <= PARABOLA * abs(curvature)
    offer = slope * (slope / curvature) if resolved else 0.0
    is_decided = offer > DECISIVE * tolerated  # else the minimum on the line must be bracketed
    needed = least if is_decided else max(least, BRACKETING * offer)
    effect, most = max(abs(curvature), 2.0 * mismatch), max(WIDEST * needed, tolerated)
    if curvature < -resolution:  # it is followed until f has clearly fallen
        most = max(most, WIDEST * tolerated)
    is_exact = resolved and parabolic and w.survey.source == GRADIENTS
    if w.survey.source == GRADIENTS and effect == slope == 0.0:
        return FLAT  # g has not changed at all
    if p.is_edge and p.slope > least and p.slope > abs(curvature) + 2.0 * mismatch:
        return FLAT  # f rises
    if curvature < -resolution and p.lowest < -tolerated:
        return LOWER
    if effect > most > 0.0 and not is_exact:
        factor = AIMED * needed / effect
        return _change_length(w, factor if p.too_long < inf and not parabolic else sqrt(factor))
    if mismatch > 0.5 * abs(curvature) + BRACKETING * least:
        return _end_without_parabola(w, CONTRADICTED)
    if resolved and (curvature >= needed or (is_decided and is_exact)):
        if _grows_linearly(w):
            return _end_without_parabola(w, KINKED)
        return PARABOLIC if parabolic else _end_without_parabola(w, BRACKETED)
    if not resolved and slope > STEEP * tolerated > 0.0:
        return _end_without_parabola(w, FLAT)
    if slope > max(VISIBLE * _noise(w), AIMED * effect) and p.length >= p.ahead:
        _find_room(w, FIRST_GROWTH * p.length, p.behind > 0.0)  # so straight a line is real
    if p.length >= p.ahead:
        return _end_of_room(w, resolved, parabolic)
    wanted = AIMED * (needed if resolved or curvature >= -resolution else tolerated)
    factor = sqrt(wanted / max(effect, resolution / VISIBLE))
    if effect <= resolution and p.too_short:  # the last lengthening showed nothing either
        factor = inf
    return _change_length(w, max(2.0, min(factor, 2.0 * STEEP * tolerated / slope)))


@kernel
def _read_gradient(w: State, rise: float) -> int:
    p = w.probe
    assign_sum(p.step, w.trial, -1.0, w.x, w.total)
    assign_sum(p.change, w.trial_g, -1.0, w.g, w.width)
    p.slope, p.curvature = dot(w.g, p.step, w.width), dot(p.change, p.step, w.width)
    w.cubic = rise - p.slope - 0.5 * p.curvature
    mismatch = max(abs(w.cubic) - w.errors.threshold, 0.0)
    if mismatch <= 0.5 * abs(p.curvature):
        _note_rise(w, rise, 1.0)
    resolution = RESOLVED * w.precision * absolute_dot(w.g, p.step, w.width)
    return _judge_length(w, mismatch, resolution)


@kernel
def _read_value(w: State, rise: float) -> int:
    """The parabola through x and two samples. One is enough for an edge, unless f falls there."""
    p, offset, least = w.probe, _second_offset(w), least_effect(w)
    if not isnan(p.first_rise):
        _note_rise(w, rise, offset)
        p.curvature = 2.0 * (rise / offset - p.first_rise) / (offset - 1.0)
        p.slope = p.first_rise - 0.5 * p.curvature
        assign(p.step, p.length, p.direction, w.total)
        return _judge_length(w, 0.0, VISIBLE * w.errors.threshold / (offset * offset))
    _note_rise(w, rise, 1.0)
    p.first_rise = rise
    if not p.is_edge or rise < -least:
        return MORE if _place(w, offset) else _change_length(w, 1.0 / FIRST_GROWTH)
    if rise > WIDEST * _tolerated(w) > 0.0:
        return _change_length(w, _tolerated(w) / rise)
    p.slope, p.curvature = rise, 0.0
    return FLAT if rise > least or p.length >= p.ahead else _change_length(w, inf)


@kernel
def read_probe(w: State) -> int:
    """Take in the evaluation at `trial`."""
    rise = w.trial_f - w.f
    if not rise < inf:
        return _change_length(w, 0.0)
    if w.probe.length * relative_length(w, w.probe.direction, w.region.size) <= 1.0:
        w.survey.response = max(w.survey.response, abs(rise))
    return _read_value(w, rise) if w.survey.source == VALUES else _read_gradient(w, rise)
