"""The covariance of a fit, s²·Z(ZᵀJᵀJZ)⁻¹Zᵀ.

Gram-Schmidt turns the basis Z of the face into B, with JB orthonormal, so the matrix is s²·BBᵀ and
JᵀJ is never formed. It is given only if the error in J is small along each vector of B.
"""

from math import sqrt

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from ..linalg.matrices import add_combination, products
from ..linalg.vectors import absolute_dot, assign, dot, fill, multiply
from ..state import State
from .basis import append_free, append_normal
from .differences import column_errors
from .state import GIVEN, Fit

TRUSTED_ERROR = 0.05  # the most that an error in J may change a standard error, as a share


@kernel
def _find_face(fit: Fit, w: State) -> int:
    """Begin `basis` with the directions that the active constraints leave free, and count them."""
    n, rank = fit.n, 0
    for k in range(w.constraints):
        if w.active[k]:
            rank = append_normal(fit, rank, w, k, fit.lengths)
    for j in range(rank, n):
        append_free(fit, j)
    for j in range(n - rank):
        multiply(fit.basis[j], fit.basis[rank + j], fit.lengths, fit.width)
    return n - rank


@kernel
def _variance(fit: Fit, free: int) -> float:
    """s², or -1 if there is none. For a robust loss it is Huber's, Σψ²/(k - free)/(mean ψ')²."""
    bend = 0.0
    for k in range(fit.k):
        bend += fit.secant[k] + fit.excess[k]
    if fit.k <= free or not bend > 0.0:
        return -1.0
    return dot(fit.pull, fit.pull, fit.depth) / (fit.k - free) * (fit.k / bend) * (fit.k / bend)


@kernel
def _disagreement(fit: Fit, direction: Vector, image: Vector) -> float:
    """Between J by differences and `kept_columns`, which were measured with other steps."""
    if fit.scheme == GIVEN:
        return 0.0
    assign(fit.weighted, -1.0, image, fit.depth)
    add_combination(fit.weighted, 1.0, direction, fit.kept_columns, fit.n)
    return sqrt(dot(fit.weighted, fit.weighted, fit.depth))


@kernel
def find_covariance(fit: Fit, w: State) -> bool:
    """Fill `covariance` for the trial point, or return False."""
    n, basis, images, errors = fit.n, fit.basis, fit.changes, fit.miss
    free = _find_face(fit, w)
    variance = _variance(fit, free)
    if variance < 0.0:
        return False
    column_errors(fit, errors)
    for j in range(free):
        direction, image = basis[j], images[j]
        for sweep in range(3):  # the second removes the first one's rounding
            fill(image, 0.0, fit.depth)
            add_combination(image, 1.0, direction, fit.columns, n)
            if sweep < 2:
                products(fit.work, images, j, image)
                add_combination(direction, -1.0, fit.work, basis, j)
        length = sqrt(dot(image, image, fit.depth))
        error = _disagreement(fit, direction, image) + absolute_dot(errors, direction, fit.width)
        if not error < TRUSTED_ERROR * length:
            return False
        assign(direction, 1.0 / length, direction, fit.width)
        assign(image, 1.0 / length, image, fit.depth)
    for i in range(n):
        for other in range(n):
            total = 0.0
            for j in range(free):
                total += basis[j][i] * basis[j][other]
            fit.covariance[i * n + other] = variance * total
    return True
