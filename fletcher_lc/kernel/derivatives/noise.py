"""The noise in f: assumed to be rounding error until something is amiss, and then measured.

Along a short line the smooth part of f is a parabola, so its third differences are noise alone
(Moré and Wild, 2011). The points are unevenly spaced, or a quantised f could pass for a smooth one.
"""

from math import inf, isfinite, sqrt

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, highest, larger, load, magnitude, splat
from ..factors.interface import estimate_multipliers, face_dimension
from ..linalg.vectors import assign, assign_sum, largest, multiply
from ..region.step_control import relative_length
from ..rows.interface import rounding_error
from ..rows.limits import misses_bound
from ..state import State
from ..subproblem.interior import find_centre
from .samples import RESOLVED, add_nearby, admit

ROUNDING_BAND = 20.0  # times the estimate of rounding error, which leaves out f's inner terms
NOISE_BAND = 6.0  # standard deviations: the lowest of many values is itself some three too low
VISIBLE = 8.0  # bands
INTERVALS = 6  # on the line
UNEVEN = 0.6  # the share of an interval by which a point may be off its even place
FIRST_LENGTH = 1e-4  # of the line, relative to the sizes: third differences of 1e-14 at most
LENGTH_FACTOR = 20.0  # by which a line that shows nothing changes
LINE_CHANGES = 6
HALVINGS = 30  # of a line that leaves the constraints
SPREAD = 0.03  # noise shows in most second differences, at this share of the largest; a kink not
NEAR = 0.3  # relative distance within which a measurement stands
SHALLOW = 1e-5  # of f or its curvature: roughness below this is noise, whatever its cause
BESIDE = 1e-13  # a relative distance at which rounding errors differ, but no smooth f does
AGREEING = 30.0  # one difference of two noisy values is seldom this far below their level
CLEARLY_MORE = 3.0  # a factor beyond the scatter of measurements
FAR_BEYOND = 20.0  # bands: a change in f after which its noise may be another
GOLDEN = 0.618  # its multiples, modulo 1, are irregular and evenly spread


@kernel
def estimate_noise(w: State) -> None:
    """Set `error` and `band` for x. The root is for a sum of squares of terms that cancel."""
    linear = curved = splat(0.0)
    for i in range(0, w.width, LANES):
        size = magnitude(load(w.x, i))
        linear = larger(magnitude(load(w.g, i)) * size, linear)
        curved = larger(load(w.verdict.sensitivity, i) * size, curved)
    level = abs(w.f)
    rounding = w.precision * (level + highest(linear) + sqrt(level) * sqrt(highest(curved)))
    w.slopes.rounding = rounding
    w.slopes.error = max(rounding, w.noise_level)
    w.slopes.band = max(ROUNDING_BAND * rounding, NOISE_BAND * w.noise_level)


@kernel
def has_varied(w: State) -> bool:
    """Whether f has been seen to vary by more than even an underestimate of its noise explains."""
    bands = VISIBLE if w.noise_level > 0.0 else 2.0
    return w.verdict.highest_f - min(w.f, w.trial_f) > bands * w.slopes.band


@kernel
def visible_change(w: State) -> float:
    """The change in f that a sample must show."""
    return (VISIBLE if w.noise_level > 0.0 and not has_varied(w) else 2.0) * w.slopes.band


@kernel
def smooth_curvature(w: State) -> float:
    """Of f, per size squared: the lesser of that on recent steps and the mean since the start."""
    distance = 0.0
    for i in range(w.n):
        way = abs(w.verdict.first_x[i] / w.limits.scale[i] - w.x[i])
        distance = max(distance, way / w.region.size[i])
    mean = 2.0 * (w.first_f - w.f) / (distance * distance) if distance > 0.0 else 0.0
    return min(w.verdict.steady_curvature, mean)


@kernel
def forget_noise(w: State) -> None:
    w.noise_level = w.slopes.error = w.noise
    w.slopes.band = w.slopes.rounding = 0.0
    w.slopes.measurements = w.slopes.fruitless = w.slopes.jagged = 0


