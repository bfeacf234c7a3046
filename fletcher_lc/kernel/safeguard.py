"""The LP safeguard: a local minimum of an indefinite model must still be a good enough step.

Let d solve the LP min gᵀd over the QP's region, with L = -gᵀd. The step δ has to do as well as the
best point of the model on the segment from 0 to d; if it does not, the QP restarts there. That
secures a decrease of order min(L, L²/|Γ|), on which global convergence rests.
"""

from .dense import absolute_dot, assign, dot, fill
from .directions import times_gamma
from .jit import kernel
from .lanes import LANES, larger, load, store
from .qp import minimise_model, model_decrease
from .state import State
from .views import Vector
from .working_set import rebuild


@kernel
def _decrease_is_proved(w: State) -> bool:
    """Whether δ secures that decrease by the QP's own multipliers, as it does for any convex model.

    By duality L ≤ -(g + Γδ)ᵀδ + Σ|Γδ|ᵢbᵢ, where b is the half-width of the box.
    """
    reach, curvature = w.work, 0.0
    for i in range(0, w.width, LANES):
        store(reach, i, larger(load(w.step_upper, i), 0.0 - load(w.step_lower, i)))
    for i in range(w.n):
        curvature += abs(w.gamma[i][i]) * reach[i] * reach[i]
    bound = absolute_dot(w.bend, reach, w.width) - dot(w.slope, w.step, w.width)
    decrease = model_decrease(w)
    return decrease >= 0.1 * bound or decrease * w.n * curvature >= 0.1 * bound * bound


@kernel
def _take_step(w: State, factor: float, step: Vector) -> None:
    assign(w.step, factor, step, w.total)
    times_gamma(w, w.bend, w.step)


@kernel
def safeguard(w: State) -> None:
    if w.truncated or (not w.nonconvex and _decrease_is_proved(w)):
        return
    decrease = model_decrease(w)
    assign(w.saved_step, 1.0, w.step, w.total)
    assign(w.saved_side, 1.0, w.side, w.total)

    rebuild(w)
    fill(w.bend, 0.0, w.width)
    minimise_model(w, True)
    times_gamma(w, w.bend, w.step)
    fall, curvature = -dot(w.g, w.step, w.width), dot(w.bend, w.step, w.width)
    share = fall / curvature if curvature > fall > 0.0 else 1.0

    restart = fall > 0.0 and share * (fall - 0.5 * share * curvature) > decrease + 1e-9 * abs(
        decrease
    )
    if restart:
        _take_step(w, share, w.step)
        for k in range(w.total):
            limit = w.step_lower[k] if w.side[k] < 0 else w.step_upper[k]
            if share < 1.0 and w.side[k] * limit > 1e-13 * w.radius and w.lower[k] < w.upper[k]:
                w.side[k] = 0
    else:
        _take_step(w, 1.0, w.saved_step)
        assign(w.side, 1.0, w.saved_side, w.total)
    rebuild(w)
    if restart:
        minimise_model(w, False)
