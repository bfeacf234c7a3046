"""The QP's moves along directions whose curvature is not known to be positive."""

from math import inf

from .dense import add, assign, dot, largest, largest_product, products
from .directions import concentrate, conjugate, promote, times_gamma
from .jit import kernel
from .moves import move
from .state import State

NOISE = 1e-13  # slopes and multipliers below this share of their terms count as zero


@kernel
def slope_noise(w: State) -> float:
    return NOISE * max(
        largest_product(w.g, w.free, w.width), largest_product(w.bend, w.free, w.width)
    )


@kernel
def _descend(w: State, curvature: float, level: bool) -> int:
    """Go downhill along `direction` or its opposite, to the minimum or the blocking constraint."""
    slope = dot(w.direction, w.slope, w.width)
    if slope > 0.0:
        assign(w.direction, -1.0, w.direction, w.width)
    if curvature < 0.0:
        w.nonconvex = 1
    return move(w, abs(slope) / curvature if curvature > 0.0 else inf, level, inf)[0]


@kernel
def follow_slope(w: State, linear: bool) -> tuple[bool, bool]:
    """Follow the steepest flat direction.

    Returns whether there is one, and whether δ still minimises over the curved directions.
    """
    products(w.weights, w.flat, w.n_flat, w.slope)
    if abs(concentrate(w, w.flat, w.n_flat, w.weights)) <= slope_noise(w):
        return False, True
    last, curvature = w.n_flat - 1, 0.0
    if linear:
        assign(w.direction, 1.0, w.flat[last], w.width)
    else:
        curvature = conjugate(w, last, False)
    if curvature > 0.0:
        promote(w, last, curvature)
    return True, _descend(w, curvature, False) < 0 or curvature <= 0.0


@kernel
def _mix_with_partner(w: State) -> float:
    """If dᵀΓd = 0 and eᵀΓd ≠ 0 for a flat e, make d a concave d + t·e. Returns dᵀΓd."""
    terms = 0.0
    for i in range(w.n):
        terms += abs(w.direction[i]) * largest(w.gamma[i], w.width)
    for partner in range(w.n_flat):
        coupling = dot(w.flat[partner], w.direction_bend, w.width)
        if abs(coupling) > 1e-6 * terms:
            times_gamma(w, w.work, w.flat[partner])
            share = -coupling / max(abs(coupling), dot(w.work, w.flat[partner], w.width))
            add(w.direction, share, w.flat[partner], w.width)
            add(w.direction_bend, share, w.work, w.width)
            return min(0.0, dot(w.direction, w.direction_bend, w.width))
    return 0.0


@kernel
def follow_concavity(w: State) -> bool:
    """All flat directions are level: follow one of negative curvature, if there is one."""
    for index in range(w.n_flat - 1, -1, -1):
        curvature = conjugate(w, index, True)
        if curvature == 0.0 and w.concave:
            curvature = _mix_with_partner(w)
        if curvature < 0.0:
            _descend(w, curvature, True)
            return True
        if curvature > 0.0:
            promote(w, index, curvature)
    return False
