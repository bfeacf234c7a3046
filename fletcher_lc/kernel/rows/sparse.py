"""Rows that are stored by their entries alone: their sizes, their scaling, and products."""

from math import inf, sqrt

from ..._compiler.exponents import exponent
from ..._compiler.jit import kernel
from ..._compiler.lanes import Lanes, splat
from ..._compiler.sparse_layout import sparse_of
from ..._compiler.views import Vector
from ..linalg.vectors import fill
from ..state import State
from .limited import rounding_error as long_rows_error
from .limits import NO_COEFFICIENT, VANISHING
from .lists import RUN
from .state import Limits


@kernel
def _extent(limits: Limits, j: int) -> tuple[int, int]:
    starts = sparse_of(limits).row_starts
    return starts[j], starts[j + 1]


@kernel
def _survey_row(limits: Limits, j: int) -> None:
    first, end = _extent(limits, j)
    top, least, count, column = 0.0, inf, 0, -1
    for e in range(first, end):
        top = max(top, abs(limits.user_rows[e]))
    for e in range(first, end if top > VANISHING else first):
        size = abs(limits.user_rows[e])
        least = min(least, size) if size > NO_COEFFICIENT * top else least
        if size:
            count, column = count + 1, sparse_of(limits).row_columns[e]
    limits.top[j], limits.least[j] = (top, least) if count else (1.0, 1.0)
    limits.sole[j] = column if count == 1 else -1
    limits.has_sole |= count == 1


@kernel
def survey_rows(w: State) -> bool:
    if w.limits.surveyed and not w.new_rows:
        return False
    w.limits.has_sole = 0
    for j in range(w.m):
        _survey_row(w.limits, j)
    for j in range(w.m, w.total - w.width):
        w.limits.top[j], w.limits.least[j], w.limits.sole[j] = 0.0, inf, -1
    w.limits.surveyed, w.new_rows = 1, 0
    return True


@kernel
def _scale_row(limits: Limits, j: int) -> float:
    """Returns the length that it had, even if its squares are out of range."""
    s, (first, end) = sparse_of(limits), _extent(limits, j)
    unit = squares = 0.0
    for e in range(first, end):
        s.row_values[e] = limits.user_rows[e] * limits.scale[s.row_columns[e]]
        unit = max(unit, abs(s.row_values[e]))
    if not unit > VANISHING:
        return 1.0
    for e in range(first, end):
        squares += (s.row_values[e] / unit) ** 2
    length = unit * sqrt(squares)
    for e in range(first, end):
        s.row_values[e] /= length
    return length


@kernel
def scale_rows(limits: Limits) -> None:
    """The multipliers stay what they were in the user's units."""
    s = sparse_of(limits)
    for k in range(limits.width, limits.total):
        length = _scale_row(limits, k - limits.width) if k < limits.width + limits.m else 1.0
        s.y[k] *= length / (limits.scale[k] or length)
        limits.scale[k] = length
    s.is_factored = 0


@kernel
def apply_rows(limits: Limits, v: Vector) -> None:
    """Summing in runs, as the errors of a million equal terms would add up."""
    s = sparse_of(limits)
    columns, values, e = s.row_columns, s.row_values, 0
    for j in range(limits.m):
        end, value = s.row_starts[j + 1], 0.0
        while e < end:
            part, stop = 0.0, min(e + RUN, end)
            for q in range(e, stop):
                part += values[q] * v[columns[q]]
            value, e = value + part, stop
        v[limits.width + j] = value


@kernel
def rounding_error(limits: Limits, x: Vector) -> float:
    """That of long rows, and more on a face that has proved ill-conditioned."""
    return sqrt(sparse_of(limits).easing) * long_rows_error(limits, x)


@kernel
def add_row(limits: Limits, out: Vector, factor: float, j: int) -> None:
    s, (first, end) = sparse_of(limits), _extent(limits, j)
    for e in range(first, end):
        out[s.row_columns[e]] += factor * s.row_values[e]


@kernel
def add_row_magnitudes(limits: Limits, out: Vector, factor: float, j: int) -> None:
    s, (first, end) = sparse_of(limits), _extent(limits, j)
    for e in range(first, end):
        out[s.row_columns[e]] += factor * abs(s.row_values[e])


@kernel
def add_rows(limits: Limits, out: Vector, factor: float, y: Vector) -> None:
    """out += factor·Aᵀy, for a y that is indexed by constraint."""
    for j in range(limits.m):
        if y[limits.width + j]:
            add_row(limits, out, factor * y[limits.width + j], j)


@kernel
def row_terms(limits: Limits, j: int, v: Vector) -> float:
    s, (first, end), terms = sparse_of(limits), _extent(limits, j), 0.0
    for e in range(first, end):
        terms += abs(s.row_values[e] * v[s.row_columns[e]])
    return terms


@kernel
def column_weights(limits: Limits, out: Vector) -> None:
    columns = sparse_of(limits).row_columns
    fill(out, 0.0, limits.width)
    for j in range(limits.m):
        first, end = _extent(limits, j)
        for e in range(first, end):
            out[columns[e]] = max(out[columns[e]], abs(limits.user_rows[e]) / limits.top[j])


@kernel
def users_entry(limits: Limits, j: int, i: int) -> float:
    first, end = _extent(limits, j)
    for e in range(first, end):
        if sparse_of(limits).row_columns[e] == i:
            return float(limits.user_rows[e])
    return 0.0


@kernel
def users_terms(limits: Limits, j: int, x: Vector) -> float:
    columns, (first, end), terms = sparse_of(limits).row_columns, _extent(limits, j), 0.0
    for e in range(first, end):
        terms += abs(limits.user_rows[e] * (x[columns[e]] * limits.scale[columns[e]]))
    return terms


@kernel
def combine_users_rows(limits: Limits, sums: Vector, terms: Vector, y: Vector) -> None:
    columns = sparse_of(limits).row_columns
    fill(sums, 0.0, limits.width)
    fill(terms, 0.0, limits.width)
    for j in range(limits.m):
        first, end = _extent(limits, j)
        for e in range(first, end):
            sums[columns[e]] += y[j] * limits.user_rows[e]
            terms[columns[e]] += abs(y[j] * limits.user_rows[e])


@kernel
def largest_terms(limits: Limits, j: int, sizes: Vector) -> Lanes:
    first, end = _extent(limits, j) if j < limits.m else (0, 0)
    columns, top = sparse_of(limits).row_columns, 0.0
    for e in range(first, end):
        if abs(limits.user_rows[e]) > NO_COEFFICIENT * limits.top[j]:
            top = max(top, abs(limits.user_rows[e]) * sizes[columns[e]])
    return splat(top)


@kernel
def add_orders(limits: Limits, sums: Vector, counts: Vector, order: float, j: int) -> None:
    columns, (first, end) = sparse_of(limits).row_columns, _extent(limits, j)
    for e in range(first, end):
        if abs(limits.user_rows[e]) > NO_COEFFICIENT * limits.top[j]:
            sums[columns[e]] += order - exponent(abs(limits.user_rows[e]))
            counts[columns[e]] += 1.0
