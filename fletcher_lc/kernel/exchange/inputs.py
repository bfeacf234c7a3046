"""The user's data. Each check returns DONE, or a refusal with the entry in `culprit`."""

from math import inf, isfinite, sqrt
from sys import float_info

from ..._compiler.jit import kernel
from ..._compiler.lanes import (
    LANES,
    all_above,
    any_above,
    first_lanes,
    if_above,
    load_until,
    splat,
    store,
)
from ..._compiler.views import Vector
from .. import codes
from ..rows.bounds import ULP, own_index
from ..state import State

LARGEST = float_info.max  # LLVM turns a comparison with infinity into a dozen tests of bits
ASYMMETRY = 1e-6  # allowed in a user's Γ, which may have been kept in single precision


@kernel
def set_defaults(w: State) -> None:
    w.precision, w.first_radius, w.max_radius = ULP, inf, inf


@kernel
def all_finite(w: State, v: Vector, size: int) -> bool:
    flaws = splat(0.0)
    for i in range(0, size, LANES):
        flaws = flaws + 0.0 * load_until(v, i, size)
    for i in range(0 if all_above(splat(1.0), flaws) else size):
        if not isfinite(v[i]):
            w.culprit = i
            return False
    return True


@kernel
def _find_bad_limit(w: State) -> int:
    for k in range(w.constraints):
        lower, upper, is_bound = w.new_lower[k], w.new_upper[k], k < w.n
        w.culprit = k if is_bound else k - w.n
        if not (lower < codes.NO_LIMIT and upper > -codes.NO_LIMIT):
            return codes.BAD_BOUND if is_bound else codes.BAD_ROW_LIMIT
        if lower > upper:
            return codes.CROSSED_BOUNDS if is_bound else codes.CROSSED_ROW_LIMITS
    return codes.DONE


@kernel
def _take_limits(w: State, first: int, count: int, place: int, end: int) -> None:
    """Copy `count` new limits from the `first`. Padding has none, like a limit beyond NO_LIMIT."""
    for k in range(0, end - place, LANES):
        start = first + k if k < count else 0
        lower = load_until(w.new_lower, start, start + count - k)
        upper = load_until(w.new_upper, start, start + count - k)
        largest = first_lanes(splat(codes.NO_LIMIT), count - k)
        store(w.limits.user_lower, place + k, if_above(lower, 0.0 - largest, lower, splat(-inf)))
        store(w.limits.user_upper, place + k, if_above(largest, upper, upper, splat(inf)))


@kernel
def accept_limits(w: State) -> int:
    """Put the new limits in force if all of them are valid, and else none."""
    for k in range(0, w.constraints, LANES):
        lower = load_until(w.new_lower, k, w.constraints)
        upper = load_until(w.new_upper, k, w.constraints)
        far = splat(codes.NO_LIMIT)
        if any_above(lower, upper) or not (all_above(far, lower) and all_above(upper, 0.0 - far)):
            return _find_bad_limit(w)
    _take_limits(w, 0, w.n, 0, w.width)
    _take_limits(w, w.n, w.m, w.width, w.total)
    w.is_loaded = 1
    return codes.DONE


@kernel
def recall_limits(w: State) -> None:
    """Begin a change of limits from those in force, which are none until the problem is loaded."""
    if not w.is_loaded:
        for index in range(w.constraints):
            w.new_lower[index], w.new_upper[index] = -inf, inf
        return
    for index in range(w.constraints):
        w.new_lower[index] = w.limits.user_lower[own_index(w.limits, index)]
        w.new_upper[index] = w.limits.user_upper[own_index(w.limits, index)]


@kernel
def _gamma_is_symmetric(w: State) -> bool:
    n, gamma = w.n, w.user_gamma
    for i in range(n):
        for j in range(i):
            below, above = gamma[i * n + j], gamma[j * n + i]
            size = abs(below) + sqrt(abs(gamma[i * n + i] * gamma[j * n + j]))
            if abs(below - above) > ASYMMETRY * size:
                w.culprit = i * n + j
                return False
    return True


@kernel
def accept_problem(w: State) -> int:
    w.new_rows = 1
    if not all_finite(w, w.user_rows, w.entries):
        return codes.BAD_MATRIX
    for i in range(w.n if w.has_scale else 0):
        if not 0.0 < w.user_scale[i] < inf:
            w.culprit = i
            return codes.BAD_SCALE
    if w.has_gamma and not (all_finite(w, w.user_gamma, w.n_squared) and _gamma_is_symmetric(w)):
        return codes.BAD_GAMMA
    if not (w.first_radius > 0.0 and w.max_radius > 0.0):
        return codes.BAD_RADIUS
    return accept_limits(w)


@kernel
def accept_start(w: State) -> int:
    if not all_finite(w, w.point, w.n):
        return codes.BAD_START
    if not 0.0 <= w.tol <= LARGEST:
        return codes.BAD_TOL
    if w.maxiter < 0 or w.maxfev < 1:
        return codes.BAD_BUDGET
    if not 0.0 <= w.noise <= LARGEST:
        return codes.BAD_NOISE
    if w.memory and w.exact_hessian:
        return codes.NEEDS_DENSE_FORM
    if w.warm and w.ticket == 0:
        return codes.NOTHING_TO_WARM
    if not w.can_warm:  # no earlier solve got as far as a value of f
        w.warm = 0
    return codes.DONE
