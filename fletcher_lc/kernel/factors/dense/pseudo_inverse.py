"""The working set: the independent constraints that are held at a limit.

A bound is held by fixing its variable. The held rows N (`normals`) have a pseudo-inverse P
over the free variables: PNᵀ = I there. Pg gives the multipliers, and Pᵀr the shortest
move that changes the rows by r. Phase 1, the LP and the QP all pivot through `hold` and `release`.
"""

from math import sqrt

from ...._compiler.jit import kernel
from ...._compiler.lanes import LANES, first_lanes, splat, store
from ...._compiler.views import Vector
from ...linalg.matrices import add_combination, add_outer, products
from ...linalg.vectors import add, assign, dot, fill, multiply, put, set_axis
from ...rows.interface import apply_rows, rounding_error
from ...rows.sparse import first_entry, has_sparse_rows
from ...state import State
from ..working_set import CORRECTIONS, ON_ROW, slack
from .null_space import add_flat, along_normal, restrict

DEPENDENT = 1e-12  # the distance of a unit normal from the working set's span
WELL_APART = 0.1  # its square: beyond this too little cancels for a second pass to matter
LONG_EDGE = 1e6  # cancelling a longer row of P costs the others too many digits
MOST_PIVOTS = 20  # for each constraint, against a cycle that rounding keeps up


@kernel
def clear_working_set(w: State) -> None:
    fill(w.working.side, 0.0, w.total)
    w.working.n_active = w.working.n_curved = w.working.n_flat = w.working.pivots = (
        w.working.stale
    ) = 0
    for i in range(0, w.width, LANES):
        store(w.working.free, i, first_lanes(splat(1.0), w.n - i))
    _span_free_variables(w)


@kernel
def distrust_factors(w: State) -> None:
    """Have the factors rebuilt before their next use."""
    w.working.stale = 1


@kernel
def face_dimension(w: State) -> int:
    """The number of independent directions that keep the working set."""
    return w.working.n_curved + w.working.n_flat


@kernel
def _span_free_variables(w: State) -> None:
    for i in range(w.n):
        if w.working.side[i] == 0:
            set_axis(w.working.flat[w.working.n_flat], i, 1.0, w.width)
            w.working.n_flat += 1


@kernel
def _subtract_rows(w: State, weights: Vector) -> None:
    """remainder -= Nᵀ·weights"""
    if not has_sparse_rows(w.limits):
        add_combination(w.working.remainder, -1.0, weights, w.working.normals, w.working.n_active)
        return
    for j in range(w.working.n_active):
        k, weight = w.working.active_rows[j], weights[j]
        for entry in range(first_entry(w.limits, k), w.limits.sparse_ends[k - w.width]):
            w.working.remainder[w.limits.sparse_columns[entry]] -= (
                weight * w.limits.sparse_values[entry]
            )


@kernel
def estimate_multipliers(w: State, v: Vector) -> None:
    """v = Nᵀ·row_weights + remainder, with the remainder least on the free variables."""
    products(w.working.row_weights, w.working.pseudo_inverse, w.working.n_active, v)
    assign(w.working.remainder, 1.0, v, w.width)
    _subtract_rows(w, w.working.row_weights)


@kernel
def refine_multipliers(w: State) -> None:
    """Split the remainder again, which recovers the digits that cancellation took."""
    products(w.weights, w.working.pseudo_inverse, w.working.n_active, w.working.remainder)
    _subtract_rows(w, w.weights)
    add(w.working.row_weights, 1.0, w.weights, w.working.n_active)


@kernel
def resolve_normal(w: State, k: int) -> float:
    """Split the normal of constraint k, with the free part z of the remainder in `other_work`.

    Returns |z|², or zero if the constraint depends on the working set.
    """
    z = w.other_work
    along_normal(w, w.working.row_weights, w.working.pseudo_inverse, w.working.n_active, k)
    if k < w.width:
        set_axis(w.working.remainder, k, 1.0, w.width)
    else:
        assign(w.working.remainder, 1.0, w.limits.rows[k - w.width], w.width)
    _subtract_rows(w, w.working.row_weights)
    multiply(z, w.working.remainder, w.working.free, w.width)
    squares = dot(z, z, w.width)
    if squares > WELL_APART and face_dimension(w):
        return squares
    refine_multipliers(w)
    multiply(z, w.working.remainder, w.working.free, w.width)
    squares, terms = (
        dot(z, z, w.width),
        1.0 + dot(w.working.row_weights, w.working.row_weights, w.working.n_active),
    )
    return squares if squares > DEPENDENT * DEPENDENT * terms and face_dimension(w) else 0.0


