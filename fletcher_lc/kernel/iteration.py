"""Fletcher's iteration, as a state machine that returns whenever it needs the objective.

`start` is step 1 of docs/method.md, `_propose` steps 2 and 3, and `_judge` steps 4 and 5.
`resume` alternates between the last two.
"""

from .._compiler.jit import kernel
from . import codes, stages
from .derivatives.differences import keep_slopes
from .derivatives.noise import estimate_noise
from .derivatives.refinement import is_drowned
from .exchange.evaluation import receive, request, request_hessian
from .exchange.inputs import all_finite
from .exchange.results import export_iterate, finish, finish_without_value
from .factors.working_set import drop_inactive
from .linalg.vectors import assign
from .region.poles import watch_for_poles
from .region.scaling import note_first_size, track_sizes
from .region.step_control import (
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
from .region.units import mend_units, restart, review_units, shed_sizes_of_far_start
from .start import first_point
from .state import State
from .subproblem.box import model_decrease, set_box
from .subproblem.interface import minimise_model, safeguard
from .termination.doubts import REFUTED, read_look_back, weigh_gradient
from .termination.evidence import record_sensitivity
from .termination.optimality import CERTAIN_GROWTH, diverges
from .termination.probes import BACK, SETTLING, end_probe, read_probe
from .termination.progress import is_noisy, note_first_point, note_progress
from .termination.recovery import adapt_to_noise, end_misleading, move_inside
from .termination.review import has_solved_model, review_step
from .updates.interface import guess_gamma, learn_curvature, load_gamma

# Proposals in a row that leave x where it is: enough to shrink any box to nothing in every retry.
MOST_PROPOSALS, MOST_FOR_EACH_VARIABLE = 500, 20
WALL = 10.0  # times the predicted decrease: a rise that says nothing about the curvature at x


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
def _propose(w: State) -> int:
    """Steps 2 and 3: minimise the model in the box. Then stop, or ask for the objective there."""
    drop_inactive(w, w.x)
    set_box(w, w.region.radius, w.region.size, WARY_SHARE if w.region.wary else 1.0)
    minimise_model(w)
    safeguard(w)
    measure_step(w)
    w.predicted = model_decrease(w)

    answer = review_step(w)
    if answer != stages.NO_OBJECTION:
        return answer
    if not make_trial(w):
        cut_box(w)
        return stages.CONTINUE
    w.stage = stages.TRIAL_VALUE
    return codes.EVALUATE


@kernel
def _judge(w: State) -> bool:
    """Steps 4 and 5: adjust the box, update Γ, and move to the trial point if f fell."""
    probing = w.verdict.probing
    if w.gamma.guessed and not probing and not w.trial_f < w.f and mend_units(w):
        return False
    measure_change(w)
    watch_for_poles(w)
    decrease = actual_decrease(w)
    note_progress(w, decrease)
    if probing:
        read_probe(w, is_noisy(w))
    else:
        adjust_radius(w, decrease)
    if probing >= BACK:
        return (probing == SETTLING or read_look_back(w)) and _start_again(w)
    if w.has_gradient:
        _learn(w, decrease)
    if not decrease > 0.0:
        return False
    _move_to_trial(w)
    w.nit, w.proposals = w.nit + 1, 0
    review_units(w)
    return True


@kernel
def _learn(w: State, decrease: float) -> None:
    """From the change in g: the evidence for a verdict, and Γ."""
    accepted, parabolic = decrease > 0.0, is_parabolic(w)
    if is_drowned(w) and not w.gamma.guessed:
        return
    record_sensitivity(w, accepted, parabolic)
    if w.quadratic:
        return
    if not w.differences:
        weigh_gradient(w, accepted)
    hit_a_wall = -decrease > WALL * w.predicted and not parabolic
    if not (w.exact_hessian or hit_a_wall):
        learn_curvature(
            w, w.qp.step, w.qp.gamma_step, w.change, w.curvature, w.cubic, accepted, w.slopes.band
        )


@kernel
def _move_to_trial(w: State) -> None:
    w.f = w.trial_f
    w.lowest_f = min(w.lowest_f, w.f)
    assign(w.x, 1.0, w.trial, w.total)
    assign(w.g, 1.0, w.trial_g, w.width)
    if w.differences:
        keep_slopes(w)
    track_sizes(w)
    estimate_noise(w)


@kernel
def _start_again(w: State) -> bool:
    """From the trial point, whatever f is there: the old box and Γ no longer apply."""
    if w.has_gradient:
        w.lowest_f = w.trial_f
        _move_to_trial(w)
        w.nit += 1
        open_box(w)
        restart(w)
        shed_sizes_of_far_start(w)
    return w.has_gradient != 0


@kernel
def _begin(w: State) -> None:
    """Take the first point, and set the first box and Γ."""
    w.lowest_f = w.first_f = w.trial_f
    _move_to_trial(w)
    note_first_point(w)
    note_first_size(w)
    open_box(w)
    if w.has_gamma and not w.warm:
        load_gamma(w, w.user_gamma)
    elif not w.warm:
        guess_gamma(w, w.region.radius, w.region.size)
        mend_units(w)
    elif w.gamma.guessed:
        restart(w)
    w.can_warm = 1


@kernel
def _take_measurement(w: State) -> None:
    """Go on from x with a better idea of f's noise, or of its gradient."""
    if w.stage == stages.NOISE_SAMPLE:
        adapt_to_noise(w)
    elif w.has_gradient:
        _move_to_trial(w)
        if end_misleading(w):
            open_box(w)
            restart(w)


@kernel
def _advance(w: State, value: float) -> int:
    moved = w.stage == stages.HESSIAN
    if moved:
        if all_finite(w, w.square, w.n_squared):
            load_gamma(w, w.square)
    elif w.stage != stages.PROPOSAL:
        if not receive(w, value):
            return codes.EVALUATE
        if w.stage == stages.TRIAL_VALUE:
            moved = _judge(w)
            end_probe(w)
        elif w.stage == stages.FIRST_VALUE:
            if not w.has_gradient:
                return move_inside(w)
            _begin(w)
            moved = True
        else:
            _take_measurement(w)
        if w.slopes.sampling:
            return codes.EVALUATE
        if w.verdict.trust == REFUTED:
            return finish(w, codes.STALLED)
        if moved and diverges(w, CERTAIN_GROWTH):
            return finish(w, codes.UNBOUNDED)
        if w.quadratic and moved and has_solved_model(w):
            return finish(w, codes.SUCCESS)
        if moved and w.exact_hessian:
            return request_hessian(w)

    w.stage = stages.PROPOSAL
    if moved and w.report:
        export_iterate(w)
        return codes.ITERATE
    while w.proposals < MOST_PROPOSALS + MOST_FOR_EACH_VARIABLE * w.n:
        w.proposals += 1
        answer = _propose(w)
        if answer != stages.CONTINUE:
            return answer
    return finish(w, codes.STALLED)


@kernel
def resume(w: State, value: float) -> int:
    """Go on once a request has been met; `value` is f, if that was asked for."""
    answer = _advance(w, value)
    return request(w) if answer == codes.EVALUATE else answer
