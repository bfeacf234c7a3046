"""Units in which one regularisation suits every variable.

Geometric means (Curtis and Reid, 1972) undo the user's units, and largest entries (Ruiz, 2001) then
undo the sway of tiny coefficients. All is in binary orders of magnitude.
"""

from math import floor, inf

from ...._compiler.exponents import exponent, power_of_two
from ...._compiler.jit import kernel
from ...._compiler.sparse_layout import sparse_of
from ...._compiler.views import Vector
from ...linalg.vectors import fill
from ...state import State

SWEEPS = 4  # of each kind
FARTHEST_ORDER = 300.0  # so that squares stay finite


@kernel
def _match_means(w: State, orders: Vector, counts: Vector) -> None:
    s, sums = sparse_of(w.limits), w.other_work
    fill(sums, 0.0, w.width)
    fill(counts, 0.0, w.width)
    for j in range(w.m):
        level = count = 0.0
        for e in range(s.row_starts[j], s.row_starts[j + 1] if w.limits.sole[j] < 0 else 0):
            if w.user_rows[e]:
                level, count = (
                    level + exponent(w.user_rows[e]) + orders[s.row_columns[e]],
                    count + 1,
                )
        level /= count
        for e in range(s.row_starts[j], s.row_starts[j + 1] if count else 0):
            if w.user_rows[e]:
                sums[s.row_columns[e]] += level - exponent(w.user_rows[e])
                counts[s.row_columns[e]] += 1.0
    for i in range(w.n):
        orders[i] = sums[i] / max(counts[i], 1.0)


@kernel
def _match_tops(w: State, orders: Vector, counts: Vector) -> None:
    s, tops = sparse_of(w.limits), w.other_work
    fill(tops, -inf, w.width)
    for j in range(w.m):
        level, end = -inf, s.row_starts[j + 1] if w.limits.sole[j] < 0 else 0
        for e in range(s.row_starts[j], end):
            level = max(level, exponent(w.user_rows[e]) + orders[s.row_columns[e]])
        for e in range(s.row_starts[j], end):
            i = s.row_columns[e]
            if w.user_rows[e]:
                tops[i] = max(tops[i], exponent(w.user_rows[e]) + orders[i] - level)
    for i in range(w.n):
        orders[i] -= 0.5 * tops[i] if counts[i] else 0.0


@kernel
def _match_curvatures(w: State, orders: Vector, counts: Vector) -> None:
    """A variable that is in no row gets the mean curvature."""
    s, roots, level, count = sparse_of(w.limits), w.other_work, 0.0, 0.0
    for i in range(w.n):
        roots[i] = inf
        for e in range(s.gamma_starts[i], s.gamma_starts[i + 1]):
            if s.gamma_columns[e] == i and w.square[e]:
                roots[i] = 0.5 * exponent(w.square[e])
                level, count = level + roots[i] + orders[i], count + 1.0
    for i in range(w.n):
        if roots[i] < inf and not counts[i]:
            orders[i] = level / count - roots[i]


@kernel
def equilibrate(w: State, scale: Vector) -> None:
    orders, counts, shift = w.work, w.weights, 0.0
    fill(orders, 0.0, w.width)
    for _ in range(SWEEPS):
        _match_means(w, orders, counts)
    for _ in range(SWEEPS):
        _match_tops(w, orders, counts)
    _match_curvatures(w, orders, counts)
    for i in range(w.n):
        shift += (exponent(scale[i]) - orders[i]) / w.n
    for i in range(w.n):
        order = min(max(orders[i] + floor(shift + 0.5) + 0.5, -FARTHEST_ORDER), FARTHEST_ORDER)
        scale[i] = power_of_two(floor(order))
