"""The driver with SciPy's conventions."""

from collections.abc import Callable
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._compiler.buffer import check_size, fields
from .._compiler.views import Vector
from .._drivers.arguments import as_floats, as_tuple
from .._drivers.workspace import Workspace, workspace
from .._status import MESSAGES
from ..kernel import codes
from . import constraints as _constraints
from . import options as _options
from .objective import Objective, run
from .progress import Progress, print_summary
from .result import Result, active_constraints


def read_start(x0: ArrayLike, name: str) -> Vector:
    """A copy that the solve may overwrite."""
    x = as_floats(x0, name)
    if x.ndim > 1 or x.size == 0:
        raise ValueError(
            f"{name} must have one dimension and at least one entry, not the shape {x.shape}"
        )
    check_size(x.size, 0)
    if np.count_nonzero(np.isfinite(x)) < x.size:
        raise ValueError(f"{name} must be finite, with no NaN")
    return x.flatten()


def _result(x: Vector, ws: Workspace, blocks: list[_constraints.Block]) -> Result:
    w = fields(ws)
    status, fun = w.status, float(w.fun)
    result = Result(
        x=x,
        fun=fun,
        jac=ws.jac,
        success=status == codes.SUCCESS,
        status=status,
        message=MESSAGES[status],
        nit=w.nit,
        nfev=w.nfev,
        njev=w.njev,
        optimality=float(w.optimality),
        bound_multipliers=ws.bound_multipliers,
        row_multipliers=ws.row_multipliers,
        active_bounds=ws.active_bounds,
        active_rows=ws.active_rows,
        row_values=ws.row_values,
        row_residuals=ws.row_residuals,
        row_names=_constraints.row_names(blocks),
        gamma=ws.gamma if isfinite(fun) and w.can_warm else None,
    )
    result.multipliers = _constraints.slsqp_multipliers(blocks, result.row_multipliers)
    if status == codes.INFEASIBLE:
        result.conflict = [f"{name} ({side} limit)" for name, side, _ in active_constraints(result)]
        more = ", ..." if len(result.conflict) > 8 else ""
        result.message += f" In conflict: {', '.join(result.conflict[:8])}{more}."
    return result


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: dict[str, Any] | None = None,
    *,
    A_ub: Any = None,
    b_ub: ArrayLike | None = None,
    A_eq: Any = None,
    b_eq: ArrayLike | None = None,
    **more_options: Any,
) -> Result:
    """Minimise a smooth function under bounds and linear constraints, at feasible points only.

    The arguments are those of `scipy.optimize.minimize`, and this function can be its `method`.
    If the objective is jitted, the whole loop is compiled.

    Parameters
    ----------
    fun : function
        ``fun(x, *args)`` returns f, or ``(f, gradient)`` with ``jac=True``. A jitted function may
        also have the form ``fun(x, g, *args)`` of `solve`.
    x0 : vector or number
        The start, feasible or not.
    method
        Ignored, so that a call with ``method="SLSQP"`` needs no other change.
    jac : True, function or None
        With None the gradient comes from differences.
    hess, hessp : function, optional
        The exact Hessian, or its product with a vector. It takes the place of Γ.
    bounds : Bounds or (lower, upper) pairs, optional
    constraints : LinearConstraint, NonlinearConstraint or dict, or a list of them
        Each must be linear; a ValueError names one that is not.
    tol : float, default 1e-6
        The relative error allowed in the KKT conditions.
    callback : function, optional
        ``callback(x)`` or ``callback(intermediate_result)``, after each step. It may raise
        StopIteration.
    options : dict, optional
        `maxiter`, `maxfev`, `ftol`, `disp`, `eps`, `history`, `warm_start`, and the settings of
        `workspace`. Each may also be a keyword.
    A_ub, b_ub, A_eq, b_eq : optional
        ``A_ub @ x <= b_ub`` and ``A_eq @ x == b_eq``.

    Examples
    --------
    >>> import fletcher_lc as fl
    >>> fl.minimize(lambda x: (x @ x, 2 * x), [3, 0], jac=True, A_eq=[[1, 1]], b_eq=[1]).x
    array([0.5, 0.5])
    """
    if not (method is None or isinstance(method, str) or method is minimize):
        raise TypeError("method, the fourth argument, must be a name or None; pass jac by keyword")
    options = _options.gather(options, more_options)
    limits, level = _options.limits(options, tol), _options.print_level(options)
    objective = Objective(fun, as_tuple(args), jac, hess, hessp)
    x = read_start(x0, "x0")
    n = len(x)
    lower, upper = _constraints.read_bounds(bounds, n)
    blocks = _constraints.read_constraints(constraints, x, lower, upper)
    blocks += _constraints.read_matrices(A_ub, b_ub, A_eq, b_eq, n)
    ws = workspace(lower, upper, *_constraints.stack(blocks, n), **_options.method(options, n))
    if not objective.has_gradient:
        _options.set_difference_step(fields(ws), options, x)
    progress = None
    if callback is not None or level > 1 or options.get("history"):
        progress = Progress(fields(ws), callback, level > 1, bool(options.get("history")))

    run(objective, x, ws, limits, observe=progress)

    for block in blocks:
        if block.function is not None:
            block.function.verify(np.clip(x, lower, upper))
    result = _result(x, ws, blocks)
    if progress and progress.history is not None:
        result.history = progress.history
    if level > 0:
        print_summary(result)
    return result
