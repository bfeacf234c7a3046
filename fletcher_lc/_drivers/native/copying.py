"""Copying vectors and matrices into the workspace, in Python and in compiled code."""

from math import isfinite
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import overload

from ..._compiler.views import Vector
from .twins import ABSENT, LEAN, dimensions, emit_constant, emit_function, twin


def extent(value: Any, axis: int) -> int:
    """The length of a vector or matrix along an axis; 0 for None or a number."""
    return int(value.shape[axis]) if value is not None and value.ndim else 0


@twin(extent)
def _extent(typing_context: Any, value: Any, axis: Any) -> Any:
    def of_array(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        shape = cgutils.create_struct_proxy(value)(context, builder, args[0]).shape
        return builder.extract_value(shape, axis.literal_value)

    if not dimensions(value):
        emit = emit_constant(0)
    elif isinstance(value, types.Array):
        emit = of_array
    elif axis.literal_value == 0:
        emit = emit_function(lambda value, axis: len(value))
    else:
        emit = emit_function(lambda value, axis: len(value[0]) if len(value) else 0)
    return types.intp(value, axis), emit


def _copy_array(
    context: Any, builder: Any, sig: Any, args: Any, start: Any, wanted: list[Any]
) -> Any:
    """Copy the last argument into the first, row by row from `start`, if its shape is `wanted`."""
    kind = sig.args[-1]
    out = cgutils.create_struct_proxy(sig.args[0])(context, builder, args[0]).data
    array = cgutils.create_struct_proxy(kind)(context, builder, args[-1])
    fits = cgutils.true_bit
    for size, length in zip(wanted, cgutils.unpack_tuple(builder, array.shape), strict=True):
        fits = builder.and_(fits, builder.icmp_signed("==", size, length))
    in_one_piece = cgutils.false_bit  # which `memmove` copies sooner than a loop gets started
    if kind.dtype == types.float64 and kind.layout == "C":
        in_one_piece = cgutils.true_bit
    elif kind.dtype == types.float64 and kind.ndim == 1:
        in_one_piece = builder.icmp_signed(
            "==", builder.extract_value(array.strides, 0), start.type(8)
        )
    with builder.if_then(builder.and_(fits, in_one_piece)):
        cgutils.raw_memmove(builder, builder.gep(out, [start]), array.data, array.nitems, 8)
    if in_one_piece is cgutils.true_bit:
        return fits
    scattered = builder.and_(fits, builder.not_(in_one_piece))
    with builder.if_then(scattered), cgutils.loop_nest(builder, wanted, start.type) as index:
        pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
        item = context.unpack_value(builder, kind.dtype, pointer, align=1)
        row_start = builder.mul(index[0], wanted[1]) if kind.ndim == 2 else start
        target = builder.gep(out, [builder.add(row_start, index[-1])])
        builder.store(context.cast(builder, item, kind.dtype, types.float64), target)
    return fits


def put_vector(out: Vector, start: int, size: int, value: Any) -> bool:
    """Copy what `as_vector` gave, if anything, to `out` from `start`. False for a wrong size."""
    if value is None:
        return True
    fits = value.ndim == 0 or len(value) == size
    if fits:
        out[start : start + size] = value
    return bool(fits)


def _put_number(out: Vector, start: int, size: int, value: Any) -> bool:
    for i in range(size):
        out[start + i] = value
    return True


def _put_sequence(out: Vector, start: int, size: int, value: Any) -> bool:
    if len(value) != size:
        return False
    for i in range(size):
        out[start + i] = value[i]
    return True


@twin(put_vector)
def _put_vector(typing_context: Any, out: Any, start: Any, size: Any, value: Any) -> Any:
    def put_array(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return _copy_array(context, builder, sig, args, args[1], [args[2]])

    if isinstance(value, ABSENT):
        emit = emit_constant(True)
    elif dimensions(value) == 0:
        emit = emit_function(_put_number)
    elif dimensions(value) == 1:
        emit = put_array if isinstance(value, types.Array) else emit_function(_put_sequence)
    else:
        return None
    return types.boolean(out, types.intp, types.intp, value), emit


def get_vector(out: Vector, source: Vector) -> None:
    """Fill the user's vector from the start of one in the workspace."""
    out[:] = source[: len(out)]


def _get_entries(out: Vector, source: Vector) -> None:
    for i in range(len(out)):
        out[i] = source[i]


@twin(get_vector)
def _get_vector(typing_context: Any, out: Any, source: Any) -> Any:
    return types.none(out, source), emit_function(_get_entries)


def put_matrix(out: Vector, rows: int, columns: int, value: Any) -> bool:
    """Copy what `as_matrix` gave, if anything, row by row. A wrong shape gives False instead."""
    if value is None or rows == len(value) == 0:
        return True
    fits = value.shape == (rows, columns)
    if fits:
        out.reshape(rows, columns)[:] = value
    return bool(fits)


def _put_rows(out: Vector, rows: int, columns: int, value: Any) -> bool:
    if len(value) != rows:
        return False
    for row in value:
        if len(row) != columns:
            return False
    for j in range(rows):
        put_vector(out, j * columns, columns, value[j])
    return True


@twin(put_matrix)
def _put_matrix(typing_context: Any, out: Any, rows: Any, columns: Any, value: Any) -> Any:
    def put_array(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        zero = args[1].type(0)
        shape = cgutils.create_struct_proxy(value)(context, builder, args[3]).shape
        no_rows = cgutils.is_null(builder, builder.or_(args[1], builder.extract_value(shape, 0)))
        return builder.or_(no_rows, _copy_array(context, builder, sig, args, zero, list(args[1:3])))

    if isinstance(value, ABSENT):
        emit = emit_constant(True)
    elif dimensions(value) == 2:
        emit = put_array if isinstance(value, types.Array) else emit_function(_put_rows)
    else:
        return None
    return types.boolean(out, types.intp, types.intp, value), emit


def is_finite_matrix(value: Any) -> bool:
    """Of what `as_matrix` gave."""
    return bool(np.isfinite(value).all())


def _is_finite_array(value: Any) -> bool:
    finite = True
    for j in range(value.shape[0]):
        for i in range(value.shape[1]):
            finite &= isfinite(value[j, i])
    return finite


def _are_finite_rows(value: Any) -> bool:
    finite = True
    for row in value:
        for i in range(len(row)):
            finite &= isfinite(row[i])
    return finite


@overload(is_finite_matrix, jit_options=LEAN)
def _is_finite_matrix(value: Any) -> Any:
    return _is_finite_array if isinstance(value, types.Array) else _are_finite_rows
