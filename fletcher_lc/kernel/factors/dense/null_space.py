"""A basis of the directions that keep the working set, factorised against Γ.

The rows C of `curved` satisfy CΓCᵀ = I, so CᵀC is the inverse of the reduced Hessian on their span
and the Newton step is -CᵀCg. The rows of `flat` complete the basis: they have unit length, and a
curvature that is zero, negative or not yet examined. Every change is a rank-one update in O(n²),
with no triangular solve and no chain of rotations to hold up the vector unit.
"""

from math import copysign, sqrt

from ...._compiler.jit import kernel
from ...._compiler.lanes import (
    LANES,
    first_lanes,
    highest,
    if_above,
    joined,
    larger,
    load,
    magnitude,
    splat,
    square_root,
    store,
    tag_of,
    tagged,
    total,
    with_lane,
)
from ...._compiler.layout import is_narrow
from ...._compiler.views import Matrix, Vector, rows_in_use
from ...gamma.interface import times_gamma
from ...linalg.matrices import (
    add_combination,
    add_four,
    add_outer,
    four_products,
    products,
    take_column,
)
from ...linalg.vectors import add, assign, assign_sum, dot, fill, largest, put, set_axis
from ...rows.sparse import first_entry, has_sparse_rows
from ...state import State

NO_CURVATURE = 1e-14  # relative to Σ|Γᵢᵢ|dᵢ²
BLUR = 1e-11  # of a direction's largest entry: the error of the others
COUPLED = 4.0  # a margin for the terms of Γ between such entries
UNCANCELLED = 0.01  # a curvature that keeps this share when made conjugate has lost few digits
CLEAR = 1e-8  # of Γd: a curvature that is surely no rounding error
TINY = 1e-250  # a smaller curvature would overflow the rows of C
PLAIN = 1e-4  # of Γᵢᵢ: the curvature that an axis must keep to be factorised without a check
SINGULAR = 1e-8  # an update that leaves less than this share of a curvature makes it flat


@kernel
def concentrate(w: State, basis: Matrix, count: int, weights: Vector) -> float:
    """Reflect the rows so that a linear form, `weights` on them now, is zero on all but the last.

    Returns its value on the last. `weights` must be padded with zeros.
    """
    if count <= 1:
        return float(weights[0]) if count else 0.0
    sums = tops = splat(0.0)
    for k in range(0, rows_in_use(basis, count), LANES):
        part = load(weights, k)
        sums, tops = sums + part * part, larger(tagged(magnitude(part), k), tops)
    squares, pivot = total(sums), tag_of(highest(tops))
    w.working.crossing_rate = squares
    if not squares > 0.0:
        return 0.0
    # Householder's vector is weights + norm·e, with e at the pivot. `mirror` is its row.
    mirror, chosen, last = w.work, basis[pivot], basis[count - 1]
    norm = copysign(sqrt(squares), weights[pivot])
    factor = -1.0 / (squares + norm * weights[pivot])
    fill(w.working.crossing, 0.0, w.width)
    add_combination(w.working.crossing, 1.0, weights, basis, count)
    assign_sum(mirror, w.working.crossing, norm, chosen, w.width)
    add_outer(basis, count, factor, weights, mirror)
    for i in range(0, w.width, LANES):
        reflected = load(chosen, i) + factor * norm * load(mirror, i)
        store(chosen, i, load(last, i))
        store(last, i, reflected)
    return -norm


@kernel
def add_flat(w: State, direction: Vector) -> None:
    assign(
        w.working.flat[w.working.n_flat],
        1.0 / sqrt(dot(direction, direction, w.width)),
        direction,
        w.width,
    )
    w.working.n_flat += 1


@kernel
def along_normal(w: State, out: Vector, basis: Matrix, count: int, k: int) -> None:
    """The product of each row of `basis` with the normal of constraint k. Destroys `work`."""
    if k < w.width:
        take_column(out, basis, count, k)
    elif has_sparse_rows(w.limits):
        fill(out, 0.0, count)
        for entry in range(first_entry(w.limits, k), w.limits.sparse_ends[k - w.width]):
            take_column(w.work, basis, count, w.limits.sparse_columns[entry])
            add(out, w.limits.sparse_values[entry], w.work, count)
    else:
        products(out, basis, count, w.limits.rows[k - w.width])


@kernel
def restrict(w: State, k: int) -> None:
    """Remove the one direction that crosses constraint k."""
    along_normal(w, w.weights, w.working.curved, w.working.n_curved, k)
    on_curved = concentrate(w, w.working.curved, w.working.n_curved, w.weights)
    on_flat = 0.0
    if w.working.n_flat:
        along_normal(w, w.weights, w.working.flat, w.working.n_flat, k)
        on_flat = concentrate(w, w.working.flat, w.working.n_flat, w.weights)
    if on_flat == 0.0 and (on_curved != 0.0 or w.working.n_flat == 0):
        w.working.n_curved = max(0, w.working.n_curved - 1)
    else:
        w.working.n_flat -= 1
        if on_curved != 0.0:  # two rows cross it; one mixture of them does not
            w.working.n_curved -= 1
            assign(w.work, on_curved, w.working.flat[w.working.n_flat], w.width)
            add(w.work, -on_flat, w.working.curved[w.working.n_curved], w.width)
            add_flat(w, w.work)
    if k < w.width:
        for j in range(w.working.n_curved):
            w.working.curved[j][k] = 0.0
        for j in range(w.working.n_flat):
            w.working.flat[j][k] = 0.0


