"""Fitting a model to data, with the conventions of `scipy.optimize.curve_fit`."""

import inspect
from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._compiler.views import Matrix, Vector
from .._drivers.arguments import as_floats, is_masked
from .._drivers.automatic import jacobian_of_model
from .._drivers.native.twins import python_only
from .._drivers.objectives import signature
from .._scipy import constraints as _constraints
from .._scipy.inverse_hessian import null_space
from .._scipy.minimize import read_start
from .._scipy.options import warn
from ..kernel.fit.state import EPSILON
from .least_squares import least_squares

_ROWS = ("constraints", "A_ub", "b_ub", "A_eq", "b_eq")
_MINPACKS_OWN = ("epsfcn", "factor", "diag")  # they steer its steps, and have no meaning here
_UNDETERMINED = "Covariance of the parameters could not be estimated"
_CONVERGED = 1  # as `ier`
_IN_NULL_SPACE = EPSILON**0.5  # the share of a parameter in it that is more than round-off
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def _default_start(f: Any, bounds: Any) -> Vector:
    """Ones, or a point within the bounds, for each argument of f after the first."""
    try:
        n = sum(p.kind in _POSITIONAL for p in signature(f).parameters.values()) - 1
    except ValueError:
        n = 0
    if n < 1:
        raise ValueError("Unable to determine number of fit parameters: give p0")
    start = np.ones(n)
    for i, (low, high) in enumerate(zip(*_constraints.read_limit_pair(bounds, n), strict=True)):
        if low > -inf:
            start[i] = (low + high) / 2 if high < inf else low + 1
        elif high < inf:
            start[i] = high - 1
    return start


def _nan_for_masked(data: Any, name: str) -> Any:
    return data.astype(float).filled(np.nan) if is_masked(data) else as_floats(data, name)


def _at_any_entry(flags: Any) -> Any:
    """For each point, which is the last axis."""
    return flags.any(axis=tuple(range(flags.ndim - 1)))


def _read_data(xdata: Any, ydata: Any, check_finite: Any, nan_policy: Any) -> tuple[Any, Any, Any]:
    """x and y without the points that are masked or omitted; and which are kept, or None for all.

    x may be any object that f understands.
    """
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"nan_policy must be None, 'raise' or 'omit', not {nan_policy!r}")
    given = {"ydata": ydata}
    if isinstance(xdata, list | tuple | np.ndarray):
        given["xdata"] = xdata
    arrays = {name: _nan_for_masked(data, name) for name, data in given.items()}
    if arrays["ydata"].size == 0:
        raise ValueError("ydata must not be empty")
    dropped = None
    for name, array in arrays.items():
        masked = np.ma.getmaskarray(given[name]) if is_masked(given[name]) else np.False_
        missing = np.isnan(array) if nan_policy == "omit" else masked
        checks = nan_policy is None if check_finite is None else check_finite
        if checks and not (np.isfinite(array) | masked).all():
            raise ValueError(f"{name} must not contain infs or NaNs")
        if nan_policy == "raise" and (np.isnan(array) & ~masked).any():
            raise ValueError(f"The input contains nan values, in {name}")
        if missing.any():
            dropped = _at_any_entry(missing) | (False if dropped is None else dropped)
    x, y = arrays.get("xdata", xdata), arrays["ydata"]
    if dropped is None:
        return x, y, None
    x = as_floats(x, "xdata")
    if x.shape[-1:] != dropped.shape or y.shape != dropped.shape or dropped.all():
        raise ValueError(
            "to leave out points, xdata and ydata need one entry for each along their last axis, "
            "and some must remain"
        )
    return x[..., ~dropped], y[~dropped], ~dropped


def _whitening(sigma: Any, count: int, kept: Any) -> Callable[[Any], Any]:
    """What makes the errors in the rows of its argument independent, and of variance 1."""
    if sigma is None:
        return lambda rows: rows
    errors = _nan_for_masked(sigma, "sigma")
    if kept is not None and errors.shape in (kept.shape, kept.shape * 2):
        errors = errors[np.ix_(*[kept] * errors.ndim)]
    if errors.size == 1 or errors.shape == (count,):
        if not (np.abs(errors) > 0.0).all():
            raise ValueError("sigma must not be zero or NaN")
        return lambda rows: (rows.T / errors.reshape(-1)).T
    if errors.shape != (count, count):
        raise ValueError(f"sigma has incorrect shape: {errors.shape}, for {count} points")
    try:
        inverse_factor = np.linalg.inv(np.linalg.cholesky(errors))
    except np.linalg.LinAlgError:
        raise ValueError("sigma must be positive definite") from None
    return lambda rows: inverse_factor @ rows