@kernel
def noise_is_known(w: State) -> bool:
    """Whether the level is stated, or was measured near x, where f was not much larger."""
    if w.noise > 0.0 or w.quadratic:
        return True
    if not w.slopes.measurements:
        return False
    for i in range(w.n):
        distance = abs(w.slopes.measured_at[i] / w.limits.scale[i] - w.x[i])
        if distance > NEAR * w.region.size[i]:
            return False
    return abs(w.slopes.measured_f) <= CLEARLY_MORE * abs(w.f) + FAR_BEYOND * w.slopes.band


@kernel
def noise_may_have_grown(w: State) -> bool:
    """Whether f has fallen enough since the last measurement for another to be worth its calls."""
    fallen = w.slopes.measured_f - w.f > FAR_BEYOND * w.slopes.band
    return not noise_is_known(w) or (fallen and w.noise == 0.0 and not w.quadratic)


@kernel
def _lay_line(w: State) -> bool:
    """An irregular, feasible line from x: along the limits nearby, or inwards from a vertex."""
    line, length = w.slopes.line, w.slopes.line_length
    add_nearby(w, w.x, length)
    for i in range(w.n):
        sign = 1.0 if (1.0 - GOLDEN) * (i + 1) % 1.0 < 0.5 else -1.0
        line[i] = sign * length * w.region.size[i] * (0.5 + 0.5 * (GOLDEN * i % 1.0))
    if face_dimension(w):
        estimate_multipliers(w, line)
        multiply(line, w.working.remainder, w.working.free, w.width)
    else:
        find_centre(w, w.x, length)
        assign_sum(line, w.limits.centre, -1.0, w.x, w.width)
        excess = relative_length(w, line, w.region.size) / length  # in a thin cone it is far away
        assign(line, 1.0 / max(1.0, excess), line, w.width)
    w.slopes.taken = 0
    for _ in range(HALVINGS):
        assign_sum(w.slopes.sample, w.x, 1.0, line, w.width)
        if not misses_bound(w.limits, w.slopes.sample, rounding_error(w.limits, w.x)) and admit(
            w, w.slopes.sample
        ):
            return largest(line, w.width) > RESOLVED * rounding_error(w.limits, w.x)
        assign(line, 0.5, line, w.width)
    return False


@kernel
def adopt_level(w: State, level: float) -> bool:
    """End a measurement. Returns False, as no more samples are needed."""
    assumed = w.slopes.error
    w.noise_level = level if level > CLEARLY_MORE * w.slopes.rounding else 0.0
    estimate_noise(w)
    w.slopes.fruitless = 0 if w.slopes.error > CLEARLY_MORE * assumed else w.slopes.fruitless + 1
    w.slopes.sampling = w.slopes.jagged = 0
    return False


@kernel
def begin_noise(w: State) -> bool:
    """Start on a measurement at x. False if there is no room for one."""
    w.slopes.measurements += 1
    w.slopes.measured_f = w.f
    multiply(w.slopes.measured_at, w.x, w.limits.scale, w.width)
    if w.noise_level == 0.0 or w.slopes.measurements == 1:
        w.slopes.line_length = FIRST_LENGTH
    w.slopes.line_changes, w.slopes.sampling = 0, 1
    return _lay_line(w) or adopt_level(w, w.noise_level)


@kernel
def _position(k: int) -> float:
    """Of point k on the line, from 0 to 1."""
    return (k + UNEVEN * (GOLDEN * k * (INTERVALS - k) % 1.0)) / INTERVALS


@kernel
def place_noise_sample(w: State) -> None:
    """The far end comes first, as it shows at once if the line is too short."""
    share = _position(INTERVALS - w.slopes.taken) or BESIDE / w.slopes.line_length
    assign_sum(w.slopes.sample, w.x, share, w.slopes.line, w.width)
    if not admit(w, w.slopes.sample):  # rounding, at the very edge of the rule
        assign(w.slopes.sample, 1.0, w.x, w.total)


@kernel
def _change_line(w: State, factor: float) -> bool:
    w.slopes.line_changes += 1
    if w.slopes.line_changes > LINE_CHANGES or w.slopes.line_length * factor > 1.0:
        return adopt_level(w, 0.0)
    w.slopes.line_length *= factor
    return _lay_line(w) or adopt_level(w, 0.0)


