"""Where to sample f along one direction: how far, on which side, and never outside the constraints.

A direction that is blocked on both sides, as an edge of a degenerate vertex can be, is tilted
towards an interior point just enough to be feasible.
"""

from math import inf, sqrt

from ..._compiler.exponents import exponent, power_of_two
from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from ..factors.interface import add_constraint
from ..factors.working_set import drop_inactive
from ..linalg.vectors import add, assign, assign_sum, dot, largest, largest_product
from ..region.step_control import relative_length
from ..rows.checks import is_feasible
from ..rows.interface import apply_rows, rounding_error
from ..rows.limits import clip, no_slack
from ..state import State

# With an error σ in f and a curvature c, errors balance at about √(σ/c), or ∛(σ/c) if central.
FORWARD_STEP = 4.0
CENTRAL_STEP = 2.0
SHORTEST = 1.0 / 32.0  # of the step that the precision alone suggests: σ may hide in cancellation
LONGEST = 0.05  # of the sizes
SOFTEST = 1e-6  # of f's variation: the least curvature that is believed of Γ
SHORTENING = 16.0  # by which a step gives way to a constraint before it is tilted
POLE_CLEARANCE = 64.0  # steps between a sample and a bound on which f is singular
ATTEMPTS = 3  # to place a sample, before the trial point itself is taken
NEARBY = 0.01  # of the sizes: a limit further off is never held for sampling
PARALLEL = 1e-13  # a rate below this share of the direction's size is rounding error
RESOLVED = 1e3  # times its error: a change that has three digits
SHUT = 1e-20  # of the step: a direction with less room than this has none
STEEPEST_TILT = 1e6  # the factor by which a tilt may magnify the error of a slope
SPARE = 1.01  # on the least tilt, against rounding


@kernel
def admit(w: State, sample: Vector) -> bool:
    """Clip a sample to the bounds, and check it against the rows."""
    clip(w.limits, sample)
    apply_rows(w.limits, sample)
    return is_feasible(w.limits, sample)


@kernel
def add_nearby(w: State, x: Vector, reach: float) -> None:
    """Hold what a sample within `reach` of x could run into, and first what x is on."""
    reach *= POLE_CLEARANCE if w.region.singular else 1.0
    lower, upper = w.limits.lower, w.limits.upper
    drop_inactive(w, x)
    for near in (no_slack(w.limits, x), min(reach, NEARBY)):
        for k in range(w.total):
            below, above = x[k] - lower[k], upper[k] - x[k]
            limit = near * w.region.size[k] if k < w.width else near
            if min(below, above) <= limit and not w.working.side[k] and lower[k] < upper[k]:
                add_constraint(w, k, -1.0 if below <= above else 1.0)


