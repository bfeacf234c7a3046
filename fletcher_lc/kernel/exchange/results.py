"""Writing results in the user's units."""

from math import inf, nan

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, if_above, load, magnitude, splat, store
from ..._compiler.views import Vector
from .. import codes, stages
from ..linalg.vectors import divide, fill
from ..rows.bounds import unfold_results
from ..rows.checks import is_proof
from ..rows.interface import apply_rows
from ..rows.limits import no_slack, to_users_point, user_index
from ..state import State
from ..termination.multipliers import find_multipliers


@kernel
def _export_rows(w: State, x: Vector) -> None:
    for j in range(w.m):
        k = w.width + j
        value = w.row_values[j] = x[k] * w.limits.scale[k]
        w.row_residuals[j] = min(value - w.limits.user_lower[k], w.limits.user_upper[k] - value)


@kernel
def _export_multipliers(w: State, x: Vector) -> None:
    """The multipliers in `coefficients`, and which limits x is on."""
    sides, multipliers = w.long_work, w.other_long_work
    near, zero, one = splat(no_slack(w.limits, x)), splat(0.0), splat(1.0)
    for k in range(0, w.total, LANES):
        multiplier, value = load(w.working.coefficients, k), load(x, k)
        lower, upper = load(w.limits.lower, k), load(w.limits.upper, k)
        reach = near if k >= w.width else near * magnitude(load(w.working.side, k))
        at_lower = if_above(value - lower, reach, zero, one)
        at_upper = if_above(upper - value, reach, zero, one)
        # The multiplier's sign decides, also where x is on both limits.
        signed = if_above(upper, lower, magnitude(multiplier) + at_lower * at_upper, one)
        by_sign = if_above(zero, multiplier, one, zero - one)
        side = if_above(signed, zero, by_sign, at_upper - at_lower)
        # An implicit equality has only one real side.
        limit = if_above(side, zero, load(w.limits.given_upper, k), load(w.limits.given_lower, k))
        store(sides, k, if_above(splat(inf), magnitude(limit), side, zero - side))
        store(multipliers, k, multiplier / load(w.limits.scale, k))
    for i in range(w.n):
        w.multipliers[i], w.active[i] = multipliers[i], int(sides[i])
    for j in range(w.m):
        w.multipliers[w.n + j] = multipliers[w.width + j]
        w.active[w.n + j] = int(sides[w.width + j])


@kernel
def export_proof(w: State, last_resort: bool) -> bool:
    """Export phase 1's multipliers of a conflict, and check them as a proof on the user's data."""
    _export_multipliers(w, w.x)
    for i in range(w.n):
        w.active[i] *= w.multipliers[i] != 0.0
    if w.limits.has_sole:
        unfold_results(w)
    return is_proof(w, last_resort)


@kernel
def _mark_unknowns(w: State) -> None:
    """Feasible points tell nothing about the slope across an equality, given or implied."""
    for k in range(w.total):
        index = user_index(w.limits, k)
        if index >= 0 and w.limits.margin[k] == 0.0:
            w.multipliers[index] = nan
            if k < w.n:
                w.gradient[k] = nan


@kernel
def export_iterate(w: State) -> None:
    find_multipliers(w)
    _export_point(w)


@kernel
def _export_point(w: State) -> None:
    """With the multipliers that `find_multipliers` has left."""
    w.fun = w.f
    to_users_point(w, w.x)
    divide(w.gradient, w.g, w.limits.scale, w.width)
    _export_rows(w, w.x)
    _export_multipliers(w, w.x)
    if w.differences:
        _mark_unknowns(w)
    if w.limits.has_sole:
        unfold_results(w)


@kernel
def finish(w: State, status: int) -> int:
    """End a solve: with the checked point if it succeeded, and else with the best one."""
    if w.best_f == inf or status == codes.NOT_FINITE:
        return finish_without_value(w, status)
    w.status, w.stage = status, stages.FINISHED
    if status != codes.SUCCESS and w.best_f < w.f:
        for i in range(w.n):
            w.x[i] = w.best_x[i] / w.limits.scale[i]
            w.g[i] = w.best_g[i] * w.limits.scale[i]
        w.f = w.best_f
        apply_rows(w.limits, w.x)
    if status == codes.SUCCESS:
        _export_point(w)
    else:
        export_iterate(w)
    return codes.DONE


@kernel
def finish_without_value(w: State, status: int) -> int:
    """End with no value of f. An infeasible problem keeps the start, and `export_proof`'s proof."""
    w.status, w.stage = status, stages.FINISHED
    w.fun = w.optimality = nan
    if status == codes.INFEASIBLE or status == codes.ILL_CONDITIONED:
        for i in range(w.n):
            w.x[i] = w.point[i] / w.limits.scale[i]
        apply_rows(w.limits, w.x)
    else:
        to_users_point(w, w.x)
    if status != codes.INFEASIBLE:
        fill(w.working.coefficients, 0.0, w.total)
        _export_multipliers(w, w.x)
        if w.limits.has_sole:
            unfold_results(w)
    for i in range(w.n):
        w.gradient[i] = nan
    _export_rows(w, w.x)
    return codes.DONE
