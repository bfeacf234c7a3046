"""Phase 1: the feasible point nearest to a given one, or a proof that there is none.

This is Goldfarb and Idnani's dual method for min ½|x - x₀|². It adds one violated constraint after
another, and drops any whose multiplier falls to zero on the way. The distance from x₀ rises
with each, so no working set recurs. A violated constraint that depends on the working set, with
nothing left to drop, gives the Farkas multipliers that prove infeasibility.
"""

from math import inf

from ...._compiler.jit import kernel
from ...._compiler.lanes import LANES
from ...._compiler.views import Vector
from ... import codes
from ...factors.dense.pseudo_inverse import MOST_PIVOTS, add_resolved, resolve_normal
from ...factors.interface import drop_constraint, refactorise
from ...factors.state import WorkingSet
from ...factors.working_set import move_onto_working_set
from ...linalg.vectors import add, fill, is_finite
from ...rows.checks import users_normal
from ...rows.interface import apply_rows, rounding_error
from ...rows.limits import is_accurate, return_to_bounds, violation
from ...rows.state import Limits
from ...state import State
from ..interface import PHASE1_ATTEMPTS
from ..state import Programme

VIOLATED = 4.0  # times the rounding error: a smaller violation is left alone
NO_MULTIPLIER = 1e-13  # of the largest, in a dependence among constraints
CLEAR_GAP = 1e-10  # of its terms: a smaller conflict is left for `repair`
AMPLIFIED = 500.0  # times the rounding error: the conflict that a long dependence can make of it


@kernel
def _most_violated(limits: Limits, working: WorkingSet, qp: Programme, x: Vector) -> int:
    chosen, worst = -1, VIOLATED * rounding_error(limits, x)
    if not violation(limits, x) > worst:
        return chosen
    for k in range(limits.total):
        excess = max(limits.lower[k] - x[k], x[k] - limits.upper[k])
        if excess > worst and working.side[k] == 0 and not qp.marked[k]:
            chosen, worst = k, excess
    return chosen


@kernel
def gather_coefficients(working: WorkingSet, factor: float) -> float:
    """Spread the multipliers over the constraints, times `factor`. Returns the largest size."""
    fill(working.coefficients, 0.0, working.total)
    top = 0.0
    for i in range(working.n):
        if working.side[i]:
            working.coefficients[i] = factor * working.remainder[i]
            top = max(top, abs(working.remainder[i]))
    for j in range(working.n_active):
        working.coefficients[working.active_rows[j]] = factor * working.row_weights[j]
        top = max(top, abs(working.row_weights[j]))
    return top


@kernel
def _conflicts(
    limits: Limits, working: WorkingSet, k: int, side: float, noise: float, floor: float
) -> bool:
    """Complete the multipliers y in `coefficients`, with Σ yₖaₖ = 0, and test Σ yₖ·limitₖ > 0."""
    y = working.coefficients
    y[k] = -side
    gap = terms = 0.0
    for j in range(limits.total):
        if abs(y[j]) <= noise and j != k:
            y[j] = 0.0
        else:
            term = y[j] * (limits.lower[j] if y[j] > 0.0 else limits.upper[j])
            gap += term
            terms += abs(term)
    return gap > CLEAR_GAP * terms + floor


@kernel
def _satisfy(w: State, x: Vector, k: int) -> bool:
    """Bring violated constraint k to its limit. False if it conflicts with the working set."""
    side = -1.0 if x[k] < w.limits.lower[k] else 1.0
    violation = w.limits.lower[k] - x[k] if side < 0 else x[k] - w.limits.upper[k]
    multipliers, rates = w.limits.dual_step, w.working.coefficients
    multipliers[k] = 0.0
    while True:
        squares = resolve_normal(w.limits, w.working, k)
        noise = NO_MULTIPLIER * gather_coefficients(w.working, side)
        length, leaving = violation / squares if squares > 0.0 else inf, -1
        for j in range(w.total):
            rate = w.working.side[j] * rates[j]
            if rate > noise and w.limits.lower[j] < w.limits.upper[j]:
                room = max(0.0, -w.working.side[j] * multipliers[j])
                if room < length * rate:
                    length, leaving = room / rate, j
        if not length < inf:
            w.qp.marked[k] = 1.0  # unless they conflict, the violation is rounding error
            floor = AMPLIFIED * rounding_error(w.limits, x)
            floor = min(floor, CLEAR_GAP * users_normal(w.limits, k))
            return not _conflicts(w.limits, w.working, k, side, noise, floor)
        add(multipliers, length, rates, w.total)
        multipliers[k] -= side * length
        if squares > 0.0:
            add(x, -side * length, w.other_work, w.width)
            violation -= length * squares
        if leaving < 0:
            add_resolved(w.limits, w.working, k, side, squares)
            return True
        drop_constraint(w, leaving)


@kernel
def _sweep(w: State, x: Vector) -> bool:
    fill(w.limits.dual_step, 0.0, w.total)
    fill(w.qp.marked, 0.0, w.total)
    for _ in range(MOST_PIVOTS * (w.total + LANES)):
        if w.working.stale:
            refactorise(w)
        move_onto_working_set(w, x)
        k = _most_violated(w.limits, w.working, w.qp, x)
        if k < 0:
            return True
        if not _satisfy(w, x, k):
            return False
    apply_rows(w.limits, x)
    return True


@kernel
def project(w: State, x: Vector) -> int:
    for attempt in range(PHASE1_ATTEMPTS):
        if _sweep(w, x):
            return_to_bounds(w.limits, x)
            if is_finite(x, w.total) and is_accurate(w.limits, x):
                return codes.SUCCESS
        elif attempt:
            return codes.INFEASIBLE
        w.working.stale = 1
    return codes.ILL_CONDITIONED
