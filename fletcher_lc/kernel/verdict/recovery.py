"""What to do when the iteration cannot go on as it is."""

from math import inf

from ..._compiler.jit import kernel
from .. import codes
from ..dense import assign, assign_sum, largest_product
from ..exchange.evaluation import request, request_first
from ..exchange.results import finish, finish_without_value
from ..feasibility.interior import find_centre
from ..feasibility.repair import make_feasible
from ..feasibility.trial import project_trial
from ..gamma.model import guess_gamma
from ..qp.working_set import rebuild, release_inactive
from ..region.scaling import (
    ALIKE,
    RESCALE,
    rescale,
    shrink_near_bounds,
    shrink_oversized,
    sizes_have_drifted,
    take_present_sizes,
    take_users_sizes,
    track_sizes,
)
from ..region.step_control import measure_step, noise_in_f, reopen_box
from ..slopes.differences import prepare_stencil
from ..state import State
from .consistency import DOUBTED, ON_TRIAL
from .optimality import (
    SHORTEST_MEASURE,
    has_converged,
    is_small_beside_f,
    kkt_error,
)

RETRIES = 3


@kernel
def _jog(w: State, length: float) -> None:
    """Set `trial` to x plus an irregular move, which breaks any symmetry of f."""
    for i in range(w.n):
        w.trial[i] = w.x[i] + length * w.region.size[i] * (1.0 + (0.618 * i) % 1.0)


@kernel
def move_inside(w: State) -> int:
    """f or g is not finite at the first point: try deeper and deeper in the relative interior."""
    if w.verdict.retries < RETRIES:
        depth = 1e-3 * 30.0**w.verdict.retries
        _jog(w, depth if w.verdict.retries else 0.0)
        find_centre(w, w.trial, depth)
        w.verdict.retries += 1
        moved = False
        for i in range(w.n):
            moved |= w.x[i] != w.limits.centre[i]
        assign(w.x, 1.0, w.limits.centre, w.total)
        release_inactive(w, w.x)
        if make_feasible(w, w.x) == codes.SUCCESS and (moved or w.verdict.retries < RETRIES):
            return request_first(w)
    return finish_without_value(w, codes.NOT_FINITE)


@kernel
def diverges(w: State, growth: float) -> bool:
    """Whether f is falling below zero while x has grown by `growth` where no bound stops it."""
    if not w.f < min(w.first_f, 0.0):
        return False
    if (
        largest_product(w.x, w.region.scale, w.width) <= growth * w.region.first_size
        and w.f > -1e100
    ):
        return False
    reach = 0.0
    for i in range(w.n):
        if (w.limits.upper[i] if w.x[i] > 0.0 else -w.limits.lower[i]) == inf:
            reach = max(reach, abs(w.x[i] * w.region.scale[i]))
    return reach > growth * w.region.first_size or (
        reach > 0.0 and w.f < -1e100 * max(1.0, abs(w.first_f))
    )


@kernel
def restart(w: State) -> None:
    """Go on from x with a new guess for Γ, in units that suit the present sizes."""
    release_inactive(w, w.x)
    if not w.has_scale:
        rescale(w)
    rebuild(w)
    if not (w.exact_hessian or w.quadratic):
        guess_gamma(w)


@kernel
def review_units(w: State) -> None:
    """After a step, let the units follow x. A very long solve also sheds its Γ now and then, which
    may hold curvature from far away that no update will remove."""
    if w.nit % 8 == 0:
        shrink_oversized(w)
    if w.nit % (200 + 20 * w.n) == 0 and not (w.exact_hessian or w.quadratic):
        restart(w)
    if w.region.singular and (w.differences or w.nit > 50 + 2 * w.n):
        shrink_near_bounds(w)
    if sizes_have_drifted(w, ALIKE if w.differences else RESCALE):
        rescale(w)
        rebuild(w)


@kernel
def _probe(w: State, length: float, on_face: bool) -> int:
    """Evaluate along `step`, at the given length, whatever the model says."""
    if w.differences:
        prepare_stencil(w)
    measure_step(w)
    if not w.step_length > 0.0:
        return codes.CONTINUE
    assign_sum(w.trial, w.x, min(length, w.max_radius) / w.step_length, w.qp.step, w.width)
    release_inactive(w, w.x)
    if not on_face:
        release_inactive(w, w.trial)
    if not project_trial(w):
        return codes.CONTINUE
    w.stage, w.verdict.probing = codes.TRIAL_VALUE, 1
    return request(w)


@kernel
def _probe_residual(w: State) -> int:
    """Step against the part of the residual that fails the check, or all of it if none does."""
    limit = w.tol if kkt_error(w) > w.tol else 0.0
    for i in range(w.n):
        failing = abs(w.verdict.residual[i]) > limit * w.verdict.allowance[i]
        w.qp.step[i] = (
            -w.verdict.residual[i] * w.region.size[i] * w.region.size[i] if failing else 0.0
        )
    return _probe(w, SHORTEST_MEASURE, True)


@kernel
def _is_strict_vertex(w: State) -> bool:
    for k in range(w.total):
        if (
            w.held.side[k]
            and w.limits.lower[k] < w.limits.upper[k]
            and w.held.coefficients[k] == 0.0
        ):
            return False
    return w.held.n_curved + w.held.n_flat == 0


@kernel
def succeed(w: State) -> int:
    """Stop at a KKT point, after one more probe if the gradient is in doubt, or if this is the
    untried start, which may as well be a maximum."""
    if w.verdict.trust == DOUBTED and w.verdict.hearings < 3 and w.held.n_curved + w.held.n_flat:
        w.verdict.trust = ON_TRIAL
        w.verdict.hearings += 1
        assign(w.qp.step, 1.0, w.verdict.doubted_step, w.width)
        measure_step(w)
        near_usual = 0.2 < w.step_length / SHORTEST_MEASURE < 4.0
        return _probe(w, 0.25 * w.step_length if near_usual else SHORTEST_MEASURE, False)
    untried = w.gamma.guessed and w.nit == w.verdict.retries == 0
    if untried and w.maxiter and w.nfev < w.maxfev and not _is_strict_vertex(w):
        w.verdict.retries = 1
        _jog(w, 0.01)
        find_centre(w, w.trial, 0.01)
        assign_sum(w.qp.step, w.limits.centre, -1.0, w.x, w.width)
        w.slopes.n_stencil = -1
        return _probe(w, SHORTEST_MEASURE, False)
    return finish(w, codes.SUCCESS)


@kernel
def recover(w: State) -> int:
    """The model offers no progress. Probe, restart and probe again before giving up."""
    if has_converged(w, True) and not diverges(w, 1e10):
        return succeed(w)
    if diverges(w, 1e10) and not is_small_beside_f(w, 1e-3):
        return finish(w, codes.UNBOUNDED)
    if w.f < w.verdict.stall_f - 1e3 * noise_in_f(w):
        w.verdict.retries = 0
    w.verdict.stall_f = w.f
    w.verdict.retries += 1
    w.verdict.idle = 0
    if w.verdict.retries > 5:
        return finish(w, codes.STALLED)
    if w.nit >= w.maxiter:
        return finish(w, codes.MAX_ITERATIONS)
    reopen_box(w)
    if w.verdict.retries % 2:
        return _probe_residual(w)
    if w.verdict.retries == 2:
        take_present_sizes(w)
        shrink_oversized(w)
    elif not w.has_scale:
        take_users_sizes(w, False)
        track_sizes(w)
    restart(w)
    return codes.CONTINUE
