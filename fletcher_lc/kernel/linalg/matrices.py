"""Products and rank-one changes of dense matrices, four rows at a time."""

from ..._compiler.jit import kernel
from ..._compiler.lanes import (
    LANES,
    Lanes,
    any_above,
    first_lanes,
    joined,
    load,
    magnitude,
    splat,
    store,
    total,
    totals,
)
from ..._compiler.layout import is_narrow
from ..._compiler.views import Indices, Matrix, Vector, rows_in_use, width_of
from .vectors import add

SPARSE_FROM = 32  # variables, from which it pays to look for zeros in a vector


@kernel
def take_column(out: Vector, matrix: Matrix, count: int, column: int) -> None:
    """outₖ = matrix[k][column] for k < count, and zero up to the end of the last lanes."""
    for k in range(0, rows_in_use(matrix, count), LANES):
        a, b, c, d = matrix[k], matrix[k + 1], matrix[k + 2], matrix[k + 3]
        store(out, k, first_lanes(joined(a[column], b[column], c[column], d[column]), count - k))


@kernel
def four_products(matrix: Matrix, k: int, v: Vector, size: int) -> Lanes:
    """The products of v with rows k to k + 3, over the first `size` columns."""
    a, b, c, d = matrix[k], matrix[k + 1], matrix[k + 2], matrix[k + 3]
    sum_a = sum_b = sum_c = sum_d = splat(0.0)
    for i in range(0, size, LANES):
        part = load(v, i)
        sum_a = sum_a + load(a, i) * part
        sum_b = sum_b + load(b, i) * part
        sum_c = sum_c + load(c, i) * part
        sum_d = sum_d + load(d, i) * part
    return totals(sum_a, sum_b, sum_c, sum_d)


@kernel
def products(out: Vector, matrix: Matrix, count: int, v: Vector) -> None:
    """outₖ = matrix[k]·v for k < count, and zero up to the end of the last lanes."""
    for k in range(0, rows_in_use(matrix, count), LANES):
        sums = four_products(matrix, k, v, width_of(matrix))
        store(out, k, first_lanes(sums, count - k))


@kernel
def add_four(
    out: Vector, factor: float, weights: Vector, matrix: Matrix, k: int, size: int
) -> None:
    """out += factor·Σ weightsⱼ·matrix[j] for j from k to k + 3, over the first `size` columns."""
    a, b, c, d = matrix[k], matrix[k + 1], matrix[k + 2], matrix[k + 3]
    of_a, of_b, of_c, of_d = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
    for i in range(0, size, LANES):
        part = (of_a * load(a, i) + of_b * load(b, i)) + (of_c * load(c, i) + of_d * load(d, i))
        store(out, i, load(out, i) + factor * part)


@kernel
def _add_three(
    out: Vector, factor: float, weights: Vector, matrix: Matrix, first: int, last: int
) -> None:
    """Likewise for up to three rows, in one pass. A row that is repeated gets no weight."""
    middle = min(first + 1, last)
    a, b, c, of_a = matrix[first], matrix[middle], matrix[last], weights[first]
    of_b = weights[middle] if middle > first else 0.0
    of_c = weights[last] if last > middle else 0.0
    for i in range(0, width_of(matrix), LANES):
        part = of_a * load(a, i) + of_b * load(b, i) + of_c * load(c, i)
        store(out, i, load(out, i) + factor * part)


@kernel
def _are_zero(weights: Vector, k: int) -> bool:
    """Sparse rows leave most weights at zero, and rows of the factors with them."""
    return weights[k] == 0.0 and not any_above(magnitude(load(weights, k)), splat(0.0))


@kernel
def add_combination(
    out: Vector, factor: float, weights: Vector, matrix: Matrix, count: int
) -> None:
    """out += factor·Σ weightsₖ·matrix[k] over k < count"""
    whole = rows_in_use(matrix, count) & -LANES
    for k in range(0, whole, LANES):
        if width_of(matrix) < SPARSE_FROM or not _are_zero(weights, k):
            add_four(out, factor, weights, matrix, k, width_of(matrix))
    if is_narrow():
        for k in range(whole, count):
            add(out, factor * weights[k], matrix[k], LANES)
    elif whole < count:
        _add_three(out, factor, weights, matrix, whole, count - 1)


