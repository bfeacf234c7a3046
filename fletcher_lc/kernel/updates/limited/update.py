"""The first guess for a limited-memory Γ, its update, and a change of its units."""

from math import sqrt

from ...._compiler.jit import kernel
from ...._compiler.lanes import LANES, highest, load, magnitude, splat, store
from ...._compiler.views import Matrix, Vector
from ...factors.limited.gram import measure_pair, outdate_gram, square_on_face
from ...factors.limited.working_set import update_factors
from ...factors.state import Face
from ...gamma.formulas import ROUNDINGS
from ...gamma.limited import enter_pair, forget_pairs, normalise_pair, place_in_middle, set_sigma
from ...gamma.state import Pairs
from ...linalg.vectors import assign, fill, multiply
from ...state import State
from ..common import LEAST, filling_curvature
from .diagonal import (
    choose_diagonal,
    forget_candidate,
    normalise_diagonal,
    rescale_candidate,
    weigh_diagonals,
)

LEAST_COSINE = 1e-8  # between δ and y; below it the curvature is rounding error, or negative
SOFTENING = 0.25  # what remains of Γ after a step that found no curvature
SETTLED_AFTER = 2  # pairs; until then each σ replaces the last outright
SWING = 10.0  # a larger change in σ is a real change in the curvature


@kernel
def reset_gamma(w: State) -> None:
    """Before a cold solve's phase 1, which measures distances in the metric."""
    if not w.warm:
        w.pairs.seeded, w.pairs.offered = w.pairs.offered, 0  # for this solve, however it ends
        forget_pairs(w.pairs)
        fill(w.pairs.metric, 1.0, w.width)
        outdate_gram(w.face)


@kernel
def _sigma_of_newest(w: State) -> float:
    """yᵀy/yᵀδ, with y projected on the face: its other parts say nothing of the next step."""
    pair = w.pairs.newest
    cosine = w.pairs.cosines[pair]
    update_factors(w)
    square = max(square_on_face(w.working, w.face, 2 * pair), cosine * cosine)
    return w.pairs.gains[pair] * square / cosine


@kernel
def _keep_newest_only(pairs: Pairs, face: Face) -> None:
    pair = pairs.newest
    for k in range(2):
        assign(pairs.vectors[k], 1.0, pairs.vectors[2 * pair + k], pairs.width)
    pairs.gains[0], pairs.count = pairs.gains[pair], 1
    enter_pair(pairs, 0)
    outdate_gram(face)


@kernel
def _factorise_pairs(pairs: Pairs, face: Face, sigma: float) -> None:
    if not set_sigma(pairs, sigma):
        _keep_newest_only(pairs, face)
        if not set_sigma(pairs, sigma):
            forget_pairs(pairs)


@kernel
def _replay(pairs: Pairs, face: Face) -> None:
    """Build M afresh, from the oldest pair to the newest, once W or D has changed."""
    count, newest = pairs.count, pairs.newest
    for pair in range(count):
        normalise_pair(pairs, pair)
    for age in range(1, count + 1):
        enter_pair(pairs, (newest + age) % count)
    outdate_gram(face)


@kernel
def _adopt_seed(w: State) -> None:
    """Bring to our units the diagonal, the steps and the changes that a driver has put in."""
    stiffness, scale = w.pairs.stiffness, w.limits.scale
    for i in range(w.n):
        stiffness[i] *= scale[i] * scale[i]
    sigma = normalise_diagonal(w.pairs, stiffness)
    for i in range(w.width):
        w.pairs.metric[i] = 1.0 / stiffness[i]
    w.pairs.count, w.pairs.newest, w.pairs.seeded = w.pairs.n_seeds, w.pairs.n_seeds - 1, 0
    for pair in range(w.pairs.count):
        y, t = w.pairs.vectors[2 * pair], w.pairs.vectors[2 * pair + 1]
        for i in range(w.n):
            y[i] *= scale[i]
            t[i] *= stiffness[i] / scale[i]
        w.pairs.gains[pair] = 1.0
    _replay(w.pairs, w.face)
    _factorise_pairs(w.pairs, w.face, sigma)
    w.gamma.guessed = 0


