"""The check of the KKT conditions. It rests on measured gradients, never on Γ.

The residual r = g - Σ λₖaₖ uses only active constraints and multipliers of the right sign. Each rᵢ
is compared with |gᵢ| plus the change in gᵢ that recent steps caused, per relative change in x. The
largest ratio is a backward error in x that the units of f, of x and of the rows do not affect.
"""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, larger, load, magnitude, splat, store
from ..dense import absolute_dot, add_combination, assign, fill, largest, largest_product, multiply
from ..feasibility.rows import rounding_error
from ..qp.working_set import refine_split, slack, split
from ..region.scaling import find_present_sizes
from ..region.step_control import PARABOLIC, relative_length
from ..state import State
from .checks import is_within_allowance

LIMIT_OF_ROUNDING = 1e-6  # a KKT error that passes, whatever tol is, once no step helps
TIGHT = 1e-4  # the share of tol below which weaker evidence from f is enough
SHORTEST_MEASURE = 1e-4  # shorter steps count as this long, so noise cannot pass for curvature


@kernel
def record_sensitivity(w: State, accepted: bool, local: bool) -> None:
    """Note how much each gᵢ changed over the step, if that is `local`: true of both its ends."""
    find_present_sizes(w, w.trial if accepted else w.x)
    length = relative_length(w, w.qp.step, w.region.present)
    short = w.step_length <= 0.01
    local &= accepted or short  # or the change may all lie in a wall at the far end
    # Noise can make a short step look bent, but is never this large a share of f.
    if abs(w.cubic) > max(PARABOLIC * abs(w.curvature), 1e-9 * (abs(w.f) + w.first_f - w.f)):
        local = short = False
    memory = 1.0 if not accepted else min(0.85, 1.0 / length) if local or short else 0.0
    weight = 1.0 / max(length, SHORTEST_MEASURE) if local else 0.0
    for i in range(0, w.width, LANES):
        measured = weight * magnitude(load(w.change, i))
        store(w.verdict.sensitivity, i, larger(measured, memory * load(w.verdict.sensitivity, i)))


@kernel
def _is_on_row(w: State, k: int, near: float) -> bool:
    """Whether x is on held row k, both in our units and by the rule for the user's."""
    room = slack(w, w.x, k)
    return room <= near and is_within_allowance(w, w.x, k - w.width, room * w.region.scale[k])


@kernel
def find_multipliers(w: State) -> None:
    """Put the multipliers at x in `coefficients`, and what they leave of g in `residual`."""
    near, x, residual = 100.0 * rounding_error(w, w.x), w.x, w.verdict.residual
    find_present_sizes(w, w.x)
    split(w, w.g)
    refine_split(w)
    fill(w.held.coefficients, 0.0, w.total)
    for j in range(w.held.n_active):
        k = w.held.active_rows[j]
        if w.limits.lower[k] < w.limits.upper[k] and (
            w.held.side[k] * w.held.row_weights[j] > 0.0 or not _is_on_row(w, k, near)
        ):
            w.held.row_weights[j] = 0.0
        w.held.coefficients[k] = w.held.row_weights[j]
    assign(residual, 1.0, w.g, w.width)
    add_combination(residual, -1.0, w.held.row_weights, w.held.normals, w.held.n_active)
    for i in range(w.n):
        room = x[i] - w.limits.lower[i] if residual[i] > 0.0 else w.limits.upper[i] - x[i]
        if room <= (min(near, 1e-12 * w.region.present[i]) if w.held.side[i] else 0.0):
            w.held.coefficients[i] = residual[i]
            residual[i] = 0.0


@kernel
def _find_allowances(w: State) -> None:
    allowance, own = w.verdict.allowance, w.work
    for i in range(0, w.width, LANES):
        store(allowance, i, magnitude(load(w.g, i)) + load(w.verdict.sensitivity, i))
    if w.differences:  # their rounding error is excused, unless it swamps the gradient
        most = 1e-4 * largest(allowance, w.width)
        for i in range(w.n):
            allowance[i] += min(w.slopes.gradient_noise[i], most) / max(w.tol, w.precision)
    if w.held.n_active == 0:
        return
    # A held row passes the uncertainty of one free variable to the others.
    multiply(own, allowance, w.held.free, w.width)
    floor = 1e-6 * largest(own, w.width)
    for j in range(w.held.n_active):
        normal = w.held.normals[j]
        shared = absolute_dot(normal, own, w.width)
        for i in range(0, w.width, LANES):
            passed = larger(shared * magnitude(load(normal, i)), splat(floor))
            store(allowance, i, larger(passed, load(allowance, i)))


