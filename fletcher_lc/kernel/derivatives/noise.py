"""Measuring the noise in f, once something suggests that it is more than rounding error.

Along a short line the smooth part of f is a parabola, so its third differences are noise alone
(Moré and Wild, 2011). The points are unevenly spaced, or a quantised f could pass for a smooth one.
Each function that returns a bool says whether a value is wanted at `trial`.
"""

from math import inf, isfinite, sqrt

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from ..factors.interface import face_dimension, project_on_face
from ..linalg.vectors import assign, assign_sum, largest, multiply
from ..region.step_control import relative_length
from ..rows.interface import rounding_error
from ..state import State
from ..subproblem.interior import find_centre
from .room import GOLDEN, add_nearby, admit, irregular, room_along
from .rounding import ROUNDING_MARGIN, estimate_errors
from .samples import RESOLVED

INTERVALS = 6  # on the line
UNEVEN = 0.6  # the share of an interval by which a point may be off its even place
FIRST_LENGTH = 1e-4  # of the line, relative to the sizes: third differences of 1e-14 at most
LENGTH_FACTOR = 20.0  # by which a line that shows nothing changes
MOST_LINES = 7
SPREAD = 0.03  # noise shows in most second differences, at this share of the largest; a kink not
SAME_PLACE = 0.3  # the relative distance within which a measurement stands
SHALLOW = 1e-5  # of f: roughness below this is noise, whatever its cause
HARMLESS_NOISE = 1e-9  # of f
GOOD_SHARE = 1e-3  # of the rise along a line: less may be its shape, or its rounding
BESIDE = 1e-13  # a relative distance at which rounding errors differ, but no smooth f does
AGREEING = 30.0  # one difference of two noisy values is seldom this far below their level
CLEARLY_MORE = 3.0  # a factor beyond the scatter of measurements


@kernel
def noise_is_known(w: State) -> bool:
    """Whether the level is stated, or was measured near x, where f was not much larger."""
    e = w.errors
    if w.noise > 0.0:
        return True
    if not abs(e.measured_f) <= CLEARLY_MORE * abs(w.f) + e.threshold:
        return False
    for i in range(w.n):
        if abs(e.measured_at[i] / w.limits.scale[i] - w.x[i]) > SAME_PLACE * w.region.size[i]:
            return False
    return True


@kernel
def _position(k: int) -> float:
    """Of point k on the line, from 0 to 1."""
    return (k + UNEVEN * (GOLDEN * k * (INTERVALS - k) % 1.0)) / INTERVALS


@kernel
def _place_sample(w: State) -> bool:
    """The far end comes first, as it shows at once if the line is too short."""
    share = _position(INTERVALS - w.errors.taken) or BESIDE / w.errors.line_length
    assign_sum(w.trial, w.x, share, w.errors.line, w.width)
    return admit(w.limits, w.trial) or _adopt_level(w, w.noise_level)


@kernel
def _adopt_level(w: State, level: float) -> bool:
    w.noise_level = level if level > CLEARLY_MORE * w.errors.rounding else 0.0
    estimate_errors(w)
    return False


@kernel
def _lay_line(w: State, factor: float) -> bool:
    """An irregular, feasible line from x: along the limits nearby, or inwards from a vertex."""
    e, line = w.errors, w.errors.line
    e.lines, e.taken = e.lines + 1, 0
    if e.lines > MOST_LINES or factor * e.line_length > 1.0:
        return _adopt_level(w, 0.0)
    length = e.line_length = factor * e.line_length
    add_nearby(w, w.x, length)
    if face_dimension(w):
        for i in range(w.n):
            line[i] = length * w.region.size[i] * irregular(i)
        project_on_face(w, line)
    else:
        find_centre(w, w.x, length)
        assign_sum(line, w.limits.centre, -1.0, w.x, w.width)
    excess = relative_length(w, line, w.region.size) / length  # in a thin cone it is far away
    assign(line, min(1.0, 1.0 / excess, room_along(w.limits, w.x, line)[0]), line, w.width)
    if not largest(line, w.width) > RESOLVED * rounding_error(w.limits, w.x):
        return _adopt_level(w, w.noise_level if e.lines == 1 else 0.0)
    return _place_sample(w)


@kernel
def begin_noise(w: State) -> bool:
    e = w.errors
    if w.noise_level == 0.0:
        e.line_length = FIRST_LENGTH
    e.measured_f, e.assumed, e.lines, e.unconfirmed = w.f, e.deviation, 0, inf
    multiply(e.measured_at, w.x, w.limits.scale, w.width)
    return _lay_line(w, 1.0)