@kernel
def _cube_root(value: float) -> float:
    """To within a factor of two, which is all that a step needs."""
    return power_of_two((exponent(value) + 2) // 3)


@kernel
def usual_step(w: State, curvature: float, central: bool) -> float:
    """The step relative to the sizes, for a curvature in those terms."""
    ratio = w.slopes.error / curvature if curvature > 0.0 else w.precision
    if central:
        step = max(CENTRAL_STEP * _cube_root(ratio), SHORTEST * _cube_root(w.precision))
    else:
        step = max(FORWARD_STEP * sqrt(ratio), SHORTEST * sqrt(w.precision))
    return min(step, LONGEST)


@kernel
def blur_along_step(w: State) -> float:
    """The error that forward differences leave in gᵀδ, or zero if the gradient is given."""
    if not w.differences:
        return 0.0
    return w.slopes.error * w.step_length / usual_step(w, w.slopes.variation, False)


@kernel
def _fit_step(w: State, central: bool) -> None:
    s, d = w.slopes, w.qp.direction
    extent = relative_length(w, d, w.region.size)
    curvature = s.variation
    if s.modelled > 0.0:
        slope = abs(dot(d, w.trial_g, w.width)) / extent
        curvature = max(s.modelled / (extent * extent), slope, SOFTEST * curvature)
    s.curvature = curvature * extent * extent
    s.step = usual_step(w, curvature, central) / extent
    if w.difference_step > 0.0:
        given = w.difference_step / largest_product(d, w.limits.scale, w.width)
        s.step = max(given, s.step) if central else given


@kernel
def _find_room(w: State) -> None:
    """How far the direction stays feasible on each side. Beside a pole it shortens the step too."""
    s, d, x = w.slopes, w.qp.direction, w.trial
    ahead = behind = pole = inf
    parallel, near = PARALLEL * largest(d, w.width), rounding_error(w.limits, x)
    for k in range(w.total):
        rate = abs(d[k])
        if rate > parallel and w.limits.margin[k] > 0.0:
            below, above = x[k] - w.limits.lower[k], w.limits.upper[k] - x[k]
            if k >= w.width:
                below, above = max(below, 0.0) + near, max(above, 0.0) + near
            elif min(below, above) > 0.0:
                pole = min(pole, min(below, above) / rate)
            ahead = min(ahead, (above if d[k] > 0.0 else below) / rate)
            behind = min(behind, (below if d[k] > 0.0 else above) / rate)
    s.ahead, s.behind = ahead, behind
    if w.region.singular:
        resolved = RESOLVED * s.error / s.variation / relative_length(w, d, w.region.size)
        s.step = min(s.step, max(pole / POLE_CLEARANCE, resolved))


@kernel
def _inward_share(w: State, move: float) -> float:
    """The least share of the way to the interior point that makes a move feasible."""
    d, share = w.qp.direction, 0.0
    parallel = PARALLEL * largest(d, w.width)
    for k in range(w.total):
        rate = move * d[k]
        if w.limits.margin[k] > 0.0 and abs(d[k]) > parallel:
            room = w.limits.upper[k] - w.trial[k] if rate > 0.0 else w.trial[k] - w.limits.lower[k]
            gain = -w.slopes.inward[k] if rate > 0.0 else w.slopes.inward[k]
            if abs(rate) > max(room, 0.0):
                share = max(share, (abs(rate) - max(room, 0.0)) / gain if gain > 0.0 else inf)
    return share


@kernel
def _tilt(w: State, central: bool) -> None:
    s, d, reach = w.slopes, w.qp.direction, 2.0 * w.slopes.step
    steepest = STEEPEST_TILT * largest(d, w.width) / largest(s.inward, w.width)
    while max(s.ahead, s.behind) < reach and reach > SHUT * s.step:
        ahead, behind = _inward_share(w, reach), _inward_share(w, -reach)
        if min(ahead, behind) < min(0.5, steepest * reach):
            s.sign = 1.0 if ahead <= behind else -1.0
            s.tilt, s.modelled = SPARE * min(ahead, behind) / reach, 0.0
            assign(d, s.sign, d, w.total)
            add(d, s.tilt, s.inward, w.total)
            _fit_step(w, central)
            _find_room(w)
            return
        reach /= SHORTENING


@kernel
def choose_offsets(w: State, central: bool) -> bool:
    """Fit one sample, or two if `central`, into the room. False if there is none."""
    s = w.slopes
    s.taken = 0
    if central and min(s.ahead, s.behind) >= s.step:
        s.first, s.second = s.step, -s.step
        return True
    span = 2.0 if central else 1.0
    forwards = s.ahead >= min(s.behind, span * s.step)
    length = min(s.step, (s.ahead if forwards else s.behind) / span)
    s.first = length if forwards else -length
    s.second = 2.0 * s.first if central else 0.0
    return length > 0.0


@kernel
def aim(w: State, modelled: float, central: bool) -> bool:
    """Plan the samples along `direction`, on which Γ has this curvature. False if it is shut in."""
    s = w.slopes
    s.modelled, s.sign, s.tilt, s.retreats, s.lengthened = modelled, 1.0, 0.0, 0, 0
    if not 0.0 < largest(w.qp.direction, w.width) < inf:
        return False
    apply_rows(w.limits, w.qp.direction)
    _fit_step(w, central)
    _find_room(w)
    if SHORTENING * max(s.ahead, s.behind) < s.step:
        _tilt(w, central)
    return choose_offsets(w, central)


@kernel
def retreat(w: State) -> bool:
    """f is not finite at the last sample: keep to the other side, or else come much nearer."""
    s = w.slopes
    offset = s.second if s.taken else s.first
    room = abs(offset) / (SHORTENING * SHORTENING)
    s.ahead, s.behind = (room, s.behind) if offset > 0.0 else (s.ahead, room)
    s.retreats += 1
    return s.retreats <= 3 and choose_offsets(w, s.second != 0.0)


@kernel
def place_sample(w: State) -> None:
    """Set `sample`, nearer than planned if an error in the direction would leave the rows."""
    s = w.slopes
    offset = s.second if s.taken else s.first
    for _ in range(ATTEMPTS):
        assign_sum(s.sample, w.trial, offset, w.qp.direction, w.width)
        if admit(w, s.sample):
            break
        offset /= SHORTENING
    else:
        assign(s.sample, 1.0, w.trial, w.total)
        s.trial_unsure = 1
    if s.taken:
        s.second = offset
    else:
        s.first = offset
