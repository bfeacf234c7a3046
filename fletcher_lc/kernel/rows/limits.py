"""The limits in scaled form, and how far a point is from them."""

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, larger, load, smaller, store
from ..._compiler.views import Vector
from ..linalg.vectors import assign, clip_between, largest_excess
from ..state import State
from .bounds import fold_rows
from .interface import apply_rows, rounding_error, row_terms
from .state import Limits

ROUNDING = 1e-14  # in a constraint's value, relative to the largest scaled variable
ON_LIMIT = 100.0  # times that error: a slack that counts as none
PILED_UP = 10.0  # likewise, the violation that a few steps may leave
SMALLEST_X = 1e-3  # an x below this, in our units, was still reached by steps of about that size
ACCURATE = 1e-9  # a violation, relative to Σ|aᵢxᵢ|, that ill-conditioned rows may keep
NO_COEFFICIENT = 1e-12  # beside the largest of its row, a coefficient may be a rounded zero
VANISHING = 1e-280  # a row with no larger coefficient cannot be scaled, and counts as zero


@kernel
def user_index(limits: Limits, k: int) -> int:
    """The position of constraint k among the user's n bounds and m rows, or -1 for padding."""
    if k < limits.width:
        return k if k < limits.n else -1
    return k - limits.width + limits.n if k - limits.width < limits.m else -1


@kernel
def adopt_limits(limits: Limits) -> None:
    """Take the user's limits as they are."""
    lower = limits.given_lower
    assign(lower, 1.0, limits.user_lower, limits.total)
    assign(limits.given_upper, 1.0, limits.user_upper, limits.total)
    limits.shifted = 0
    if limits.has_sole:
        fold_rows(limits)
    for i in range(limits.n if limits.has_floors else 0):
        lower[i] = limits.floors[i] or lower[i]


@kernel
def raise_floors(limits: Limits) -> None:
    """Put `floors` in force, until the end of the solve."""
    limits.has_floors = 1
    adopt_limits(limits)
    scale_limits(limits)


@kernel
def forget_floors(limits: Limits) -> None:
    limits.has_floors = 0


@kernel
def scale_limits(limits: Limits) -> None:
    for k in range(0, limits.total, LANES):
        inverse = 1.0 / load(limits.scale, k)
        store(limits.lower, k, inverse * load(limits.given_lower, k))
        store(limits.upper, k, inverse * load(limits.given_upper, k))


@kernel
def no_slack(limits: Limits, x: Vector) -> float:
    """The distance within which x counts as on a limit."""
    return ON_LIMIT * rounding_error(limits, x)


@kernel
def clip(limits: Limits, x: Vector) -> None:
    clip_between(x, limits.lower, limits.upper, limits.width)


@kernel
def violation(limits: Limits, x: Vector) -> float:
    """The largest, or zero."""
    return largest_excess(x, limits.lower, limits.upper, 0, limits.total)


@kernel
def misses_bound(limits: Limits, x: Vector, amount: float) -> bool:
    return largest_excess(x, limits.lower, limits.upper, 0, limits.width) > amount


@kernel
def misses_row(limits: Limits, x: Vector, amount: float) -> bool:
    return largest_excess(x, limits.lower, limits.upper, limits.width, limits.total) > amount


@kernel
def return_to_bounds(limits: Limits, x: Vector) -> None:
    """Clip x, and keep its rows' values true."""
    if misses_bound(limits, x, 0.0):
        clip(limits, x)
        apply_rows(limits, x)


@kernel
def is_accurate(limits: Limits, x: Vector) -> bool:
    """Whether each row holds about as well as our units allow. The verdict is `is_feasible`'s."""
    rounding = PILED_UP * rounding_error(limits, x)
    if not misses_row(limits, x, rounding):
        return True
    for k in range(limits.width, limits.width + limits.m):
        excess = max(limits.lower[k] - x[k], x[k] - limits.upper[k])
        if excess > rounding and excess > ACCURATE * row_terms(limits, k - limits.width, x):
            return False
    return True


@kernel
def to_users_point(w: State, x: Vector) -> None:
    """Put x in `point`. A bound may have underflowed in our units, so it is applied again."""
    for i in range(0, w.width, LANES):
        value = smaller(load(x, i) * load(w.limits.scale, i), load(w.limits.given_upper, i))
        store(w.point, i, larger(load(w.limits.given_lower, i), value))
