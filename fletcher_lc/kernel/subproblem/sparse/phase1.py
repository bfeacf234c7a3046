"""Phase 1 in the sparse form: the nearest point, or else the least violation as a proof."""

from math import inf

from ...._compiler.jit import kernel
from ...._compiler.sparse_layout import sparse_of
from ...._compiler.views import Vector
from ... import codes
from ...linalg.vectors import assign, fill, largest
from ...rows.checks import CANCELLED
from ...rows.limits import return_to_bounds
from ...sparse import DISTANCE, MODEL, VIOLATION
from ...state import State
from ...updates.sparse import load_gamma
from .programme import guess_balance, pose, solve_programme

DROWNED = 1e-5  # of c: so large an error in the slope may hide a ray, far along which z has run


@kernel
def _pose_at(w: State, objective: int, x: Vector) -> None:
    s = sparse_of(w.limits)
    pose(w, objective)
    assign(s.lower, 1.0, w.limits.lower, w.total)
    assign(s.upper, 1.0, w.limits.upper, w.total)
    assign(s.z, 1.0, x, w.width)
    assign(s.linear, -1.0 if objective == DISTANCE else 0.0, x, w.width)
    for i in range(w.n if objective == MODEL else 0):
        s.linear[i] = w.linear[i] * w.limits.scale[i]
    if not (w.warm and objective == MODEL):
        guess_balance(w)


@kernel
def _has_inequalities(w: State) -> bool:
    for k in range(w.total):
        lower, upper = w.limits.lower[k], w.limits.upper[k]
        if lower < upper and (lower > -inf or upper < inf):
            return True
    return False


@kernel
def _minimise_quadratic(w: State, x: Vector) -> bool:
    """A QP's minimum costs no more than the nearest point, so that is where it begins."""
    s = sparse_of(w.limits)
    s.model_leads = 0
    load_gamma(w, w.square)
    if not s.is_convex:
        return False
    _pose_at(w, MODEL, x)
    found = solve_programme(w, w.warm != 0 or not _has_inequalities(w))
    if 0.0 < DROWNED * largest(s.linear, w.width) < s.slope_tolerance:
        found = False
    s.may_be_unbounded = not found
    return found


@kernel
def _export_conflict(w: State) -> bool:
    """At the least violation the rows' misses are multipliers that the bounds alone balance."""
    s, y = sparse_of(w.limits), w.working.coefficients
    top = largest(s.y, w.total)
    fill(y, 0.0, w.total)
    for k in range(w.total):
        multiplier = s.slope[k] if k < w.width else s.y[k]
        is_right = w.working.side[k] * multiplier < 0.0 or s.lower[k] == s.upper[k]
        if is_right and abs(multiplier) > max(CANCELLED * top, s.row_tolerance):
            y[k] = multiplier / top
    return top > s.row_tolerance


@kernel
def project(w: State, x: Vector) -> int:
    s, status = sparse_of(w.limits), codes.SUCCESS
    if not (s.model_leads and _minimise_quadratic(w, x)):
        _pose_at(w, DISTANCE, x)
        if not solve_programme(w, True):
            _pose_at(w, VIOLATION, x)
            is_conflict = solve_programme(w, False) and _export_conflict(w)
            if not is_conflict:
                return codes.ILL_CONDITIONED
            status = codes.INFEASIBLE
    assign(x, 1.0, s.z, w.total)
    return_to_bounds(w.limits, x)
    return status
