"""Dense primitives. Lengths are rounded up to whole lanes; the layout pads every buffer to suit."""

from .jit import kernel
from .lanes import (
    LANES,
    highest,
    larger_magnitude,
    load,
    multiply_add,
    splat,
    store,
    times,
    total,
    totals,
)
from .views import Matrix, Vector, width_of


@kernel
def fill(out: Vector, value: float, size: int) -> None:
    for i in range(0, size, LANES):
        store(out, i, splat(value))


@kernel
def assign(out: Vector, factor: float, v: Vector, size: int) -> None:
    """out = factor·v"""
    for i in range(0, size, LANES):
        store(out, i, times(splat(factor), load(v, i)))


@kernel
def add(out: Vector, factor: float, v: Vector, size: int) -> None:
    """out += factor·v"""
    for i in range(0, size, LANES):
        store(out, i, multiply_add(splat(factor), load(v, i), load(out, i)))


@kernel
def assign_sum(out: Vector, u: Vector, factor: float, v: Vector, size: int) -> None:
    """out = u + factor·v"""
    for i in range(0, size, LANES):
        store(out, i, multiply_add(splat(factor), load(v, i), load(u, i)))


@kernel
def multiply(out: Vector, u: Vector, v: Vector, size: int) -> None:
    """out = u·v, element by element"""
    for i in range(0, size, LANES):
        store(out, i, times(load(u, i), load(v, i)))


@kernel
def swap(u: Vector, v: Vector, size: int) -> None:
    for i in range(0, size, LANES):
        kept = load(u, i)
        store(u, i, load(v, i))
        store(v, i, kept)


@kernel
def dot(u: Vector, v: Vector, size: int) -> float:
    partial = splat(0.0)
    for i in range(0, size, LANES):
        partial = multiply_add(load(u, i), load(v, i), partial)
    return total(partial)


@kernel
def largest(v: Vector, size: int) -> float:
    """max |vᵢ|"""
    partial = splat(0.0)
    for i in range(0, size, LANES):
        partial = larger_magnitude(load(v, i), partial)
    return highest(partial)


@kernel
def largest_product(u: Vector, v: Vector, size: int) -> float:
    """max |uᵢvᵢ|"""
    partial = splat(0.0)
    for i in range(0, size, LANES):
        partial = larger_magnitude(times(load(u, i), load(v, i)), partial)
    return highest(partial)


@kernel
def products(out: Vector, matrix: Matrix, count: int, v: Vector) -> None:
    """outₖ = matrix[k]·v for k < count. The rest of the last four outputs is overwritten too."""
    for k in range(0, count, LANES):
        a, b, c, d = matrix[k], matrix[k + 1], matrix[k + 2], matrix[k + 3]
        sum_a = sum_b = sum_c = sum_d = splat(0.0)
        for i in range(0, width_of(matrix), LANES):
            part = load(v, i)
            sum_a = multiply_add(load(a, i), part, sum_a)
            sum_b = multiply_add(load(b, i), part, sum_b)
            sum_c = multiply_add(load(c, i), part, sum_c)
            sum_d = multiply_add(load(d, i), part, sum_d)
        store(out, k, totals(sum_a, sum_b, sum_c, sum_d))


@kernel
def add_combination(
    out: Vector, factor: float, weights: Vector, matrix: Matrix, count: int
) -> None:
    """out += factor·Σ weightsₖ·matrix[k] over k < count"""
    whole = count & -LANES
    for k in range(0, whole, LANES):
        a, b, c, d = matrix[k], matrix[k + 1], matrix[k + 2], matrix[k + 3]
        of_a, of_b = splat(factor * weights[k]), splat(factor * weights[k + 1])
        of_c, of_d = splat(factor * weights[k + 2]), splat(factor * weights[k + 3])
        for i in range(0, width_of(matrix), LANES):
            part = multiply_add(of_b, load(b, i), times(of_a, load(a, i)))
            part = multiply_add(of_d, load(d, i), multiply_add(of_c, load(c, i), part))
            store(out, i, multiply_add(splat(1.0), part, load(out, i)))
    for k in range(whole, count):
        add(out, factor * weights[k], matrix[k], width_of(matrix))


@kernel
def add_outer(matrix: Matrix, count: int, factor: float, weights: Vector, v: Vector) -> None:
    """matrix[k] += factor·weightsₖ·v for k < count"""
    for k in range(count):
        if weights[k] != 0.0:
            add(matrix[k], factor * weights[k], v, width_of(matrix))
