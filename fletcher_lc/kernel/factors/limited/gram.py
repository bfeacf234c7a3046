"""The inner products, over the free variables, of Γ's vectors W and the rows A, and a factor.

`gram` is V·diag(counted)·Vᵀ for the stack V of W and A, where a free variable counts with its
weight in Γ's metric. A variable that comes or goes changes it by rank one. For the active rows N,
with G their block of it, the lower triangular T has TGTᵀ = I: the rows of TN are orthonormal.
"""

from math import sqrt

from ...._compiler.jit import kernel
from ...._compiler.lanes import (
    LANES,
    Lanes,
    any_above,
    first_lanes,
    if_above,
    load,
    magnitude,
    splat,
    store,
    total,
)
from ...._compiler.views import Vector, tail
from ...gamma.state import Pairs
from ...linalg.matrices import add_chosen, chosen_products, four_products, products
from ...linalg.vectors import add, assign, dot, fill, largest_product, multiply, weighted_dot
from ...rows.lists import add_sparse_row, sparse_product
from ...rows.state import Limits
from ...state import State
from ..state import Face, WorkingSet
from ..working_set import IN_SPAN

DEPLETED = 1e-3  # a diagonal entry that falls below this share of its peak is measured again
UPDATES_PER_REBUILD = 6  # an update for one variable costs as much as measuring this many afresh
DOUBTFUL = 1e-8  # a pivot below this share of its terms has lost half of its digits


@kernel
def outdate_gram(face: Face) -> None:
    """W or A has changed."""
    face.outdated = 1


@kernel
def _stacked(limits: Limits, pairs: Pairs, a: int) -> Vector:
    return pairs.vectors[a] if a < limits.rank else limits.rows[a - limits.rank]


@kernel
def _measure(limits: Limits, pairs: Pairs, face: Face, a: int, end: int) -> None:
    """Compute the products of vector a with those before `end`."""
    gram, column, rank = face.gram, face.column, limits.rank
    multiply(pairs.masked, _stacked(limits, pairs, a), face.counted, limits.width)
    fill(column, 0.0, limits.gram_order)
    products(column, pairs.vectors, min(end, 2 * pairs.count), pairs.masked)
    if limits.is_sparse:
        for j in range(end - rank):
            column[rank + j] = sparse_product(limits, j, pairs.masked)
    else:
        products(tail(column, rank), limits.rows, end - rank, pairs.masked)
    assign(gram[a], 1.0, column, a + 1)
    for b in range(a + 1, end):
        gram[b][a] = column[b]
    face.peaks[a] = column[a]


@kernel
def _enter(face: Face, a: int, b: int, sums: Lanes) -> None:
    face.gram[max(a, b)][min(a, b)] = total(sums)


@kernel
def _measure_sparse_rows(limits: Limits, pairs: Pairs, face: Face, a: int) -> None:
    """Compute the products of W's vector a with the rows."""
    multiply(pairs.masked, pairs.vectors[a], face.counted, limits.width)
    for j in range(limits.m):
        face.gram[limits.rank + j][a] = sparse_product(limits, j, pairs.masked)


@kernel
def measure_pair(limits: Limits, pairs: Pairs, face: Face, pair: int) -> None:
    """Multiply a new pair by the stack, for `gram`, and its step by W, for M: in one pass."""
    y, t = 2 * pair, 2 * pair + 1
    change, step = pairs.vectors[y], pairs.vectors[t]
    if limits.is_sparse:
        _measure_sparse_rows(limits, pairs, face, y)
        _measure_sparse_rows(limits, pairs, face, t)
    for a in range(0, limits.rank + (0 if limits.is_sparse else limits.m), 2):
        if not _is_in_use(pairs, a):
            continue
        u, v = _stacked(limits, pairs, a), _stacked(limits, pairs, a + 1)
        y_u = y_v = t_u = t_v = whole_u = whole_v = splat(0.0)
        for i in range(0, limits.width, LANES):
            counted, of_u, of_v = load(face.counted, i), load(u, i), load(v, i)
            of_y, of_t = load(change, i) * counted, load(step, i) * counted
            y_u, y_v = y_u + of_y * of_u, y_v + of_y * of_v
            t_u, t_v = t_u + of_t * of_u, t_v + of_t * of_v
            if a < limits.rank:
                whole = load(step, i) * load(pairs.metric, i)
                whole_u, whole_v = whole_u + whole * of_u, whole_v + whole * of_v
        _enter(face, y, a, y_u)
        _enter(face, t, a, t_u)
        _enter(face, y, a + 1, y_v)
        _enter(face, t, a + 1, t_v)
        if a < limits.rank:
            pairs.middle[t][a], pairs.middle[t][a + 1] = total(whole_u), total(whole_v)
    face.peaks[y], face.peaks[t] = face.gram[y][y], face.gram[t][t]


@kernel
def _is_in_use(pairs: Pairs, a: int) -> bool:
    return a < 2 * pairs.count or a >= pairs.rank


@kernel
def _recount(limits: Limits, pairs: Pairs, face: Face, i: int, weight: float) -> None:
    """Add `weight` times the outer product of variable i's column."""
    column = face.column
    for a in range(2 * pairs.count):
        column[a] = pairs.vectors[a][i]
    for j in range(limits.m):
        column[limits.rank + j] = limits.rows[j][i]
    for a in range(limits.rank + limits.m):
        if column[a] != 0.0:
            row = face.gram[a]
            face.peaks[a] = max(face.peaks[a], row[a])
            add(row, weight * column[a], column, a + 1)


