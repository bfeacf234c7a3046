"""Asking a driver for the objective, and taking in the answer."""

from math import inf, isfinite, isnan, nan

from ..._compiler.jit import kernel
from .. import codes
from ..dense import assign, fill, is_finite, largest, multiply
from ..feasibility.rows import to_users_point
from ..region.step_control import noise_in_f
from ..slopes.differences import begin_differences, place_sample, prepare_stencil, take_sample
from ..state import State
from .results import finish


@kernel
def request(w: State) -> int:
    """Ask for the objective at the trial point, or at the next sample beside it."""
    if w.nfev >= w.maxfev:
        return finish(w, codes.MAX_EVALUATIONS)
    if w.slopes.sampling:
        place_sample(w)
    to_users_point(w, w.slopes.sample if w.slopes.sampling else w.trial)
    fill(w.gradient, 0.0, w.width)
    return codes.EVALUATE


@kernel
def request_first(w: State) -> int:
    w.stage = codes.FIRST_VALUE
    w.slopes.n_stencil = -1
    if w.differences:
        prepare_stencil(w)
    assign(w.trial, 1.0, w.x, w.total)
    return request(w)


@kernel
def request_central_differences(w: State) -> int:
    """Measure the gradient at x again, and all later ones, to second order."""
    w.slopes.central, w.stage, w.trial_f, w.has_gradient = 1, codes.BETTER_GRADIENT, w.f, 1
    w.slopes.central_since = w.nit
    assign(w.trial, 1.0, w.x, w.total)
    w.slopes.sampling = begin_differences(w)
    return request(w) if w.slopes.sampling else codes.CONTINUE


@kernel
def request_hessian(w: State) -> int:
    w.stage = codes.HESSIAN
    to_users_point(w, w.x)
    for i in range(w.n_squared):
        w.square[i] = 0.0
    return codes.EVALUATE_HESSIAN


@kernel
def _receive_with_gradient(w: State, value: float) -> None:
    multiply(w.trial_g, w.gradient, w.region.scale, w.width)
    w.njev += 1
    w.has_gradient = isfinite(value) and is_finite(w.trial_g, w.width)
    if largest(w.trial_g, w.width) > 1e100 * max(1.0, abs(value)):  # as log x at x = 1e-300
        w.has_gradient = 0
    w.trial_f = value if w.has_gradient else inf
    if w.trial_f < w.best_f:
        w.best_f = value
        multiply(w.best_x, w.trial, w.region.scale, w.width)
        assign(w.best_g, 1.0, w.gradient, w.width)


@kernel
def _receive_value(w: State, value: float) -> None:
    """Differences follow only at a point that may be kept, or at a probe."""
    if -inf < value < w.best_f:
        w.best_f = value
        multiply(
            w.best_x, w.slopes.sample if w.slopes.sampling else w.trial, w.region.scale, w.width
        )
        for i in range(w.n):
            w.best_g[i] = nan
    if w.slopes.sampling:
        w.slopes.sampling = take_sample(w, value)
    else:
        w.trial_f = value if isfinite(value) else inf
        w.has_gradient = isfinite(value) and (
            w.verdict.probing != 0 or value <= w.f + noise_in_f(w)
        )
        w.slopes.sampling = w.has_gradient != 0 and begin_differences(w)
    if w.has_gradient and not w.slopes.sampling:
        w.njev += 1
        if not is_finite(w.trial_g, w.width):
            w.trial_f, w.has_gradient = inf, 0
        elif isnan(w.best_g[0]):
            for i in range(w.n):
                w.best_g[i] = w.trial_g[i] / w.region.scale[i]


@kernel
def receive(w: State, value: float) -> bool:
    """Take in an evaluation. False while the trial point still needs samples."""
    w.nfev += 1
    if w.differences:
        _receive_value(w, value)
    else:
        _receive_with_gradient(w, value)
    return not w.slopes.sampling
