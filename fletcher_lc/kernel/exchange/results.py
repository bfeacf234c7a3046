"""Writing results in the user's units."""

from math import inf, nan

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from .. import codes
from ..dense import fill, multiply
from ..feasibility.rows import apply_rows, rounding_error, user_index
from ..gamma.model import export_gamma as export_gamma
from ..state import State
from ..verdict.optimality import kkt_error


@kernel
def _export_constraints(w: State, x: Vector) -> None:
    """The multipliers in `coefficients`, the rows' values at x, and which limits x is on."""
    near = 100.0 * rounding_error(w, x)
    for k in range(w.total):
        index = user_index(w, k)
        if index >= 0:
            multiplier, reach = (
                w.held.coefficients[k],
                near if k >= w.width or w.held.side[k] else 0.0,
            )
            at_lower, at_upper = (
                x[k] - w.limits.lower[k] <= reach,
                w.limits.upper[k] - x[k] <= reach,
            )
            w.multipliers[index] = multiplier / w.region.scale[k]
            if (
                w.status == codes.INFEASIBLE
                or (at_lower and at_upper)
                or w.limits.lower[k] == w.limits.upper[k]
            ):
                at_lower, at_upper = multiplier > 0.0, multiplier < 0.0
                at_lower |= not at_upper and w.status != codes.INFEASIBLE
            w.active[index] = -1 if at_lower else 1 if at_upper else 0
            if k >= w.width:
                value = x[k] * w.region.scale[k]
                w.row_values[k - w.width] = value
                w.row_residuals[k - w.width] = min(
                    value - w.limits.user_lower[index], w.limits.user_upper[index] - value
                )


@kernel
def _mark_unknowns(w: State) -> None:
    """Feasible points tell nothing about the slope across an equality, given or implied."""
    for k in range(w.total):
        index = user_index(w, k)
        if index >= 0 and w.limits.margin[k] == 0.0:
            w.multipliers[index] = nan
            if k < w.n:
                w.gradient[k] = nan


@kernel
def export_iterate(w: State) -> None:
    w.optimality = kkt_error(w)
    w.fun = w.f
    multiply(w.point, w.x, w.region.scale, w.width)
    for i in range(w.n):
        w.gradient[i] = w.g[i] / w.region.scale[i]
    _export_constraints(w, w.x)
    if w.differences:
        _mark_unknowns(w)


@kernel
def finish(w: State, status: int) -> int:
    """End a solve: with the checked point if it succeeded, and else with the best one."""
    if w.best_f == inf:
        return finish_without_value(w, status)
    w.status, w.stage = status, codes.FINISHED
    if status != codes.SUCCESS and w.best_f < w.f:
        for i in range(w.n):
            w.x[i] = w.best_x[i] / w.region.scale[i]
            w.g[i] = w.best_g[i] * w.region.scale[i]
        w.f = w.best_f
        apply_rows(w, w.x)
    export_iterate(w)
    return codes.DONE


@kernel
def finish_without_value(w: State, status: int) -> int:
    """End with no value of f. An infeasible problem keeps the start, and exports its proof."""
    w.status, w.stage = status, codes.FINISHED
    w.fun = w.optimality = nan
    if status == codes.INFEASIBLE or status == codes.ILL_CONDITIONED:
        for i in range(w.n):
            w.x[i] = w.point[i] / w.region.scale[i]
        apply_rows(w, w.x)
    if status != codes.INFEASIBLE:
        fill(w.held.coefficients, 0.0, w.total)
    multiply(w.point, w.x, w.region.scale, w.width)
    for i in range(w.n):
        w.gradient[i] = nan
    _export_constraints(w, w.x)
    return codes.DONE
