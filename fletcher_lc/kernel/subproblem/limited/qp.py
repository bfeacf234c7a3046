"""A good δ for the model gᵀδ + ½δᵀΓδ, with a positive definite Γ of limited memory.

Two moves alternate, and both lower the model. The projection of δ - slope/σ releases all that is
wrongly held, and secures the decrease that the dense form's LP stands for. Newton's
step then minimises on the face; if it leaves the region it is projected, which holds many bounds
at once. The QP ends when what is left to gain is small beside what has been gained.
"""

from math import inf

from ...._compiler.jit import kernel
from ...._compiler.lanes import (
    LANES,
    highest,
    if_above,
    larger,
    load,
    magnitude,
    smaller,
    splat,
    store,
    total,
)
from ...._compiler.views import Vector
from ... import codes
from ...factors.limited.newton import PARALLEL, newton_direction
from ...factors.limited.working_set import (
    drop_constraint,
    estimate_multipliers,
    follow_sides,
    mark_active,
)
from ...gamma.limited import times_gamma
from ...linalg.vectors import add, assign, assign_sum, dot, fill, largest
from ...state import State
from ..box import model_decrease
from .projection import project_within

WORTHWHILE = 0.1  # a further move must offer this share of the decrease so far
ROUNDS = 10  # of releasing and minimising; the next iteration goes on from where they end
NEWTON_STEPS = 20  # in a round
SHORTCUTS = 3  # projections of one Newton step, each nearer than the last by this share
NEARER = 0.25
OVERSHOOT = 1.5  # up to this far beyond the minimum a projection is kept, with all that it holds
FARTHEST = 1e4  # radii to a target; one further off costs the projection digits, and is an LP
NEGLIGIBLE = 1e-6  # terms of a row below this share of the radius get no digits of their own


@kernel
def _move(w: State, length: float, direction: Vector, gamma_step: Vector) -> None:
    add(w.qp.step, length, direction, w.total)
    add(w.qp.gamma_step, length, gamma_step, w.width)
    assign_sum(w.qp.slope, w.g, 1.0, w.qp.gamma_step, w.width)


@kernel
def _gain_by_dropping(w: State) -> float:
    """About what the model would fall by without the constraints that are wrongly held.

    The slope must have been split.
    """
    zero, squares = splat(0.0), splat(0.0)
    for i in range(0, w.width, LANES):
        wrong = larger(load(w.working.side, i) * load(w.working.remainder, i), zero)
        wrong = if_above(load(w.qp.step_upper, i), load(w.qp.step_lower, i), wrong, zero)
        squares = squares + wrong / w.pairs.sigma * load(w.pairs.metric, i) * wrong
    gain = total(squares)
    for place in range(w.working.n_active):
        k, weight = w.working.active_rows[place], w.working.row_weights[place]
        if w.working.side[k] * weight > 0.0 and w.qp.step_lower[k] < w.qp.step_upper[k]:
            gain += weight / w.pairs.sigma * weight
    return 0.5 * gain


@kernel
def _find_shortcut(w: State, lower: Vector, upper: Vector) -> bool:
    """Set `shortcut` from δ to the projection. If that fails, the working set stays as it was."""
    assign(w.face.earlier_side, 1.0, w.working.side, w.total)
    z = w.face.shortcut
    if project_within(w, z, lower, upper, NEGLIGIBLE * w.qp.radius) != codes.SUCCESS:
        _restore_working_set(w)
        return False
    add(z, -1.0, w.qp.step, w.total)
    times_gamma(w, w.face.gamma_shortcut, z)
    return True


@kernel
def _restore_working_set(w: State) -> None:
    assign(w.working.side, 1.0, w.face.earlier_side, w.total)
    follow_sides(w)


@kernel
def _aim_downhill(w: State) -> None:
    """Set the target δ - D⁻¹·slope/σ, moved by those multipliers of the split that may stay."""
    rest = w.working.remainder
    for place in range(w.working.n_active):
        k, weight = w.working.active_rows[place], w.working.row_weights[place]
        if w.working.side[k] * weight > 0.0 and w.qp.step_lower[k] < w.qp.step_upper[k]:
            add(rest, weight, w.limits.rows[k - w.width], w.width)
            w.working.row_weights[place] = 0.0
    steepest = splat(0.0)
    for i in range(0, w.width, LANES):
        slope = load(rest, i) * load(w.pairs.metric, i)
        steepest = larger(load(w.working.free, i) * magnitude(slope), steepest)
        steepest = larger(load(w.working.side, i) * slope, steepest)
    length = 1.0 / max(w.pairs.sigma, highest(steepest) / (FARTHEST * w.qp.radius))
    for i in range(0, w.width, LANES):
        slope = load(rest, i) * load(w.pairs.metric, i)
        store(w.face.unclipped, i, load(w.qp.step, i) - length * slope)
    for place in range(w.working.n_active):
        w.face.multipliers[w.working.active_rows[place] - w.width] = (
            length * w.working.row_weights[place]
        )


