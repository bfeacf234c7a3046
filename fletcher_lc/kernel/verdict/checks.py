"""The checks behind the verdicts on the constraints. They read the user's own data, so no scale
can decide them. `optimality` has the checks on f. docs/method.md states them all.
"""

from math import inf

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, any_above, larger, load, splat, store
from ..._compiler.views import Vector, tail
from ..codes import NO_LIMIT
from ..dense import fill, is_finite
from ..feasibility.bounds import own_index
from ..state import State

FEASIBLE = 1e-9  # a row may miss a limit by this share of Σ|aᵢxᵢ| or of max|aᵢ|
MARGIN = 1.001  # on a violation, for the user's own rounding of a·x
HAIR = 1e-12  # of max|aᵢ|: a conflict this small is put down to rounded data
CANCELLED = 1e-11  # a sum counts as zero below this share of its terms, or as positive above it


@kernel
def is_within_allowance(w: State, x: Vector, j: int, amount: float) -> bool:
    """Whether row j may be this far from a limit at x, and still count as on it."""
    if amount <= FEASIBLE * w.limits.top[j]:
        return True
    row, terms = tail(w.user_rows, j * w.n), 0.0
    for i in range(w.n):
        terms += abs(row[i] * (x[i] * w.region.scale[i]))
    return amount <= FEASIBLE * terms


@kernel
def is_feasible(w: State, x: Vector) -> bool:
    """The rule for the rows. Bounds hold exactly, as `to_users_point` clips to them.

    A scaled row's value times its unit is a·x, up to the rounding of the same terms.
    """
    lower, upper, worst = w.limits.user_lower, w.limits.user_upper, splat(0.0)
    for k in range(w.width, w.total, LANES):
        values = load(x, k) * load(w.region.scale, k)
        excesses = MARGIN * larger(load(lower, k) - values, values - load(upper, k))
        store(w.limits.excess, k - w.width, excesses)
        worst = larger(excesses - FEASIBLE * load(w.limits.top, k - w.width), worst)
    for j in range(w.m if any_above(worst, splat(0.0)) else 0):
        if not is_within_allowance(w, x, j, w.limits.excess[j]):
            return False
    return is_finite(x, w.total)


@kernel
def users_normal(w: State, k: int) -> float:
    """The largest entry of constraint k's unit normal, once x is in the user's units."""
    return (w.limits.top[k - w.width] if k >= w.width else 1.0) / w.region.scale[k]


@kernel
def users_weight(w: State, k: int) -> float:
    """The same, times its multiplier in `coefficients`."""
    return abs(w.held.coefficients[k]) * users_normal(w, k)


@kernel
def column_weights(w: State, out: Vector) -> None:
    """Each variable's largest coefficient, relative to the largest in the same row."""
    fill(out, 0.0, w.width)
    for j in range(w.m):
        row, inverse = tail(w.user_rows, j * w.n), 1.0 / w.limits.top[j]
        for i in range(w.n):
            out[i] = max(out[i], abs(row[i]) * inverse)


@kernel
def is_proof(w: State, last_resort: bool) -> bool:
    """Whether the rows' `multipliers` y prove infeasibility. Sets the bounds' multipliers to suit.

    Each entry of Aᵀy must cancel, or be taken up by a bound, and Σ yₖ·limitₖ must be positive.
    The `last_resort`, once no units have shown a feasible point, accepts a conflict by a hair. It
    also lets pass an entry that is negligible in both its row and its column, or would take an x
    beyond NO_LIMIT to matter.
    """
    y, sums, terms, weights = w.multipliers, w.work, w.other_work, w.weights
    fill(sums, 0.0, w.width)
    fill(terms, 0.0, w.width)
    column_weights(w, weights)
    whole = gap = gap_terms = 0.0
    for j in range(w.m):
        row, multiplier = tail(w.user_rows, j * w.n), y[w.n + j]
        whole += abs(multiplier) * w.limits.top[j]
        for i in range(w.n):
            sums[i] += multiplier * row[i]
            terms[i] += abs(multiplier * row[i])
    for i in range(w.n):
        residue = whole * max(CANCELLED * weights[i], 1.0 / NO_LIMIT) if last_resort else 0.0
        y[i] = 0.0 if abs(sums[i]) <= max(CANCELLED * terms[i], residue) else -sums[i]
    for k in range(w.constraints):
        if y[k] != 0.0:
            limits = w.limits.user_lower if y[k] > 0.0 else w.limits.user_upper
            term = y[k] * limits[own_index(w, k)]
            gap, gap_terms = gap + term, gap_terms + abs(term)
        w.active[k] = -1 if y[k] > 0.0 else 1 if y[k] < 0.0 else 0
    return inf > gap > max(CANCELLED * gap_terms, 0.0 if last_resort else HAIR * whole)
