"""The driver with SciPy's conventions."""

import warnings
from collections.abc import Callable
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._compiler.views import Vector
from .._drivers.arguments import as_floats, as_tuple
from .._drivers.native.buffer import check_size, fields, need_dense
from .._drivers.native.twins import python_only
from .._drivers.pairs import store_gamma
from .._drivers.workspace import Workspace
from ..kernel import codes
from . import constraints as _constraints
from . import options as _options
from . import workspaces as _workspaces
from .gradient_test import MET, NOT_MET, GradientTest
from .inverse_gamma import InverseGamma
from .inverse_hessian import inverse_hessian
from .large_result import StoredGamma
from .objective import Objective, run
from .progress import Progress, print_summary
from .result import Result, add_note, solution
from .stepped import run_by_complex_step
from .workers import mapping

_AFFORDS_DENSE = 2000  # variables: a dense workspace then takes 160 MB
_LIMITED_STEPS = 500  # far more than the limited-memory form needs where it suits the problem
_SINGULAR = (
    "hess_inv is NaN: along the active constraints the Hessian is singular, not positive "
    "definite, or cannot be measured."
)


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


def _solve(
    objective: Objective,
    x: Vector,
    region: _constraints.Region,
    ws: Workspace,
    limits: tuple[float, int, int],
    progress: Progress | None,
) -> tuple[Objective, str]:
    """Overwrite x. Returns the objective for any further calls, and a note for the message."""
    if objective.asks_complex_step and not objective.has_gradient:
        return run_by_complex_step(objective, x, region, ws, limits, progress)
    run(objective, x, ws, limits, False, progress)
    return objective, ""


def _solve_in_either_form(
    objective: Objective,
    x: Vector,
    region: _constraints.Region,
    ws: Workspace,
    limits: tuple[float, int, int],
    progress: Progress | None,
) -> tuple[Objective, str]:
    """A few pairs cannot learn an ill-conditioned Hessian, which a dense Γ does in some n steps."""
    w, (tol, maxiter, maxfev) = fields(ws), limits
    patience = min(maxiter, max(_LIMITED_STEPS, len(x)))
    outcome = _solve(objective, x, region, ws, (tol, patience, maxfev), progress)
    nit, nfev, njev = w.nit, w.nfev, w.njev
    if w.status not in (codes.MAX_ITERATIONS, codes.STALLED) or nit >= maxiter or nfev >= maxfev:
        return outcome
    need_dense(ws)
    dense = fields(ws)
    dense.precision = w.precision
    if progress:
        progress.go_on_in(dense)
    outcome = _solve(objective, x, region, ws, (tol, maxiter - nit, maxfev - nfev), progress)
    dense.nit, dense.nfev, dense.njev = dense.nit + nit, dense.nfev + nfev, dense.njev + njev
    return outcome


def _add_inverse_hessian(
    result: Result, objective: Objective, region: _constraints.Region, ws: Workspace
) -> None:
    def sample(x: Vector) -> tuple[float, Vector | None]:
        g = np.full(len(x), 0.0 if objective.in_place else np.nan)
        value = objective.evaluate(x, g)
        result.nfev += objective.calls_each
        result.njev += objective.has_gradient
        return value, g if objective.has_gradient else None

    inverse = inverse_hessian(sample, result.x, region, ws) if result.success else None
    result.hess_inv = np.full((len(result.x),) * 2, np.nan) if inverse is None else inverse
    if inverse is None and result.success:
        add_note(result, _SINGULAR)
        warnings.warn(_SINGULAR, RuntimeWarning, stacklevel=3)


def _add_gamma(result: Result, region: _constraints.Region, ws: Workspace) -> None:
    """Γ, and its inverse. What takes time is left until it is read."""
    w, gamma = fields(ws), None
    if isfinite(w.fun) and w.can_warm:
        gamma = store_gamma(ws) if w.memory else ws.gamma
    result["gamma"] = StoredGamma(*gamma) if isinstance(gamma, tuple) else gamma
    sides, active = w.active[: w.n].copy(), w.active[w.n :]
    result["hess_inv"] = InverseGamma(gamma, sides, region.A.compress(active, axis=0))


@python_only("use fl.solve(fg, x, ws), with ws from fl.workspace(lower, upper, ...)")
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
        A call that names one of SciPy's needs no change. If that has a `gtol`, `tol` sets it too.
    jac : True, function, "auto", "cs" or None
        With "auto" a jitted fun gets its exact gradient, as from `differentiate`.
        With None the gradient comes from differences. With "cs" it comes from the complex step,
        or from differences if `fun` does not allow that.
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
        `maxiter`, `maxfev`, `noise`, `history`, `warm_start`, `hess_inv`, the settings of
        `workspace`, and the options of SLSQP, L-BFGS-B, BFGS, TNC and trust-constr. Each may also
        be a keyword.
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
    if tol is not None:
        options = _options.spread_tol(options, method, tol)
    limits, level = _options.limits(options, tol), _options.print_level(options)
    objective = Objective(fun, as_tuple(args), jac, hess, hessp)
    x = read_start(x0, "x0")
    if options.get("hess_inv") and len(x) > codes.MAX_VARIABLES:
        raise ValueError(
            f"hess_inv is a dense matrix, for {codes.MAX_VARIABLES:,} variables at most"
        )
    lower, upper = _constraints.read_bounds(bounds, len(x))
    blocks = _constraints.read_rows(constraints, A_ub, b_ub, A_eq, b_eq, x, lower, upper)
    region = _constraints.stack(lower, upper, blocks)
    ws, spare = _workspaces.prepare(region, options, objective.has_hessian)
    w, progress, test = fields(ws), None, None
    if options:
        w.noise, gtol = _options.noise(options), _options.tolerance(options, "gtol")
        test = None if gtol is None else GradientTest(gtol, options.get("norm"), region)
        if not objective.has_gradient:
            _options.hint_precision(w, options, x)
    keeps_history = bool(options.get("history") or options.get("return_all"))
    if callback is not None or level > 1 or keeps_history or test:
        progress = Progress(w, callback, level > 1, keeps_history, test)

    may_change_form = w.memory and w.automatic and len(x) <= _AFFORDS_DENSE
    solve = _solve_in_either_form if may_change_form else _solve
    if options.get("workers") is None or objective.has_gradient or objective.asks_complex_step:
        objective, note = solve(objective, x, region, ws, limits, progress)
    else:
        with mapping(options["workers"], objective.fun, objective.args) as objective.values_at:
            objective, note = solve(objective, x, region, ws, limits, progress)
    if may_change_form and not fields(ws).memory:
        spare = None

    _constraints.verify(blocks, x, lower, upper)
    result = solution(x, ws, blocks)
    _add_gamma(result, region, ws)
    if test and result.success:
        add_note(result, MET if test.is_met else NOT_MET)
    add_note(result, note)
    if options.get("hess_inv"):
        _add_inverse_hessian(result, objective, region, ws)
    if progress and progress.history is not None:
        if options.get("history"):
            result.history = progress.history
        if options.get("return_all"):
            result.allvecs = [iterate.x for iterate in progress.history]
    if level > 0:
        print_summary(result)
    _workspaces.keep(spare)
    return result


# SciPy's shgo takes its method for a name, and hands it what the method of that name accepts.
minimize.lower = lambda: "slsqp"  # type: ignore[attr-defined]
