"""The derivatives of a jitted function, as jitted functions.

`_autodiff` is imported only when one is first wanted, which keeps the package's import light.
"""

import os
from collections.abc import Callable
from functools import lru_cache
from math import nan
from typing import Any

import numpy as np
from numba import TypingError, config, types
from numba.extending import is_jitted

from .closures import compile_closure
from .native.twins import both_modes

DEFAULT_TAPE_MB = 2048
_REAL = (types.Float, types.Integer, types.Boolean)


def _tape_limit() -> int:
    text = os.environ.get("FLETCHER_LC_TAPE_MB", DEFAULT_TAPE_MB)
    try:
        if 0 < float(text) < 2**40:
            return int(float(text) * 2**20)
    except ValueError:
        pass
    raise ValueError(f"FLETCHER_LC_TAPE_MB must be a positive number of megabytes, not {text!r}")


def _check_jitted(f: Any) -> None:
    if config.DISABLE_JIT:
        raise TypeError("automatic derivatives need compiled code, but NUMBA_DISABLE_JIT is set")
    if not is_jitted(f) or not f.targetoptions.get("nopython", True):
        raise TypeError(
            f"cannot differentiate {getattr(f, '__name__', f)!s:.60}: it is not a jitted function. "
            "Decorate it with numba.njit, or use jac=False for differences"
        )


def _recorder(f: Any, run: Callable[..., None], check: Any = None) -> tuple[Any, int]:
    """`record` for a function that calls f, and the limit on its tape."""
    from .._autodiff.recorder import recorder

    def run_for(args: Any) -> Any:
        if check:
            check(args)
        return compile_closure(run, no_cpython_wrapper=True, forceinline=False)

    limit = _tape_limit()
    return recorder(run_for, f.__name__, limit), limit


def _return_type(f: Any, args: Any) -> types.Type:
    signature = f.typingctx.resolve_function_type(
        types.Dispatcher(f), (types.float64[::1], *args), {}
    )
    if signature is None:
        raise TypingError(f"{f.__name__} has no signature for a float64 vector and args {args}")
    return signature.return_type


def differentiate(f: Callable[..., float]) -> Callable[..., float]:
    """The function ``fg(x, g, *args)`` that returns ``f(x, *args)`` and fills g with its gradient.

    f is an `@njit` function of a float64 vector. So is fg, for use in Python and inside `@njit`.
    The gradient is exact up to rounding, and costs a few calls of f however long x is. What cannot
    be differentiated raises an error.

    Examples
    --------
    >>> import numpy as np, fletcher_lc as fl
    >>> from numba import njit
    >>> fg = fl.differentiate(njit(lambda x, a: a * x[0] * x[1] ** 2))
    >>> g = np.empty(2)
    >>> fg(np.array([3.0, 2.0]), g, 0.5), g
    (6.0, array([2., 6.]))
    """
    _check_jitted(f)
    return _gradient_of(f)


@lru_cache(maxsize=256)
def _gradient_of(f: Any) -> Any:
    from .._autodiff.sweeps import gradient
    from .._autodiff.tape import begin, tape_at

    def run(x: Any, outputs: Any, args: Any) -> None:
        outputs[0] = f(x, *args)

    def check(args: Any) -> None:
        if not isinstance(returned := _return_type(f, args), _REAL):
            raise TypingError(f"{f.__name__} must return a real number, not {returned}")

    record, limit = _recorder(f, run, check)

    def fg(x: Any, g: Any, *args: Any) -> float:
        if len(g) != len(x) or not isinstance(g[0], float):
            raise ValueError("g must be a vector of float64, as long as x")
        address, point, outputs = begin(x, 1, limit)
        tape = tape_at(address)
        for i in range(len(g)):  # in case of an exception that a parallel loop swallows
            g[i] = nan
        record(tape, point, outputs, args)
        return gradient(tape, outputs, g)

    return compile_closure(fg, forceinline=False)


@both_modes
def _put(outputs: Any, residuals: Any) -> None:
    """Assignment to a slice would take seconds to compile."""
    if residuals.size != len(outputs):
        raise ValueError("fun must return the same number of residuals at every point")
    for k, residual in enumerate(residuals.flat):
        outputs[k] = residual


def _jacobian(f: Any, run: Callable[..., None]) -> Any:
    from .._autodiff.sweeps import jacobian
    from .._autodiff.tape import begin, tape_at

    _check_jitted(f)
    record, limit = _recorder(f, run)

    def fill(x: Any, J: Any, *args: Any) -> None:
        address, point, outputs = begin(x, len(J), limit)
        tape = tape_at(address)
        record(tape, point, outputs, args)
        jacobian(tape, outputs, J)

    return compile_closure(fill, forceinline=False)


@lru_cache(maxsize=256)
def jacobian_of_filled(fun: Any) -> Any:
    """`jac(x, J, *args)` for a jitted `fun(x, r, *args)` that fills r."""

    def run(x: Any, outputs: Any, args: Any) -> None:
        fun(x, outputs, *args)

    return _jacobian(fun, run)


@lru_cache(maxsize=256)
def jacobian_of_returned(fun: Any) -> Any:
    """`jac(x, J, *args)` for a jitted `fun(x, *args)` that returns a vector."""

    def run(x: Any, outputs: Any, args: Any) -> None:
        _put(outputs, np.asarray(fun(x, *args)))

    return _jacobian(fun, run)


@lru_cache(maxsize=256)
def jacobian_of_model(f: Any, n: int) -> Any:
    """`jac(p, J, xdata, shape)` for a jitted `f(xdata, *p)` of n parameters, and ydata's shape."""
    _check_jitted(f)
    parameters = "".join(f", p[{k}]" for k in range(n))  # Numba unpacks no array into a call
    spread = eval(f"lambda xdata, p: f(xdata{parameters})", {"f": f, "__name__": __name__})
    model = compile_closure(spread, no_cpython_wrapper=True)

    def run(p: Any, outputs: Any, args: Any) -> None:
        _put(outputs, np.broadcast_to(model(args[0], p), args[1]))

    return _jacobian(f, run)
