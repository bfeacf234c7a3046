"""The constraints in scaled form: building them, multiplying by them, and judging feasibility."""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, highest, larger, load, smaller, splat, store
from ..._compiler.views import Vector, tail
from ..dense import absolute_dot, assign, dot, fill, is_finite, largest, products
from ..state import State

FEASIBLE = 1e-9  # the promised limit on a row's violation, relative to Σ|aᵢxᵢ|
ROUNDING = 1e-14  # relative to the largest scaled variable


@kernel
def user_index(w: State, k: int) -> int:
    """The position of constraint k among the user's n bounds and m rows, or -1 for padding."""
    if k < w.width:
        return k if k < w.n else -1
    return k - w.width + w.n if k - w.width < w.m else -1


@kernel
def scale_limits(w: State) -> None:
    fill(w.limits.lower, -inf, w.total)
    fill(w.limits.upper, inf, w.total)
    for index in range(w.constraints):
        k = index if index < w.n else index - w.n + w.width
        w.limits.lower[k] = (w.limits.user_lower[index] + w.limits.shift[k]) / w.region.scale[k]
        w.limits.upper[k] = (w.limits.user_upper[index] + w.limits.shift[k]) / w.region.scale[k]


@kernel
def _negligible_to_user(w: State, j: int) -> float:
    """A violation of row j, in our units, that is FEASIBLE times its largest coefficient."""
    top = 0.0
    for i in range(w.n):
        top = max(top, abs(w.user_rows[j * w.n + i]))
    return FEASIBLE * top / w.region.scale[w.width + j]


@kernel
def absorb_violations(w: State, x: Vector) -> None:
    """Move limits by the hair that phase 1 had to tolerate, before finer units make much of it."""
    near = rounding_error(w, x)
    for j in range(w.m):
        k = w.width + j
        excess = x[k] - min(max(x[k], w.limits.lower[k]), w.limits.upper[k])
        if abs(excess) > near and abs(
            excess + w.limits.shift[k] / w.region.scale[k]
        ) <= _negligible_to_user(w, j):
            w.limits.shift[k] += excess * w.region.scale[k]
    scale_limits(w)


@kernel
def _compress_rows(w: State) -> bool:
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
def scale_rows(w: State) -> None:
    """Express the rows in the scaled variables, each with unit length."""
    for j in range(w.m):
        row, given = w.limits.rows[j], tail(w.user_rows, j * w.n)
        for i in range(w.n):
            row[i] = given[i] * w.region.scale[i]
        length = largest(row, w.width)
        if length > 0.0:
            assign(row, 1.0 / length, row, w.width)  # so that the squares cannot overflow
            rest = sqrt(dot(row, row, w.width))
            assign(row, 1.0 / rest, row, w.width)
            w.region.scale[w.width + j] = length * rest
        else:
            w.region.scale[w.width + j] = 1.0
    w.limits.is_sparse = _compress_rows(w)


@kernel
def apply_rows(w: State, v: Vector) -> None:
    """Complete a vector [v, Av] from its first part."""
    out = tail(v, w.width)
    if not w.limits.is_sparse:
        products(out, w.limits.rows, w.m, v)
        return
    columns, values, entry = w.limits.sparse_columns, w.limits.sparse_values, 0
    for j in range(w.m):
        value, end = 0.0, w.limits.sparse_ends[j]
        while entry < end:
            value += values[entry] * v[columns[entry]]
            entry += 1
        out[j] = value


@kernel
def rounding_error(w: State, x: Vector) -> float:
    """The error to expect in any constraint's value at x."""
    return ROUNDING * max(1e-3, largest(x, w.width))


@kernel
def clip(w: State, x: Vector) -> None:
    for i in range(0, w.width, LANES):
        store(x, i, larger(load(w.limits.lower, i), smaller(load(w.limits.upper, i), load(x, i))))


@kernel
def violation(w: State, x: Vector, first: int, end: int) -> float:
    """The largest violation, or zero, among constraints first..end."""
    worst = splat(0.0)
    for k in range(first, end, LANES):
        value = load(x, k)
        worst = larger(
            larger(load(w.limits.lower, k) - value, value - load(w.limits.upper, k)), worst
        )
    return highest(worst)


@kernel
def satisfies_rows(w: State, x: Vector, lenient: bool) -> bool:
    """Whether each row holds to rounding error, or to FEASIBLE of its terms.

    `lenient` also passes a violation that is negligible both in our units and in the user's.
    """
    rounding = 10.0 * rounding_error(w, x)
    if not is_finite(x, w.total):
        return False
    if violation(w, x, w.width, w.total) <= rounding:
        return True
    for j in range(w.m):
        k, allowed = (
            w.width + j,
            max(rounding, FEASIBLE * absolute_dot(w.limits.rows[j], x, w.width)),
        )
        if lenient:
            allowed = max(allowed, min(100.0 * rounding, _negligible_to_user(w, j)))
        if max(w.limits.lower[k] - x[k], x[k] - w.limits.upper[k]) > allowed:
            return False
    return True
