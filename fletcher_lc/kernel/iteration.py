"""Fletcher's iteration, as a state machine that returns whenever it needs the objective.

`_propose` minimises the model and asks for f and g at the result. `_judge` keeps or rejects that
point, adjusts the box and updates Γ. `resume` alternates between the two.
"""

from math import inf

from .._compiler.jit import kernel
from . import codes
from .dense import assign
from .exchange.evaluation import (
    receive,
    request,
    request_central_differences,
    request_first,
    request_hessian,
)
from .exchange.inputs import all_finite
from .exchange.results import export_iterate, finish, finish_without_value
from .feasibility.trial import make_trial
from .gamma.model import guess_gamma, load_gamma
from .gamma.update import learn_curvature
from .qp.minimise import minimise_model, model_decrease, set_box
from .qp.safeguard import safeguard
from .qp.working_set import release_inactive
from .region.scaling import ALIKE, shrink_oversized, sizes_have_drifted, track_sizes
from .region.step_control import (
    actual_decrease,
    adjust_radius,
    adjust_wariness,
    count_idle,
    credit_real_decrease,
    is_at_pole,
    is_parabolic,
    measure_change,
    measure_step,
    noise_in_f,
    open_box,
    reopen_box,
)
from .slopes.differences import prepare_stencil
from .start import first_point
from .state import State
from .verdict.consistency import REFUTED, weigh_gradient
from .verdict.optimality import has_converged, negligible_change, record_sensitivity
from .verdict.recovery import diverges, move_inside, recover, restart, review_units, succeed

CENTRAL_BELOW = 1e-4  # the step length at which central differences take over


@kernel
def _propose(w: State) -> int:
    """Minimise the model within the box, and either stop or ask for the objective there."""
    if w.differences:
        prepare_stencil(w)
    release_inactive(w, w.x)
    set_box(w, w.region.radius)
    minimise_model(w, False)
    safeguard(w)
    measure_step(w)
    w.predicted = model_decrease(w)

    patience = 10 if w.slopes.central else 20 + 2 * w.n  # each idle trial may cost 2n calls
    stalled = (
        not (w.step_length > 4.0 * w.precision and w.predicted > 0.0) or w.verdict.idle > patience
    )
    settled = w.predicted <= max(0.1 * noise_in_f(w), negligible_change(w))
    if (
        w.differences
        and not w.slopes.central
        and (stalled or settled or w.step_length <= CENTRAL_BELOW)
    ):
        reopen_box(w)
        return request_central_differences(w)
    if stalled and w.region.wary:
        w.region.wary = 0
        return codes.CONTINUE
    if stalled:
        return recover(w)
    # Forward differences leave a bias in x, so one step with central ones is worth taking.
    biased = (
        w.slopes.central
        and w.nit == w.slopes.central_since
        and w.step_length > 1e-3 * w.tol
        and not w.verdict.idle > 2
    )
    near = (settled or w.step_length <= 10.0 * w.tol) and not biased
    if near and has_converged(w, False) and not diverges(w, 1e10):
        return succeed(w)
    if w.nit >= w.maxiter:
        return finish(w, codes.MAX_ITERATIONS)
    if not make_trial(w):
        w.region.radius = 0.1 * w.step_length
        return codes.CONTINUE
    w.stage = codes.TRIAL_VALUE
    return request(w)


@kernel
def _judge(w: State) -> bool:
    """Learn from the trial point, and move there if f fell."""
    noise, decrease = noise_in_f(w), w.f - w.trial_f
    probing, w.verdict.probing = w.verdict.probing, 0
    count_idle(w, noise)
    if w.gamma.guessed and not probing and not decrease > 0.0:  # the units may be at fault
        shrink_oversized(w)
        if sizes_have_drifted(w, ALIKE):
            restart(w)
            return False
    if w.has_gradient:
        measure_change(w)
        if is_at_pole(w, noise):
            w.trial_f, w.has_gradient, decrease = inf, 0, -inf
        else:
            decrease = actual_decrease(w, noise)
            _learn(w, decrease, noise)
    if not probing:
        credit_real_decrease(w)
        adjust_radius(w, decrease)
        adjust_wariness(w, noise)
    if not decrease > 0.0:
        return False
    _move_to_trial(w)
    w.nit += 1
    if probing:  # its gain is no sign that the model has recovered
        w.verdict.stall_f = w.f
    review_units(w)
    return True


@kernel
def _learn(w: State, decrease: float, noise: float) -> None:
    """Update Γ, and the evidence for the stopping test, from the change in g."""
    accepted, parabolic = decrease > 0.0, is_parabolic(w, noise)
    record_sensitivity(w, accepted, parabolic)
    if not w.differences:
        weigh_gradient(w, accepted, noise)
    hit_a_wall = -decrease > 10.0 * w.predicted and not parabolic  # y says nothing about x
    if w.exact_hessian or w.quadratic or hit_a_wall:
        return
    learn_curvature(w, accepted, noise)


@kernel
def _move_to_trial(w: State) -> None:
    w.f = w.trial_f
    w.lowest_f = min(w.lowest_f, w.f)
    assign(w.x, 1.0, w.trial, w.total)
    assign(w.g, 1.0, w.trial_g, w.width)
    if w.differences:
        assign(w.slopes.gradient_noise, 1.0, w.slopes.trial_noise, w.width)
    track_sizes(w)


@kernel
def _begin(w: State) -> None:
    """Take the first point, and set the first box and Γ."""
    w.lowest_f = w.first_f = w.verdict.stall_f = w.trial_f
    w.verdict.retries = 0
    _move_to_trial(w)
    open_box(w)
    w.region.first_size = 1.0
    for i in range(w.n):
        w.region.first_size = max(w.region.first_size, w.region.scale[i] * max(1.0, abs(w.x[i])))
    if w.has_gamma and not w.warm:
        load_gamma(w, w.user_gamma)
    elif not w.warm:
        guess_gamma(w)
    elif w.gamma.guessed:
        restart(w)
    w.can_warm = 1


@kernel
def start(w: State) -> int:
    status = first_point(w)
    return request_first(w) if status == codes.SUCCESS else finish_without_value(w, status)


@kernel
def resume(w: State, value: float) -> int:
    """Go on once a request has been met; `value` is f, if that was asked for."""
    moved = w.stage == codes.HESSIAN
    if moved:
        if all_finite(w, w.square, w.n_squared):
            load_gamma(w, w.square)
    elif w.stage != codes.PROPOSAL:
        if not receive(w, value):
            return request(w)
        if w.stage == codes.TRIAL_VALUE:
            moved = _judge(w)
        elif w.stage == codes.FIRST_VALUE:
            if not w.has_gradient:
                return move_inside(w)
            _begin(w)
            moved = True
        elif w.has_gradient:
            _move_to_trial(w)
        if w.verdict.trust == REFUTED:
            return finish(w, codes.STALLED)
        if moved and diverges(w, 1e20):
            return finish(w, codes.UNBOUNDED)
        if moved and w.exact_hessian:
            return request_hessian(w)

    w.stage = codes.PROPOSAL
    if moved and w.report:
        export_iterate(w)
        return codes.ITERATE
    answer = codes.CONTINUE
    while answer == codes.CONTINUE:
        answer = _propose(w)
    return answer
