"""The inner products, over the free variables, of Γ's vectors W and the rows A, and a factor.

`gram` is V·diag(counted)·Vᵀ for the stack V of W and A, where a free variable counts with its
weight in Γ's metric. A variable that comes or goes changes it by rank one. For the held rows N,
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
from ...linalg.matrices import four_products, products
from ...linalg.vectors import add, assign, dot, fill, largest_product, multiply, weighted_dot
from ...rows.sparse import add_sparse_row, sparse_product
from ...state import State

CANCELLED = 1e-3  # a diagonal entry that falls below this share of its peak is measured again
UPDATES_PER_REBUILD = 6  # an update for one variable costs as much as measuring this many afresh
DOUBTFUL = 1e-8  # a pivot below this share of its terms has lost half of its digits
DEPENDENT = 1e-12  # what a combination of unit rows may leave on a free variable, and count as zero


@kernel
def outdate_gram(w: State) -> None:
    """W or A has changed."""
    w.face.outdated = 1


@kernel
def _stacked(w: State, a: int) -> Vector:
    return w.pairs.vectors[a] if a < w.rank else w.limits.rows[a - w.rank]


@kernel
def _measure(w: State, a: int, end: int) -> None:
    """Compute the products of vector a with those before `end`."""
    gram, column, rank = w.face.gram, w.face.column, w.rank
    multiply(w.face.masked, _stacked(w, a), w.face.counted, w.width)
    fill(column, 0.0, w.gram_order)
    products(column, w.pairs.vectors, min(end, 2 * w.pairs.count), w.face.masked)
    if w.limits.is_sparse:
        for j in range(end - rank):
            column[rank + j] = sparse_product(w.limits, j, w.face.masked)
    else:
        products(tail(column, rank), w.limits.rows, end - rank, w.face.masked)
    assign(gram[a], 1.0, column, a + 1)
    for b in range(a + 1, end):
        gram[b][a] = column[b]
    w.face.peaks[a] = column[a]


@kernel
def _enter(w: State, a: int, b: int, sums: Lanes) -> None:
    w.face.gram[max(a, b)][min(a, b)] = total(sums)


@kernel
def _measure_sparse_rows(w: State, a: int) -> None:
    """Compute the products of W's vector a with the rows."""
    multiply(w.face.masked, w.pairs.vectors[a], w.face.counted, w.width)
    for j in range(w.m):
        w.face.gram[w.rank + j][a] = sparse_product(w.limits, j, w.face.masked)


@kernel
def measure_pair(w: State, pair: int) -> None:
    """Multiply a new pair by the stack, for `gram`, and its step by W, for M: in one pass."""
    y, t = 2 * pair, 2 * pair + 1
    change, step = w.pairs.vectors[y], w.pairs.vectors[t]
    if w.limits.is_sparse:
        _measure_sparse_rows(w, y)
        _measure_sparse_rows(w, t)
    for a in range(0, w.rank + (0 if w.limits.is_sparse else w.m), 2):
        if not _is_in_use(w, a):
            continue
        u, v = _stacked(w, a), _stacked(w, a + 1)
        y_u = y_v = t_u = t_v = whole_u = whole_v = splat(0.0)
        for i in range(0, w.width, LANES):
            counted, of_u, of_v = load(w.face.counted, i), load(u, i), load(v, i)
            of_y, of_t = load(change, i) * counted, load(step, i) * counted
            y_u, y_v = y_u + of_y * of_u, y_v + of_y * of_v
            t_u, t_v = t_u + of_t * of_u, t_v + of_t * of_v
            if a < w.rank:
                whole = load(step, i) * load(w.pairs.metric, i)
                whole_u, whole_v = whole_u + whole * of_u, whole_v + whole * of_v
        _enter(w, y, a, y_u)
        _enter(w, t, a, t_u)
        _enter(w, y, a + 1, y_v)
        _enter(w, t, a + 1, t_v)
        if a < w.rank:
            w.pairs.middle[t][a], w.pairs.middle[t][a + 1] = total(whole_u), total(whole_v)
    w.face.peaks[y], w.face.peaks[t] = w.face.gram[y][y], w.face.gram[t][t]


@kernel
def _is_in_use(w: State, a: int) -> bool:
    return a < 2 * w.pairs.count or a >= w.rank


@kernel
def _recount(w: State, i: int, weight: float) -> None:
    """Add `weight` times the outer product of variable i's column."""
    column = w.face.column
    for a in range(2 * w.pairs.count):
        column[a] = w.pairs.vectors[a][i]
    for j in range(w.m):
        column[w.rank + j] = w.limits.rows[j][i]
    for a in range(w.rank + w.m):
        if column[a] != 0.0:
            row = w.face.gram[a]
            w.face.peaks[a] = max(w.face.peaks[a], row[a])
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
            if _is_in_use(w, a):
                _measure(w, a, a + 1)
        w.face.outdated = 0
        return
    fill(w.face.column, 0.0, w.gram_order)
    for start in range(0, w.width, LANES):
        weights = load(free, start) * load(metric, start)
        if any_above(magnitude(weights - load(counted, start)), zero):
            for i in range(start, start + LANES):
                if free[i] * metric[i] != counted[i]:
                    _recount(w, i, free[i] * metric[i] - counted[i])
            store(counted, start, weights)
    for a in range(w.rank + w.m):
        if _is_in_use(w, a) and w.face.gram[a][a] < CANCELLED * w.face.peaks[a]:
            _measure(w, a, w.rank + w.m)


@kernel
def _active_row(w: State, place: int) -> Vector:
    return w.limits.rows[w.working.active_rows[place] - w.width]


