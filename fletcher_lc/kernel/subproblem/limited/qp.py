"""A good δ for the model gᵀδ + ½δᵀΓδ, with a positive definite Γ of limited memory.

Two moves alternate, and both lower the model. The projection of δ - slope/σ drops all that is
wrongly active, and secures the decrease that the dense form's LP stands for. Newton's
step then minimises on the face; if it leaves the region it is projected, which adds many bounds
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
from ...factors.limited.newton import newton_direction
from ...factors.limited.working_set import (
    drop_constraint,
    estimate_multipliers,
    follow_sides,
    mark_active,
)
from ...factors.state import Face, WorkingSet
from ...factors.working_set import NO_RATE
from ...gamma.limited import times_gamma
from ...gamma.state import Pairs
from ...linalg.vectors import add, assign, assign_sum, dot, fill, largest
from ...state import State
from ..box import model_decrease
from ..state import Programme
from .projection import project_within

WORTHWHILE = 0.1  # a further move must offer this share of the decrease so far
QP_ROUNDS = 10  # of dropping and minimising; the next iteration goes on from where they end
NEWTON_STEPS = 20  # in a round
SHORTCUTS = 3  # projections of one Newton step, each nearer than the last by this share
NEARER = 0.25
OVERSHOOT = 1.5  # up to this far beyond the minimum a projection is kept, with all that it adds
FARTHEST_AIM = 1e4  # radii to a target; one further off costs the projection digits, and is an LP
SMALL_TERM = 1e-6  # terms of a row below this share of the radius get no digits of their own


@kernel
def _move(qp: Programme, g: Vector, length: float, direction: Vector, product: Vector) -> None:
    add(qp.step, length, direction, qp.total)
    add(qp.gamma_step, length, product, qp.width)
    assign_sum(qp.slope, g, 1.0, qp.gamma_step, qp.width)


@kernel
def _gain_by_dropping(pairs: Pairs, working: WorkingSet, qp: Programme) -> float:
    """About what the model would gain without the constraints that are wrongly active.

    The slope's multipliers must be current.
    """
    zero, squares = splat(0.0), splat(0.0)
    for i in range(0, pairs.width, LANES):
        wrong = larger(load(working.side, i) * load(working.remainder, i), zero)
        wrong = if_above(load(qp.step_upper, i), load(qp.step_lower, i), wrong, zero)
        squares = squares + wrong / pairs.sigma * load(pairs.metric, i) * wrong
    gain = total(squares)
    for place in range(working.n_active):
        k, weight = working.active_rows[place], working.row_weights[place]
        if working.side[k] * weight > 0.0 and qp.step_lower[k] < qp.step_upper[k]:
            gain += weight / pairs.sigma * weight
    return 0.5 * gain


@kernel
def _find_shortcut(w: State, lower: Vector, upper: Vector) -> bool:
    """Set `shortcut` from δ to the projection. If that fails, the working set stays as it was."""
    assign(w.face.earlier_side, 1.0, w.working.side, w.total)
    z = w.face.shortcut
    if project_within(w, z, lower, upper, SMALL_TERM * w.qp.radius) != codes.SUCCESS:
        _restore_working_set(w.working, w.face)
        return False
    add(z, -1.0, w.qp.step, w.total)
    times_gamma(w, w.face.gamma_shortcut, z)
    return True


@kernel
def _restore_working_set(working: WorkingSet, face: Face) -> None:
    assign(working.side, 1.0, face.earlier_side, working.total)
    follow_sides(working, face)


@kernel
def _aim_downhill(w: State) -> None:
    """Set the target δ - D⁻¹·slope/σ, moved by those multipliers that may stay."""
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
    length = 1.0 / max(w.pairs.sigma, highest(steepest) / (FARTHEST_AIM * w.qp.radius))
    for i in range(0, w.width, LANES):
        slope = load(rest, i) * load(w.pairs.metric, i)
        store(w.face.unclipped, i, load(w.qp.step, i) - length * slope)
    for place in range(w.working.n_active):
        j = w.working.active_rows[place] - w.width
        w.face.multipliers[j] = length * w.working.row_weights[place]


@kernel
def _projected_descent(w: State) -> float:
    """Go to the model's minimum on the way to the projected target. Returns the gain."""
    _aim_downhill(w)
    if not _find_shortcut(w, w.qp.step_lower, w.qp.step_upper):
        return 0.0
    d, gamma_d = w.face.shortcut, w.face.gamma_shortcut
    descent, curvature = -dot(w.qp.slope, d, w.width), dot(gamma_d, d, w.width)
    length = descent / curvature if curvature > OVERSHOOT * descent > 0.0 else 1.0
    _move(w.qp, w.g, length, d, gamma_d)
    if length < 1.0:  # short of the constraints that the projection met
        noise = NO_RATE * largest(d, w.width)
        for k in range(w.total):
            if w.working.side[k] * d[k] > (0.0 if k < w.width else noise):
                drop_constraint(w, k)
    return length * (descent - 0.5 * length * curvature)


