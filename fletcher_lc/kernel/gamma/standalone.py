"""The update of a dense Γ that lies in a NumPy array, with no workspace and no constraints."""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES
from ..._compiler.views import Matrix, Vector
from .. import codes
from ..linalg.vectors import dot, is_finite, largest
from .formulas import LEAST_KEPT, secant_error, sr1_factor, update_terms

ASYMMETRY = 1e-6  # allowed in a user's Γ, which may have been kept in single precision
NO_PIVOT = 1e-12  # of Γᵢᵢ: an axis that keeps less has no positive curvature of its own


@kernel
def _is_symmetric(gamma: Matrix) -> bool:
    """And finite."""
    for i in range(len(gamma)):
        for j in range(i + 1):
            size = abs(gamma[i, j]) + sqrt(abs(gamma[i, i])) * sqrt(abs(gamma[j, j]))
            if not abs(gamma[i, j] - gamma[j, i]) <= ASYMMETRY * size < inf:
                return False
    return True


@kernel
def _inverse_form(gamma: Matrix, v: Vector, work: Vector) -> float:
    """vᵀΓ⁻¹v, by Cholesky's method, over the axes that have a positive pivot."""
    n, width, form = len(gamma), len(v), 0.0
    work[: (n + 1) * width] = 0.0
    solved = work[n * width :]
    for i in range(n):
        row = work[i * width :]
        for j in range(i):
            earlier = work[j * width :]  # with the inverse of its diagonal entry, or zero
            row[j] = (gamma[i, j] - dot(row, earlier, j)) * earlier[j]
        pivot = gamma[i, i] - dot(row, row, i)
        if pivot > NO_PIVOT * abs(gamma[i, i]):
            solved[i] = (v[i] - dot(row, solved, i)) / sqrt(pivot)
            row[i] = 1.0 / sqrt(pivot)
            form += solved[i] * solved[i]
    return form


@kernel
def update_matrix(gamma: Matrix, step: Vector, change: Vector, work: Vector, formula: int) -> int:
    """1 if Γ has changed and 0 if not, or BAD_GAMMA, or BAD_START for a pair that is not finite."""
    n = len(gamma)
    width = (n + LANES - 1) & -LANES
    work[: 4 * width] = 0.0
    s, y = work[:width], work[width : 2 * width]
    u, v = work[2 * width : 3 * width], work[3 * width : 4 * width]
    for i in range(n):
        s[i], y[i] = step[i], change[i]
    if not is_finite(work, 2 * width):
        return codes.BAD_START
    if not _is_symmetric(gamma):
        return codes.BAD_GAMMA
    for i in range(n):
        for j in range(n):
            v[j] += s[i] * gamma[i, j]
    if not secant_error(u, y, v, y, 0.0, width):
        return 0
    a, b = sr1_factor(s, u, width) if formula == codes.HYBRID else 0.0, 0.0
    if not a or (a < 0.0 and 1.0 + a * _inverse_form(gamma, u, work[4 * width :]) < LEAST_KEPT):
        a, b = update_terms(formula, u, v, s, y, width)
    top_u, top_v = largest(u, width), largest(v, width)
    largest_term = abs(a) * top_u * top_u + abs(b) * top_v * top_v
    if not (0.0 < largest_term < inf and is_finite(work, 4 * width)):
        return 0
    for i in range(n):
        for j in range(i + 1):
            gamma[i, j] = gamma[j, i] = gamma[i, j] + a * u[i] * u[j] + b * v[i] * v[j]
    return 1
