"""Dense primitives. Lengths are rounded up to whole lanes; the layout pads every buffer to suit."""

from ..._compiler.jit import kernel
from ..._compiler.lanes import (
    LANES,
    all_above,
    highest,
    larger,
    load,
    magnitude,
    smaller,
    splat,
    store,
    total,
    with_lane,
)
from ..._compiler.views import Vector


@kernel
def fill(out: Vector, value: float, size: int) -> None:
    for i in range(0, size, LANES):
        store(out, i, splat(value))


@kernel
def assign(out: Vector, factor: float, v: Vector, size: int) -> None:
    """out = factor·v"""
    for i in range(0, size, LANES):
        store(out, i, factor * load(v, i))


@kernel
def add(out: Vector, factor: float, v: Vector, size: int) -> None:
    """out += factor·v"""
    for i in range(0, size, LANES):
        store(out, i, load(out, i) + factor * load(v, i))


@kernel
def assign_sum(out: Vector, u: Vector, factor: float, v: Vector, size: int) -> None:
    """out = u + factor·v"""
    for i in range(0, size, LANES):
        store(out, i, load(u, i) + factor * load(v, i))


@kernel
def multiply(out: Vector, u: Vector, v: Vector, size: int) -> None:
    """out = u·v, element by element"""
    for i in range(0, size, LANES):
        store(out, i, load(u, i) * load(v, i))


@kernel
def assign_product(out: Vector, factor: float, u: Vector, v: Vector, size: int) -> None:
    """out = factor·u·v, element by element"""
    for i in range(0, size, LANES):
        store(out, i, factor * (load(u, i) * load(v, i)))


@kernel
def add_product(out: Vector, factor: float, u: Vector, v: Vector, size: int) -> None:
    """out += factor·u·v, element by element"""
    for i in range(0, size, LANES):
        store(out, i, load(out, i) + factor * (load(u, i) * load(v, i)))


@kernel
def divide(out: Vector, u: Vector, v: Vector, size: int) -> None:
    """out = u/v, element by element"""
    for i in range(0, size, LANES):
        store(out, i, load(u, i) / load(v, i))


@kernel
def dot(u: Vector, v: Vector, size: int) -> float:
    partial = splat(0.0)
    for i in range(0, size, LANES):
        partial = partial + load(u, i) * load(v, i)
    return total(partial)


@kernel
def largest(v: Vector, size: int) -> float:
    """max |vᵢ|"""
    partial = splat(0.0)
    for i in range(0, size, LANES):
        partial = larger(magnitude(load(v, i)), partial)
    return highest(partial)


@kernel
def largest_product(u: Vector, v: Vector, size: int) -> float:
    """max |uᵢvᵢ|"""
    partial = splat(0.0)
    for i in range(0, size, LANES):
        partial = larger(magnitude(load(u, i) * load(v, i)), partial)
    return highest(partial)


@kernel
def absolute_dot(u: Vector, v: Vector, size: int) -> float:
    """Σ|uᵢvᵢ|"""
    partial = splat(0.0)
    for i in range(0, size, LANES):
        partial = partial + magnitude(load(u, i) * load(v, i))
    return total(partial)


@kernel
def is_finite(v: Vector, size: int) -> bool:
    partial = splat(0.0)
    for i in range(0, size, LANES):
        partial = partial + 0.0 * load(v, i)
    return all_above(splat(1.0), partial)


@kernel
def put(v: Vector, i: int, value: float) -> None:
    """vᵢ = value. A load of lanes would have to wait for a store of one number to reach memory."""
    start = i & -LANES
    store(v, start, with_lane(load(v, start), i - start, value))


@kernel
def set_axis(out: Vector, axis: int, length: float, size: int) -> None:
    """out = length·e, where e is the unit vector along an axis."""
    for i in range(0, size, LANES):
        store(out, i, with_lane(splat(0.0), axis - i, length))


@kernel
def weighted_dot(u: Vector, v: Vector, weights: Vector, size: int) -> float:
    """Σ uᵢvᵢ·weightsᵢ"""
    partial = splat(0.0)
    for i in range(0, size, LANES):
        partial = partial + load(u, i) * load(weights, i) * load(v, i)
    return total(partial)


@kernel
def clip_between(v: Vector, lower: Vector, upper: Vector, size: int) -> None:
    for i in range(0, size, LANES):
        store(v, i, larger(load(lower, i), smaller(load(upper, i), load(v, i))))


@kernel
def largest_excess(v: Vector, lower: Vector, upper: Vector, first: int, end: int) -> float:
    """Of the entries from `first` to `end` beyond their limits, or zero."""
    worst = splat(0.0)
    for i in range(first, end, LANES):
        worst = larger(larger(load(lower, i) - load(v, i), load(v, i) - load(upper, i)), worst)
    return highest(worst)


@kernel
def add_squares(out: Vector, v: Vector, size: int) -> None:
    """out += v², element by element"""
    for i in range(0, size, LANES):
        store(out, i, load(out, i) + load(v, i) * load(v, i))


@kernel
def raise_to_squares(out: Vector, kept: float, factor: float, v: Vector, size: int) -> None:
    """out = max(kept·out, factor·v²), element by element"""
    for i in range(0, size, LANES):
        store(out, i, larger(factor * load(v, i) * load(v, i), kept * load(out, i)))


@kernel
def add_magnitudes(out: Vector, factor: float, v: Vector, size: int) -> None:
    """out += factor·|v|, element by element"""
    for i in range(0, size, LANES):
        store(out, i, load(out, i) + factor * magnitude(load(v, i)))
