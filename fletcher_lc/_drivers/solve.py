"""The compiled driver: a loop around the kernel that calls a jitted objective."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba import TypingError, types
from numba.extending import is_jitted, overload

from .._compiler.views import Vector
from .._status import MESSAGES
from ..kernel import codes
from .arguments import as_floats, as_tuple, number
from .automatic import differentiate
from .closures import compile_closure
from .complex_step import for_objective, prepare
from .native.buffer import WORKSPACE, call, fields, need_dense
from .native.claims import claim, end_claim
from .native.copying import put_vector
from .native.refusals import IN_USE
from .native.twins import LEAN, both_modes_inline
from .objectives import (
    as_value,
    check_call,
    explain_failure,
    is_returned_instead,
    read_args,
    typed_args,
)
from .pausing import NEVER, PAUSED, Outcome, is_over, run_to_end
from .workspace import Workspace, alone

DEFAULT_TOL = 1e-6
DEFAULT_MAXITER = 3000
NO_BUDGET = 2**62
_HESSIAN_RETURNED = "hess(x, H, *args) must fill H, as in H[:] = ..., and not return the Hessian"
_BAD_X = "x is overwritten with the solution, so it must be a writable vector of floats"


class SolveResult(NamedTuple):
    """What `solve` returns. The workspace holds the gradient, the multipliers and the rest."""

    fun: float
    success: bool
    status: int
    nfev: int
    nit: int

    @property
    def message(self) -> str:
        """In Python only."""
        return MESSAGES[self.status]


SolveResult.__module__ = "fletcher_lc"


@both_modes_inline
def put_start(ws: Workspace, x: Any, tol: float, maxiter: int, maxfev: int) -> None:
    w = fields(ws)
    if not put_vector(w.point, 0, w.n, x):
        raise ValueError("x must have one entry for each variable of the workspace")
    w.tol, w.maxiter, w.maxfev = tol, maxiter, maxfev


@lru_cache(maxsize=256)
def solver_for(fg: Any, jac: bool | str, hess: Any, compiled: bool) -> Any:
    """The driver's loop, closed over the objective, as passing a function from Python is slow."""
    if jac == "auto":
        return solver_for(differentiate(fg), True, hess, compiled)
    has_hessian, differences, by_complex_step = hess is not None, jac is False, jac == "cs"

    def helper(function: Any) -> Any:
        return compile_closure(function, no_cpython_wrapper=True) if compiled else function

    functions: Any = for_objective(fg, helper) if by_complex_step else (None, None)
    evaluate, verify = functions

    def loop(
        x: Any,
        ws: Any,
        args: Any,
        warm: bool,
        noise: float,
        tol: float,
        maxiter: int,
        maxfev: int,
        second: int,
        resumes: bool,
    ) -> Outcome:
        if has_hessian:
            need_dense(ws)
        w = fields(ws)
        n, request = w.n, codes.EVALUATE
        if not resumes:
            put_start(ws, x, tol, maxiter, maxfev)
            w.warm, w.differences, w.exact_hessian, w.noise = warm, differences, has_hessian, noise
            if by_complex_step:
                prepare(ws)
            w.lazy_gradient = by_complex_step
            request = call(ws, codes.START, 0.0)
        point, gradient = w.point[:n], w.gradient[:n]
        # Put together once, as each tuple costs atomic counts of its arrays' references.
        arguments = (point, *args) if differences else (point, gradient, *args)
        ticket, value = w.ticket, 0.0
        while request != codes.DONE:
            if request == codes.EVALUATE:
                value = as_value(evaluate(ws, args) if by_complex_step else fg(*arguments))
            elif hess is not None:
                H = w.square.reshape((n, n))
                if is_returned_instead(hess(point, H, *args), H):
                    raise TypeError(_HESSIAN_RETURNED)
            if w.ticket != ticket:
                raise ValueError(IN_USE)
            request = call(ws, codes.RESUME, value)
            if request == codes.EVALUATE and is_over(second):
                return 0.0, False, PAUSED, 0, 0
        if by_complex_step:
            verify(ws, args)
        for i in range(n):
            x[i] = point[i]
        return w.fun, w.status == codes.SUCCESS, w.status, w.nfev, w.nit

    return compile_closure(loop) if compiled else loop


def _is_jac(jac: Any) -> bool:
    return jac is True or jac is False or (isinstance(jac, str) and jac in ("auto", "cs"))


def python_solver(fg: Any, ws: Any, jac: Any, hess: Any) -> Any:
    """The loop for a call from Python: compiled if the functions are."""
    check_workspace(ws)
    if not callable(fg) or not (hess is None or callable(hess)):
        raise TypeError("fg, and hess if given, must be functions")
    if not _is_jac(jac):
        raise TypeError('jac must be True, False, "auto" or "cs"')
    return solver_for(fg, jac, hess, is_jitted(fg) and (hess is None or is_jitted(hess)))


def check_x(x: Any) -> None:
    if not isinstance(x, np.ndarray) or x.ndim != 1 or x.dtype.kind != "f" or not x.flags.writeable:
        raise ValueError(_BAD_X)


def check_types(x: types.Type, ws: types.Type) -> None:
    if ws != WORKSPACE:
        raise TypingError(f"ws must come from workspace(), not be {ws}")
    is_vector = isinstance(x, types.Array) and x.ndim == 1 and isinstance(x.dtype, types.Float)
    if not (is_vector and x.mutable):
        raise TypingError(_BAD_X)


