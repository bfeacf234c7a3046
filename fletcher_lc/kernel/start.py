"""Setting up a solve: the scale, the working set, and a first feasible point."""

from math import inf

from .._compiler.jit import kernel
from . import codes
from .derivatives.differences import forget_slopes
from .derivatives.rounding import forget_errors
from .exchange.results import export_proof
from .factors.interface import add_constraint, clear_working_set, drop_constraint, refactorise
from .factors.working_set import add_equalities, drop_inactive, slack
from .linalg.vectors import assign, divide, fill, is_finite, largest
from .region.guess import ROUND_OFF
from .region.poles import forget_poles
from .region.scaling import (
    choose_scale,
    rescale,
    scale_suits_start_alone,
    take_given_sizes,
    take_users_sizes,
    track_sizes,
)
from .rows.interface import apply_rows, scale_rows, survey_rows
from .rows.limits import adopt_limits, forget_floors, scale_limits, to_users_point, user_index
from .state import State
from .subproblem.interior import forget_centre
from .subproblem.repair import make_feasible
from .termination.progress import forget_progress
from .termination.recent import begin_recent
from .updates.interface import reset_gamma

USERS_OWN, BY_POINT, BY_COLUMNS = range(3)  # the units that phase 1 falls back on
RESCALINGS = 3  # from a far start: better units can bring the feasible point nearer again


@kernel
def _add_guess(w: State) -> None:
    for k in range(w.total):
        index = user_index(w.limits, k)
        if index >= 0 and w.active[index] and not w.working.side[k]:
            side = float(w.active[index])
            if abs(w.limits.lower[k] if side < 0.0 else w.limits.upper[k]) < inf:
                add_constraint(w, k, side)


@kernel
def _drop_unlimited(w: State) -> None:
    """Keep the working set wherever x is, but for bounds that x has left and limits now absent."""
    for k in range(w.total):
        room = slack(w, w.x, k)
        if w.working.side[k] and not (room <= 0.0 if k < w.width else room < inf):
            drop_constraint(w, k)


@kernel
def _scale_start(w: State) -> None:
    divide(w.x, w.point, w.limits.scale, w.width)


@kernel
def _project_afresh(w: State, guess: bool) -> int:
    clear_working_set(w)
    add_equalities(w)
    if guess:
        _add_guess(w)
    return make_feasible(w, w.x)


@kernel
def _nearest_point(w: State, guess: bool) -> int:
    """Phase 1 from `point`. If it had to move limits by a hair, it runs again on those."""
    status = codes.SUCCESS
    for _ in range(2):
        shifted = w.limits.shifted
        _scale_start(w)
        status = _project_afresh(w, guess)
        if status != codes.SUCCESS or w.limits.shifted == shifted:
            break
    return status


@kernel
def _start_from_projection(w: State) -> None:
    """Put x in `point`, less the rounding error of the way there: that would pass for a size."""
    error = min(ROUND_OFF * largest(w.point, w.width), 1.0)
    assign(w.work, 1.0, w.point, w.width)
    to_users_point(w, w.x)
    for i in range(w.n):
        if abs(w.point[i]) < error and w.point[i] != w.work[i]:
            w.point[i] = 0.0


@kernel
def _try_other_units(w: State, attempt: int) -> int:
    """The user's own; then those of the point reached, from there; then the columns', from 0."""
    if not is_finite(w.x, w.width) or attempt == BY_COLUMNS:
        fill(w.x, 0.0, w.width)
    take_users_sizes(w, attempt == BY_COLUMNS)
    if attempt == BY_POINT:
        track_sizes(w)
    adopt_limits(w.limits)
    rescale(w)
    if attempt == USERS_OWN:
        _scale_start(w)
    return _project_afresh(w, False)


@kernel
def _confirm_failure(w: State, status: int) -> int:
    """Phase 1 has failed. Short of a proof, go on in other units."""
    for attempt in range(BY_COLUMNS + 1):
        if status == codes.INFEASIBLE and export_proof(w, False):
            return status
        status = _try_other_units(w, attempt)
        if status == codes.SUCCESS:
            if w.has_scale:
                take_given_sizes(w)
                rescale(w)
                refactorise(w)
            return status
    proved = status == codes.INFEASIBLE and (export_proof(w, False) or export_proof(w, True))
    return status if proved else codes.ILL_CONDITIONED


@kernel
def _reset(w: State) -> None:
    w.ticket += 1
    w.nfev = w.njev = w.nit = w.proposals = w.origin = w.reason = 0
    w.optimality = w.decrease_left = inf
    w.best_f, w.f, w.first_f = inf, inf, 0.0
    fill(w.g, 0.0, w.width)
    forget_progress(w)
    forget_poles(w)
    forget_slopes(w)
    forget_errors(w)
    begin_recent(w)
    forget_floors(w.limits)
    forget_centre(w.limits)
    reset_gamma(w)


@kernel
def find_first_point(w: State, euclidean: bool) -> int:
    """Set x to a feasible point near `point`. Returns SUCCESS, or a checked reason why not.

    A cold start owes nothing to earlier solves. A warm one keeps the scale, Γ, and as much of the
    working set as the start has reached.
    """
    _reset(w)
    new_rows = survey_rows(w)
    adopt_limits(w.limits)
    if w.warm:
        if new_rows:
            scale_rows(w.limits)
            refactorise(w)
        scale_limits(w.limits)
        _scale_start(w)
        apply_rows(w.limits, w.x)
        if not new_rows:  # rows that have moved are tried at their limits, wherever x is
            drop_inactive(w, w.x)
        else:
            _drop_unlimited(w)
        status = make_feasible(w, w.x)
    else:
        w.can_warm = 0
        choose_scale(w, new_rows, euclidean)
        status = _nearest_point(w, w.has_guess != 0)
        for _ in range(0 if euclidean else RESCALINGS):
            if status != codes.SUCCESS or not scale_suits_start_alone(w):
                break
            _start_from_projection(w)
            adopt_limits(w.limits)
            choose_scale(w, False, False)
            status = _nearest_point(w, False)
    return status if status == codes.SUCCESS else _confirm_failure(w, status)


@kernel
def first_point(w: State) -> int:
    return find_first_point(w, False)