@kernel
def _index(w: State, place: int) -> int:
    """Where a held row stands in `gram`."""
    return w.rank + w.working.active_rows[place] - w.width


@kernel
def active_products(w: State, out: Vector, count: int, v: Vector) -> None:
    """out = N·diag(counted)·v for the first `count` held rows."""
    last, counted = count - 1, w.face.counted
    if w.limits.is_sparse:
        multiply(w.face.masked, v, counted, w.width)
        for k in range(count):
            out[k] = sparse_product(w.limits, w.working.active_rows[k] - w.width, w.face.masked)
        return
    for k in range(0, count, 4):
        second, third, fourth = min(k + 1, last), min(k + 2, last), min(k + 3, last)
        a, b, c, d = (
            _active_row(w, k),
            _active_row(w, second),
            _active_row(w, third),
            _active_row(w, fourth),
        )
        sum_a = sum_b = sum_c = sum_d = splat(0.0)
        for i in range(0, w.width, LANES):
            part = load(v, i) * load(counted, i)
            sum_a = sum_a + load(a, i) * part
            sum_b = sum_b + load(b, i) * part
            sum_c = sum_c + load(c, i) * part
            sum_d = sum_d + load(d, i) * part
        out[k], out[second] = total(sum_a), total(sum_b)
        out[third], out[fourth] = total(sum_c), total(sum_d)


@kernel
def add_active_rows(w: State, out: Vector, factor: float, weights: Vector, count: int) -> None:
    """out += factor·Nᵀ·weights for the first `count` held rows."""
    if w.limits.is_sparse:
        for k in range(count):
            add_sparse_row(w.limits, out, factor * weights[k], w.working.active_rows[k] - w.width)
        return
    whole = count & -4
    for k in range(0, whole, 4):
        a, b = _active_row(w, k), _active_row(w, k + 1)
        c, d = _active_row(w, k + 2), _active_row(w, k + 3)
        of_a, of_b = factor * weights[k], factor * weights[k + 1]
        of_c, of_d = factor * weights[k + 2], factor * weights[k + 3]
        for i in range(0, w.width, LANES):
            part = (of_a * load(a, i) + of_b * load(b, i)) + (of_c * load(c, i) + of_d * load(d, i))
            store(out, i, load(out, i) + part)
    for k in range(whole, count):
        add(out, factor * weights[k], _active_row(w, k), w.width)


@kernel
def solve_rows(w: State, out: Vector, v: Vector) -> None:
    """out = G⁻¹v = TᵀTv, over the rows that are factored."""
    fill(out, 0.0, w.limited_rows)
    for place in range(w.face.n_factored):
        row = w.face.basis[place]
        add(out, dot(row, v, place + 1), row, place + 1)


@kernel
def in_basis(w: State, out: Vector, a: int) -> None:
    """The products of the stack's vector a with the orthonormal rows TN."""
    gram, column = w.face.gram, w.face.along_rows
    for place in range(w.face.n_factored):
        b = _index(w, place)
        column[place] = gram[max(a, b)][min(a, b)]
    for k in range(0, w.face.n_factored, LANES):
        sums = four_products(w.face.basis, k, column, k + LANES)
        store(out, k, first_lanes(sums, w.face.n_factored - k))


@kernel
def square_on_face(w: State, a: int) -> float:
    """The squared length of vector a's projection on the face. The working set must be settled."""
    across = w.face.correction
    in_basis(w, across, a)
    return w.face.gram[a][a] - dot(across, across, w.face.n_factored)


@kernel
def _pivot_from_rows(w: State, p: Vector, place: int) -> float:
    """|Nᵀp|² on the free variables, from the rows themselves, or zero if it is rounding error.

    Refines p, and leaves Nᵀp in `pull`.
    """
    pull, correction = w.face.pull, w.face.correction
    fill(pull, 0.0, w.width)
    add_active_rows(w, pull, 1.0, p, place + 1)
    for _ in range(2):
        active_products(w, w.face.along_rows, place, pull)
        solve_rows(w, correction, w.face.along_rows)
        add(p, -1.0, correction, place)
        add_active_rows(w, pull, -1.0, correction, place)
        if largest_product(pull, w.working.free, w.width) <= DEPENDENT * sqrt(dot(p, p, place + 1)):
            return 0.0
    return weighted_dot(pull, pull, w.face.counted, w.width) if place < w.face.n_free else 0.0


@kernel
def factorise(w: State) -> int:
    """Extend T over the held rows. Returns the place of the first that is dependent, or -1.

    That row of T then holds the dependence p, with Nᵀp in `pull` and zero on the free variables.
    """
    follow_free_variables(w)
    gram, across = w.face.gram, w.face.correction
    for place in range(w.face.n_factored, w.working.n_active):
        p, a = w.face.basis[place], _index(w, place)
        in_basis(w, across, a)
        fill(p, 0.0, place + 1)
        for earlier in range(place):
            add(p, -across[earlier], w.face.basis[earlier], earlier + 1)
        p[place] = 1.0
        pivot, terms = gram[a][a] - dot(across, across, place), 0.0
        for earlier in range(place + 1):
            b = _index(w, earlier)
            terms += p[earlier] * p[earlier] * (gram[b][b] + DEPENDENT)
        if not pivot > DOUBTFUL * terms or place >= w.face.n_free:
            pivot = _pivot_from_rows(w, p, place)
            if not pivot > 0.0:
                return place
        assign(p, 1.0 / sqrt(pivot), p, place + 1)
        w.face.n_factored = place + 1
    return -1
