"""Fletcher's iteration, as a state machine that returns whenever it needs the objective.

1. Phase 1 finds a feasible x.
2. The QP minimises the model gᵀδ + ½δᵀΓδ over the constraints and a box.
3. The LP safeguard sees that δ is good enough.
4. The ratio ρ of the actual decrease to the predicted one adjusts the box. x moves if f fell.
5. Γ is updated, and step 2 follows.

Between steps 3 and 4, `termination` may end the solve, or measure f in order to decide.
"""

from math import inf

from .._compiler.jit import kernel, out_of_line
from . import codes, stages
from .derivatives.differences import distrust_slopes, keep_slopes
from .derivatives.rounding import estimate_errors, note_curvature
from .derivatives.samples import slope_error
from .exchange.evaluation import receive, request, request_hessian
from .exchange.inputs import all_finite
from .exchange.results import export_iterate, finish, finish_without_value
from .factors.working_set import drop_inactive
from .linalg.vectors import assign
from .region.poles import watch_for_poles
from .region.scaling import note_first_size, track_sizes
from .region.step_control import (
    GOOD,
    WARY_SHARE,
    actual_decrease,
    adjust_radius,
    cut_box,
    is_parabolic,
    measure_change,
    measure_step,
    open_box,
)
from .region.trial import make_trial
from .region.units import follow_hessian, mend_units, restart, review_units
from .start import first_point
from .state import State
from .subproblem.box import model_decrease, set_box
from .subproblem.interface import minimise_model, safeguard
from .termination.ladder import move_inside, review_step, take_measurement
from .termination.progress import SIGNIFICANT, note_first_point, note_progress
from .termination.recent import forget_recent, remember_trial
from .termination.unbounded import CERTAIN_GROWTH, diverges
from .termination.verdict import stop
from .updates.interface import guess_gamma, learn_curvature, load_gamma

# Proposals in a row that leave x where it is: enough to shrink any box to nothing on every rung.
MOST_PROPOSALS, MOST_FOR_EACH_VARIABLE = 500, 20
WALL = 10.0  # times the predicted decrease: a rise that says nothing about the curvature at x


@kernel
def resume(w: State, value: float) -> int:
    """Go on from a request that has been met to the next. `value` is f, if that was asked for."""
    answer = _take_answer(w, value)
    while answer == stages.PROPOSE:
        answer = _propose_step(w)
    if answer == stages.STOP:
        return finish(w, w.status)
    return request(w) if answer == codes.EVALUATE else answer


@kernel
def start(w: State) -> int:
    """Step 1: find a feasible point, and ask for the objective there."""
    status = first_point(w)
    if status != codes.SUCCESS:
        return finish_without_value(w, status)
    w.stage = stages.FIRST_VALUE
    assign(w.trial, 1.0, w.x, w.total)
    return request(w)


@kernel
def _propose_step(w: State) -> int:
    """Steps 2 and 3. Then stop, or ask for the objective at x + δ."""
    w.proposals, w.origin = w.proposals + 1, stages.MODEL
    if w.proposals > MOST_PROPOSALS + MOST_FOR_EACH_VARIABLE * w.n:
        return stop(w, codes.STALLED)
    drop_inactive(w, w.x)
    set_box(w, w.region.radius, w.region.size, WARY_SHARE if w.region.wary else 1.0)
    minimise_model(w)
    if w.qp.unsolved:
        return stop(w, codes.ILL_CONDITIONED)
    safeguard(w)
    measure_step(w)
    w.predicted = model_decrease(w)

    answer = review_step(w)
    if answer != stages.TRY_STEP:
        return answer
    if not make_trial(w):
        cut_box(w)
        return stages.PROPOSE
    w.stage = stages.TRIAL_VALUE
    return codes.EVALUATE


@kernel
def _judge_step(w: State) -> bool:
    """Steps 4 and 5. True if x has moved."""
    if w.gamma.guessed and not w.origin and not w.trial_f < w.f and mend_units(w):
        distrust_slopes(w)
        return False
    measure_change(w)
    watch_for_poles(w, slope_error(w))
    decrease = actual_decrease(w)
    rho, accepted = decrease / w.predicted, decrease > 0.0
    note_progress(w, decrease)
    if w.origin >= stages.LOWER_GROUND:
        return (rho > GOOD or w.origin == stages.REPROJECTION) and _start_again(w)
    adjust_radius(w, rho, decrease)
    if w.has_gradient and not w.quadratic:
        _update_gamma(w, rho, accepted)
    if accepted:
        _take_step(w)
    return accepted


