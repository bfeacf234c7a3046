"""Directions that have been made conjugate by measurement, and the decrease along them.

With vᵢᵀHvⱼ = δᵢⱼ, Newton's decrement on their span is ½Σ(gᵀvⱼ)², and his step is -Σ(gᵀvⱼ)vⱼ.
"""

from math import sqrt

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from ..linalg.matrices import add_combination, add_outer, products
from ..linalg.vectors import add, add_squares, assign, dot, fill
from .state import Basis

NEW_SHARE = 0.01  # of its curvature: what a recent step must keep, beside the earlier directions
INDEPENDENT = 1e-13  # of a vector: a smaller part outside the span is rounding error


@kernel
def clear_basis(b: Basis) -> None:
    b.count, b.decrease, b.doubt = 0, 0.0, 0.0
    fill(b.step, 0.0, b.total)
    fill(b.spread, 0.0, b.width)
    fill(b.flat_reach, 0.0, b.width)
    fill(b.diagonal, 0.0, b.width)


@kernel
def add_decrease(b: Basis, decrease: float, length: float, direction: Vector) -> None:
    b.decrease += decrease
    add(b.step, length, direction, b.width)


@kernel
def append(b: Basis, step: Vector, change: Vector, slope: float, curvature: float) -> None:
    """Add a step that is conjugate to the rest, with the change in g over it."""
    k, length = b.count, sqrt(curvature)
    assign(b.steps[k], 1.0 / length, step, b.width)
    assign(b.changes[k], 1.0 / length, change, b.width)
    add_squares(b.spread, b.steps[k], b.width)
    b.slopes[k], b.lengths[k], b.count = slope / length, length, k + 1


@kernel
def make_conjugate(b: Basis, direction: Vector) -> None:
    """By the products that were measured earlier."""
    products(b.couplings, b.changes, b.count, direction)
    add_combination(direction, -1.0, b.couplings, b.steps, b.count)


@kernel
def remove_couplings(b: Basis, step: Vector, curvature: float) -> float:
    """Make a step conjugate by its measured `couplings`. Returns the curvature that it keeps."""
    add_combination(step, -1.0, b.couplings, b.steps, b.count)
    kept = curvature
    for k in range(b.count):
        kept -= b.couplings[k] * b.couplings[k]
    return kept


@kernel
def eliminate(b: Basis, step: Vector, change: Vector) -> float:
    """Make a pair conjugate to the rest. Returns its curvature, or zero if it tells nothing new.

    Pairs from different points disagree a little. Each side is reduced by its own couplings, so a
    pair in the span leaves exactly nothing, and what is left must outweigh the disagreement.
    """
    before, mine, theirs = dot(step, change, b.width), b.couplings, b.other_couplings
    products(mine, b.steps, b.count, change)
    products(theirs, b.changes, b.count, step)
    kept = before - dot(mine, theirs, b.count)
    add_combination(change, -1.0, mine, b.changes, b.count)
    add_combination(step, -1.0, theirs, b.steps, b.count)
    add(mine, -1.0, theirs, b.count)
    return kept if kept > max(NEW_SHARE * before, 2.0 * dot(mine, mine, b.count)) else 0.0


@kernel
def outside_span(b: Basis, v: Vector, out: Vector) -> bool:
    """Where `changes` is the pseudo-inverse of `steps`: the part of v that is normal to those.

    Leaves v's coordinates in `couplings`. False if there is no such part.
    """
    assign(out, 1.0, v, b.width)
    fill(b.couplings, 0.0, b.count)
    for _ in range(2):  # the second recovers the digits that cancellation took
        products(b.other_couplings, b.changes, b.count, out)
        add_combination(out, -1.0, b.other_couplings, b.steps, b.count)
        add(b.couplings, 1.0, b.other_couplings, b.count)
    return dot(out, out, b.width) > INDEPENDENT * INDEPENDENT * dot(v, v, b.width)


@kernel
def extend_inverse(b: Basis, v: Vector, dual: Vector) -> bool:
    """Make room in that pseudo-inverse for v, whose own row goes in `dual` (Greville's method)."""
    if not outside_span(b, v, dual):
        return False
    assign(dual, 1.0 / dot(dual, dual, b.width), dual, b.width)
    add_outer(b.changes, b.count, -1.0, b.couplings, dual)
    return True
