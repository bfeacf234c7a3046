"""LDLᵀ without pivoting, of a matrix whose pivots alternate in sign, the first negative."""

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, first_lanes, if_above, joined, load, splat, store
from ..._compiler.views import Matrix, Vector

LEAST_PIVOT = 1e-14  # below it, a positive pivot is the rounding error of vectors of unit length


@kernel
def factorise_ldl(matrix: Matrix, order: int, column: Vector) -> bool:
    """Overwrite the lower triangle with L and the pivots. False if rounding has spoilt one.

    `column` is scratch, and so is what lanes reach of the upper triangle.
    """
    for j in range(order):
        pivot, first = matrix[j][j], (j + 1) & -LANES
        if not (pivot > LEAST_PIVOT if j % 2 else pivot < 0.0):
            return False
        for k in range(first, order, LANES):
            entries = joined(matrix[k][j], matrix[k + 1][j], matrix[k + 2][j], matrix[k + 3][j])
            below = if_above(first_lanes(splat(1.0), j + 1 - k), splat(0.0), splat(0.0), entries)
            store(column, k, below)
        inverse = 1.0 / pivot
        for i in range(j + 1, order):
            row, share = matrix[i], column[i] * inverse
            for k in range(first, i + 1, LANES):
                store(row, k, load(row, k) - share * load(column, k))
    for j in range(order):
        inverse = 1.0 / matrix[j][j]
        for i in range(j + 1, order):
            matrix[i][j] *= inverse
    return True


@kernel
def solve_ldl(factors: Matrix, order: int, v: Vector) -> None:
    for i in range(order):
        row, value = factors[i], v[i]
        for j in range(i):
            value -= row[j] * v[j]
        v[i] = value
    for i in range(order):
        v[i] /= factors[i][i]
    for i in range(order - 1, 0, -1):
        row, value = factors[i], v[i]
        for j in range(i):
            v[j] -= row[j] * value