@kernel
def _difference(w: State, first: int, order: int) -> tuple[float, float]:
    """A divided difference of the values, and the factor by which it magnifies their errors."""
    total = squares = 0.0
    for k in range(first, first + order + 1):
        weight = 1.0
        for j in range(first, first + order + 1):
            weight /= _position(k) - _position(j) if j != k else 1.0
        total, squares = total + weight * w.slopes.rises[k], squares + weight * weight
    return total, sqrt(squares)


@kernel
def _is_spread(w: State) -> bool:
    """Whether no second difference agrees with most others, as all but two do around a kink."""
    count = INTERVALS - 1
    for k in range(count):
        own, farthest, agreeing = _difference(w, k, 2)[0], 0.0, 0
        for j in range(count):
            farthest = max(farthest, abs(_difference(w, j, 2)[0] - own))
        for j in range(count):
            agreeing += abs(_difference(w, j, 2)[0] - own) <= SPREAD * farthest
        if 2 * agreeing > count:
            return False
    return True


@kernel
def _scatter(w: State) -> float:
    """The standard deviation of the values about their best parabola.

    Its four degrees of freedom are independent. Third differences overlap, and would put the
    level ten times too low seven times as often.
    """
    count, rises = INTERVALS + 1, w.slopes.rises
    mean = variance = skew = 0.0
    for k in range(count):
        mean += _position(k) / count
    for k in range(count):
        t = _position(k) - mean
        variance, skew = variance + t * t / count, skew + t * t * t / count
    # The polynomials 1, t and q are orthogonal on the line's points.
    level = slope = bend = bend_squares = squares = 0.0
    for k in range(count):
        t = _position(k) - mean
        q = t * (t - skew / variance) - variance
        level, slope = level + rises[k] / count, slope + rises[k] * t / (count * variance)
        bend, bend_squares = bend + rises[k] * q, bend_squares + q * q
    for k in range(count):
        t = _position(k) - mean
        q = t * (t - skew / variance) - variance
        miss = rises[k] - level - slope * t - bend / bend_squares * q
        squares += miss * miss
    return sqrt(squares / (count - 3))


@kernel
def _read_table(w: State) -> bool:
    s, squares, last, alternations, ties = w.slopes, 0.0, 0.0, 0, 0
    for k in range(INTERVALS - 2):
        third, magnification = _difference(w, k, 3)
        squares += (third / magnification) * (third / magnification)
        alternations, last = alternations + (third * last < 0.0), third
    for k in range(INTERVALS):
        ties += s.rises[k] == s.rises[k + 1]
    level, coarse = sqrt(squares / (INTERVALS - 2)), s.line_length > FIRST_LENGTH
    if CLEARLY_MORE * s.rounding < level <= SHALLOW * abs(w.f):  # else f's shape may add to it
        level = _scatter(w)
    if level <= CLEARLY_MORE * s.rounding or (alternations and (ties or coarse)):
        return adopt_level(w, level)
    if alternations and _is_spread(w):
        depth = max(abs(w.f), smooth_curvature(w) if alternations > 1 else 0.0)
        s.unconfirmed = level
        return level > SHALLOW * depth or adopt_level(w, level)
    if 2 * ties > INTERVALS:
        return _change_line(w, CLEARLY_MORE)
    return _change_line(w, 1.0 / (CLEARLY_MORE if coarse else LENGTH_FACTOR))


@kernel
def _confirm(w: State, value: float) -> bool:
    """Deep roughness is noise if it shows right beside x too, or f is quantised. Else not."""
    level, rise = w.slopes.unconfirmed, abs(value - w.f)
    if rise == 0.0 or level <= AGREEING * rise < inf:
        return adopt_level(w, level)
    return _change_line(w, 1.0 / LENGTH_FACTOR)


@kernel
def take_noise_sample(w: State, value: float) -> bool:
    """Take in f at the point placed. False once the measurement is complete."""
    if w.slopes.taken == INTERVALS:
        return _confirm(w, value)
    if not isfinite(value):
        return _change_line(w, 1.0 / LENGTH_FACTOR)
    if w.slopes.taken == 0 and value == w.f:
        return _change_line(w, LENGTH_FACTOR)
    w.slopes.rises[0] = 0.0
    w.slopes.rises[INTERVALS - w.slopes.taken] = value - w.f
    w.slopes.taken += 1
    return w.slopes.taken < INTERVALS or _read_table(w)
