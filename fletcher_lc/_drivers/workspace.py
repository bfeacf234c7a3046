"""The workspace: the constraints, the method's memory, and the results of the last solve."""

import zlib
from math import inf
from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.core.imputils import impl_ret_borrowed, lower_constant
from numba.extending import NativeValue, box, overload_attribute, overload_method, unbox
from numpy.typing import ArrayLike

from .._compiler import layout
from .._compiler import link as _link
from .._compiler.buffer import WORKSPACE, WorkspaceType, call, check_size, fields, zeros
from .._compiler.copying import extent, put_matrix, put_vector
from .._compiler.twins import LEAN, both_modes, twin
from .._compiler.views import Indices, Matrix, Vector
from .._version import __version__
from ..kernel import codes
from .arguments import as_matrix, as_vector, number, update_code

_PICKLE_VERSION = f"{__version__}+{zlib.crc32(repr(layout.FIELDS).encode()):08x}"


class Workspace:
    """Made by `workspace`, and used by one solve at a time.

    The properties describe the last solve. In Python they are copies. Inside `@njit` they are
    views, which allocate nothing and which the next solve overwrites.

    The multipliers satisfy ``jac = bound_multipliers + A.T @ row_multipliers``. Each is positive
    at a lower limit and negative at an upper one.
    """

    __module__ = "fletcher_lc"
    _numba_type_ = WORKSPACE

    def __init__(self, buffer: Vector) -> None:
        self._buffer = buffer
        self._fields = layout.view(buffer)
        self._call = _link.bind(buffer)

    def __repr__(self) -> str:
        return f"<Workspace: {self._fields.n} variables, {self._fields.m} rows>"

    def __getstate__(self) -> tuple[str, Vector]:
        return _PICKLE_VERSION, self._buffer

    def __setstate__(self, state: tuple[str, Vector]) -> None:
        version, stored = state
        if version != _PICKLE_VERSION:
            raise ValueError(
                f"this workspace is from fletcher_lc {version}, not {_PICKLE_VERSION}: rebuild it. "
                "A pickled workspace only passes between processes of one version."
            )
        buffer = zeros(len(stored))
        buffer[:] = stored
        Workspace.__init__(self, buffer)

    def copy(self) -> "Workspace":
        """An independent workspace in the same state, for example for another thread."""
        source = self._buffer
        buffer = zeros(len(source))
        put_vector(buffer, 0, len(source), source)
        return _wrap(buffer)

    def set_limits(
        self,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        A_lower: ArrayLike | None = None,
        A_upper: ArrayLike | None = None,
    ) -> None:
        """Change the limits given, for cold or warm solves. After an error none has changed."""
        put_limits(self, lower, upper, A_lower, A_upper)
        call(self, codes.SET_LIMITS, 0.0)

    @property
    def jac(self) -> Vector:
        """The gradient at the result."""
        return _owned(fields(self).gradient[: fields(self).n])

    @property
    def bound_multipliers(self) -> Vector:
        return _owned(fields(self).multipliers[: fields(self).n])

    @property
    def row_multipliers(self) -> Vector:
        return _owned(fields(self).multipliers[fields(self).n :])

    @property
    def active_bounds(self) -> Indices:
        """For each variable: -1 at its lower bound, +1 at its upper bound, else 0."""
        return _owned(fields(self).active[: fields(self).n])

    @property
    def active_rows(self) -> Indices:
        """For each row: -1 at its lower limit, +1 at its upper limit, else 0."""
        return _owned(fields(self).active[fields(self).n :])

    @property
    def row_values(self) -> Vector:
        """A @ x"""
        return _owned(fields(self).row_values)

    @property
    def row_residuals(self) -> Vector:
        """How far each row is inside its nearer limit."""
        return _owned(fields(self).row_residuals)

    @property
    def gamma(self) -> Matrix:
        """Γ, the approximation of the Hessian."""
        w = fields(self)
        call(self, codes.EXPORT_GAMMA, 0.0)
        return _owned(w.square.reshape((w.n, w.n)))


def _owned(array: Any) -> Any:
    return array.copy()


@twin(_owned)
def _borrowed(typing_context: Any, array: Any) -> Any:
    view = array.copy(readonly=True)
    return view(view), lambda context, builder, sig, args: impl_ret_borrowed(
        context, builder, view, args[0]
    )


def _wrap(buffer: Vector) -> Workspace:
    return Workspace(buffer)


