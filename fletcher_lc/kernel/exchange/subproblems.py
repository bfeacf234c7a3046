"""Phase 1 and the QP as problems in their own right."""

from math import sqrt

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, load, load_until, splat, store, total
from ..._compiler.views import Vector
from .. import codes
from ..gamma.interface import equals_gamma, times_gamma
from ..iteration import resume, start
from ..start import find_first_point
from ..state import State
from ..updates.common import keep_gamma
from ..updates.interface import load_gamma
from .inputs import all_finite
from .results import finish_without_value

FIRST_RADIUS = 1e4  # the model is exact, so the box need only keep an unbounded step finite


@kernel
def find_feasible(w: State) -> int:
    """The feasible point nearest to `point`, with its distance in `fun`."""
    status = find_first_point(w, True)
    squares = 0.0
    for i in range(w.n):
        change = w.x[i] * w.limits.scale[i] - w.point[i]
        squares += change * change
    finish_without_value(w, status)
    if status == codes.SUCCESS:
        w.fun = sqrt(squares)
    return codes.DONE


@kernel
def _evaluate_quadratic(w: State) -> float:
    """f and g at `point`. The scale holds powers of two, so Γ is the user's H to the last bit."""
    x, bend, value = w.work, w.other_work, splat(0.0)
    for i in range(0, w.width, LANES):
        store(x, i, load(w.point, i) * (1.0 / load(w.limits.scale, i)))
    times_gamma(w, bend, x)
    for i in range(0, w.width, LANES):
        linear = load_until(w.linear, i, w.n)
        curved = load(bend, i) * (1.0 / load(w.limits.scale, i))
        store(w.gradient, i, linear + curved)
        value = value + load(w.point, i) * (linear + 0.5 * curved)
    return total(value)


@kernel
def _minimise_quadratic(w: State, hessian: Vector) -> int:
    """Minimise linearᵀx + ½xᵀ·hessian·x. Iterations only widen the box and check the result."""
    same = w.warm != 0 and equals_gamma(w, hessian)
    if not (all_finite(w, w.linear, w.n) and (same or all_finite(w, hessian, w.n_squared))):
        return codes.BAD_QUADRATIC
    warm, first_radius = w.warm, w.first_radius
    w.quadratic, w.first_radius = 1, FIRST_RADIUS
    answer = start(w)
    if answer == codes.EVALUATE:
        if same:
            keep_gamma(w)
        else:
            load_gamma(w, hessian)
    w.warm = 1  # from here on the iteration has a Γ to keep
    while answer == codes.EVALUATE:
        answer = resume(w, _evaluate_quadratic(w))
    w.quadratic, w.warm, w.first_radius = 0, warm, first_radius
    return answer


@kernel
def solve_quadratic(w: State) -> int:
    """For a workspace made for one QP, with H in `user_gamma`."""
    return _minimise_quadratic(w, w.user_gamma)


@kernel
def solve_in_workspace(w: State) -> int:
    """With H in `square`, which leaves the user's `gamma` for later solves."""
    return _minimise_quadratic(w, w.square)
