"""How far the step can go along a direction, and the one rule against cycling.

At a degenerate point many constraints block at once. After a few such pivots each gets a random
virtual slack, as if the limits were moved by infinitesimals (Wolfe's device). A virtual step then
lowers the virtual objective at every pivot, so no working set recurs.
"""

from .jit import kernel
from .state import State

PARALLEL = 1e-11  # a rate below this share of the direction's size is rounding error


@kernel
def _room(w: State, k: int) -> float:
    return w.step_upper[k] - w.step[k] if w.direction[k] > 0.0 else w.step[k] - w.step_lower[k]


@kernel
def first_blocking(w: State, reach: float, noise: float, give: float) -> tuple[int, float]:
    """The constraint that stops a move of at most `reach`, or -1, and the length of the move.

    Harris's two passes: among those met within `give` of the first, take the one met most squarely.
    """
    rates, length = w.direction, reach
    for k in range(w.total):
        rate = abs(rates[k])
        if _room(w, k) + give < length * rate and rate > noise:
            length = (max(0.0, _room(w, k)) + give) / rate
    if length >= reach:
        return -1, reach
    blocking, steepest = -1, noise
    for k in range(w.total):
        rate = abs(rates[k])
        if _room(w, k) <= length * rate and rate > steepest:
            blocking, steepest = k, rate
    return blocking, max(0.0, _room(w, blocking)) / steepest


@kernel
def draw_virtual_slacks(w: State) -> None:
    seed = 1
    for k in range(w.total):
        seed = seed * 48271 % 2147483647
        w.virtual_slack[k] = 0.0 if w.side[k] else 1.0 + seed / 2147483647


@kernel
def first_blocking_virtually(w: State, blocking: int, noise: float, give: float) -> int:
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
