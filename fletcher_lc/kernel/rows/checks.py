"""The checks behind the verdicts on the constraints. They read the user's own data, so a scale can
only make them stricter. `termination` has the checks on f. docs/method.md states them all.
"""

from math import inf

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, any_above, larger, load, smaller, splat, store
from ..._compiler.views import Vector, tail
from ..codes import NO_LIMIT
from ..linalg.vectors import is_finite
from ..state import State
from .bounds import own_index
from .interface import column_weights, combine_users_rows, users_terms
from .state import Limits

FEASIBLE = 1e-9  # a row may miss a limit by this share of Σ|aᵢxᵢ| or, near x = 0, of `least_term`
LEAST_TERM = 1e3  # times the length of a row in our units
MARGIN = 1.001  # on a violation, for the user's own rounding of a·x
CONFLICT_TOLERANCE = 1e-12  # of max|aᵢ|: a conflict this small is put down to rounded data
CANCELLED = 1e-11  # a sum counts as zero below this share of its terms, or as positive above it


@kernel
def least_term(limits: Limits, j: int) -> float:
    """Of row j, with x at the user's units or at its sizes. A large coefficient excuses nothing."""
    return float(min(limits.least[j], LEAST_TERM * limits.scale[limits.width + j]))


@kernel
def is_within_allowance(limits: Limits, x: Vector, j: int, amount: float) -> bool:
    """Whether row j may be this far from a limit at x, and still count as on it."""
    if amount <= FEASIBLE * least_term(limits, j):
        return True
    return amount <= FEASIBLE * users_terms(limits, j, x)


@kernel
def is_feasible(limits: Limits, x: Vector) -> bool:
    """The rule for the rows. Bounds hold exactly, as `to_users_point` clips to them.

    A scaled row's value times its unit is a·x, up to the rounding of the same terms.
    """
    lower, upper, worst = limits.user_lower, limits.user_upper, splat(0.0)
    for k in range(limits.width, limits.total, LANES):
        values = load(x, k) * load(limits.scale, k)
        excesses = MARGIN * larger(load(lower, k) - values, values - load(upper, k))
        store(limits.excess, k - limits.width, excesses)
        terms = smaller(load(limits.least, k - limits.width), LEAST_TERM * load(limits.scale, k))
        worst = larger(excesses - FEASIBLE * terms, worst)
    for j in range(limits.m if any_above(worst, splat(0.0)) else 0):
        if not is_within_allowance(limits, x, j, limits.excess[j]):
            return False
    return is_finite(x, limits.total)


@kernel
def users_normal(limits: Limits, k: int) -> float:
    """The largest entry of constraint k's unit normal, once x is in the user's units."""
    return (limits.top[k - limits.width] if k >= limits.width else 1.0) / limits.scale[k]


@kernel
def is_proof(w: State, last_resort: bool) -> bool:
    """Whether the rows' `multipliers` y prove infeasibility. Sets the bounds' multipliers to suit.

    Each entry of Aᵀy must cancel, or be taken up by a bound, and Σ yₖ·limitₖ must be positive.
    The `last_resort`, once no units have shown a feasible point, accepts a tolerable conflict. It
    also lets pass an entry that is negligible in both its row and its column, or would take an x
    beyond NO_LIMIT to matter.
    """
    y, sums, terms, weights = w.multipliers, w.work, w.other_work, w.weights
    combine_users_rows(w.limits, sums, terms, tail(y, w.n))
    column_weights(w.limits, weights)
    whole = gap = gap_terms = 0.0
    for j in range(w.m):
        whole += abs(y[w.n + j]) * w.limits.top[j]
    for i in range(w.n):
        round_off = whole * max(CANCELLED * weights[i], 1.0 / NO_LIMIT) if last_resort else 0.0
        y[i] = 0.0 if abs(sums[i]) <= max(CANCELLED * terms[i], round_off) else -sums[i]
    for k in range(w.constraints):
        if y[k] != 0.0:
            limits = w.limits.user_lower if y[k] > 0.0 else w.limits.user_upper
            term = y[k] * limits[own_index(w.limits, k)]
            gap, gap_terms = gap + term, gap_terms + abs(term)
        w.active[k] = -1 if y[k] > 0.0 else 1 if y[k] < 0.0 else 0
    tolerable = 0.0 if last_resort else CONFLICT_TOLERANCE * whole
    return inf > gap > max(CANCELLED * gap_terms, tolerable)
