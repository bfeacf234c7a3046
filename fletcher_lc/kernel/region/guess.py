"""The first guess at the scale, from the start, the bounds and the rows.

Magnitudes that differ by little are treated as equal, because such differences say more about the
start than about the problem. A wrong guess costs time, but decides no verdict.
"""

from math import inf

from ..._compiler.exponents import exponent, power_of_two
from ..._compiler.jit import kernel
from ..._compiler.lanes import (
    LANES,
    Lanes,
    exponents,
    first_lanes,
    highests,
    if_above,
    larger,
    load,
    load_until,
    magnitude,
    powers_of_two,
    smaller,
    splat,
    store,
    total,
)
from ..factors.interface import equilibrate
from ..linalg.vectors import fill, largest
from ..rows.bounds import own_index
from ..rows.interface import add_orders, largest_terms
from ..state import State

ALIKE = 5  # binary orders of magnitude within which sizes count as equal
SAME = 2.5  # the same, where the variables are of several kinds
A_KIND = 0.1  # the share of the variables that must stand apart for that
ROUND_OFF = 1e-11  # a datum below this share of the others is taken for a rounded zero
FLOOR = 1e-6  # a positive lower bound below this only keeps its variable positive
NARROW = 1e-3  # of the start: bounds nearer to each other say nothing about the size
FIXED = 0.03  # of residue: bounds this near are equal ones, rounded
FARTHEST_HINT = 20.0  # binary orders: a row's limit beyond this may stand for infinity
EXTREME = 300.0  # binary orders, so that squares stay finite


@kernel
def _forced_levels(w: State, k: int) -> Lanes:
    """The size of a term that limits call for, from row k on. A large total is shared."""
    lower, upper = load(w.limits.user_lower, w.width + k), load(w.limits.user_upper, w.width + k)
    level = larger(larger(lower, 0.0 - upper), splat(0.0))
    return larger(smaller(level, load(w.limits.top, k)), level / w.n)


@kernel
def _find_row_powers(w: State, negligible: float) -> None:
    """Set `long_work` to the exponent of a typical term in each row."""
    start = w.other_work
    has_start = largest(start, w.width) > 0.0
    for k in range(0, w.total - w.width, LANES):
        levels = _forced_levels(w, k)
        if has_start:
            a, b = largest_terms(w.limits, k, start), largest_terms(w.limits, k + 1, start)
            c, d = largest_terms(w.limits, k + 2, start), largest_terms(w.limits, k + 3, start)
            levels = larger(highests(a, b, c, d), levels)
        least, top = load(w.limits.least, k), load(w.limits.top, k)
        store(w.long_work, k, exponents(if_above(levels, negligible * least, levels, top)))


@kernel
def _negligible_size(w: State) -> float:
    """The size of x, in the user's units, up to which a datum is round-off."""
    top = 0.0
    for k in range(w.constraints):
        own = own_index(w.limits, k)
        lower, upper = abs(w.limits.user_lower[own]), abs(w.limits.user_upper[own])
        size = max(lower if lower < inf else 0.0, upper if upper < inf else 0.0)
        top = max(top, max(size, abs(w.point[k])) if k < w.n else size / w.limits.top[k - w.n])
        if top >= 1.0:
            return ROUND_OFF
    return ROUND_OFF * top


@kernel
def _sizes_from_rows(w: State, negligible: float) -> None:
    """Set `work` to the exponent at which each variable's terms match the others in its rows.

    `other_work` holds the magnitudes of the start. Zero is the answer where nothing is known.
    """
    _find_row_powers(w, negligible)
    sums, counts = w.work, w.weights
    fill(sums, 0.0, w.width)
    fill(counts, 0.0, w.width)
    for j in range(w.m):
        if w.limits.sole[j] < 0:
            add_orders(w.limits, sums, counts, w.long_work[j], j)
    for i in range(0, w.width, LANES):
        store(sums, i, load(sums, i) / larger(load(counts, i), splat(1.0)))


@kernel
def _note_start(w: State, negligible: float) -> None:
    """Set `other_work` to the magnitudes of the start, or zero for round-off or a mere floor."""
    zero = splat(0.0)
    for i in range(0, w.width, LANES):
        lower, upper = load(w.limits.given_lower, i), load(w.limits.given_upper, i)
        start = magnitude(smaller(upper, larger(lower, load_until(w.point, i, w.n))))
        off_bound = if_above(magnitude(start - lower), zero, start, zero)
        start = if_above(FLOOR * smaller(upper, splat(1.0)), lower, off_bound, start)
        store(w.other_work, i, if_above(start, splat(negligible), start, zero))


@kernel
def _own_powers(w: State, negligible: float) -> float:
    """Bring the exponents in `work` into line with the start and the bounds. Returns their mean."""
    # Of n random coefficients one is about 1/n of the others, but seldom 1/n².
    scatter, sums, zero = splat(max(ALIKE, 2.0 * exponent(1.0 * w.n) - 1.0)), splat(0.0), splat(0.0)
    for i in range(0, w.width, LANES):
        # A start near zero may be no sign of a small variable, nor wide bounds of a large one.
        start, power = load(w.other_work, i), load(w.work, i)
        power = if_above(magnitude(power), scatter, power, zero)
        power = larger(
            smaller(power, if_above(start, zero, zero, splat(FARTHEST_HINT))), exponents(start)
        )
        extent = load(w.limits.given_upper, i) - load(w.limits.given_lower, i)
        within = smaller(power, exponents(larger(extent, NARROW * start)))
        power = if_above(
            extent, FIXED * larger(splat(negligible), ROUND_OFF * start), within, power
        )
        power = first_lanes(larger(smaller(power, splat(EXTREME)), splat(-EXTREME)), w.n - i)
        store(w.work, i, power)
        sums = sums + power
    return total(sums) / w.n


@kernel
def guess_scale(w: State) -> None:
    """Set `new_scale`, for the start in `point`."""
    start, powers, lower, upper = w.other_work, w.work, w.limits.given_lower, w.limits.given_upper
    negligible = _negligible_size(w)
    _note_start(w, negligible)
    _sizes_from_rows(w, negligible)
    mean, apart, zero = _own_powers(w, negligible), splat(0.0), splat(0.0)
    for i in range(0, w.width, LANES):
        far = if_above(magnitude(load(powers, i) - mean), splat(SAME), splat(1.0), zero)
        apart = apart + first_lanes(if_above(load(upper, i), load(lower, i), far, zero), w.n - i)
    mixed = total(apart) >= A_KIND * w.n
    for i in range(0, w.width, LANES):
        own, size = load(powers, i), load(start, i)
        power = if_above(magnitude(own - mean), splat(SAME if mixed else ALIKE), own, splat(mean))
        if mixed:  # a start that was given as it is may be a fraction beside counts or prices
            given = if_above(magnitude(magnitude(load(w.point, i)) - size), zero, zero, size)
            fraction = smaller(own, exponents(size))
            power = if_above(given, splat(power_of_two(-ALIKE)), fraction, power)
        store(w.region.new_scale, i, powers_of_two(first_lanes(power, w.n - i)))
    if w.quadratic:
        equilibrate(w, w.region.new_scale)