@kernel
def _restrict_to_rows(w: State) -> None:
    """From a basis of the free variables to one of the face."""
    for j in range(w.working.n_active):
        restrict(w, w.working.active_rows[j])


@kernel
def _curvature_noise(w: State, d: Vector) -> float:
    """The rounding error in dᵀΓd, and what entries of d that are rounding error contribute."""
    blur, noise = BLUR * largest(d, w.width), TINY
    for i in range(w.n):
        square, stray = d[i] * d[i], min(abs(d[i]), blur)
        noise += abs(w.gamma.matrix[i][i]) * (NO_CURVATURE * square + COUPLED * stray * stray)
    return noise


@kernel
def conjugate(w: State, index: int, with_product: bool) -> float:
    """Put in `direction` flat row `index`, made conjugate to the curved rows.

    Returns its curvature, as zero if that is lost in rounding. `with_product` asks for Γ times it
    in `gamma_direction`.
    """
    d, bent = w.qp.direction, w.qp.gamma_direction
    assign(d, 1.0, w.working.flat[index], w.width)
    times_gamma(w, bent, d)
    products(w.weights, w.working.curved, w.working.n_curved, bent)
    before = dot(d, bent, w.width)
    after = before - dot(w.weights, w.weights, w.working.n_curved)
    add_combination(d, -1.0, w.weights, w.working.curved, w.working.n_curved)
    if not with_product and after > UNCANCELLED * before > CLEAR * largest(bent, w.width) + TINY:
        return after  # a second product would add nothing
    if w.working.n_curved:
        times_gamma(w, bent, d)
    curvature = dot(d, bent, w.width)
    if abs(curvature) <= _curvature_noise(w, d):
        return 0.0
    if curvature < 0.0 and not w.gamma.concave:
        # No step has met negative curvature, so updates on other faces left this behind. Reflect
        # it, which keeps Γ as it is on the curved rows.
        add_outer(w.gamma.matrix, w.n, -2.0 / curvature, bent, bent)
        add(w.qp.gamma_step, -2.0 * dot(bent, w.qp.step, w.width) / curvature, bent, w.width)
        assign_sum(w.qp.slope, w.g, 1.0, w.qp.gamma_step, w.width)
        assign(bent, -1.0, bent, w.width)
        return -curvature
    return curvature


@kernel
def promote(w: State, index: int, curvature: float) -> None:
    """Replace flat row `index` by the curved row that `conjugate` made of it."""
    assign(w.working.curved[w.working.n_curved], 1.0 / sqrt(curvature), w.qp.direction, w.width)
    w.working.n_curved += 1
    w.working.n_flat -= 1
    assign(w.working.flat[index], 1.0, w.working.flat[w.working.n_flat], w.width)


@kernel
def promote_all(w: State) -> None:
    """Make curved every flat row that has positive curvature."""
    if w.working.n_curved == 0 and w.working.n_flat > w.working.n_active:
        if is_narrow():
            _promote_few_axes(w)
        else:
            _promote_axes(w)
        _restrict_to_rows(w)
    for index in range(w.working.n_flat - 1, -1, -1):
        curvature = conjugate(w, index, False)
        if curvature > 0.0:
            promote(w, index, curvature)


@kernel
def _promote_axes(w: State) -> None:
    """Factorise Γ on the free axes, as if no row were held. Doubtful axes are left flat.

    C is then an inverse Cholesky factor. Its triangle costs a sixth of conjugating each row, and
    it mixes no stiff variable with a soft one, whatever their curvatures.
    """
    curved, inverses, count, left = w.working.curved, w.other_work, 0, 0
    fill(inverses, 0.0, w.width)  # of the rows' curvatures, as no root should hold up the next row
    for i in range(w.n):
        if not w.working.free[i]:
            continue
        row, before, squares = w.gamma.matrix[i], w.gamma.matrix[i][i], splat(0.0)
        if count % LANES == 0:
            for k in range(count, count + LANES):
                fill(curved[k], 0.0, w.width)
        set_axis(w.work, i, 1.0, w.width)
        for k in range(0, count, LANES):
            size = min(w.width, k + LANES + i - count)
            couplings = four_products(curved, k, row, size)
            weights = couplings * load(inverses, k)
            store(w.weights, k, weights)
            squares = squares + weights * couplings
            add_four(w.work, -1.0, w.weights, curved, k, size)
        after = before - total(squares)
        if after > PLAIN * before > TINY:
            assign(curved[count], 1.0, w.work, i + 1)
            put(inverses, count, 1.0 / after)
            count += 1
        else:
            set_axis(w.working.flat[left], i, 1.0, w.width)
            left += 1
    for k in range(0, count, LANES):
        store(inverses, k, square_root(load(inverses, k)))
    for k in range(count):
        assign(curved[k], inverses[k], curved[k], min(w.width, k + 1 + w.n - count))
    w.working.n_curved, w.working.n_flat = count, left


