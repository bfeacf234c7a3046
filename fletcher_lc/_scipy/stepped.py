"""`minimize` with `jac="cs"`: the complex step while it can be trusted, and then differences."""

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np
from numba import NumbaError

from .._compiler.views import Vector
from .._drivers.complex_step import calls_in_hand
from .._drivers.native.buffer import fields
from .._drivers.pausing import run_to_end
from .._drivers.solve import solver_for
from .._drivers.workspace import Workspace
from ..kernel import codes
from .complex_step import DROPPED, LINES, ComplexStep, NotAnalytic
from .constraints import Region
from .objective import Objective, run

_CUT_SHORT = (codes.STOPPED, codes.MAX_EVALUATIONS, codes.MAX_ITERATIONS)


def _run_compiled(
    objective: Objective, x: Vector, ws: Workspace, limits: tuple[float, int, int]
) -> None:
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

    The workspace's counts cover every call.
    """
    w, n, (tol, maxiter, maxfev) = fields(ws), len(x), limits
    step = ComplexStep(lambda z: objective.fun(z, *objective.args), region)

    def counted(action: Callable[..., Any], *arguments: Any) -> Any:
        step.nfev = 0
        try:
            return action(*arguments)
        finally:
            w.nfev += step.nfev
            stepped.calls_each = 1 + step.nfev

    def value_and_gradient(point: Vector, *_: Any) -> tuple[float, Vector]:
        """With a real call first, as complex arithmetic would hide that log(-1) is NaN."""
        value = objective.evaluate(point, point)
        stepped.precision, stepped.calls_each = objective.precision, 1
        return value, counted(step.derivatives, point, 1)[:, 0] if np.isfinite(value) else point

    stepped = copy(objective)
    stepped.fun, stepped.jac, stepped.has_gradient = value_and_gradient, True, True
    w.nit = w.nfev = w.njev = 0
    try:
        if maxfev <= calls_in_hand(n, 2 * LINES):
            raise NotAnalytic("maxfev leaves too few calls to check it")
        kept = (tol, maxiter, maxfev - calls_in_hand(n, LINES))
        if observe or objective.has_hessian or objective.compiled_loop() is None:
            try:
                run(stepped, x, ws, kept, False, observe)
            except NotAnalytic:
                w.nfev += 1  # the real call, of which the kernel has not heard
                raise
        else:
            _run_compiled(objective, x, ws, kept)
        if w.status == codes.STALLED or w.status == codes.NOT_FINITE:
            raise NotAnalytic("it led to no solution")
        if np.isfinite(w.fun) and w.status not in _CUT_SHORT:
            counted(step.check, x)
        return stepped, ""
    except NotAnalytic as reason:
        note = reason.note
    nit, nfev, njev = w.nit, w.nfev, w.njev
    run(objective, x, ws, (tol, maxiter - nit, max(1, maxfev - nfev)), False, observe)
    w.nit, w.nfev, w.njev = w.nit + nit, w.nfev + nfev, w.njev + njev
    return objective, note
