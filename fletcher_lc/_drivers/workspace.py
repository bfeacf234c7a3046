"""The workspace: the constraints, the method's memory, and the results of the last solve."""

import threading
import weakref
import zlib
from collections.abc import Callable
from functools import wraps
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._build import link
from .._compiler import fit_layout, layout
from .._compiler.layout import PLAN
from .._compiler.sparse_layout import FACTOR, SPARSE
from .._compiler.views import Indices, Matrix, Vector
from .._version import __version__
from ..kernel import codes
from ..kernel.state import WRITTEN_FIRST
from .arguments import as_matrix, as_vector, number, update_code
from .compressed import Compressed, compress, is_sparse, values_on
from .forms import check_form, memory_setting
from .native import former_modules, succession
from .native.allocation import blank_header, zeros
from .native.boxing import define_workspace
from .native.buffer import call, check_size, contents, fields
from .native.copying import extent, is_finite_matrix, put_matrix, put_vector
from .native.refusals import IN_USE, REFUSALS
from .native.twins import both_modes, both_modes_inline, compiled_as, emit_argument, twin
from .sparse import check_rows, fits_dense_form, fits_limited_form, rows_of, sparse_array

DEFAULT_MEMORY = codes.AUTOMATIC
_BAD_MATRIX = REFUSALS[codes.BAD_MATRIX]
_OTHER_SHAPE = "A must have the shape that the workspace was made with"
_SPARSE_IN_PYTHON = "A of a workspace this large can be changed from Python only"
_GAMMA_TOO_LARGE = f"gamma is built as an array only for up to {codes.MAX_VARIABLES:,} variables"
_LAYOUT = (
    layout.FIELDS,
    WRITTEN_FIRST,
    fit_layout.SLOTS,
    fit_layout.BEFORE,
    fit_layout.ALL,
    SPARSE.fields,
    FACTOR.fields,
)
_PICKLE_VERSION = f"{__version__}+{zlib.crc32(repr(_LAYOUT).encode()):08x}"