@kernel
def add_outer(matrix: Matrix, count: int, factor: float, weights: Vector, v: Vector) -> None:
    """matrix[k] += factor·weightsₖ·v for k < count"""
    whole = rows_in_use(matrix, count) & -LANES
    for k in range(0, whole, LANES):
        if width_of(matrix) >= SPARSE_FROM and _are_zero(weights, k):
            continue
        a, b, c, d = matrix[k], matrix[k + 1], matrix[k + 2], matrix[k + 3]
        of_a, of_b, of_c, of_d = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for i in range(0, width_of(matrix), LANES):
            part = factor * load(v, i)
            store(a, i, load(a, i) + of_a * part)
            store(b, i, load(b, i) + of_b * part)
            store(c, i, load(c, i) + of_c * part)
            store(d, i, load(d, i) + of_d * part)
    if is_narrow():
        part = factor * load(v, 0)
        for k in range(whole, count):
            store(matrix[k], 0, load(matrix[k], 0) + weights[k] * part)
    elif whole < count:  # a row that is repeated gets the same result twice
        middle, last = min(whole + 1, count - 1), count - 1
        a, b, c = matrix[whole], matrix[middle], matrix[last]
        of_a, of_b, of_c = weights[whole], weights[middle], weights[last]
        for i in range(0, width_of(matrix), LANES):
            part, from_b, from_c = factor * load(v, i), load(b, i), load(c, i)
            store(a, i, load(a, i) + of_a * part)
            store(b, i, from_b + of_b * part)
            store(c, i, from_c + of_c * part)


@kernel
def _row_of(matrix: Matrix, k: int) -> Vector:
    """The row behind entry k of a vector [v, matrix·v]."""
    return matrix[k - width_of(matrix)]


@kernel
def chosen_products(
    out: Vector, matrix: Matrix, chosen: Indices, count: int, metric: Vector, v: Vector
) -> None:
    """outₖ = Σ aᵢ·metricᵢ·vᵢ for the row a of each entry chosenₖ, for k < count"""
    for k in range(0, count, 4):
        second, third, fourth = min(k + 1, count - 1), min(k + 2, count - 1), min(k + 3, count - 1)
        a, b = _row_of(matrix, chosen[k]), _row_of(matrix, chosen[second])
        c, d = _row_of(matrix, chosen[third]), _row_of(matrix, chosen[fourth])
        sum_a = sum_b = sum_c = sum_d = splat(0.0)
        for i in range(0, width_of(matrix), LANES):
            part = load(v, i) * load(metric, i)
            sum_a, sum_b = sum_a + load(a, i) * part, sum_b + load(b, i) * part
            sum_c, sum_d = sum_c + load(c, i) * part, sum_d + load(d, i) * part
        out[k], out[second] = total(sum_a), total(sum_b)
        out[third], out[fourth] = total(sum_c), total(sum_d)


@kernel
def add_chosen(
    out: Vector, factor: float, weights: Vector, matrix: Matrix, chosen: Indices, count: int
) -> None:
    """out += factor·Σ weightsₖ·a over the same rows"""
    whole = count & -4
    for k in range(0, whole, 4):
        a, b = _row_of(matrix, chosen[k]), _row_of(matrix, chosen[k + 1])
        c, d = _row_of(matrix, chosen[k + 2]), _row_of(matrix, chosen[k + 3])
        of_a, of_b = factor * weights[k], factor * weights[k + 1]
        of_c, of_d = factor * weights[k + 2], factor * weights[k + 3]
        for i in range(0, width_of(matrix), LANES):
            part = (of_a * load(a, i) + of_b * load(b, i)) + (of_c * load(c, i) + of_d * load(d, i))
            store(out, i, load(out, i) + part)
    for k in range(whole, count):
        add(out, factor * weights[k], _row_of(matrix, chosen[k]), width_of(matrix))
