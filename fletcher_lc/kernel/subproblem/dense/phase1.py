"""Phase 1: the feasible point nearest to a given one, or a proof that there is none.

This is Goldfarb and Idnani's dual method for min ½|x - x₀|². It holds one violated constraint after
another, and releases any whose multiplier falls to zero on the way. The distance from x₀ rises
with each, so no working set recurs. A violated constraint that depends on the working set, with
nothing left to release, gives the Farkas multipliers that prove infeasibility.
"""

from math import inf

from ...._compiler.jit import kernel
from ...._compiler.lanes import LANES, if_above, load, splat, store
from ...._compiler.views import Vector
from ... import codes
from ...factors.dense.pseudo_inverse import (
    MOST_PIVOTS,
    add_resolved,
    distrust_factors,
    resolve_normal,
)
from ...factors.interface import correct_rows, drop_constraint, refactorise
from ...linalg.vectors import add, fill, is_finite
from ...rows.checks import users_normal
from ...rows.interface import apply_rows, rounding_error
from ...rows.limits import is_accurate, return_to_bounds, violation
from ...state import State

VIOLATED = 4.0  # times the rounding error: a smaller violation is left alone
NO_COEFFICIENT = 1e-13  # of the largest, in a dependence among constraints
CLEAR_GAP = 1e-10  # of its terms: a smaller conflict is left for `repair`
AMPLIFIED = 500.0  # times the rounding error: the conflict that a long dependence can make of it
ATTEMPTS = 3  # each with fresh factors


@kernel
def _move_onto_working_set(w: State, x: Vector) -> None:
    for i in range(0, w.width, LANES):
        side, zero = load(w.working.side, i), splat(0.0)
        value = if_above(zero, side, load(w.limits.lower, i), load(x, i))
        store(x, i, if_above(side, zero, load(w.limits.upper, i), value))
    correct_rows(w, x)


@kernel
def _most_violated(w: State, x: Vector) -> int:
    chosen, worst = -1, VIOLATED * rounding_error(w.limits, x)
    if not violation(w.limits, x) > worst:
        return chosen
    for k in range(w.total):
        excess = max(w.limits.lower[k] - x[k], x[k] - w.limits.upper[k])
        if excess > worst and w.working.side[k] == 0 and not w.qp.marked[k]:
            chosen, worst = k, excess
    return chosen


@kernel
def gather_coefficients(w: State, factor: float) -> float:
    """Spread the last split over the constraints, times `factor`. Returns the largest magnitude."""
    fill(w.working.coefficients, 0.0, w.total)
    top = 0.0
    for i in range(w.n):
        if w.working.side[i]:
            w.working.coefficients[i] = factor * w.working.remainder[i]
            top = max(top, abs(w.working.remainder[i]))
    for j in range(w.working.n_active):
        w.working.coefficients[w.working.active_rows[j]] = factor * w.working.row_weights[j]
        top = max(top, abs(w.working.row_weights[j]))
    return top


@kernel
def _conflicts(w: State, k: int, side: float, noise: float, floor: float) -> bool:
    """Complete the multipliers y in `coefficients`, with Σ yₖaₖ = 0, and test Σ yₖ·limitₖ > 0."""
    y = w.working.coefficients
    y[k] = -side
    gap = terms = 0.0
    for j in range(w.total):
        if abs(y[j]) <= noise and j != k:
            y[j] = 0.0
        else:
            term = y[j] * (w.limits.lower[j] if y[j] > 0.0 else w.limits.upper[j])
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
        squares = resolve_normal(w, k)
        noise = NO_COEFFICIENT * gather_coefficients(w, side)
        length, leaving = violation / squares if squares > 0.0 else inf, -1
        for j in range(w.total):
            fall = w.working.side[j] * rates[j]
            if fall > noise and w.limits.lower[j] < w.limits.upper[j]:
                room = max(0.0, -w.working.side[j] * multipliers[j])
                if room < length * fall:
                    length, leaving = room / fall, j
        if not length < inf:
            w.qp.marked[k] = 1.0  # unless they conflict, the violation is rounding error
            floor = min(
                AMPLIFIED * rounding_error(w.limits, x), CLEAR_GAP * users_normal(w.limits, k)
            )
            return not _conflicts(w, k, side, noise, floor)
        add(multipliers, length, rates, w.total)
        multipliers[k] -= side * length
        if squares > 0.0:
            add(x, -side * length, w.other_work, w.width)
            violation -= length * squares
        if leaving < 0:
            add_resolved(w, k, side, squares)
            return True
        drop_constraint(w, leaving)


@kernel
def _sweep(w: State, x: Vector) -> bool:
    fill(w.limits.dual_step, 0.0, w.total)
    fill(w.qp.marked, 0.0, w.total)
    for _ in range(MOST_PIVOTS * (w.total + LANES)):
        if w.working.stale:
            refactorise(w)
        _move_onto_working_set(w, x)
        k = _most_violated(w, x)
        if k < 0:
            return True
        if not _satisfy(w, x, k):
            return False
    apply_rows(w.limits, x)
    return True


@kernel
def project(w: State, x: Vector) -> int:
    """Move x onto the working set and from there to a feasible point.

    With only equalities held on entry, that is the nearest one. Returns SUCCESS, INFEASIBLE with
    the multipliers in `coefficients`, or ILL_CONDITIONED. All this is in our units, and yet
    to be checked in the user's.
    """
    for attempt in range(ATTEMPTS):  # a repeat has fresh factors, and starts nearer
        if _sweep(w, x):
            return_to_bounds(w.limits, x)
            if is_finite(x, w.total) and is_accurate(w.limits, x):
                return codes.SUCCESS
        elif attempt:
            return codes.INFEASIBLE
        distrust_factors(w)
    return codes.ILL_CONDITIONED
