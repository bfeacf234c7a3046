"""What to try before giving up."""

from ..._compiler.jit import kernel
from .. import codes, stages
from ..derivatives.differences import distrust_slopes
from ..derivatives.jags import count_jag_as_noise
from ..derivatives.noise import CLEARLY_MORE, begin_noise, noise_is_known
from ..derivatives.refinement import measure_again
from ..exchange.results import finish, finish_without_value
from ..factors.working_set import ON_ROW, drop_inactive
from ..linalg.vectors import assign
from ..region.poles import suspect_pole
from ..region.scaling import (
    shrink_near_bounds,
    shrink_oversized,
    take_present_sizes,
    take_users_sizes,
    track_sizes,
)
from ..region.step_control import reopen_box
from ..region.units import restart
from ..rows.interface import rounding_error
from ..rows.limits import violation
from ..state import State
from ..subproblem.interior import find_centre
from ..subproblem.repair import make_feasible
from .doubts import reopen_doubt
from .optimality import (
    NEGLIGIBLE,
    SUSPECT_GROWTH,
    USERS_UNITS,
    diverges,
    has_hidden_variable,
    is_small_beside_f,
    rests_on_round_off,
)
from .probes import jog, probe_residual, settle
from .progress import forget_sensitivity, give_fresh_chance, is_noisy

FIRST_DEPTH, DEEPER, DEPTHS = 1e-3, 30.0, 3  # up to about one size
RETRIES = 5  # three probes, with the present sizes and the user's units between them
SETTLINGS = 3  # each may raise f, so they could otherwise cycle
RESTARTING = 1e4  # a rise in the noise that shows the differences so far to have been worthless


@kernel
def move_inside(w: State) -> int:
    """f or g is not finite at the first point: try deeper and deeper in the relative interior."""
    v = w.verdict
    if v.retries < DEPTHS:
        depth = FIRST_DEPTH * DEEPER**v.retries
        jog(w, depth if v.retries else 0.0)
        find_centre(w, w.trial, depth)
        v.retries += 1
        moved = False
        for i in range(w.n):
            moved |= w.x[i] != w.limits.centre[i]
        assign(w.x, 1.0, w.limits.centre, w.total)
        drop_inactive(w, w.x)
        if make_feasible(w, w.x) == codes.SUCCESS and (moved or v.retries < DEPTHS):
            assign(w.trial, 1.0, w.x, w.total)
            return codes.EVALUATE
    return finish_without_value(w, codes.NOT_FINITE)


@kernel
def measure_noise(w: State) -> int:
    w.verdict.assumed_error = w.slopes.error
    if not begin_noise(w):
        w.verdict.failures = 0
        return stages.CONTINUE
    w.stage = stages.NOISE_SAMPLE
    return codes.EVALUATE


@kernel
def adapt_to_noise(w: State) -> None:
    """If the level is not what was assumed, steps and differences so far were misjudged."""
    assumed, found = w.verdict.assumed_error, w.slopes.error
    w.verdict.failures = 0
    if found > CLEARLY_MORE * assumed or assumed > CLEARLY_MORE * found:
        give_fresh_chance(w)
        w.verdict.bracketed = w.verdict.retries = 0
        reopen_doubt(w)
        w.lowest_f = w.f
        reopen_box(w)
        if w.differences:
            w.verdict.misled = found > RESTARTING * assumed
            measure_again(w, True)


@kernel
def end_misleading(w: State) -> bool:
    """True, once, if Γ was built from differences that have proved to be noise."""
    misled, w.verdict.misled = w.verdict.misled, 0
    return misled != 0


@kernel
def _close_in_on_pole(w: State) -> int:
    shrink_near_bounds(w)
    give_fresh_chance(w)
    reopen_box(w)
    restart(w)
    measure_again(w, True)
    return codes.EVALUATE if w.slopes.sampling else stages.CONTINUE


@kernel
def _units_hide_slopes(w: State) -> bool:
    """Whether the present units can have kept differences from measuring all of g."""
    if not w.differences:
        return False
    return rests_on_round_off(w) or has_hidden_variable(w, w.verdict.residual)


@kernel
def recover(w: State) -> int:
    """The model offers no progress, and x is no solution. Probes alternate with other units."""
    v = w.verdict
    if diverges(w, SUSPECT_GROWTH) and not is_small_beside_f(w, NEGLIGIBLE):
        return finish(w, codes.UNBOUNDED)
    tolerated = (ON_ROW if v.retries > 1 else 2.0) * rounding_error(w.limits, w.x)
    if v.settlings < SETTLINGS and violation(w.limits, w.x) > tolerated:
        return settle(w)  # x has kept an error from coarser units, which every step must pay for
    if suspect_pole(w):
        return _close_in_on_pole(w)
    if (v.retries or w.noise_level or w.differences) and not noise_is_known(w):
        return measure_noise(w)
    v.assumed_error = w.slopes.error
    if count_jag_as_noise(w):
        adapt_to_noise(w)
        return codes.EVALUATE if w.slopes.sampling else stages.CONTINUE
    if v.retries == RETRIES:
        return finish(w, codes.STALLED)
    if w.nit >= w.maxiter:
        return finish(w, codes.MAX_ITERATIONS)
    spoilt = v.retries + 1 == USERS_UNITS and _units_hide_slopes(w)
    v.retries += 1
    v.stall_f = w.f
    give_fresh_chance(w)
    reopen_box(w)
    if v.retries % 2:
        return probe_residual(w, is_noisy(w))
    if v.retries == 2:
        take_present_sizes(w)
        shrink_oversized(w, False)
    elif not w.has_scale:
        take_users_sizes(w, False)
        track_sizes(w)
        if spoilt:
            distrust_slopes(w)
            forget_sensitivity(w)
    restart(w)
    return stages.CONTINUE
