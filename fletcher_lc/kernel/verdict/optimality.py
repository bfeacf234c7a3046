"""The checks behind SUCCESS and UNBOUNDED. They use `evidence` from near x, at its present size.

`checks` has those on the constraints. docs/method.md states them all.
"""

from math import inf

from ..._compiler.jit import kernel
from ..dense import largest_product
from ..qp.working_set import face_dimension
from ..slopes.noise import noise_is_known
from ..state import State
from .evidence import kkt_error

LIMIT_OF_ROUNDING = 1e-6  # a KKT error that passes, whatever tol is, once no step helps
GRADIENT_ROUNDING = 100.0  # times the precision: a KKT error that is rounding alone
CANCELLATION = 1e-9  # of the largest sensitivity: the error of a gradient whose terms cancel
TIGHT = 1e-4  # the share of tol below which weaker evidence from f is enough
USERS_SLACK, F_SLACK = 5.0, 10.0  # times tol, for the two checks that back up the KKT error
NO_EFFECT = 1e-3  # of f's variation: a variable that does less may have too small a size
SUSPECT_GROWTH = 1e10  # of x, with f falling: no success, and UNBOUNDED once no step helps
CERTAIN_GROWTH = 1e20
RUNAWAY = 1e100  # an f this far below the first has no minimum


@kernel
def negligible_change(w: State) -> float:
    """A change in f that is tiny both absolutely and beside the progress made."""
    return 1e-3 * w.tol * w.tol * min(1.0, w.first_f - w.f)


@kernel
def is_small_beside_f(w: State, tolerance: float) -> bool:
    """Whether the residual, over a change in x of its own size, could change f but little."""
    level = max(abs(w.f), largest_product(w.g, w.region.present, w.width))
    return largest_product(w.verdict.residual, w.region.size, w.width) <= tolerance * level


@kernel
def _is_small_in_users_units(w: State, tolerance: float, curved: bool, at_limit: bool) -> bool:
    """|r| ≤ tolerance·max(1, |g|), which no guessed scale enters.

    If f is `curved`, a smaller sensitivity takes the place of 1. `at_limit` allows for rounding.
    """
    residual = gradient = sensitivity = 0.0
    for i in range(w.n):
        inverse = 1.0 / w.region.scale[i]
        residual = max(residual, abs(w.verdict.residual[i]) * inverse)
        gradient = max(gradient, abs(w.g[i]) * inverse)
        sensitivity = max(sensitivity, w.verdict.sensitivity[i] * inverse)
    rounding = max(CANCELLATION, GRADIENT_ROUNDING * w.precision) * sensitivity if at_limit else 0.0
    return (
        residual <= tolerance * max(gradient, min(1.0, sensitivity) if curved else 1.0) + rounding
    )


@kernel
def _is_stationary(w: State, stalled: bool) -> bool:
    """The sensitivities may stem from a stiff wall nearby, so f must confirm the KKT error."""
    error, tol, rounding = kkt_error(w), w.tol, GRADIENT_ROUNDING * w.precision
    retried = stalled and w.verdict.retries > 0
    if retried:
        tol = max(tol, LIMIT_OF_ROUNDING, rounding)
    tight = error <= max(TIGHT * tol, rounding)
    if not _is_small_in_users_units(
        w, USERS_SLACK * tol, error <= tol, retried or (stalled and tight)
    ):
        return False
    offered = largest_product(w.verdict.residual, w.region.present, w.width)
    # At a minimum of zero, f vanishes faster than the residual.
    if abs(w.f) < (1e-3 * offered if tight else tol * min(offered, w.first_f - w.f)):
        return True
    if error > tol:  # at a singular minimum the sensitivities vanish along with the residual
        # Where f is tiny but can still fall by a good share of itself, as 1/x can, x is far off.
        falling = tol * abs(w.f) < offered < 100.0 * abs(w.f)
        return offered <= (1e-15 if falling else 1.0) * negligible_change(w)
    at_rounding = error <= rounding and (stalled or w.verdict.idle > 1)
    return at_rounding or is_small_beside_f(w, F_SLACK * tol)


@kernel
def has_unproved_size(w: State) -> bool:
    """Whether a free variable, sized far below the user's unit by a guess, has shown no effect."""
    for i in range(0 if w.has_scale or w.verdict.retries > 3 else w.n):
        size = w.region.size[i]
        effect = (abs(w.g[i]) + w.verdict.sensitivity[i]) * size
        room = (w.limits.upper[i] - w.limits.lower[i]) * w.region.scale[i]
        small = size * w.region.scale[i] < NO_EFFECT * min(1.0, room)
        if (
            small
            and w.verdict.residual[i]
            and effect < NO_EFFECT * w.slopes.variation
            and not w.region.singular
        ):
            return True
    return False


@kernel
def _is_within_noise(w: State, stalled: bool) -> bool:
    """Whether the model, and parabolas through longer steps, offer no more than f's noise hides."""
    hidden = w.slopes.band if stalled else 0.1 * w.slopes.error
    if w.differences:
        measured = w.slopes.gain <= hidden
    else:
        offered = largest_product(w.verdict.residual, w.region.size, w.width)
        measured = w.verdict.bracketed != 0 or (
            stalled and w.verdict.retries > 0 and offered <= w.slopes.rounding
        )
    if not measured or w.predicted > hidden or has_unproved_size(w):
        return False
    return w.noise_level == 0.0 or noise_is_known(w)


@kernel
def _shows_through_noise(w: State) -> bool:
    """Whether f has been seen to vary beyond its noise. Else only an exact constant passes."""
    if max(w.first_f, w.verdict.highest_f) - w.f > 2.0 * w.slopes.band:
        return True
    return w.noise_level == 0.0 and (not w.differences or w.slopes.rounding <= 1e-9)


@kernel
def diverges(w: State, growth: float) -> bool:
    """Whether f is falling below zero while x has grown by `growth` where no bound stops it."""
    if not w.f < min(w.first_f, 0.0):
        return False
    far = growth * w.region.first_size
    if largest_product(w.x, w.region.scale, w.width) <= far and w.f > -RUNAWAY:
        return False
    reach = 0.0
    for i in range(w.n):
        if (w.limits.upper[i] if w.x[i] > 0.0 else -w.limits.lower[i]) == inf:
            reach = max(reach, abs(w.x[i] * w.region.scale[i]))
    return reach > far or (reach > 0.0 and w.f < -RUNAWAY * max(1.0, abs(w.first_f)))


@kernel
def is_solution(w: State, stalled: bool) -> bool:
    """The one way to SUCCESS. `stalled` says that the model's steps have stopped helping."""
    if not (_is_stationary(w, stalled) or _is_within_noise(w, stalled)):
        return False
    return (_shows_through_noise(w) or face_dimension(w) == 0) and not diverges(w, SUSPECT_GROWTH)
