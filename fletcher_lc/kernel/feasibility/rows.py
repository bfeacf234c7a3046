"""The constraints in scaled form: building them, and multiplying by them."""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..._compiler.lanes import (
    LANES,
    highest,
    if_above,
    larger,
    load,
    load_until,
    magnitude,
    positions,
    smaller,
    splat,
    store,
    total,
)
from ..._compiler.views import Vector, tail
from ..dense import absolute_dot, assign, dot, fill, largest, products
from ..state import State
from .bounds import fold_rows

ROUNDING = 1e-14  # in a constraint's value, relative to the largest scaled variable
ON_LIMIT = 100.0  # times that error: a slack that counts as none
PILED_UP = 10.0  # likewise, the violation that a few steps may leave
SMALLEST_X = 1e-3  # an x below this, in our units, was still reached by steps of about that size
ACCURATE = 1e-9  # a violation, relative to Σ|aᵢxᵢ|, that ill-conditioned rows may keep
NO_COEFFICIENT = 1e-12  # beside the largest of its row, a coefficient may be a rounded zero
SQUARABLE = 1e140  # the length of a row whose squares are sure to stay within range
VANISHING = 1e-280  # a row with no larger coefficient cannot be scaled, and counts as zero


@kernel
def user_index(w: State, k: int) -> int:
    """The position of constraint k among the user's n bounds and m rows, or -1 for padding."""
    if k < w.width:
        return k if k < w.n else -1
    return k - w.width + w.n if k - w.width < w.m else -1


@kernel
def survey_rows(w: State) -> bool:
    """Note the sizes of each row's coefficients. False if the rows are those of the last solve."""
    if w.limits.surveyed and not w.new_rows:
        return False
    w.limits.has_sole = 0
    for j in range(w.m):
        row = tail(w.user_rows, j * w.n)
        tops = counts = columns = zero = splat(0.0)
        for i in range(0, w.n, LANES):
            entries = magnitude(load_until(row, i, w.n))
            tops, counts = larger(entries, tops), counts + if_above(entries, zero, splat(1.0), zero)
            columns = if_above(entries, zero, positions(i), columns)
        top, count, leasts = highest(tops), total(counts), splat(inf)
        for i in range(0, w.n, LANES):
            entries = magnitude(load_until(row, i, w.n))
            leasts = smaller(
                if_above(entries, splat(NO_COEFFICIENT * top), entries, leasts), leasts
            )
        least = -highest(zero - leasts)
        if top <= VANISHING:
            top, least, count = 1.0, 1.0, 0.0
        w.limits.top[j], w.limits.least[j] = top, least
        w.limits.sole[j] = int(highest(columns)) if count == 1 else -1
        w.limits.has_sole |= count == 1
    w.limits.surveyed, w.new_rows = 1, 0
    return True


@kernel
def adopt_limits(w: State) -> None:
    """Take the user's limits as they are."""
    lower, upper = w.limits.given_lower, w.limits.given_upper
    fill(lower, -inf, w.total)
    fill(upper, inf, w.total)
    for i in range(w.n):
        lower[i], upper[i] = w.limits.user_lower[i], w.limits.user_upper[i]
    for j in range(w.m):
        lower[w.width + j] = w.limits.user_lower[w.n + j]
        upper[w.width + j] = w.limits.user_upper[w.n + j]
    w.limits.shifted = 0
    if w.limits.has_sole:
        fold_rows(w)
    for i in range(w.n if w.limits.has_floors else 0):
        lower[i] = w.limits.floors[i] or lower[i]


@kernel
def raise_floors(w: State) -> None:
    """Put `floors` in force, until the end of the solve."""
    w.limits.has_floors = 1
    adopt_limits(w)
    scale_limits(w)


@kernel
def forget_floors(w: State) -> None:
    w.limits.has_floors = 0


@kernel
def scale_limits(w: State) -> None:
    for k in range(0, w.total, LANES):
        inverse = 1.0 / load(w.region.scale, k)
        store(w.limits.lower, k, inverse * load(w.limits.given_lower, k))
        store(w.limits.upper, k, inverse * load(w.limits.given_upper, k))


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
        squares = splat(0.0)
        for i in range(0, w.width, LANES):
            entries = load_until(given, i, w.n) * load(w.region.scale, i)
            store(row, i, entries)
            squares = squares + entries * entries
        length, unit = sqrt(total(squares)), 1.0
        if not 1.0 / SQUARABLE < length < SQUARABLE:
            unit = largest(row, w.width)
            if unit > VANISHING:
                assign(row, 1.0 / unit, row, w.width)
                length = sqrt(dot(row, row, w.width))
            else:
                length = unit = 1.0
        assign(row, 1.0 / length, row, w.width)
        w.region.scale[w.width + j] = length * unit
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
    return ROUNDING * max(SMALLEST_X, largest(x, w.width))


@kernel
def no_slack(w: State, x: Vector) -> float:
    """The distance within which x counts as on a limit."""
    return ON_LIMIT * rounding_error(w, x)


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
def is_accurate(w: State, x: Vector) -> bool:
    """Whether each row holds about as well as our units allow. The verdict is `is_feasible`'s."""
    rounding = PILED_UP * rounding_error(w, x)
    if violation(w, x, w.width, w.total) <= rounding:
        return True
    for j in range(w.m):
        excess = max(
            w.limits.lower[w.width + j] - x[w.width + j],
            x[w.width + j] - w.limits.upper[w.width + j],
        )
        if excess > rounding and excess > ACCURATE * absolute_dot(w.limits.rows[j], x, w.width):
            return False
    return True


@kernel
def to_users_point(w: State, x: Vector) -> None:
    """Put x in `point`. A bound may have underflowed in our units, so it is applied again."""
    for i in range(0, w.width, LANES):
        value = smaller(load(x, i) * load(w.region.scale, i), load(w.limits.given_upper, i))
        store(w.point, i, larger(load(w.limits.given_lower, i), value))
