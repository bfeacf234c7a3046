"""Reading the user's arguments, in Python and in compiled code. Each error names its argument."""

import os
from numbers import Integral, Real
from typing import Any

import numpy as np
from numba import TypingError, types

from .._compiler.views import Vector
from ..kernel import codes
from .native.buffer import check_size
from .native.twins import (
    ABSENT,
    as_uniform,
    dimensions,
    emit_argument,
    emit_constant,
    emit_count,
    emit_floats,
    emit_function,
    emit_plain_tuple,
    twin,
)

_FLOAT = np.dtype(float)
_UPDATE_NAMES = tuple(codes.UPDATES)
_BAD_UPDATE = "update must be one of " + ", ".join(map(repr, _UPDATE_NAMES))


def is_masked(value: Any) -> bool:
    return isinstance(value, np.ndarray) and hasattr(value, "mask") and np.ma.is_masked(value)


def refuse_masked(value: Any, name: str) -> None:
    """Conversion would bare the numbers under the mask."""
    if is_masked(value):
        raise ValueError(
            f"{name} has masked entries: leave them out with .compressed(), or use .filled()"
        )


def as_floats(value: Any, name: str, missing: float | None = None) -> Vector:
    """A float64 array, which may be the user's own. With `missing`, entries may be None."""
    if type(value) is np.ndarray and value.dtype == _FLOAT:
        return value
    refuse_masked(value, name)
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if array.dtype == object and missing is not None:
            array = np.where(np.equal(array, np.array(None)), missing, array)
        if array.dtype.kind not in "fiubO":
            raise TypeError(f"got {array.dtype}")
        return array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a regular array of real numbers ({error})") from None


def as_vector(value: Any, name: str, missing: float) -> Any:
    """None, one number for all entries, or a vector."""
    if value is None:
        return None
    array = as_floats(value, name, missing)
    if array.ndim > 1:
        raise ValueError(f"{name} must be one-dimensional, not of shape {array.shape}")
    return array


def as_matrix(value: Any, name: str) -> Any:
    """None, or a matrix. A vector counts as one row."""
    if value is None:
        return None
    if len(getattr(value, "shape", ())) == 2:
        check_size(value.shape[1], value.shape[0])  # before a sparse matrix is expanded
    array = as_floats(value, name)
    if array.ndim > 2:
        raise ValueError(f"{name} must be two-dimensional, not of shape {array.shape}")
    return array if array.ndim == 2 else array.reshape(min(1, array.size), array.size)


def _text(name: Any) -> str:
    return getattr(name, "literal_value", "this argument")


@twin(as_vector)
def _as_vector(typing_context: Any, value: Any, name: Any, missing: Any) -> Any:
    if isinstance(value, types.BaseTuple) and all(
        isinstance(item, types.NoneType | types.Integer | types.Float | types.Boolean)
        for item in value
    ):
        return types.UniTuple(types.float64, len(value))(value, name, missing), emit_floats
    if not isinstance(value, ABSENT) and dimensions(value) not in (0, 1):
        raise TypingError(f"{_text(name)} must be a real vector, a number or None, not {value}")
    return value(value, name, missing), emit_argument(0)


@twin(as_matrix)
def _as_matrix(typing_context: Any, value: Any, name: Any) -> Any:
    if isinstance(value, ABSENT):
        return value(value, name), emit_argument(0)
    uniform = as_uniform(value)
    if uniform is None or dimensions(value) not in (1, 2):
        raise TypingError(f"{_text(name)} must be a real matrix or None, not {value}")
    if dimensions(value) == 2:
        return uniform(value, name), emit_argument(0)
    if isinstance(value, types.Array):
        one_row = emit_function(lambda row, name: row[np.newaxis, :][: len(row)])
        return value.copy(ndim=2, layout="A")(value.copy(layout="A"), name), one_row
    return types.UniTuple(uniform, 1)(uniform, name), emit_function(lambda row, name: (row,))


def number(value: Any, name: str, default: float) -> Any:
    """A real number, or the default for None. With an integer default it becomes an integer."""
    if value is None:
        return default
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, Real) or (isinstance(default, Integral) and value != value):
        raise TypeError(f"{name} must be a number, not {value!r}")
    return int(max(-1, min(float(value), 2**62))) if isinstance(default, Integral) else float(value)


@twin(number)
def _number(typing_context: Any, value: Any, name: Any, default: Any) -> Any:
    absent = isinstance(value, ABSENT)
    if not absent and dimensions(value) != 0:
        raise TypingError(f"{_text(name)} must be a number, not {value}")
    result = types.unliteral(default)
    if isinstance(value, types.Float) and isinstance(result, types.Integer):
        return result(value, name, result), emit_count
    return result(value, name, result), emit_argument(2 if absent else 0)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def update_code(name: Any) -> int:
    if name is not None and name not in _UPDATE_NAMES:
        raise ValueError(f"{_BAD_UPDATE}, not {name!r}")
    return codes.UPDATES[name or "hybrid"]


def _look_up_update(name: str) -> int:
    for code in range(len(_UPDATE_NAMES)):
        if name == _UPDATE_NAMES[code]:
            return code
    raise ValueError(_BAD_UPDATE)


@twin(update_code)
def _update_code(typing_context: Any, name: Any) -> Any:
    known = "hybrid" if isinstance(name, ABSENT) else getattr(name, "literal_value", None)
    if known in codes.UPDATES:
        return types.int64(name), emit_constant(codes.UPDATES[known])
    return types.int64(types.unliteral(name)), emit_function(_look_up_update)


def as_tuple(args: Any) -> tuple[Any, ...]:
    """A plain tuple, which Numba can unpack into a call."""
    return tuple(args) if isinstance(args, tuple) else (args,)


@twin(as_tuple)
def _as_tuple(typing_context: Any, args: Any) -> Any:
    args = types.unliteral(args)
    if isinstance(args, types.BaseTuple):
        return types.Tuple(list(args))(args), emit_plain_tuple
    return types.Tuple([args])(args), emit_function(lambda args: (args,))
