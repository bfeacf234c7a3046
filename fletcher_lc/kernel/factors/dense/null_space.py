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
from ...gamma.state import Gamma
from ...linalg.matrices import (
    add_combination,
    add_four,
    add_outer,
    four_products,
    products,
    take_column,
)
from ...linalg.vectors import add, assign, assign_sum, dot, fill, largest, put, set_axis
from ...rows.lists import first_entry, has_sparse_rows
from ...rows.state import Limits
from ...state import State
from ..state import WorkingSet

NO_CURVATURE = 1e-14  # relative to Σ|Γᵢᵢ|dᵢ²
BLUR = 1e-11  # of a direction's largest entry: the error of the others
COUPLED = 4.0  # a margin for the terms of Γ between such entries
UNCANCELLED = 0.01  # a curvature that keeps this share when made conjugate has lost few digits
CERTAIN = 1e-8  # of Γd: a curvature that is surely no rounding error
TINY = 1e-250  # a smaller curvature would overflow the rows of C
PLAIN = 1e-4  # of Γᵢᵢ: the curvature that an axis must keep to be factorised without a check
SINGULAR = 1e-8  # an update that leaves less than this share of a curvature makes it flat


@kernel
def concentrate(working: WorkingSet, basis: Matrix, count: int, weights: Vector) -> float:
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
    working.crossing_rate = squares
    if not squares > 0.0:
        return 0.0
    # Householder's vector is weights + norm·e, with e at the pivot. `mirror` is its row.
    mirror, chosen, last = working.work, basis[pivot], basis[count - 1]
    norm = copysign(sqrt(squares), weights[pivot])
    factor = -1.0 / (squares + norm * weights[pivot])
    fill(working.crossing, 0.0, working.width)
    add_combination(working.crossing, 1.0, weights, basis, count)
    assign_sum(mirror, working.crossing, norm, chosen, working.width)
    add_outer(basis, count, factor, weights, mirror)
    for i in range(0, working.width, LANES):
        reflected = load(chosen, i) + factor * norm * load(mirror, i)
        store(chosen, i, load(last, i))
        store(last, i, reflected)
    return -norm


@kernel
def add_flat(working: WorkingSet, direction: Vector) -> None:
    length = sqrt(dot(direction, direction, working.width))
    assign(working.flat[working.n_flat], 1.0 / length, direction, working.width)
    working.n_flat += 1


@kernel
def along_normal(limits: Limits, out: Vector, basis: Matrix, count: int, k: int) -> None:
    """The product of each row of `basis` with the normal of constraint k. Destroys `work`."""
    if k < limits.width:
        take_column(out, basis, count, k)
    elif has_sparse_rows(limits):
        fill(out, 0.0, count)
        for entry in range(first_entry(limits, k), limits.sparse_ends[k - limits.width]):
            take_column(limits.work, basis, count, limits.sparse_columns[entry])
            add(out, limits.sparse_values[entry], limits.work, count)
    else:
        products(out, basis, count, limits.rows[k - limits.width])


@kernel
def restrict(limits: Limits, working: WorkingSet, k: int) -> None:
    """Remove the one direction that crosses constraint k."""
    along_normal(limits, working.weights, working.curved, working.n_curved, k)
    on_curved = concentrate(working, working.curved, working.n_curved, working.weights)
    on_flat = 0.0
    if working.n_flat:
        along_normal(limits, working.weights, working.flat, working.n_flat, k)
        on_flat = concentrate(working, working.flat, working.n_flat, working.weights)
    if on_flat == 0.0 and (on_curved != 0.0 or working.n_flat == 0):
        working.n_curved = max(0, working.n_curved - 1)
    else:
        working.n_flat -= 1
        if on_curved != 0.0:  # two rows cross it; one mixture of them does not
            working.n_curved -= 1
            assign(working.work, on_curved, working.flat[working.n_flat], limits.width)
            add(working.work, -on_flat, working.curved[working.n_curved], limits.width)
            add_flat(working, working.work)
    if k < limits.width:
        for j in range(working.n_curved):
            working.curved[j][k] = 0.0
        for j in range(working.n_flat):
            working.flat[j][k] = 0.0


@kernel
def _restrict_to_rows(limits: Limits, working: WorkingSet) -> None:
    """From a basis of the free variables to one of the face."""
    for j in range(working.n_active):
        restrict(limits, working, working.active_rows[j])


@kernel
def _curvature_noise(gamma: Gamma, d: Vector) -> float:
    """The rounding error in dᵀΓd, and what entries of d that are rounding error contribute."""
    blur, noise = BLUR * largest(d, gamma.width), TINY
    for i in range(gamma.n):
        square, stray = d[i] * d[i], min(abs(d[i]), blur)
        noise += abs(gamma.matrix[i][i]) * (NO_CURVATURE * square + COUPLED * stray * stray)
    return noise


