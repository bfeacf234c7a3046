"""Keeping off constraints on which f is singular, as a logarithm is at zero."""

from math import inf

from ..._compiler.jit import kernel
from ..feasibility.rows import rounding_error
from ..qp.working_set import slack
from ..state import State

WARY_TRIALS = 8
LEAP = 1e6  # of the slope beyond the change in f, as that of log s at s = 1e-16


@kernel
def forget_poles(w: State) -> None:
    w.region.singular = w.region.wary = 0


@kernel
def _meets_new_constraint(w: State) -> bool:
    """Whether the trial point lies on a limit that x does not."""
    near = 100.0 * rounding_error(w, w.x)
    for k in range(w.total):
        if w.held.side[k] and slack(w, w.trial, k) <= (0.0 if k < w.width else near) < slack(
            w, w.x, k
        ):
            return True
    return False


@kernel
def watch_for_poles(w: State) -> None:
    """Become wary if f is not finite on a new constraint, or its slope leaps at the very end.

    A point where the leap is out of all proportion to f counts as not finite.
    """
    band = w.slopes.band
    leaps = w.has_gradient != 0 and -4.0 * w.cubic > w.curvature > 1e-3 * w.predicted + 100.0 * band
    w.region.wary = max(0, w.region.wary - 1)
    if (w.trial_f == inf or leaps) and _meets_new_constraint(w):
        w.region.singular, w.region.wary = 1, WARY_TRIALS
        if leaps and w.curvature > LEAP * (abs(w.trial_f - w.f) + abs(w.fall) + band):
            w.trial_f, w.has_gradient = inf, 0


@kernel
def end_wariness(w: State) -> bool:
    """True if there was any to end."""
    wary, w.region.wary = w.region.wary, 0
    return wary > 0
