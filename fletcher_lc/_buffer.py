"""The flat array behind a workspace, as the drivers reach it from Python and from compiled code.

Each function here has a compiled twin, so a driver that uses them is written once for both.
"""

import ctypes
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import (
    AttributeTemplate,
    infer_getattr,
    infer_global,
    make_intrinsic_template,
)
from numba.extending import (
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    make_attribute_wrapper,
    models,
    overload,
    register_model,
)
from numba.np.arrayobj import populate_array

from . import _link
from ._status import KERNEL_FAILED, REFUSALS
from .kernel import codes, layout
from .kernel.state import State
from .kernel.views import Vector

Function = TypeVar("Function", bound=Callable[..., Any])

_BUFFER = types.Array(types.float64, 1, "C")
_LOCATED = {
    **dict.fromkeys(
        (codes.BAD_BOUND, codes.CROSSED_BOUNDS, codes.BAD_SCALE, codes.BAD_START), "variable"
    ),
    **dict.fromkeys((codes.BAD_ROW_LIMIT, codes.CROSSED_ROW_LIMITS, codes.BAD_MATRIX), "row"),
}
_TOO_LARGE = (
    f"the problem is too large: the limits are {codes.MAX_VARIABLES:,} variables, "
    f"{codes.MAX_ROWS:,} rows and {codes.MAX_ENTRIES:,} entries in A"
)


def both_modes(function: Function) -> Function:
    """Let compiled code call a plain Python function, which is then compiled too."""
    overload(function, strict=False, prefer_literal=True)(lambda *args, **keywords: function)
    return function


def twin(function: Callable[..., Any]) -> Callable[[Any], Any]:
    """Make an `intrinsic` definition stand for a Python function in compiled code."""

    def register(definition: Any) -> Any:
        emitter = intrinsic(prefer_literal=True)(definition)
        template = make_intrinsic_template(
            emitter, definition, function.__name__, prefer_literal=True
        )
        infer_global(function, types.Function(template))
        return definition

    return register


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
        if getattr(operation, "literal_value", None) != codes.RESUME:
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


@overload(zeros, strict=False)
def _zeros(length: Any) -> Any:
    def implementation(length: Any) -> Any:
        buffer = np.empty(length)
        for i in range(length):
            buffer[i] = 0.0
        return buffer

    return implementation


@both_modes
def check_size(n: int, m: int) -> None:
    if n > codes.MAX_VARIABLES or m > codes.MAX_ROWS or n * m > codes.MAX_ENTRIES:
        raise ValueError(_TOO_LARGE)
