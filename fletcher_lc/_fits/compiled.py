"""Fits in a workspace: in Python, and inside `@njit` without allocation."""

import sys
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba import TypingError, types
from numba.extending import is_jitted

from .._compiler.fit_layout import SLOTS
from .._compiler.views import Matrix, Vector
from .._drivers.arguments import as_tuple, number
from .._drivers.automatic import jacobian_of_filled
from .._drivers.closures import compile_closure
from .._drivers.native.buffer import fields
from .._drivers.native.claims import claim, end_claim
from .._drivers.native.fit_call import call_fit
from .._drivers.native.refusals import IN_USE, KERNEL_FAILED
from .._drivers.native.twins import both_modes, both_modes_inline
from .._drivers.objectives import accepts, is_returned_instead
from .._drivers.pausing import NEVER, PAUSED, Outcome, is_over, run_to_end
from .._drivers.solve import DEFAULT_TOL, NO_BUDGET, constant
from .._drivers.workspace import alone
from .._status import MESSAGES
from ..kernel import codes
from ..kernel.fit.state import BEGIN, GIVEN, LOSSES, RESIDUALS, THREE_POINT, TWO_POINT
from .workspace import FitWorkspace, configure, exchanged, start

_NFEV, _NJEV, _NIT = SLOTS["nfev"], SLOTS["njev"], SLOTS["nit"]
_UNFILLED = 2.0**-1000  # marks r before the first call, and is too small to spoil r[k] += ...
_NOT_FILLED = "with ws, fun(x, r, *args) must fill r, as in r[:] = ..., and not return residuals"
_JACOBIAN_RETURNED = "with ws, jac(x, J, *args) must fill J, as in J[:] = ..., and not return it"
_BAD_LOSS = "loss must be one of " + ", ".join(map(repr, LOSSES))
_BAD_X = "with ws, x0 is overwritten with the solution, so it must be a writable vector of floats"
_BAD_JAC = "with ws, jac must be a function jac(x, J, *args), None, '2-point', '3-point' or 'auto'"
_BAD_WS = "ws must come from fit_workspace()"
HELD_BY_WS = "with ws, the workspace holds the bounds and constraints"
SCHEMES = {None: TWO_POINT, "2-point": TWO_POINT, "3-point": THREE_POINT, "auto": GIVEN}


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


@both_modes
def _was_filled(r: Vector) -> bool:
    """After the first call of fun. Any entries that it leaves alone count as zeros."""
    filled = False
    for k in range(len(r)):
        if r[k] == _UNFILLED:
            r[k] = 0.0
        else:
            filled = True
    return filled


@lru_cache(maxsize=256)
def _fitter(fun: Any, jac: Any, loss: int, wants_covariance: bool, compiled: bool) -> Any:
    """The driver's loop, closed over the functions. `jac` is one, or the name of a scheme."""
    jac = jacobian_of_filled(fun) if jac == "auto" else jac
    scheme, fill_jacobian = (GIVEN, jac) if callable(jac) else (SCHEMES[jac], None)

    def loop(
        x: Any,
        fit: Any,
        args: Any,
        warm: bool,
        scale: float,
        tol: float,
        max_nfev: int,
        second: int,
        resumes: bool,
    ) -> Outcome:
        w, memory = fields(fit.workspace), fit.memory
        point, r, J, _ = exchanged(memory)
        request, is_first = RESIDUALS, not resumes
        if is_first:
            configure(fit, scheme, loss, scale, wants_covariance)
            request = call_fit(memory, BEGIN, start(fit.workspace, x, warm, tol, max_nfev))
            for k in range(len(r) if request == RESIDUALS else 0):
                r[k] = _UNFILLED
        while request > codes.DONE:
            ticket = w.ticket
            if request == RESIDUALS:
                fun(point, r, *args)
                if is_first and not _was_filled(r):
                    raise TypeError(_NOT_FILLED)
                is_first = False
            elif fill_jacobian is not None:
                returned = fill_jacobian(point, J, *args)
                if is_returned_instead(returned, J):
                    raise TypeError(_JACOBIAN_RETURNED)
            if w.ticket != ticket:
                raise ValueError(IN_USE)
            request = call_fit(memory, codes.RESUME, 0.0)
            if request == RESIDUALS and is_over(second):
                return 0.0, False, PAUSED, 0, 0
        if request != codes.DONE:
            raise RuntimeError(KERNEL_FAILED)
        solution = w.point
        for i in range(len(x)):
            x[i] = solution[i]
        return w.fun, w.status == codes.SUCCESS, w.status, int(memory[_NFEV]), int(memory[_NIT])

    return compile_closure(loop) if compiled else loop


@both_modes_inline
def _result(fit: FitWorkspace, outcome: Outcome) -> FitResult:
    cost, success, status, nfev, _ = outcome
    _, r, J, covariance = exchanged(fit.memory)
    return FitResult(cost, r, J, covariance, success, status, nfev, int(fit.memory[_NJEV]))


def python_fitter(fun: Any, jac: Any, loss: Any, covariance: bool) -> Any:
    """The loop for a call from Python: compiled if the functions are."""
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {type(fun).__name__}")
    if not (callable(jac) or (isinstance(jac, str | None) and jac in SCHEMES)):
        raise ValueError(_BAD_JAC)
    compiled = is_jitted(fun) and (is_jitted(jac) or not callable(jac))
    return _fitter(fun, jac, loss_code(loss), covariance, compiled)


def explain_fit_failure(fun: Any, args: tuple[Any, ...]) -> None:
    """While a fit's TypingError or TypeError is handled, raise a clearer one if there is one."""
    if not accepts(fun, 2 + len(args)):
        raise type(sys.exc_info()[1] or TypeError())(_NOT_FILLED) from None


def fit_in_workspace(
    fun: Any, x: Any, jac: Any, ws: Any, args: Any, loss: Any, covariance: bool, *settings: Any
) -> Any:
    """`settings` are `warm`, `f_scale`, `tol` and `max_nfev`."""
    if not isinstance(ws, FitWorkspace):
        raise TypeError(f"{_BAD_WS}, not be {type(ws).__name__}")
    if not isinstance(x, np.ndarray) or x.ndim != 1 or x.dtype.kind != "f" or not x.flags.writeable:
        raise ValueError(_BAD_X)
    loop = python_fitter(fun, jac, loss, covariance)
    try:
        return _result(ws, alone(ws.workspace, run_to_end, loop, x, ws, args, *settings))
    except (TypingError, TypeError):
        explain_fit_failure(fun, args)
        raise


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
    warm: Any = False,
) -> Any:
    """`least_squares` in compiled code."""
    if getattr(ws, "instance_class", None) is not FitWorkspace:
        raise TypingError(f"inside @njit, least_squares needs ws=, and {_BAD_WS}")
    if constant(bounds) is not None or constant(constraints) is not None:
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
    scheme, name, wanted = constant(jac), constant(loss), constant(covariance)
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
        warm: Any = False,
    ) -> Any:
        scale, calls = number(f_scale, "f_scale", 1.0), number(max_nfev, "max_nfev", NO_BUDGET)
        accuracy = number(tol, "tol", DEFAULT_TOL)
        claim(ws.workspace)
        outcome = loop(x0, ws, as_tuple(args), warm != 0, scale, accuracy, calls, NEVER, False)
        end_claim()
        return _result(ws, outcome)

    return implementation
