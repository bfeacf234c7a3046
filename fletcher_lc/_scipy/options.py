"""The options of `minimize`: ours, and those of SciPy's methods translated."""

import sys
import warnings
from collections.abc import Mapping
from math import inf, sqrt
from typing import Any

import numpy as np

from .._compiler.views import Vector
from .._drivers.arguments import as_floats, number
from .._drivers.solve import DEFAULT_TOL, budget
from ..kernel import codes
from ..kernel.state import State

_METHOD = ("scale", "gamma", "update", "radius", "max_radius", "memory")
_WITHOUT_MEANING = (  # they steer a line search, an inner iteration or a barrier, or test a step
    *("maxls", "c1", "c2", "xrtol", "xtol", "offset", "mesg_num", "maxCGit", "eta", "stepmx"),
    *("accuracy", "minfev", "rescale", "barrier_tol", "sparse_jacobian", "factorization_method"),
    *("initial_constr_penalty", "initial_tr_radius", "initial_barrier_parameter"),
    "initial_barrier_tolerance",
)
_KNOWN = frozenset(
    (*_METHOD, "tol", "maxiter", "maxfev", "warm_start", "history", "noise", "hess_inv")
    + ("ftol", "disp", "iprint", "eps", "finite_diff_rel_step", "workers")
    + ("gtol", "norm", "maxfun", "maxcor", "return_all", "hess_inv0", "verbose", *_WITHOUT_MEANING)
)
_WITH_GTOL = ("l-bfgs-b", "bfgs", "cg", "tnc", "trust-constr")
_DEFAULT_LIMITS = budget(None, None, None)
_LEAST_FTOL = float(np.finfo(float).eps)
_COARSEST_STEP = 1e-3  # relative: the iteration cannot tell much at a precision beyond its square


def warn(message: str, stacklevel: int) -> None:
    """With SciPy's category, in a program that has imported it."""
    category = getattr(sys.modules.get("scipy.optimize"), "OptimizeWarning", UserWarning)
    warnings.warn(message, category, stacklevel=stacklevel + 1)


def gather(options: Any, keywords: dict[str, Any]) -> dict[str, Any]:
    """Options come in a dict from the user, and as keywords from SciPy."""
    if options is None and not keywords:
        return keywords
    if options is not None and not isinstance(options, Mapping):
        raise TypeError("options must be a dict")
    merged = {**(options or {}), **keywords}
    unknown = [str(name) for name in merged if name not in _KNOWN]
    if unknown:
        warn(f"Unknown solver options: {', '.join(unknown)}", 3)
    return merged


def spread_tol(options: dict[str, Any], method: Any, tol: Any) -> dict[str, Any]:
    """For the methods that have a `gtol`, SciPy's `tol` is its default."""
    if isinstance(method, str) and method.lower() in _WITH_GTOL and options.get("gtol") is None:
        return {**options, "gtol": budget(tol, None, None)[0]}
    return options


def tolerance(options: dict[str, Any], name: str) -> float | None:
    """`ftol` or `gtol`, if given. Among TNC's options, -1 stands for none."""
    if options.get(name) is None:
        return None
    value = number(options[name], name, 0.0)
    if value == -1.0 and "gtol" in options:
        return None
    if not 0.0 <= value < inf:
        raise ValueError(f"{name} must be finite and not negative")
    return float(value)


def _tol_for(ftol: float) -> float:
    """The error in f goes as the square of ours, and SLSQP's default stands for our own."""
    return 1e-3 * sqrt(ftol)


def limits(options: dict[str, Any], tol: Any) -> tuple[float, int, int]:
    """tol, maxiter and maxfev."""
    if tol is None and not options:
        return _DEFAULT_LIMITS
    tol, ftol = options.get("tol", tol), tolerance(options, "ftol")
    if tolerance(options, "gtol") is None:
        tol = tol if ftol is None else _tol_for(ftol)
    elif ftol is not None and ftol >= DEFAULT_TOL**2:  # our default already leaves less in f
        tol = max(DEFAULT_TOL, _tol_for(ftol))
    elif ftol is not None or tol is None:  # gtol is to decide, unless round-off comes first
        tol = _tol_for(_LEAST_FTOL)
    calls = "maxfev" if options.get("maxfun") is None else "maxfun"
    if calls == "maxfun" and number(options[calls], calls, 1) < 1:
        raise ValueError("maxfun must be at least 1")
    return budget(tol, options.get("maxiter"), options.get(calls))


def pairs(options: dict[str, Any]) -> int:
    """`maxcor`, or zero for None."""
    count = number(options.get("maxcor"), "maxcor", 0)
    if count < 1 and options.get("maxcor") is not None:
        raise ValueError("maxcor must be at least 1")
    return int(min(count, codes.MAX_MEMORY))


def method(options: dict[str, Any]) -> dict[str, Any]:
    """The keywords for `workspace`."""
    settings = {name: options[name] for name in _METHOD if options.get(name) is not None}
    if options.get("hess_inv0") is not None and "gamma" not in settings:
        try:
            gamma = np.linalg.inv(as_floats(options["hess_inv0"], "hess_inv0"))
        except np.linalg.LinAlgError:
            raise ValueError("hess_inv0 must be a square matrix that has an inverse") from None
        settings["gamma"] = (gamma + gamma.T) / 2
    return settings


def noise(options: dict[str, Any]) -> float:
    level = number(options.get("noise"), "noise", 0.0)
    if not 0.0 <= level < inf:
        raise ValueError("noise must be finite and not negative")
    return float(level)


def least_step(value: Any, name: str) -> float:
    """The least of the steps given, or zero for None."""
    if value is None:
        return 0.0
    steps = as_floats(value, name)
    if not (steps.size and (steps > 0).all() and np.isfinite(steps).all()):
        raise ValueError(f"{name} must be positive and finite")
    return float(steps.min())


def hint_precision(w: State, options: dict[str, Any], x0: Vector) -> None:
    """A step longer than ours says that f has noise, of about its square."""
    step = least_step(options.get("eps"), "eps")
    relative = least_step(options.get("finite_diff_rel_step"), "finite_diff_rel_step")
    relative = relative or step / max(1.0, np.abs(x0).max())
    w.precision = max(w.precision, min(relative, _COARSEST_STEP) ** 2)


def print_level(options: dict[str, Any]) -> int:
    """0 is silent, 1 prints a summary, and 2 a table before it."""
    if options.get("verbose"):
        return int(number(options["verbose"], "verbose", 0))
    return int(number(options.get("iprint"), "iprint", 2)) if options.get("disp") else 0
