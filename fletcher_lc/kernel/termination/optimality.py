"""The checks behind SUCCESS and UNBOUNDED. They use `evidence` from near x, at its present size.

`checks` has those on the constraints. docs/method.md states them all.
"""

from math import inf

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, any_above, if_above, larger, load, magnitude, splat
from ..._compiler.views import Vector
from ..derivatives.dependence import BY_ROUND_OFF, has_edge
from ..derivatives.noise import has_varied, noise_is_known
from ..factors.working_set import slack, users_weight
from ..linalg.vectors import largest_product
from ..region.step_control import relative_length
from ..region.units import has_outdated_size
from ..rows.checks import CANCELLED
from ..rows.limits import no_slack
from ..state import State
from .evidence import kkt_error
from .probes import shows_in_noise
from .progress import is_noisy

LIMIT_OF_ROUNDING = 1e-6  # a KKT error that passes, whatever tol is, once no step helps
GRADIENT_ROUNDING = 100.0  # times the precision: a KKT error that is rounding alone
CANCELLATION = 1e-9  # of the largest sensitivity: the error of a gradient whose terms cancel
TIGHT = 1e-4  # the share of tol below which weaker evidence from f is enough
USERS_SLACK, F_SLACK = 5.0, 10.0  # times tol, for the two checks that back up the KKT error
NO_EFFECT = 1e-3  # of f's variation: a variable that does less may have too small a size
SUSPECT_GROWTH = 1e10  # of x, with f falling: no success, and UNBOUNDED once no step helps
CERTAIN_GROWTH = 1e20  # likewise, but UNBOUNDED at once
USERS_UNITS = 4  # the retry that takes them
CONSTANT = 1e-9  # an f that never changes passes if its rounding error is no more than this
UNDERFLOW = 1e-290  # a change in f that is too small to have digits
NEGLIGIBLE = 1e-3  # a share that no one would miss
SETTLED = 0.01  # a variable whose step is this share of it is not on its way to zero
HIGHEST_POWER = 100.0  # |r·x/f| is the power by which f falls; a higher one is a minimum of zero
FADED = 1e-15  # what a power law must have fallen by, beyond negligible, to count as a minimum
UNSEEN = 0.1  # of the noise: a gain that is not worth even one more trial
RUNAWAY = 1e100  # an f this far below the first has no minimum


@kernel
def negligible_change(w: State) -> float:
    """A change in f that is tiny both absolutely and beside the progress made."""
    return NEGLIGIBLE * w.tol * w.tol * min(1.0, w.first_f - w.f)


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
    residual = relative_length(w, w.verdict.residual, w.limits.scale)
    gradient = relative_length(w, w.g, w.limits.scale)
    sensitivity = relative_length(w, w.verdict.sensitivity, w.limits.scale)
    at_limit &= not w.differences
    rounding = max(CANCELLATION, GRADIENT_ROUNDING * w.precision) * sensitivity if at_limit else 0.0
    return (
        residual <= tolerance * max(gradient, min(1.0, sensitivity) if curved else 1.0) + rounding
    )


@kernel
def _is_zero_minimum(w: State, tol: float, tight: bool) -> bool:
    """There f vanishes faster than the residual: f/|r| is about the distance that is left."""
    progress, offered = w.first_f - w.f, splat(0.0)
    if not (tight or abs(w.f) < tol * progress):
        return False
    for i in range(0, w.width, LANES):
        size, move = magnitude(load(w.x, i)), magnitude(load(w.qp.step, i))
        size = if_above(SETTLED * size, move, size, load(w.region.present, i))
        offered = larger(magnitude(load(w.verdict.residual, i)) * size, offered)
    return any_above((NEGLIGIBLE if tight else tol) * offered, splat(abs(w.f)))


@kernel
def is_stationary(w: State, stalled: bool) -> bool:
    """The sensitivities may stem from a stiff wall nearby, so f must confirm the KKT error."""
    error, tol, rounding = kkt_error(w), w.tol, GRADIENT_ROUNDING * w.precision
    w.optimality = error
    retried = stalled and w.verdict.retries > 0
    if retried:
        tol = max(tol, LIMIT_OF_ROUNDING, rounding)
    tight = error <= max(TIGHT * tol, rounding)
    if not _is_small_in_users_units(
        w, USERS_SLACK * tol, error <= tol, retried or (stalled and tight)
    ):
        return False
    if _is_zero_minimum(w, tol, tight):
        return True
    if error > tol:  # at a singular minimum the sensitivities vanish along with the residual
        offered = largest_product(w.verdict.residual, w.region.present, w.width)
        # Where f is tiny but can still fall by a good share of itself, as 1/x can, x is far off.
        falling = tol * abs(w.f) < offered < HIGHEST_POWER * abs(w.f)
        return offered <= (FADED if falling else 1.0) * negligible_change(w) + UNDERFLOW
    at_rounding = error <= rounding and (stalled or w.verdict.idle > 1)
    return at_rounding or w.verdict.bracketed != 0 or is_small_beside_f(w, F_SLACK * tol)


