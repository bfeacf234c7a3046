"""The first guess at the scale, from the start, the bounds and the rows.

Magnitudes that differ by little are treated as equal, because such differences say more about the
start than about the problem. A wrong guess costs time, but decides no verdict.
"""

from math import inf

from ..._compiler.exponents import exponent, power_of_two
from ..._compiler.jit import kernel
from ..._compiler.lanes import (
    LANES,
    exponents,
    highest,
    if_above,
    larger,
    load,
    load_until,
    magnitude,
    splat,
    store,
)
from ..._compiler.views import tail
from ..dense import fill, largest
from ..feasibility.bounds import own_index
from ..feasibility.rows import NO_COEFFICIENT
from ..state import State

ALIKE = 5  # binary orders of magnitude within which sizes count as equal
SAME = 2.5  # the same, where the variables are of several kinds
A_KIND = 0.1  # the share of the variables that must stand apart for that
RESIDUE = 1e-11  # a datum below this share of the others is taken for a rounded zero
FLOOR = 1e-6  # a positive lower bound below this only keeps its variable positive
NARROW = 1e-3  # of the start: bounds nearer to each other say nothing about the size
FIXED = 0.03  # of residue: bounds this near are equal ones, rounded
FARTHEST_HINT = 20.0  # binary orders: a row's limit beyond this may stand for infinity
EXTREME = 300.0  # binary orders, so that squares stay finite


@kernel
def _forced_level(w: State, j: int) -> float:
    """The size of a term that row j's limits call for. A large total is shared among the terms."""
    level = max(w.limits.user_lower[w.width + j], -w.limits.user_upper[w.width + j], 0.0)
    if level == 0.0:
        return level
    return max(min(level, w.limits.top[j]), level / w.n)


@kernel
def _negligible_size(w: State) -> float:
    """The size of x, in the user's units, up to which a datum is residue."""
    top = 0.0
    for k in range(w.constraints):
        own = own_index(w, k)
        lower, upper = abs(w.limits.user_lower[own]), abs(w.limits.user_upper[own])
        size = max(lower if lower < inf else 0.0, upper if upper < inf else 0.0)
        top = max(top, max(size, abs(w.point[k])) if k < w.n else size / w.limits.top[k - w.n])
        if top >= 1.0:
            return RESIDUE
    return RESIDUE * top


@kernel
def _sizes_from_rows(w: State, negligible: float) -> None:
    """Set `work` to the exponent at which each variable's terms match the others in its rows.

    `other_work` holds the magnitudes of the start. Zero is the answer where nothing is known.
    """
    sums, counts, start = w.work, w.weights, w.other_work
    fill(sums, 0.0, w.width)
    fill(counts, 0.0, w.width)
    has_start = largest(start, w.width) > 0.0
    for j in range(w.m):
        if w.limits.sole[j] >= 0:
            continue
        row, top = tail(w.user_rows, j * w.n), w.limits.top[j]
        levels, least, zero = splat(_forced_level(w, j)), splat(NO_COEFFICIENT * top), splat(0.0)
        for i in range(0, w.width if has_start else 0, LANES):
            entries = magnitude(load_until(row, i, w.n))
            levels = larger(if_above(entries, least, entries * load(start, i), zero), levels)
        level = highest(levels)
        power = exponent(level if level > negligible * w.limits.least[j] else top)
        for i in range(0, w.width, LANES):
            entries = magnitude(load_until(row, i, w.n))
            orders = if_above(entries, least, splat(power) - exponents(entries), zero)
            store(sums, i, load(sums, i) + orders)
            store(counts, i, load(counts, i) + if_above(entries, least, splat(1.0), zero))
    for i in range(w.n):
        sums[i] /= max(1.0, counts[i])


@kernel
def guess_scale(w: State) -> None:
    """Set `new_scale`, for the start in `point`."""
    start, powers, lower, upper = w.other_work, w.work, w.limits.given_lower, w.limits.given_upper
    negligible = _negligible_size(w)
    for i in range(w.n):
        start[i] = abs(min(max(w.point[i], lower[i]), upper[i]))
        if start[i] <= negligible or start[i] == lower[i] < FLOOR * min(1.0, upper[i]):
            start[i] = 0.0
    _sizes_from_rows(w, negligible)
    # Of n random coefficients one is about 1/n of the others, but seldom 1/n².
    mean, scatter = 0.0, max(ALIKE, 2.0 * exponent(1.0 * w.n) - 1.0)
    for i in range(w.n):
        # A start near zero may be no sign of a small variable, nor wide bounds of a large one.
        power = powers[i] if abs(powers[i]) > scatter else 0.0
        power = max(min(power, 0.0 if start[i] > 0.0 else FARTHEST_HINT), exponent(start[i]))
        extent = upper[i] - lower[i]
        if extent > FIXED * max(negligible, RESIDUE * start[i]):
            power = min(power, exponent(max(extent, NARROW * start[i])))
        powers[i] = max(-EXTREME, min(power, EXTREME))
        mean += powers[i] / w.n
    apart = 0
    for i in range(w.n):
        apart += abs(powers[i] - mean) > SAME and upper[i] > lower[i]
    mixed = apart >= A_KIND * w.n
    for i in range(w.n):
        power = powers[i] if abs(powers[i] - mean) > (SAME if mixed else ALIKE) else mean
        if mixed and abs(w.point[i]) == start[i] > power_of_two(-ALIKE):
            power = min(powers[i], exponent(start[i]))  # a fraction beside counts or prices
        w.region.new_scale[i] = power_of_two(int(power))
