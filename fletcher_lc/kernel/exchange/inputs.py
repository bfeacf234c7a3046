"""The user's data. Each check returns DONE, or a refusal with the entry in `culprit`."""

from math import inf, isfinite, isnan, sqrt

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, load_until, splat, total
from ..._compiler.views import Vector
from .. import codes
from ..feasibility.bounds import ULP
from ..state import State

ASYMMETRY = 1e-6  # allowed in a user's Γ, which may have been kept in single precision


@kernel
def set_defaults(w: State) -> None:
    w.precision, w.first_radius, w.max_radius = ULP, inf, inf
    for k in range(w.constraints):
        w.limits.user_lower[k], w.limits.user_upper[k] = -inf, inf


@kernel
def all_finite(w: State, v: Vector, size: int) -> bool:
    flaws = splat(0.0)
    for i in range(0, size, LANES):
        flaws = flaws + 0.0 * load_until(v, i, size)
    for i in range(0 if total(flaws) == 0.0 else size):
        if not isfinite(v[i]):
            w.culprit = i
            return False
    return True


@kernel
def accept_limits(w: State) -> int:
    """Put the new limits in force if all of them are valid, and else none."""
    new_lower, new_upper = w.new_lower, w.new_upper
    for k in range(w.constraints):
        lower, upper, is_bound = new_lower[k], new_upper[k], k < w.n
        w.culprit = k if is_bound else k - w.n
        if isnan(lower) or isnan(upper) or lower >= codes.NO_LIMIT or upper <= -codes.NO_LIMIT:
            return codes.BAD_BOUND if is_bound else codes.BAD_ROW_LIMIT
        if lower > upper:
            return codes.CROSSED_BOUNDS if is_bound else codes.CROSSED_ROW_LIMITS
    for k in range(w.constraints):
        w.limits.user_lower[k] = new_lower[k] if new_lower[k] > -codes.NO_LIMIT else -inf
        w.limits.user_upper[k] = new_upper[k] if new_upper[k] < codes.NO_LIMIT else inf
    return codes.DONE


@kernel
def recall_limits(w: State) -> None:
    """Begin a change of limits from those in force."""
    for k in range(w.constraints):
        w.new_lower[k] = w.limits.user_lower[k]
        w.new_upper[k] = w.limits.user_upper[k]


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
    if not 0.0 <= w.tol < inf:
        return codes.BAD_TOL
    if w.maxiter < 0 or w.maxfev < 1:
        return codes.BAD_BUDGET
    if not 0.0 <= w.noise < inf:
        return codes.BAD_NOISE
    if w.memory and w.exact_hessian:
        return codes.NEEDS_DENSE_FORM
    if w.warm and w.ticket == 0:
        return codes.NOTHING_TO_WARM
    if not w.can_warm:  # no earlier solve got as far as a value of f
        w.warm = 0
    return codes.DONE