@kernel
def _may_guess_wrong(w: State) -> bool:
    """Whether the sizes are guesses, and the units that would test them are yet to be tried."""
    return not w.has_scale and w.verdict.retries < USERS_UNITS


@kernel
def has_hidden_variable(w: State, among: Vector) -> bool:
    """Whether one with an entry in `among` has a size far below the user's unit, and has shown no
    effect. Beside a pole a small size is no guess."""
    for i in range(w.n if _may_guess_wrong(w) else 0):
        size, scale = w.region.size[i], w.limits.scale[i]
        effect = (abs(w.g[i]) + w.verdict.sensitivity[i]) * size
        room = (w.limits.upper[i] - w.limits.lower[i]) * scale
        hidden = (
            size * scale < NO_EFFECT * min(1.0, room) and effect < NO_EFFECT * w.slopes.variation
        )
        by_bound = min(w.x[i] - w.limits.lower[i], w.limits.upper[i] - w.x[i]) <= size
        if hidden and among[i] and not (w.region.singular and by_bound):
            return True
    return False


@kernel
def _has_unproved_size(w: State) -> bool:
    """Whether a size that is far too small, or another's far too large, may hide a residual."""
    if has_hidden_variable(w, w.verdict.residual):
        return True
    return _may_guess_wrong(w) and has_outdated_size(w)


@kernel
def _reaches_new_limit(w: State) -> bool:
    near = no_slack(w.limits, w.x)
    for k in range(w.total):
        if w.working.side[k] and near < slack(w, w.x, k) < 2.0 * abs(w.qp.step[k]):
            return True
    return False


@kernel
def offers_only_noise(w: State, stalled: bool) -> bool:
    """Whether the model, and parabolas through longer steps, offer no more than f's noise hides."""
    s, v = w.slopes, w.verdict
    hidden = max(s.band * (w.noise_level == 0.0), 2.0 * s.error) if stalled else UNSEEN * s.error
    if w.predicted > max(hidden, s.band * stalled) or (not stalled and _reaches_new_limit(w)):
        return False
    if w.differences:
        return s.gain <= hidden
    if stalled and v.retries and largest_product(v.residual, w.region.size, w.width) <= s.rounding:
        return True
    for i in range(w.n):
        if shows_in_noise(w, i):
            return False
    return v.bracketed != 0 and is_noisy(w)


@kernel
def _is_within_noise(w: State, stalled: bool) -> bool:
    if not offers_only_noise(w, stalled) or (w.differences and w.slopes.was_conjugate):
        return False
    return not _has_unproved_size(w) and (w.noise_level == 0.0 or noise_is_known(w))


@kernel
def rests_on_round_off(w: State) -> bool:
    """Whether multipliers dwarf g, as they do where our units have made a rounded zero bind.

    Differences do not show all of the multipliers, so there the edges must tell.
    """
    if w.verdict.retries >= USERS_UNITS:
        return False
    if w.differences and has_edge(w, BY_ROUND_OFF):
        return True
    terms = 0.0
    for j in range(w.working.n_active):
        terms = max(terms, users_weight(w, w.working.active_rows[j]))
    return terms > 0.0 and CANCELLED * terms > relative_length(w, w.g, w.limits.scale)


@kernel
def _samples_object(w: State) -> bool:
    """Whether the parabolas through the last samples dip, whatever g was made of them.

    Or whether they can have missed a hidden variable, as Γ chose their directions.
    """
    if w.slopes.was_conjugate and has_hidden_variable(w, w.working.free):
        return True
    level = max(abs(w.f), min(1.0, w.verdict.highest_f - w.f))
    return w.slopes.unsure != 0 or w.slopes.gain > w.slopes.band + F_SLACK * w.tol * level


@kernel
def _shows_through_noise(w: State) -> bool:
    """Whether f has been seen to vary beyond its noise. Else only an exact constant passes."""
    if has_varied(w) or w.nfev == 1:
        return True
    return w.noise_level == 0.0 and (not w.differences or w.slopes.rounding <= CONSTANT)


@kernel
def diverges(w: State, growth: float) -> bool:
    """Whether f is falling below zero while x has grown by `growth` where no bound stops it."""
    if not w.f < min(w.first_f, 0.0):
        return False
    far = growth * w.region.first_size
    if largest_product(w.x, w.limits.scale, w.width) <= far and w.f > -RUNAWAY:
        return False
    reach = 0.0
    for i in range(w.n):
        if (w.limits.upper[i] if w.x[i] > 0.0 else -w.limits.lower[i]) == inf:
            reach = max(reach, abs(w.x[i] * w.limits.scale[i]))
    return reach > far or (reach > 0.0 and w.f < -RUNAWAY * max(1.0, abs(w.first_f)))


@kernel
def is_solution(w: State, stalled: bool) -> bool:
    """The one way to SUCCESS. `stalled` says that the model's steps have stopped helping."""
    if not (is_stationary(w, stalled) or _is_within_noise(w, stalled)):
        return False
    if (w.differences and _samples_object(w)) or rests_on_round_off(w):
        return False
    return _shows_through_noise(w) and not diverges(w, SUSPECT_GROWTH)
