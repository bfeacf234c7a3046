"""SciPy's losses. The cost is ½c²·Σρ(z), with z = (r/c)² and c the `f_scale`."""

from math import atan, log1p, sqrt

from ..._compiler.jit import kernel
from ..linalg.vectors import assign, dot
from .state import CAUCHY, HUBER, LINEAR, SOFT_L1, Fit


@kernel
def _rho(loss: int, z: float) -> tuple[float, float, float]:
    """ρ, ρ' and 2zρ'' of a robust loss."""
    if loss == SOFT_L1:
        root = sqrt(1.0 + z)
        return 2.0 * z / (1.0 + root), 1.0 / root, -z / (1.0 + z) / root
    if loss == HUBER:
        root = sqrt(z)
        return (z, 1.0, 0.0) if z <= 1.0 else (2.0 * root - 1.0, 1.0 / root, -1.0 / root)
    if loss == CAUCHY:
        slope = 1.0 / (1.0 + z)
        return log1p(z), slope, -2.0 * (z * slope) * slope
    slope = 1.0 / (1.0 + z * z)
    return atan(z), slope, -4.0 * (z * slope) * (z * slope)


@kernel
def weigh(fit: Fit) -> None:
    """Set the cost and the weights from r."""
    r, pull, secant, excess = fit.r, fit.pull, fit.secant, fit.excess
    loss, scale = fit.loss, fit.f_scale
    if loss == LINEAR:
        assign(pull, 1.0, r, fit.depth)
        for k in range(fit.k):
            secant[k], excess[k] = 1.0, 0.0
        fit.cost = 0.5 * dot(r, r, fit.depth)
        return
    total = 0.0
    for k in range(fit.k):
        rho, secant[k], excess[k] = _rho(loss, (r[k] / scale) * (r[k] / scale))
        pull[k] = secant[k] * r[k]
        total += rho + 0.0 * r[k]  # a bounded loss must not hide that r is infinite
    fit.cost = 0.5 * scale * scale * total
