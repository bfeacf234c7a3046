"""The constraints in scaled form: building them, multiplying by them, and judging feasibility."""

from math import inf, sqrt

from .dense import absolute_dot, assign, dot, fill, is_finite, largest, products
from .jit import kernel
from .lanes import LANES, highest, larger, load, smaller, splat, store
from .state import State
from .views import Vector, tail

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
    fill(w.lower, -inf, w.total)
    fill(w.upper, inf, w.total)
    for index in range(w.constraints):
        k = index if index < w.n else index - w.n + w.width
        w.lower[k] = (w.user_lower[index] + w.shift[k]) / w.scale[k]
        w.upper[k] = (w.user_upper[index] + w.shift[k]) / w.scale[k]


@kernel
def _negligible_to_user(w: State, j: int) -> float:
    """A violation of row j, in our units, that is FEASIBLE times its largest coefficient."""
    top = 0.0
    for i in range(w.n):
        top = max(top, abs(w.user_rows[j * w.n + i]))
    return FEASIBLE * top / w.scale[w.width + j]


@kernel
def absorb_violations(w: State, x: Vector) -> None:
    """Move limits by the hair that phase 1 had to tolerate, before finer units make much of it."""
    near = rounding_error(w, x)
    for j in range(w.m):
        k = w.width + j
        excess = x[k] - min(max(x[k], w.lower[k]), w.upper[k])
        if abs(excess) > near and abs(excess + w.shift[k] / w.scale[k]) <= _negligible_to_user(
            w, j
        ):
            w.shift[k] += excess * w.scale[k]
    scale_limits(w)


@kernel
def _compress_rows(w: State) -> bool:
    """List the entries that are not zero, if they are few."""
    count = 0
    for j in range(w.m):
        row = w.rows[j]
        for i in range(w.n):
            if row[i] != 0.0:
                if count == w.max_sparse:
                    return False
                w.sparse_columns[count] = i
                w.sparse_values[count] = row[i]
                count += 1
        w.sparse_ends[j] = count
    return True


@kernel
def scale_rows(w: State) -> None:
    """Express the rows in the scaled variables, each with unit length."""
    for j in range(w.m):
        row, given = w.rows[j], tail(w.user_rows, j * w.n)
        for i in range(w.n):
            row[i] = given[i] * w.scale[i]
        length = largest(row, w.width)
        if length > 0.0:
            assign(row, 1.0 / length, row, w.width)  # so that the squares cannot overflow
            rest = sqrt(dot(row, row, w.width))
            assign(row, 1.0 / rest, row, w.width)
            w.scale[w.width + j] = length * rest
        else:
            w.scale[w.width + j] = 1.0
    w.is_sparse = _compress_rows(w)


@kernel
def apply_rows(w: State, v: Vector) -> None:
    """Complete a vector [v, Av] from its first part."""
    out = tail(v, w.width)
    if not w.is_sparse:
        products(out, w.rows, w.m, v)
        return
    columns, values, entry = w.sparse_columns, w.sparse_values, 0
    for j in range(w.m):
        value, end = 0.0, w.sparse_ends[j]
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
        store(x, i, larger(load(w.lower, i), smaller(load(w.upper, i), load(x, i))))


@kernel
def violation(w: State, x: Vector, first: int, end: int) -> float:
    """The largest violation, or zero, among constraints first..end."""
    worst = splat(0.0)
    for k in range(first, end, LANES):
        value = load(x, k)
        worst = larger(larger(load(w.lower, k) - value, value - load(w.upper, k)), worst)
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
        k, allowed = w.width + j, max(rounding, FEASIBLE * absolute_dot(w.rows[j], x, w.width))
        if lenient:
            allowed = max(allowed, min(100.0 * rounding, _negligible_to_user(w, j)))
        if max(w.lower[k] - x[k], x[k] - w.upper[k]) > allowed:
            return False
    return True
