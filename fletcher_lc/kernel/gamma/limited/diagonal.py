"""The diagonal D under the updates: I, until the steps show that another would serve better.

A few pairs cannot make up for thousands of variables whose curvatures differ, by their units or as
in an entropy. The misfit (yᵀD⁻¹y)(δᵀDδ)/(yᵀδ)² - 1 is zero where y is a multiple of Dδ, and over
recent pairs the candidate Dᵢ = √(Σyᵢ²/Σδᵢ²) fits best. Each new pair tests the candidate before it
adds to it, and the candidate takes over only once it has fitted such pairs far better than D has.
"""

from math import inf, log

from ...._compiler.jit import kernel
from ...._compiler.lanes import (
    LANES,
    Lanes,
    highest,
    if_above,
    larger,
    load,
    magnitude,
    positions,
    smaller,
    splat,
    square_root,
    store,
    total,
)
from ...._compiler.views import Vector
from ...dense import fill
from ...state import State

RECALL = 0.95  # the weight of a pair beside the next one
HANDICAP = 1.0  # in log misfit: successive steps are alike, so even a needless candidate gains some
CONVINCING = 1.5  # the sum of its gains beyond that, at which the candidate takes over
GOOD_FIT = 0.01  # the updates make up for a smaller misfit at once
LARGEST_CHANGE = 1e4  # of an entry of D at one time, as f may be linear in a variable
SPREAD = 1e12  # the most that the largest entry of D may exceed the least by


@kernel
def forget_candidate(w: State) -> None:
    fill(w.pairs.step_squares, 0.0, w.width)
    fill(w.pairs.change_squares, 0.0, w.width)
    w.pairs.evidence = 0.0


@kernel
def rescale_candidate(w: State, ratio: Vector) -> None:
    for i in range(0, w.width, LANES):
        square = load(ratio, i) * load(ratio, i)
        store(w.pairs.step_squares, i, load(w.pairs.step_squares, i) / square)
        store(w.pairs.change_squares, i, load(w.pairs.change_squares, i) * square)


@kernel
def _candidate(steps: Lanes, changes: Lanes, present: Lanes) -> Lanes:
    """Beside the `present` entries of σD, which a variable keeps until it has moved."""
    entries = larger(square_root(changes) / square_root(steps), present * (1.0 / LARGEST_CHANGE))
    return if_above(steps, splat(0.0), smaller(entries, present * LARGEST_CHANGE), present)


@kernel
def weigh_candidate(w: State) -> bool:
    """Test the candidate on δ and y, and then add them to it. True if it should take over."""
    zero, weight, sigma = splat(0.0), 1.0 / w.curvature, w.pairs.sigma
    step_old = change_old = step_new = change_new = zero
    for i in range(0, w.width, LANES):
        steps, changes = load(w.pairs.step_squares, i), load(w.pairs.change_squares, i)
        step, y, old = load(w.qp.step, i), load(w.change, i), sigma * load(w.pairs.stiffness, i)
        moved, new = magnitude(step), _candidate(steps, changes, old)
        step, y = weight * step * step, if_above(moved, zero, weight * y * y, zero)
        step_old, change_old = step_old + step * old, change_old + y * load(w.pairs.metric, i)
        step_new, change_new = step_new + step * new, change_new + y / new
        store(w.pairs.step_squares, i, if_above(moved, zero, RECALL * steps + step, steps))
        store(w.pairs.change_squares, i, if_above(moved, zero, RECALL * changes + y, changes))
    misfit = total(step_old) * (total(change_old) / sigma) - 1.0
    gain = (misfit + GOOD_FIT) / (total(step_new) * total(change_new) - 1.0 + GOOD_FIT)
    if 0.0 < gain < inf:
        w.pairs.evidence = max(0.0, w.pairs.evidence + log(gain) - HANDICAP)
    return w.pairs.evidence > CONVINCING


@kernel
def take_candidate(w: State, out: Vector) -> None:
    """Put the candidate in `out`, with its least entry at 1."""
    zero, one, n = splat(0.0), splat(1.0), splat(w.n)
    least, most = splat(inf), zero
    for i in range(0, w.width, LANES):
        steps, changes = load(w.pairs.step_squares, i), load(w.pairs.change_squares, i)
        entries = _candidate(steps, changes, w.pairs.sigma * load(w.pairs.stiffness, i))
        least = if_above(n, positions(i), smaller(entries, least), least)
        store(out, i, if_above(n, positions(i), entries, zero))
        most = larger(load(out, i), most)
    unit = max(-highest(zero - least), highest(most) / SPREAD)
    for i in range(0, w.width, LANES):
        store(out, i, larger(load(out, i) / unit, one))
    w.pairs.evidence = 0.0
