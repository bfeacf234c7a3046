"""An orthonormal basis, built row by row: of some constraints' normals, and of their face."""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from ..linalg.matrices import add_combination, products
from ..linalg.vectors import assign, dot, fill, largest
from ..state import State
from .state import Fit

DEPENDENT = 1e-11  # what is left of a unit vector that lies in a span
RESIDUE = 1e-14  # an entry of a unit vector that is rounding error


@kernel
def orthogonalise(fit: Fit, count: int) -> float:
    """Make row `count` a unit vector normal to those before it. Returns the length it had left."""
    v = fit.basis[count]
    for _ in range(2):
        products(fit.work, fit.basis, count, v)
        add_combination(v, -1.0, fit.work, fit.basis, count)
    length = sqrt(dot(v, v, fit.width))
    if length > 0.0:
        assign(v, 1.0 / length, v, fit.width)
    return length


@kernel
def append_normal(fit: Fit, count: int, w: State, k: int, units: Vector) -> int:
    """Extend the span by the user's constraint k, with x in these units. Returns the rank."""
    n = fit.n
    if count == n:
        return n
    v = fit.basis[count]
    fill(v, 0.0, fit.width)
    if k < n:
        v[k] = 1.0
    else:
        for i in range(n):
            v[i] = w.user_rows[(k - n) * n + i] * units[i]
        top = largest(v, fit.width)
        assign(v, 1.0 / top if top > 0.0 else 0.0, v, fit.width)
    return count + 1 if orthogonalise(fit, count) > DEPENDENT else count


@kernel
def append_free(fit: Fit, count: int) -> None:
    """Fill row `count` with what is left of the axis that the rows before it cover least."""
    axis, least, v = 0, inf, fit.basis[count]
    for i in range(fit.n):
        squares = 0.0
        for j in range(count):
            squares += fit.basis[j][i] * fit.basis[j][i]
        if squares < least:
            axis, least = i, squares
    fill(v, 0.0, fit.width)
    v[axis] = 1.0
    orthogonalise(fit, count)
    for i in range(fit.n):
        if abs(v[i]) < RESIDUE:
            v[i] = 0.0
