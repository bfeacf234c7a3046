"""The LP safeguard: a local minimum of an indefinite model must still be a good enough step.

Let d solve the LP min gᵀd over the QP's region, with L = -gᵀd. The step δ has to do as well as the
best point of the model on the segment from 0 to d; if it does not, the QP restarts there. That
secures a decrease of order min(L, L²/|Γ|), on which global convergence rests.
"""

from ...._compiler.jit import kernel
from ...._compiler.views import Vector
from ...factors.interface import refactorise
from ...gamma.interface import times_gamma
from ...linalg.vectors import absolute_dot, assign, dot, fill
from ...state import State
from ..box import model_decrease
from .moves import GIVE
from .qp import MOST_WALLS, descend

SECURED = 0.1  # the share of min(L, L²/|Γ|) that spares the LP
BETTER = 1e-9  # the relative gain for which the QP restarts: less may be rounding error


@kernel
def _decrease_is_proved(w: State) -> bool:
    """Whether δ secures that decrease by the QP's own multipliers, as it does for any convex model.

    By duality L ≤ -(g + Γδ)ᵀδ + Σ|Γδ|ᵢbᵢ, where b is the half-width of the box.
    """
    reach, curvature = w.work, 0.0
    for i in range(w.width):
        reach[i] = max(w.qp.step_upper[i], -w.qp.step_lower[i])
    bound = absolute_dot(w.qp.gamma_step, reach, w.width) - dot(w.qp.slope, w.qp.step, w.width)
    decrease = model_decrease(w)
    if decrease >= SECURED * bound:
        return True
    for i in range(w.n):
        curvature += abs(w.gamma.matrix[i][i]) * reach[i] * reach[i]
    return decrease * w.n * curvature >= SECURED * bound * bound


@kernel
def _take_step(w: State, factor: float, step: Vector) -> None:
    assign(w.qp.step, factor, step, w.total)
    times_gamma(w, w.qp.gamma_step, w.qp.step)


@kernel
def safeguard(w: State) -> None:
    if w.qp.truncated or w.working.n_curved == w.n:  # the latter is a convex model's free minimum
        return
    if not w.qp.nonconvex and w.gamma.rough and not w.gamma.concave:
        return  # any negative curvature would have been reflected
    costly = w.gamma.rough and w.n > MOST_WALLS  # the LP adds up to n sides of the box
    if (costly or not w.qp.nonconvex) and _decrease_is_proved(w):
        return
    decrease = model_decrease(w)
    assign(w.qp.saved_step, 1.0, w.qp.step, w.total)
    assign(w.working.saved_side, 1.0, w.working.side, w.total)

    refactorise(w)
    fill(w.qp.gamma_step, 0.0, w.width)
    descend(w, True)
    times_gamma(w, w.qp.gamma_step, w.qp.step)
    descent, curvature = -dot(w.g, w.qp.step, w.width), dot(w.qp.gamma_step, w.qp.step, w.width)
    share = descent / curvature if curvature > descent > 0.0 else 1.0

    gain = share * (descent - 0.5 * share * curvature) - decrease
    restart = descent > 0.0 and gain > BETTER * abs(decrease)
    if restart:
        _take_step(w, share, w.qp.step)
        for k in range(w.total if share < 1.0 else 0):
            side = w.working.side[k]
            limit = w.qp.step_lower[k] if side < 0 else w.qp.step_upper[k]
            if side * limit > GIVE * w.qp.radius and w.limits.lower[k] < w.limits.upper[k]:
                w.working.side[k] = 0
    else:
        _take_step(w, 1.0, w.qp.saved_step)
        assign(w.working.side, 1.0, w.working.saved_side, w.total)
    refactorise(w)
    if restart:
        descend(w, False)
