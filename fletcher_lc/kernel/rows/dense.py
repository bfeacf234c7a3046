"""Rows that are stored densely: their sizes, their scaling, and products with them."""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..._compiler.lanes import (
    LANES,
    Lanes,
    all_above,
    any_above,
    exponents,
    first_lanes,
    highest,
    highests,
    if_above,
    larger,
    load,
    load_until,
    lowest,
    magnitude,
    smaller,
    splat,
    square_root,
    store,
    tag_of,
    tagged,
    total,
    totals,
)
from ..._compiler.views import Vector, tail
from ..linalg.matrices import four_products
from ..linalg.vectors import add, add_magnitudes, assign, dot, fill, largest
from ..state import State
from .limits import NO_COEFFICIENT, ROUNDING, SMALLEST_X, VANISHING
from .lists import compress_rows, has_sparse_rows, listed_product
from .state import Limits

SQUARABLE = 1e140  # the length of a row whose squares are sure to stay within range


@kernel
def _survey_closely(limits: Limits, j: int) -> None:
    """Row j may vanish, contain round-off, or have only one variable."""
    row, top = tail(limits.user_rows, j * limits.n), limits.top[j]
    if top <= VANISHING:
        limits.top[j] = limits.least[j] = 1.0
        return
    leasts, counts, columns, zero = splat(inf), splat(0.0), splat(0.0), splat(0.0)
    for i in range(0, limits.n, LANES):
        entries = magnitude(load_until(row, i, limits.n))
        leasts = if_above(entries, splat(NO_COEFFICIENT * top), smaller(entries, leasts), leasts)
        counts = counts + if_above(entries, zero, splat(1.0), zero)
        columns = if_above(entries, zero, tagged(splat(1.0), i), columns)
    limits.least[j] = lowest(leasts)
    if total(counts) == 1.0:
        limits.sole[j], limits.has_sole = tag_of(highest(columns)), 1


@kernel
def _extremes(limits: Limits, j: int) -> tuple[Lanes, Lanes]:
    """Lane by lane, the largest magnitudes in row j, and minus the least that are not zero."""
    row, tops, leasts, zero = (
        tail(limits.user_rows, j * limits.n),
        splat(0.0),
        splat(-inf),
        splat(0.0),
    )
    for i in range(0, limits.width if j < limits.m else 0, LANES):
        entries = magnitude(load_until(row, i, limits.n))
        tops = larger(entries, tops)
        leasts = if_above(entries, zero, larger(zero - entries, leasts), leasts)
    return tops, leasts


@kernel
def survey_rows(w: State) -> bool:
    if w.limits.surveyed and not w.new_rows:
        return False
    w.limits.has_sole = 0
    for k in range(0, w.total - w.width, LANES):
        a, b, c, d = (
            _extremes(w.limits, k),
            _extremes(w.limits, k + 1),
            _extremes(w.limits, k + 2),
            _extremes(w.limits, k + 3),
        )
        top, least = highests(a[0], b[0], c[0], d[0]), 0.0 - highests(a[1], b[1], c[1], d[1])
        store(w.limits.top, k, top)
        store(w.limits.least, k, least)
        for j in range(k, k + LANES):
            w.limits.sole[j] = -1
        clear = if_above(top, least, least, splat(0.0))
        doubts = if_above(
            clear, larger(NO_COEFFICIENT * top, splat(VANISHING)), splat(0.0), splat(1.0)
        )
        store(w.work, 0, doubts)
        for j in range(
            k, min(k + LANES, w.m) if any_above(first_lanes(doubts, w.m - k), splat(0.0)) else k
        ):
            if w.work[j - k]:
                _survey_closely(w.limits, j)
    w.limits.surveyed, w.new_rows = 1, 0
    return True


@kernel
def _scale_extreme_row(limits: Limits, j: int) -> float:
    """Bring a row to unit length, even if its squares are out of range. Returns its old length."""
    row = limits.rows[j]
    unit = largest(row, limits.width)
    if not unit > VANISHING:
        return 1.0
    assign(row, 1.0 / unit, row, limits.width)
    length = sqrt(dot(row, row, limits.width))
    assign(row, 1.0 / length, row, limits.width)
    return length * unit


