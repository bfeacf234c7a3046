"""What Γ learns from a trial: an update, or a new first matrix with the latest pairs replayed."""

from ...._compiler.jit import kernel
from ...._compiler.views import Vector
from ... import codes
from ...factors.dense.null_space import scale_gamma, set_diagonal
from ...factors.interface import face_dimension
from ...gamma.interface import times_gamma
from ...linalg.vectors import assign, dot
from ...state import State
from .formulas import apply_pair
from .initial_matrix import BELOW, initial_is_off, propose_initial, remember_pair

CLEAR_CUBIC = 100.0  # times the noise in f: a smaller cubic term is not believed
MOST_REFINED = 2.0  # the factor by which the cubic term may change y
NO_CURVATURE = 1e-8  # of the guess: the first step has found none
FLATTENED = 1e-3  # the share of the guess that is then kept
SURPRISE = 1.5  # a Γ that predicts the curvature within this factor is not built afresh
OFF_EARLY = 3.0  # the error in the first matrix that is worth a replay
# The same once the steps could span the face, or fill the ring: the first matrix then matters less.
SURPRISE_LATE = 3.0
OFF_LATE = 16.0
PAIRS_PER_VARIABLE = 2  # later updates have overwritten what older pairs taught
GOOD_FIT = 0.5  # a diagonal with a smaller misfit knows f better than old pairs do
FEW_PAIRS = 3  # which are then enough


@kernel
def _refine_change(
    w: State, change: Vector, curvature: float, cubic: float, accepted: bool, noise: float
) -> None:
    """Scale y by what the values of f add to the gradients.

    The cubic through both ends has the curvature yᵀδ - 6·cubic at the new point. After a rejected
    step, the parabola from x through f₊ has yᵀδ + 2·cubic.
    """
    if curvature > 0.0 and abs(cubic) > CLEAR_CUBIC * noise:
        share = 1.0 + (-6.0 if accepted else 2.0) * cubic / curvature
        assign(change, min(max(share, 1.0 / MOST_REFINED), MOST_REFINED), change, w.width)


@kernel
def _calibrate(w: State, gamma_step: Vector, factor: float) -> None:
    """Scale a guessed Γ, and Γδ with it."""
    scale_gamma(w, factor)
    assign(gamma_step, factor, gamma_step, w.width)


@kernel
def _replay(w: State, gamma_step: Vector, most: int) -> None:
    """Build Γ from the first matrix and the `most` latest pairs but the very last, and set Γδ."""
    set_diagonal(w, w.gamma.initial)
    w.gamma.concave = 0
    count = w.gamma.n_pairs
    for k in range(max(0, count - most), count):
        earlier = w.gamma.steps[k % w.history]
        times_gamma(w, gamma_step, earlier)
        if k < count - 1:
            apply_pair(w, earlier, w.gamma.changes[k % w.history], gamma_step)


@kernel
def _review_initial(
    w: State, step: Vector, gamma_step: Vector, change: Vector, modelled: float, measured: float
) -> None:
    seen = w.gamma.n_pairs
    late = seen > min(w.history - 1, face_dimension(w))
    surprise = SURPRISE_LATE if late else SURPRISE
    if seen and measured < surprise * modelled and modelled < surprise * measured:
        remember_pair(w, step, change, measured)
        return
    is_uniform, misfit = propose_initial(w, step, change, modelled, measured)
    if seen and not initial_is_off(w, OFF_LATE if late else OFF_EARLY):
        return
    # Pairs that have left the ring hold what an ill-conditioned f has taught. Only a diagonal
    # that keeps moving, as an entropy's does, shows that they are out of date.
    forgets = seen >= w.history and 2 * face_dimension(w) > w.history
    if forgets and (is_uniform or seen - w.gamma.initial_since > w.history):
        return
    w.gamma.initial_since = seen
    assign(w.gamma.initial, 1.0, w.gamma.proposed, w.width)
    if w.gamma.guessed and is_uniform:
        _calibrate(w, gamma_step, w.gamma.initial[0] / w.gamma.matrix[0][0])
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
    if w.update == codes.HYBRID:
        _refine_change(w, change, curvature, cubic, accepted, noise)
    modelled, measured = dot(gamma_step, step, w.width), dot(change, step, w.width)
    found = measured > NO_CURVATURE * abs(modelled)
    if found and w.gamma.n_pairs >= 0:
        _review_initial(w, step, gamma_step, change, modelled, measured)
    elif w.gamma.guessed and modelled > 0.0:
        _calibrate(w, gamma_step, BELOW * measured / modelled if found else FLATTENED)
    w.gamma.guessed = 0
    apply_pair(w, step, change, gamma_step)
