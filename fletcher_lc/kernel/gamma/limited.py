"""The compact form Γ = σ(D - WᵀM⁻¹W) of Byrd, Nocedal and Schnabel, free of units.

W has the rows y and t = Dδ of each pair, at unit length in the metric ⟨u, v⟩ = uᵀD⁻¹v. Then M has
⟨tᵢ, tⱼ⟩ between two steps, ⟨tᵢ, yⱼ⟩ where step i is later than change j, and -σ·cosine/gain on
the diagonal for each y. Every leading block of M belongs to some of the pairs, so its LDLᵀ
factorisation needs no pivoting, and the pivots alternate in sign.
"""

from math import sqrt

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, first_lanes, if_above, joined, load, splat, store
from ..._compiler.views import Matrix, Vector
from ..linalg.matrices import add_combination, products
from ..linalg.vectors import assign, fill, largest, multiply, weighted_dot
from ..state import State

LEAST_PIVOT = 1e-14  # below it, a step's pivot is the rounding error of vectors of unit length


@kernel
def factorise_middle(matrix: Matrix, order: int, column: Vector) -> bool:
    """Overwrite the lower triangle with L and the pivots. False if rounding has spoilt one.

    `column` is scratch, and so is what lanes reach of the upper triangle.
    """
    for j in range(order):
        pivot, first = matrix[j][j], (j + 1) & -LANES
        if not (pivot > LEAST_PIVOT if j % 2 else pivot < 0.0):
            return False
        for k in range(first, order, LANES):
            entries = joined(matrix[k][j], matrix[k + 1][j], matrix[k + 2][j], matrix[k + 3][j])
            below = if_above(first_lanes(splat(1.0), j + 1 - k), splat(0.0), splat(0.0), entries)
            store(column, k, below)
        inverse = 1.0 / pivot
        for i in range(j + 1, order):
            row, share = matrix[i], column[i] * inverse
            for k in range(first, i + 1, LANES):
                store(row, k, load(row, k) - share * load(column, k))
    for j in range(order):
        inverse = 1.0 / matrix[j][j]
        for i in range(j + 1, order):
            matrix[i][j] *= inverse
    return True


@kernel
def solve_middle(factors: Matrix, order: int, v: Vector) -> None:
    for i in range(order):
        row, value = factors[i], v[i]
        for j in range(i):
            value -= row[j] * v[j]
        v[i] = value
    for i in range(order):
        v[i] /= factors[i][i]
    for i in range(order - 1, 0, -1):
        row, value = factors[i], v[i]
        for j in range(i):
            v[j] -= row[j] * value


@kernel
def _normalise(w: State, v: Vector) -> float:
    """Give v unit length in the metric, and return the length that it had."""
    top = largest(v, w.width)
    assign(v, 1.0 / top, v, w.width)  # so that the squares cannot overflow
    rest = sqrt(weighted_dot(v, v, w.pairs.metric, w.width))
    assign(v, 1.0 / rest, v, w.width)
    return top * rest


@kernel
def normalise_pair(w: State, pair: int) -> None:
    y, t = w.pairs.vectors[2 * pair], w.pairs.vectors[2 * pair + 1]
    w.pairs.gains[pair] *= _normalise(w, y) / _normalise(w, t)


@kernel
def place_in_middle(w: State, pair: int) -> None:
    """Make a pair the newest, given the products of its step with W in its row of M.

    Leaves the diagonal for `set_sigma`.
    """
    middle, y, t = w.pairs.middle, 2 * pair, 2 * pair + 1
    w.pairs.cosines[pair] = middle[t][y]
    for j in range(2 * w.pairs.count):
        middle[j][t] = middle[t][j]
        middle[j][y] = middle[y][j] = 0.0
    w.pairs.newest = pair


@kernel
def enter_pair(w: State, pair: int) -> None:
    t = 2 * pair + 1
    multiply(w.face.masked, w.pairs.vectors[t], w.pairs.metric, w.width)
    products(w.pairs.middle[t], w.pairs.vectors, 2 * w.pairs.count, w.face.masked)
    place_in_middle(w, pair)


@kernel
def forget_pairs(w: State) -> None:
    w.pairs.count, w.pairs.newest = 0, -1


@kernel
def set_sigma(w: State, sigma: float) -> bool:
    """Put σ under the updates. False if M then cannot be factorised."""
    w.pairs.sigma = sigma
    for pair in range(w.pairs.count):
        w.pairs.middle[2 * pair][2 * pair] = -sigma / w.pairs.gains[pair] * w.pairs.cosines[pair]
    for i in range(2 * w.pairs.count):
        assign(w.pairs.factors[i], 1.0, w.pairs.middle[i], i + 1)
    return factorise_middle(w.pairs.factors, 2 * w.pairs.count, w.pairs.mix)


@kernel
def times_gamma(w: State, out: Vector, v: Vector) -> None:
    order, sigma = 2 * w.pairs.count, w.pairs.sigma
    products(w.pairs.mix, w.pairs.vectors, order, v)
    solve_middle(w.pairs.factors, order, w.pairs.mix)
    for i in range(0, w.width, LANES):
        store(out, i, sigma * (load(w.pairs.stiffness, i) * load(v, i)))
    add_combination(out, -sigma, w.pairs.mix, w.pairs.vectors, order)


@kernel
def export_gamma(w: State, i: int) -> None:
    """Put row i of Γ in `linear`, in the user's units."""
    unit, row = w.face.direction, w.face.gamma_direction
    fill(unit, 0.0, w.width)
    unit[i] = 1.0
    times_gamma(w, row, unit)
    for j in range(w.n):
        w.linear[j] = row[j] / (w.limits.scale[i] * w.limits.scale[j]) if row[j] != 0.0 else 0.0


@kernel
def equals_gamma(w: State, matrix: Vector) -> bool:
    return False
