"""The flat array behind a workspace, as the drivers reach it from Python and from compiled code.

Each function here has a compiled twin, so a driver that uses them is written once for both.
"""

from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_setattr_generic, models, register_model

from ..kernel import codes
from ..kernel.state import State
from . import layout, link, succession, symbols
from .refusals import KERNEL_FAILED, LOCATED, REFUSALS, REFUSALS_OF
from .shortcuts import define_attributes
from .twins import borrowed, both_modes, twin
from .views import Indices, Vector

ARRAY = types.Array(types.float64, 1, "C")
_INTEGER = ir.IntType(64)
_CACHE_LINE = 64  # bytes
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
    return builder.insert_value(context.get_constant_undef(WORKSPACE), array, 0)


def _array(context: Any, builder: Any, holder: Any) -> Any:
    return cgutils.create_struct_proxy(ARRAY)(context, builder, builder.extract_value(holder, 0))


def _slots(context: Any, builder: Any, holder: Any) -> Any:
    return builder.bitcast(_array(context, builder, holder).data, _INTEGER.as_pointer())


def _read(builder: Any, slots: Any, name: str) -> Any:
    return builder.load(layout.slot_pointer(builder, slots, layout.FIELDS[name].slot))


def _current_slots(context: Any, builder: Any, holder: Any) -> Any:
    """The workspace's own slots, or its successor's."""
    own = _slots(context, builder, holder)
    successor = builder.inttoptr(_read(builder, own, "successor"), own.type)
    return builder.select(cgutils.is_null(builder, successor), own, successor)


def _vector(context: Any, builder: Any, kind: Any, data: Any, size: Any, meminfo: Any) -> Any:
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
    field, slots = layout.FIELDS[name], _slots(context, builder, holder)
    if not field.extents:
        return builder.load(layout.slot_pointer(builder, slots, field.slot, field.integer))
    data = layout.slot_pointer(builder, slots, _read(builder, slots, name))
    size, vector = _read(builder, slots, field.extents[0]), _field_type(kind, name)
    meminfo = _array(context, builder, holder).meminfo
    return borrowed(
        context, builder, vector, _vector(context, builder, vector, data, size, meminfo)
    )


define_attributes(
    FieldsType, [name for name in layout.FIELDS if "." not in name], _field_type, _get
)


