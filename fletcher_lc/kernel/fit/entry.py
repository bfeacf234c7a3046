"""A fit, as a state machine between a driver, which has residuals, and the iteration.

It returns whenever it needs r or J. It is compiled apart, and only for those who fit.
"""

from math import isfinite, nan

from ..._compiler.bridges import run_entry
from ..._compiler.fit_layout import view_fit, workspace_at
from ..._compiler.flags import restore_flags
from ..._compiler.jit import kernel
from ..._compiler.layout import view
from ..._compiler.views import Vector
from .. import codes
from ..linalg.matrices import products
from ..linalg.vectors import assign, fill, is_finite
from ..state import State
from .covariance import find_covariance
from .curvature import find_gradient, multiply_by_hessian, put_hessian
from .differences import (
    begin_differences,
    choose_steps,
    forget_reaches,
    is_at_anchor,
    noise_per_precision,
    note_reaches,
    take_sample,
)
from .losses import weigh
from .results import export
from .state import (
    BEGIN,
    EPSILON,
    GIVEN,
    JACOBIAN,
    OWN_LOSS,
    RESIDUALS,
    THREE_POINT,
    WEIGHTS,
    Fit,
)

# What comes next, and the answer within this file that says to go on with it.
SERVE, TAKE_VALUES, TAKE_WEIGHTS, TAKE_JACOBIAN, TAKE_SAMPLE, COMPLETE, AFTER_ITERATE = range(7)
GO_ON = 99  # an answer within this module: no request yet

LEVEL = 1e-9  # after two trials that change the cost by less, differences take three points
SAME_JACOBIAN = 1e-6  # the farthest, beside a variable's length, that J by differences is reused
VERDICTS = 2  # on the covariance by differences, each with coarser steps than the one before
COARSER = 8.0
NOISIER = 30.0  # residuals this many times noisier than assumed need other differences
NOISIEST = 1e-3


@kernel
def _then(fit: Fit, stage: int, answer: int) -> int:
    fit.stage = stage
    return answer


@kernel
def _tell_iteration(fit: Fit, operation: int) -> int:
    fit.request = run_entry(workspace_at(fit.solver), operation, fit.cost)
    return _then(fit, SERVE, GO_ON)


@kernel
def _is_point(fit: Fit, w: State, x: Vector) -> bool:
    equal = True
    for i in range(fit.n):
        equal &= x[i] == w.point[i]
    return equal


@kernel
def _copy(trial: Vector, kept: Vector, size: int, back: bool) -> None:
    assign(trial if back else kept, 1.0, kept if back else trial, size)


@kernel
def _keep(fit: Fit, back: bool) -> None:
    """Copy the trial point to the kept one, or `back`."""
    _copy(fit.x, fit.kept_x, fit.width, back)
    _copy(fit.gradient, fit.kept_gradient, fit.width, back)
    _copy(fit.r, fit.kept_r, fit.depth, back)
    _copy(fit.pull, fit.kept_pull, fit.depth, back)
    _copy(fit.secant, fit.kept_secant, fit.depth, back)
    _copy(fit.excess, fit.kept_excess, fit.depth, back)
    for i in range(fit.n):
        _copy(fit.columns[i], fit.kept_columns[i], fit.depth, back)
    fit.cost = fit.kept_cost = fit.kept_cost if back else fit.cost
    fit.is_complete = 1


@kernel
def _set_out(fit: Fit, w: State) -> None:
    """The iteration has been started."""
    fit.kept_cost = fit.kept_x[0] = nan
    fit.is_complete = fit.is_borrowed = fit.level_trials = 0
    fit.coarseness, fit.verdicts = 1.0, -1
    forget_reaches(fit, w.point)


@kernel
def _judge_covariance(fit: Fit, w: State) -> int:
    """A J by differences is judged by how far it lies from the one before it."""
    if fit.scheme == GIVEN:
        note_reaches(fit)
        choose_steps(fit)
        export(fit, w, find_covariance(fit, w))
        return codes.DONE
    if fit.verdicts:
        products(fit.work, fit.columns, fit.n, fit.pull)
        if not is_finite(fit.work, fit.width):
            _keep(fit, True)
            fit.verdicts = VERDICTS
        elif find_covariance(fit, w):
            export(fit, w, True)
            return codes.DONE
    if fit.verdicts == VERDICTS:
        export(fit, w, False)
        return codes.DONE
    _keep(fit, False)
    fit.central, fit.coarseness, fit.verdicts = 1, COARSER * fit.coarseness, fit.verdicts + 1
    if begin_differences(fit, w):
        return _then(fit, TAKE_SAMPLE, RESIDUALS)
    return _then(fit, COMPLETE, GO_ON)


@kernel
def _needs_other_differences(fit: Fit, w: State) -> bool:
    """Whether the iteration found more noise than they allow for, or stalled on their bias."""
    if fit.scheme == GIVEN or fit.nfev >= fit.max_nfev or not isfinite(fit.kept_cost):
        return False
    if fit.request == codes.DONE and w.status != codes.SUCCESS and w.status != codes.STALLED:
        return False
    measured = min(w.noise_level / fit.kept_noise, NOISIEST) if fit.kept_noise > 0.0 else 0.0
    if measured > NOISIER * fit.precision:
        fit.precision = w.precision = measured
        return True
    return fit.request == codes.DONE and w.status == codes.STALLED and not fit.central