@twin(_wrap)
def _wrap_compiled(typing_context: Any, buffer: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        value = builder.insert_value(context.get_constant_undef(WORKSPACE), args[0], 0)
        return impl_ret_borrowed(context, builder, WORKSPACE, value)

    return WORKSPACE(buffer), emit


@unbox(WorkspaceType)
def _unbox(kind: WorkspaceType, ws: Any, c: Any) -> NativeValue:
    buffer = c.pyapi.object_getattr_string(ws, "_buffer")
    array = c.unbox(types.float64[::1], buffer)
    c.pyapi.decref(buffer)
    value = c.builder.insert_value(c.context.get_constant_undef(kind), array.value, 0)
    return NativeValue(value, is_error=array.is_error)


@box(WorkspaceType)
def _box(kind: WorkspaceType, ws: Any, c: Any) -> Any:
    buffer = c.box(types.float64[::1], c.builder.extract_value(ws, 0))
    constructor = c.pyapi.unserialize(c.pyapi.serialize_object(Workspace))
    boxed = c.pyapi.call_function_objargs(constructor, (buffer,))
    c.pyapi.decref(constructor)
    c.pyapi.decref(buffer)
    return boxed


@lower_constant(WorkspaceType)
def _constant(context: Any, builder: Any, kind: WorkspaceType, ws: Any) -> Any:
    raise TypingError("compiled code cannot change a global: pass the workspace as an argument")


def _compile_members() -> None:
    """Give compiled code the properties and methods of `Workspace`, from the same source."""
    for name, member in vars(Workspace).items():
        if isinstance(member, property):
            overload_attribute(WorkspaceType, name, jit_options=LEAN, strict=False)(
                lambda ws, member=member: member.fget
            )
    overload_method(WorkspaceType, "copy", jit_options=LEAN, strict=False)(
        lambda self: Workspace.copy
    )
    overload_method(WorkspaceType, "set_limits", jit_options=LEAN, strict=False)(
        lambda self, lower=None, upper=None, A_lower=None, A_upper=None: Workspace.set_limits
    )


_compile_members()


@both_modes
def put_limits(ws: Workspace, lower: Any, upper: Any, A_lower: Any, A_upper: Any) -> None:
    """The kernel checks the values, and puts them in force, at LOAD or SET_LIMITS."""
    w = fields(ws)
    n, m = w.n, w.m
    call(ws, codes.RECALL_LIMITS, 0.0)
    if not put_vector(w.new_lower, 0, n, as_vector(lower, "lower", -inf)):
        raise ValueError("lower must have one entry for each variable")
    if not put_vector(w.new_upper, 0, n, as_vector(upper, "upper", inf)):
        raise ValueError("upper must have one entry for each variable")
    if not put_vector(w.new_lower, n, m, as_vector(A_lower, "A_lower", -inf)):
        raise ValueError("A_lower must have one entry for each row of A")
    if not put_vector(w.new_upper, n, m, as_vector(A_upper, "A_upper", inf)):
        raise ValueError("A_upper must have one entry for each row of A")


@both_modes
def allocate(n: int, A: Any) -> Workspace:
    """A workspace with no limits and the default settings. `A` comes from `as_matrix`."""
    m = extent(A, 0)
    if n < 1:
        raise ValueError("there must be at least one variable: give lower or upper as a vector")
    check_size(n, m)
    header = _wrap(zeros(layout.HEADER))
    fields(header).n, fields(header).m = n, m
    call(header, codes.MEASURE, 0.0)
    ws = _wrap(zeros(fields(header).length))
    fields(ws).n, fields(ws).m = n, m
    call(ws, codes.LAY_OUT, 0.0)
    if not put_matrix(fields(ws).user_rows, m, n, A):
        raise ValueError("A must have one column for each variable")
    return ws


@both_modes
def workspace(
    lower: ArrayLike | None,
    upper: ArrayLike | None,
    A: Any = None,
    A_lower: ArrayLike | None = None,
    A_upper: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    gamma: ArrayLike | None = None,
    update: str | None = None,
    radius: float | None = None,
    max_radius: float | None = None,
) -> Workspace:
    """Allocate what `solve` needs for ``lower <= x <= upper``, ``A_lower <= A @ x <= A_upper``.

    Works in Python and inside `@njit`. The arguments are copied.

    Parameters
    ----------
    lower, upper : vectors of length n
    A : matrix of shape (rows, n), optional
    A_lower, A_upper : vectors of length rows, optional
        Equal limits make an equality. None, an infinity or ±1e30 means no limit.
    scale : positive vector, optional
        The size of a typical change in each variable. Found automatically by default.
    gamma : symmetric matrix, optional
        The first Γ of each cold solve. By default it is fitted to the first step.
    update : {"hybrid", "sr1", "bfgs", "psb"}, optional
    radius, max_radius : float, optional
        The first and the largest half-width of the box, in units of the scale.
    """
    rows = as_matrix(A, "A")
    n = extent(as_vector(lower, "lower", -inf), 0) or extent(as_vector(upper, "upper", inf), 0)
    n = n or extent(rows, 1)
    ws = allocate(n, rows)
    put_limits(ws, lower, upper, A_lower, A_upper)
    w = fields(ws)
    w.has_scale, w.has_gamma = scale is not None, gamma is not None
    if not put_vector(w.user_scale, 0, n, as_vector(scale, "scale", np.nan)):
        raise ValueError("scale must have one entry for each variable")
    if not put_matrix(w.user_gamma, n, n, as_matrix(gamma, "gamma")):
        raise ValueError("gamma must have a row and a column for each variable")
    w.update = update_code(update)
    w.first_radius = number(radius, "radius", w.first_radius)
    w.max_radius = number(max_radius, "max_radius", w.max_radius)
    call(ws, codes.LOAD, 0.0)
    return ws
