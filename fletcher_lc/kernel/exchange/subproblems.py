"""Phase 1 and the QP as problems in their own right."""

from math import sqrt

from ..._compiler.jit import kernel
from .. import codes
from ..iteration import resume, start
from ..start import find_first_point
from ..state import State
from .inputs import all_finite
from .results import finish_without_value


@kernel
def find_feasible(w: State) -> int:
    """The feasible point nearest to `point`, with its distance in `fun`."""
    status = find_first_point(w, True)
    squares = 0.0
    for i in range(w.n):
        change = w.x[i] * w.region.scale[i] - w.point[i]
        squares += change * change
    finish_without_value(w, status)
    if status == codes.SUCCESS:
        w.fun = sqrt(squares)
    return codes.DONE


@kernel
def solve_quadratic(w: State) -> int:
    """Minimise linearᵀx + ½xᵀ·user_gamma·x. Iterations only widen the box and check the result."""
    if not (all_finite(w, w.linear, w.n) and all_finite(w, w.user_gamma, w.n_squared)):
        return codes.BAD_QUADRATIC
    n, x, hessian = w.n, w.point, w.user_gamma
    w.quadratic, w.has_gamma, w.first_radius = 1, 1, 100.0
    answer = start(w)
    while answer == codes.EVALUATE:
        value = 0.0
        for i in range(n):
            bend = 0.0
            for j in range(n):
                bend += 0.5 * (hessian[i * n + j] + hessian[j * n + i]) * x[j]
            w.gradient[i] = w.linear[i] + bend
            value += x[i] * (w.linear[i] + 0.5 * bend)
        answer = resume(w, value)
    return answer
