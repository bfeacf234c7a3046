"""A local minimum δ of the model gᵀδ + ½δᵀΓδ over the constraints and the box, for any symmetric Γ.

A primal active-set method with inertia control. It minimises over the curved directions by a
Newton step, follows a flat direction until a constraint blocks it, and releases a constraint
whose multiplier has the wrong sign. With Γ ignored it is the simplex method, for the LP.
"""

from math import inf

from .dense import (
    add,
    add_combination,
    assign,
    assign_sum,
    dot,
    fill,
    largest,
    largest_product,
    products,
)
from .directions import concentrate, conjugate, promote, promote_all, times_gamma
from .jit import kernel
from .ratio_test import PARALLEL, draw_virtual_slacks, first_blocking, first_blocking_virtually
from .rows import apply_rows
from .state import State
from .working_set import hold, rebuild, release, split

NOISE = 1e-13  # slopes and multipliers below this share of their terms count as zero
PATIENCE = 4  # pivots in a row without progress before the rule against cycling starts


@kernel
def set_box(w: State, radius: float) -> None:
    """Start from δ = 0 within the constraints and |δᵢ| ≤ radius·sizeᵢ."""
    lower, upper, x = w.step_lower, w.step_upper, w.x
    assign_sum(lower, w.lower, -1.0, x, w.total)
    assign_sum(upper, w.upper, -1.0, x, w.total)
    for i in range(w.n):
        reach = radius * w.size[i]
        lower[i] = max(lower[i], -reach)
        upper[i] = min(upper[i], reach)
    fill(w.step, 0.0, w.total)
    fill(w.bend, 0.0, w.width)


@kernel
def model_decrease(w: State) -> float:
    return -dot(w.g, w.step, w.width) - 0.5 * dot(w.bend, w.step, w.width)


@kernel
def _slope_noise(w: State) -> float:
    return NOISE * max(
        largest_product(w.g, w.free, w.width), largest_product(w.bend, w.free, w.width)
    )


@kernel
def _newton_direction(w: State) -> float:
    """Set the direction to -CᵀC·slope, and return the curvature that it should have."""
    products(w.weights, w.curved, w.n_curved, w.slope)
    fill(w.direction, 0.0, w.width)
    add_combination(w.direction, -1.0, w.weights, w.curved, w.n_curved)
    times_gamma(w, w.direction_bend, w.direction)
    expected = 0.0
    for k in range(w.n_curved):
        expected += w.weights[k] * w.weights[k]
    return expected


@kernel
def _point_downhill(w: State) -> None:
    if dot(w.direction, w.slope, w.width) > 0.0:
        assign(w.direction, -1.0, w.direction, w.width)
        assign(w.direction_bend, -1.0, w.direction_bend, w.width)


@kernel
def _sloping_flat_direction(w: State, linear: bool) -> float:
    """Set the steepest of the flat directions. Returns how far to follow it, or 0 if all are level."""
    products(w.weights, w.flat, w.n_flat, w.slope)
    if abs(concentrate(w, w.flat, w.n_flat, w.weights)) <= _slope_noise(w):
        return 0.0
    last, curvature = w.n_flat - 1, 0.0
    if linear:
        assign(w.direction, 1.0, w.flat[last], w.width)
        fill(w.direction_bend, 0.0, w.width)
    else:
        curvature = conjugate(w, last)
    if curvature > 0.0:
        promote(w, last, curvature)
    elif curvature < 0.0:
        w.nonconvex = 1
    _point_downhill(w)
    return -dot(w.direction, w.slope, w.width) / curvature if curvature > 0.0 else inf


@kernel
def _concave_flat_direction(w: State) -> float:
    """Set a direction of negative curvature among the level ones. Returns inf, or 0 if there is none."""
    for index in range(w.n_flat - 1, -1, -1):
        curvature = conjugate(w, index)
        if curvature == 0.0:
            curvature = _mix_with_partner(w, index)
        if curvature < 0.0:
            w.nonconvex = 1
            _point_downhill(w)
            return inf
        if curvature > 0.0:
            promote(w, index, curvature)
    return 0.0


@kernel
def _mix_with_partner(w: State, index: int) -> float:
    """If dᵀΓd = 0 but eᵀΓd ≠ 0 for a flat e, some d + t·e is concave. Returns its curvature, or 0."""
    terms = 0.0
    for i in range(w.n):
        terms += abs(w.direction[i]) * largest(w.gamma[i], w.width)
    for partner in range(w.n_flat):
        coupling = dot(w.flat[partner], w.direction_bend, w.width)
        if abs(coupling) > 1e-6 * terms:
            times_gamma(w, w.work, w.flat[partner])
            share = -coupling / max(abs(coupling), dot(w.work, w.flat[partner], w.width))
            add(w.direction, share, w.flat[partner], w.width)
            add(w.direction_bend, share, w.work, w.width)
            return min(0.0, dot(w.direction, w.direction_bend, w.width))
    return 0.0


