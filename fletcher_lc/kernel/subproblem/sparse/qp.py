"""The exact minimum of a convex model gᵀδ + ½δᵀΓδ in the box, or a ray to the box's side."""

from ...._compiler.jit import kernel
from ...._compiler.sparse_layout import sparse_of
from ...factors.working_set import clear_working_set
from ...gamma.sparse import times_gamma
from ...linalg.vectors import assign, fill, largest_product
from ...rows.interface import rounding_error
from ...sparse import MODEL
from ...state import State
from .programme import pose, solve_programme
from .ray import NO_RAY, RAY, UNDECIDED, find_ray


@kernel
def _pose_model(w: State) -> None:
    s = sparse_of(w.limits)
    pose(w, MODEL)
    assign(s.linear, 1.0, w.g, w.width)
    assign(s.lower, 1.0, w.qp.step_lower, w.total)
    assign(s.upper, 1.0, w.qp.step_upper, w.total)
    fill(s.z, 0.0, w.total)


@kernel
def _find_step(w: State) -> bool:
    """Far along a ray rounding hides the slope, so no minimum counts until rays are ruled out."""
    s = sparse_of(w.limits)
    has_guess = not s.may_be_unbounded
    _pose_model(w)
    if s.may_be_unbounded:
        outcome = UNDECIDED if w.nit or w.proposals > 1 else find_ray(w)
        clear_working_set(w)
        if outcome != NO_RAY:
            return outcome == RAY
        s.may_be_unbounded = 0
        _pose_model(w)
    s.inherited_terms = 2.0 * largest_product(s.gamma_diagonal, w.x, w.width)
    s.inherited_row_error = 2.0 * rounding_error(w.limits, w.x)
    return solve_programme(w, has_guess)


@kernel
def minimise_model(w: State) -> None:
    s = sparse_of(w.limits)
    w.qp.unsolved = not (s.is_convex and _find_step(w))
    if not w.qp.unsolved:
        assign(w.qp.step, 1.0, s.z, w.total)
        times_gamma(w, w.qp.gamma_step, w.qp.step)


@kernel
def safeguard(w: State) -> None:
    """No step gains more than the minimum."""
    return
