"""The working set: the independent constraints that are held at a limit.

A bound is held by fixing its variable. The held rows N (`normals`) have a pseudo-inverse P
(`duals`) over the free variables: PNᵀ = I there. Pg gives the multipliers, and Pᵀr the shortest
move that changes the rows by r. Phase 1, the LP and the QP all pivot through `hold` and `release`.
"""

from math import sqrt

from ..._compiler.jit import kernel, out_of_line
from ..._compiler.lanes import LANES, any_above, first_lanes, if_above, larger, load, splat, store
from ..._compiler.views import Vector
from ..dense import (
    add,
    add_combination,
    add_outer,
    assign,
    dot,
    fill,
    multiply,
    products,
    put,
    set_axis,
)
from ..feasibility.rows import (
    ON_LIMIT,
    ROUNDING,
    SMALLEST_X,
    apply_rows,
    no_slack,
    rounding_error,
)
from ..feasibility.sparse import first_entry, has_sparse_rows
from ..state import State
from .directions import add_flat, along_normal, restrict

DEPENDENT = 1e-12  # the distance of a unit normal from the working set's span
WELL_APART = 0.1  # its square: beyond this too little cancels for a second pass to matter
ON_ROW = 0.1  # times the rounding error: the aim of moving x back, so that errors do not pile up
CORRECTIONS = 3  # each gains the digits that P has
LONG_DUAL = 1e6  # cancelling a longer row of P costs the others too many digits
MOST_PIVOTS = 20  # for each constraint, against a cycle that rounding keeps up


@kernel
def clear(w: State) -> None:
    fill(w.held.side, 0.0, w.total)
    w.held.n_active = w.held.n_curved = w.held.n_flat = w.held.pivots = w.held.stale = 0
    for i in range(0, w.width, LANES):
        store(w.held.free, i, first_lanes(splat(1.0), w.n - i))
    _span_free_variables(w)


@kernel
def distrust_factors(w: State) -> None:
    """Have the factors rebuilt before their next use."""
    w.held.stale = 1


@kernel
def face_dimension(w: State) -> int:
    """The number of independent directions that keep the working set."""
    return w.held.n_curved + w.held.n_flat


@kernel
def _span_free_variables(w: State) -> None:
    for i in range(w.n):
        if w.held.side[i] == 0:
            set_axis(w.held.flat[w.held.n_flat], i, 1.0, w.width)
            w.held.n_flat += 1


@kernel
def _subtract_rows(w: State, weights: Vector) -> None:
    """remainder -= Nᵀ·weights"""
    if not has_sparse_rows(w):
        add_combination(w.held.remainder, -1.0, weights, w.held.normals, w.held.n_active)
        return
    for j in range(w.held.n_active):
        k, weight = w.held.active_rows[j], weights[j]
        for entry in range(first_entry(w, k), w.limits.sparse_ends[k - w.width]):
            w.held.remainder[w.limits.sparse_columns[entry]] -= (
                weight * w.limits.sparse_values[entry]
            )


@kernel
def split(w: State, v: Vector) -> None:
    """v = Nᵀ·row_weights + remainder, with the remainder least on the free variables."""
    products(w.held.row_weights, w.held.duals, w.held.n_active, v)
    assign(w.held.remainder, 1.0, v, w.width)
    _subtract_rows(w, w.held.row_weights)


@kernel
def refine_split(w: State) -> None:
    """Split the remainder again, which recovers the digits that cancellation took."""
    products(w.weights, w.held.duals, w.held.n_active, w.held.remainder)
    _subtract_rows(w, w.weights)
    add(w.held.row_weights, 1.0, w.weights, w.held.n_active)


@kernel
def split_normal(w: State, k: int) -> float:
    """Split the normal of constraint k, with the free part z of the remainder in `other_work`.

    Returns |z|², or zero if the constraint depends on the working set.
    """
    z = w.other_work
    along_normal(w, w.held.row_weights, w.held.duals, w.held.n_active, k)
    if k < w.width:
        set_axis(w.held.remainder, k, 1.0, w.width)
    else:
        assign(w.held.remainder, 1.0, w.limits.rows[k - w.width], w.width)
    _subtract_rows(w, w.held.row_weights)
    multiply(z, w.held.remainder, w.held.free, w.width)
    squares = dot(z, z, w.width)
    if squares > WELL_APART and face_dimension(w):
        return squares
    refine_split(w)
    multiply(z, w.held.remainder, w.held.free, w.width)
    squares, terms = (
        dot(z, z, w.width),
        1.0 + dot(w.held.row_weights, w.held.row_weights, w.held.n_active),
    )
    return squares if squares > DEPENDENT * DEPENDENT * terms and face_dimension(w) else 0.0


