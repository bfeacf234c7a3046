"""Derivatives of a solution, by the implicit function theorem on its face.

With C = Z(ZᵀHZ)⁻¹Zᵀ, a parameter θ of f moves x by −C·∂g/∂θ. A limit that binds moves it by
e − CHe, where e is the constraint's edge. H is symmetric, so the products HZ that were measured
along the face give CHe too, and no point need break an equality.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from math import isfinite, nan
from typing import Any, NamedTuple

import numpy as np
from numba import TypingError, types
from numba.extending import is_jitted, overload

from .._compiler.views import Matrix, Vector
from ..kernel import codes
from .algebra import NUMERICAL, combination, inner, largest, magnitudes, numerical, times
from .arguments import as_tuple
from .automatic import differentiate
from .closures import compile_closure
from .curvature import (
    FIRST_STEP,
    LONGEST_STEP,
    TRUSTED_ERROR,
    Compiler,
    Curvature,
    Surface,
    curvature_finder,
    first_step,
    measure_by_gradients,
    room,
    step_finder,
    within_bounds,
)
from .faces import NEAR, Face, nearly_binds, surface_and_face
from .native.buffer import WORKSPACE, fields
from .native.compact import keep_small
from .native.twins import LEAN
from .objectives import explain_failure, read_args, typed_args
from .solve import check_workspace, constant, function_of
from .workspace import Workspace, alone

_BAD_JAC = 'jac must be True or "auto", since the curvature comes from exact gradients'
_BAD_WRT = "wrt must be the position in args of a number or an array of floats"
_UNSOLVED = "ws has had no solve, so there is no solution to differentiate"
_TOO_LARGE = f"sensitivity makes dense matrices, for up to {codes.MAX_VARIABLES:,} variables"


class Sensitivity(NamedTuple):
    """What `sensitivity` returns. The matrices have a row for each variable."""

    dx_dtheta: Matrix
    dx_dbounds: Matrix
    dx_drows: Matrix
    hess_inv: Matrix
    success: bool
    degenerate: bool
    singular: bool

    @property
    def message(self) -> str:
        """In Python only."""
        if self.singular:
            return "The curvature along the active constraints is singular, or cannot be measured."
        if self.degenerate:
            return (
                "The active set is degenerate: a constraint is about to enter or leave it, or "
                "depends on others. The derivatives hold at most for changes to one side."
            )
        if self.success:
            return "The solution is differentiable."
        return "The last solve failed, or the gradient is not smooth in the parameter."


Sensitivity.__module__ = "fletcher_lc"


def _entries(theta: Any) -> Vector:
    """A parameter as a new vector."""
    return np.array(theta, float).reshape(-1)


def _shaped(entries: Vector, theta: Any) -> Any:
    """The inverse of `_entries`."""
    return entries.reshape(theta.shape) if isinstance(theta, np.ndarray) else entries[0]


def _by_shape(columns: Matrix, theta: Any) -> Any:
    """A vector for a number, and else a column for each entry."""
    return columns if isinstance(theta, np.ndarray) else columns[:, 0].copy()


@overload(_entries, strict=False)
def _compiled_entries(theta: Any) -> Any:
    if isinstance(theta, types.Array):
        return lambda theta: theta.flatten().astype(np.float64)
    return lambda theta: np.full(1, float(theta))


@overload(_shaped, strict=False)
def _compiled_shaped(entries: Any, theta: Any) -> Any:
    if isinstance(theta, types.Array):
        return lambda entries, theta: entries.reshape(theta.shape)
    return lambda entries, theta: entries[0]


@overload(_by_shape, strict=False)
def _compiled_by_shape(columns: Any, theta: Any) -> Any:
    if isinstance(theta, types.Array):
        return lambda columns, theta: columns
    return lambda columns, theta: columns[:, 0].copy()


def _parameter_derivative(gradient: Any, wrt: int | None, compile: Compiler) -> Any:
    """`derivative(surface, args, curvature)`: dx/dθ, which is NaN where it cannot be measured."""
    if wrt is None:
        return compile(lambda surface, args, curvature: np.zeros((len(surface.x), 0)))
    after = wrt + 1

    @compile
    def difference(context: Any, step: float) -> tuple[Vector, float]:
        """M·∂g/∂θ for one entry of θ, and its rounding error. The user's θ is never written."""
        keep_small()
        surface, args, curvature, k = context
        ahead, behind = _entries(args[wrt]), _entries(args[wrt])
        ahead[k] += step
        behind[k] -= step
        rate = 1.0 / (ahead[k] - behind[k])
        high = gradient(surface.x, args[:wrt] + (_shaped(ahead, args[wrt]),) + args[after:])
        low = gradient(surface.x, args[:wrt] + (_shaped(behind, args[wrt]),) + args[after:])
        terms = largest(times(magnitudes(curvature.moves), magnitudes(high)))
        terms += largest(times(magnitudes(curvature.products), magnitudes(surface.x)))
        change = times(curvature.moves, combination(rate, high, -rate, low))
        return change, surface.precision * terms * rate

    @compile
    def errors(context: Any, step: float) -> tuple[float, float]:
        (near, rounding), (far, _) = difference(context, step), difference(context, 2 * step)
        size = largest(near)
        return largest(combination(1.0, near, -1.0, far)) / size, rounding / size

    find_step = step_finder(errors, compile)

    @compile
    def derivative(surface: Surface, args: Any, curvature: Curvature) -> Any:
        keep_small()
        theta, n = _entries(args[wrt]), len(surface.x)
        columns = np.full((n, len(theta)), nan)
        for k in range(len(theta) if curvature.found else 0):
            context, size = (surface, args, curvature, k), abs(theta[k])
            first = FIRST_STEP * (size if size else FIRST_STEP)
            step = find_step(context, first, LONGEST_STEP * max(1.0, size))
            (near, rounding), (far, _) = difference(context, step), difference(context, 2 * step)
            if (
                largest(combination(1.0, near, -1.0, far))
                <= TRUSTED_ERROR * largest(near) + rounding
            ):
                column = times(curvature.moves.T, combination(-4 / 3, near, 1 / 3, far))
                for i in range(n):
                    columns[i, k] = column[i]
        return _by_shape(columns, args[wrt])

    return derivative


