"""The flat array behind a workspace, as the drivers reach it from Python and from compiled code.

Each function here has a compiled twin, so a driver that uses them is written once for both.
"""

import ctypes
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    lower_getattr_generic,
    lower_setattr_generic,
    make_attribute_wrapper,
    models,
    register_model,
)
from numba.np.arrayobj import populate_array

from .._status import KERNEL_FAILED, REFUSALS
from ..kernel import codes
from ..kernel.state import State
from . import layout
from . import link as _link
from .twins import both_modes, twin
from .views import Vector

_BUFFER = types.Array(types.float64, 1, "C")
_LOCATED = {
    **dict.fromkeys(
        (codes.BAD_BOUND, codes.CROSSED_BOUNDS, codes.BAD_SCALE, codes.BAD_START), "variable"
    ),
    **dict.fromkeys((codes.BAD_ROW_LIMIT, codes.CROSSED_ROW_LIMITS, codes.BAD_MATRIX), "row"),
}
_NEVER_REFUSED = (
    codes.MEASURE,
    codes.LAY_OUT,
    codes.RECALL_LIMITS,
    codes.RESUME,
    codes.EXPORT_GAMMA,
)
_TOO_LARGE = (
    f"the problem is too large: the limits are {codes.MAX_VARIABLES:,} variables, "
    f"{codes.MAX_ROWS:,} rows and {codes.MAX_ENTRIES:,} entries in A"
)


class BufferType(types.Type):
    """Holds the array, and so keeps it alive."""


class WorkspaceType(BufferType):
    """Has the members of `Workspace`."""


class FieldsType(BufferType):
    """Has the fields of `State` as attributes, with buffers as ordinary arrays."""


WORKSPACE, FIELDS = WorkspaceType("fletcher_lc.Workspace"), FieldsType("fletcher_lc.Fields")


@register_model(WorkspaceType)
@register_model(FieldsType)
class _BufferModel(models.StructModel):
    def __init__(self, manager: Any, holder: BufferType) -> None:
        super().__init__(manager, holder, [("buffer", _BUFFER)])


make_attribute_wrapper(BufferType, "buffer", "_buffer")


def _array(context: Any, builder: Any, holder: Any) -> Any:
    return context.make_array(_BUFFER)(context, builder, builder.extract_value(holder, 0))


def _slots(context: Any, builder: Any, holder: Any) -> Any:
    return builder.bitcast(_array(context, builder, holder).data, ir.IntType(64).as_pointer())


def _field_type(field: layout.Field) -> types.Type:
    number = types.int64 if field.integer else types.float64
    return types.Array(number, 1, "C") if field.extents else number


@infer_getattr
class _FieldAttributes(AttributeTemplate):
    key = FieldsType

    def generic_resolve(self, holder: FieldsType, name: str) -> types.Type | None:
        return _field_type(layout.FIELDS[name]) if name in layout.FIELDS else None


@lower_getattr_generic(FieldsType)
def _get(context: Any, builder: Any, _: FieldsType, holder: Any, name: str) -> Any:
    field, slots = layout.FIELDS[name], _slots(context, builder, holder)
    if not field.extents:
        return builder.load(layout.slot_pointer(builder, slots, field.slot, field.integer))
    offset, size = (
        builder.load(layout.slot_pointer(builder, slots, slot))
        for slot in (field.slot, layout.FIELDS[field.extents[0]].slot)
    )
    array = context.make_array(_field_type(field))(context, builder)
    data = layout.slot_pointer(builder, slots, offset, field.integer)
    meminfo = _array(context, builder, holder).meminfo
    populate_array(array, data, [size], [size.type(8)], size.type(8), meminfo)
    return impl_ret_borrowed(context, builder, _field_type(field), array._getvalue())


@lower_setattr_generic(FieldsType)
def _set(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    layout.store_scalar(
        context, builder, _slots(context, builder, args[0]), name, args[1], sig.args[1]
    )


def fields(ws: Any) -> State:
    return cast(State, ws._fields)


@twin(fields)
def _fields(typing_context: Any, ws: types.Type) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return impl_ret_borrowed(context, builder, FIELDS, args[0])

    return FIELDS(WORKSPACE), emit


def call(ws: Any, operation: int, value: float) -> int:
    """Run the kernel, and raise if it refuses."""
    return check_answer(ws, ws._call(operation, value))


def check_answer(ws: Any, answer: int) -> int:
    if answer == 0:
        raise RuntimeError(KERNEL_FAILED)
    if answer < 0:
        w = fields(ws)
        index = w.culprit // w.n if answer == codes.BAD_MATRIX else w.culprit
        raise ValueError(
            REFUSALS[answer] + (f" ({_LOCATED[answer]} {index})" if answer in _LOCATED else "")
        )
    return answer


@twin(call)
def _call(typing_context: Any, ws: types.Type, operation: types.Type, value: types.Type) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        answer = _link.emit_call(builder, _array(context, builder, args[0]).data, args[1], args[2])
        if getattr(operation, "literal_value", None) not in _NEVER_REFUSED:
            for code, message in REFUSALS.items():
                with builder.if_then(
                    builder.icmp_signed("==", answer, answer.type(code)), likely=False
                ):
                    context.call_conv.return_user_exc(builder, ValueError, (message,))
        with builder.if_then(builder.icmp_signed("<=", answer, answer.type(0)), likely=False):
            context.call_conv.return_user_exc(builder, RuntimeError, (KERNEL_FAILED,))
        return answer

    return types.int64(WORKSPACE, types.int64, types.float64), emit


def zeros(length: int) -> Vector:
    """Zeros that start on a cache line, so that no load of four lanes straddles two."""
    padded = np.zeros(length + 8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(padded.data)) % 64 // 8
    return padded[start : start + length]


@twin(zeros)
def _zeros(typing_context: Any, length: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        array, item = context.make_array(_BUFFER)(context, builder), args[0].type(8)
        size = builder.mul(args[0], item)
        meminfo = context.nrt.meminfo_alloc_aligned(builder, size, 64)
        data = context.nrt.meminfo_data(builder, meminfo)
        cgutils.memset(builder, data, size, 0)
        populate_array(array, builder.bitcast(data, array.data.type), args, [item], item, meminfo)
        return array._getvalue()

    return _BUFFER(types.intp), emit


@both_modes
def check_size(n: int, m: int) -> None:
    if n > codes.MAX_VARIABLES or m > codes.MAX_ROWS or n * m > codes.MAX_ENTRIES:
        raise ValueError(_TOO_LARGE)