@kernel
def _wrongly_held(w: State) -> int:
    """The held inequality whose multiplier is most wrong in sign, or -1."""
    split(w, w.slope)
    chosen, worst, noise = -1, 0.0, 0.0
    if w.n_active:
        noise = _slope_noise(w)
        for j in range(w.n_active):
            noise = max(noise, NOISE * abs(w.row_weights[j]))
    for j in range(w.n_active):
        k = w.active_rows[j]
        wrong = w.side[k] * w.row_weights[j]
        if wrong > max(worst, noise) and w.lower[k] < w.upper[k] and not w.marked[k]:
            chosen, worst = k, wrong
    for i in range(w.n):
        wrong = w.side[i] * w.remainder[i]
        if wrong > worst and w.lower[i] < w.upper[i] and not w.marked[i]:
            if wrong > noise + NOISE * abs(w.g[i]):
                chosen, worst = i, wrong
    return chosen


@kernel
def _complete_direction(w: State, extent: float) -> bool:
    """Compute the rows' rates along the direction. False if it has drifted off the held rows."""
    apply_rows(w, w.direction)
    drift = 0.0
    for j in range(w.n_active):
        k = w.active_rows[j]
        drift = max(drift, abs(w.direction[k]))
        w.direction[k] = 0.0
    return drift <= PARALLEL * extent


@kernel
def minimise_model(w: State, linear: bool) -> None:
    """Descend from the δ in `step`, with Γδ in `bend`.

    With `linear`, Γ counts as zero and all directions must be flat.
    """
    for k in range(w.total):
        w.marked[k] = 0
    w.nonconvex = 0
    if not linear:
        promote_all(w)
    stationary, released, standstill, setbacks, best = False, -1, 0, 0, -inf
    for _ in range(100 + 20 * w.total):
        if w.stale:
            rebuild(w)
            if not linear:
                promote_all(w)
            stationary = False
        assign_sum(w.slope, w.g, 1.0, w.bend, w.width)

        reach = 0.0
        if w.n_curved and not stationary:
            expected = _newton_direction(w)
            curvature = dot(w.direction, w.direction_bend, w.width)
            if abs(curvature - expected) > 1e-3 * expected and w.pivots:
                w.stale = 1
                continue
            reach = expected / max(curvature, 0.5 * expected) if expected > 0.0 else 0.0
        newton, level = reach > 0.0, False
        if reach == 0.0 and w.n_flat:
            reach = _sloping_flat_direction(w, linear)
            if reach == 0.0 and not linear:
                reach = _concave_flat_direction(w)
                level = True
        if reach == 0.0:
            decrease = model_decrease(w)  # only rounding can keep it from rising after a move
            setbacks += standstill == 0 and decrease <= best
            best = max(best, decrease)
            stationary, released = True, _wrongly_held(w)
            if released < 0 or setbacks > PATIENCE + w.n:
                return
            w.marked[released] = w.side[released]
            release(w, released)
            continue

        extent = largest(w.direction, w.width)
        if not _complete_direction(w, extent) and w.pivots > 1:
            w.stale = 1
            continue
        give = 1e-13 * max(largest(w.step, w.width), min(1.0, w.radius))
        blocking, length = first_blocking(w, reach, PARALLEL * extent, give)
        if level and length * extent <= give:  # negative curvature serves either way
            assign(w.direction, -1.0, w.direction, w.total)
            assign(w.direction_bend, -1.0, w.direction_bend, w.width)
            blocking, length = first_blocking(w, reach, PARALLEL * extent, give)
        if length * extent > give:
            standstill = 0
        elif blocking >= 0:
            standstill += 1
            if standstill == PATIENCE:
                draw_virtual_slacks(w)
            if standstill >= PATIENCE:
                blocking, length = (
                    first_blocking_virtually(w, blocking, PARALLEL * extent, give),
                    0.0,
                )
        add(w.step, length, w.direction, w.total)
        add(w.bend, length, w.direction_bend, w.width)

        # A constraint that blocks its own release had a multiplier of rounding error: it stays marked.
        side = 0 if blocking < 0 else 1 if w.direction[blocking] > 0.0 else -1
        if released >= 0 and (blocking != released or side != w.marked[released]):
            w.marked[released] = 0
        released = -1
        stationary = blocking < 0 or (reach == inf and not newton)
        if blocking >= 0 and not hold(w, blocking, side):
            w.step_lower[blocking], w.step_upper[blocking] = -inf, inf  # implied by those held
