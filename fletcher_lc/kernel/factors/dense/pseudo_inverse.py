"""The working set's rows N (`normals`), and their pseudo-inverse P.

An active bound fixes its variable, and PNᵀ = I over the free ones. Pg gives the multipliers, and
Pᵀr the shortest move that changes the rows by r. Phase 1, the LP and the QP all pivot here.
"""

from math import sqrt

from ...._compiler.jit import kernel
from ...._compiler.views import Vector
from ...linalg.matrices import add_combination, add_outer, products
from ...linalg.vectors import add, assign, dot, fill, multiply, put, set_axis
from ...rows.interface import apply_rows, rounding_error
from ...rows.lists import first_entry, has_sparse_rows
from ...rows.state import Limits
from ...state import State
from ..state import WorkingSet
from ..working_set import CORRECTIONS, IN_SPAN, ON_ROW, measure_gaps, place_of
from .null_space import add_flat, along_normal, restrict

WELL_APART = 0.1  # its square: beyond this too little cancels for a second pass to matter
UNSAFE_EDGE = 1e6  # cancelling a longer row of P costs the others too many digits
MOST_PIVOTS = 20  # for each constraint, against a cycle that rounding keeps up


@kernel
def face_dimension(w: State) -> int:
    return w.working.n_curved + w.working.n_flat


@kernel
def _subtract_rows(limits: Limits, working: WorkingSet, weights: Vector) -> None:
    """remainder -= Nᵀ·weights"""
    if not has_sparse_rows(limits):
        add_combination(working.remainder, -1.0, weights, working.normals, working.n_active)
        return
    for j in range(working.n_active):
        k, weight = working.active_rows[j], weights[j]
        for entry in range(first_entry(limits, k), limits.sparse_ends[k - limits.width]):
            working.remainder[limits.sparse_columns[entry]] -= weight * limits.sparse_values[entry]


@kernel
def estimate_multipliers(w: State, v: Vector) -> None:
    products(w.working.row_weights, w.working.pseudo_inverse, w.working.n_active, v)
    assign(w.working.remainder, 1.0, v, w.width)
    _subtract_rows(w.limits, w.working, w.working.row_weights)


@kernel
def refine_multipliers(w: State) -> None:
    _refine(w.limits, w.working)


@kernel
def _refine(limits: Limits, working: WorkingSet) -> None:
    products(working.weights, working.pseudo_inverse, working.n_active, working.remainder)
    _subtract_rows(limits, working, working.weights)
    add(working.row_weights, 1.0, working.weights, working.n_active)


@kernel
def resolve_normal(limits: Limits, working: WorkingSet, k: int) -> float:
    """The multipliers of constraint k's normal, with the remainder's free part z in `other_work`.

    Returns |z|², or zero if the constraint depends on the working set.
    """
    z, has_room = working.other_work, working.n_curved + working.n_flat > 0
    along_normal(limits, working.row_weights, working.pseudo_inverse, working.n_active, k)
    if k < limits.width:
        set_axis(working.remainder, k, 1.0, limits.width)
    else:
        assign(working.remainder, 1.0, limits.rows[k - limits.width], limits.width)
    _subtract_rows(limits, working, working.row_weights)
    multiply(z, working.remainder, working.free, limits.width)
    squares = dot(z, z, limits.width)
    if squares > WELL_APART and has_room:
        return squares
    _refine(limits, working)
    multiply(z, working.remainder, working.free, limits.width)
    squares = dot(z, z, limits.width)
    terms = 1.0 + dot(working.row_weights, working.row_weights, working.n_active)
    return squares if squares > IN_SPAN * IN_SPAN * terms and has_room else 0.0


@kernel
def add_resolved(limits: Limits, working: WorkingSet, k: int, side: float, squares: float) -> None:
    """Add constraint k, straight after `resolve_normal` has given its `squares`."""
    z, count, inverse = working.other_work, working.n_active, 1.0 / squares
    add_outer(working.pseudo_inverse, count, -inverse, working.row_weights, z)
    if k < limits.width:
        put(working.free, k, 0.0)
        for j in range(count):
            working.pseudo_inverse[j][k] = 0.0
    else:
        assign(working.pseudo_inverse[count], inverse, z, limits.width)
        assign(working.normals[count], 1.0, limits.rows[k - limits.width], limits.width)
        working.active_rows[count] = k
        working.n_active += 1
    put(working.side, k, side)
    working.pivots += 1
    restrict(limits, working, k)


@kernel
def add_constraint(w: State, k: int, side: float) -> bool:
    squares = resolve_normal(w.limits, w.working, k)
    if squares > 0.0:
        add_resolved(w.limits, w.working, k, side, squares)
    return squares > 0.0


@kernel
def find_edge(working: WorkingSet, out: Vector, k: int, rate: float) -> None:
    """The shortest move that changes active constraint k at this rate, and keeps the others."""
    if k >= working.width:
        assign(out, rate, working.pseudo_inverse[place_of(working, k)], working.width)
        return
    for j in range(working.n_active):
        working.weights[j] = working.normals[j][k]
    fill(out, 0.0, working.width)
    add_combination(out, -rate, working.weights, working.pseudo_inverse, working.n_active)
    put(out, k, rate)


@kernel
def drop_constraint(w: State, k: int) -> None:
    """Drop constraint k. The edge that leaves it alone becomes the last flat direction."""
    edge = w.other_work
    find_edge(w.working, edge, k, 1.0)
    if k < w.width:
        put(w.working.free, k, 1.0)
    else:
        place, last = place_of(w.working, k), w.working.n_active - 1
        assign(w.working.pseudo_inverse[place], 1.0, w.working.pseudo_inverse[last], w.width)
        assign(w.working.normals[place], 1.0, w.working.normals[last], w.width)
        w.working.active_rows[place] = w.working.active_rows[last]
        w.working.n_active = last
    squares = dot(edge, edge, w.width)
    products(w.weights, w.working.pseudo_inverse, w.working.n_active, edge)
    add_outer(w.working.pseudo_inverse, w.working.n_active, -1.0 / squares, w.weights, edge)
    add_flat(w.working, edge)
    put(w.working.side, k, 0.0)
    w.working.pivots += 1
    if not sqrt(squares) < UNSAFE_EDGE:
        w.working.stale = 1


@kernel
def refactorise(w: State) -> None:
    """Factorise from scratch what `side` gives. All directions end flat and orthonormal."""
    w.working.n_active = w.working.n_curved = w.working.n_flat = 0
    for i in range(w.n):
        put(w.working.free, i, 0.0 if w.working.side[i] else 1.0)
        if not w.working.side[i]:
            set_axis(w.working.flat[w.working.n_flat], i, 1.0, w.width)
            w.working.n_flat += 1
    for k in range(w.width, w.total):
        if w.working.side[k] and not add_constraint(w, k, w.working.side[k]):
            w.working.side[k] = 0
    w.working.pivots = w.working.stale = 0


@kernel
def correct_rows(w: State, x: Vector) -> None:
    apply_rows(w.limits, x)
    if w.working.n_active == 0:
        return
    near = ON_ROW * rounding_error(w.limits, x)
    for _ in range(CORRECTIONS):
        if measure_gaps(w.limits, w.working, w.weights, x) <= near:
            return
        add_combination(x, 1.0, w.weights, w.working.pseudo_inverse, w.working.n_active)
        apply_rows(w.limits, x)
