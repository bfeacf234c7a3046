"""Rows that are mostly zeros, as lists of their entries beside the dense copy."""

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES
from ..._compiler.views import Vector, tail
from ..linalg.vectors import absolute_dot, add, dot
from .state import Limits

RUN = 256  # terms that are summed on their own, before they join a long row's total


@kernel
def compress_rows(limits: Limits) -> bool:
    """List the entries that are not zero, if they are few."""
    count = 0
    for j in range(limits.m):
        row = limits.rows[j]
        for i in range(limits.n):
            if row[i] != 0.0:
                if count == limits.max_sparse:
                    return False
                limits.sparse_columns[count] = i
                limits.sparse_values[count] = row[i]
                count += 1
        limits.sparse_ends[j] = count
    return True


@kernel
def has_sparse_rows(limits: Limits) -> bool:
    """A narrow layout has no room for their lists, and so no code for them."""
    return limits.max_sparse > 0 and limits.is_sparse != 0


@kernel
def first_entry(limits: Limits, k: int) -> int:
    """Where the row of constraint k begins in the lists of sparse entries."""
    return int(limits.sparse_ends[k - limits.width - 1]) if k > limits.width else 0


@kernel
def _is_crowded(limits: Limits, j: int) -> bool:
    """Whether row j, such as a budget among sparse rows, has more entries than lanes."""
    return LANES * (limits.sparse_ends[j] - first_entry(limits, limits.width + j)) > limits.width


@kernel
def listed_product(limits: Limits, first: int, end: int, v: Vector) -> float:
    columns, values, value = limits.sparse_columns, limits.sparse_values, 0.0
    for entry in range(first, end):
        value += values[entry] * v[columns[entry]]
    return value


@kernel
def sparse_product(limits: Limits, j: int, v: Vector) -> float:
    """Of row j with v, summed in runs."""
    first, end, value = first_entry(limits, limits.width + j), limits.sparse_ends[j], 0.0
    if _is_crowded(limits, j):
        for i in range(0, limits.width, RUN * LANES):
            value += dot(tail(limits.rows[j], i), tail(v, i), min(RUN * LANES, limits.width - i))
        return value
    while end - first > RUN:
        value += listed_product(limits, first, first + RUN, v)
        first += RUN
    return value + listed_product(limits, first, end, v)


@kernel
def add_sparse_row(limits: Limits, out: Vector, factor: float, j: int) -> None:
    """out += factor·row j"""
    if _is_crowded(limits, j):
        add(out, factor, limits.rows[j], limits.width)
        return
    columns, values = limits.sparse_columns, limits.sparse_values
    for entry in range(first_entry(limits, limits.width + j), limits.sparse_ends[j]):
        out[columns[entry]] += factor * values[entry]


@kernel
def row_terms(limits: Limits, j: int, v: Vector) -> float:
    """Σ|aᵢvᵢ| for row j, whether or not the rows are sparse."""
    if not has_sparse_rows(limits) or _is_crowded(limits, j):
        return absolute_dot(limits.rows[j], v, limits.width)
    columns, values, terms = limits.sparse_columns, limits.sparse_values, 0.0
    for entry in range(first_entry(limits, limits.width + j), limits.sparse_ends[j]):
        terms += abs(values[entry] * v[columns[entry]])
    return terms