@kernel
def conjugate(w: State, index: int, with_product: bool) -> float:
    """Put in `direction` flat row `index`, made conjugate to the curved rows.

    Returns its curvature, as zero if that is lost in rounding. `with_product` asks for Γ times it
    in `gamma_direction`.
    """
    d, gamma_d = w.qp.direction, w.qp.gamma_direction
    assign(d, 1.0, w.working.flat[index], w.width)
    times_gamma(w, gamma_d, d)
    products(w.weights, w.working.curved, w.working.n_curved, gamma_d)
    before = dot(d, gamma_d, w.width)
    after = before - dot(w.weights, w.weights, w.working.n_curved)
    add_combination(d, -1.0, w.weights, w.working.curved, w.working.n_curved)
    if (
        not with_product
        and after > UNCANCELLED * before > CERTAIN * largest(gamma_d, w.width) + TINY
    ):
        return after  # a second product would add nothing
    if w.working.n_curved:
        times_gamma(w, gamma_d, d)
    curvature = dot(d, gamma_d, w.width)
    if abs(curvature) <= _curvature_noise(w.gamma, d):
        return 0.0
    if curvature < 0.0 and not w.gamma.concave:
        # No step has met negative curvature, so updates on other faces left this behind. Reflect
        # it, which keeps Γ as it is on the curved rows.
        add_outer(w.gamma.matrix, w.n, -2.0 / curvature, gamma_d, gamma_d)
        add(w.qp.gamma_step, -2.0 * dot(gamma_d, w.qp.step, w.width) / curvature, gamma_d, w.width)
        assign_sum(w.qp.slope, w.g, 1.0, w.qp.gamma_step, w.width)
        assign(gamma_d, -1.0, gamma_d, w.width)
        return -curvature
    return curvature


@kernel
def promote(working: WorkingSet, direction: Vector, index: int, curvature: float) -> None:
    """Replace flat row `index` by the curved row that `conjugate` made of it."""
    assign(working.curved[working.n_curved], 1.0 / sqrt(curvature), direction, working.width)
    working.n_curved += 1
    working.n_flat -= 1
    assign(working.flat[index], 1.0, working.flat[working.n_flat], working.width)


@kernel
def promote_all(w: State) -> None:
    """Make curved every flat row that has positive curvature."""
    if w.working.n_curved == 0 and w.working.n_flat > w.working.n_active:
        if is_narrow():
            _promote_few_axes(w.gamma, w.working)
        else:
            _promote_axes(w.gamma, w.working)
        _restrict_to_rows(w.limits, w.working)
    for index in range(w.working.n_flat - 1, -1, -1):
        curvature = conjugate(w, index, False)
        if curvature > 0.0:
            promote(w.working, w.qp.direction, index, curvature)


@kernel
def _promote_axes(gamma: Gamma, working: WorkingSet) -> None:
    """Factorise Γ on the free axes, as if no row were active. Doubtful axes are left flat.

    C is then an inverse Cholesky factor. Its triangle costs a sixth of conjugating each row, and
    it mixes no stiff variable with a soft one, whatever their curvatures.
    """
    curved, inverses, count, left = working.curved, working.other_work, 0, 0
    fill(inverses, 0.0, gamma.width)  # of the curvatures, as no root should hold up the next row
    for i in range(gamma.n):
        if not working.free[i]:
            continue
        row, before, squares = gamma.matrix[i], gamma.matrix[i][i], splat(0.0)
        if count % LANES == 0:
            for k in range(count, count + LANES):
                fill(curved[k], 0.0, gamma.width)
        set_axis(working.work, i, 1.0, gamma.width)
        for k in range(0, count, LANES):
            size = min(gamma.width, k + LANES + i - count)
            couplings = four_products(curved, k, row, size)
            weights = couplings * load(inverses, k)
            store(working.weights, k, weights)
            squares = squares + weights * couplings
            add_four(working.work, -1.0, working.weights, curved, k, size)
        after = before - total(squares)
        if after > PLAIN * before > TINY:
            assign(curved[count], 1.0, working.work, i + 1)
            put(inverses, count, 1.0 / after)
            count += 1
        else:
            set_axis(working.flat[left], i, 1.0, gamma.width)
            left += 1
    for k in range(0, count, LANES):
        store(inverses, k, square_root(load(inverses, k)))
    for k in range(count):
        assign(curved[k], inverses[k], curved[k], min(gamma.width, k + 1 + gamma.n - count))
    working.n_curved, working.n_flat = count, left