@kernel
def hold_split(w: State, k: int, side: float, squares: float) -> None:
    """Hold constraint k, straight after `squares = split_normal(w, k)`."""
    z, count, inverse = w.other_work, w.held.n_active, 1.0 / squares
    add_outer(w.held.duals, count, -inverse, w.held.row_weights, z)
    if k < w.width:
        put(w.held.free, k, 0.0)
        for j in range(count):
            w.held.duals[j][k] = 0.0
    else:
        assign(w.held.duals[count], inverse, z, w.width)
        assign(w.held.normals[count], 1.0, w.limits.rows[k - w.width], w.width)
        w.held.active_rows[count] = k
        w.held.n_active += 1
    put(w.held.side, k, side)
    w.held.pivots += 1
    restrict(w, k)


@kernel
def hold(w: State, k: int, side: float) -> bool:
    """Hold constraint k at one side, unless it depends on the working set."""
    squares = split_normal(w, k)
    if squares > 0.0:
        hold_split(w, k, side, squares)
    return squares > 0.0


@kernel
def release(w: State, k: int) -> None:
    """Let go of constraint k. The edge that leaves it alone becomes the last flat direction."""
    edge = w.other_work
    if k < w.width:
        for j in range(w.held.n_active):
            w.weights[j] = w.held.normals[j][k]
        fill(edge, 0.0, w.width)
        add_combination(edge, -1.0, w.weights, w.held.duals, w.held.n_active)
        put(edge, k, 1.0)
        put(w.held.free, k, 1.0)
    else:
        place, last = 0, w.held.n_active - 1
        while w.held.active_rows[place] != k:
            place += 1
        assign(edge, 1.0, w.held.duals[place], w.width)
        assign(w.held.duals[place], 1.0, w.held.duals[last], w.width)
        assign(w.held.normals[place], 1.0, w.held.normals[last], w.width)
        w.held.active_rows[place] = w.held.active_rows[last]
        w.held.n_active = last
    squares = dot(edge, edge, w.width)
    products(w.weights, w.held.duals, w.held.n_active, edge)
    add_outer(w.held.duals, w.held.n_active, -1.0 / squares, w.weights, edge)
    add_flat(w, edge)
    put(w.held.side, k, 0.0)
    w.held.pivots += 1
    if not sqrt(squares) < LONG_DUAL:
        w.held.stale = 1


@kernel
def rebuild(w: State) -> None:
    """Factorise from scratch what `side` holds. All directions end flat and orthonormal."""
    w.held.n_active = w.held.n_curved = w.held.n_flat = 0
    for i in range(w.n):
        w.held.free[i] = 0.0 if w.held.side[i] else 1.0
    _span_free_variables(w)
    for k in range(w.width, w.total):
        if w.held.side[k] and not hold(w, k, w.held.side[k]):
            w.held.side[k] = 0
    w.held.pivots = w.held.stale = 0


@kernel
def slack(w: State, x: Vector, k: int) -> float:
    """How far x is inside the limit at which constraint k is held."""
    return x[k] - w.limits.lower[k] if w.held.side[k] < 0 else w.limits.upper[k] - x[k]


@out_of_line
def _release_beyond(w: State, x: Vector, near: float) -> None:
    for k in range(w.total):
        if w.held.side[k] and slack(w, x, k) > near:
            release(w, k)


@kernel
def release_inactive(w: State, x: Vector) -> None:
    """Release what is not at its limit at x, such as the sides of the last box."""
    widest = splat(0.0)
    for k in range(0, w.total, LANES):
        side = load(w.held.side, k)
        limit = if_above(side, splat(0.0), load(w.limits.upper, k), load(w.limits.lower, k))
        widest = larger(side * (limit - load(x, k)), widest)
    if not any_above(widest, splat(ON_LIMIT * ROUNDING * SMALLEST_X)):
        return
    near = no_slack(w, x)
    if any_above(widest, splat(near)):
        _release_beyond(w, x, near)


@kernel
def correct_rows(w: State, x: Vector) -> None:
    """Compute Ax, first moving x back onto the held rows if it has left them."""
    apply_rows(w, x)
    if w.held.n_active == 0:
        return
    near = ON_ROW * rounding_error(w, x)
    for _ in range(CORRECTIONS):
        worst = 0.0
        for j in range(w.held.n_active):
            k = w.held.active_rows[j]
            w.weights[j] = w.held.side[k] * slack(w, x, k)
            worst = max(worst, abs(w.weights[j]))
        if worst <= near:
            return
        add_combination(x, 1.0, w.weights, w.held.duals, w.held.n_active)
        apply_rows(w, x)
