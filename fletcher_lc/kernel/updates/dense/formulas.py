"""Updates of Γ from a step δ, the change y in the gradient, and Γδ. Each makes Γδ = y."""

from math import inf, sqrt

from ...._compiler.jit import kernel
from ...._compiler.lanes import (
    LANES,
    any_above,
    highest,
    larger,
    load,
    magnitude,
    splat,
    store,
    total,
)
from ...._compiler.views import Vector
from ... import codes
from ...factors.dense.null_space import add_rank_one, curvature_kept
from ...linalg.vectors import assign_sum, dot
from ...state import State

LEAST_KEPT = 0.01  # the share of a curvature that a definite update must keep
NO_DENOMINATOR = 1e-8  # of its terms: SR1 would add a matrix of rounding error
NO_MOVE = 1e-15  # of δ: so it would if rᵀδ came from entries of δ as small as this
EXACT = 1e-12  # of Γδ: an error this small needs no update
ROUNDINGS = 4.0  # in y, each of the precision times g


@kernel
def _add(w: State, factor: float, v: Vector) -> None:
    add_rank_one(w, factor, v, curvature_kept(w, factor, v))


@kernel
def _sr1(w: State, step: Vector, error: Vector, least_kept: float) -> bool:
    """Γ += rrᵀ/rᵀδ with r = y - Γδ, unless that keeps less than `least_kept` of a curvature."""
    sums = terms = errors = steps = splat(0.0)
    for i in range(0, w.width, LANES):
        r, move = load(error, i), load(step, i)
        sums, terms = sums + r * move, terms + magnitude(r * move)
        errors, steps = larger(magnitude(r), errors), larger(magnitude(move), steps)
    along, residue = total(sums), NO_MOVE * highest(errors) * highest(steps)
    if abs(along) <= max(NO_DENOMINATOR * total(terms), residue):
        return False
    kept = curvature_kept(w, 1.0 / along, error)
    if kept < least_kept:
        return False
    add_rank_one(w, 1.0 / along, error, kept)
    return True


@kernel
def _bfgs(w: State, gamma_step: Vector, error: Vector, modelled: float, measured: float) -> None:
    """Γ += yyᵀ/yᵀδ - ΓδδᵀΓ/δᵀΓδ, with y moved towards Γδ where Powell's damping asks for it."""
    share = 1.0
    if measured < LEAST_KEPT * modelled:
        share = (1.0 - LEAST_KEPT) * modelled / (modelled - measured)
    assign_sum(error, gamma_step, share, error, w.width)
    _add(w, 1.0 / (modelled + share * (measured - modelled)), error)
    _add(w, -1.0 / modelled, gamma_step)


@kernel
def _psb(w: State, step: Vector, error: Vector) -> None:
    """Powell's symmetric Broyden: the least change to Γ in the Frobenius norm.

    It is uδᵀ + δuᵀ with u = (r - ½δ·rᵀδ/δᵀδ)/δᵀδ, applied as a difference of two squares.
    """
    squares = dot(step, step, w.width)
    assign_sum(error, error, -0.5 * dot(error, step, w.width) / squares, step, w.width)
    balance = sqrt(dot(error, error, w.width) / squares)
    if balance > 0.0:
        for sign in (1.0, -1.0):
            assign_sum(w.working.remainder, error, sign * balance, step, w.width)
            _add(w, sign * 0.5 / (balance * squares), w.working.remainder)


@kernel
def apply_pair(w: State, step: Vector, change: Vector, gamma_step: Vector) -> None:
    """The hybrid is SR1 where the reduced Γ stays positive definite or yᵀδ ≤ 0, and else BFGS."""
    error, beyond_noise = w.other_work, splat(0.0)
    for i in range(0, w.width, LANES):
        store(error, i, load(change, i) - load(gamma_step, i))
        noise = EXACT * magnitude(load(gamma_step, i)) + ROUNDINGS * w.precision * magnitude(
            load(w.g, i)
        )
        beyond_noise = larger(magnitude(load(error, i)) - noise, beyond_noise)
    if not any_above(beyond_noise, splat(0.0)):
        return
    if w.update == codes.PSB:
        _psb(w, step, error)
        return
    if w.update == codes.HYBRID and _sr1(w, step, error, LEAST_KEPT):
        return
    modelled, measured = dot(gamma_step, step, w.width), dot(change, step, w.width)
    if modelled > 0.0 and (w.update == codes.BFGS or (w.update == codes.HYBRID and measured > 0.0)):
        _bfgs(w, gamma_step, error, modelled, measured)
    else:
        w.gamma.concave = 1
        _sr1(w, step, error, -inf)