@kernel
def guess_gamma(w: State, radius: float, size: Vector) -> None:
    forget_candidate(w.gamma, w.pairs)
    if w.pairs.seeded:
        _adopt_seed(w)
        return
    forget_pairs(w.pairs)
    fill(w.pairs.stiffness, 1.0, w.width)
    fill(w.pairs.metric, 1.0, w.width)
    w.pairs.sigma = filling_curvature(w, radius, size)
    w.gamma.guessed = 1


@kernel
def _change_diagonal(pairs: Pairs, face: Face, new: Vector) -> None:
    for pair in range(pairs.count):
        t = pairs.vectors[2 * pair + 1]
        for i in range(0, pairs.width, LANES):
            store(t, i, load(t, i) * (load(pairs.metric, i) * load(new, i)))
    for i in range(0, pairs.width, LANES):
        store(pairs.stiffness, i, load(new, i))
        store(pairs.metric, i, 1.0 / load(new, i))
    _replay(pairs, face)


@kernel
def rescale_gamma(w: State, ratio: Vector) -> None:
    """Each variable's unit grows by its `ratio`. In the user's units Γ stays as it is."""
    if not w.can_warm:  # there is no Γ yet
        return
    rescale_candidate(w.gamma, w.pairs, ratio)
    for pair in range(w.pairs.count):
        y, t = w.pairs.vectors[2 * pair], w.pairs.vectors[2 * pair + 1]
        for i in range(0, w.width, LANES):
            store(y, i, load(y, i) * load(ratio, i))
            store(t, i, load(t, i) / load(ratio, i))
    new = w.face.direction
    multiply(new, w.pairs.stiffness, ratio, w.width)
    multiply(new, new, ratio, w.width)
    unit = normalise_diagonal(w.pairs, new)
    _change_diagonal(w.pairs, w.face, new)
    _factorise_pairs(w.pairs, w.face, w.pairs.sigma * unit)


@kernel
def _soften(pairs: Pairs) -> None:
    for pair in range(pairs.count):
        pairs.gains[pair] *= SOFTENING
    pairs.sigma *= SOFTENING  # M stays as it is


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
    """Let the pair (δ, y) replace the oldest, if it shows positive curvature."""
    y = change
    w.gamma.guessed = 0
    terms = splat(0.0)
    for i in range(0, w.width, LANES):
        rounding = ROUNDINGS * w.precision * magnitude(load(w.g, i))
        terms = terms + (LEAST_COSINE * magnitude(load(y, i)) + rounding) * magnitude(load(step, i))
    if not curvature > LANES * highest(terms):
        if accepted and w.pairs.sigma > LEAST:
            _soften(w.pairs)
        return
    pair = (w.pairs.newest + 1) % w.memory
    w.pairs.count = max(w.pairs.count, pair + 1)
    assign(w.pairs.vectors[2 * pair], 1.0, y, w.width)
    multiply(w.pairs.vectors[2 * pair + 1], step, w.pairs.stiffness, w.width)
    w.pairs.gains[pair] = 1.0
    last = w.pairs.sigma if w.pairs.count > SETTLED_AFTER else 0.0
    if weigh_diagonals(w.gamma, w.pairs, step, change, curvature):
        w.pairs.newest, last = pair, 0.0
        choose_diagonal(w.gamma, w.pairs, w.face.direction)
        _change_diagonal(w.pairs, w.face, w.face.direction)
    else:
        normalise_pair(w.pairs, pair)
        measure_pair(w.limits, w.pairs, w.face, pair)
        place_in_middle(w.pairs, pair)
    sigma = _sigma_of_newest(w)
    if last > 0.0:  # successive values swing high and low, and their mean serves better
        sigma *= sqrt(min(max(last / sigma, 1.0 / SWING), SWING))
    _factorise_pairs(w.pairs, w.face, sigma)


@kernel
def load_gamma(w: State, matrix: Vector) -> None:
    """A Γ or a Hessian that is given as a matrix keeps the dense form."""
    return


@kernel
def adopt_pairs(w: State, sigma: float, steps: Matrix, changes: Matrix, count: int) -> None:
    for k in range(count):
        learn_curvature(w, steps[k], steps[k], changes[k], 1.0, 0.0, True, 0.0)