@kernel
def _eliminate(w: State, i: int) -> float:
    """Make the later rows conjugate to row i. Returns its curvature, or zero if it is left out."""
    rows, before = w.working.curved, w.gamma.matrix[i][i]
    after, row = rows[i][i], with_lane(load(rows[i], 0), i, 1.0)
    if not (w.working.free[i] and after > PLAIN * before > TINY):
        after, row = 0.0, splat(0.0)
    else:
        store(rows[i], 0, first_lanes(row, i + 1))
        row = row * (1.0 / after)
    for j in range(i + 1, LANES):
        store(rows[j], 0, with_lane(load(rows[j], 0), i, 0.0) - rows[j][i] * row)
    return after


@kernel
def _promote_few_axes(w: State) -> None:
    """`_promote_axes` by elimination, in which a row waits less for the one before.

    Row j holds its part of C to the left of the diagonal, and the Schur complement from there on.
    """
    rows, roots, count, left = w.working.curved, w.work, 0, 0
    for i in range(LANES):
        assign(rows[i], 1.0, w.gamma.matrix[i], LANES)
    curvatures = joined(_eliminate(w, 0), _eliminate(w, 1), _eliminate(w, 2), _eliminate(w, 3))
    store(roots, 0, if_above(curvatures, splat(0.0), square_root(1.0 / curvatures), curvatures))
    for i in range(w.n):
        if roots[i]:
            assign(rows[count], roots[i], rows[i], LANES)
            count += 1
        elif w.working.free[i]:
            set_axis(w.working.flat[left], i, 1.0, LANES)
            left += 1
    w.working.n_curved, w.working.n_flat = count, left


@kernel
def set_identity(w: State, curvature: float) -> None:
    """Γ = curvature·I. All directions must be flat and orthonormal, as phase 1 leaves them."""
    for i in range(w.n):
        set_axis(w.gamma.matrix[i], i, curvature, w.width)
    for k in range(w.working.n_flat):
        assign(w.working.curved[k], 1.0 / sqrt(curvature), w.working.flat[k], w.width)
    w.working.n_curved, w.working.n_flat = w.working.n_flat, 0


@kernel
def set_diagonal(w: State, diagonal: Vector) -> None:
    """Γ = a positive diagonal, with all directions curved. Each held row costs O(n²)."""
    w.working.n_curved = w.working.n_flat = 0
    for i in range(w.n):
        set_axis(w.gamma.matrix[i], i, diagonal[i], w.width)
        if w.working.free[i]:
            set_axis(w.working.curved[w.working.n_curved], i, 1.0 / sqrt(diagonal[i]), w.width)
            w.working.n_curved += 1
    _restrict_to_rows(w)


@kernel
def scale_gamma(w: State, factor: float) -> None:
    """Γ *= factor > 0"""
    for i in range(w.n):
        assign(w.gamma.matrix[i], factor, w.gamma.matrix[i], w.width)
    for k in range(w.working.n_curved):
        assign(w.working.curved[k], 1.0 / sqrt(factor), w.working.curved[k], w.width)


@kernel
def curvature_kept(w: State, factor: float, v: Vector) -> float:
    """The determinant of CΓCᵀ after Γ += factor·vvᵀ. Leaves u = Cv in `weights`."""
    products(w.weights, w.working.curved, w.working.n_curved, v)
    return 1.0 + factor * dot(w.weights, w.weights, w.working.n_curved)


@kernel
def add_rank_one(w: State, factor: float, v: Vector, kept: float) -> None:
    """Γ += factor·vvᵀ, straight after `kept = curvature_kept(w, factor, v)`.

    CΓCᵀ becomes I + factor·uuᵀ, and C is multiplied by the inverse square root of that.
    """
    add_outer(w.gamma.matrix, w.width, factor, v, v)
    w.working.pivots += 2
    if kept == 1.0:
        return
    if kept > SINGULAR:
        # This is -1/(kept + √kept), with a division that need not wait for the root.
        share = (sqrt(kept) - kept) * (1.0 / (kept * (kept - 1.0)))
        fill(w.work, 0.0, w.width)
        add_combination(w.work, factor, w.weights, w.working.curved, w.working.n_curved)
        add_outer(w.working.curved, w.working.n_curved, share, w.weights, w.work)
    elif w.working.n_curved:
        concentrate(w, w.working.curved, w.working.n_curved, w.weights)
        w.working.n_curved -= 1
        add_flat(w, w.working.curved[w.working.n_curved])
