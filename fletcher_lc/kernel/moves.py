"""Moving δ along a direction until a constraint blocks it, with the one rule against cycling.

At a degenerate point many constraints block at once. After a few such pivots each gets a random
virtual slack, as if the limits were moved by infinitesimals (Wolfe's device). A virtual step then
lowers the virtual objective at every pivot, so no working set recurs.
"""

from math import inf

from .dense import add, assign, index_of_highest, largest
from .jit import kernel
from .lanes import LANES, highest, if_above, larger, load, magnitude, splat, store
from .rows import apply_rows
from .state import State
from .working_set import hold

PATIENCE = 4  # pivots in a row without progress before the virtual slacks start
PARALLEL = 1e-11  # a rate below this share of the direction's size is rounding error


@kernel
def _room(w: State, k: int) -> float:
    return w.step_upper[k] - w.step[k] if w.direction[k] > 0.0 else w.step[k] - w.step_lower[k]


@kernel
def _first_blocking(w: State, reach: float, noise: float, give: float) -> tuple[int, float]:
    """The constraint that stops a move of at most `reach`, or -1, and the length of the move.

    Harris's two passes: among those met within `give` of the first, take the one met most squarely.
    """
    rates, zero, nearness = w.direction, splat(0.0), splat(0.0)
    for k in range(0, w.total, LANES):
        rate, step = load(rates, k), load(w.step, k)
        room = if_above(rate, zero, load(w.step_upper, k) - step, step - load(w.step_lower, k))
        room, rate = larger(room, zero), magnitude(rate)
        store(w.scores, k, room)
        nearness = larger(if_above(rate, splat(noise), rate / (room + give), zero), nearness)
    if not highest(nearness) * reach > 1.0:
        return -1, reach
    length = (1.0 + 1e-15) / highest(nearness)
    for k in range(0, w.total, LANES):
        rate = magnitude(load(rates, k))
        store(w.scores, k, if_above(load(w.scores, k), length * rate, zero, rate))
    blocking = index_of_highest(w.scores, w.total)
    return blocking, max(0.0, _room(w, blocking)) / abs(rates[blocking])


@kernel
def _draw_virtual_slacks(w: State) -> None:
    seed = 1
    for k in range(w.total):
        seed = seed * 48271 % 2147483647
        w.virtual_slack[k] = 0.0 if w.side[k] else 1.0 + seed / 2147483647


@kernel
def _first_blocking_virtually(w: State, blocking: int, noise: float, give: float) -> int:
    """Choose among the constraints that block at once, and take the virtual step."""
    rates, length = w.direction, w.virtual_slack[blocking] / abs(w.direction[blocking])
    for k in range(w.total):
        rate = abs(rates[k])
        if _room(w, k) <= give and rate > 100.0 * noise and w.virtual_slack[k] < length * rate:
            blocking, length = k, w.virtual_slack[k] / rate
    for k in range(w.total):
        inward = -abs(rates[k]) if _room(w, k) <= give else abs(rates[k])
        w.virtual_slack[k] = max(0.0, w.virtual_slack[k] + length * inward)
    return blocking


@kernel
def _keeps_working_set(w: State, noise: float) -> bool:
    """Compute the rows' rates along the direction. False if it has drifted off the held rows."""
    apply_rows(w, w.direction)
    drift = 0.0
    for k in range(w.width, w.total, LANES):
        rate, held = load(w.direction, k), magnitude(load(w.side, k))
        drift = max(drift, highest(held * magnitude(rate)))
        store(w.direction, k, rate - held * rate)
    return drift <= noise


@kernel
def move(w: State, reach: float, either_way: bool, enough: float) -> tuple[int, float]:
    """Add up to `reach` times the direction to δ, and hold the constraint that blocks it.

    Returns that constraint, or -1, and the multiple added. If the factors turn out to be stale,
    nothing is added. A move of `enough` or more that ends on the box sets `truncated` instead.
    """
    extent = largest(w.direction, w.width)
    noise, give = PARALLEL * extent, 1e-13 * max(largest(w.step, w.width), min(1.0, w.radius))
    if not _keeps_working_set(w, noise) and w.pivots > 1:
        w.stale = 1
        return -1, 0.0
    blocking, length = _first_blocking(w, reach, noise, give)
    if either_way and length * extent <= give:
        assign(w.direction, -1.0, w.direction, w.total)
        blocking, length = _first_blocking(w, reach, noise, give)
    if length * extent > give:
        w.standstill = 0
    elif blocking >= 0:
        w.standstill += 1
        if w.standstill == PATIENCE:
            _draw_virtual_slacks(w)
        if w.standstill >= PATIENCE:
            blocking, length = _first_blocking_virtually(w, blocking, noise, give), 0.0
    add(w.step, length, w.direction, w.total)

    # A constraint that blocks its own release had a multiplier of rounding error: it stays marked.
    side = 0.0 if blocking < 0 else 1.0 if w.direction[blocking] > 0.0 else -1.0
    if w.released >= 0 and (blocking != w.released or side != w.marked[blocking]):
        w.marked[w.released] = 0.0
    w.released = -1
    if 0 <= blocking < w.width and length >= enough:
        limit = w.step_upper[blocking] if side > 0.0 else -w.step_lower[blocking]
        w.truncated = limit == w.radius * w.size[blocking]
    if blocking >= 0 and not w.truncated and not hold(w, blocking, side):
        w.step_lower[blocking], w.step_upper[blocking] = -inf, inf  # implied by those held
    return blocking, length