@kernel
def kkt_error(w: State) -> float:
    """max |rᵢ| / allowanceᵢ"""
    find_multipliers(w)
    _find_allowances(w)
    error = 0.0
    for i in range(w.n):
        if (
            w.verdict.residual[i] != 0.0
            and not abs(w.verdict.residual[i]) <= error * w.verdict.allowance[i]
        ):
            error = abs(w.verdict.residual[i]) / w.verdict.allowance[i]
            if not error < inf:
                return inf
    return error


@kernel
def is_small_beside_f(w: State, tolerance: float) -> bool:
    """Whether the residual, over a change in x of its own size, could change f but little."""
    level = max(abs(w.f), largest_product(w.g, w.region.present, w.width))
    return largest_product(w.verdict.residual, w.region.size, w.width) <= tolerance * level


@kernel
def negligible_change(w: State) -> float:
    """A change in f that is tiny both absolutely and beside the progress made."""
    return 1e-3 * w.tol * w.tol * min(1.0, w.first_f - w.f)


@kernel
def is_small_in_users_units(w: State, tolerance: float, error: float, at_limit: bool) -> bool:
    """|r| ≤ tolerance·max(1, |g|), which does not depend on our scale being right.

    `at_limit` allows for rounding error in the gradient too.
    """
    residual = noise = sensitivity = 0.0
    gradient = 0.0
    for i in range(w.n):
        inverse = 1.0 / w.region.scale[i]
        residual = max(residual, abs(w.verdict.residual[i]) * inverse)
        gradient = max(gradient, abs(w.g[i]) * inverse)
        sensitivity = max(sensitivity, w.verdict.sensitivity[i] * inverse)
        noise = max(noise, w.slopes.gradient_noise[i] * inverse)
    if noise > max(1e-3, 10.0 * sqrt(w.precision)) * (max(1.0, gradient) + sensitivity):
        return False  # differences cannot tell
    rounding = max(1e-7 if w.differences else 1e-9, 100.0 * w.precision) if at_limit else 0.0
    return (
        residual
        <= tolerance * max(gradient, min(1.0, sensitivity) if error <= tolerance else 1.0)
        + rounding * sensitivity
        + noise
    )


@kernel
def has_converged(w: State, stalled: bool) -> bool:
    """The test to stop early. The sensitivities may stem from a stiff wall nearby, so f must
    confirm them, or else only rounding error may be left."""
    error, tol = kkt_error(w), w.tol
    if stalled and w.verdict.retries:
        tol = max(tol, LIMIT_OF_ROUNDING, 100.0 * w.precision)
    tight = error <= max(TIGHT * tol, 100.0 * w.precision)
    if not is_small_in_users_units(
        w,
        5.0 * tol,
        error,
        (stalled and (tight or w.verdict.retries > 0)) or w.verdict.idle > 5 + w.n,
    ):
        return False
    within_reach = largest_product(
        w.verdict.residual, w.region.present, w.width
    )  # the change in f that r offers
    # At a minimum of zero, f vanishes faster than the residual.
    if abs(w.f) < (1e-3 * within_reach if tight else tol * min(within_reach, w.first_f - w.f)):
        return True
    if error > tol:  # at a singular minimum the sensitivities vanish along with the residual
        # Where f is tiny but can still fall by a good share of itself, as 1/x can, x is far off.
        falling = tol * abs(w.f) < within_reach < 100.0 * abs(w.f)
        return within_reach <= (1e-15 if falling else 1.0) * negligible_change(w)
    at_rounding = error <= 100.0 * w.precision and (stalled or w.verdict.idle > 1)
    return at_rounding or is_small_beside_f(w, 10.0 * tol)
