"""Fits in a workspace: in Python, and inside `@njit` without allocation."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba import TypingError, types
from numba.extending import is_jitted

from .._compiler.buffer import fields
from .._compiler.fit_layout import SLOTS, call_fit
from .._compiler.refusals import KERNEL_FAILED
from .._compiler.views import Matrix, Vector
from .._drivers.arguments import as_tuple, number
from .._drivers.solve import DEFAULT_TOL, NO_BUDGET, compile_closure
from .._status import MESSAGES
from ..kernel import codes
from ..kernel.fit.state import BEGIN, GIVEN, LOSSES, RESIDUALS, THREE_POINT, TWO_POINT
from .workspace import FitWorkspace, configure, exchanged, start

_NFEV, _NJEV = SLOTS["nfev"], SLOTS["njev"]
_BAD_LOSS = "loss must be one of " + ", ".join(map(repr, LOSSES))
_BAD_X = "with ws, x0 is overwritten with the solution, so it must be a writable vector of floats"
_BAD_JAC = "with ws, jac must be a function jac(x, J, *args), None, '2-point' or '3-point'"
_BAD_WS = "ws must come from fit_workspace()"
HELD_BY_WS = "with ws, the workspace holds the bounds and constraints"
SCHEMES = {None: TWO_POINT, "2-point": TWO_POINT, "3-point": THREE_POINT}


class FitResult(NamedTuple):
    """What `least_squares` returns with a workspace, whose next fit overwrites the arrays."""

    cost: float
    fun: Vector
    jac: Matrix
    covariance: Matrix
    success: bool
    status: int
    nfev: int
    njev: int

    @property
    def message(self) -> str:
        """In Python only."""
        return MESSAGES[self.status].replace("maxfev", "max_nfev")


FitResult.__module__ = "fletcher_lc"


def loss_code(name: Any) -> int:
    if not isinstance(name, str) or name not in LOSSES:
        raise ValueError(f"{_BAD_LOSS}, not {name!r}")
    return LOSSES.index(name)


@lru_cache(maxsize=256)
def _fitter(fun: Any, jac: Any, loss: int, wants_covariance: bool, compiled: bool) -> Any:
    """The driver's loop, closed over the functions. `jac` is one, or the name of a scheme."""
    scheme, fill_jacobian = (GIVEN, jac) if callable(jac) else (SCHEMES[jac], None)

    def loop(x: Any, fit: Any, args: Any, scale: float, tol: float, max_nfev: int) -> FitResult:
        w, memory = fields(fit.workspace), fit.memory
        point, r, J, covariance = exchanged(memory)
        configure(fit, scheme, loss, scale, wants_covariance)
        request = call_fit(memory, BEGIN, start(fit.workspace, x, tol, max_nfev))
        while request > codes.DONE:
            ticket = w.ticket
            if request == RESIDUALS:
                fun(point, r, *args)
            elif fill_jacobian is not None:
                fill_jacobian(point, J, *args)
            if w.ticket != ticket:
                raise ValueError("ws is in use: a nested or parallel fit needs its own workspace")
            request = call_fit(memory, codes.RESUME, 0.0)
        if request != codes.DONE:
            raise RuntimeError(KERNEL_FAILED)
        solution = w.point
        for i in range(len(x)):
            x[i] = solution[i]
        success, nfev, njev = w.status == codes.SUCCESS, int(memory[_NFEV]), int(memory[_NJEV])
        return FitResult(w.fun, r, J, covariance, success, w.status, nfev, njev)

    return compile_closure(loop) if compiled else loop


def fit_in_workspace(
    fun: Any, x: Any, jac: Any, ws: Any, args: Any, loss: Any, covariance: bool, *settings: Any
) -> Any:
    """`settings` are `f_scale`, `tol` and `max_nfev`."""
    if not isinstance(ws, FitWorkspace):
        raise TypeError(f"{_BAD_WS}, not be {type(ws).__name__}")
    if not isinstance(x, np.ndarray) or x.ndim != 1 or x.dtype.kind != "f" or not x.flags.writeable:
        raise ValueError(_BAD_X)
    if not (callable(jac) or (isinstance(jac, str | None) and jac in SCHEMES)):
        raise ValueError(_BAD_JAC)
    compiled = is_jitted(fun) and (is_jitted(jac) or not callable(jac))
    return _fitter(fun, jac, loss_code(loss), covariance, compiled)(x, ws, args, *settings)


def _constant(kind: Any) -> Any:
    """The value of an argument that was omitted, None, a literal or a function; else its type."""
    if isinstance(kind, types.Omitted):
        return kind.value
    if isinstance(kind, types.Dispatcher):
        return kind.dispatcher
    return None if isinstance(kind, types.NoneType) else getattr(kind, "literal_value", kind)


def overloaded(
    fun: Any,
    x0: Any,
    jac: Any = None,
    bounds: Any = None,
    loss: Any = "linear",
    f_scale: Any = 1.0,
    max_nfev: Any = None,
    args: Any = (),
    constraints: Any = None,
    tol: Any = None,
    covariance: Any = True,
    ws: Any = None,
) -> Any:
    """`least_squares` in compiled code."""
    if getattr(ws, "instance_class", None) is not FitWorkspace:
        raise TypingError(f"inside @njit, least_squares needs ws=, and {_BAD_WS}")
    if _constant(bounds) is not None or _constant(constraints) is not None:
        raise TypingError(HELD_BY_WS)
    if not (
        isinstance(x0, types.Array)
        and x0.ndim == 1
        and x0.mutable
        and isinstance(x0.dtype, types.Float)
    ):
        raise TypingError(_BAD_X)
    if not isinstance(fun, types.Dispatcher):
        raise TypingError(f"fun must be an @njit function that is known at compile time, not {fun}")
    scheme, name, wanted = _constant(jac), _constant(loss), _constant(covariance)
    if not (is_jitted(scheme) or scheme in SCHEMES):
        raise TypingError(_BAD_JAC)
    if name not in LOSSES:
        raise TypingError(f"{_BAD_LOSS}, as a constant")
    if not isinstance(wanted, bool):
        raise TypingError("covariance must be the constant True or False")
    loop = _fitter(fun.dispatcher, scheme, LOSSES.index(name), wanted, True)

    def implementation(
        fun: Any,
        x0: Any,
        jac: Any = None,
        bounds: Any = None,
        loss: Any = "linear",
        f_scale: Any = 1.0,
        max_nfev: Any = None,
        args: Any = (),
        constraints: Any = None,
        tol: Any = None,
        covariance: Any = True,
        ws: Any = None,
    ) -> Any:
        scale, calls = number(f_scale, "f_scale", 1.0), number(max_nfev, "max_nfev", NO_BUDGET)
        return loop(x0, ws, as_tuple(args), scale, number(tol, "tol", DEFAULT_TOL), calls)

    return implementation
