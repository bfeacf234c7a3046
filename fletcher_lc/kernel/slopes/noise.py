"""The noise in f: assumed to be rounding error until something is amiss, and then measured.

Along a short line the smooth part of f is a parabola, so its third and fourth differences are
noise alone (Moré and Wild, 2011).
"""

from math import inf, isfinite, sqrt

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, highest, larger, load, magnitude, splat
from .. import codes
from ..dense import assign_sum, largest, multiply
from ..feasibility.repair import make_feasible
from ..feasibility.rows import apply_rows, clip
from ..qp.working_set import face_dimension, release_inactive
from ..state import State

ROUNDING_BAND = 20.0  # times the estimate of rounding error, which leaves out f's inner terms
NOISE_BAND = 6.0  # standard deviations: the lowest of many values is itself some three too low
INTERVALS = 6  # on the line
FIRST_LENGTH = 1e-4  # of the line, relative to the sizes: third differences of 1e-14 at most
LENGTH_FACTOR = 20.0  # by which a line that shows nothing changes
LINE_CHANGES = 4
SPREAD = 0.03  # noise shows in most second differences, at this share of the largest; a kink not
NEAR = 0.3  # relative distance within which a measurement stands
CLEARLY_MORE = 3.0  # a factor beyond the scatter of measurements
SHORT_STEP = 1e-5  # on a step this short, a smooth f is as good as linear
SHALLOW = 1e-5  # of f's variation: a deeper jag is a kink, and not noise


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
def forget_noise(w: State) -> None:
    w.noise_level = w.slopes.error = w.noise
    w.slopes.band = w.slopes.jag = w.slopes.rounding = 0.0
    w.slopes.measurements = w.slopes.fruitless = 0


@kernel
def noise_is_known(w: State) -> bool:
    """Whether the level is stated, or was measured near x, where f was not much larger."""
    if w.noise > 0.0 or w.quadratic:
        return True
    if not w.slopes.measurements:
        return False
    for i in range(w.n):
        distance = abs(w.slopes.measured_at[i] / w.region.scale[i] - w.x[i])
        if distance > NEAR * w.region.size[i]:
            return False
    return abs(w.slopes.measured_f) <= CLEARLY_MORE * abs(w.f) + 20.0 * w.slopes.band


@kernel
def noise_may_have_grown(w: State) -> bool:
    """Whether f has fallen enough since the last measurement for another to be worth its calls."""
    fallen = w.slopes.measured_f - w.f > 20.0 * w.slopes.band
    return not noise_is_known(w) or (fallen and w.noise == 0.0 and not w.quadratic)


@kernel
def _lay_line(w: State) -> bool:
    """An irregular, feasible line from x. It keeps the working set, unless that leaves no room."""
    line, length = w.slopes.line, w.slopes.line_length
    release_inactive(w, w.x)
    on_face = face_dimension(w) > 0
    for i in range(w.n):
        below, above = w.x[i] - w.limits.lower[i], w.limits.upper[i] - w.x[i]
        reach = length * w.region.size[i] * (0.5 + 0.5 * (0.618 * i % 1.0))
        if w.region.singular and on_face:
            reach = min(reach, length * min(below, above))
        upward = above > below if min(below, above) < reach else 0.382 * (i + 1) % 1.0 < 0.5
        line[i] = w.x[i] + (min(reach, 0.5 * above) if upward else -min(reach, 0.5 * below))
    if not on_face:
        apply_rows(w, line)
        release_inactive(w, line)
    if make_feasible(w, line) != codes.SUCCESS:
        return False
    assign_sum(line, line, -1.0, w.x, w.total)
    w.slopes.taken = 0
    return largest(line, w.width) > 0.0


@kernel
def _conclude(w: State, level: float) -> bool:
    assumed = w.slopes.error
    w.noise_level = level if level > CLEARLY_MORE * w.slopes.rounding else 0.0
    estimate_noise(w)
    w.slopes.fruitless = 0 if w.slopes.error > CLEARLY_MORE * assumed else w.slopes.fruitless + 1
    w.slopes.sampling = 0
    return False


@kernel
def begin_noise(w: State) -> bool:
    """Start on a measurement at x. False if there is no room for one."""
    w.slopes.measurements += 1
    w.slopes.measured_f = w.f
    multiply(w.slopes.measured_at, w.x, w.region.scale, w.width)
    if w.noise_level == 0.0 or w.slopes.measurements == 1:
        w.slopes.line_length = FIRST_LENGTH
    w.slopes.line_changes, w.slopes.sampling = 0, 1
    return _lay_line(w) or _conclude(w, w.noise_level)


@kernel
def place_noise_sample(w: State) -> None:
    """The far end comes first, as it shows at once if the line is too short."""
    share = (INTERVALS - w.slopes.taken) / INTERVALS
    assign_sum(w.slopes.sample, w.x, share, w.slopes.line, w.total)
    clip(w, w.slopes.sample)


