"""The flat array behind a workspace, as the drivers reach it from Python and from compiled code.

Each function here has a compiled twin, so a driver that uses them is written once for both.
"""

from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_setattr_generic, models, register_model

from ..._build import link
from ..._compiler import layout, symbols
from ..._compiler.shortcuts import define_attributes
from ..._compiler.views import Vector
from ...kernel import codes
from ...kernel.state import State
from . import succession
from .refusals import KERNEL_FAILED, LOCATED, REFUSALS, REFUSALS_OF
from .twins import borrowed, both_modes, emit_raise, twin

ARRAY = types.Array(types.float64, 1, "C")
_INTEGER = ir.IntType(64)
_TOO_LARGE = (
    f"the problem is too large: the limits are {codes.MAX_VARIABLES:,} variables with "
    f"{codes.MAX_ROWS:,} rows, or {codes.MAX_LIMITED_VARIABLES:,} variables with "
    f"{codes.MAX_LIMITED_ROWS:,} rows, and {codes.MAX_ENTRIES:,} entries in A"
)


class BufferType(types.Type):
    """Holds the array, and so keeps it alive."""


class WorkspaceType(BufferType):
    """Has the members of `Workspace`. Users' cached functions hold its name and its model."""


class FieldsType(BufferType):
    """Has the fields of `State` as attributes, with buffers as ordinary arrays."""


WORKSPACE, FIELDS = WorkspaceType("fletcher_lc.Workspace"), FieldsType("fletcher_lc.Fields")


@register_model(WorkspaceType)
@register_model(FieldsType)
class _BufferModel(models.StructModel):
    def __init__(self, manager: Any, holder: BufferType) -> None:
        super().__init__(manager, holder, [("buffer", ARRAY)])


def hold(context: Any, builder: Any, array: Any) -> Any:
    """The value of either type that holds an array."""
    return builder.insert_value(context.get_value_type(WORKSPACE)(ir.Undefined), array, 0)


def _array(context: Any, builder: Any, holder: Any) -> Any:
    return cgutils.create_struct_proxy(ARRAY)(context, builder, builder.extract_value(holder, 0))


def own_slots(context: Any, builder: Any, holder: Any) -> Any:
    return builder.bitcast(_array(context, builder, holder).data, _INTEGER.as_pointer())


def read_slot(builder: Any, slots: Any, name: str) -> Any:
    return builder.load(layout.slot_pointer(builder, slots, layout.FIELDS[name].slot))


def current_slots(context: Any, builder: Any, holder: Any) -> Any:
    """The workspace's own slots, or its successor's."""
    own = own_slots(context, builder, holder)
    successor = builder.inttoptr(read_slot(builder, own, "successor"), own.type)
    return builder.select(cgutils.is_null(builder, successor), own, successor)