@kernel
def _take_row(limits: Limits, j: int) -> Lanes:
    """Express row j in the scaled variables. Returns partial sums of its squares."""
    if j >= limits.m:
        return splat(1.0 / LANES)
    row, given, squares = limits.rows[j], tail(limits.user_rows, j * limits.n), splat(0.0)
    for i in range(0, limits.width, LANES):
        entries = load_until(given, i, limits.n) * load(limits.scale, i)
        store(row, i, entries)
        squares = squares + entries * entries
    return squares


@kernel
def scale_rows(limits: Limits) -> None:
    lengths = tail(limits.scale, limits.width)
    for k in range(0, limits.total - limits.width, LANES):
        squares = totals(
            _take_row(limits, k),
            _take_row(limits, k + 1),
            _take_row(limits, k + 2),
            _take_row(limits, k + 3),
        )
        norms, rows = square_root(squares), limits.rows
        store(lengths, k, norms)
        if all_above(norms, splat(1.0 / SQUARABLE)) and all_above(splat(SQUARABLE), norms):
            store(limits.long_work, 0, 1.0 / norms)
            for j in range(LANES):
                assign(rows[k + j], limits.long_work[j], rows[k + j], limits.width)
        else:
            for j in range(k, min(k + LANES, limits.m)):
                lengths[j] = _scale_extreme_row(limits, j)
    limits.is_sparse = limits.max_sparse > 0 and compress_rows(limits)


@kernel
def apply_rows(limits: Limits, v: Vector) -> None:
    out = tail(v, limits.width)
    if not has_sparse_rows(limits):
        for k in range(0, limits.total - limits.width, LANES):
            store(out, k, first_lanes(four_products(limits.rows, k, v, limits.width), limits.m - k))
        return
    first = 0
    for j in range(limits.m):
        end = limits.sparse_ends[j]
        out[j], first = listed_product(limits, first, end, v), end


@kernel
def rounding_error(limits: Limits, x: Vector) -> float:
    return ROUNDING * max(SMALLEST_X, largest(x, limits.width))


@kernel
def column_weights(limits: Limits, out: Vector) -> None:
    fill(out, 0.0, limits.width)
    for j in range(limits.m):
        row, inverse = tail(limits.user_rows, j * limits.n), 1.0 / limits.top[j]
        for i in range(limits.n):
            out[i] = max(out[i], abs(row[i]) * inverse)


@kernel
def users_entry(limits: Limits, j: int, i: int) -> float:
    return float(limits.user_rows[j * limits.n + i])


@kernel
def users_terms(limits: Limits, j: int, x: Vector) -> float:
    row, terms = tail(limits.user_rows, j * limits.n), 0.0
    for i in range(limits.n):
        terms += abs(row[i] * (x[i] * limits.scale[i]))
    return terms


@kernel
def combine_users_rows(limits: Limits, sums: Vector, terms: Vector, y: Vector) -> None:
    fill(sums, 0.0, limits.width)
    fill(terms, 0.0, limits.width)
    for j in range(limits.m):
        row, multiplier = tail(limits.user_rows, j * limits.n), y[j]
        for i in range(limits.n):
            sums[i] += multiplier * row[i]
            terms[i] += abs(multiplier * row[i])


@kernel
def add_row(limits: Limits, out: Vector, factor: float, j: int) -> None:
    add(out, factor, limits.rows[j], limits.width)


@kernel
def add_row_magnitudes(limits: Limits, out: Vector, factor: float, j: int) -> None:
    add_magnitudes(out, factor, limits.rows[j], limits.width)


@kernel
def largest_terms(limits: Limits, j: int, sizes: Vector) -> Lanes:
    row, least = tail(limits.user_rows, j * limits.n), splat(NO_COEFFICIENT * limits.top[j])
    terms = zero = splat(0.0)
    for i in range(0, limits.width if j < limits.m else 0, LANES):
        entries = magnitude(load_until(row, i, limits.n))
        terms = larger(if_above(entries, least, entries * load(sizes, i), zero), terms)
    return terms


@kernel
def add_orders(limits: Limits, sums: Vector, counts: Vector, order: float, j: int) -> None:
    row, least = tail(limits.user_rows, j * limits.n), splat(NO_COEFFICIENT * limits.top[j])
    zero = splat(0.0)
    for i in range(0, limits.width, LANES):
        entries = magnitude(load_until(row, i, limits.n))
        store(sums, i, load(sums, i) + if_above(entries, least, order - exponents(entries), zero))
        store(counts, i, load(counts, i) + if_above(entries, least, splat(1.0), zero))
