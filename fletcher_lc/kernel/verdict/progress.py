"""Whether the iteration is getting anywhere."""

from math import inf

from ..._compiler.jit import kernel
from ..dense import fill, multiply
from ..slopes.noise import note_jag
from ..state import State

SHORTEST_STEP = 4.0  # times the precision
SHORT = 0.05  # a smooth f seldom fails two steps this short in a row
BETTER_PREDICTION = 0.1  # a fall in the predicted decrease that counts as progress
CLEAR_DECREASE = 1e3  # times the band of noise


@kernel
def forget_progress(w: State) -> None:
    v = w.verdict
    v.trust = v.hearings = v.retries = v.idle = v.failures = v.probing = v.bracketed = 0
    v.looks = v.plateaus = v.misled = 0
    v.last_predicted, v.highest_f = inf, -inf
    fill(v.sensitivity, 0.0, w.width)


@kernel
def note_first_point(w: State) -> None:
    w.verdict.stall_f, w.verdict.retries = w.f, 0
    multiply(w.verdict.first_x, w.x, w.region.scale, w.width)


@kernel
def note_value(w: State, value: float) -> None:
    if w.verdict.highest_f < value < inf:
        w.verdict.highest_f = value


@kernel
def give_fresh_chance(w: State) -> None:
    w.verdict.idle = w.verdict.failures = 0


@kernel
def is_noisy(w: State) -> bool:
    """Whether noise, and not the tolerance, limits how well x can be found."""
    return w.slopes.error > 1e2 * w.tol * w.tol * w.slopes.variation and (
        w.noise_level > 0.0 or w.precision > 1e-12
    )


@kernel
def is_stalled(w: State) -> bool:
    """Whether the model offers nothing, or its offers have long come to nothing."""
    patience = 20 + 2 * w.n  # enough for Γ to learn every direction anew
    if w.predicted <= w.slopes.band and (w.slopes.accurate or is_noisy(w)):
        patience = 1
    elif w.slopes.accurate:
        patience = 10  # each idle trial may cost 2n calls
    offers = w.step_length > SHORTEST_STEP * w.precision and w.predicted > 0.0
    return not offers or w.verdict.idle > patience


@kernel
def note_progress(w: State, decrease: float) -> None:
    """Progress is a fall in f or, once that is lost in noise, a far lower prediction."""
    v, fall = w.verdict, w.lowest_f - w.trial_f
    v.idle += 1
    if fall > w.slopes.band or w.predicted < BETTER_PREDICTION * v.last_predicted:
        v.idle, v.last_predicted = 0, w.predicted
    if v.probing:
        v.stall_f = min(v.stall_f, w.trial_f)  # its gain is no sign that the model has recovered
        return
    if v.retries and v.stall_f - w.trial_f > CLEAR_DECREASE * w.slopes.band:
        v.retries = 0
    if decrease > 0.0:
        v.failures = 0
        v.bracketed &= fall <= w.slopes.band
        return
    explained = w.has_gradient and not w.differences and w.fall <= 0.5 * w.curvature
    v.failures += w.step_length <= SHORT and w.trial_f < inf and not explained
    note_jag(w, w.fall)
