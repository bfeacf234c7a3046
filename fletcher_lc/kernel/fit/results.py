"""What a fit leaves for its driver."""

from math import isfinite, nan, sqrt

from ..._compiler.jit import kernel
from ..linalg.vectors import assign
from ..state import State
from .moves import is_unmoved
from .state import EPSILON, GIVEN, Fit


@kernel
def _mark_unknowns(fit: Fit, w: State) -> None:
    """Differences tell nothing of the slope across an equality, given or implied."""
    n = fit.n
    for k in range(w.constraints if fit.scheme != GIVEN and fit.n_moves < n else 0):
        if is_unmoved(fit, w, k):
            if w.active[k]:
                w.multipliers[k] = nan
            if k < n:
                w.gradient[k] = nan
                for j in range(fit.k):
                    fit.jacobian[j * n + k] = nan


@kernel
def export(fit: Fit, w: State, has_covariance: bool) -> None:
    """Under a robust loss J is scaled as SciPy does it, so that JᵀJ is near the cost's Hessian."""
    n, evaluated = fit.n, isfinite(w.fun)
    assign(fit.values, 1.0, fit.r, fit.depth)
    for k in range(fit.k):
        root = sqrt(max(fit.secant[k] + fit.excess[k], EPSILON)) if evaluated else nan
        for i in range(n):
            fit.jacobian[k * n + i] = root * fit.columns[i][k]
        if not evaluated:
            fit.values[k] = nan
    for i in range(0 if has_covariance else n * n):
        fit.covariance[i] = nan
    if evaluated:
        for i in range(n):
            w.gradient[i] = fit.gradient[i]
        _mark_unknowns(fit, w)
