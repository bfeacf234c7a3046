"""The QP's moves along directions whose curvature is not known to be positive."""

from math import inf

from ...._compiler.jit import kernel
from ...factors.dense.null_space import concentrate, conjugate, promote
from ...gamma.interface import times_gamma
from ...linalg.matrices import products
from ...linalg.vectors import add, assign, dot, largest, largest_product
from ...state import State
from .moves import move

NOISE = 1e-13  # slopes and multipliers below this share of their terms count as zero
COUPLING = 1e-6  # of its terms: a smaller eᵀΓd gives a curvature that is lost in rounding


@kernel
def slope_noise(w: State) -> float:
    """In a QP, g = c + Hx has cancelled, and keeps the rounding error of c."""
    free = w.working.free
    terms = max(
        largest_product(w.g, free, w.width), largest_product(w.qp.gamma_step, free, w.width)
    )
    for i in range(w.n if w.quadratic else 0):
        terms = max(terms, abs(w.linear[i]) * w.limits.scale[i] * free[i])
    return NOISE * terms


@kernel
def _descend(w: State, curvature: float, level: bool) -> int:
    """Go downhill along `direction` or its opposite, to the minimum or the blocking constraint."""
    slope = dot(w.qp.direction, w.qp.slope, w.width)
    if slope > 0.0:
        assign(w.qp.direction, -1.0, w.qp.direction, w.width)
    if curvature < 0.0:
        w.qp.nonconvex = 1
    return move(w, abs(slope) / curvature if curvature > 0.0 else inf, level, inf)[0]


@kernel
def follow_slope(w: State, linear: bool) -> tuple[bool, bool]:
    """Follow the steepest flat direction.

    Returns whether there is one, and whether δ still minimises over the curved directions.
    """
    products(w.weights, w.working.flat, w.working.n_flat, w.qp.slope)
    steepest = concentrate(w.working, w.working.flat, w.working.n_flat, w.weights)
    if abs(steepest) <= slope_noise(w):
        return False, True
    last, curvature = w.working.n_flat - 1, 0.0
    if linear:
        assign(w.qp.direction, 1.0, w.working.flat[last], w.width)
    else:
        curvature = conjugate(w, last, False)
    if curvature > 0.0:
        promote(w.working, w.qp.direction, last, curvature)
    return True, _descend(w, curvature, False) < 0 or curvature <= 0.0


@kernel
def _mix_with_partner(w: State) -> float:
    """If dᵀΓd = 0 and eᵀΓd ≠ 0 for a flat e, make d a concave d + t·e. Returns dᵀΓd."""
    terms = 0.0
    for i in range(w.n):
        terms += abs(w.qp.direction[i]) * largest(w.gamma.matrix[i], w.width)
    for partner in range(w.working.n_flat):
        coupling = dot(w.working.flat[partner], w.qp.gamma_direction, w.width)
        if abs(coupling) > COUPLING * terms:
            times_gamma(w, w.work, w.working.flat[partner])
            share = -coupling / max(abs(coupling), dot(w.work, w.working.flat[partner], w.width))
            add(w.qp.direction, share, w.working.flat[partner], w.width)
            add(w.qp.gamma_direction, share, w.work, w.width)
            return min(0.0, dot(w.qp.direction, w.qp.gamma_direction, w.width))
    return 0.0


@kernel
def follow_concavity(w: State) -> bool:
    """All flat directions are level: follow one of negative curvature, if there is one."""
    for index in range(w.working.n_flat - 1, -1, -1):
        curvature = conjugate(w, index, True)
        if curvature == 0.0 and w.gamma.concave:
            curvature = _mix_with_partner(w)
        if curvature < 0.0:
            _descend(w, curvature, True)
            return True
        if curvature > 0.0:
            promote(w.working, w.qp.direction, index, curvature)
    return False