@kernel
def _difference(rises: Vector, first: int, order: int) -> tuple[float, float]:
    """A divided difference of the values, and the factor by which it magnifies their errors."""
    total = squares = 0.0
    for k in range(first, first + order + 1):
        weight = 1.0
        for j in range(first, first + order + 1):
            weight /= _position(k) - _position(j) if j != k else 1.0
        total, squares = total + weight * rises[k], squares + weight * weight
    return total, sqrt(squares)


@kernel
def _is_spread(rises: Vector) -> bool:
    """Whether no second difference agrees with most others, as all but two do around a kink."""
    count = INTERVALS - 1
    for k in range(count):
        own, farthest, agreeing = _difference(rises, k, 2)[0], 0.0, 0
        for j in range(count):
            farthest = max(farthest, abs(_difference(rises, j, 2)[0] - own))
        for j in range(count):
            agreeing += abs(_difference(rises, j, 2)[0] - own) <= SPREAD * farthest
        if 2 * agreeing > count:
            return False
    return True


@kernel
def _scatter(rises: Vector) -> float:
    """The standard deviation of the values about their best parabola.

    Its four degrees of freedom are independent. Third differences overlap, and would put the
    level ten times too low seven times as often.
    """
    count = INTERVALS + 1
    mean = variance = skew = 0.0
    for k in range(count):
        mean += _position(k) / count
    for k in range(count):
        t = _position(k) - mean
        variance, skew = variance + t * t / count, skew + t * t * t / count
    # The polynomials 1, t and q are orthogonal on the line's points.
    level = slope = curvature = q_squares = squares = 0.0
    for k in range(count):
        t = _position(k) - mean
        q = t * (t - skew / variance) - variance
        level, slope = level + rises[k] / count, slope + rises[k] * t / (count * variance)
        curvature, q_squares = curvature + rises[k] * q, q_squares + q * q
    for k in range(count):
        t = _position(k) - mean
        q = t * (t - skew / variance) - variance
        miss = rises[k] - level - slope * t - curvature / q_squares * q
        squares += miss * miss
    return sqrt(squares / (count - 3))


@kernel
def _read_table(w: State) -> bool:
    e, squares, last, alternations, ties = w.errors, 0.0, 0.0, 0, 0
    for k in range(INTERVALS - 2):
        third, magnification = _difference(e.rises, k, 3)
        squares += (third / magnification) * (third / magnification)
        alternations, last = alternations + (third * last < 0.0), third
    for k in range(INTERVALS):
        ties += e.rises[k] == e.rises[k + 1]
    level, coarse = sqrt(squares / (INTERVALS - 2)), e.line_length > FIRST_LENGTH
    share = level / largest(e.rises, INTERVALS + 1)
    if share < ROUNDING_MARGIN * w.precision:
        return _adopt_level(w, 0.0)
    is_confirmed = e.unconfirmed < CLEARLY_MORE * CLEARLY_MORE * level and share < GOOD_SHARE
    if is_confirmed and _is_spread(e.rises):  # a far shorter line has shown as much
        return _adopt_level(w, level)
    if level > HARMLESS_NOISE * abs(w.f) and share < GOOD_SHARE and not ties:
        e.unconfirmed = level
        return _lay_line(w, min(sqrt(share / GOOD_SHARE), 1.0 / LENGTH_FACTOR))
    is_shallow = level <= SHALLOW * abs(w.f)
    if is_shallow and level > CLEARLY_MORE * e.rounding:  # else f's shape may add to the scatter
        level = _scatter(e.rises)
    if level <= CLEARLY_MORE * e.rounding or (alternations and (ties or coarse)):
        return _adopt_level(w, level)
    if alternations and _is_spread(e.rises):
        e.unconfirmed = level
        return _adopt_level(w, level) if is_shallow else _place_sample(w)
    if 2 * ties > INTERVALS:
        return _lay_line(w, CLEARLY_MORE)
    return _lay_line(w, 1.0 / (CLEARLY_MORE if coarse else LENGTH_FACTOR))


@kernel
def take_noise_sample(w: State) -> bool:
    """Deep roughness is noise only if it shows right beside x too, or f is quantised."""
    e, rise = w.errors, w.trial_f - w.f
    if e.taken == INTERVALS and (rise == 0.0 or e.unconfirmed <= AGREEING * abs(rise) < inf):
        return _adopt_level(w, e.unconfirmed)
    if e.taken == INTERVALS or not isfinite(rise):
        return _lay_line(w, 1.0 / LENGTH_FACTOR)
    if e.taken == 0 and rise == 0.0:
        return _lay_line(w, LENGTH_FACTOR)
    e.rises[INTERVALS + 1] = 0.0
    e.rises[0], e.rises[INTERVALS - e.taken] = 0.0, rise
    e.taken += 1
    return _place_sample(w) if e.taken < INTERVALS else _read_table(w)
