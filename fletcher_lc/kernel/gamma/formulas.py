"""The quasi-Newton formulas, on plain vectors: a step δ, the change y in the gradient, and Γδ.

Each adds one or two terms a·uuᵀ to Γ, after which Γδ = y. The hybrid is SR1 where that keeps the
positive curvatures positive, or where yᵀδ ≤ 0, and BFGS elsewhere.
"""

from math import sqrt

from ..._compiler.jit import kernel
from ..._compiler.lanes import (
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
from ..._compiler.views import Vector
from .. import codes
from ..linalg.vectors import assign_sum, dot

LEAST_KEPT = 0.01  # the share of a curvature that a definite update must keep
NO_DENOMINATOR = 1e-8  # of its terms: SR1 would add a matrix of rounding error
NO_MOVE = 1e-15  # of δ: so it would if rᵀδ came from entries of δ as small as this
EXACT = 1e-12  # of Γδ: an error this small needs no update
ROUNDINGS = 4.0  # in y, each of the precision times g


@kernel
def secant_error(
    error: Vector, change: Vector, gamma_step: Vector, g: Vector, precision: float, size: int
) -> bool:
    """r = y - Γδ. False if the rounding of Γδ, and of gradients such as g, explains all of it."""
    beyond, rounding = splat(0.0), ROUNDINGS * precision
    for i in range(0, size, LANES):
        store(error, i, load(change, i) - load(gamma_step, i))
        noise = EXACT * magnitude(load(gamma_step, i)) + rounding * magnitude(load(g, i))
        beyond = larger(magnitude(load(error, i)) - noise, beyond)
    return any_above(beyond, splat(0.0))


@kernel
def sr1_factor(step: Vector, error: Vector, size: int) -> float:
    """1/rᵀδ, for Γ += rrᵀ/rᵀδ; or zero, if rᵀδ is lost in rounding."""
    sums = terms = errors = steps = splat(0.0)
    for i in range(0, size, LANES):
        r, move = load(error, i), load(step, i)
        sums, terms = sums + r * move, terms + magnitude(r * move)
        errors, steps = larger(magnitude(r), errors), larger(magnitude(move), steps)
    least = max(NO_DENOMINATOR * total(terms), NO_MOVE * highest(errors) * highest(steps))
    return 0.0 if abs(total(sums)) <= least else 1.0 / total(sums)


@kernel
def _bfgs(u: Vector, v: Vector, modelled: float, measured: float, size: int) -> tuple[float, float]:
    """Γ += yyᵀ/yᵀδ - ΓδδᵀΓ/δᵀΓδ, with y moved towards Γδ where Powell's damping asks for it."""
    share = 1.0
    if measured < LEAST_KEPT * modelled:
        share = (1.0 - LEAST_KEPT) * modelled / (modelled - measured)
    assign_sum(u, v, share, u, size)
    return 1.0 / (modelled + share * (measured - modelled)), -1.0 / modelled


@kernel
def _psb(u: Vector, v: Vector, step: Vector, size: int) -> tuple[float, float]:
    """Powell's symmetric Broyden: the least change to Γ in the Frobenius norm.

    It is (zδᵀ + δzᵀ)/δᵀδ with z = r - ½δ·rᵀδ/δᵀδ, written as a difference of two squares.
    """
    squares = dot(step, step, size)
    assign_sum(u, u, -0.5 * dot(u, step, size) / squares, step, size)
    balance = sqrt(dot(u, u, size) / squares)
    if not balance > 0.0:
        return 0.0, 0.0
    assign_sum(v, u, -balance, step, size)
    assign_sum(u, u, balance, step, size)
    return 0.5 / (balance * squares), -0.5 / (balance * squares)


@kernel
def update_terms(
    formula: int, u: Vector, v: Vector, step: Vector, change: Vector, size: int
) -> tuple[float, float]:
    """Turn u = r and v = Γδ into the update Γ += a·uuᵀ + b·vvᵀ, and return a and b.

    The hybrid comes here only if SR1 would keep less than `LEAST_KEPT` of a curvature, or fail.
    """
    if formula == codes.PSB:
        return _psb(u, v, step, size)
    modelled, measured = dot(v, step, size), dot(change, step, size)
    if modelled > 0.0 and (formula == codes.BFGS or (formula == codes.HYBRID and measured > 0.0)):
        return _bfgs(u, v, modelled, measured, size)
    return sr1_factor(step, u, size), 0.0
