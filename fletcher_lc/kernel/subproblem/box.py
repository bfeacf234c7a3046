"""The region of the QP, and the model's value there."""

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, larger, load, smaller, splat, store, total
from ..._compiler.views import Vector
from ..state import State


@kernel
def set_box(w: State, radius: float, size: Vector, share: float) -> None:
    """Start from δ = 0 with |δᵢ| ≤ radius·sizeᵢ, and within `share` of each constraint's slack."""
    w.qp.radius = radius
    qp, lower, upper = w.qp, w.limits.lower, w.limits.upper
    for i in range(0, w.width, LANES):
        reach, value = radius * load(size, i), load(w.x, i)
        store(qp.reach, i, reach)
        store(qp.step_lower, i, larger(share * (load(lower, i) - value), 0.0 - reach))
        store(qp.step_upper, i, smaller(share * (load(upper, i) - value), reach))
        store(qp.step, i, splat(0.0))
        store(qp.gamma_step, i, splat(0.0))
    for k in range(w.width, w.total, LANES):
        value = load(w.x, k)
        store(qp.step_lower, k, share * (load(lower, k) - value))
        store(qp.step_upper, k, share * (load(upper, k) - value))
        store(qp.step, k, splat(0.0))


@kernel
def model_decrease(w: State) -> float:
    terms = splat(0.0)
    for i in range(0, w.width, LANES):
        terms = terms - (load(w.g, i) + 0.5 * load(w.qp.gamma_step, i)) * load(w.qp.step, i)
    return total(terms)
