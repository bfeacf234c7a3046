"""From phase 1's answer, which is as good as our units, to one that holds on the user's data.

Where a point narrowly fails, the cause is rounding error from a much larger variable, or limits
that conflict within the feasibility tolerance, as rounded data do. One remedy serves both: widen
each row by a share of what it may miss by, and project again with the point as the origin and its
violation as the unit.
"""

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from .. import codes
from ..factors.interface import clear_working_set, refactorise
from ..factors.state import WorkingSet
from ..factors.working_set import add_equalities, drop_inactive
from ..linalg.vectors import add, assign, fill, is_finite
from ..rows.checks import CONFLICT_TOLERANCE, FEASIBLE, is_feasible, least_term
from ..rows.interface import apply_rows, rounding_error, row_terms
from ..rows.limits import ROUNDING, adopt_limits, clip, scale_limits, violation
from ..rows.state import Limits
from ..state import State
from .interface import project

LEAST_CONFLICT = 4e-13  # in the user's units of x: tolerable even where all data are this small
WIDENED_BY = 10.0  # times a tolerable conflict, so that one is absorbed with room to spare
SHARES = (1e-6, 1e-4, 1e-2, 0.5)  # of the leeway; the least that will do keeps x most accurate


@kernel
def _leeway(limits: Limits, x: Vector, j: int, rounding: float, times: float) -> float:
    """What row j may miss by, in our units. They can only make it less than the rule allows."""
    unit = limits.scale[limits.width + j]
    conflict = times * CONFLICT_TOLERANCE * max(rounding / ROUNDING, 1.0)
    conflict = max(conflict, LEAST_CONFLICT * limits.least[j] / unit)
    conflict = min(conflict, FEASIBLE * least_term(limits, j) / unit)
    return max(FEASIBLE * row_terms(limits, j, x), conflict)


@kernel
def _is_tolerable(limits: Limits, working: WorkingSet, x: Vector) -> bool:
    """Whether the rows' leeway could absorb the conflict in `coefficients`."""
    gap, rounding = 0.0, rounding_error(limits, x)
    for k in range(limits.total):
        y = working.coefficients[k]
        if y != 0.0:
            term = y * (limits.lower[k] if y > 0.0 else limits.upper[k])
            gap += term - FEASIBLE * abs(term)
            if k >= limits.width:
                gap -= abs(y) * _leeway(limits, limits.correction, k - limits.width, rounding, 1.0)
    return not gap > 0.0


@kernel
def _project_widened(w: State, x: Vector, share: float) -> int:
    lower, upper, move = w.limits.lower, w.limits.upper, w.limits.correction
    unit, rounding = violation(w.limits, x), rounding_error(w.limits, x)
    if not unit > 0.0:
        return codes.SUCCESS
    for k in range(w.total):
        is_row = w.width <= k < w.width + w.m
        leeway = _leeway(w.limits, x, k - w.width, rounding, WIDENED_BY) if is_row else 0.0
        widening = share * leeway
        lower[k] = (lower[k] - x[k] - widening) / unit
        upper[k] = (upper[k] - x[k] + widening) / unit
    fill(move, 0.0, w.total)
    clear_working_set(w)
    add_equalities(w)
    status = project(w, move)
    scale_limits(w.limits)
    if status != codes.INFEASIBLE and is_finite(move, w.width):
        add(x, unit, move, w.width)
        clip(w.limits, x)
        apply_rows(w.limits, x)
    return status


@kernel
def _absorb_violations(limits: Limits, x: Vector) -> None:
    """Move the limits that x misses to x, so that the iteration sees no conflict."""
    rounding = rounding_error(limits, x)
    for k in range(limits.width, limits.width + limits.m):
        excess = x[k] - min(max(x[k], limits.lower[k]), limits.upper[k])
        if abs(excess) > rounding:
            limits.given_lower[k] += excess * limits.scale[k]
            limits.given_upper[k] += excess * limits.scale[k]
            limits.shifted = 1
    scale_limits(limits)


@kernel
def _repair(w: State, x: Vector) -> int:
    """The working set is kept, as far as x lies on it."""
    assign(w.working.saved_side, 1.0, w.working.side, w.total)
    adopt_limits(w.limits)
    scale_limits(w.limits)
    clip(w.limits, x)
    apply_rows(w.limits, x)
    status = codes.ILL_CONDITIONED
    for share in SHARES:
        status = _project_widened(w, x, share)
        if status == codes.SUCCESS and is_feasible(w.limits, x):
            _absorb_violations(w.limits, x)
            break
        if status == codes.SUCCESS:
            status = codes.ILL_CONDITIONED
    if status != codes.INFEASIBLE:
        assign(w.working.side, 1.0, w.working.saved_side, w.total)
        refactorise(w)
        drop_inactive(w, x)
    return status


@kernel
def make_feasible(w: State, x: Vector) -> int:
    """`project`, but SUCCESS holds on the user's data. INFEASIBLE is yet to be checked there."""
    status = project(w, x)
    if status == codes.SUCCESS and is_feasible(w.limits, x):
        return status
    if not is_finite(x, w.width):
        return codes.ILL_CONDITIONED
    fill(w.limits.correction, 0.0, w.total)  # a conflict is judged by the limits, not by x
    if status == codes.INFEASIBLE and not _is_tolerable(w.limits, w.working, x):
        return status
    return _repair(w, x)
