"""Least squares with SciPy's conventions."""

from collections.abc import Callable
from math import inf, isnan, nan
from typing import Any

import numpy as np
from numba.extending import overload
from numpy.typing import ArrayLike

from .._compiler.fit_layout import view_fit
from .._compiler.views import Vector
from .._drivers.arguments import as_floats, as_tuple, number
from .._drivers.native.buffer import check_answer, fields
from .._drivers.native.fit_call import call_fit
from .._drivers.native.twins import LEAN
from .._drivers.objectives import spread_args
from .._drivers.solve import DEFAULT_TOL, NO_BUDGET
from .._drivers.workspace import workspace
from .._scipy import constraints as _constraints
from .._scipy.complex_step import NotAnalytic
from .._scipy.minimize import read_start
from .._scipy.options import least_step
from .._scipy.progress import Progress
from .._scipy.result import Result, add_note, solution
from ..kernel import codes
from ..kernel.fit import state
from .compiled import HELD_BY_WS, SCHEMES, fit_in_workspace, loss_code, overloaded
from .residuals import Residuals, weigh_by
from .workspace import FitWorkspace, configure, exchanged, start, surround

_SCIPYS_TOL = 1e-8  # the default of ftol, xtol and gtol, which stands for our default
_LOOSEST_TOL = 0.01
_NOISIEST = 1e-6  # as in `minimize`: the iteration cannot tell much at a coarser precision
_NO_COVARIANCE = (
    "The covariance is NaN, as the data do not determine it: J is singular along the active "
    "constraints, or there are no more residuals than free directions."
)


def _tolerance(tol: Any, **scipys: Any) -> float:
    given = [number(value, name, nan) for name, value in scipys.items() if value is not None]
    if not all(0.0 <= value < inf for value in given):
        raise ValueError("ftol, xtol and gtol must be finite and not negative")
    default = min(DEFAULT_TOL * min(given, default=_SCIPYS_TOL) / _SCIPYS_TOL, _LOOSEST_TOL)
    return float(number(tol, "tol", default))


def _read_scale(x_scale: Any, n: int) -> Vector | None:
    if x_scale is None or (isinstance(x_scale, str) and x_scale == "jac"):
        return None
    scale = as_floats(x_scale, "x_scale")
    if scale.shape not in ((), (n,)) or not (np.isfinite(scale) & (scale > 0)).all():
        raise ValueError("x_scale must be 'jac', or a positive number, or one for each variable")
    return None if (scale == 1.0).all() else np.full(n, scale)  # 1.0 was SciPy's default


class _FitProgress(Progress):
    fit: state.Fit

    def iterate(self) -> Result:
        result = super().iterate()
        result.update(cost=result.fun, grad=result.pop("jac"), nfev=self.fit.nfev)
        result.fun = self.fit.kept_r[: self.fit.k].copy()
        return result