@kernel
def _update_gamma(w: State, rho: float, accepted: bool) -> None:
    """Unless the change in g is mostly the error of differences."""
    is_spurious = w.differences != 0 and abs(w.curvature) <= SIGNIFICANT * w.slopes.spurious
    if is_spurious and not w.gamma.guessed:
        return
    parabolic = is_parabolic(w)
    note_curvature(w, accepted, parabolic)
    if not (w.differences or w.is_fit):
        remember_trial(w, accepted)
    if not w.exact_hessian and (parabolic or rho >= -WALL):
        step, noise = w.qp.step, w.errors.threshold
        learn_curvature(w, step, w.qp.gamma_step, w.change, w.curvature, w.cubic, accepted, noise)


@kernel
def _move_to_trial(w: State) -> None:
    w.f = w.trial_f
    w.lowest_f = min(w.lowest_f, w.f)
    assign(w.x, 1.0, w.trial, w.total)
    assign(w.g, 1.0, w.trial_g, w.width)
    if w.differences:
        keep_slopes(w)
    track_sizes(w)
    estimate_errors(w)


@kernel
def _take_step(w: State) -> None:
    w.optimality = abs((w.f - w.trial_f) / w.f)  # until a measurement says more
    _move_to_trial(w)
    w.nit, w.proposals = w.nit + 1, 0
    if review_units(w):
        distrust_slopes(w)


@out_of_line
def _start_again(w: State) -> bool:
    """From a trial point at which the old box and Γ do not apply."""
    if w.has_gradient:
        w.lowest_f = w.trial_f
        note_curvature(w, True, False)
        forget_recent(w)
        _take_step(w)
        open_box(w, inf if w.origin == stages.REPROJECTION else w.step_length)
        restart(w)
    return w.has_gradient != 0


@kernel
def _begin(w: State) -> None:
    """Take the first point, and set the first box and Γ."""
    w.lowest_f = w.first_f = w.trial_f
    _move_to_trial(w)
    note_first_point(w)
    note_first_size(w)
    open_box(w, inf)
    if w.has_gamma and not w.warm:
        load_gamma(w, w.user_gamma)
    elif not w.warm:
        guess_gamma(w, w.region.radius, w.region.size)
        if mend_units(w):
            distrust_slopes(w)
    elif w.gamma.guessed:
        restart(w)
    w.can_warm = 1
    if w.quadratic:
        follow_hessian(w)


@kernel
def _announce_iterate(w: State) -> int:
    w.stage = stages.PROPOSAL
    if not w.report:
        return stages.PROPOSE
    export_iterate(w)
    return codes.ITERATE


@kernel
def _take_answer(w: State, value: float) -> int:
    """Hand what the driver has brought to whoever asked for it."""
    stage, was_distrusted = w.stage, w.slopes.afresh
    if stage == stages.PROPOSAL:
        return stages.PROPOSE
    if stage == stages.HESSIAN:
        if all_finite(w, w.square, w.n_squared):
            load_gamma(w, w.square)
            follow_hessian(w)
        return _announce_iterate(w)
    if stage != stages.PRODUCT and not receive(w, value):
        return codes.EVALUATE
    if stage >= stages.NOISE_SAMPLE:
        return take_measurement(w, value)
    if stage == stages.GRADIENT_AGAIN:
        if w.has_gradient:
            _move_to_trial(w)
            if was_distrusted:
                open_box(w, inf)
                restart(w)
        return stages.PROPOSE
    if stage == stages.FIRST_VALUE:
        if not w.has_gradient:
            return move_inside(w)
        _begin(w)
    elif not _judge_step(w):
        return stages.PROPOSE
    if not w.quadratic and diverges(w, CERTAIN_GROWTH):
        return stop(w, codes.UNBOUNDED)
    return request_hessian(w) if w.exact_hessian else _announce_iterate(w)
