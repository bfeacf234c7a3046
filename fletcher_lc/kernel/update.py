"""Updates of Γ from a step δ and the change y in the gradient. Each makes Γδ = y."""

from math import inf, sqrt

from . import codes
from .dense import absolute_dot, assign, assign_sum, dot
from .directions import add_rank_one, curvature_kept
from .jit import kernel
from .lanes import LANES, highest, larger, load, magnitude, splat, store
from .state import State
from .views import Vector

LEAST_KEPT = 0.01  # the share of a curvature that a definite update must keep


@kernel
def _add(w: State, factor: float, v: Vector) -> None:
    add_rank_one(w, factor, v, curvature_kept(w, factor, v))


@kernel
def _sr1(w: State, error: Vector, least_kept: float) -> bool:
    """Γ += rrᵀ/rᵀδ with r = y - Γδ, unless that keeps less than `least_kept` of a curvature."""
    along = dot(error, w.step, w.width)
    if abs(along) <= 1e-8 * absolute_dot(error, w.step, w.width):
        return False
    kept = curvature_kept(w, 1.0 / along, error)
    if kept < least_kept:
        return False
    add_rank_one(w, 1.0 / along, error, kept)
    return True


@kernel
def _bfgs(w: State, error: Vector) -> bool:
    """Γ += yyᵀ/yᵀδ - ΓδδᵀΓ/δᵀΓδ, with y moved towards Γδ where Powell's damping asks for it."""
    modelled, measured = dot(w.bend, w.step, w.width), dot(w.change, w.step, w.width)
    if not modelled > 0.0:
        return False
    share = (
        1.0
        if measured >= LEAST_KEPT * modelled
        else (1.0 - LEAST_KEPT) * modelled / (modelled - measured)
    )
    assign_sum(error, w.bend, share, error, w.width)
    _add(w, 1.0 / (modelled + share * (measured - modelled)), error)
    _add(w, -1.0 / modelled, w.bend)
    return True


@kernel
def _psb(w: State, error: Vector) -> None:
    """Powell's symmetric Broyden: the least change to Γ in the Frobenius norm.

    It is uδᵀ + δuᵀ with u = (r - ½δ·rᵀδ/δᵀδ)/δᵀδ, applied as a difference of two squares.
    """
    squares = dot(w.step, w.step, w.width)
    assign_sum(error, error, -0.5 * dot(error, w.step, w.width) / squares, w.step, w.width)
    balance = sqrt(dot(error, error, w.width) / squares)
    if balance > 0.0:
        for sign in (1.0, -1.0):
            assign_sum(w.remainder, error, sign * balance, w.step, w.width)
            _add(w, sign * 0.5 / (balance * squares), w.remainder)


@kernel
def _hybrid(w: State, error: Vector) -> None:
    """SR1 where the reduced Γ stays positive definite, and else BFGS, unless f looks concave.

    It does if yᵀδ ≤ 0, or if steps keep finding far less curvature than Γ has.
    """
    if _sr1(w, error, LEAST_KEPT):
        w.undershoots = 0
        return
    measured, modelled = dot(w.change, w.step, w.width), dot(w.bend, w.step, w.width)
    w.undershoots = w.undershoots + 1 if measured < 0.5 * modelled else 0
    if measured <= 0.0 or w.undershoots >= 2 or not _bfgs(w, error):
        w.concave = 1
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
        store(error, i, load(w.change, i) - load(w.bend, i))
        noise = 1e-12 * magnitude(load(w.bend, i)) + 4.0 * w.precision * magnitude(load(w.g, i))
        beyond_noise = larger(magnitude(load(error, i)) - noise, beyond_noise)
    if highest(beyond_noise) == 0.0:
        return
    w.pivots += 2
    if w.update == codes.PSB:
        _psb(w, error)
    elif w.update == codes.SR1:
        _sr1(w, error, -inf)
    elif w.update == codes.HYBRID:
        _hybrid(w, error)
    elif not _bfgs(w, error):
        _sr1(w, error, -inf)