def vector_at(context: Any, builder: Any, kind: Any, data: Any, size: Any, meminfo: Any) -> Any:
    array = cgutils.create_struct_proxy(kind)(context, builder)
    array.meminfo, array.data = meminfo, builder.bitcast(data, array.data.type)
    item = size.type(kind.dtype.bitwidth // 8)
    array.nitems, array.itemsize = size, item
    array.shape = cgutils.pack_array(builder, [size])
    array.strides = cgutils.pack_array(builder, [item])
    return array._getvalue()


def _field_type(_: Any, name: str) -> types.Type | None:
    field = layout.FIELDS.get(name)
    if field is None:
        return None
    number = types.int64 if field.integer else types.float64
    return types.Array(number, 1, "C") if field.extents else number


def _get(context: Any, builder: Any, kind: FieldsType, holder: Any, name: str) -> Any:
    field, slots = layout.FIELDS[name], own_slots(context, builder, holder)
    if not field.extents:
        return builder.load(layout.slot_pointer(builder, slots, field.slot, field.integer))
    data = layout.slot_pointer(builder, slots, read_slot(builder, slots, name))
    size, vector = read_slot(builder, slots, field.extents[0]), _field_type(kind, name)
    meminfo = _array(context, builder, holder).meminfo
    return borrowed(
        context, builder, vector, vector_at(context, builder, vector, data, size, meminfo)
    )


define_attributes(
    FieldsType, [name for name in layout.FIELDS if "." not in name], _field_type, _get
)


@lower_setattr_generic(FieldsType)
def _set(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    layout.store_scalar(
        context, builder, own_slots(context, builder, args[0]), name, args[1], sig.args[1]
    )


def contents(ws: Any) -> Vector:
    """The whole array that is in use."""
    return cast(Vector, ws._fields._floats)


def _emit_contents(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    slots, meminfo = (
        current_slots(context, builder, args[0]),
        _array(context, builder, args[0]).meminfo,
    )
    array = vector_at(context, builder, ARRAY, slots, read_slot(builder, slots, "length"), meminfo)
    return borrowed(context, builder, ARRAY, array)


@twin(contents)
def _contents(typing_context: Any, ws: types.Type) -> Any:
    return ARRAY(WORKSPACE), _emit_contents


def fields(ws: Any) -> State:
    return cast(State, ws._fields)


@twin(fields)
def _fields(typing_context: Any, ws: types.Type) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return hold(context, builder, _emit_contents(context, builder, sig, args))

    return FIELDS(WORKSPACE), emit


def complex_scratch(ws: Any) -> Any:
    """n complex numbers. They lie over `new_lower` and `new_upper`, which no solve reads."""
    w = ws._fields
    start = w._integers[layout.FIELDS["new_lower"].slot]
    return w._floats[start : start + 2 * w.n].view(complex)


@twin(complex_scratch)
def _complex_scratch(typing_context: Any, ws: types.Type) -> Any:
    kind = types.complex128[::1]

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        slots, owner = current_slots(context, builder, args[0]), _array(context, builder, args[0])
        data = layout.slot_pointer(builder, slots, read_slot(builder, slots, "new_lower"))
        array = vector_at(
            context, builder, kind, data, read_slot(builder, slots, "n"), owner.meminfo
        )
        return borrowed(context, builder, kind, array)

    return kind(WORKSPACE), emit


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
            REFUSALS[answer] + (f" ({LOCATED[answer]} {index})" if answer in LOCATED else "")
        )
    return answer


@twin(call)
def _call(typing_context: Any, ws: types.Type, operation: types.Type, value: types.Type) -> Any:
    known = getattr(operation, "literal_value", None)
    refusals = REFUSALS if known is None else REFUSALS_OF.get(known, {})

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        link.load()
        slots = current_slots(context, builder, args[0])
        answer = symbols.emit_call(builder, symbols.ENTRY, slots, args[1], args[2])
        with builder.if_then(builder.icmp_signed("<=", answer, answer.type(0)), likely=False):
            for code, message in refusals.items():
                with builder.if_then(builder.icmp_signed("==", answer, answer.type(code))):
                    emit_raise(context, builder, ValueError, message)
            emit_raise(context, builder, RuntimeError, KERNEL_FAILED)
        return answer

    return types.int64(
        WORKSPACE, operation if known is not None else types.int64, types.float64
    ), emit


def need_dense(ws: Any) -> None:
    """Change to the dense form, if the solver chose the other one and the size allows it."""
    if ws._fields.memory:
        ws._make_dense()


@twin(need_dense)
def _need_dense(typing_context: Any, ws: types.Type) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        slots = current_slots(context, builder, args[0])
        with builder.if_then(cgutils.is_not_null(builder, read_slot(builder, slots, "memory"))):
            emit_succession(builder, slots, succession.MAKE_DENSE)
        return context.get_dummy_value()

    return types.none(WORKSPACE), emit


def emit_succession(builder: Any, slots: Any, operation: int) -> None:
    symbols.emit_call(builder, symbols.SUCCESSION, slots, _INTEGER(operation), ir.DoubleType()(0.0))


@both_modes
def check_size(n: int, m: int) -> None:
    """Refuse what fits neither form."""
    dense = n <= codes.MAX_VARIABLES and m <= codes.MAX_ROWS
    limited = n <= codes.MAX_LIMITED_VARIABLES and m <= codes.MAX_LIMITED_ROWS
    if not (dense or limited) or n * m > codes.MAX_ENTRIES:
        raise ValueError(_TOO_LARGE)