@numerical
def _matrices(face: Face, curvature: Curvature) -> tuple[Matrix, Matrix, Matrix]:
    """The derivatives by the bounds and by the rows' limits, and C."""
    keep_small()
    moves, n, factor = curvature.moves, face.edges.shape[1], 1.0 if curvature.found else nan
    correction = inner(moves.T, inner(face.edges, curvature.products))
    columns = combination(factor, face.edges.T, -1.0, correction)
    inverse = inner(moves.T, moves.T)
    return columns[:, :n].copy(), columns[:, n:].copy(), combination(factor, inverse, 0.0, inverse)


@lru_cache(maxsize=256)
def _analyser(fg: Any, wrt: int | None, compiled: bool) -> Any:
    def compile(function: Any, **changes: Any) -> Any:
        options = {"no_cpython_wrapper": True, **NUMERICAL, **changes}
        return compile_closure(function, **options) if compiled else function

    @partial(compile, error_model="python")  # which fg inherits, if it is yet to be compiled
    def gradient(x: Vector, args: Any) -> Vector:
        keep_small()
        g = np.zeros(len(x))
        fg(x.copy(), g, *args)
        return g

    @compile
    def slopes(surface: Surface, args: Any, steps: Matrix) -> Vector:
        return times(steps, gradient(surface.x, args))

    @compile
    def nearly_leaves(surface: Surface, args: Any, face: Face, newton: Vector) -> bool:
        """Whether a multiplier is no larger than its change over a tiny step, or to the minimum."""
        keep_small()
        x, edges = surface.x, face.edges
        multipliers = slopes(surface, args, edges)
        exact = within_bounds(surface, x, min(1.0, room(surface, newton)), newton)
        drifts = combination(2.0, times(edges, gradient(exact, args)), -2.0, multipliers)
        for k in range(len(edges)):
            if face.sides[k]:
                step = min(NEAR / FIRST_STEP * first_step(x, edges[k]), room(surface, edges[k]))
                inside = within_bounds(surface, x, -face.sides[k] * step, edges[k])
                change = times(edges[k : k + 1], gradient(inside, args))[0] - multipliers[k]
                if not -face.sides[k] * multipliers[k] > max(abs(change), abs(drifts[k])):
                    return True
        return False

    find = curvature_finder(measure_by_gradients(gradient, compile), slopes, compile)
    derivative = _parameter_derivative(gradient, wrt, compile)

    def analyse(ws: Workspace, args: Any) -> Sensitivity:
        w = fields(ws)
        if w.n > codes.MAX_VARIABLES:
            raise ValueError(_TOO_LARGE)
        if not w.ticket:
            raise ValueError(_UNSOLVED)
        solved = w.status == codes.SUCCESS
        surface, face = surface_and_face(ws, solved)
        curvature, degenerate = Curvature(False, face.moves, face.moves, np.zeros(w.n)), False
        if solved:
            curvature = find(surface, args, face.moves)
            degenerate = face.dependent or nearly_binds(surface, face, curvature.newton)
            degenerate = degenerate or nearly_leaves(surface, args, face, curvature.newton)
        dx_dtheta = derivative(surface, args, curvature)
        dx_dbounds, dx_drows, hess_inv = _matrices(face, curvature)
        success = curvature.found and not degenerate and isfinite(largest(dx_dtheta))
        singular = solved and not curvature.found
        return Sensitivity(dx_dtheta, dx_dbounds, dx_drows, hess_inv, success, degenerate, singular)

    return compile(analyse, no_cpython_wrapper=False)


