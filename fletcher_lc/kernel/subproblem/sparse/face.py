"""The minimum on the face of the working set, by iterative refinement.

The factor is regularised, so each correction is a proximal step. Where the minimum or its
multipliers are not unique, the result is therefore near the estimate that it began with.
"""

from math import inf, sqrt

from ...._compiler.jit import kernel
from ...._compiler.sparse_layout import sparse_of
from ...._compiler.views import Vector, tail
from ...factors.sparse.kkt import softness, solve_on_face, times_hessian
from ...linalg.vectors import add, assign, dot, is_finite, largest, largest_product
from ...rows.interface import apply_rows, rounding_error
from ...rows.limits import VANISHING
from ...rows.sparse import add_rows
from ...sparse import MODEL
from ...state import State

LEVEL_SLOPE = 1e-12  # of g and Gz: the slope that counts as zero
MULTIPLIER_ROUNDING = 1e-13  # of the largest: the error that they leave in the slope


@kernel
def measure_slope(w: State, z: Vector, y: Vector) -> float:
    """Complete [z, Az], and set `slope` = g + Gz - Aᵀy. Returns the size of g and Gz."""
    s = sparse_of(w.limits)
    apply_rows(w.limits, z)
    times_hessian(w, s.slope, z)
    terms = largest_product(s.gamma_diagonal, z, w.width) if s.objective == MODEL else 0.0
    terms = max(terms, largest(s.slope, w.width), largest(s.linear, w.width))
    add(s.slope, 1.0, s.linear, w.width)
    add_rows(w.limits, s.slope, -1.0, y)
    return max(terms, s.inherited_terms)


@kernel
def measure_error(w: State) -> float:
    """Set the `residual` at `face_z` and `face_y`. Returns the largest, in tolerances."""
    s, side = sparse_of(w.limits), w.working.side
    z, y, soft = s.face_z, s.face_y, softness(s)
    terms = measure_slope(w, z, y)
    s.row_tolerance = max(rounding_error(w.limits, z), s.inherited_row_error)
    of_terms = max(s.easing * LEVEL_SLOPE * terms, MULTIPLIER_ROUNDING * largest(y, w.total))
    s.slope_tolerance = max(of_terms, soft * s.row_tolerance, VANISHING)
    for i in range(w.width):
        s.residual[i] = (abs(side[i]) - 1.0) * s.slope[i]
    for k in range(w.width, w.total):
        limit = s.lower[k] if side[k] < 0.0 else s.upper[k]
        s.residual[k] = limit - z[k] - soft * y[k] if side[k] else 0.0
    of_rows = largest(tail(s.residual, w.width), w.total - w.width) / s.row_tolerance
    error = max(largest(s.residual, w.width) / s.slope_tolerance, of_rows)
    return error if is_finite(s.residual, w.total) else inf


@kernel
def move_onto_face(w: State) -> float:
    """Begin with the programme's estimate. Returns the error."""
    s, side = sparse_of(w.limits), w.working.side
    for i in range(w.width):
        s.face_z[i] = s.lower[i] if side[i] < 0.0 else s.upper[i] if side[i] else s.z[i]
    for k in range(w.width, w.total):
        s.face_y[k] = abs(side[k]) * s.y[k]
    return measure_error(w)


@kernel
def _take(w: State, length: float, step: Vector) -> None:
    s = sparse_of(w.limits)
    add(s.face_z, length, step, w.width)
    add(tail(s.face_y, w.width), -length, tail(step, w.width), w.total - w.width)


@kernel
def refine(w: State) -> float:
    """Make one correction. Returns the error."""
    solve_on_face(w, sparse_of(w.limits).residual)
    _take(w, 1.0, sparse_of(w.limits).residual)
    return measure_error(w)


@kernel
def _weigh(w: State, v: Vector, of_slope: float, of_rows: float) -> None:
    assign(v, of_slope, v, w.width)
    assign(tail(v, w.width), of_rows, tail(v, w.width), w.total - w.width)


@kernel
def _times_kkt(w: State, out: Vector, v: Vector) -> None:
    """On the face, and with no regularisation."""
    s, side = sparse_of(w.limits), w.working.side
    assign(out, 1.0, v, w.width)
    apply_rows(w.limits, out)
    times_hessian(w, out, v)
    add_rows(w.limits, out, 1.0, v)
    for i in range(w.width):
        out[i] *= 1.0 - abs(side[i])
    for k in range(w.width, w.total):
        out[k] = abs(side[k]) * (out[k] - softness(s) * v[k])


@kernel
def accelerate(w: State, aim: float) -> float:
    """Make corrections that minimise the residual together (Eisenstat, Elman and Schultz, 1983).

    That removes the few slow modes that regularisation leaves on an ill-conditioned face.
    """
    s = sparse_of(w.limits)
    left, steps, products = s.residual, s.krylov_steps, s.krylov_products
    _weigh(w, left, 1.0 / s.slope_tolerance, 1.0 / s.row_tolerance)
    for k in range(s.depth):
        step, product = steps[k], products[k]
        assign(step, 1.0, left, w.total)
        _weigh(w, step, s.slope_tolerance, s.row_tolerance)
        solve_on_face(w, step)
        _times_kkt(w, product, step)
        _weigh(w, product, 1.0 / s.slope_tolerance, 1.0 / s.row_tolerance)
        for j in range(k):
            share = dot(product, products[j], w.total)
            add(product, -share, products[j], w.total)
            add(step, -share, steps[j], w.total)
        length = sqrt(dot(product, product, w.total))
        if not length > 0.0:
            break
        assign(product, 1.0 / length, product, w.total)
        assign(step, 1.0 / length, step, w.total)
        share = dot(left, product, w.total)
        add(left, -share, product, w.total)
        _take(w, share, step)
        if largest(left, w.total) <= aim:
            break
    return measure_error(w)
