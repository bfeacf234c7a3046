"""Keeping off constraints on which f is singular, as a logarithm is at zero."""

from math import inf

from ..._compiler.jit import kernel
from ..factors.interface import estimate_multipliers
from ..factors.working_set import slack
from ..rows.limits import no_slack, raise_floors
from ..state import State
from .scaling import present_size

WARY_TRIALS = 8  # each goes nine tenths of the way, so together they come within 1e-8
LOPSIDED = 0.25  # of the curvature: a cubic term that puts most of it at one end of the step
CLEAR = 100.0  # thresholds of noise
FELT = 1e-3  # of the predicted decrease: a smaller curvature makes no difference
LEAP = 1e6  # of the slope beyond the change in f, as that of log s at s = 1e-16
CLEARANCE = 2e-13  # of a variable's size: nearer to a pole, rounding in the rows swamps it
HARMLESS = 1e-12  # of f: the most that such a clearance may cost


@kernel
def forget_poles(w: State) -> None:
    w.region.singular = w.region.wary = w.region.cleared = 0


@kernel
def _meets_new_constraint(w: State) -> bool:
    """Whether the trial point lies on a limit that x does not."""
    near = no_slack(w.limits, w.x)
    for k in range(w.total):
        if w.working.side[k] and slack(w, w.trial, k) <= (0.0 if k < w.width else near) < slack(
            w, w.x, k
        ):
            return True
    return False


@kernel
def clear_poles(w: State) -> bool:
    """Raise each floor that is positive but below what the rows resolve. True if there was one.

    That needs a sign of a pole: that f is `singular`, or a stall with a variable stuck there.
    """
    if w.region.cleared:
        return False
    estimate_multipliers(w, w.g)
    found = False
    for i in range(w.n):
        floor = min(CLEARANCE * present_size(w, i), HARMLESS * abs(w.f) / abs(w.g[i]))
        too_low = 0.0 < w.limits.lower[i] < floor < w.limits.upper[i]
        w.limits.floors[i] = floor * w.limits.scale[i] if too_low else 0.0
        found |= too_low and (
            w.region.singular != 0 or (w.x[i] < floor and w.working.remainder[i] < 0.0)
        )
    if found:
        raise_floors(w.limits)
    w.region.singular = w.region.cleared = w.region.singular or found
    return found


@kernel
def watch_for_poles(w: State, slope_error: float) -> None:
    """Become wary if f is not finite on a new constraint, or its slope leaps at the very end.

    A point where the leap is out of all proportion to f counts as not finite.
    """
    threshold = w.errors.threshold
    clear = w.has_gradient != 0 and w.curvature > CLEAR * threshold
    leaps = clear and -w.cubic > LOPSIDED * w.curvature and w.curvature > FELT * w.predicted
    w.region.wary = max(0, w.region.wary - 1)
    leaps = leaps and w.curvature > CLEAR * slope_error
    if (w.trial_f == inf or leaps) and _meets_new_constraint(w):
        w.region.singular, w.region.wary = 1, WARY_TRIALS
        if leaps and w.curvature > LEAP * (abs(w.trial_f - w.f) + abs(w.fall) + threshold):
            w.trial_f, w.has_gradient = inf, 0