@kernel
def _longest_move(face: Face, qp: Programme) -> float:
    """The multiple of `direction` at which a constraint blocks it. Leaves each one's in `enter`."""
    p, zero, never = face.direction, splat(0.0), splat(inf)
    noise, nearest = splat(NO_RATE * largest(p, face.width)), splat(inf)
    for k in range(0, face.total, LANES):
        rate, step = load(p, k), load(qp.step, k)
        room = if_above(rate, zero, load(qp.step_upper, k) - step, step - load(qp.step_lower, k))
        rate = magnitude(rate)
        least = noise if k >= face.width else zero
        length = if_above(rate, least, larger(room, zero) / rate, never)
        store(face.enter, k, length)
        nearest = smaller(length, nearest)
    return -highest(zero - nearest)


@kernel
def _pin_working_set(working: WorkingSet, face: Face, qp: Programme) -> None:
    """Set the limits that keep δ on its face."""
    zero = splat(0.0)
    for k in range(0, working.total, LANES):
        active, step = magnitude(load(working.side, k)), load(qp.step, k)
        store(face.floor, k, if_above(active, zero, step, smaller(load(qp.step_lower, k), step)))
        store(face.ceiling, k, if_above(active, zero, step, larger(load(qp.step_upper, k), step)))


@kernel
def _take_shortcut(w: State, blocked_at: float, to_beat: float) -> float:
    """Move to a projection of the blocked Newton step, if one gains more. Returns the gain."""
    _pin_working_set(w.working, w.face, w.qp)
    p = w.face.direction
    length = min(1.0, FARTHEST_AIM * w.qp.radius / largest(p, w.width))
    for _ in range(SHORTCUTS):
        assign_sum(w.face.unclipped, w.qp.step, length, p, w.width)
        fill(w.face.multipliers, 0.0, w.limited_rows)
        if _find_shortcut(w, w.face.floor, w.face.ceiling):
            d, gamma_d = w.face.shortcut, w.face.gamma_shortcut
            gain = -dot(w.qp.slope, d, w.width) - 0.5 * dot(gamma_d, d, w.width)
            if gain > to_beat:
                _move(w.qp, w.g, 1.0, d, gamma_d)
                for k in range(w.width, w.total):  # a pinned row has no side of its own
                    if w.working.side[k] and w.face.earlier_side[k]:
                        w.working.side[k] = w.face.earlier_side[k]
                return gain
            _restore_working_set(w.working, w.face)
        length *= NEARER
        if length <= blocked_at:
            break
    return 0.0


@kernel
def _stop_at_blocking(w: State) -> None:
    length = _longest_move(w.face, w.qp)
    _move(w.qp, w.g, length, w.face.direction, w.face.gamma_direction)
    for k in range(w.total):
        if w.face.enter[k] <= length:
            mark_active(w.working, k, 1.0 if w.face.direction[k] > 0.0 else -1.0)


@kernel
def _minimise_on_face(w: State) -> None:
    """Take Newton steps, and add what blocks them. Needs and renews the multipliers."""
    for _ in range(NEWTON_STEPS):
        curvature = newton_direction(w)  # also the decrease of the linear term
        if not curvature > 0.0:
            return
        length, finished = _longest_move(w.face, w.qp), True
        if length >= 1.0:
            _move(w.qp, w.g, 1.0, w.face.direction, w.face.gamma_direction)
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
    zero, lower, upper = splat(0.0), w.qp.step_lower, w.qp.step_upper
    for k in range(0, w.total, LANES):
        low, high = load(w.limits.lower, k), load(w.limits.upper, k)
        store(lower, k, if_above(high, low, smaller(load(lower, k), zero), zero))
        store(upper, k, if_above(high, low, larger(load(upper, k), zero), zero))
    assign(w.qp.slope, 1.0, w.g, w.width)
    estimate_multipliers(w, w.qp.slope)
    for turn in range(QP_ROUNDS):
        enough = WORTHWHILE * model_decrease(w)
        if _gain_by_dropping(w.pairs, w.working, w.qp) > enough:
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
