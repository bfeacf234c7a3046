"""The options of `minimize`: ours, and SLSQP's translated."""

import sys
import warnings
from collections.abc import Mapping
from math import inf, sqrt
from typing import Any

import numpy as np

from .._compiler.views import Vector
from .._drivers.arguments import as_floats, number
from .._drivers.solve import budget
from ..kernel.state import State

_METHOD = ("scale", "gamma", "update", "radius", "max_radius", "memory")
_KNOWN = frozenset(
    (*_METHOD, "tol", "maxiter", "maxfev", "warm_start", "history", "noise", "hess_inv")
    + ("ftol", "disp", "iprint", "eps", "finite_diff_rel_step", "workers")
)
_DEFAULT_LIMITS = budget(None, None, None)


def gather(options: Any, keywords: dict[str, Any]) -> dict[str, Any]:
    """Options come in a dict from the user, and as keywords from SciPy."""
    if options is None and not keywords:
        return keywords
    if options is not None and not isinstance(options, Mapping):
        raise TypeError("options must be a dict")
    merged = {**(options or {}), **keywords}
    unknown = [str(name) for name in merged if name not in _KNOWN]
    if unknown:
        category = getattr(sys.modules.get("scipy.optimize"), "OptimizeWarning", UserWarning)
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", category, stacklevel=3)
    return merged


def limits(options: dict[str, Any], tol: Any) -> tuple[float, int, int]:
    """tol, maxiter and maxfev."""
    if tol is None and not options:
        return _DEFAULT_LIMITS
    tol = options.get("tol", tol)
    if options.get("ftol") is not None:
        ftol = number(options["ftol"], "ftol", 0.0)
        if not 0.0 <= ftol < inf:
            raise ValueError("ftol must be finite and not negative")
        tol = 1e-3 * sqrt(ftol)  # the error in f goes as the square of ours; the defaults match
    return budget(tol, options.get("maxiter"), options.get("maxfev"))


def method(options: dict[str, Any]) -> dict[str, Any]:
    """The keywords for `workspace`."""
    return {name: options[name] for name in _METHOD if options.get(name) is not None}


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


def set_difference_step(w: State, options: dict[str, Any], x0: Vector) -> None:
    """A step longer than ours also says that f has noise, of about its square."""
    w.difference_step = step = least_step(options.get("eps"), "eps")
    relative = least_step(options.get("finite_diff_rel_step"), "finite_diff_rel_step")
    relative = relative or step / max(1.0, np.abs(x0).max())
    w.precision = max(w.precision, min(relative, 1e-3) ** 2)


def print_level(options: dict[str, Any]) -> int:
    """0 is silent, 1 prints a summary, and 2 a table before it."""
    return int(number(options.get("iprint"), "iprint", 2)) if options.get("disp") else 0
