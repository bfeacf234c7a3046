"""Ending a solve. Each function that returns an int answers the iteration."""

from ..._compiler.jit import kernel
from .. import codes, stages
from ..derivatives.rounding import ROUNDING_MARGIN, variation
from ..linalg.vectors import divide, multiply
from ..rows.interface import apply_rows
from ..rows.limits import no_slack, violation
from ..state import State
from .decrease import level, stopping_test, unseen
from .multipliers import find_multipliers, first_order_error
from .progress import aim, small_residual
from .state import KNOWN_CURVATURE, PROBES
from .unbounded import SUSPECT_GROWTH, diverges

WORTHWHILE = 100.0  # times the aim: a decrease that is worth moving x for
FAR_BETTER = 100.0  # the fall in the first-order error that is a gain, even if f shows none
COARSE = 1e-4  # of f: more than single precision loses
SHOWS = 2.0  # thresholds of noise: f must vary by more, for the noise to vouch for x


@kernel
def stop(w: State, status: int) -> int:
    w.status = status
    return stages.STOP


@kernel
def worthwhile(w: State) -> float:
    """A decrease that is worth moving x for, once it has been measured."""
    if w.noise_level > 0.0 or w.differences:
        return max(WORTHWHILE * w.tol * w.tol * level(w), w.errors.threshold)
    return WORTHWHILE * aim(w)


@kernel
def is_solution(w: State) -> bool:
    """By what was last measured. The way to a singular minimum of zero must be short twice over."""
    v, hidden = w.verdict, unseen(w)
    if v.rung > PROBES:  # no step gains it, and it may be the rounding of the steps to x = 0
        scale = min(1.0, max(variation(w), w.first_f - w.f, v.largest_rise))
        hidden = max(hidden, (ROUNDING_MARGIN * w.precision) ** 2 * scale)
    if 0.0 <= w.f < v.left and (
        w.is_fit or (v.rung > PROBES and 0.0 < w.f <= hidden and not v.contradicted)
    ):
        v.left = w.f  # no sum of squares falls below zero, and nothing else vanishes so exactly
    way = max(v.way, v.earlier_way)
    w.reason, w.optimality = stopping_test(v.left, level(w), way, hidden, w.tol)
    w.decrease_left = v.left
    if w.reason == codes.WITHIN_NOISE or w.noise_level > w.tol * level(w):
        response = max(w.first_f - w.f, w.survey.response)
        is_lost = v.rung > KNOWN_CURVATURE and response <= SHOWS * w.errors.threshold
        # Rounding that was only assumed, from sizes that may be stale, excuses no good part of f.
        is_coarse = COARSE * abs(w.f) < w.errors.threshold < abs(w.f) / ROUNDING_MARGIN
        is_assumed = w.reason == codes.WITHIN_NOISE and w.noise_level == 0.0
        if is_lost or (is_assumed and is_coarse) or diverges(w, SUSPECT_GROWTH):
            w.reason = codes.NO_REASON
    return w.reason != codes.NO_REASON


@kernel
def _take_point(w: State, f: float) -> None:
    """From `trial` and `trial_g`, which get the present ones in exchange."""
    for i in range(w.n):
        w.x[i], w.trial[i], w.g[i], w.trial_g[i] = w.trial[i], w.x[i], w.trial_g[i], w.g[i]
    apply_rows(w.limits, w.x)
    w.f, w.trial_f = f, w.f


@kernel
def _return_to_start(w: State) -> None:
    """If the steps have gained nothing, in f or to first order."""
    gain = w.first_f - w.f
    if not w.nit or gain > max(worthwhile(w), w.errors.threshold):
        return
    divide(w.trial, w.verdict.first_x, w.limits.scale, w.width)
    multiply(w.trial_g, w.verdict.first_g, w.limits.scale, w.width)
    error = first_order_error(w)
    _take_point(w, w.first_f)
    allowed = max(FAR_BETTER * error, small_residual(w))
    is_feasible = violation(w.limits, w.x) <= no_slack(w.limits, w.x)
    if not (is_feasible and first_order_error(w) <= allowed):
        _take_point(w, w.trial_f)


@kernel
def succeed(w: State) -> int:
    _return_to_start(w)
    find_multipliers(w)
    return stop(w, codes.SUCCESS)
