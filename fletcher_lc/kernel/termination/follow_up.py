"""Putting a measurement to use: the sizes, the Γ and the trial point that it gives."""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from .. import stages
from ..derivatives.room import room_along
from ..derivatives.samples import RESOLVED
from ..factors.interface import basis_curvature
from ..factors.working_set import drop_inactive
from ..gamma.interface import times_gamma
from ..linalg.vectors import (
    assign_sum,
    divide,
    dot,
    multiply,
    set_axis,
    weighted_dot,
)
from ..region.scaling import take_measured_sizes
from ..region.step_control import fit_box, relative_length
from ..region.trial import project_trial
from ..region.units import restart
from ..state import State
from ..updates.interface import adopt_pairs, learn_curvature
from .decrease import level

FAR_OFF = 100.0  # a Γ that misses a measured curvature by this factor is not worth updating
PLATEAU = 1e-4  # of f: a variable whose whole way changes it by less may be on one
FAR_MOVE = 0.1  # of its size
UNDER_PAIRS = 0.1  # of the least curvature that they show: the multiple of I that lies beneath


@kernel
def _find_sizes(w: State) -> bool:
    """f changes by its level F if xᵢ alone moves √(F/Hᵢᵢ), or √(F·H⁻¹ᵢᵢ) with the others following.

    The measurement bounds the first from above and the second from below.
    """
    b, shortest, longest = w.basis, w.probe.change, w.survey.blend
    effect = max(level(w), b.decrease)
    terms = max(effect, weighted_dot(w.x, w.x, b.diagonal, w.width), RESOLVED * w.errors.threshold)
    for i in range(w.n):
        shortest[i], longest[i] = sqrt(effect * b.spread[i]), sqrt(terms / b.diagonal[i])
    return take_measured_sizes(w, shortest, longest)


@kernel
def _convert(w: State, to_users: bool) -> None:
    b, scale = w.basis, w.limits.scale
    for k in range(b.count + 1):
        step = b.steps[k] if k < b.count else b.step
        if to_users:
            multiply(step, step, scale, w.width)
        else:
            divide(step, step, scale, w.width)
        if k < b.count and to_users:
            divide(b.changes[k], b.changes[k], scale, w.width)
        elif k < b.count:
            multiply(b.changes[k], b.changes[k], scale, w.width)


@kernel
def adopt_measurement(w: State) -> None:
    b, product, has_own_gamma = w.basis, w.probe.change, w.exact_hessian == 0
    is_far_off = _find_sizes(w)
    for k in range(b.count if has_own_gamma else 0):
        times_gamma(w, product, b.steps[k])
        is_far_off |= not 1.0 / FAR_OFF < dot(product, b.steps[k], w.width) < FAR_OFF
    if not is_far_off:
        for k in range(b.count if has_own_gamma else 0):
            times_gamma(w, product, b.steps[k])
            learn_curvature(w, b.steps[k], product, b.changes[k], 1.0, 0.0, True, 0.0)
        return
    _convert(w, True)
    restart(w)
    _convert(w, False)
    squares = 0.0
    for k in range(b.count):
        squares += dot(b.steps[k], b.steps[k], w.width)
    if has_own_gamma and 0.0 < squares < inf:
        adopt_pairs(w, UNDER_PAIRS / squares, b.steps, b.changes, b.count)


@kernel
def try_step(w: State, step: Vector, decrease: float, origin: int) -> float:
    """Make x + step the trial point, as far as there is room. Returns the share taken."""
    length = relative_length(w, step, w.region.size)
    if not 0.0 < length < inf:
        return 0.0
    share = min(1.0, w.max_radius / length)
    if origin < stages.LOWER_GROUND:
        share = min(share, room_along(w.limits, w.x, step)[0])
    room_along(w.limits, w.x, step)
    assign_sum(w.trial, w.x, share, step, w.total)
    drop_inactive(w, w.trial)
    if not project_trial(w):
        return 0.0
    fit_box(w)
    w.stage, w.origin, w.predicted = stages.TRIAL_VALUE, origin, share * (2.0 - share) * decrease
    return share


@kernel
def look_back(w: State) -> bool:
    """Try the start's values for the variables that have lost their effect on f since.

    A long step can pass over lower ground onto a plateau, where no local measurement finds it.
    """
    b, step, effect = w.basis, w.probe.step, PLATEAU * level(w)
    for i in range(w.width):
        way = w.verdict.first_x[i] / w.limits.scale[i] - w.x[i]
        is_lost = max(effect * b.spread[i], b.flat_reach[i]) > way * way
        step[i] = way if is_lost and abs(way) > FAR_MOVE * w.region.size[i] else 0.0
    return try_step(w, step, effect, stages.LOWER_GROUND) > 0.0


@kernel
def try_one_variable(w: State) -> bool:
    """With a Hessian: Newton's step in the one variable that offers most, if its size hides that.

    An amplitude that is far too small is then put right before the other variables, in making up
    for it, can leave their basin.
    """
    chosen, most = -1, FAR_OFF * w.predicted
    for i in range(w.n):
        slope, curvature = w.g[i], basis_curvature(w, i)
        room = w.x[i] - w.limits.lower[i] if slope > 0.0 else w.limits.upper[i] - w.x[i]
        length = abs(slope) / curvature
        if FAR_OFF * w.region.size[i] < length < room and 0.5 * abs(slope) * length > most:
            chosen, most = i, 0.5 * abs(slope) * length
    if chosen < 0:
        return False
    set_axis(w.probe.step, chosen, -w.g[chosen] / basis_curvature(w, chosen), w.width)
    return try_step(w, w.probe.step, most, stages.LOWER_GROUND) > 0.0
