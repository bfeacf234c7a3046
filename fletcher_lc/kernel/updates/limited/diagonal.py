"""The diagonal D under the updates: I, until the steps show that another would serve better.

A few pairs cannot make up for thousands of variables whose curvatures differ, by their units or as
in an entropy. The misfit (yᵀD⁻¹y)(δᵀDδ)/(yᵀδ)² - 1 is zero where y is a multiple of Dδ, and over
recent pairs the candidate Dᵢ = √(Σyᵢ²/Σδᵢ²) fits best. Each new pair tests the candidate before it
adds to it, and the candidate takes over only once it has fitted such pairs far better than D has.
If I then fits better after all, it returns, and the candidate's handicap doubles.
"""

from math import inf, log

from ...._compiler.jit import kernel
from ...._compiler.lanes import (
    LANES,
    Lanes,
    if_above,
    larger,
    load,
    magnitude,
    smaller,
    splat,
    square_root,
    store,
    total,
)
from ...._compiler.views import Vector
from ...linalg.vectors import fill
from ...state import State

RECALL = 0.95  # the weight of a pair beside the next one
HANDICAP = 0.7  # in log misfit: successive steps are alike, so even a needless candidate gains some
CONVINCING = 1.5  # the sum of its gains beyond that, at which the candidate takes over
GOOD_FIT = 0.01  # the updates make up for a smaller misfit at once
LARGEST_CHANGE = 1e4  # of an entry of D at one time, as f may be linear in a variable
SPREAD = 1e12  # the most that the largest entry of D may exceed the least by


@kernel
def forget_candidate(w: State) -> None:
    fill(w.pairs.step_squares, 0.0, w.width)
    fill(w.pairs.change_squares, 0.0, w.width)
    w.pairs.for_candidate, w.pairs.for_identity, w.pairs.handicap = 0.0, 0.0, HANDICAP


@kernel
def rescale_candidate(w: State, ratio: Vector) -> None:
    for i in range(0, w.width, LANES):
        square = load(ratio, i) * load(ratio, i)
        store(w.pairs.step_squares, i, load(w.pairs.step_squares, i) / square)
        store(w.pairs.change_squares, i, load(w.pairs.change_squares, i) * square)
    w.pairs.handicap = 0.5 * HANDICAP  # I in the new units may well win, through no one's mistake


@kernel
def _candidate(w: State, i: int) -> Lanes:
    """Entries from i on, in the units of D. A variable keeps its entry until it has moved."""
    steps = w.pairs.sigma * load(w.pairs.step_squares, i)
    changes = (1.0 / w.pairs.sigma) * load(w.pairs.change_squares, i)
    present = load(w.pairs.stiffness, i)
    entries = larger(square_root(changes / steps), present * (1.0 / LARGEST_CHANGE))
    return if_above(steps, splat(0.0), smaller(entries, present * LARGEST_CHANGE), present)


@kernel
def _log_misfit(steps: Lanes, changes: Lanes) -> float:
    return log(total(steps) * total(changes) - 1.0 + GOOD_FIT)


@kernel
def weigh_diagonals(w: State, step: Vector, change: Vector, curvature: float) -> bool:
    """Test all three on δ and y, then add those to the candidate. True if D should give way."""
    zero, weight = splat(0.0), 1.0 / curvature
    step_plain = change_plain = step_old = change_old = step_new = change_new = zero
    for i in range(0, w.width, LANES):
        steps, changes = load(w.pairs.step_squares, i), load(w.pairs.change_squares, i)
        move, y, new = load(step, i), load(change, i), _candidate(w, i)
        moved = magnitude(move)
        move, y = weight * move * move, if_above(moved, zero, weight * y * y, zero)
        step_plain, change_plain = step_plain + move, change_plain + y
        step_old = step_old + move * load(w.pairs.stiffness, i)
        change_old = change_old + y * load(w.pairs.metric, i)
        step_new, change_new = step_new + move * new, change_new + y / new
        store(w.pairs.step_squares, i, if_above(moved, zero, RECALL * steps + move, steps))
        store(w.pairs.change_squares, i, if_above(moved, zero, RECALL * changes + y, changes))
    misfit = _log_misfit(step_old, change_old)
    gain = misfit - _log_misfit(step_new, change_new) - w.pairs.handicap
    loss = misfit - _log_misfit(step_plain, change_plain)
    if abs(gain + loss) < inf:
        w.pairs.for_candidate = max(0.0, w.pairs.for_candidate + gain)
        w.pairs.for_identity = max(0.0, w.pairs.for_identity + loss)
    return max(w.pairs.for_candidate, w.pairs.for_identity) > CONVINCING


@kernel
def normalise_diagonal(w: State, entries: Vector) -> float:
    """Divide by the least entry, within the allowed spread. Returns the divisor."""
    least, most = inf, 0.0
    for i in range(w.n):
        least, most = min(least, entries[i]), max(most, entries[i])
    unit = max(least, most / SPREAD)
    for i in range(w.width):
        entries[i] = max(entries[i] / unit, 1.0) if i < w.n else 1.0
    return unit


@kernel
def choose_diagonal(w: State, out: Vector) -> None:
    """Put in `out` the diagonal that has won, with its least entry at 1."""
    if w.pairs.for_identity > CONVINCING:
        fill(out, 1.0, w.width)
        w.pairs.handicap *= 2.0
    else:
        for i in range(0, w.width, LANES):
            store(out, i, _candidate(w, i))
        normalise_diagonal(w, out)
    w.pairs.for_candidate = w.pairs.for_identity = 0.0
