"""The multipliers at x, as the result gives them."""

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, if_above, larger, load, magnitude, smaller, splat, store
from ..derivatives.dependence import BY_ROUND_OFF, has_edge
from ..derivatives.rounding import variation
from ..factors.interface import estimate_multipliers, refine_multipliers
from ..factors.working_set import slack, users_weight
from ..linalg.vectors import assign, fill
from ..region.step_control import relative_length
from ..rows.checks import CANCELLED, is_within_allowance
from ..rows.interface import add_row
from ..rows.limits import no_slack
from ..state import State

NO_EFFECT = 1e-3  # of f's variation
ON_BOUND = 1e-12  # of |xᵢ|, or near zero of its size or the user's unit


@kernel
def _is_on_row(w: State, k: int, near: float) -> bool:
    """Whether x is on active row k, both in our units and by the rule for the user's."""
    room = slack(w, w.x, k)
    return room <= near and is_within_allowance(
        w.limits, w.x, k - w.width, room * w.limits.scale[k]
    )


@kernel
def find_multipliers(w: State) -> None:
    """Put those of the right sign in `coefficients`, and what they leave of g in `remainder`."""
    x, residual, lower, upper = w.x, w.working.remainder, w.limits.lower, w.limits.upper
    near, side, coefficients = no_slack(w.limits, x), w.working.side, w.working.coefficients
    estimate_multipliers(w, w.g)
    refine_multipliers(w)
    fill(coefficients, 0.0, w.total)
    assign(residual, 1.0, w.g, w.width)
    for j in range(w.working.n_active):
        k, multiplier = w.working.active_rows[j], w.working.row_weights[j]
        if lower[k] == upper[k] or (side[k] * multiplier < 0.0 and _is_on_row(w, k, near)):
            coefficients[k] = multiplier
            add_row(w.limits, residual, -multiplier, k - w.width)
    for i in range(0, w.width, LANES):
        slope, value, zero = load(residual, i), load(x, i), splat(0.0)
        room = if_above(slope, zero, value - load(lower, i), load(upper, i) - value)
        size = smaller(load(w.region.size, i), 1.0 / load(w.limits.scale, i))
        reach = smaller(splat(near), ON_BOUND * larger(magnitude(value), size))
        reach = if_above(magnitude(load(side, i)), zero, reach, zero)
        store(coefficients, i, if_above(room, reach, zero, slope))
        store(residual, i, if_above(room, reach, slope, zero))


@kernel
def first_order_error(w: State) -> float:
    """max |g - Σλₖaₖ|, in the user's units."""
    find_multipliers(w)
    return relative_length(w, w.working.remainder, w.limits.scale)


@kernel
def _has_unproved_size(w: State) -> bool:
    """Whether a variable in the rows has a size far below the user's unit, and shows no effect."""
    least = NO_EFFECT * variation(w)
    for i in range(w.n if w.m and not w.has_scale else 0):
        size, scale, lower, upper = (
            w.region.size[i],
            w.limits.scale[i],
            w.limits.lower,
            w.limits.upper,
        )
        effect = (abs(w.g[i]) + w.errors.curvatures[i] * size) * size
        is_tiny = size * scale < NO_EFFECT * min(1.0, (upper[i] - lower[i]) * scale)
        is_by_pole = w.region.singular and min(w.x[i] - lower[i], upper[i] - w.x[i]) <= size
        if is_tiny and effect < least and not is_by_pole:
            return True
    return False


@kernel
def rests_on_round_off(w: State) -> bool:
    """Whether the multipliers dwarf g, as they do where our units have made a rounded zero bind.

    Differences do not show all of the multipliers, so there the edges must tell.
    """
    if w.differences and (has_edge(w, BY_ROUND_OFF) or _has_unproved_size(w)):
        return True
    terms = 0.0
    for j in range(w.working.n_active):
        terms = max(terms, users_weight(w, w.working.active_rows[j]))
    return terms > 0.0 and CANCELLED * terms > relative_length(w, w.g, w.limits.scale)