@kernel
def _start_again(fit: Fit, w: State) -> int:
    fit.central, fit.nit = 1, fit.nit + w.nit
    w.maxfev, w.tol = fit.max_nfev - fit.nfev, fit.tol
    for i in range(fit.n):
        w.point[i] = fit.kept_x[i]
    _set_out(fit, w)
    return _tell_iteration(fit, codes.START)


@kernel
def _conclude(fit: Fit, w: State) -> int:
    """The iteration has ended, and the trial point is its result, if it has one."""
    fit.nit += w.nit
    if fit.wants_covariance and w.status == codes.SUCCESS:
        fit.verdicts = 0
        return _judge_covariance(fit, w)
    export(fit, w, False)
    return codes.DONE


@kernel
def _serve(fit: Fit, w: State) -> int:
    """Meet the iteration's request, or first ask the driver for what that takes."""
    request = fit.request
    if request < codes.DONE:
        return request
    if _needs_other_differences(fit, w):
        return _start_again(fit, w)
    if request == codes.MULTIPLY:
        error = multiply_by_hessian(fit, w)
        fit.request = run_entry(workspace_at(fit.solver), codes.RESUME, error)
        return GO_ON
    if request == codes.ITERATE:
        return _then(fit, AFTER_ITERATE, request)
    if request == codes.DONE and _is_point(fit, w, fit.kept_x):
        _keep(fit, True)
    at_hand = fit.is_complete != 0 and _is_point(fit, w, fit.x)
    if request == codes.DONE and (at_hand or not isfinite(w.fun)):
        return _conclude(fit, w)
    if request == codes.EVALUATE_HESSIAN and at_hand:
        put_hessian(fit, w)
        _keep(fit, False)
        fit.kept_noise = noise_per_precision(fit)
        return _tell_iteration(fit, codes.RESUME)
    for i in range(fit.n):
        fit.x[i] = fit.point[i] = w.point[i]
    fit.is_complete, fit.nfev = 0, fit.nfev + 1
    return _then(fit, TAKE_VALUES, RESIDUALS)


@kernel
def _find_jacobian(fit: Fit, w: State) -> int:
    """The cost at the trial point is known. J follows, unless the point is of no use."""
    if fit.request == codes.EVALUATE and not (isfinite(fit.cost) and fit.cost <= w.gradient_below):
        return _tell_iteration(fit, codes.RESUME)
    fit.njev += 1
    if fit.scheme == GIVEN:
        assign(fit.point, 1.0, fit.x, fit.width)
        fill(fit.jacobian, 0.0, fit.n * fit.depth)
        return _then(fit, TAKE_JACOBIAN, JACOBIAN)
    fit.is_borrowed = is_at_anchor(fit, min(w.tol, SAME_JACOBIAN))
    if fit.is_borrowed:
        return _then(fit, COMPLETE, GO_ON)
    fit.level_trials += abs(fit.cost - fit.kept_cost) <= LEVEL * fit.cost
    fit.central = fit.central != 0 or fit.level_trials > 1
    if begin_differences(fit, w):
        return _then(fit, TAKE_SAMPLE, RESIDUALS)
    return _then(fit, COMPLETE, GO_ON)


@kernel
def _complete(fit: Fit, w: State) -> int:
    """The columns at the trial point are known."""
    if fit.verdicts >= 0:
        return _judge_covariance(fit, w)
    find_gradient(fit)
    fit.is_complete = 1
    if fit.request != codes.EVALUATE:
        return _then(fit, SERVE, GO_ON)
    for i in range(fit.n):
        w.gradient[i] = fit.gradient[i]
    return _tell_iteration(fit, codes.RESUME)


@kernel
def _advance(fit: Fit, w: State, operation: int) -> int:
    stage = fit.stage
    if stage == SERVE:
        return _serve(fit, w)
    if stage == AFTER_ITERATE:
        return _tell_iteration(fit, operation)
    if stage == TAKE_VALUES:
        assign(fit.r, 1.0, fit.values, fit.depth)
        if fit.loss == OWN_LOSS:
            return _then(fit, TAKE_WEIGHTS, WEIGHTS)
        weigh(fit)
    if stage in (TAKE_VALUES, TAKE_WEIGHTS):
        return _find_jacobian(fit, w)
    if stage == TAKE_JACOBIAN:
        for i in range(fit.n):
            for k in range(fit.k):
                fit.columns[i][k] = fit.jacobian[k * fit.n + i]
    elif stage == TAKE_SAMPLE and take_sample(fit, w):
        return RESIDUALS
    return _complete(fit, w)


@kernel
def run_fit(buffer: Vector, operation: int, value: float) -> int:
    fit = view_fit(buffer)
    w = view(workspace_at(fit.solver))
    if operation == BEGIN:
        fit.tol, fit.max_nfev, fit.central = w.tol, w.maxfev, fit.scheme == THREE_POINT
        fit.first_precision = w.precision = fit.precision
        fit.nfev = fit.njev = fit.nit = 0
        w.is_fit, w.approximate = 1, fit.scheme != GIVEN
        fit.stage, fit.request = SERVE, value
        _set_out(fit, w)
    answer = GO_ON
    while answer == GO_ON:
        answer = _advance(fit, w, operation)
    if answer <= codes.DONE:
        if fit.precision > fit.first_precision:
            w.noise_level = max(w.noise_level, fit.precision * fit.kept_noise)
        w.precision, w.is_fit, w.approximate = EPSILON, 0, 0
        restore_flags(w.flags)
    return answer