def _position(wrt: Any, args: Any, is_parameter: Callable[[Any], bool], error: type) -> int | None:
    if wrt is None:
        return None
    is_index = isinstance(wrt, int | np.integer) and not isinstance(wrt, bool)
    if not (is_index and -len(args) <= wrt < len(args) and is_parameter(args[wrt])):
        raise error(_BAD_WRT)
    return int(wrt) % len(args)


def _is_real(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind == "f"
    return isinstance(value, int | float | np.integer | np.floating)


def _is_real_type(kind: Any) -> bool:
    if isinstance(kind, types.Array):
        return isinstance(kind.dtype, types.Float)
    return isinstance(kind, types.Float | types.Integer)


def sensitivity(
    fg: Callable[..., float],
    ws: Workspace,
    args: Any = (),
    jac: bool | str = True,
    wrt: int | None = None,
) -> Sensitivity:
    """The derivatives of the result of a workspace's last solve, and the inverse Hessian there.

    Works in Python and inside `@njit`. The curvature is measured by differences of the gradient,
    at feasible points, and owes nothing to Γ. The workspace is left fit for a warm solve.

    Parameters
    ----------
    fg, args, jac
        As they were given to `solve`, with jac True or "auto".
    wrt : int, optional
        The position in args of θ, a number or an array of floats. A constant, inside `@njit`.

    Returns
    -------
    Sensitivity
        `dx_dtheta` is a vector for a number θ, and else has a column for each entry. `dx_dbounds`
        and `dx_drows` have one for each variable or row: the derivative by the limit that binds,
        or zeros. `hess_inv` is Z(ZᵀHZ)⁻¹Zᵀ. Unless `success`, see `degenerate` and `singular`.

    Examples
    --------
    >>> import numpy as np, fletcher_lc as fl
    >>> def fg(x, g, theta):
    ...     g[:] = x - [theta, 0]
    ...     return g @ g / 2
    >>> ws = fl.workspace(None, None, [[1, 1]], [1], [1])
    >>> _ = fl.solve(fg, np.zeros(2), ws, args=(3.0,))
    >>> s = fl.sensitivity(fg, ws, args=(3.0,), wrt=0)
    >>> s.success, s.dx_dtheta.round(6), s.dx_drows[:, 0].round(6)
    (True, array([ 0.5, -0.5]), array([0.5, 0.5]))
    """
    check_workspace(ws)
    if not (jac is True or (isinstance(jac, str) and jac == "auto")):
        raise ValueError(_BAD_JAC)
    if not callable(fg):
        raise TypeError(f"fg must be a function, not {type(fg).__name__}")
    args = read_args(fg, jac, args)
    position = _position(wrt, args, _is_real, ValueError)
    analyse = _analyser(fg if jac is True else differentiate(fg), position, is_jitted(fg))
    try:
        with np.errstate(all="ignore"):
            return alone(ws, analyse, ws, args)
    except (TypingError, TypeError):
        explain_failure(fg, jac, args)
        raise


# Once inlined, the function object goes unused, which lets a caller be cached.
@overload(sensitivity, strict=False, prefer_literal=True, jit_options={"forceinline": True, **LEAN})
def _sensitivity(fg: Any, ws: Any, args: Any = (), jac: Any = True, wrt: Any = None) -> Any:
    if ws != WORKSPACE:
        raise TypingError(f"ws must come from workspace(), not be {ws}")
    mode, objective = constant(jac), function_of(fg, "fg")
    if mode is not True and mode != "auto":
        raise TypingError(f"{_BAD_JAC}, as a constant")
    whole, extra = typed_args(objective, mode, args)
    position = _position(constant(wrt), extra, _is_real_type, TypingError)
    analyse = _analyser(objective if mode is True else differentiate(objective), position, True)

    def implementation(fg: Any, ws: Any, args: Any = (), jac: Any = True, wrt: Any = None) -> Any:
        return analyse(ws, (args,) if whole else as_tuple(args))

    return implementation
