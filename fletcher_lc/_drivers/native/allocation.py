"""Memory for a workspace and for its results, in Python and in compiled code."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..._build import link
from ..._compiler import layout
from ..._compiler.shortcuts import behind_a_call
from ..._compiler.views import Indices, Vector
from . import succession
from .buffer import ARRAY, WORKSPACE, current_slots, emit_succession, read_slot, vector_at
from .twins import borrowed, emit_function, twin

_INTEGER = ir.IntType(64)
_CACHE_LINE = 64  # bytes
_STACK_ROOM = 4096  # slots: to allocate a workspace this small takes a good share of its solve


def zeros(length: int, room: Vector | None, cleared: int) -> Vector:
    """A workspace's array. It starts on a cache line, so that no load of lanes straddles two.

    Compiled, it takes the place of a `room` from `stack_room`, if it fits there. Only its first
    `cleared` slots are zero then.
    """
    padded = np.zeros(length + _CACHE_LINE // 8)
    start = -link.address_of(padded) % _CACHE_LINE // 8
    return padded[start : start + length]


def stack_room() -> Vector | None:
    """Memory for a small workspace that needs no allocation, and ends with the calling function."""
    return None


def _on_stack(context: Any, builder: Any, length: int) -> Any:
    with builder.goto_entry_block():
        data = builder.alloca(ir.ArrayType(_INTEGER, length))
    data.align = _CACHE_LINE
    return vector_at(context, builder, ARRAY, data, _INTEGER(length), cgutils.voidptr_t(None))


@twin(stack_room)
def _stack_room(typing_context: Any) -> Any:
    if stack_room in behind_a_call:
        return types.none(), lambda context, builder, sig, args: context.get_dummy_value()
    return ARRAY(), lambda context, builder, sig, args: _on_stack(context, builder, _STACK_ROOM)


def blank_header() -> Vector:
    """For MEASURE. Compiled, it is on the stack too, and only its first PLAN slots are cleared."""
    return zeros(layout.HEADER, None, layout.PLAN)


@twin(blank_header)
def _blank_header(typing_context: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        if blank_header in behind_a_call:
            header = _on_heap(context, builder, _INTEGER(layout.HEADER))
        else:
            header = _on_stack(context, builder, layout.HEADER)
        return _cleared(context, builder, header, _INTEGER(layout.PLAN))

    return ARRAY(), emit


def _cleared(context: Any, builder: Any, array: Any, length: Any) -> Any:
    data = cgutils.create_struct_proxy(ARRAY)(context, builder, array).data
    cgutils.memset(builder, data, builder.mul(length, _INTEGER(8)), 0)
    return array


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
        with builder.if_then(cgutils.is_not_null(builder, read_slot(builder, slots, "successor"))):
            emit_succession(builder, slots, succession.RELEASE)
        builder.ret_void()
    return module.globals[name]


def _allocate(context: Any, builder: Any, slots: Any, destructor: Any = None) -> tuple[Any, Any]:
    """The memory and its owner. Without Numba's private allocators no destructor runs."""
    name = "meminfo_alloc_dtor" if destructor else "meminfo_alloc"
    allocate, data_of = getattr(context.nrt, name, None), getattr(context.nrt, "meminfo_data", None)
    if allocate and data_of:
        size = builder.mul(slots, _INTEGER(8))
        owner = allocate(builder, size, destructor) if destructor else allocate(builder, size)
        return data_of(builder, owner), owner
    empty = emit_function(lambda slots: np.empty(slots))
    value = empty(context, builder, ARRAY(types.int64), [slots])
    array = cgutils.create_struct_proxy(ARRAY)(context, builder, value)
    return builder.bitcast(array.data, cgutils.voidptr_t), array.meminfo


def _on_heap(context: Any, builder: Any, length: Any) -> Any:
    padded = builder.add(length, _INTEGER(_CACHE_LINE // 8))
    memory, meminfo = _allocate(context, builder, padded, _destructor(builder.module))
    return vector_at(context, builder, ARRAY, _aligned(builder, memory), length, meminfo)


@twin(zeros)
def _zeros(typing_context: Any, length: Any, room: Any, cleared: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        length = args[0]
        if room != ARRAY:
            return _cleared(context, builder, _on_heap(context, builder, length), length)
        spare = cgutils.create_struct_proxy(ARRAY)(context, builder, args[1])
        there = vector_at(context, builder, ARRAY, spare.data, length, spare.meminfo)
        chosen = cgutils.alloca_once_value(builder, there)
        fits = builder.icmp_signed("<=", length, spare.nitems)
        with builder.if_then(builder.not_(fits)):
            builder.store(_on_heap(context, builder, length), chosen)
        count = builder.select(fits, args[2], length)
        return _cleared(context, builder, builder.load(chosen), count)

    return ARRAY(types.intp, room, types.intp), emit


def pack_results(ws: Any) -> Vector:
    """x, the multipliers and the sides, in one allocation."""
    w = ws._fields
    return np.concatenate([w.point[: w.n], w.multipliers, w.active.view(float)])


@twin(pack_results)
def _pack_results(typing_context: Any, ws: types.Type) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        slots = current_slots(context, builder, args[0])
        n, both = read_slot(builder, slots, "n"), read_slot(builder, slots, "constraints")
        length = builder.add(n, builder.add(both, both))
        memory, meminfo = _allocate(context, builder, length)
        data = end = builder.bitcast(memory, slots.type)
        for name, count in (("point", n), ("multipliers", both), ("active", both)):
            source = layout.slot_pointer(builder, slots, read_slot(builder, slots, name))
            cgutils.raw_memcpy(builder, end, source, count, 8)
            end = builder.gep(end, [count])
        return vector_at(context, builder, ARRAY, data, length, meminfo)

    return ARRAY(WORKSPACE), emit


def unpack_results(
    packed: Vector, n: int, m: int
) -> tuple[Vector, Vector, Vector, Indices, Indices]:
    """Views of x, and of the multipliers and the sides of the bounds and of the rows."""
    multipliers, sides = packed[n : 2 * n + m], packed[2 * n + m :].view(np.int64)
    return packed[:n], multipliers[:n], multipliers[n:], sides[:n], sides[n:]


@twin(unpack_results)
def _unpack_results(typing_context: Any, packed: Any, n: Any, m: Any) -> Any:
    kinds = types.Tuple([ARRAY] * 3 + [types.int64[::1]] * 2)

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        whole, (n, m) = cgutils.create_struct_proxy(ARRAY)(context, builder, args[0]), args[1:]
        data, views = whole.data, []
        for kind, length in zip(kinds, (n, n, m, n, m), strict=True):
            views.append(vector_at(context, builder, kind, data, length, whole.meminfo))
            data = builder.gep(data, [length])
        return borrowed(context, builder, kinds, context.make_tuple(builder, kinds, views))

    return kinds(ARRAY, types.int64, types.int64), emit
