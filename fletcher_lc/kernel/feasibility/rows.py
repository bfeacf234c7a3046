"""The constraints in scaled form: building them, and multiplying by them."""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..._compiler.lanes import (
    LANES,
    Lanes,
    all_above,
    any_above,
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
from ..dense import absolute_dot, assign, dot, four_products, largest
from ..state import State
from .bounds import fold_rows
from .sparse import compress_rows, has_sparse_rows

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
def _survey_closely(w: State, j: int) -> None:
    """Row j may vanish, hold residue, or have only one variable."""
    row, top = tail(w.user_rows, j * w.n), w.limits.top[j]
    if top <= VANISHING:
        w.limits.top[j] = w.limits.least[j] = 1.0
        return
    leasts, counts, columns, zero = splat(inf), splat(0.0), splat(0.0), splat(0.0)
    for i in range(0, w.n, LANES):
        entries = magnitude(load_until(row, i, w.n))
        leasts = if_above(entries, splat(NO_COEFFICIENT * top), smaller(entries, leasts), leasts)
        counts = counts + if_above(entries, zero, splat(1.0), zero)
        columns = if_above(entries, zero, tagged(splat(1.0), i), columns)
    w.limits.least[j] = lowest(leasts)
    if total(counts) == 1.0:
        w.limits.sole[j], w.limits.has_sole = tag_of(highest(columns)), 1


@kernel
def _extremes(w: State, j: int) -> tuple[Lanes, Lanes]:
    """Lane by lane, the largest magnitudes in row j, and minus the least that are not zero."""
    row, tops, leasts, zero = tail(w.user_rows, j * w.n), splat(0.0), splat(-inf), splat(0.0)
    for i in range(0, w.width if j < w.m else 0, LANES):
        entries = magnitude(load_until(row, i, w.n))
        tops = larger(entries, tops)
        leasts = if_above(entries, zero, larger(zero - entries, leasts), leasts)
    return tops, leasts


@kernel
def survey_rows(w: State) -> bool:
    """Note the sizes of each row's coefficients. False if the rows are those of the last solve."""
    if w.limits.surveyed and not w.new_rows:
        return False
    w.limits.has_sole = 0
    for k in range(0, w.total - w.width, LANES):
        a, b, c, d = _extremes(w, k), _extremes(w, k + 1), _extremes(w, k + 2), _extremes(w, k + 3)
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
                _survey_closely(w, j)
    w.limits.surveyed, w.new_rows = 1, 0
    return True


@kernel
def adopt_limits(w: State) -> None:
    """Take the user's limits as they are."""
    lower, upper = w.limits.given_lower, w.limits.given_upper
    for k in range(0, w.total, LANES):
        store(lower, k, load(w.limits.user_lower, k))
        store(upper, k, load(w.limits.user_upper, k))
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
def _scale_extreme_row(w: State, j: int) -> float:
    """Bring a row to unit length, even if its squares are out of range. Returns its old length."""
    row = w.limits.rows[j]
    unit = largest(row, w.width)
    if not unit > VANISHING:
        return 1.0
    assign(row, 1.0 / unit, row, w.width)
    length = sqrt(dot(row, row, w.width))
    assign(row, 1.0 / length, row, w.width)
    return length * unit


@kernel
def _take_row(w: State, j: int) -> Lanes:
    """Express row j in the scaled variables. Returns partial sums of its squares."""
    if j >= w.m:
        return splat(1.0 / LANES)
    row, given, squares = w.limits.rows[j], tail(w.user_rows, j * w.n), splat(0.0)
    for i in range(0, w.width, LANES):
        entries = load_until(given, i, w.n) * load(w.region.scale, i)
        store(row, i, entries)
        squares = squares + entries * entries
    return squares


@kernel
def scale_rows(w: State) -> None:
    """Express the rows in the scaled variables, each with unit length."""
    lengths = tail(w.region.scale, w.width)
    for k in range(0, w.total - w.width, LANES):
        squares = totals(
            _take_row(w, k), _take_row(w, k + 1), _take_row(w, k + 2), _take_row(w, k + 3)
        )
        norms, rows = square_root(squares), w.limits.rows
        store(lengths, k, norms)
        if all_above(norms, splat(1.0 / SQUARABLE)) and all_above(splat(SQUARABLE), norms):
            store(w.long_work, 0, 1.0 / norms)
            for j in range(LANES):
                assign(rows[k + j], w.long_work[j], rows[k + j], w.width)
        else:
            for j in range(k, min(k + LANES, w.m)):
                lengths[j] = _scale_extreme_row(w, j)
    w.limits.is_sparse = w.max_sparse > 0 and compress_rows(w)


@kernel
def apply_rows(w: State, v: Vector) -> None:
    """Complete a vector [v, Av] from its first part."""
    out = tail(v, w.width)
    if not has_sparse_rows(w):
        for k in range(0, w.total - w.width, LANES):
            store(out, k, first_lanes(four_products(w.limits.rows, k, v, w.width), w.m - k))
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
def _violations(w: State, x: Vector, first: int, end: int) -> Lanes:
    worst = splat(0.0)
    for k in range(first, end, LANES):
        value = load(x, k)
        worst = larger(
            larger(load(w.limits.lower, k) - value, value - load(w.limits.upper, k)), worst
        )
    return worst


@kernel
def violation(w: State, x: Vector) -> float:
    """The largest, or zero."""
    return highest(_violations(w, x, 0, w.total))


@kernel
def misses_bound(w: State, x: Vector, amount: float) -> bool:
    return any_above(_violations(w, x, 0, w.width), splat(amount))


@kernel
def misses_row(w: State, x: Vector, amount: float) -> bool:
    return any_above(_violations(w, x, w.width, w.total), splat(amount))


@kernel
def return_to_bounds(w: State, x: Vector) -> None:
    """Clip x, and keep its rows' values true."""
    if misses_bound(w, x, 0.0):
        clip(w, x)
        apply_rows(w, x)


@kernel
def is_accurate(w: State, x: Vector) -> bool:
    """Whether each row holds about as well as our units allow. The verdict is `is_feasible`'s."""
    rounding = PILED_UP * rounding_error(w, x)
    if not misses_row(w, x, rounding):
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
