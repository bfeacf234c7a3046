"""Rows that are mostly zeros, as lists of their entries beside the dense copy."""

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES
from ..._compiler.views import Vector, tail
from ..dense import absolute_dot, add, dot
from ..state import State

RUN = 256  # terms that are summed on their own, before they join a long row's total


@kernel
def compress_rows(w: State) -> bool:
    """List the entries that are not zero, if they are few."""
    count = 0
    for j in range(w.m):
        row = w.limits.rows[j]
        for i in range(w.n):
            if row[i] != 0.0:
                if count == w.max_sparse:
                    return False
                w.limits.sparse_columns[count] = i
                w.limits.sparse_values[count] = row[i]
                count += 1
        w.limits.sparse_ends[j] = count
    return True


@kernel
def has_sparse_rows(w: State) -> bool:
    """A narrow layout has no room for their lists, and so no code for them."""
    return w.max_sparse > 0 and w.limits.is_sparse != 0


@kernel
def first_entry(w: State, k: int) -> int:
    """Where the row of constraint k begins in the lists of sparse entries."""
    return int(w.limits.sparse_ends[k - w.width - 1]) if k > w.width else 0


@kernel
def _is_crowded(w: State, j: int) -> bool:
    """Whether row j, such as a budget among sparse rows, has more entries than lanes."""
    return LANES * (w.limits.sparse_ends[j] - first_entry(w, w.width + j)) > w.width


@kernel
def _listed_product(w: State, first: int, end: int, v: Vector) -> float:
    columns, values, value = w.limits.sparse_columns, w.limits.sparse_values, 0.0
    for entry in range(first, end):
        value += values[entry] * v[columns[entry]]
    return value


@kernel
def sparse_product(w: State, j: int, v: Vector) -> float:
    """Of row j with v, summed in runs."""
    first, end, value = first_entry(w, w.width + j), w.limits.sparse_ends[j], 0.0
    if _is_crowded(w, j):
        for i in range(0, w.width, RUN * LANES):
            value += dot(tail(w.limits.rows[j], i), tail(v, i), min(RUN * LANES, w.width - i))
        return value
    while end - first > RUN:
        value += _listed_product(w, first, first + RUN, v)
        first += RUN
    return value + _listed_product(w, first, end, v)


@kernel
def add_sparse_row(w: State, out: Vector, factor: float, j: int) -> None:
    """out += factor·row j"""
    if _is_crowded(w, j):
        add(out, factor, w.limits.rows[j], w.width)
        return
    columns, values = w.limits.sparse_columns, w.limits.sparse_values
    for entry in range(first_entry(w, w.width + j), w.limits.sparse_ends[j]):
        out[columns[entry]] += factor * values[entry]


@kernel
def row_terms(w: State, j: int, v: Vector) -> float:
    """Σ|aᵢvᵢ| for row j, whether or not the rows are sparse."""
    if not has_sparse_rows(w) or _is_crowded(w, j):
        return absolute_dot(w.limits.rows[j], v, w.width)
    columns, values, terms = w.limits.sparse_columns, w.limits.sparse_values, 0.0
    for entry in range(first_entry(w, w.width + j), w.limits.sparse_ends[j]):
        terms += abs(values[entry] * v[columns[entry]])
    return terms
