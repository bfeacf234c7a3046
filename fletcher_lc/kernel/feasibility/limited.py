"""Phase 1 in the limited-memory form: one projection, by the method of the QP. And long rows."""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, first_lanes, load, splat, store, totals
from ..._compiler.views import Vector
from .. import codes
from ..dense import assign, dot, fill, is_finite, largest
from ..qp.limited.projection import export_conflict, project_within
from ..qp.limited.working_set import correct_rows, rebuild
from ..state import State
from .rows import ROUNDING, SMALLEST_X, is_accurate
from .sparse import RUN, sparse_product

NEGLIGIBLE = 1e-30  # terms of a row below this share of the largest variable count as zero


@kernel
def apply_rows(w: State, v: Vector) -> None:
    """Complete [v, Av], summing in runs: the errors of a million equal terms would add up."""
    rows = w.limits.rows
    if w.limits.is_sparse:
        for j in range(w.m):
            v[w.width + j] = sparse_product(w, j, v)
        return
    for j in range(0, w.m, LANES):
        a, b, c, d, sums = rows[j], rows[j + 1], rows[j + 2], rows[j + 3], splat(0.0)
        for start in range(0, w.width, RUN * LANES):
            sum_a = sum_b = sum_c = sum_d = splat(0.0)
            for i in range(start, min(start + RUN * LANES, w.width), LANES):
                part = load(v, i)
                sum_a, sum_b = sum_a + load(a, i) * part, sum_b + load(b, i) * part
                sum_c, sum_d = sum_c + load(c, i) * part, sum_d + load(d, i) * part
            sums = sums + totals(sum_a, sum_b, sum_c, sum_d)
        store(v, w.width + j, first_lanes(sums, w.m - j))


@kernel
def rounding_error(w: State, x: Vector) -> float:
    """The error to expect in any constraint's value at x. A long row's terms can add up to |x|."""
    size = sqrt(dot(x, x, w.width)) if w.m else inf
    return ROUNDING * max(SMALLEST_X, size if size < inf else largest(x, w.width))


@kernel
def project(w: State, x: Vector) -> int:
    """Move x onto the working set and from there to a feasible point.

    With only equalities held on entry, that is the nearest one. Returns SUCCESS, INFEASIBLE with
    the proof in `coefficients`, or ILL_CONDITIONED.
    """
    lower, upper = w.limits.lower, w.limits.upper
    for i in range(w.n):
        if w.held.side[i]:
            x[i] = lower[i] if w.held.side[i] < 0 else upper[i]
    correct_rows(w, x)
    for attempt in range(3):  # a repeat has fresh factors, and starts nearer
        assign(w.face.unclipped, 1.0, x, w.width)
        fill(w.face.multipliers, 0.0, w.limited_rows)
        status = project_within(w, x, lower, upper, NEGLIGIBLE * largest(x, w.width))
        if status == codes.SUCCESS and is_finite(x, w.total) and is_accurate(w, x):
            return codes.SUCCESS
        if status == codes.INFEASIBLE and attempt:
            export_conflict(w)
            return codes.INFEASIBLE
        rebuild(w)
    return codes.ILL_CONDITIONED