@kernel
def follow_free_variables(w: State) -> None:
    """Bring `gram` up to date with `working.free` and the metric."""
    free, metric, counted = w.working.free, w.pairs.metric, w.face.counted
    zero, one, changes, n_free = splat(0.0), splat(1.0), splat(0.0), splat(0.0)
    for i in range(0, w.width, LANES):
        gap = magnitude(load(free, i) * load(metric, i) - load(counted, i))
        changes, n_free = changes + if_above(gap, zero, one, zero), n_free + load(free, i)
    w.face.n_free = int(total(n_free))
    if not w.face.outdated and total(changes) == 0.0:
        return
    w.face.n_factored = 0
    if w.face.outdated or UPDATES_PER_REBUILD * total(changes) > w.n:
        multiply(counted, free, metric, w.width)
        for a in range(w.rank + w.m):
            if _is_in_use(w.pairs, a):
                _measure(w.limits, w.pairs, w.face, a, a + 1)
        w.face.outdated = 0
        return
    fill(w.face.column, 0.0, w.gram_order)
    for start in range(0, w.width, LANES):
        weights = load(free, start) * load(metric, start)
        if any_above(magnitude(weights - load(counted, start)), zero):
            for i in range(start, start + LANES):
                if free[i] * metric[i] != counted[i]:
                    _recount(w.limits, w.pairs, w.face, i, free[i] * metric[i] - counted[i])
            store(counted, start, weights)
    for a in range(w.rank + w.m):
        if _is_in_use(w.pairs, a) and w.face.gram[a][a] < DEPLETED * w.face.peaks[a]:
            _measure(w.limits, w.pairs, w.face, a, w.rank + w.m)


@kernel
def _index(working: WorkingSet, place: int) -> int:
    """Where an active row stands in `gram`."""
    return working.rank + working.active_rows[place] - working.width


@kernel
def active_products(w: State, out: Vector, count: int, v: Vector) -> None:
    """out = N·diag(counted)·v for the first `count` active rows."""
    limits, active = w.limits, w.working.active_rows
    if limits.is_sparse:
        multiply(w.pairs.masked, v, w.face.counted, w.width)
        for k in range(count):
            out[k] = sparse_product(limits, active[k] - w.width, w.pairs.masked)
    else:
        chosen_products(out, limits.rows, active, count, w.face.counted, v)


@kernel
def add_active_rows(
    limits: Limits, working: WorkingSet, out: Vector, factor: float, weights: Vector, count: int
) -> None:
    """out += factor·Nᵀ·weights for the first `count` active rows."""
    if limits.is_sparse:
        for k in range(count):
            add_sparse_row(limits, out, factor * weights[k], working.active_rows[k] - limits.width)
    else:
        add_chosen(out, factor, weights, limits.rows, working.active_rows, count)


@kernel
def solve_rows(face: Face, out: Vector, v: Vector) -> None:
    """out = G⁻¹v = TᵀTv, over the rows that are factored."""
    fill(out, 0.0, face.limited_rows)
    for place in range(face.n_factored):
        row = face.basis[place]
        add(out, dot(row, v, place + 1), row, place + 1)


@kernel
def in_basis(working: WorkingSet, face: Face, out: Vector, a: int) -> None:
    """The products of the stack's vector a with the orthonormal rows TN."""
    gram, column = face.gram, face.along_rows
    for place in range(face.n_factored):
        b = _index(working, place)
        column[place] = gram[max(a, b)][min(a, b)]
    for k in range(0, face.n_factored, LANES):
        sums = four_products(face.basis, k, column, k + LANES)
        store(out, k, first_lanes(sums, face.n_factored - k))


@kernel
def square_on_face(working: WorkingSet, face: Face, a: int) -> float:
    """The squared length of vector a's projection on the face. The factors must be current."""
    across = face.correction
    in_basis(working, face, across, a)
    return face.gram[a][a] - dot(across, across, face.n_factored)


@kernel
def _pivot_from_rows(w: State, p: Vector, place: int) -> float:
    """|Nᵀp|² on the free variables, from the rows themselves, or zero if it is rounding error.

    Refines p, and leaves Nᵀp in `pull`.
    """
    pull, correction = w.face.pull, w.face.correction
    fill(pull, 0.0, w.width)
    add_active_rows(w.limits, w.working, pull, 1.0, p, place + 1)
    for _ in range(2):
        active_products(w, w.face.along_rows, place, pull)
        solve_rows(w.face, correction, w.face.along_rows)
        add(p, -1.0, correction, place)
        add_active_rows(w.limits, w.working, pull, -1.0, correction, place)
        if largest_product(pull, w.working.free, w.width) <= IN_SPAN * sqrt(dot(p, p, place + 1)):
            return 0.0
    return weighted_dot(pull, pull, w.face.counted, w.width) if place < w.face.n_free else 0.0


@kernel
def factorise(w: State) -> int:
    """Extend T over the active rows. Returns the place of the first that is dependent, or -1.

    That row of T then holds the dependence p, with Nᵀp in `pull` and zero on the free variables.
    """
    follow_free_variables(w)
    gram, across = w.face.gram, w.face.correction
    for place in range(w.face.n_factored, w.working.n_active):
        p, a = w.face.basis[place], _index(w.working, place)
        in_basis(w.working, w.face, across, a)
        fill(p, 0.0, place + 1)
        for earlier in range(place):
            add(p, -across[earlier], w.face.basis[earlier], earlier + 1)
        p[place] = 1.0
        pivot, terms = gram[a][a] - dot(across, across, place), 0.0
        for earlier in range(place + 1):
            b = _index(w.working, earlier)
            terms += p[earlier] * p[earlier] * (gram[b][b] + IN_SPAN)
        if not pivot > DOUBTFUL * terms or place >= w.face.n_free:
            pivot = _pivot_from_rows(w, p, place)
            if not pivot > 0.0:
                return place
        assign(p, 1.0 / sqrt(pivot), p, place + 1)
        w.face.n_factored = place + 1
    return -1
