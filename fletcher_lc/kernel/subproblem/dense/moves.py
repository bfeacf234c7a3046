"""Moving δ along a direction until a constraint blocks it, with the one rule against cycling.

At a degenerate point many constraints block at once. After a few such pivots each gets a random
virtual slack, as if the limits were moved by infinitesimals (Wolfe's device). A virtual step then
lowers the virtual objective at every pivot, so no working set recurs.
"""

from math import inf

from ...._compiler.jit import kernel, out_of_line
from ...._compiler.lanes import (
    LANES,
    any_above,
    highest,
    if_above,
    larger,
    load,
    magnitude,
    splat,
    store,
    tag_of,
    tagged,
)
from ...factors.interface import add_constraint
from ...linalg.matrices import add_combination
from ...linalg.vectors import add, assign, largest, put
from ...rows.interface import apply_rows
from ...state import State

PATIENCE = 4  # pivots in a row without progress before the virtual slacks start
PARALLEL = 1e-11  # a rate below this share of the direction's size is rounding error
ROUNDED_UP = 1.0 + 1e-15  # so that the nearest constraint passes its own test
MULTIPLIER, MODULUS = 48271, 2**31 - 1  # Park and Miller's random numbers
GIVE = 1e-13  # of the step or the box: constraints met within this block together
SQUARE = 100.0  # times PARALLEL: the least rate for a pivot that only the virtual slacks choose
ASTRAY = 1e-5  # a held row's rate above this share shows that the factors are wrong


@kernel
def _room(w: State, k: int) -> float:
    return (
        w.qp.step_upper[k] - w.qp.step[k]
        if w.qp.direction[k] > 0.0
        else w.qp.step[k] - w.qp.step_lower[k]
    )


@kernel
def _first_blocking(w: State, reach: float, noise: float, give: float) -> tuple[int, float]:
    """The constraint that stops a move of at most `reach`, or -1, and the length of the move.

    Harris's two passes: among those met within `give` of the first, take the one met most squarely.
    """
    rates, rooms, zero = w.qp.direction, w.long_work, splat(0.0)
    overshoot = nearness = squarest = zero
    for k in range(0, w.total, LANES):
        rate, step = load(rates, k), load(w.qp.step, k)
        room = if_above(
            rate, zero, load(w.qp.step_upper, k) - step, step - load(w.qp.step_lower, k)
        )
        room, rate = larger(room, zero), magnitude(rate)
        store(rooms, k, room)
        overshoot = larger(if_above(rate, splat(noise), reach * rate - room, zero), overshoot)
    if not any_above(overshoot, splat(give)):
        return -1, reach
    for k in range(0, w.total, LANES):
        rate = magnitude(load(rates, k))
        share = rate / (load(rooms, k) + give)
        nearness = larger(if_above(rate, splat(noise), share, zero), nearness)
    nearest = highest(nearness)
    for k in range(0, w.total, LANES):
        rate = magnitude(load(rates, k))
        met = if_above(nearest * load(rooms, k), ROUNDED_UP * rate, zero, tagged(rate, k))
        squarest = larger(met, squarest)
    blocking = tag_of(highest(squarest))
    return blocking, rooms[blocking] / abs(rates[blocking])


@out_of_line
def _draw_virtual_slacks(w: State) -> None:
    seed = 1
    for k in range(w.total):
        seed = seed * MULTIPLIER % MODULUS
        w.qp.virtual_slack[k] = 0.0 if w.working.side[k] else 1.0 + seed / MODULUS


@out_of_line
def _first_blocking_virtually(w: State, blocking: int, noise: float, give: float) -> int:
    """Choose among the constraints that block at once, and take the virtual step."""
    rates, length = w.qp.direction, w.qp.virtual_slack[blocking] / abs(w.qp.direction[blocking])
    for k in range(w.total):
        rate = abs(rates[k])
        if _room(w, k) <= give and rate > SQUARE * noise and w.qp.virtual_slack[k] < length * rate:
            blocking, length = k, w.qp.virtual_slack[k] / rate
    for k in range(w.total):
        inward = -abs(rates[k]) if _room(w, k) <= give else abs(rates[k])
        w.qp.virtual_slack[k] = max(0.0, w.qp.virtual_slack[k] + length * inward)
    return blocking


