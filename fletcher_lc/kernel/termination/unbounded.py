"""The checks behind UNBOUNDED."""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from ..factors.interface import basis_curvature
from ..gamma.interface import times_gamma
from ..linalg.vectors import dot, largest, largest_product
from ..rows.checks import CANCELLED
from ..rows.interface import apply_rows, row_terms
from ..state import State

SUSPECT_GROWTH = 1e10  # of x, with f falling: UNBOUNDED once no step helps
CERTAIN_GROWTH = 1e50  # likewise, but at once
RAY_GROWTH = 1e4  # of x: from here on, it may point along a ray
RESIDUE = 1e-9  # of a direction: rounding error, or the part of x that stays bounded
RUNAWAY = 1e100  # an f this far below the first has no minimum
ROUNDINGS_IN_PRODUCT = 8.0  # of its terms: the error to expect in a product with H


@kernel
def diverges(w: State, growth: float) -> bool:
    """Whether f is falling below zero while x has grown by `growth` where no bound stops it."""
    if not w.f < min(w.first_f, 0.0):
        return False
    far = growth * w.region.first_size
    if largest_product(w.x, w.limits.scale, w.width) <= far and w.f > -RUNAWAY:
        return False
    reach = 0.0
    for i in range(w.n):
        if (w.limits.upper[i] if w.x[i] > 0.0 else -w.limits.lower[i]) == inf:
            reach = max(reach, abs(w.x[i] * w.limits.scale[i]))
    return reach > far or (reach > 0.0 and w.f < -RUNAWAY * max(1.0, abs(w.first_f)))


@kernel
def _terms(w: State, v: Vector) -> float:
    """Σ√|Hᵢᵢ|·|vᵢ|. Where H is semidefinite, the product of two bounds |u|ᵀ|H||v|."""
    terms = 0.0
    for i in range(w.n):
        terms += sqrt(abs(basis_curvature(w, i))) * abs(v[i])
    return terms


@kernel
def _slope_rounding(w: State, d: Vector) -> float:
    """For a QP: the rounding error in (c + Hx)ᵀd."""
    terms = _terms(w, d) * _terms(w, w.x)
    for i in range(w.n):
        terms += abs(w.linear[i] * w.limits.scale[i] * d[i])
    return ROUNDINGS_IN_PRODUCT * w.precision * terms


@kernel
def _curvature_rounding(w: State, d: Vector) -> float:
    return ROUNDINGS_IN_PRODUCT * w.precision * _terms(w, d) ** 2


@kernel
def decrease_rounding(w: State, d: Vector) -> float:
    """For a QP: the rounding error in the decrease along a step."""
    return _slope_rounding(w, d) + 0.5 * _curvature_rounding(w, d)


@kernel
def _is_ray(w: State, direction: Vector, residue: float) -> bool:
    """For a QP: whether no constraint ever blocks a direction, and f falls along it without end.

    Γ and the rows are the user's, in units that are powers of two. Entries up to `residue` of
    the largest are left out first: beside exact zeros in A or H, they would be all of a sum.
    """
    d, lower, upper = w.probe.direction, w.limits.lower, w.limits.upper
    least = residue * largest(direction, w.width)
    for i in range(w.width):
        step = direction[i] if abs(direction[i]) > least else 0.0
        d[i] = step if abs(upper[i] if step > 0.0 else lower[i]) == inf else 0.0
    apply_rows(w.limits, d)
    for k in range(w.width, w.width + w.m):
        is_limited = abs(upper[k] if d[k] > 0.0 else lower[k]) < inf
        terms = row_terms(w.limits, k - w.width, d)
        if is_limited and abs(d[k]) > CANCELLED * max(terms, CANCELLED * largest(d, w.width)):
            return False
    times_gamma(w, w.probe.change, d)
    curvature = dot(d, w.probe.change, w.width)
    rounding = _curvature_rounding(w, d)
    falls = dot(w.g, d, w.width) < -_slope_rounding(w, d)
    return curvature < -rounding or (curvature <= rounding and falls)


@kernel
def has_ray(w: State, at_box: bool) -> bool:
    """The step may turn at each iteration, while x/‖x‖ tends to a direction of recession."""
    is_far = diverges(w, RAY_GROWTH)
    if at_box and (_is_ray(w, w.qp.step, 0.0) or (is_far and _is_ray(w, w.qp.step, RESIDUE))):
        return True
    return is_far and _is_ray(w, w.x, RESIDUE)
