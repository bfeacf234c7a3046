"""Updates of Γ from a step δ and the change y in the gradient. Each makes Γδ = y."""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, highest, larger, load, magnitude, splat, store
from ..._compiler.views import Vector
from .. import codes
from ..dense import absolute_dot, assign, assign_sum, dot
from ..qp.directions import add_rank_one, curvature_kept
from ..state import State
from .model import calibrate_gamma

LEAST_KEPT = 0.01  # the share of a curvature that a definite update must keep


@kernel
def _add(w: State, factor: float, v: Vector) -> None:
    add_rank_one(w, factor, v, curvature_kept(w, factor, v))


@kernel
def _sr1(w: State, error: Vector, least_kept: float) -> bool:
    """Γ += rrᵀ/rᵀδ with r = y - Γδ, unless that keeps less than `least_kept` of a curvature."""
    along = dot(error, w.qp.step, w.width)
    if abs(along) <= 1e-8 * absolute_dot(error, w.qp.step, w.width):
        return False
    kept = curvature_kept(w, 1.0 / along, error)
    if kept < least_kept:
        return False
    add_rank_one(w, 1.0 / along, error, kept)
    return True


@kernel
def _bfgs(w: State, error: Vector) -> bool:
    """Γ += yyᵀ/yᵀδ - ΓδδᵀΓ/δᵀΓδ, with y moved towards Γδ where Powell's damping asks for it."""
    modelled, measured = dot(w.qp.bend, w.qp.step, w.width), dot(w.change, w.qp.step, w.width)
    if not modelled > 0.0:
        return False
    share = (
        1.0
        if measured >= LEAST_KEPT * modelled
        else (1.0 - LEAST_KEPT) * modelled / (modelled - measured)
    )
    assign_sum(error, w.qp.bend, share, error, w.width)
    _add(w, 1.0 / (modelled + share * (measured - modelled)), error)
    _add(w, -1.0 / modelled, w.qp.bend)
    return True


@kernel
def _psb(w: State, error: Vector) -> None:
    """Powell's symmetric Broyden: the least change to Γ in the Frobenius norm.

    It is uδᵀ + δuᵀ with u = (r - ½δ·rᵀδ/δᵀδ)/δᵀδ, applied as a difference of two squares.
    """
    squares = dot(w.qp.step, w.qp.step, w.width)
    assign_sum(error, error, -0.5 * dot(error, w.qp.step, w.width) / squares, w.qp.step, w.width)
    balance = sqrt(dot(error, error, w.width) / squares)
    if balance > 0.0:
        for sign in (1.0, -1.0):
            assign_sum(w.held.remainder, error, sign * balance, w.qp.step, w.width)
            _add(w, sign * 0.5 / (balance * squares), w.held.remainder)


@kernel
def _hybrid(w: State, error: Vector) -> None:
    """SR1 where the reduced Γ stays positive definite, and else BFGS, unless f looks concave.

    It does if yᵀδ ≤ 0, or if steps keep finding far less curvature than Γ has.
    """
    if _sr1(w, error, LEAST_KEPT):
        w.gamma.undershoots = 0
        return
    measured, modelled = dot(w.change, w.qp.step, w.width), dot(w.qp.bend, w.qp.step, w.width)
    w.gamma.undershoots = w.gamma.undershoots + 1 if measured < 0.5 * modelled else 0
    if measured <= 0.0 or w.gamma.undershoots >= 2 or not _bfgs(w, error):
        w.gamma.concave = 1
        _sr1(w, error, -inf)


@kernel
def refine_change(w: State, accepted: bool, noise: float) -> None:
    """Scale y by what the values of f add to the gradients.

    The cubic through both ends has the curvature yᵀδ - 6·cubic at the new point. After a rejected
    step, the parabola from x through f₊ has yᵀδ + 2·cubic.
    """
    if w.curvature > 0.0 and abs(w.cubic) > 100.0 * noise:
        share = 1.0 + (-6.0 if accepted else 2.0) * w.cubic / w.curvature
        assign(w.change, min(max(share, 0.5), 2.0), w.change, w.width)


@kernel
def update_gamma(w: State) -> None:
    """Update from δ in `step`, Γδ in `bend` and y in `change`."""
    error = w.other_work
    beyond_noise = splat(0.0)
    for i in range(0, w.width, LANES):
        store(error, i, load(w.change, i) - load(w.qp.bend, i))
        noise = 1e-12 * magnitude(load(w.qp.bend, i)) + 4.0 * w.precision * magnitude(load(w.g, i))
        beyond_noise = larger(magnitude(load(error, i)) - noise, beyond_noise)
    if highest(beyond_noise) == 0.0:
        return
    w.held.pivots += 2
    if w.update == codes.PSB:
        _psb(w, error)
    elif w.update == codes.SR1:
        _sr1(w, error, -inf)
    elif w.update == codes.HYBRID:
        _hybrid(w, error)
    elif not _bfgs(w, error):
        _sr1(w, error, -inf)


@kernel
def learn_curvature(w: State, accepted: bool, noise: float) -> None:
    """Update Γ from a trial: δ in `step`, Γδ in `bend`, and `change`, `curvature` and `cubic`.

    `noise` is that in f. Destroys `change`.
    """
    if w.update == codes.HYBRID:
        refine_change(w, accepted, noise)
    if w.gamma.guessed:
        calibrate_gamma(w)
    update_gamma(w)
