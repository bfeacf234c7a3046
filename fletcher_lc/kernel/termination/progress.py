"""Whether the iteration is getting anywhere."""

from math import inf

from ..._compiler.jit import kernel
from ..derivatives.jags import is_caught_in_jag, note_misfit
from ..derivatives.noise import CLEARLY_MORE
from ..linalg.vectors import divide, fill, multiply
from ..state import State

SHORTEST_STEP = 4.0  # times the precision
SHORT = 0.05  # a smooth f seldom fails two steps this short in a row
SUSPICIOUS = 2  # so that many failures call for a measurement of the noise
CREEPING = 1e-7  # a step this short is progress only if it lowers f by GOOD_SHARE: kinks allow many
GOOD_SHARE = 0.05
BETTER_PREDICTION = 0.1  # a fall in the predicted decrease that counts as progress
CLEAR_DECREASE = 2e4  # times the rounding error, or a few bands of measured noise
PATIENCE, COSTLY_PATIENCE, NOISY_PATIENCE = 20, 10, 6  # idle trials
FINE = 1e-12  # a precision whose rounding counts as no noise
LIMITING = 100.0  # times the error in f that tol stands for


@kernel
def forget_sensitivity(w: State) -> None:
    fill(w.verdict.sensitivity, 0.0, w.width)
    w.verdict.steady_curvature = 0.0


@kernel
def forget_progress(w: State) -> None:
    v = w.verdict
    v.trust = v.hearings = v.retries = v.idle = v.failures = v.probing = v.bracketed = 0
    v.settlings = v.looks = v.plateaus = v.misled = 0
    v.last_predicted, v.highest_f = inf, -inf
    forget_sensitivity(w)
    fill(v.own_sensitivity, inf, w.width)


@kernel
def note_first_point(w: State) -> None:
    w.verdict.stall_f, w.verdict.retries = w.f, 0
    divide(w.verdict.first_g, w.g, w.limits.scale, w.width)
    multiply(w.verdict.first_x, w.x, w.limits.scale, w.width)


@kernel
def note_value(w: State, value: float) -> None:
    if w.verdict.highest_f < value < inf:
        w.verdict.highest_f = value


@kernel
def give_fresh_chance(w: State) -> None:
    w.verdict.idle = w.verdict.failures = 0
    w.verdict.last_predicted = inf


@kernel
def is_noisy(w: State) -> bool:
    """Whether noise, and not the tolerance, limits how well x can be found."""
    coarse = w.noise_level > 0.0 or w.precision > FINE
    return coarse and w.slopes.error > LIMITING * w.tol * w.tol * w.slopes.variation


@kernel
def is_stalled(w: State) -> bool:
    """Whether the model offers nothing, or its offers have long come to nothing."""
    patience = PATIENCE + 2 * w.n  # enough for Γ to learn every direction anew
    if w.quadratic:
        patience = 2
    elif w.slopes.accurate:  # each idle trial may cost 2n calls
        patience = 1 if w.predicted <= w.slopes.band else COSTLY_PATIENCE
    elif w.predicted <= w.slopes.band and w.noise_level > 0.0 and is_noisy(w):
        patience = NOISY_PATIENCE
    elif w.differences and w.step_length < CREEPING:  # Γ learns nothing within a difference's step
        patience = COSTLY_PATIENCE
    offers = w.step_length > SHORTEST_STEP * w.precision and w.predicted > 0.0
    return not offers or is_caught_in_jag(w) or w.verdict.idle > patience


@kernel
def note_progress(w: State, decrease: float) -> None:
    """Progress is a fall in f or, once that is lost in noise, a far lower prediction."""
    v, fall = w.verdict, w.lowest_f - w.trial_f
    v.idle += 1
    creeps = w.step_length < CREEPING and fall < GOOD_SHARE * abs(w.f) and not w.region.singular
    nearer = w.predicted < BETTER_PREDICTION * v.last_predicted
    if nearer or (fall > w.slopes.band and not creeps):
        v.idle, v.last_predicted = 0, w.predicted
    if v.probing:
        v.stall_f = min(v.stall_f, w.trial_f)  # its gain is no sign that the model has recovered
        return
    clear = CLEARLY_MORE * w.slopes.band
    if not is_noisy(w):
        clear = max(clear, CLEAR_DECREASE * w.slopes.rounding)
    if v.retries and v.stall_f - w.trial_f > clear and not creeps:
        v.retries = 0
    if decrease > 0.0:
        v.failures = 0
        v.bracketed &= fall <= w.slopes.band
        return
    explained = w.has_gradient and not w.differences and w.fall <= 0.5 * w.curvature
    v.failures += w.step_length <= SHORT and w.trial_f < inf and not explained
    note_misfit(w)
