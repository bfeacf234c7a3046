"""An objective in any of SciPy's forms, and the loop that serves the kernel's requests with it."""

import inspect
from collections.abc import Callable
from functools import lru_cache
from math import isfinite, nan
from typing import Any

import numpy as np
from numba import NumbaError, typeof, types
from numba.extending import is_jitted

from .._compiler.views import Matrix, Vector
from .._drivers.arguments import as_floats, is_masked
from .._drivers.automatic import differentiate
from .._drivers.closures import compile_closure
from .._drivers.native.buffer import WORKSPACE, call, check_answer, fields
from .._drivers.native.copying import put_matrix, put_vector
from .._drivers.objectives import signature
from .._drivers.pausing import run_to_end
from .._drivers.solve import put_start, solver_for
from .._drivers.workspace import Workspace
from ..kernel import codes
from .workers import LookAhead

SINGLE_PRECISION = float(np.finfo(np.float32).eps)
_DIFFERENCE_SCHEMES = ("2-point", "3-point", "cs")
_BAD_GRADIENT = "the gradient from fun or jac must have one entry for each variable"
_BAD_HESSIAN = "hess must return a matrix with a row and a column for each variable"


@lru_cache(maxsize=256)
def _fills_gradient(fun: Any, arguments: int) -> bool:
    """Whether a jitted function has the form fg(x, g, *args) that `solve` takes."""
    parameters = list(signature(fun).parameters.values())
    if parameters and parameters[-1].kind is inspect.Parameter.VAR_POSITIONAL:
        return len(parameters) > 2 and (
            parameters[1].name == "g" or len(parameters) > arguments + 2
        )
    return sum(p.default is p.empty for p in parameters) == arguments + 2


class Objective:
    """`jac` is True (fun returns f and g), a function, or None (differences)."""

    calls_each = 1  # of fun, in the last evaluation
    values_at: Any = None  # evaluates fun at several points in parallel

    def __init__(
        self, fun: Any, args: tuple[Any, ...], jac: Any, hess: Any = None, hessp: Any = None
    ) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be callable, not {type(fun).__name__}")
        if type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", 0) is fun:
            fun, jac = vars(fun)["fun"], True  # as scipy.optimize.minimize hands over jac=True
        if isinstance(jac, str) and jac == "auto":
            fun, jac = differentiate(fun), None
        if isinstance(jac, (str, np.ndarray, list)) and not (
            isinstance(jac, str) and jac in _DIFFERENCE_SCHEMES
        ):
            raise ValueError(
                f"jac must be True, a function, None, 'auto' or one of {_DIFFERENCE_SCHEMES}"
            )
        self.asks_complex_step = isinstance(jac, str) and jac == "cs"
        if not callable(jac):
            jac = True if jac and not isinstance(jac, str) else None
        if not (hess is None or callable(hess) or isinstance(hess, str) or hasattr(hess, "update")):
            raise TypeError("hess must be a function that returns the Hessian")
        self.fun, self.args, self.jac = fun, args, jac
        self.in_place = is_jitted(fun) and not callable(jac) and _fills_gradient(fun, len(args))
        self.has_gradient = jac is not None or self.in_place
        self.hess = hess if callable(hess) else None  # SciPy's approximations give way to Γ
        self.hessp: Any = hessp if self.hess is None else None
        self.has_hessian = self.hess is not None or self.hessp is not None
        self.precision = 0.0  # set once a result shows single precision

    def _value(self, value: Any) -> float:
        if isinstance(value, tuple) and self.jac is None:
            raise ValueError(
                "fun must return one number; pass jac=True if it returns (f, gradient)"
            )
        if is_masked(value) and value.size == 1:  # as np.ma.log gives where log is undefined
            return nan
        array = self._floats(value, "the value of fun")
        if array.size != 1 or value is None:
            raise ValueError(f"fun must return a scalar value, not {value!r:.60}")
        return float(array.item())

    def _floats(self, value: Any, name: str) -> Vector:
        if getattr(value, "dtype", None) == np.float32:
            self.precision = SINGLE_PRECISION
        return as_floats(value, name)

    def evaluate(self, x: Vector, g: Vector) -> float:
        """f at x, with the gradient, if any, put in g. The user's function gets a copy of x."""
        if self.in_place:
            return self._value(self.fun(x.copy(), g, *self.args))
        return self.read(self.fun(x.copy(), *self.args), x, g)

    def read(self, value: Any, x: Vector, g: Vector) -> float:
        """Complete an evaluation from what `fun` returned, in whatever form."""
        gradient = None
        if self.jac is True:
            try:
                value, gradient = value[0], value[1]
            except (TypeError, IndexError):
                raise ValueError("with jac=True, fun must return (f, gradient)") from None
        if not isinstance(value, float):
            value = self._value(value)
        if self.jac is None or not isfinite(value):
            return float(value)
        if self.jac is not True:
            gradient = self.jac(x.copy(), *self.args)
        if (
            type(gradient) is not np.ndarray
            or gradient.shape != g.shape
            or gradient.dtype != g.dtype
        ):
            gradient = self._floats(gradient, "the gradient from fun or jac").reshape(-1)
            if gradient.shape != g.shape:
                raise ValueError(f"{_BAD_GRADIENT}: got {gradient.size}, not {g.size}")
        g[:] = gradient
        return float(value)

    def tell_precision(self, ws: Workspace) -> None:
        if self.precision:
            fields(ws).precision = max(fields(ws).precision, self.precision)

    def hessian(self, x: Vector) -> Matrix:
        axes = np.eye(len(x))
        if self.hess is None:
            matrix = [self.hessp(x.copy(), axis, *self.args) for axis in axes]
        else:
            matrix = self.hess(x.copy(), *self.args)
        array = np.atleast_2d(
            as_floats(matrix @ axes if hasattr(matrix, "matvec") else matrix, "hess")
        )
        if array.shape != axes.shape:
            raise ValueError(f"{_BAD_HESSIAN}, not of shape {array.shape}")
        return array

    def compiled_loop(self) -> Any:
        """The compiled driver for this objective, if all of it is jitted and gives doubles."""
        if not is_jitted(self.fun):
            return None
        functions = [f for f in (self.fun, self.jac, self.hess, self.hessp) if callable(f)]
        if not all(map(is_jitted, functions)) or self.hessp is not None:
            return None
        try:
            kinds = typeof(self.args)
        except ValueError:
            return None
        return _compiled_loop(self.fun, self.jac, self.hess, self.in_place, kinds)