@kernel
def _eliminate(gamma: Gamma, working: WorkingSet, i: int) -> float:
    """Make the later rows conjugate to row i. Returns its curvature, or zero if it is left out."""
    rows, before = working.curved, gamma.matrix[i][i]
    after, row = rows[i][i], with_lane(load(rows[i], 0), i, 1.0)
    if not (working.free[i] and after > PLAIN * before > TINY):
        after, row = 0.0, splat(0.0)
    else:
        store(rows[i], 0, first_lanes(row, i + 1))
        row = row * (1.0 / after)
    for j in range(i + 1, LANES):
        store(rows[j], 0, with_lane(load(rows[j], 0), i, 0.0) - rows[j][i] * row)
    return after


@kernel
def _promote_few_axes(gamma: Gamma, working: WorkingSet) -> None:
    """`_promote_axes` by elimination, in which a row waits less for the one before.

    Row j holds its part of C to the left of the diagonal, and the Schur complement from there on.
    """
    rows, roots, count, left = working.curved, working.work, 0, 0
    for i in range(LANES):
        assign(rows[i], 1.0, gamma.matrix[i], LANES)
    a, b = _eliminate(gamma, working, 0), _eliminate(gamma, working, 1)
    curvatures = joined(a, b, _eliminate(gamma, working, 2), _eliminate(gamma, working, 3))
    store(roots, 0, if_above(curvatures, splat(0.0), square_root(1.0 / curvatures), curvatures))
    for i in range(gamma.n):
        if roots[i]:
            assign(rows[count], roots[i], rows[i], LANES)
            count += 1
        elif working.free[i]:
            set_axis(working.flat[left], i, 1.0, LANES)
            left += 1
    working.n_curved, working.n_flat = count, left


@kernel
def set_identity(gamma: Gamma, working: WorkingSet, curvature: float) -> None:
    """Γ = curvature·I. All directions must be flat and orthonormal, as phase 1 leaves them."""
    for i in range(gamma.n):
        set_axis(gamma.matrix[i], i, curvature, gamma.width)
    for k in range(working.n_flat):
        assign(working.curved[k], 1.0 / sqrt(curvature), working.flat[k], gamma.width)
    working.n_curved, working.n_flat = working.n_flat, 0


@kernel
def set_diagonal(limits: Limits, gamma: Gamma, working: WorkingSet, diagonal: Vector) -> None:
    """Γ = a positive diagonal, with all directions curved. Each active row costs O(n²)."""
    working.n_curved = working.n_flat = 0
    for i in range(limits.n):
        set_axis(gamma.matrix[i], i, diagonal[i], limits.width)
        if working.free[i]:
            set_axis(working.curved[working.n_curved], i, 1.0 / sqrt(diagonal[i]), limits.width)
            working.n_curved += 1
    _restrict_to_rows(limits, working)


@kernel
def scale_gamma(gamma: Gamma, working: WorkingSet, factor: float) -> None:
    """Γ *= factor > 0"""
    for i in range(gamma.n):
        assign(gamma.matrix[i], factor, gamma.matrix[i], gamma.width)
    for k in range(working.n_curved):
        assign(working.curved[k], 1.0 / sqrt(factor), working.curved[k], gamma.width)


@kernel
def curvature_kept(working: WorkingSet, factor: float, v: Vector) -> float:
    """The determinant of CΓCᵀ after Γ += factor·vvᵀ. Leaves u = Cv in `weights`."""
    products(working.weights, working.curved, working.n_curved, v)
    return 1.0 + factor * dot(working.weights, working.weights, working.n_curved)


@kernel
def add_rank_one(gamma: Gamma, working: WorkingSet, factor: float, v: Vector, kept: float) -> None:
    """Γ += factor·vvᵀ, straight after `kept = curvature_kept(working, factor, v)`.

    CΓCᵀ becomes I + factor·uuᵀ, and C is multiplied by the inverse square root of that.
    """
    add_outer(gamma.matrix, gamma.width, factor, v, v)
    working.pivots += 2
    if kept == 1.0:
        return
    if kept > SINGULAR:
        # This is -1/(kept + √kept), with a division that need not wait for the root.
        share = (sqrt(kept) - kept) * (1.0 / (kept * (kept - 1.0)))
        fill(working.work, 0.0, gamma.width)
        add_combination(working.work, factor, working.weights, working.curved, working.n_curved)
        add_outer(working.curved, working.n_curved, share, working.weights, working.work)
    elif working.n_curved:
        concentrate(working, working.curved, working.n_curved, working.weights)
        working.n_curved -= 1
        add_flat(working, working.curved[working.n_curved])