def _settings(keywords: dict[str, Any]) -> dict[str, Any]:
    """For `least_squares`, from the keywords that SciPy passes to it or to MINPACK."""
    for name in ("args", "ws", "warm", "covariance"):
        if name in keywords:
            raise ValueError(f"{name!r} is not a supported keyword argument of curve_fit")
    settings = {name: value for name, value in keywords.items() if name not in _MINPACKS_OWN}
    settings.setdefault("max_nfev", settings.pop("maxfev", None) or None)
    for name in ("ftol", "xtol", "gtol"):  # zero turns one of MINPACK's tests off
        settings[name] = settings.get(name) or None
    return settings


def _inverse_gram(J: Matrix, fixed: Any, rows: Matrix) -> tuple[Matrix, int]:
    """Z(ZᵀJᵀJZ)⁻¹Zᵀ and the columns of Z. It is infinite for parameters that J leaves open."""
    J = np.where(fixed, 0.0, J)
    lengths = np.linalg.norm(J, axis=0)
    units = 1.0 / np.where(lengths > 0.0, lengths, 1.0)
    Z = null_space(fixed, rows, units)
    padded = np.vstack([J @ Z.T, np.zeros((max(0, len(Z) - len(J)), len(Z)))])
    _, singular, right = np.linalg.svd(padded, full_matrices=False)
    known = singular > EPSILON * max(J.shape) * singular.max(initial=0.0)
    moves = right[known] @ Z / singular[known, None]
    inverse = moves.T @ moves
    is_open = (np.abs(right[~known] @ Z) > _IN_NULL_SPACE * units).any(axis=0)
    inverse[is_open] = inverse[:, is_open] = inf
    return inverse, len(Z)


@python_only("use fl.least_squares with ws=fl.fit_workspace(...)")
def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-inf, inf),
    method: Any = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit ``f(xdata, *p)`` to ydata, and return p and its covariance, as SciPy's `curve_fit` does.

    `constraints`, `A_ub`, `b_ub`, `A_eq` and `b_eq` put linear constraints on p, as for `minimize`.
    Other keywords go to `least_squares`. `method` is ignored, and masked points are left out.
    With `jac="auto"` a jitted f gets its exact Jacobian. A fit that fails raises a RuntimeError.

    Examples
    --------
    >>> import fletcher_lc as fl
    >>> t, y = [0, 1, 2, 3], [0.0, 1.1, 1.9, 3.2]
    >>> fl.curve_fit(lambda t, a, b: a + b * t, t, y, A_eq=[1, 1], b_eq=1)[0].round(3)
    array([-0.05,  1.05])
    """
    if not callable(f):
        raise TypeError(f"f must be callable, not {type(f).__name__}")
    settings = _settings(kwargs)
    jac, by_columns = settings.pop("Dfun", jac), settings.pop("col_deriv", False)
    start = _default_start(f, bounds) if p0 is None else read_start(p0, "p0")
    x, y, kept = _read_data(xdata, ydata, check_finite, nan_policy)
    whiten = _whitening(sigma, y.size, kept)
    lower, upper = _constraints.read_limit_pair(bounds, len(start))
    constraints, A_ub, b_ub, A_eq, b_eq = map(settings.get, _ROWS)
    blocks = _constraints.read_rows(constraints, A_ub, b_ub, A_eq, b_eq, start, lower, upper)

    def residuals(p: Vector) -> Any:
        model = f(x, *p)
        model = model.filled(np.nan) if is_masked(model) else np.asarray(model)
        misses = model - y
        if misses.size != y.size:
            raise ValueError(f"f must return the shape of ydata, {y.shape}, not {model.shape}")
        weighted = whiten(misses.reshape(-1))
        return weighted.astype(np.float32) if model.dtype == np.float32 else weighted

    def jacobian(p: Vector) -> Any:
        J = as_floats(jac(x, *p), "jac")
        return whiten(J.T if by_columns else J)

    def automatic(p: Vector) -> Any:
        J = np.empty((y.size, len(p)))
        jacobian_of_model(f, len(p))(p, J, x, y.shape or (1,))
        return whiten(J)

    scheme = jacobian if callable(jac) else jac
    if isinstance(jac, str) and jac == "auto":
        scheme = automatic
    fit = least_squares(residuals, start, scheme, bounds, covariance=False, **settings)
    if not fit.success:
        raise RuntimeError(f"Optimal parameters not found: {fit.message}")

    rows = _constraints.stack(lower, upper, blocks).A[fit.active_rows != 0]
    fixed = (lower == upper) | np.isnan(fit.jac).any(axis=0)
    covariance, free = _inverse_gram(fit.jac, fixed, rows)
    if not absolute_sigma:
        finite = np.isfinite(covariance) & (y.size > free)
        covariance[finite] *= 2 * fit.cost / max(1, y.size - free)
        covariance[~finite] = inf
    if not np.isfinite(covariance).all():
        warn(_UNDETERMINED, 2)
    if full_output:
        return fit.x, covariance, {"nfev": fit.nfev, "fvec": fit.fun}, fit.message, _CONVERGED
    return fit.x, covariance