@kernel
def _change_line(w: State, factor: float) -> bool:
    w.slopes.line_changes += 1
    if w.slopes.line_changes > LINE_CHANGES or w.slopes.line_length * factor > 1.0:
        return _conclude(w, 0.0)
    w.slopes.line_length *= factor
    return _lay_line(w) or _conclude(w, 0.0)


@kernel
def _take_differences(w: State, count: int) -> float:
    """Replace the table by its `count` differences, and return their sum of squares."""
    table, squares = w.slopes.rises, 0.0
    for k in range(count):
        table[k] = table[k + 1] - table[k]
        squares += table[k] * table[k]
    return squares


@kernel
def _is_spread(w: State, count: int) -> bool:
    """Whether no value agrees with most others, beside its distance from the farthest."""
    table = w.slopes.rises
    for k in range(count):
        farthest, agreeing = 0.0, 0
        for j in range(count):
            farthest = max(farthest, abs(table[j] - table[k]))
        for j in range(count):
            agreeing += abs(table[j] - table[k]) <= SPREAD * farthest
        if 2 * agreeing > count:
            return False
    return True


@kernel
def _read_table(w: State) -> bool:
    """The k-th difference of independent errors has (2k choose k) times their variance."""
    table, least, most = w.slopes.rises, inf, 0.0
    _take_differences(w, INTERVALS)
    for k in range(INTERVALS):
        least, most = min(least, abs(table[k]) or inf), max(most, abs(table[k]))
    _take_differences(w, INTERVALS - 1)
    grain, steps = inf, True  # a quantised f has differences that are multiples of one grain
    for k in range(INTERVALS - 1):
        grain = min(grain, abs(table[k]) if abs(table[k]) > w.slopes.rounding * 8.0 else inf)
    for k in range(INTERVALS):
        multiple = abs(least if k == INTERVALS - 1 else table[k]) / grain
        steps &= abs(multiple - int(multiple + 0.5)) < 0.01 if multiple < 1e6 else False
    spread = _is_spread(w, INTERVALS - 1)
    third = _take_differences(w, INTERVALS - 2) / 20.0
    alternates = False
    for k in range(INTERVALS - 3):
        alternates |= table[k] * table[k + 1] < 0.0
    fourth = _take_differences(w, INTERVALS - 3) / 70.0
    level = sqrt((third + fourth) / (2 * INTERVALS - 5))
    if steps and grain < inf:
        return _conclude(w, max(level, grain / sqrt(12.0)))
    if (spread and alternates) or (
        level <= CLEARLY_MORE * w.slopes.rounding and not w.slopes.line_changes
    ):
        return _conclude(w, level)
    if level <= CLEARLY_MORE * w.slopes.rounding:
        return _conclude(w, 0.0)
    return _change_line(w, 1.0 / LENGTH_FACTOR)


@kernel
def take_noise_sample(w: State, value: float) -> bool:
    """Take in f at the point placed. False once the measurement is complete."""
    if not isfinite(value):
        return _change_line(w, 1.0 / LENGTH_FACTOR)
    if w.slopes.taken == 0 and value == w.f:
        return _change_line(w, LENGTH_FACTOR)
    w.slopes.rises[0] = 0.0
    w.slopes.rises[INTERVALS - w.slopes.taken] = value - w.f
    w.slopes.taken += 1
    return w.slopes.taken < INTERVALS or _read_table(w)


@kernel
def note_jag(w: State, fall: float) -> None:
    """A step has failed that should have lowered f by `fall`. If it was short, f is not smooth.

    At a jump f leaps however short the step is. At a kink the slope turns, which a gradient, if
    there is one, must confirm: a wrong gradient misleads in the same way, but does not turn.
    """
    misfit = w.trial_f - w.f + fall
    if w.step_length <= SHORT_STEP and w.slopes.band < misfit < inf:
        jumps = misfit > 1e3 * max(fall, w.step_length * w.slopes.variation)
        if jumps or w.differences or (w.has_gradient and w.curvature > 0.5 * misfit):
            w.slopes.jag, w.slopes.jag_length = misfit, 0.0 if jumps else w.step_length


@kernel
def count_jag_as_noise(w: State) -> bool:
    """At a stall, take a shallow jag for noise. A turn s in the slope hides about s²/curvature."""
    depth = w.slopes.jag
    if w.slopes.jag_length > 0.0:
        depth = depth * depth / (w.slopes.jag_length * w.slopes.jag_length) / w.slopes.variation
    w.slopes.jag = 0.0
    if not CLEARLY_MORE * w.slopes.error < depth <= SHALLOW * w.slopes.variation:
        return False
    _conclude(w, depth)
    return True
