"""Dense rows of very many terms, whose sums need more care."""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, first_lanes, load, splat, store, totals
from ..._compiler.views import Vector
from ..linalg.vectors import dot, largest
from .limits import ROUNDING, SMALLEST_X
from .lists import RUN, sparse_product
from .state import Limits


@kernel
def apply_rows(limits: Limits, v: Vector) -> None:
    """Complete [v, Av], summing in runs: the errors of a million equal terms would add up."""
    rows = limits.rows
    if limits.is_sparse:
        for j in range(limits.m):
            v[limits.width + j] = sparse_product(limits, j, v)
        return
    for j in range(0, limits.m, LANES):
        a, b, c, d, sums = rows[j], rows[j + 1], rows[j + 2], rows[j + 3], splat(0.0)
        for start in range(0, limits.width, RUN * LANES):
            sum_a = sum_b = sum_c = sum_d = splat(0.0)
            for i in range(start, min(start + RUN * LANES, limits.width), LANES):
                part = load(v, i)
                sum_a, sum_b = sum_a + load(a, i) * part, sum_b + load(b, i) * part
                sum_c, sum_d = sum_c + load(c, i) * part, sum_d + load(d, i) * part
            sums = sums + totals(sum_a, sum_b, sum_c, sum_d)
        store(v, limits.width + j, first_lanes(sums, limits.m - j))


@kernel
def rounding_error(limits: Limits, x: Vector) -> float:
    """The error to expect in any constraint's value at x. A long row's terms can add up to |x|."""
    size = sqrt(dot(x, x, limits.width)) if limits.m else inf
    return ROUNDING * max(SMALLEST_X, size if size < inf else largest(x, limits.width))
