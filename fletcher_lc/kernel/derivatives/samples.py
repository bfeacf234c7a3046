"""Where to sample f for a forward difference: how far, and on which side.

A direction that is blocked on both sides, as an edge of a degenerate vertex can be, is tilted
towards an interior point just enough to be feasible.
"""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..linalg.vectors import add, assign, assign_sum, dot, largest
from ..region.step_control import relative_length
from ..state import State
from .room import ALONG_LIMIT, admit, room_along

FORWARD_STEP = 4.0  # times √(σ/c): there an error σ in f balances the bias from a curvature c
SHORTEST = 1.0 / 32.0  # of the step that the precision alone suggests: σ may hide in cancellation
MOST_EFFECT = 1e-10  # of f: but that floor may not add more, as it would where x is a date
FINEST = 256.0  # roundings of x
LONGEST = 0.05  # of the sizes
SOFTEST = 1e-6  # of f's variation: the least curvature that is believed of Γ
SHORTENING = 16.0  # by which a step gives way to a constraint before it is tilted
POLE_CLEARANCE = 64.0  # steps between a sample and a bound on which f is singular
PLACINGS = 3  # of a sample, before the trial point itself is taken
RESOLVED = 1e3  # times its error: a change that has three digits
SHUT = 1e-20  # of the step: a direction with less room than this has none
STEEPEST_TILT = 1e6  # the factor by which a tilt may magnify the error of a slope
SPARE_TILT = 1.01  # on the least tilt, against rounding
RETREATS = 3  # from values that are not finite


@kernel
def usual_step(w: State, curvature: float) -> float:
    """The step relative to the sizes, for a curvature in those terms."""
    if not curvature > 0.0:
        return FORWARD_STEP * sqrt(w.precision)
    modest = sqrt(MOST_EFFECT * (abs(w.trial_f) + abs(w.first_f)) / curvature)
    floor = max(min(SHORTEST * sqrt(w.precision), modest), FINEST * w.precision)
    return min(max(FORWARD_STEP * sqrt(w.errors.deviation / curvature), floor), LONGEST)


@kernel
def slope_error(w: State) -> float:
    """The error that forward differences leave in gᵀδ, or zero if the gradient is given."""
    if not w.differences:
        return 0.0
    return w.errors.deviation * w.step_length / usual_step(w, w.slopes.variation)


@kernel
def _keep_clear_of_poles(w: State, extent: float) -> None:
    s, d, nearest = w.slopes, w.qp.direction, inf
    for i in range(w.n):
        room = min(w.trial[i] - w.limits.lower[i], w.limits.upper[i] - w.trial[i])
        if room > 0.0:
            nearest = min(nearest, room / abs(d[i]))
    resolved = RESOLVED * w.errors.deviation / s.variation / extent
    s.step = min(s.step, max(nearest / POLE_CLEARANCE, resolved))


@kernel
def _fit_step(w: State) -> None:
    s, d = w.slopes, w.qp.direction
    extent = relative_length(w, d, w.region.size)
    curvature = s.variation
    if s.modelled > 0.0:
        slope = abs(dot(d, w.trial_g, w.width)) / extent
        curvature = max(s.modelled / (extent * extent), slope, SOFTEST * curvature)
    s.curvature = curvature * extent * extent
    s.step = usual_step(w, curvature) / extent
    s.ahead, s.behind = room_along(w.limits, w.trial, d)
    if w.region.singular:
        _keep_clear_of_poles(w, extent)


@kernel
def _inward_share(w: State, move: float) -> float:
    """The least share of the way to the interior point that makes a move feasible."""
    d, share = w.qp.direction, 0.0
    along = ALONG_LIMIT * largest(d, w.width)
    for k in range(w.total):
        rate = move * d[k]
        if w.limits.margin[k] > 0.0 and abs(d[k]) > along:
            room = w.limits.upper[k] - w.trial[k] if rate > 0.0 else w.trial[k] - w.limits.lower[k]
            gain = -w.slopes.inward[k] if rate > 0.0 else w.slopes.inward[k]
            if abs(rate) > max(room, 0.0):
                share = max(share, (abs(rate) - max(room, 0.0)) / gain if gain > 0.0 else inf)
    return share


@kernel
def _tilt(w: State) -> None:
    s, d, reach = w.slopes, w.qp.direction, 2.0 * w.slopes.step
    steepest = STEEPEST_TILT * largest(d, w.width) / largest(s.inward, w.width)
    while max(s.ahead, s.behind) < reach and reach > SHUT * s.step:
        ahead, behind = _inward_share(w, reach), _inward_share(w, -reach)
        if min(ahead, behind) < min(0.5, steepest * reach):
            s.sign = 1.0 if ahead <= behind else -1.0
            s.tilt, s.modelled = SPARE_TILT * min(ahead, behind) / reach, 0.0
            assign(d, s.sign, d, w.total)
            add(d, s.tilt, s.inward, w.total)
            _fit_step(w)
            return
        reach /= SHORTENING


@kernel
def _choose_offset(w: State) -> bool:
    """Fit the sample into the room. False if there is none."""
    s = w.slopes
    s.offset = min(s.step, s.ahead) if s.ahead >= min(s.behind, s.step) else -min(s.step, s.behind)
    return s.offset != 0.0


@kernel
def aim(w: State, modelled: float) -> bool:
    """Plan the sample along `direction`, on which Γ has this curvature. False if it is shut in."""
    s = w.slopes
    s.modelled, s.sign, s.tilt, s.retreats = modelled, 1.0, 0.0, 0
    if not 0.0 < largest(w.qp.direction, w.width) < inf:
        return False
    _fit_step(w)
    if SHORTENING * max(s.ahead, s.behind) < s.step:
        _tilt(w)
    return _choose_offset(w)


@kernel
def retreat(w: State) -> bool:
    """f is not finite at the sample: keep to the other side, or else come much nearer."""
    s = w.slopes
    room = abs(s.offset) / (SHORTENING * SHORTENING)
    s.ahead, s.behind = (room, s.behind) if s.offset > 0.0 else (s.ahead, room)
    s.retreats += 1
    return s.retreats <= RETREATS and _choose_offset(w)


@kernel
def place_sample(w: State) -> None:
    """Set `sample`, nearer than planned if an error in the direction would leave the rows."""
    s = w.slopes
    for _ in range(PLACINGS):
        assign_sum(s.sample, w.trial, s.offset, w.qp.direction, w.width)
        if admit(w.limits, s.sample):
            return
        s.offset /= SHORTENING
    assign(s.sample, 1.0, w.trial, w.total)
