"""The compact form Γ = σ(D - WᵀM⁻¹W) of Byrd, Nocedal and Schnabel, free of units.

W has the rows y and t = Dδ of each pair, at unit length in the metric ⟨u, v⟩ = uᵀD⁻¹v. Then M has
⟨tᵢ, tⱼ⟩ between two steps, ⟨tᵢ, yⱼ⟩ where step i is later than change j, and -σ·cosine/gain on
the diagonal for each y. Every leading block of M belongs to some of the pairs, so its LDLᵀ
factorisation needs no pivoting, and the pivots alternate in sign.
"""

from math import sqrt

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from ..linalg.ldl import factorise_ldl, solve_ldl
from ..linalg.matrices import add_combination, products
from ..linalg.vectors import assign, assign_product, fill, largest, multiply, weighted_dot
from ..state import State
from .state import Pairs


@kernel
def _normalise(pairs: Pairs, v: Vector) -> float:
    """Give v unit length in the metric, and return the length that it had."""
    top = largest(v, pairs.width)
    assign(v, 1.0 / top, v, pairs.width)  # so that the squares cannot overflow
    rest = sqrt(weighted_dot(v, v, pairs.metric, pairs.width))
    assign(v, 1.0 / rest, v, pairs.width)
    return top * rest


@kernel
def normalise_pair(pairs: Pairs, pair: int) -> None:
    y, t = pairs.vectors[2 * pair], pairs.vectors[2 * pair + 1]
    pairs.gains[pair] *= _normalise(pairs, y) / _normalise(pairs, t)


@kernel
def place_in_middle(pairs: Pairs, pair: int) -> None:
    """Make a pair the newest, given the products of its step with W in its row of M.

    Leaves the diagonal for `set_sigma`.
    """
    middle, y, t = pairs.middle, 2 * pair, 2 * pair + 1
    pairs.cosines[pair] = middle[t][y]
    for j in range(2 * pairs.count):
        middle[j][t] = middle[t][j]
        middle[j][y] = middle[y][j] = 0.0
    pairs.newest = pair


@kernel
def enter_pair(pairs: Pairs, pair: int) -> None:
    t = 2 * pair + 1
    multiply(pairs.masked, pairs.vectors[t], pairs.metric, pairs.width)
    products(pairs.middle[t], pairs.vectors, 2 * pairs.count, pairs.masked)
    place_in_middle(pairs, pair)


@kernel
def forget_pairs(pairs: Pairs) -> None:
    pairs.count, pairs.newest = 0, -1


@kernel
def set_sigma(pairs: Pairs, sigma: float) -> bool:
    """Put σ under the updates. False if M then cannot be factorised."""
    pairs.sigma = sigma
    for pair in range(pairs.count):
        pairs.middle[2 * pair][2 * pair] = -sigma / pairs.gains[pair] * pairs.cosines[pair]
    for i in range(2 * pairs.count):
        assign(pairs.factors[i], 1.0, pairs.middle[i], i + 1)
    return factorise_ldl(pairs.factors, 2 * pairs.count, pairs.mix)


@kernel
def times_gamma(w: State, out: Vector, v: Vector) -> None:
    order, sigma = 2 * w.pairs.count, w.pairs.sigma
    products(w.pairs.mix, w.pairs.vectors, order, v)
    solve_ldl(w.pairs.factors, order, w.pairs.mix)
    assign_product(out, sigma, w.pairs.stiffness, v, w.width)
    add_combination(out, -sigma, w.pairs.mix, w.pairs.vectors, order)


@kernel
def export_gamma(w: State, i: int) -> None:
    """Put row i of Γ in `linear`, in the user's units."""
    unit, row = w.work, w.other_work
    fill(unit, 0.0, w.width)
    unit[i] = 1.0
    times_gamma(w, row, unit)
    for j in range(w.n):
        w.linear[j] = row[j] / (w.limits.scale[i] * w.limits.scale[j]) if row[j] != 0.0 else 0.0


@kernel
def equals_gamma(w: State, matrix: Vector) -> bool:
    return False
