"""Asking a driver for the objective, and taking in the answer."""

from math import inf, isfinite, isnan, nan

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, all_above, load, magnitude, splat, store
from .. import codes, stages
from ..derivatives.differences import begin_differences, take_sample
from ..derivatives.samples import place_sample
from ..linalg.vectors import assign, assign_sum, fill, is_finite, multiply
from ..rows.limits import to_users_point
from ..state import State
from ..termination.probe import VALUES
from .results import finish

STEEPEST = 1e100  # beside f: a steeper slope counts as infinite, as that of log x at 1e-300


@kernel
def _wants_gradient(w: State) -> bool:
    """Whether the request is for more than a value."""
    by_values = w.stage == stages.PROBE and w.survey.source == VALUES
    return not (by_values or w.stage == stages.NOISE_SAMPLE)


@kernel
def request(w: State) -> int:
    """Ask for the objective at the trial point, or at the next sample."""
    if w.stage == stages.PRODUCT:
        multiply(w.point, w.probe.direction, w.limits.scale, w.width)
        return codes.MULTIPLY
    if w.nfev >= w.maxfev:
        return finish(w, codes.MAX_EVALUATIONS)
    w.gradient_below = w.f + w.errors.threshold
    if w.stage != stages.TRIAL_VALUE or w.origin == stages.REPROJECTION:
        w.gradient_below = inf if _wants_gradient(w) else -inf
    if w.slopes.sampling:
        place_sample(w)
    to_users_point(w, w.slopes.sample if w.slopes.sampling else w.trial)
    fill(w.gradient, 0.0, w.width)
    return codes.EVALUATE


@kernel
def request_hessian(w: State) -> int:
    w.stage = stages.HESSIAN
    to_users_point(w, w.x)
    for i in range(w.n_squared):
        w.square[i] = 0.0
    return codes.EVALUATE_HESSIAN


@kernel
def _note_best(w: State, value: float, has_gradient: bool) -> None:
    if -inf < value < w.best_f:
        w.best_f = value
        multiply(
            w.best_x, w.slopes.sample if w.slopes.sampling else w.trial, w.limits.scale, w.width
        )
        assign(w.best_g, 1.0, w.gradient, w.width)
        for i in range(0 if has_gradient else w.n):
            w.best_g[i] = nan


@kernel
def _receive_with_gradient(w: State, value: float) -> None:
    slopes = splat(0.0)
    for i in range(0, w.width, LANES):
        slope = load(w.gradient, i) * load(w.limits.scale, i)
        store(w.trial_g, i, slope)
        slopes = slopes + magnitude(slope)
    finite = abs(value) < inf and all_above(splat(STEEPEST * max(1.0, abs(value))), slopes)
    w.has_gradient = finite and not (w.lazy_gradient and value > w.gradient_below)
    w.njev += 1
    w.trial_f = value if finite else inf
    _note_best(w, w.trial_f, w.has_gradient != 0)


@kernel
def _receive_value(w: State, value: float) -> None:
    """Differences follow only at a point that may be kept, or at a probe."""
    _note_best(w, value, False)
    if w.slopes.sampling:
        take_sample(w, value)
    else:
        w.trial_f = value if isfinite(value) else inf
        w.has_gradient = isfinite(value) and value <= w.gradient_below
        if w.origin == stages.LAST_STEP:
            assign_sum(w.trial_g, w.g, 1.0, w.qp.gamma_step, w.width)
        elif w.has_gradient:
            begin_differences(w, True)
    if w.has_gradient and not w.slopes.sampling:
        w.njev += 1
        if not is_finite(w.trial_g, w.width):
            w.trial_f, w.has_gradient = inf, 0
        elif isnan(w.best_g[0]):
            for i in range(w.n):
                w.best_g[i] = w.trial_g[i] / w.limits.scale[i]


@kernel
def receive(w: State, value: float) -> bool:
    """Take in an evaluation. False while more samples are needed."""
    w.nfev += 1
    if w.differences:
        _receive_value(w, value)
    else:
        _receive_with_gradient(w, value)
    return not w.slopes.sampling
