"""The first guess for a limited-memory Γ, its update, and a change of its units."""

from math import sqrt

from ...._compiler.jit import kernel
from ...._compiler.lanes import LANES, highest, if_above, larger, load, magnitude, splat, store
from ...._compiler.views import Vector
from ...factors.limited.gram import measure_pair, outdate_gram, square_on_face
from ...factors.limited.working_set import estimate_multipliers, update_factors
from ...gamma.limited import enter_pair, forget_pairs, normalise_pair, place_in_middle, set_sigma
from ...linalg.vectors import assign, fill, largest, multiply
from ...state import State
from ..common import INSIDE, LEAST, STATIONARY
from ..dense.formulas import ROUNDINGS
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
        forget_pairs(w)
        fill(w.pairs.metric, 1.0, w.width)
        outdate_gram(w)


@kernel
def _sigma_of_newest(w: State) -> float:
    """yᵀy/yᵀδ, with y projected on the face: its other parts say nothing of the next step."""
    pair = w.pairs.newest
    cosine = w.pairs.cosines[pair]
    update_factors(w)
    square = max(square_on_face(w, 2 * pair), cosine * cosine)
    return w.pairs.gains[pair] * square / cosine


@kernel
def _keep_newest_only(w: State) -> None:
    pair = w.pairs.newest
    for k in range(2):
        assign(w.pairs.vectors[k], 1.0, w.pairs.vectors[2 * pair + k], w.width)
    w.pairs.gains[0], w.pairs.count = w.pairs.gains[pair], 1
    enter_pair(w, 0)
    outdate_gram(w)


@kernel
def _factorise_pairs(w: State, sigma: float) -> None:
    if not set_sigma(w, sigma):
        _keep_newest_only(w)
        if not set_sigma(w, sigma):
            forget_pairs(w)


@kernel
def _replay(w: State) -> None:
    """Build M afresh, from the oldest pair to the newest, once W or D has changed."""
    count, newest = w.pairs.count, w.pairs.newest
    for pair in range(count):
        normalise_pair(w, pair)
    for age in range(1, count + 1):
        enter_pair(w, (newest + age) % count)
    outdate_gram(w)


@kernel
def _adopt_seed(w: State) -> None:
    """Bring to our units the diagonal, the steps and the changes that a driver has put in."""
    stiffness, scale = w.pairs.stiffness, w.limits.scale
    for i in range(w.n):
        stiffness[i] *= scale[i] * scale[i]
    sigma = normalise_diagonal(w, stiffness)
    for i in range(w.width):
        w.pairs.metric[i] = 1.0 / stiffness[i]
    w.pairs.count, w.pairs.newest, w.pairs.seeded = w.pairs.n_seeds, w.pairs.n_seeds - 1, 0
    for pair in range(w.pairs.count):
        y, t = w.pairs.vectors[2 * pair], w.pairs.vectors[2 * pair + 1]
        for i in range(w.n):
            y[i] *= scale[i]
            t[i] *= stiffness[i] / scale[i]
        w.pairs.gains[pair] = 1.0
    _replay(w)
    _factorise_pairs(w, sigma)
    w.gamma.guessed = 0


@kernel
def guess_gamma(w: State, radius: float, size: Vector) -> None:
    """Γ = σI, with σ such that steepest descent just fills the box."""
    forget_candidate(w)
    if w.pairs.seeded:
        _adopt_seed(w)
        return
    forget_pairs(w)
    fill(w.pairs.stiffness, 1.0, w.width)
    fill(w.pairs.metric, 1.0, w.width)
    estimate_multipliers(w, w.g)
    zero, slopes = splat(0.0), splat(0.0)
    for i in range(0, w.width, LANES):
        slope, x = load(w.working.remainder, i), load(w.x, i)
        room = if_above(slope, zero, x - load(w.limits.lower, i), load(w.limits.upper, i) - x)
        slopes = larger(if_above(room, zero, magnitude(slope) / load(size, i), zero), slopes)
    steepest = max(highest(slopes), STATIONARY * largest(w.g, w.width))
    w.pairs.sigma = INSIDE * steepest / radius if steepest > LEAST else LEAST
    w.gamma.guessed = 1


@kernel
def _change_diagonal(w: State, new: Vector) -> None:
    for pair in range(w.pairs.count):
        t = w.pairs.vectors[2 * pair + 1]
        for i in range(0, w.width, LANES):
            store(t, i, load(t, i) * (load(w.pairs.metric, i) * load(new, i)))
    for i in range(0, w.width, LANES):
        store(w.pairs.stiffness, i, load(new, i))
        store(w.pairs.metric, i, 1.0 / load(new, i))
    _replay(w)


@kernel
def rescale_gamma(w: State, ratio: Vector) -> None:
    """Each variable's unit grows by its `ratio`. In the user's units Γ stays as it is."""
    if not w.can_warm:  # there is no Γ yet
        return
    rescale_candidate(w, ratio)
    for pair in range(w.pairs.count):
        y, t = w.pairs.vectors[2 * pair], w.pairs.vectors[2 * pair + 1]
        for i in range(0, w.width, LANES):
            store(y, i, load(y, i) * load(ratio, i))
            store(t, i, load(t, i) / load(ratio, i))
    new = w.face.direction
    multiply(new, w.pairs.stiffness, ratio, w.width)
    multiply(new, new, ratio, w.width)
    unit = normalise_diagonal(w, new)
    _change_diagonal(w, new)
    _factorise_pairs(w, w.pairs.sigma * unit)


@kernel
def _soften(w: State) -> None:
    for pair in range(w.pairs.count):
        w.pairs.gains[pair] *= SOFTENING
    w.pairs.sigma *= SOFTENING  # M stays as it is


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
            _soften(w)
        return
    pair = (w.pairs.newest + 1) % w.memory
    w.pairs.count = max(w.pairs.count, pair + 1)
    assign(w.pairs.vectors[2 * pair], 1.0, y, w.width)
    multiply(w.pairs.vectors[2 * pair + 1], step, w.pairs.stiffness, w.width)
    w.pairs.gains[pair] = 1.0
    last = w.pairs.sigma if w.pairs.count > SETTLED_AFTER else 0.0
    if weigh_diagonals(w, step, change, curvature):
        w.pairs.newest, last = pair, 0.0
        choose_diagonal(w, w.face.direction)
        _change_diagonal(w, w.face.direction)
    else:
        normalise_pair(w, pair)
        measure_pair(w, pair)
        place_in_middle(w, pair)
    sigma = _sigma_of_newest(w)
    if last > 0.0:  # successive values swing high and low, and their mean serves better
        sigma *= sqrt(min(max(last / sigma, 1.0 / SWING), SWING))
    _factorise_pairs(w, sigma)


@kernel
def load_gamma(w: State, matrix: Vector) -> None:
    """A Γ or a Hessian that is given as a matrix keeps the dense form."""
    return