def check_workspace(ws: Any) -> None:
    if not isinstance(ws, Workspace):
        raise TypeError(f"ws must come from workspace(), not be {type(ws).__name__}")


def budget(tol: Any, maxiter: Any, maxfev: Any) -> tuple[float, int, int]:
    return (
        number(tol, "tol", DEFAULT_TOL),
        number(maxiter, "maxiter", DEFAULT_MAXITER),
        number(maxfev, "maxfev", NO_BUDGET),
    )


def solve(
    fg: Callable[..., float],
    x: Vector | list[float],
    ws: Workspace,
    args: Any = (),
    warm: bool = False,
    jac: bool | str = True,
    hess: Callable[..., Any] | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    maxfev: int | None = None,
    noise: float | None = None,
) -> SolveResult:
    """Minimise over the constraints of a workspace from x, and overwrite x with the result.

    Works in Python and inside `@njit`. It allocates nothing, and releases the GIL.

    Parameters
    ----------
    fg : jitted function
        ``fg(x, g, *args)`` fills g with the gradient and returns f.
    x : vector of floats
        The start, feasible or not.
    ws : Workspace
    args : tuple
        A named tuple is unpacked too, unless fg takes it as its one extra argument.
    warm : bool
        Go on with Γ, the scale and the working set of the last solve.
    jac : True, False, "auto" or "cs"
        Unless it is True, ``fg(x, *args)`` returns f alone. With "auto" the gradient is exact, as
        from `differentiate`. With False differences give it. With "cs" the complex step does, so
        fg must also take a complex x.
    hess : jitted function, optional
        ``hess(x, H, *args)`` fills H with the Hessian, which then takes the place of Γ.
    tol : float, default 1e-6
        The relative error allowed in the KKT conditions.
    maxiter, maxfev : int
        Limits on the steps (default 3000) and on the calls of `fg` (default none).
    noise : float, optional
        The size of the absolute error in f. By default it is measured, once it gets in the way.

    Examples
    --------
    >>> import numpy as np, fletcher_lc as fl
    >>> from numba import njit
    >>> @njit
    ... def fg(x, g, target):
    ...     g[:] = 2 * (x - target)
    ...     return ((x - target) ** 2).sum()
    >>> x = np.zeros(2)
    >>> fl.solve(fg, x, fl.workspace([0, 0], [1, 1]), args=(3.0,)).success, x
    (True, array([1., 1.]))
    """
    loop = python_solver(fg, ws, jac, hess)
    if isinstance(x, list):
        array = as_floats(x, "x")
        result = solve(fg, array, ws, args, warm, jac, hess, tol, maxiter, maxfev, noise)
        x[:] = array.tolist()
        return result
    check_x(x)
    if type(args) is not tuple:
        args = read_args(fg, jac, args)
    settings = (number(noise, "noise", 0.0), *budget(tol, maxiter, maxfev))
    try:
        return SolveResult._make(alone(ws, run_to_end, loop, x, ws, args, bool(warm), *settings))
    except (TypingError, TypeError):
        explain_failure(fg, jac, args)
        raise


def function_of(kind: Any, name: str) -> Any:
    if isinstance(kind, types.Dispatcher):
        return kind.dispatcher
    raise TypingError(f"{name} must be an @njit function that is known at compile time, not {kind}")


def constant(kind: Any) -> Any:
    """The value of an argument that was omitted, None, a literal or a function; else its type."""
    if isinstance(kind, types.Omitted):
        return kind.value
    if isinstance(kind, types.Dispatcher):
        return kind.dispatcher
    return None if isinstance(kind, types.NoneType) else getattr(kind, "literal_value", kind)


# Once inlined, the function objects go unused, which lets a caller be cached.
@overload(solve, strict=False, prefer_literal=True, jit_options={"forceinline": True, **LEAN})
def _solve(
    fg: Any,
    x: Any,
    ws: Any,
    args: Any = (),
    warm: Any = False,
    jac: Any = True,
    hess: Any = None,
    tol: Any = None,
    maxiter: Any = None,
    maxfev: Any = None,
    noise: Any = None,
) -> Any:
    check_types(x, ws)
    mode, objective = constant(jac), function_of(fg, "fg")
    if not _is_jac(mode):
        raise TypingError('jac must be the constant True, False, "auto" or "cs"')
    whole, extra = typed_args(objective, mode, args)
    check_call(objective, mode, extra)
    hessian = None if constant(hess) is None else function_of(hess, "hess")
    loop = solver_for(objective, mode, hessian, True)

    def implementation(
        fg: Any,
        x: Any,
        ws: Any,
        args: Any = (),
        warm: Any = False,
        jac: Any = True,
        hess: Any = None,
        tol: Any = None,
        maxiter: Any = None,
        maxfev: Any = None,
        noise: Any = None,
    ) -> Any:
        extra_args = (args,) if whole else as_tuple(args)
        claim(ws)
        fun, success, status, nfev, nit = loop(
            x,
            ws,
            extra_args,
            warm != 0,
            number(noise, "noise", 0.0),
            number(tol, "tol", DEFAULT_TOL),
            number(maxiter, "maxiter", DEFAULT_MAXITER),
            number(maxfev, "maxfev", NO_BUDGET),
            NEVER,
            False,
        )
        end_claim()
        return SolveResult(fun, success, status, nfev, nit)

    return implementation
