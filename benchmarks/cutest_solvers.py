"""Each solver as (problem, fg) -> (x, whether it claims success). None gets second derivatives."""

from functools import partial
from typing import Any

import numpy as np
from cutest_problems import Array, Objective, Problem
from runners import scipy_arguments
from scipy.optimize import minimize

import fletcher_lc as fl

Answer = tuple[Array, bool]


def through_scipy(
    p: Problem, fg: Objective, method: Any, jac: bool = True, **options: Any
) -> Answer:
    fun = fg if jac else lambda x: fg(x)[0]
    result = minimize(
        fun, p.x0, method=method, jac=jac, options=options, **scipy_arguments(*p.constraints)
    )
    return result.x, result.success


def nlopt_slsqp(p: Problem, fg: Objective) -> Answer:
    import nlopt

    def objective(x: Array, gradient: Array) -> float:
        f, g = fg(x)
        gradient[:] = g[: gradient.size]
        return f

    def add(register: Any, rows: Array, limits: Array) -> None:
        def residuals(out: Array, x: Array, jacobian: Array) -> None:
            out[:] = rows @ x - limits
            if jacobian.size:
                jacobian[:] = rows

        if len(rows):
            register(residuals, np.full(len(rows), 1e-8))

    lower, upper, A, low, high = p.constraints
    solver, equal = nlopt.opt(nlopt.LD_SLSQP, len(p.x0)), low == high
    solver.set_min_objective(objective)
    solver.set_lower_bounds(lower)
    solver.set_upper_bounds(upper)
    add(solver.add_equality_mconstraint, A[equal], high[equal])
    add(solver.add_inequality_mconstraint, A[~equal], high[~equal])  # S2MPJ's have no lower limits
    solver.set_xtol_rel(1e-9)
    solver.set_ftol_rel(1e-13)
    solver.set_exceptions_enabled(False)
    return solver.optimize(np.clip(p.x0, lower, upper)), 1 <= solver.last_optimize_result() <= 4


def uno(p: Problem, fg: Objective, preset: str) -> Answer:
    import unopy

    def filling(function: Any) -> Any:
        def fill(x: Any, out: Any) -> None:
            out[:] = function(np.array(x))

        return fill

    lower, upper, A, low, high = p.constraints
    model = unopy.Model(unopy.PROBLEM_NONLINEAR, len(p.x0), unopy.ZERO_BASED_INDEXING)
    model.set_variables_lower_bounds(list(lower))
    model.set_variables_upper_bounds(list(upper))
    model.set_objective(unopy.MINIMIZE, lambda x: fg(np.array(x))[0], filling(lambda x: fg(x)[1]))
    if len(A):
        i, j = np.nonzero(A)
        pattern = len(i), i.tolist(), j.tolist()
        model.set_constraints(
            len(A), filling(A.dot), list(low), list(high), *pattern, filling(lambda x: A[i, j])
        )
    model.set_initial_primal_iterate(list(p.x0))
    solver = unopy.UnoSolver()
    solver.set_preset(preset)
    solver.set_option("logger", "SILENT")
    result = solver.optimize(model)
    return np.array(result.primal_solution)[: len(p.x0)], "FEASIBLE_KKT_POINT" in str(
        result.solution_status
    )


ours = partial(through_scipy, method=fl.minimize)
slsqp = partial(through_scipy, method="SLSQP")
lbfgsb = partial(through_scipy, method="L-BFGS-B")
tight_slsqp = partial(slsqp, ftol=1e-10, maxiter=3000)
OURS, BASE = "fletcher_lc", "SciPy SLSQP, ftol 1e-10"
LINEUPS: dict[str, dict[str, Any]] = {
    "peers": {
        OURS: ours,
        BASE: tight_slsqp,
        "SciPy SLSQP, defaults": slsqp,
        "NLopt SLSQP": nlopt_slsqp,
        "Uno filtersqp": partial(uno, preset="filtersqp"),
        "Uno ipopt": partial(uno, preset="ipopt"),
    },
    "slsqp": {OURS: ours, BASE: tight_slsqp, "SciPy SLSQP, defaults": slsqp},
    "bounds": {
        OURS: ours,
        BASE: tight_slsqp,
        "SciPy L-BFGS-B, ftol 1e-13": partial(lbfgsb, ftol=1e-13, gtol=1e-7),
        "SciPy L-BFGS-B, defaults": lbfgsb,
    },
    "differences": {
        OURS: partial(ours, jac=False),
        BASE: partial(tight_slsqp, jac=False),
        "SciPy SLSQP, defaults": partial(slsqp, jac=False),
    },
    "updates": {
        **{
            f"{OURS}, {name}": partial(ours, update=name)
            for name in ("hybrid", "sr1", "bfgs", "psb")
        },
        BASE: tight_slsqp,
    },
}
