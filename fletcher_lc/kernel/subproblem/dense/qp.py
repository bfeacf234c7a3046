"""A local minimum δ of the model gᵀδ + ½δᵀΓδ over the constraints and the box, for any symmetric Γ.

A primal active-set method with inertia control. It minimises over the curved directions by Newton
steps, follows a flat direction until a constraint blocks it, and drops a constraint whose
multiplier has the wrong sign. With Γ ignored it is the simplex method, for the LP.
"""

from math import inf

from ...._compiler.jit import kernel
from ...._compiler.lanes import (
    LANES,
    any_above,
    highest,
    if_above,
    larger,
    load,
    magnitude,
    splat,
    tag_of,
    tagged,
)
from ...factors.dense.null_space import promote_all
from ...factors.dense.pseudo_inverse import MOST_PIVOTS
from ...factors.interface import drop_constraint, estimate_multipliers, refactorise
from ...gamma.interface import times_gamma
from ...linalg.matrices import add_combination, products
from ...linalg.vectors import absolute_dot, assign, assign_sum, dot, fill, largest, put
from ...state import State
from ..box import model_decrease
from .flat_directions import NOISE, follow_concavity, follow_slope, slope_noise
from .moves import IDLE_PIVOTS, move

# A rough model that is convex on its face may stop on the box after this share of a Newton step.
# Going on would add the box's sides one by one, for a model that is not trusted that far anyway.
ENOUGH = 0.01
MOST_WALLS = 12  # sides of the box that a rough, indefinite one is worth adding, at O(n²) each
USED_UP = 1e-6  # of pᵀΓp: a Newton step that has lost more is computed afresh
MISSED = 1e-3  # of pᵀΓp: a slope left after a Newton step shows that CΓCᵀ is not I
SLOPE_ROUNDING = 1e-10  # of the terms of gᵀp, which that test allows


@kernel
def _update_slope(w: State) -> None:
    times_gamma(w, w.qp.gamma_step, w.qp.step)
    assign_sum(w.qp.slope, w.g, 1.0, w.qp.gamma_step, w.width)


@kernel
def _newton_steps(w: State) -> bool:
    """Go along p = -CᵀC·slope, adding what blocks it. True once at the minimum over C.

    An added constraint takes a row c from C, and the Newton step on the rest is what remains of p
    less a multiple of c. So a run of blocked steps needs no product with Γ.
    """
    p = w.qp.direction
    products(w.weights, w.working.curved, w.working.n_curved, w.qp.slope)
    curvature = first_curvature = dot(w.weights, w.weights, w.working.n_curved)  # pᵀΓp
    if not curvature > 0.0:
        return True
    fill(p, 0.0, w.width)
    add_combination(p, -1.0, w.weights, w.working.curved, w.working.n_curved)
    may_stop = not (w.gamma.concave and (w.working.n_flat or w.qp.nonconvex))
    while True:
        count = w.working.n_curved
        blocking, length = move(w, 1.0, False, ENOUGH if may_stop else inf)
        if blocking < 0 or w.working.n_flat or w.working.n_curved != count - 1 or count == 1:
            break
        share = p[blocking] / w.working.crossing_rate
        curvature = (1.0 - length) * (1.0 - length) * (curvature - share * p[blocking])
        if not curvature > USED_UP * first_curvature:
            break  # too much has cancelled: start afresh
        assign_sum(p, p, -share, w.working.crossing, w.width)
        assign(p, 1.0 - length, p, w.width)
        if blocking < w.width:
            put(p, blocking, 0.0)
    _update_slope(w)
    if blocking < 0 and w.working.pivots:
        left = abs(dot(w.qp.slope, p, w.width)) - MISSED * curvature
        if left > 0.0 and left > SLOPE_ROUNDING * absolute_dot(w.g, p, w.width):
            w.working.stale = 1
    return blocking < 0


@kernel
def _wrongly_active(w: State) -> int:
    """The active inequality whose multiplier is most wrong in sign, or -1."""
    zero = active = worst_bound = splat(0.0)
    for k in range(0, w.total, LANES):
        side = magnitude(load(w.working.side, k))
        active = active + if_above(load(w.limits.upper, k), load(w.limits.lower, k), side, zero)
    if not any_above(active, zero):
        return -1
    estimate_multipliers(w, w.qp.slope)
    noise = 0.0
    if w.working.n_active:
        noise = slope_noise(w)
        noise = max(noise, NOISE * largest(w.working.row_weights, w.working.n_active))
    for i in range(0, w.width, LANES):
        wrong = (load(w.working.side, i) - load(w.qp.marked, i)) * load(w.working.remainder, i)
        wrong = if_above(load(w.limits.upper, i), load(w.limits.lower, i), wrong, zero)
        beyond = if_above(wrong, noise + NOISE * magnitude(load(w.g, i)), tagged(wrong, i), zero)
        worst_bound = larger(beyond, worst_bound)
    chosen, worst = -1, noise
    if any_above(worst_bound, zero):
        worst = highest(worst_bound)
        chosen = tag_of(worst)
    for j in range(w.working.n_active):
        k = w.working.active_rows[j]
        wrong_row = w.working.side[k] * w.working.row_weights[j]
        if wrong_row > worst and w.limits.lower[k] < w.limits.upper[k] and not w.qp.marked[k]:
            chosen, worst = k, wrong_row
    return chosen


@kernel
def descend(w: State, linear: bool) -> None:
    """Descend from the δ in `step`, with Γδ in `gamma_step`.

    With `linear`, Γ counts as zero and all directions must be flat.
    """
    fill(w.qp.marked, 0.0, w.total)
    w.qp.nonconvex = w.qp.truncated = w.qp.standstill = 0
    w.qp.dropped, w.qp.walls_left = -1, MOST_WALLS if w.gamma.concave and not linear else -1
    assign_sum(w.qp.slope, w.g, 1.0, w.qp.gamma_step, w.width)
    fresh, stationary, setbacks, best = True, False, 0, -inf
    for _ in range(MOST_PIVOTS * (w.total + LANES)):
        if w.working.stale:
            refactorise(w)
            fresh, stationary = True, False
        if fresh and w.working.n_flat and not linear:
            promote_all(w)
        fresh = False

        if w.working.n_curved and not stationary:
            stationary = _newton_steps(w)
            if w.qp.truncated:
                return
            continue
        if w.working.n_flat:
            moved, stationary = follow_slope(w, linear)
            if w.qp.truncated:
                _update_slope(w)
                return
            if moved:
                if not linear:
                    _update_slope(w)
                continue

        k = _wrongly_active(w)
        if k < 0:  # only now is it worth a product with Γ for each level direction
            if linear or not (w.working.n_flat and follow_concavity(w)):
                return
            _update_slope(w)
            if w.qp.truncated:
                return
            continue
        decrease = model_decrease(w)  # only rounding can keep it from rising after a move
        setbacks += w.qp.standstill == 0 and decrease <= best
        if setbacks > IDLE_PIVOTS + w.n:
            return
        stationary, best = True, max(best, decrease)
        if w.qp.dropped >= 0:
            w.qp.marked[w.qp.dropped] = 0.0
        w.qp.dropped, w.qp.marked[k] = k, w.working.side[k]
        drop_constraint(w, k)


@kernel
def minimise_model(w: State) -> None:
    descend(w, False)