class _Forwarded:
    """A member of a workspace that a successor may take over. Other workspaces shadow it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, ws: Any, owner: type) -> Any:
        if ws is None:
            return self
        successor = succession.successors.get(ws._address)
        return getattr(successor, self._name) if successor else ws._own[self._name]


class Workspace:
    """Made by `workspace`, and used by one solve at a time.

    The properties describe the last solve. In Python they are copies. Inside `@njit` they are
    views, which allocate nothing and which the next solve overwrites.

    The multipliers satisfy ``jac = bound_multipliers + A.T @ row_multipliers``. Each is positive
    at a lower limit and negative at an upper one.
    """

    __module__ = "fletcher_lc"
    _numba_type_: Any
    _fields: Any = _Forwarded()
    _call: Any = _Forwarded()
    _companion: "Workspace | None" = None  # solves sparse QPs for this one
    _shared_ticket = 0  # the companion has these rows unless there has been a solve since

    def __init__(self, array: Vector) -> None:
        self._array, self._lock = array, threading.Lock()
        w = layout.view(array)
        run = link.bind(array, w)
        if not w.memory:
            self._fields, self._call = w, run
            return
        self._address = link.address_of(array)
        if not w.successor:  # any that is listed took over from a freed array at this address
            succession.successors.pop(self._address, None)
        self._own = {"_fields": w, "_call": run}
        if isinstance(array.base, np.ndarray):  # one from compiled code has a destructor
            weakref.finalize(array.base, succession.successors.pop, self._address, None)

    def _make_dense(self) -> None:
        _make_dense(self._address)

    @property
    def _buffer(self) -> Vector:
        """What functions cached under release 0.1.0 read. They know the dense form only."""
        if self._fields.memory:
            self._make_dense()
        return contents(self)

    def __repr__(self) -> str:
        return f"<Workspace: {self._fields.n} variables, {self._fields.m} rows>"

    def __getstate__(self) -> tuple[str, Vector]:
        return _PICKLE_VERSION, contents(self)

    def __setstate__(self, state: tuple[str, Vector]) -> None:
        version, stored = state
        if version != _PICKLE_VERSION:
            raise ValueError(
                f"this workspace is from fletcher_lc {version}, not {_PICKLE_VERSION}: rebuild it. "
                "A pickled workspace only passes between processes of one version."
            )
        buffer = zeros(len(stored), None, len(stored))
        buffer[:] = stored
        Workspace.__init__(self, buffer)

    def copy(self) -> "Workspace":
        """An independent workspace in the same state, for example for another thread."""
        source = contents(self)
        buffer = zeros(len(source), None, len(source))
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

    def set_matrix(self, A: Any) -> None:
        """Replace A by a matrix of the same shape. After an error it has not changed.

        A warm solve then keeps Γ, and tries the last working set. In a workspace that only the
        sparse form holds, A must keep within its first pattern.
        """
        _put_rows(self, A)
        fields(self).new_rows = 1

    @property
    def n(self) -> int:
        """The number of variables."""
        return fields(self).n

    @property
    def m(self) -> int:
        """The number of rows."""
        return fields(self).m

    @property
    def noise(self) -> float:
        """The noise in f, as stated or measured; 0 if only rounding error showed."""
        return float(fields(self).noise_level)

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
        """Γ, the approximation of the Hessian. The limited-memory form builds it anew each time."""
        w = fields(self)
        n = w.n
        if not w.memory:
            call(self, codes.EXPORT_GAMMA, 0.0)
            return _owned(w.square.reshape((n, n)))
        if n > codes.MAX_VARIABLES:
            raise ValueError(_GAMMA_TOO_LARGE)
        entries = np.empty(n * n)
        for i in range(n):
            call(self, codes.EXPORT_GAMMA, float(i))
            put_vector(entries, i * n, n, w.linear)
        return entries.reshape((n, n))


def _put_dense_rows(ws: Workspace, A: Any) -> None:
    rows, w = as_matrix(A, "A"), fields(ws)
    if w.memory == codes.SPARSE:
        raise ValueError(_SPARSE_IN_PYTHON)
    if rows is None or not is_finite_matrix(rows):
        raise ValueError(_BAD_MATRIX)
    if not put_matrix(w.user_rows, w.m, w.n, rows):
        raise ValueError(_OTHER_SHAPE)


@compiled_as(_put_dense_rows, inline=True)
def _put_rows(ws: Workspace, A: Any) -> None:
    w = fields(ws)
    if w.memory != codes.SPARSE:
        return _put_dense_rows(ws, A)
    rows = compress(A, "A", w.n)
    if len(rows.starts) != w.m + 1:
        raise ValueError(_OTHER_SHAPE)
    check_rows(rows)
    values = values_on(rows_of(w), rows)
    if values is None:
        raise ValueError("A must have its entries where the workspace's first A had them")
    w.user_rows[:] = values


def _owned(array: Any) -> Any:
    return array.copy()


@twin(_owned)
def _borrowed(typing_context: Any, array: Any) -> Any:
    view = array.copy(readonly=True)
    return view(view), emit_argument(0)


def _wrap(buffer: Vector) -> Workspace:
    return Workspace(buffer)


def _make_dense(address: int) -> None:
    """Give the limited-memory workspace at an address a dense successor, if that is allowed."""
    w = layout.view(layout.array_at(address))
    n, m = w.n, w.m
    if not w.automatic or n > codes.MAX_VARIABLES:
        return
    dense = allocate(n, w.user_rows.reshape(m, n), 0, None)
    new = fields(dense)
    own = np.r_[:n, w.width : w.width + m]
    new.new_lower[:], new.new_upper[:] = w.limits.user_lower[own], w.limits.user_upper[own]
    new.user_scale[:n] = w.user_scale[:n]
    for name in ("ticket", "has_scale", "update", "first_radius", "max_radius", "noise"):
        setattr(new, name, getattr(w, name))
    call(dense, codes.LOAD, 0.0)
    succession.successors[address] = dense
    w.successor = link.address_of(dense._array)
    w.ticket += 1  # a solve that is under way in the old form must not go on


def alone(ws: Workspace, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Any:
    """Call a function that changes the workspace, unless another call from Python is doing so."""
    if not ws._lock.acquire(False):
        raise ValueError(IN_USE)
    try:
        return function(*args, **keywords)
    finally:
        ws._lock.release()


def _exclusive(method: Callable[..., Any]) -> Callable[..., Any]:
    return wraps(method)(lambda ws, *args, **keywords: alone(ws, method, ws, *args, **keywords))


define_workspace(Workspace, _wrap)
for _name in ("set_limits", "set_matrix"):  # compiled code has taken the plain methods
    setattr(Workspace, _name, _exclusive(getattr(Workspace, _name)))
succession.serve(_make_dense)
former_modules.install()


@both_modes_inline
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


@both_modes_inline
def allocate(n: int, A: Any, memory: int, room: Any) -> Workspace:
    """A workspace with no limits and the default settings.

    `A` comes from `as_matrix`, and `room` is as for `zeros`.
    """
    m = extent(A, 0)
    if n < 1:
        raise ValueError("there must be at least one variable: give lower or upper as a vector")
    check_size(n, m)
    slots = blank_header()
    header = _wrap(slots)
    plan, automatic = fields(header), memory == codes.AUTOMATIC
    plan.n, plan.m, plan.memory = n, m, DEFAULT_MEMORY if automatic else memory
    call(header, codes.MEASURE, 0.0)
    check_form(n, m, plan.memory)
    array = zeros(plan.length, room, plan.cleared)
    put_vector(array, 0, PLAN, slots[:PLAN])
    ws = _wrap(array)
    fields(ws).automatic = automatic
    call(ws, codes.LAY_OUT, 0.0)
    if not put_matrix(fields(ws).user_rows, m, n, A):
        raise ValueError("A must have one column for each variable")
    return ws


def _allocate_dense_rows(lower: Any, upper: Any, A: Any, memory: int) -> Workspace:
    rows = as_matrix(A, "A")
    n = extent(as_vector(lower, "lower", -inf), 0) or extent(as_vector(upper, "upper", inf), 0)
    return allocate(n or extent(rows, 1), rows, memory, None)


@compiled_as(_allocate_dense_rows, inline=True)
def _allocate_for(lower: Any, upper: Any, A: Any, memory: int) -> Workspace:
    """Sparse rows stay so if no other form holds them. A diagonal H needs no more room."""
    if is_sparse(A) and memory == codes.AUTOMATIC:
        m, n = A.shape
        if not (fits_dense_form(n, m) or fits_limited_form(n, m)):
            rows = compress(A, "A", n)
            diagonal = Compressed(np.zeros(n), np.arange(n), np.arange(n + 1))
            return Workspace(sparse_array(rows, diagonal))
    return _allocate_dense_rows(lower, upper, A, memory)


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
    memory: int | None = None,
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
        The first Γ of each cold solve. By default it is fitted to the steps.
    update : {"hybrid", "sr1", "bfgs", "psb"}, optional
    radius, max_radius : float, optional
        The first and the largest half-width of the box, in units of the scale.
    memory : int, optional
        The pairs of steps that a limited-memory Γ keeps, or 0 for a dense Γ. By default the
        solver chooses from the size of the problem. `gamma` and `update` need the dense form.
    """
    form = memory_setting(memory, gamma is not None or update is not None)
    ws = _allocate_for(lower, upper, A, form)
    put_limits(ws, lower, upper, A_lower, A_upper)
    w = fields(ws)
    n = w.n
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