@lru_cache(maxsize=256)
def _compiled_loop(fun: Any, jac: Any, hess: Any, in_place: bool, args: types.Type) -> Any:
    def value_and_gradient(x: Vector, g: Vector, *args: Any) -> Any:
        value, gradient = fun(x, *args)
        if not put_vector(g, 0, len(g), gradient) or len(gradient) != len(g):
            raise ValueError(_BAD_GRADIENT)
        return value

    def value_then_gradient(x: Vector, g: Vector, *args: Any) -> Any:
        value = fun(x.copy(), *args)
        if isfinite(value):
            gradient = jac(x, *args)
            if not put_vector(g, 0, len(g), gradient) or len(gradient) != len(g):
                raise ValueError(_BAD_GRADIENT)
        return value

    def fill_hessian(x: Vector, H: Matrix, *args: Any) -> None:
        if not put_matrix(H.reshape(H.size), len(H), len(H), hess(x, *args)):
            raise ValueError(_BAD_HESSIAN)

    fg = fun
    if jac is not None and not in_place:
        fg = compile_closure(value_and_gradient if jac is True else value_then_gradient)
    loop = solver_for(fg, in_place or jac is not None, hess and compile_closure(fill_hessian), True)
    try:
        loop.compile(
            (types.float64[::1], WORKSPACE, args, *map(typeof, (True, 0.0, 1.0, 1, 1, 1, True)))
        )
    except NumbaError:  # an unusual form of result: Python's loop reads it, or says what is wrong
        return None
    return None if any("float32" in str(s.return_type) for s in fun.nopython_signatures) else loop


def _serve_pairs(objective: Objective, ws: Workspace, point: Vector, gradient: Vector) -> int:
    """Meet requests for f and g, with the least work for the usual (float, array of doubles)."""
    fun, args, fresh, resume = objective.fun, objective.args, point.copy, ws._call
    target, request, EVALUATE, RESUME = gradient.data, codes.EVALUATE, codes.EVALUATE, codes.RESUME
    while request == EVALUATE:
        given = fun(fresh(), *args)
        try:
            value, target[:] = given  # which checks the type and the shape
        except (TypeError, ValueError, NotImplementedError):
            value = None
        if not isinstance(value, float):
            value = objective.read(given, point, gradient)
            objective.tell_precision(ws)
        request = resume(RESUME, value)
    return request


def run(
    objective: Objective,
    x: Vector,
    ws: Workspace,
    limits: tuple[float, int, int],
    warm: bool = False,
    observe: Callable[[], int | None] | None = None,
) -> None:
    """Solve from x, and overwrite it. `observe` sees each iterate, and may return a status."""
    w = fields(ws)
    w.report = observe is not None
    loop = None if observe or objective.values_at else objective.compiled_loop()
    if loop is not None:
        run_to_end(loop, x, ws, objective.args, warm, w.noise, *limits)
        return
    put_start(ws, x, *limits)
    w.warm, w.differences, w.exact_hessian = warm, not objective.has_gradient, objective.has_hessian
    point, gradient, resume = w.point[: len(x)], w.gradient[: len(x)], ws._call
    evaluate: Callable[[Vector, Vector], float] = objective.evaluate
    if objective.values_at and not objective.has_gradient:
        evaluate = LookAhead(ws, objective.values_at, objective.read)
    in_pairs = objective.jac is True and not objective.in_place
    request, value = call(ws, codes.START, 0.0), 0.0
    while request > codes.DONE:
        if request == codes.EVALUATE and in_pairs:
            request = _serve_pairs(objective, ws, point, gradient)
            continue
        if request == codes.EVALUATE:
            value = evaluate(point, gradient)
            objective.tell_precision(ws)
        elif request == codes.EVALUATE_HESSIAN:
            w.square[:] = objective.hessian(point).reshape(-1)
        elif observe and (status := observe()) is not None:
            if status == codes.STOPPED:
                call(ws, codes.STOP, 0.0)  # which exports the best point, in the iterate's place
            w.status = status
            break
        request = resume(codes.RESUME, value)
    check_answer(ws, request)
    x[:] = point
