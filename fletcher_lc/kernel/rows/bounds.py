"""A row with one variable acts as a bound, and is reported as a row."""

from math import inf

from ..._compiler.jit import kernel
from ..state import State
from .interface import users_entry
from .state import Limits

ULP = 2.0**-52  # the relative spacing of doubles


@kernel
def own_index(limits: Limits, index: int) -> int:
    """The constraint that is at a position among the user's n bounds and m rows."""
    return index if index < limits.n else index + limits.width - limits.n


@kernel
def _as_bounds(limits: Limits, j: int) -> tuple[float, float]:
    """The limits that row j sets on its variable, rounded so that the row holds on them."""
    a = users_entry(limits, j, limits.sole[j])
    lower, upper = limits.user_lower[limits.width + j], limits.user_upper[limits.width + j]
    if a < 0.0:
        a, lower, upper = -a, 0.0 - upper, 0.0 - lower
    low, high = lower / a, upper / a
    inner_low = low + ULP * abs(low) if a * low < lower else low
    inner_high = high - ULP * abs(high) if a * high > upper else high
    return (inner_low, inner_high) if inner_low <= inner_high else (low, high)


@kernel
def fold_rows(limits: Limits) -> None:
    """Turn such rows into bounds. One that would cross a bound stays, for phase 1 to judge."""
    lower, upper = limits.given_lower, limits.given_upper
    for j in range(limits.m):
        i = limits.sole[j]
        if i >= 0:
            low, high = _as_bounds(limits, j)
            low, high = max(low, lower[i]), min(high, upper[i])
            if low <= high and low < inf and high > -inf:
                lower[i], upper[i] = low, high
                lower[limits.width + j], upper[limits.width + j] = -inf, inf


@kernel
def unfold_results(w: State) -> None:
    """Hand the multiplier and the side of each such bound, in the user's results, to its row."""
    for j in range(w.m):
        i, k = w.limits.sole[j], w.width + j
        if i < 0 or not w.active[i] or w.limits.given_upper[k] - w.limits.given_lower[k] < inf:
            continue
        side, a = w.active[i], users_entry(w.limits, j, i)
        low, high = _as_bounds(w.limits, j)
        limit = w.limits.given_lower[i] if side < 0 else w.limits.given_upper[i]
        own = w.limits.user_lower[i] if side < 0 else w.limits.user_upper[i]
        if (low if side < 0 else high) == limit and not w.active[w.n + j]:
            w.active[w.n + j] = side if a > 0.0 else -side
            if own != limit:
                w.multipliers[w.n + j], w.multipliers[i] = w.multipliers[i] / a, 0.0
    for i in range(w.n):
        limit = w.limits.given_lower[i] if w.active[i] < 0 else w.limits.given_upper[i]
        if limit != (w.limits.user_lower[i] if w.active[i] < 0 else w.limits.user_upper[i]):
            w.active[i] = 0
