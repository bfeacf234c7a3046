"""The diagonal D under the updates: I, until the steps show that another would serve better.

A few pairs cannot make up for thousands of variables whose curvatures differ, by their units or as
in an entropy. The misfit (yᵀD⁻¹y)(δᵀDδ)/(yᵀδ)² - 1 is zero where y is a multiple of Dδ, and over
recent pairs the candidate from `estimator` fits best. Each new pair tests the candidate before it
adds to it, and the candidate takes over only once it has fitted such pairs far better than D has.
If I then fits better after all, it returns, and the candidate's handicap doubles.
"""

from math import inf, log

from ...._compiler.jit import kernel
from ...._compiler.lanes import LANES, Lanes, if_above, load, magnitude, splat, store, total
from ...._compiler.views import Vector
from ...gamma.state import Gamma, Pairs
from ...linalg.vectors import fill
from ..estimator import add_squares, estimate_diagonal, forget_squares, rescale_squares

RECALL = 0.95  # the weight of a pair beside the next one
HANDICAP = 0.7  # in log misfit: successive steps are alike, so even a needless candidate gains some
TAKEOVER = 1.5  # the sum of its gains beyond that, at which the candidate takes over
HARMLESS_MISFIT = 0.01  # the updates make up for a smaller misfit at once
LARGEST_CHANGE = 1e4  # of an entry of D at one time, as f may be linear in a variable
DIAGONAL_SPREAD = 1e12  # the most that the largest entry of D may exceed the least by


@kernel
def forget_candidate(gamma: Gamma, pairs: Pairs) -> None:
    forget_squares(gamma)
    pairs.for_candidate, pairs.for_identity, pairs.handicap = 0.0, 0.0, HANDICAP


@kernel
def rescale_candidate(gamma: Gamma, pairs: Pairs, ratio: Vector) -> None:
    rescale_squares(gamma, ratio)
    pairs.handicap = 0.5 * HANDICAP  # I in the new units may well win, through no one's mistake


@kernel
def _candidate(gamma: Gamma, pairs: Pairs, i: int) -> Lanes:
    """Entries from i on, in the units of D."""
    return estimate_diagonal(gamma, i, pairs.sigma, load(pairs.stiffness, i), LARGEST_CHANGE)


@kernel
def _log_misfit(steps: Lanes, changes: Lanes) -> float:
    return log(total(steps) * total(changes) - 1.0 + HARMLESS_MISFIT)


@kernel
def weigh_diagonals(
    gamma: Gamma, pairs: Pairs, step: Vector, change: Vector, curvature: float
) -> bool:
    """Test all three on δ and y, then add those to the candidate. True if D should give way."""
    zero, weight = splat(0.0), 1.0 / curvature
    step_plain = change_plain = step_old = change_old = step_new = change_new = zero
    for i in range(0, gamma.width, LANES):
        move, y, new = load(step, i), load(change, i), _candidate(gamma, pairs, i)
        add_squares(gamma, i, move, y, weight, RECALL)
        move, y = weight * move * move, if_above(magnitude(move), zero, weight * y * y, zero)
        step_plain, change_plain = step_plain + move, change_plain + y
        step_old = step_old + move * load(pairs.stiffness, i)
        change_old = change_old + y * load(pairs.metric, i)
        step_new, change_new = step_new + move * new, change_new + y / new
    misfit = _log_misfit(step_old, change_old)
    gain = misfit - _log_misfit(step_new, change_new) - pairs.handicap
    loss = misfit - _log_misfit(step_plain, change_plain)
    if abs(gain + loss) < inf:
        pairs.for_candidate = max(0.0, pairs.for_candidate + gain)
        pairs.for_identity = max(0.0, pairs.for_identity + loss)
    return max(pairs.for_candidate, pairs.for_identity) > TAKEOVER


@kernel
def normalise_diagonal(pairs: Pairs, entries: Vector) -> float:
    """Divide by the least entry, within the allowed spread. Returns the divisor."""
    least, most = inf, 0.0
    for i in range(pairs.n):
        least, most = min(least, entries[i]), max(most, entries[i])
    unit = max(least, most / DIAGONAL_SPREAD)
    for i in range(pairs.width):
        entries[i] = max(entries[i] / unit, 1.0) if i < pairs.n else 1.0
    return unit


@kernel
def choose_diagonal(gamma: Gamma, pairs: Pairs, out: Vector) -> None:
    """Put in `out` the diagonal that has won, with its least entry at 1."""
    if pairs.for_identity > TAKEOVER:
        fill(out, 1.0, gamma.width)
        pairs.handicap *= 2.0
    else:
        for i in range(0, gamma.width, LANES):
            store(out, i, _candidate(gamma, pairs, i))
        normalise_diagonal(pairs, out)
    pairs.for_candidate = pairs.for_identity = 0.0