@lower_setattr_generic(FieldsType)
def _set(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    layout.store_scalar(
        context, builder, _slots(context, builder, args[0]), name, args[1], sig.args[1]
    )


def contents(ws: Any) -> Vector:
    """The whole array that is in use."""
    return cast(Vector, ws._fields._floats)


def _emit_contents(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    slots, meminfo = (
        _current_slots(context, builder, args[0]),
        _array(context, builder, args[0]).meminfo,
    )
    array = _vector(context, builder, ARRAY, slots, _read(builder, slots, "length"), meminfo)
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
        slots, owner = _current_slots(context, builder, args[0]), _array(context, builder, args[0])
        data = layout.slot_pointer(builder, slots, _read(builder, slots, "new_lower"))
        array = _vector(context, builder, kind, data, _read(builder, slots, "n"), owner.meminfo)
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
        slots = _current_slots(context, builder, args[0])
        answer = symbols.emit_call(builder, symbols.ENTRY, slots, args[1], args[2])
        with builder.if_then(builder.icmp_signed("<=", answer, answer.type(0)), likely=False):
            for code, message in refusals.items():
                with builder.if_then(builder.icmp_signed("==", answer, answer.type(code))):
                    context.call_conv.return_user_exc(builder, ValueError, (message,))
            context.call_conv.return_user_exc(builder, RuntimeError, (KERNEL_FAILED,))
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
        slots = _current_slots(context, builder, args[0])
        with builder.if_then(cgutils.is_not_null(builder, _read(builder, slots, "memory"))):
            _emit_succession(builder, slots, succession.MAKE_DENSE)
        return context.get_dummy_value()

    return types.none(WORKSPACE), emit


def _emit_succession(builder: Any, slots: Any, operation: int) -> None:
    symbols.emit_call(builder, symbols.SUCCESSION, slots, _INTEGER(operation), ir.DoubleType()(0.0))


def zeros(length: int, room: Vector | None) -> Vector:
    """A workspace's array. It starts on a cache line, so that no load of lanes straddles two.

    Compiled, it takes the place of a `room` from `on_stack`, if it fits there.
    """
    padded = np.zeros(length + _CACHE_LINE // 8)
    start = -link.address_of(padded) % _CACHE_LINE // 8
    return padded[start : start + length]


def on_stack(length: int) -> Vector | None:
    """Memory of a constant length that needs no allocation, and ends with the calling function."""
    return None


@twin(on_stack)
def _on_stack(typing_context: Any, length: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        with builder.goto_entry_block():
            data = builder.alloca(ir.ArrayType(_INTEGER, length.literal_value))
        data.align = _CACHE_LINE
        return _vector(context, builder, ARRAY, data, args[0], cgutils.voidptr_t(None))

    return (ARRAY(length), emit) if isinstance(length, types.IntegerLiteral) else None


def _aligned(builder: Any, memory: Any) -> Any:
    offset = builder.and_(
        builder.neg(builder.ptrtoint(memory, _INTEGER)), _INTEGER(_CACHE_LINE - 1)
    )
    return builder.bitcast(builder.gep(memory, [offset]), _INTEGER.as_pointer())


def _destructor(module: Any) -> Any:
    """Lets go of the successor, if there is one."""
    name, pointer = "fletcher_lc_free_workspace", ir.IntType(8).as_pointer()
    if name not in module.globals:
        kind = ir.FunctionType(ir.VoidType(), [pointer, _INTEGER, pointer])
        function = ir.Function(module, kind, name)
        function.linkage = "internal"
        builder = ir.IRBuilder(function.append_basic_block())
        slots = _aligned(builder, function.args[0])
        with builder.if_then(cgutils.is_not_null(builder, _read(builder, slots, "successor"))):
            _emit_succession(builder, slots, succession.RELEASE)
        builder.ret_void()
    return module.globals[name]


def _on_heap(context: Any, builder: Any, length: Any) -> Any:
    padded = builder.add(builder.mul(length, _INTEGER(8)), _INTEGER(_CACHE_LINE))
    meminfo = context.nrt.meminfo_alloc_dtor(builder, padded, _destructor(builder.module))
    data = _aligned(builder, context.nrt.meminfo_data(builder, meminfo))
    return _vector(context, builder, ARRAY, data, length, meminfo)


@twin(zeros)
def _zeros(typing_context: Any, length: Any, room: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        if room != ARRAY:
            value = _on_heap(context, builder, args[0])
        else:
            spare = cgutils.create_struct_proxy(ARRAY)(context, builder, args[1])
            there = _vector(context, builder, ARRAY, spare.data, args[0], spare.meminfo)
            chosen = cgutils.alloca_once_value(builder, there)
            with builder.if_then(builder.icmp_signed(">", args[0], spare.nitems)):
                builder.store(_on_heap(context, builder, args[0]), chosen)
            value = builder.load(chosen)
        data = cgutils.create_struct_proxy(ARRAY)(context, builder, value).data
        cgutils.memset(builder, data, builder.mul(args[0], _INTEGER(8)), 0)
        return value

    return ARRAY(types.intp, room), emit


def lent(arguments: Any) -> Any:
    """A tuple of a function's own arguments, which its caller keeps alive.

    Compiled, the arrays among them lose their owners, and so cost no atomic counts of references.
    """
    return arguments


@twin(lent)
def _lent(typing_context: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        items = cgutils.unpack_tuple(builder, args[0], len(arguments))
        for k, kind in enumerate(arguments):
            if isinstance(kind, types.Array):
                array = cgutils.create_struct_proxy(kind)(context, builder, items[k])
                array.meminfo = array.meminfo.type(None)
                items[k] = array._getvalue()
        return borrowed(context, builder, arguments, context.make_tuple(builder, arguments, items))

    return arguments(arguments), emit


def copy_results(ws: Any) -> tuple[Vector, Vector, Vector, Indices, Indices]:
    """x, then the multipliers and the sides of the bounds and of the rows."""
    w, n = ws._fields, ws._fields.n
    multipliers, active = w.multipliers.copy(), w.active.copy()
    return w.point[:n].copy(), multipliers[:n], multipliers[n:], active[:n], active[n:]


@twin(copy_results)
def _copy_results(typing_context: Any, ws: types.Type) -> Any:
    """One allocation serves all five."""
    kinds = types.Tuple([ARRAY] * 3 + [types.int64[::1]] * 2)

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        slots = _current_slots(context, builder, args[0])
        n, m, both = (_read(builder, slots, name) for name in ("n", "m", "constraints"))
        size = builder.mul(builder.add(n, builder.add(both, both)), _INTEGER(8))
        meminfo = context.nrt.meminfo_alloc(builder, size)
        data = builder.bitcast(context.nrt.meminfo_data(builder, meminfo), slots.type)
        arrays = []
        for name, lengths in (("point", [n]), ("multipliers", [n, m]), ("active", [n, m])):
            source = layout.slot_pointer(builder, slots, _read(builder, slots, name))
            cgutils.raw_memcpy(builder, data, source, n if name == "point" else both, 8, align=8)
            for length in lengths:
                kind = kinds[len(arrays)]
                array = _vector(context, builder, kind, data, length, meminfo)
                arrays.append(borrowed(context, builder, kind, array) if arrays else array)
                data = builder.gep(data, [length])
        return context.make_tuple(builder, kinds, arrays)

    return kinds(WORKSPACE), emit


@both_modes
def check_size(n: int, m: int) -> None:
    """Refuse what fits neither form."""
    dense = n <= codes.MAX_VARIABLES and m <= codes.MAX_ROWS
    limited = n <= codes.MAX_LIMITED_VARIABLES and m <= codes.MAX_LIMITED_ROWS
    if not (dense or limited) or n * m > codes.MAX_ENTRIES:
        raise ValueError(_TOO_LARGE)