@kernel
def add_resolved(w: State, k: int, side: float, squares: float) -> None:
    """Hold constraint k, straight after `squares = split_normal(w, k)`."""
    z, count, inverse = w.other_work, w.working.n_active, 1.0 / squares
    add_outer(w.working.pseudo_inverse, count, -inverse, w.working.row_weights, z)
    if k < w.width:
        put(w.working.free, k, 0.0)
        for j in range(count):
            w.working.pseudo_inverse[j][k] = 0.0
    else:
        assign(w.working.pseudo_inverse[count], inverse, z, w.width)
        assign(w.working.normals[count], 1.0, w.limits.rows[k - w.width], w.width)
        w.working.active_rows[count] = k
        w.working.n_active += 1
    put(w.working.side, k, side)
    w.working.pivots += 1
    restrict(w, k)


@kernel
def add_constraint(w: State, k: int, side: float) -> bool:
    """Hold constraint k at one side, unless it depends on the working set."""
    squares = resolve_normal(w, k)
    if squares > 0.0:
        add_resolved(w, k, side, squares)
    return squares > 0.0


@kernel
def drop_constraint(w: State, k: int) -> None:
    """Let go of constraint k. The edge that leaves it alone becomes the last flat direction."""
    edge = w.other_work
    if k < w.width:
        for j in range(w.working.n_active):
            w.weights[j] = w.working.normals[j][k]
        fill(edge, 0.0, w.width)
        add_combination(edge, -1.0, w.weights, w.working.pseudo_inverse, w.working.n_active)
        put(edge, k, 1.0)
        put(w.working.free, k, 1.0)
    else:
        place, last = 0, w.working.n_active - 1
        while w.working.active_rows[place] != k:
            place += 1
        assign(edge, 1.0, w.working.pseudo_inverse[place], w.width)
        assign(w.working.pseudo_inverse[place], 1.0, w.working.pseudo_inverse[last], w.width)
        assign(w.working.normals[place], 1.0, w.working.normals[last], w.width)
        w.working.active_rows[place] = w.working.active_rows[last]
        w.working.n_active = last
    squares = dot(edge, edge, w.width)
    products(w.weights, w.working.pseudo_inverse, w.working.n_active, edge)
    add_outer(w.working.pseudo_inverse, w.working.n_active, -1.0 / squares, w.weights, edge)
    add_flat(w, edge)
    put(w.working.side, k, 0.0)
    w.working.pivots += 1
    if not sqrt(squares) < LONG_EDGE:
        w.working.stale = 1


@kernel
def refactorise(w: State) -> None:
    """Factorise from scratch what `side` holds. All directions end flat and orthonormal."""
    w.working.n_active = w.working.n_curved = w.working.n_flat = 0
    for i in range(w.n):
        w.working.free[i] = 0.0 if w.working.side[i] else 1.0
    _span_free_variables(w)
    for k in range(w.width, w.total):
        if w.working.side[k] and not add_constraint(w, k, w.working.side[k]):
            w.working.side[k] = 0
    w.working.pivots = w.working.stale = 0


@kernel
def correct_rows(w: State, x: Vector) -> None:
    """Compute Ax, first moving x back onto the held rows if it has left them."""
    apply_rows(w.limits, x)
    if w.working.n_active == 0:
        return
    near = ON_ROW * rounding_error(w.limits, x)
    for _ in range(CORRECTIONS):
        worst = 0.0
        for j in range(w.working.n_active):
            k = w.working.active_rows[j]
            w.weights[j] = w.working.side[k] * slack(w, x, k)
            worst = max(worst, abs(w.weights[j]))
        if worst <= near:
            return
        add_combination(x, 1.0, w.weights, w.working.pseudo_inverse, w.working.n_active)
        apply_rows(w.limits, x)
