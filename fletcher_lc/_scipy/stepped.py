"""`minimize` with `jac="cs"`: the complex step while it can be trusted, and then differences."""

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np
from numba import NumbaError

from .._compiler.buffer import fields
from .._compiler.views import Vector
from .._drivers.pausing import run_to_end
from .._drivers.solve import solver_for
from .._drivers.workspace import Workspace
from ..kernel import codes
from .complex_step import CALLS_TO_CHECK, DROPPED, ComplexStep, NotAnalytic
from .constraints import Region
from .objective import Objective, run

_CUT_SHORT = (codes.STOPPED, codes.MAX_EVALUATIONS, codes.MAX_ITERATIONS)


def _run_compiled(
    objective: Objective, x: Vector, ws: Workspace, limits: tuple[float, int, int]
) -> None:
    """`solve`'s complex step also copes with the way that Numba takes powers."""
    try:
        loop = solver_for(objective.fun, "cs", None, True)
        run_to_end(loop, x, ws, objective.args, False, fields(ws).noise, *limits)
    except NumbaError:
        raise NotAnalytic("fun cannot take complex numbers") from None
    except ValueError as error:
        if "imaginary" not in str(error):
            raise
        raise NotAnalytic(DROPPED) from None
    finally:
        fields(ws).lazy_gradient = 0


def run_by_complex_step(
    objective: Objective,
    x: Vector,
    region: Region,
    ws: Workspace,
    limits: tuple[float, int, int],
    observe: Callable[[], int | None] | None,
) -> tuple[Objective, str]:
    """As `run`. Returns the objective for any further calls, and a note if differences served.

    The step is checked at the first point and at the last, as a term that is lost may have had no
    slope at first. The workspace's counts cover every call.
    """
    w, (tol, maxiter, maxfev) = fields(ws), limits
    step = ComplexStep(lambda z: objective.fun(z, *objective.args), region)

    def value_and_gradient(point: Vector, *_: Any) -> tuple[float, Vector]:
        step.calls += 1  # a real call, as complex arithmetic would hide that log(-1) is NaN
        value = objective.evaluate(point, point)
        stepped.precision = objective.precision
        return value, step.derivatives(point, value)[:, 0] if np.isfinite(value) else point

    stepped = copy(objective)
    stepped.fun, stepped.jac, stepped.has_gradient = value_and_gradient, True, True
    stepped.calls_each = len(x) + 1
    evaluations = (maxfev - 2 * CALLS_TO_CHECK - 1) // stepped.calls_each
    nit = njev = 0
    try:
        if evaluations < 1 <= maxfev:
            raise NotAnalytic("maxfev leaves too few calls to check it")
        if observe or objective.has_hessian or objective.compiled_loop() is None:
            run(stepped, x, ws, (tol, maxiter, min(evaluations, maxfev)), False, observe)
        else:
            stepped = objective
            try:
                _run_compiled(objective, x, ws, (tol, maxiter, maxfev - CALLS_TO_CHECK - 1))
            finally:
                step.calls = w.nfev
        nit, njev = w.nit, w.njev
        if w.status == codes.STALLED or w.status == codes.NOT_FINITE:
            raise NotAnalytic("it led to no solution")
        if np.isfinite(w.fun) and w.status not in _CUT_SHORT:
            step.check(x, w.fun, w.gradient[: len(x), None])
        w.nfev = step.calls
        return stepped, ""
    except NotAnalytic as reason:
        note = reason.note
    run(objective, x, ws, (tol, maxiter - nit, maxfev - step.calls), False, observe)
    w.nit, w.nfev, w.njev = w.nit + nit, w.nfev + step.calls, w.njev + njev
    return objective, note