@kernel
def _drift(w: State) -> float:
    """Compute the rows' rates along the direction, and return the largest among those held."""
    apply_rows(w.limits, w.qp.direction)
    drift = splat(0.0)
    for k in range(w.width, w.total, LANES):
        drift = larger(magnitude(load(w.working.side, k) * load(w.qp.direction, k)), drift)
    return highest(drift)


@kernel
def _keeps_working_set(w: State, extent: float) -> bool:
    """Give the direction its rows' rates. False if it is beyond repair off the held rows.

    Cancellation among long rows of C magnifies their rounding error, in fresh factors too.
    """
    if w.working.n_active == 0:
        apply_rows(w.limits, w.qp.direction)
        return True
    rates, drift = w.qp.direction, _drift(w)
    if PARALLEL * extent < drift < ASTRAY * extent:
        for j in range(w.working.n_active):
            w.weights[j] = rates[w.working.active_rows[j]]
        add_combination(rates, -1.0, w.weights, w.working.pseudo_inverse, w.working.n_active)
        drift = _drift(w)
    for k in range(w.width, w.total, LANES):
        rate = load(rates, k)
        store(rates, k, rate - magnitude(load(w.working.side, k)) * rate)
    return drift <= PARALLEL * extent


@kernel
def move(w: State, reach: float, either_way: bool, enough: float) -> tuple[int, float]:
    """Add up to `reach` times the direction to δ, and hold the constraint that blocks it.

    Returns that constraint, or -1, and the multiple added. If the factors turn out to be stale,
    nothing is added. For a rough model, a move that ends on the box sets `truncated` instead, if it
    is `enough` or no `walls_left` remain.
    """
    extent = largest(w.qp.direction, w.width)
    noise, give = (
        PARALLEL * extent,
        GIVE * max(largest(w.qp.step, w.width), min(1.0, w.qp.radius)),
    )
    if not _keeps_working_set(w, extent) and w.working.pivots > 1:
        w.working.stale = 1
        return -1, 0.0
    blocking, length = _first_blocking(w, reach, noise, give)
    if either_way and length * extent <= give:
        assign(w.qp.direction, -1.0, w.qp.direction, w.total)
        blocking, length = _first_blocking(w, reach, noise, give)
    if length * extent > give:
        w.qp.standstill = 0
    elif blocking >= 0:
        w.qp.standstill += 1
        if w.qp.standstill == PATIENCE:
            _draw_virtual_slacks(w)
        if w.qp.standstill >= PATIENCE:
            blocking, length = _first_blocking_virtually(w, blocking, noise, give), 0.0
    add(w.qp.step, length, w.qp.direction, w.total)

    # A constraint that blocks its own release had a multiplier of rounding error: it stays marked.
    side = 0.0 if blocking < 0 else 1.0 if w.qp.direction[blocking] > 0.0 else -1.0
    if w.qp.dropped >= 0 and (blocking != w.qp.dropped or side != w.qp.marked[blocking]):
        put(w.qp.marked, w.qp.dropped, 0.0)
    w.qp.dropped = -1
    if 0 <= blocking < w.width and w.gamma.rough:
        limit = w.qp.step_upper[blocking] if side > 0.0 else -w.qp.step_lower[blocking]
        if limit == w.qp.reach[blocking]:
            w.qp.truncated = length >= enough or w.qp.walls_left == 0
            w.qp.walls_left -= 1
    if blocking >= 0 and not w.qp.truncated and not add_constraint(w, blocking, side):
        w.qp.step_lower[blocking], w.qp.step_upper[blocking] = -inf, inf  # implied by those held
    return blocking, length