@kernel
def _projected_descent(w: State) -> float:
    """Go to the model's minimum on the way to the projected target. Returns the gain."""
    _aim_downhill(w)
    if not _find_shortcut(w, w.qp.step_lower, w.qp.step_upper):
        return 0.0
    d, gamma_step = w.face.shortcut, w.face.gamma_shortcut
    fall, curvature = -dot(w.qp.slope, d, w.width), dot(gamma_step, d, w.width)
    length = fall / curvature if curvature > OVERSHOOT * fall > 0.0 else 1.0
    _move(w, length, d, gamma_step)
    if length < 1.0:  # short of the constraints that the projection met
        zero, noise = splat(0.0), PARALLEL * largest(d, w.width)
        for i in range(0, w.width, LANES):
            side = load(w.working.side, i)
            store(
                w.working.free,
                i,
                load(w.working.free, i) + if_above(side * load(d, i), zero, side * side, zero),
            )
            store(w.working.side, i, if_above(side * load(d, i), zero, zero, side))
        for k in range(w.width, w.total):
            if w.working.side[k] * d[k] > noise:
                drop_constraint(w, k)
    return length * (fall - 0.5 * length * curvature)


@kernel
def _longest_move(w: State) -> float:
    """The multiple of `direction` at which a constraint blocks it. Leaves each one's in `enter`."""
    p, zero, never = w.face.direction, splat(0.0), splat(inf)
    noise, nearest = splat(PARALLEL * largest(p, w.width)), splat(inf)
    for k in range(0, w.total, LANES):
        rate, step = load(p, k), load(w.qp.step, k)
        room = if_above(
            rate, zero, load(w.qp.step_upper, k) - step, step - load(w.qp.step_lower, k)
        )
        rate = magnitude(rate)
        length = if_above(rate, noise if k >= w.width else zero, larger(room, zero) / rate, never)
        store(w.face.enter, k, length)
        nearest = smaller(length, nearest)
    return -highest(zero - nearest)


@kernel
def _pin_working_set(w: State) -> None:
    """Set the limits that keep δ on its face."""
    zero = splat(0.0)
    for k in range(0, w.total, LANES):
        held, step = magnitude(load(w.working.side, k)), load(w.qp.step, k)
        store(w.face.floor, k, if_above(held, zero, step, smaller(load(w.qp.step_lower, k), step)))
        store(w.face.ceiling, k, if_above(held, zero, step, larger(load(w.qp.step_upper, k), step)))


@kernel
def _take_shortcut(w: State, blocked_at: float, to_beat: float) -> float:
    """Move to a projection of the blocked Newton step, if one gains more. Returns the gain."""
    _pin_working_set(w)
    p = w.face.direction
    length = min(1.0, FARTHEST * w.qp.radius / largest(p, w.width))
    for _ in range(SHORTCUTS):
        assign_sum(w.face.unclipped, w.qp.step, length, p, w.width)
        fill(w.face.multipliers, 0.0, w.limited_rows)
        if _find_shortcut(w, w.face.floor, w.face.ceiling):
            d, gamma_step = w.face.shortcut, w.face.gamma_shortcut
            gain = -dot(w.qp.slope, d, w.width) - 0.5 * dot(gamma_step, d, w.width)
            if gain > to_beat:
                _move(w, 1.0, d, gamma_step)
                for k in range(w.width, w.total):  # a pinned row has no side of its own
                    if w.working.side[k] and w.face.earlier_side[k]:
                        w.working.side[k] = w.face.earlier_side[k]
                return gain
            _restore_working_set(w)
        length *= NEARER
        if length <= blocked_at:
            break
    return 0.0


@kernel
def _stop_at_blocking(w: State) -> None:
    length = _longest_move(w)
    _move(w, length, w.face.direction, w.face.gamma_direction)
    for k in range(w.total):
        if w.face.enter[k] <= length:
            mark_active(w, k, 1.0 if w.face.direction[k] > 0.0 else -1.0)


@kernel
def _minimise_on_face(w: State) -> None:
    """Take Newton steps, and hold what blocks them. The slope must have been split, and ends so."""
    for _ in range(NEWTON_STEPS):
        curvature = newton_direction(w)  # also the fall of the linear term
        if not curvature > 0.0:
            return
        length, finished = _longest_move(w), True
        if length >= 1.0:
            _move(w, 1.0, w.face.direction, w.face.gamma_direction)
        else:
            gain = length * (1.0 - 0.5 * length) * curvature
            further = _take_shortcut(w, length, gain)
            if further == 0.0:
                _stop_at_blocking(w)
            finished = 0.5 * curvature - max(gain, further) <= WORTHWHILE * model_decrease(w)
        estimate_multipliers(w, w.qp.slope)
        if finished:
            return


@kernel
def minimise_model(w: State) -> None:
    """Descend from δ = 0, which counts as feasible whatever rounding error x has."""
    zero = splat(0.0)
    for k in range(0, w.total, LANES):
        fixed = if_above(load(w.limits.upper, k), load(w.limits.lower, k), zero, splat(1.0))
        store(
            w.qp.step_lower, k, if_above(fixed, zero, zero, smaller(load(w.qp.step_lower, k), zero))
        )
        store(
            w.qp.step_upper, k, if_above(fixed, zero, zero, larger(load(w.qp.step_upper, k), zero))
        )
    assign(w.qp.slope, 1.0, w.g, w.width)
    estimate_multipliers(w, w.qp.slope)
    for turn in range(ROUNDS):
        enough = WORTHWHILE * model_decrease(w)
        if _gain_by_dropping(w) > enough:
            if _projected_descent(w) <= enough and turn:
                return
            estimate_multipliers(w, w.qp.slope)
        elif turn:
            return
        _minimise_on_face(w)


@kernel
def safeguard(w: State) -> None:
    """The model is convex, and the projected descent has secured the decrease."""
    return
