"""The exact line search of the projection, through any number of bounds at once.

As the multipliers move by s·p, the unclipped point moves by s·D⁻¹d, with d = Aᵀp in `pull`.
Variable i is free for s from `enter` to `leave`, and meanwhile lowers the slope of the dual
function at the rate dᵢ²/Dᵢ. So that slope is piecewise linear, and a pass finds any one piece.
"""

from math import inf, sqrt

from ...._compiler.jit import kernel
from ...._compiler.lanes import (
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
from ...._compiler.views import Vector
from ...factors.state import Face, WorkingSet
from ...gamma.state import Pairs

FAR_SURVEY = 1e3  # a root this many times nearer to zero than the point of survey has lost digits
SURVEYS = 200  # enough to bisect over the whole range of doubles, and then to the last bit
WIDENING = 4.0  # of a bracket with no upper end; a wider one is halved in the logarithm


@kernel
def find_breakpoints(
    pairs: Pairs, working: WorkingSet, face: Face, lower: Vector, upper: Vector
) -> None:
    zero, never = splat(0.0), splat(inf)
    for i in range(0, pairs.width, LANES):
        rate, v = load(face.pull, i) * load(pairs.metric, i), load(face.unclipped, i)
        low, high = load(lower, i), load(upper, i)
        to_low, to_high = (low - v) / rate, (high - v) / rate
        enter = larger(if_above(rate, zero, to_low, to_high), zero)
        inward = load(working.free, i) * magnitude(rate) - load(working.side, i) * rate
        enter = if_above(high, low, if_above(inward, zero, enter, never), never)
        store(face.enter, i, enter)
        store(face.leave, i, larger(if_above(rate, zero, to_high, to_low), enter))


@kernel
def survey(pairs: Pairs, face: Face, s: float) -> tuple[float, float, float, float]:
    """How far the slope has fallen at s, its rate of fall, and the ends of the piece from s on."""
    zero, never, here = splat(0.0), splat(inf), splat(s)
    fallen, falling, before, after = zero, zero, zero, never
    for i in range(0, pairs.width, LANES):
        enter, leave, d = load(face.enter, i), load(face.leave, i), load(face.pull, i)
        rate = if_above(enter, here, zero, d * load(pairs.metric, i) * d)
        fallen = fallen + rate * larger(smaller(leave, here) - enter, zero)
        falling = falling + if_above(leave, here, rate, zero)
        passed = if_above(enter, here, zero, if_above(leave, here, enter, leave))
        coming = if_above(enter, here, enter, if_above(leave, here, leave, never))
        before, after = larger(passed, before), smaller(coming, after)
    return total(fallen), total(falling), highest(before), -highest(zero - after)


@kernel
def find_root(
    pairs: Pairs, face: Face, slope: float, noise: float, reach: float
) -> tuple[float, float]:
    """The first s ≤ `reach` at which the slope is gone, and zero.

    If the slope lasts for ever: the last breakpoint, and the slope beyond it.
    """
    s, low, high = 0.0, 0.0, reach
    for _ in range(SURVEYS):
        fallen, falling, before, after = survey(pairs, face, s)
        left = slope - fallen
        root = s + left / falling if falling > 0.0 else inf if left > noise else -inf
        if root == after == reach == inf:
            return before, left
        if FAR_SURVEY * max(root, before) < s:
            s, high = max(before, low), s
            continue
        if before <= root <= after:
            return min(root, reach), 0.0
        if root > after:
            low = after
        else:
            high = before
        if low >= high:
            break
        if low < root < high:
            s = root
        elif high == inf:
            s = WIDENING * low
        else:
            s = sqrt(low) * sqrt(high) if high > WIDENING * low > 0.0 else 0.5 * (low + high)
            s = s if s < high else low
    return min(low, reach), 0.0


@kernel
def advance(
    pairs: Pairs, working: WorkingSet, face: Face, s: float, lower: Vector, upper: Vector
) -> None:
    """Move the unclipped point, and fix or free the variables that it takes past a breakpoint.

    One that comes free starts from its bound, which spares it the rounding error of a long way.
    """
    zero, one, here = splat(0.0), splat(1.0), splat(s)
    for i in range(0, pairs.width, LANES):
        enter, leave = load(face.enter, i), load(face.leave, i)
        rate = load(face.pull, i) * load(pairs.metric, i)
        v, low, high = load(face.unclipped, i), load(lower, i), load(upper, i)
        freed = larger(low, smaller(high, v)) + (here - enter) * rate
        freed = if_above(here, leave, freed, larger(low, smaller(high, freed)))
        store(face.unclipped, i, if_above(enter, here, v + s * rate, freed))
        side = if_above(here, leave, if_above(rate, zero, one, zero - one), zero)
        store(working.side, i, if_above(enter, here, load(working.side, i), side))
        store(working.free, i, if_above(enter, here, load(working.free, i), one - magnitude(side)))