def _serve(
    fit: FitWorkspace, first: int, residuals: Residuals, loss: Any, progress: Progress | None
) -> None:
    """Meet a fit's requests until it ends. `first` is the iteration's answer to START."""
    memory = fit.memory
    point, r, J, _ = exchanged(memory)
    request = call_fit(memory, state.BEGIN, first)
    while request > codes.DONE:
        operation = codes.RESUME
        if request == state.RESIDUALS:
            residuals.fill(point, r)
        elif request == state.JACOBIAN:
            residuals.fill_jacobian(point, J)
        elif request == state.WEIGHTS:
            weigh_by(loss, view_fit(memory))
        elif progress and progress() == codes.STOPPED:
            operation = codes.STOP
        request = call_fit(memory, operation, 0.0)
    check_answer(fit.workspace, request)


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Any = "2-point",
    bounds: Any = None,
    method: Any = None,
    ftol: float | None = None,
    xtol: float | None = None,
    gtol: float | None = None,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: Any = None,
    tr_options: Any = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: dict[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    constraints: Any = None,
    A_ub: Any = None,
    b_ub: ArrayLike | None = None,
    A_eq: Any = None,
    b_eq: ArrayLike | None = None,
    tol: float | None = None,
    covariance: bool = True,
    ws: FitWorkspace | None = None,
    warm: bool = False,
) -> Any:
    """Minimise half the sum of squared residuals under bounds and linear constraints.

    The positional arguments are those of `scipy.optimize.least_squares`; `method`, `tr_solver`,
    `tr_options`, `jac_sparsity` and `workers` are ignored. `fun` is called at feasible points only.

    Parameters
    ----------
    fun : function
        ``fun(x, *args, **kwargs)`` returns the vector of residuals.
    jac : function, "2-point", "3-point", "auto" or "cs"
        With "auto" a jitted fun gets its exact Jacobian.
    bounds : (lower, upper) or Bounds, optional
        Each limit is a vector, or one number for all variables.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"} or function
        With `f_scale`, the size of residual from which a robust loss takes effect.
    max_nfev : int, optional
        The most calls of `fun`. As in SciPy, those for differences do not count.
    constraints, A_ub, b_ub, A_eq, b_eq, tol
        As for `minimize`.
    covariance : bool
        False leaves the result's `covariance` NaN, and saves its cost.
    ws : from `fit_workspace`, optional
        Needed inside `@njit`. It holds the constraints. Then ``fun(x, r, *args)`` fills r,
        ``jac(x, J, *args)`` fills J, x0 is overwritten, and nothing is allocated.
    warm : bool
        With `ws`, go on with the scale and the working set of its last fit.

    Examples
    --------
    >>> import numpy as np, fletcher_lc as fl
    >>> t, y = np.arange(4.0), np.array([0.0, 1.1, 1.9, 3.2])
    >>> r = fl.least_squares(lambda p: p[0] + p[1] * t - y, [0, 0], A_eq=[1, 1], b_eq=1)
    >>> r.x.round(3), np.sqrt(np.diag(r.covariance)).round(3)
    (array([-0.05,  1.05]), array([0.05, 0.05]))
    """
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {type(fun).__name__}")
    args = spread_args(fun, args) if ws is None else as_tuple(args)
    scale, calls = number(f_scale, "f_scale", 1.0), number(max_nfev, "max_nfev", NO_BUDGET)
    tol = _tolerance(tol, ftol=ftol, xtol=xtol, gtol=gtol)
    if ws is not None:
        if any(limit is not None for limit in (bounds, constraints, A_ub, b_ub, A_eq, b_eq)):
            raise ValueError(HELD_BY_WS)
        if verbose or any(value is not None for value in (x_scale, diff_step, kwargs, callback)):
            raise ValueError("x_scale, diff_step, verbose, kwargs and callback do not go with ws")
        settings = (bool(warm), scale, tol, calls)
        return fit_in_workspace(fun, x0, jac, ws, args, loss, bool(covariance), *settings)
    if warm:
        raise ValueError("warm=True needs ws, the workspace of an earlier fit")
    if verbose not in (0, 1, 2):
        raise ValueError("verbose must be 0, 1 or 2")
    code = state.OWN_LOSS if callable(loss) else loss_code(loss)
    x = read_start(x0, "x0")
    lower, upper = _constraints.read_limit_pair(bounds, len(x))
    blocks = _constraints.read_rows(constraints, A_ub, b_ub, A_eq, b_eq, x, lower, upper)
    region = _constraints.stack(lower, upper, blocks)
    residuals, units = Residuals(fun, jac, args, kwargs, region), _read_scale(x_scale, len(x))
    # A step longer than ours says that r has noise, of about its square.
    noise = min(least_step(diff_step, "diff_step") ** 2, _NOISIEST)
    solver = workspace(*region, scale=units, memory=0)
    w, n = fields(solver), len(x)
    w.report = callback is not None or verbose > 1
    progress = _FitProgress(w, callback, verbose > 1, False) if w.report else None

    first = start(solver, x, False, tol, calls)
    fit = surround(solver, residuals.count(w.point[:n]) if first == codes.EVALUATE else 0)
    own, step = view_fit(fit.memory), residuals.complex_step
    own.units[:n] = 1.0 if units is None else units
    if progress:
        progress.fit = own

    def run(scheme: int, first: int) -> None:
        configure(fit, scheme, code, scale, bool(covariance))
        own.precision = max(0.0 if scheme == state.GIVEN else noise, residuals.precision)
        _serve(fit, first, residuals, loss, progress)

    _, r, J, errors = exchanged(fit.memory)
    note, spent = "", 0
    try:
        run(state.GIVEN if residuals.has_jacobian else SCHEMES[jac], first)
        if step and w.status in (codes.SUCCESS, codes.STALLED):
            step.check(w.point[:n])
    except NotAnalytic as reason:
        note, spent = reason.note, residuals.calls
        run(state.TWO_POINT, start(solver, w.point[:n].copy(), False, tol, max(1, calls - spent)))

    x[:] = w.point[:n]
    _constraints.verify(blocks, x, lower, upper)
    result = solution(x, solver, blocks)
    result.update(cost=result.fun, grad=result.jac, active_mask=result.active_bounds.copy())
    result.update(fun=r.copy(), jac=J.copy(), covariance=errors.copy())
    result.update(nfev=own.nfev + spent, njev=own.njev, nit=own.nit)
    result.message = result.message.replace("maxfev", "max_nfev")
    add_note(result, note)
    if covariance and result.success and isnan(errors[0, 0]):
        add_note(result, _NO_COVARIANCE)
    if verbose:
        print(
            f"{result.message}\nFunction evaluations {result.nfev}, final cost {result.cost:.4e}."
        )
    return result


# Once inlined, the function objects go unused, which lets a caller be cached.
overload(
    least_squares, strict=False, prefer_literal=True, jit_options={"forceinline": True, **LEAN}
)(overloaded)
