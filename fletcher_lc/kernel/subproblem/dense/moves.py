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
from ...factors.state import WorkingSet
from ...factors.working_set import NO_RATE
from ...linalg.matrices import add_combination
from ...linalg.vectors import add, assign, largest, put
from ...rows.interface import apply_rows
from ...rows.state import Limits
from ...state import State
from ..state import Programme

IDLE_PIVOTS = 4  # pivots in a row without progress before the virtual slacks start
ROUNDED_UP = 1.0 + 1e-15  # so that the nearest constraint passes its own test
MULTIPLIER, MODULUS = 48271, 2**31 - 1  # Park and Miller's random numbers
GIVE = 1e-13  # of the step or the box: constraints met within this block together
SQUARE = 100.0  # times NO_RATE: the least rate for a pivot that only the virtual slacks choose
ASTRAY = 1e-5  # an active row's rate above this share shows that the factors are wrong


@kernel
def _room(qp: Programme, k: int) -> float:
    return qp.step_upper[k] - qp.step[k] if qp.direction[k] > 0.0 else qp.step[k] - qp.step_lower[k]


@kernel
def _first_blocking(qp: Programme, reach: float, noise: float, give: float) -> tuple[int, float]:
    """The constraint that stops a move of at most `reach`, or -1, and the length of the move.

    Harris's two passes: among those met within `give` of the first, take the one met most squarely.
    """
    rates, rooms, zero = qp.direction, qp.long_work, splat(0.0)
    overshoot = nearness = squarest = zero
    for k in range(0, qp.total, LANES):
        rate, step = load(rates, k), load(qp.step, k)
        room = if_above(rate, zero, load(qp.step_upper, k) - step, step - load(qp.step_lower, k))
        room, rate = larger(room, zero), magnitude(rate)
        store(rooms, k, room)
        overshoot = larger(if_above(rate, splat(noise), reach * rate - room, zero), overshoot)
    if not any_above(overshoot, splat(give)):
        return -1, reach
    for k in range(0, qp.total, LANES):
        rate = magnitude(load(rates, k))
        share = rate / (load(rooms, k) + give)
        nearness = larger(if_above(rate, splat(noise), share, zero), nearness)
    nearest = highest(nearness)
    for k in range(0, qp.total, LANES):
        rate = magnitude(load(rates, k))
        met = if_above(nearest * load(rooms, k), ROUNDED_UP * rate, zero, tagged(rate, k))
        squarest = larger(met, squarest)
    blocking = tag_of(highest(squarest))
    return blocking, rooms[blocking] / abs(rates[blocking])


@out_of_line
def _draw_virtual_slacks(working: WorkingSet, qp: Programme) -> None:
    seed = 1
    for k in range(working.total):
        seed = seed * MULTIPLIER % MODULUS
        qp.virtual_slack[k] = 0.0 if working.side[k] else 1.0 + seed / MODULUS


@out_of_line
def _first_blocking_virtually(qp: Programme, blocking: int, noise: float, give: float) -> int:
    """Choose among the constraints that block at once, and take the virtual step."""
    rates, length = qp.direction, qp.virtual_slack[blocking] / abs(qp.direction[blocking])
    for k in range(qp.total):
        rate = abs(rates[k])
        if _room(qp, k) <= give and rate > SQUARE * noise and qp.virtual_slack[k] < length * rate:
            blocking, length = k, qp.virtual_slack[k] / rate
    for k in range(qp.total):
        inward = -abs(rates[k]) if _room(qp, k) <= give else abs(rates[k])
        qp.virtual_slack[k] = max(0.0, qp.virtual_slack[k] + length * inward)
    return blocking


@kernel
def _drift(limits: Limits, working: WorkingSet, qp: Programme) -> float:
    """Compute the rows' rates along the direction, and return the largest among those active."""
    apply_rows(limits, qp.direction)
    drift = splat(0.0)
    for k in range(limits.width, limits.total, LANES):
        drift = larger(magnitude(load(working.side, k) * load(qp.direction, k)), drift)
    return highest(drift)


@kernel
def _keeps_working_set(limits: Limits, working: WorkingSet, qp: Programme, extent: float) -> bool:
    """Give the direction its rows' rates. False if it is beyond repair off the active rows.

    Cancellation among long rows of C magnifies their rounding error, in fresh factors too.
    """
    if working.n_active == 0:
        apply_rows(limits, qp.direction)
        return True
    rates, drift = qp.direction, _drift(limits, working, qp)
    if NO_RATE * extent < drift < ASTRAY * extent:
        for j in range(working.n_active):
            working.weights[j] = rates[working.active_rows[j]]
        add_combination(rates, -1.0, working.weights, working.pseudo_inverse, working.n_active)
        drift = _drift(limits, working, qp)
    for k in range(limits.width, limits.total, LANES):
        rate = load(rates, k)
        store(rates, k, rate - magnitude(load(working.side, k)) * rate)
    return drift <= NO_RATE * extent


@kernel
def move(w: State, reach: float, either_way: bool, enough: float) -> tuple[int, float]:
    """Add up to `reach` times the direction to δ, and add the constraint that blocks it.

    Returns that constraint, or -1, and the multiple added. If the factors turn out to be stale,
    nothing is added. For a rough model, a move that ends on the box sets `truncated` instead, if it
    is `enough` or no `walls_left` remain.
    """
    extent = largest(w.qp.direction, w.width)
    noise, give = NO_RATE * extent, GIVE * max(largest(w.qp.step, w.width), min(1.0, w.qp.radius))
    if not _keeps_working_set(w.limits, w.working, w.qp, extent) and w.working.pivots > 1:
        w.working.stale = 1
        return -1, 0.0
    blocking, length = _first_blocking(w.qp, reach, noise, give)
    if either_way and length * extent <= give:
        assign(w.qp.direction, -1.0, w.qp.direction, w.total)
        blocking, length = _first_blocking(w.qp, reach, noise, give)
    if length * extent > give:
        w.qp.standstill = 0
    elif blocking >= 0:
        w.qp.standstill += 1
        if w.qp.standstill == IDLE_PIVOTS:
            _draw_virtual_slacks(w.working, w.qp)
        if w.qp.standstill >= IDLE_PIVOTS:
            blocking, length = _first_blocking_virtually(w.qp, blocking, noise, give), 0.0
    add(w.qp.step, length, w.qp.direction, w.total)

    # A constraint that blocks its own edge had a multiplier of rounding error: it stays marked.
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
        w.qp.step_lower[blocking], w.qp.step_upper[blocking] = -inf, inf  # implied by those active
    return blocking, length
