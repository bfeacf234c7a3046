"""What Γ learns from a trial: an update, or a new initial matrix with the latest pairs replayed."""

from ...._compiler.jit import kernel
from ...._compiler.views import Vector
from ... import codes
from ...factors.dense.null_space import add_rank_one, curvature_kept, scale_gamma, set_diagonal
from ...factors.interface import face_dimension
from ...factors.state import WorkingSet
from ...gamma.formulas import LEAST_KEPT, secant_error, sr1_factor, update_terms
from ...gamma.interface import times_gamma
from ...gamma.state import Gamma
from ...linalg.vectors import assign, dot
from ...state import State
from .initial_matrix import BELOW, initial_is_off, propose_initial, remember_pair

CLEAR_CUBIC = 100.0  # times the noise in f: a smaller cubic term is not believed
MOST_REFINED = 2.0  # the factor by which the cubic term may change y
NONE_FOUND = 1e-8  # of the guess: the first step has found none
FLATTENED = 1e-3  # the share of the guess that is then kept
SURPRISE = 1.5  # a Γ that predicts the curvature within this factor is not built afresh
OFF_EARLY = 3.0  # the error in the initial matrix that is worth a replay
# The same once the steps could span the face, or fill the ring: Γ₀ then matters less.
SURPRISE_LATE = 3.0
OFF_LATE = 16.0
PAIRS_PER_VARIABLE = 2  # later updates have overwritten what older pairs taught
GOOD_FIT = 0.5  # a diagonal with a smaller misfit knows f better than old pairs do
FEW_PAIRS = 3  # which are then enough


@kernel
def _apply_pair(w: State, step: Vector, change: Vector, gamma_step: Vector) -> None:
    """The curvatures that the hybrid keeps positive are those on the face."""
    error = w.other_work
    if not secant_error(error, change, gamma_step, w.g, w.precision, w.width):
        return
    factor = sr1_factor(step, error, w.width) if w.update == codes.HYBRID else 0.0
    if factor:
        kept = curvature_kept(w.working, factor, error)
        if not kept < LEAST_KEPT:
            add_rank_one(w.gamma, w.working, factor, error, kept)
            return
    a, b = update_terms(w.update, error, gamma_step, step, change, w.width)
    if not b:
        w.gamma.concave = 1
    for factor, v in ((a, error), (b, gamma_step)):
        if factor:
            add_rank_one(w.gamma, w.working, factor, v, curvature_kept(w.working, factor, v))


@kernel
def _refinement(curvature: float, cubic: float, accepted: bool) -> float:
    """A factor on y, from what the values of f add to the gradients.

    The cubic through both ends has the curvature yᵀδ - 6·cubic at the new point. After a rejected
    step, the parabola from x through f₊ has yᵀδ + 2·cubic.
    """
    share = 1.0 + (-6.0 if accepted else 2.0) * cubic / curvature
    return min(max(share, 1.0 / MOST_REFINED), MOST_REFINED)


@kernel
def _calibrate(gamma: Gamma, working: WorkingSet, gamma_step: Vector, factor: float) -> None:
    """Scale a guessed Γ, and Γδ with it."""
    scale_gamma(gamma, working, factor)
    assign(gamma_step, factor, gamma_step, gamma.width)


@kernel
def _replay(w: State, gamma_step: Vector, most: int) -> None:
    """Build Γ from the initial matrix and the `most` latest pairs but the very last, and set Γδ."""
    set_diagonal(w.limits, w.gamma, w.working, w.gamma.initial)
    w.gamma.concave = 0
    count = w.gamma.n_pairs
    for k in range(max(0, count - most), count):
        earlier = w.gamma.steps[k % w.history]
        times_gamma(w, gamma_step, earlier)
        if k < count - 1:
            _apply_pair(w, earlier, w.gamma.changes[k % w.history], gamma_step)


@kernel
def _review_initial(
    w: State, step: Vector, gamma_step: Vector, change: Vector, modelled: float, measured: float
) -> None:
    seen = w.gamma.n_pairs
    late = seen > min(w.history - 1, face_dimension(w))
    surprise = SURPRISE_LATE if late else SURPRISE
    if seen and measured < surprise * modelled and modelled < surprise * measured:
        remember_pair(w.gamma, step, change, measured)
        return
    is_uniform, misfit = propose_initial(w.gamma, step, change, modelled, measured)
    if seen and not initial_is_off(w.gamma, OFF_LATE if late else OFF_EARLY):
        return
    # Pairs that have left the ring add what an ill-conditioned f has taught. Only a diagonal
    # that keeps moving, as an entropy's does, shows that they are out of date.
    forgets = seen >= w.history and 2 * face_dimension(w) > w.history
    if forgets and (is_uniform or seen - w.gamma.initial_since > w.history):
        return
    w.gamma.initial_since = seen
    assign(w.gamma.initial, 1.0, w.gamma.proposed, w.width)
    if w.gamma.guessed and is_uniform:
        _calibrate(w.gamma, w.working, gamma_step, w.gamma.initial[0] / w.gamma.matrix[0][0])
    else:
        fits = not is_uniform and misfit < GOOD_FIT
        _replay(w, gamma_step, FEW_PAIRS if fits else min(w.history, PAIRS_PER_VARIABLE * w.n))


@kernel
def learn_curvature(
    w: State,
    step: Vector,
    gamma_step: Vector,
    change: Vector,
    curvature: float,
    cubic: float,
    accepted: bool,
    noise: float,
) -> None:
    if w.update == codes.HYBRID and curvature > 0.0 and abs(cubic) > CLEAR_CUBIC * noise:
        assign(change, _refinement(curvature, cubic, accepted), change, w.width)
    modelled, measured = dot(gamma_step, step, w.width), dot(change, step, w.width)
    found = measured > NONE_FOUND * abs(modelled)
    if found and w.gamma.n_pairs >= 0:
        _review_initial(w, step, gamma_step, change, modelled, measured)
    elif w.gamma.guessed and modelled > 0.0:
        _calibrate(
            w.gamma, w.working, gamma_step, BELOW * measured / modelled if found else FLATTENED
        )
    w.gamma.guessed = 0
    _apply_pair(w, step, change, gamma_step)
