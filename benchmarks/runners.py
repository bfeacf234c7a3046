"""Each runner solves all of a workload's problems, and returns their values of f."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit
from scipy.optimize import Bounds, LinearConstraint, minimize
from workloads import Array, Workload

import fletcher_lc as fl

Runner = Callable[[], Array]
SLSQP_TOLERANCE = 1e-10  # on f; looser ones miss the accuracy that is checked
LBFGSB_TOLERANCES = {"ftol": 1e-11, "gtol": 1e-6}  # likewise


def scipy_arguments(
    lower: Array, upper: Array, A: Array, low: Array, high: Array
) -> dict[str, Any]:
    """SLSQP wants equalities apart from inequalities."""
    rows = [LinearConstraint(A[k], low[k], high[k]) for k in (low == high, low != high) if k.any()]
    return {"bounds": Bounds(lower, upper), "constraints": rows}


def _from_python(
    w: Workload, solver: Any, evaluations: Array | None = None, **keywords: Any
) -> Runner:
    keywords |= scipy_arguments(*w.constraints)

    def fg(x: Array, c: Array) -> tuple[float, Array]:
        g = np.empty(x.size)
        return w.fg(x, g, c, w.M), g

    def run() -> Array:
        x, values = w.x0, []
        for k, c in enumerate(w.series):
            result = solver(fg, x if w.warm else w.x0, args=(c,), jac=True, **keywords)
            x = result.x
            values.append(result.fun)
            if evaluations is not None:
                evaluations[k] = result.nfev
        return np.array(values)

    return run


def scipy(w: Workload) -> Runner:
    return _from_python(
        w, minimize, method="SLSQP", options={"ftol": SLSQP_TOLERANCE, "maxiter": 1000}
    )


def lbfgsb(w: Workload, evaluations: Array) -> Runner:
    """For bounds alone. Records each solve's count in `evaluations`."""
    return _from_python(w, minimize, evaluations, method="L-BFGS-B", options=LBFGSB_TOLERANCES)


def callback(w: Workload) -> Runner:
    return _from_python(w, fl.minimize)


def compiled(w: Workload, evaluations: Array, update: str | None = None) -> Runner:
    """Records each solve's count in `evaluations`."""
    fg = w.fg

    @njit
    def loop(
        series: Array, M: Array, x0: Array, constraints: Any, warm: bool, counts: Array
    ) -> Array:
        lower, upper, A, A_lower, A_upper = constraints
        ws = fl.workspace(lower, upper, A, A_lower, A_upper, update=update)
        values, x = np.empty(len(series)), x0.copy()
        for k in range(len(series)):
            for i in range(0 if warm else len(x)):
                x[i] = x0[i]
            result = fl.solve(fg, x, ws, args=(series[k], M), warm=warm and k > 0)
            values[k], counts[k] = result.fun, result.nfev
        return values

    return lambda: loop(w.series, w.M, w.x0, w.constraints, w.warm, evaluations)


def objective_alone(w: Workload, evaluations: Array) -> Runner:
    """As many calls of the objective as the compiled solves make."""
    fg = w.fg

    @njit
    def loop(series: Array, M: Array, x: Array, evaluations: Array) -> Array:
        values, g = np.zeros(len(series)), np.empty(len(x))
        for k in range(len(series)):
            for _ in range(int(evaluations[k])):
                values[k] += fg(x, g, series[k], M)
                x[0] += 1e-12 * g[0]  # so that no call can be skipped
        return values

    return lambda: loop(w.series, w.M, w.x0.copy(), evaluations)


@njit(fastmath=True)
def _residuals(A: Array, x: Array, b: Array) -> Array:
    out = np.empty(len(b))
    for j in range(len(b)):
        total = -b[j]
        for i in range(x.size):
            total += A[j, i] * x[i]
        out[j] = total
    return out


def scijit(w: Workload) -> Runner:
    """Fortran SLSQP, called inside @njit."""
    from scijit.optimize import fmin_slsqp

    fg, (lower, upper, A, low, high) = w.fg, w.constraints
    equal, below, above = (
        low == high,
        (low != high) & (low > -np.inf),
        (low != high) & (high < np.inf),
    )

    def functions(rows: Array, limits: Array) -> Any:
        return njit(lambda x, c, M, _: _residuals(rows, x, limits)), njit(
            lambda x, c, M, _: rows.copy()
        )

    eq, eq_jac = functions(A[equal], low[equal])
    ge, ge_jac = functions(np.vstack([A[below], -A[above]]), np.r_[low[below], -high[above]])
    value = njit(lambda x, c, M, no_gradient: fg(x, no_gradient, c, M))

    @njit
    def gradient(x: Array, c: Array, M: Array, _: Array) -> Array:
        g = np.empty(x.size)
        fg(x, g, c, M)
        return g

    @njit
    def loop(series: Array, M: Array, x0: Array, bounds: Array, warm: bool) -> Array:
        values, x, no_gradient = np.empty(len(series)), x0, np.empty(0)
        for k in range(len(series)):
            result = fmin_slsqp(
                value, x if warm else x0, f_eqcons=eq, f_ieqcons=ge, bounds=bounds, fprime=gradient,
                fprime_eqcons=eq_jac, fprime_ieqcons=ge_jac, args=(series[k], M, no_gradient),
                iter=1000, acc=SLSQP_TOLERANCE, iprint=0, full_output=True,
            )  # fmt: skip
            x, values[k] = result[0], result[1]
        return values

    return lambda: loop(w.series, w.M, w.x0, np.c_[lower, upper], w.warm)
