"""The layout of `State`: a slot for each field, with its value or its offset, then the buffers."""

import ctypes
from collections import Counter
from functools import reduce
from math import prod
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types

from ..kernel.state import WRITTEN_FIRST, State
from .lanes import LANES
from .records import INTEGER, Layout, RecordType, slot_pointer
from .views import Rare, Vector, primitive

HEADER = 256  # slots that a driver hands to MEASURE; users' cached functions have it compiled in
NARROW_FLAG, NARROW_HEADER = "fletcher_lc_narrow", "fletcher_lc_narrow_header"
_FIXED = ("n", "m", "width", "total", "history", "max_sparse")  # extents that are read as numbers
_COUNTS = ("n", "m", "constraints", "entries", "n_squared")  # they vary within a narrow layout
_UP_TO_WIDTH = ("n", "working.n_active", "working.n_curved", "working.n_flat")


class StateType(RecordType):
    pass


class _StateLayout(Layout):
    def emit_scalar(self, builder: Any, record: Any, name: str) -> Any:
        load = self.emit_extent if name in _FIXED else super().emit_scalar
        value = load(builder, record, name)
        if name in _UP_TO_WIDTH:  # so that LLVM can tell how few turns a narrow loop up to it has
            within = builder.icmp_unsigned("<=", value, INTEGER(LANES))
            builder.assume(builder.or_(builder.not_(_is_narrow(builder)), within))
        return value

    def emit_extent(self, builder: Any, record: Any, name: str) -> Any:
        """Or an offset. Only `lay_out` writes those, so LLVM may hoist the load."""
        if name == "order":  # code that reads a square matrix is for the dense form
            name = "width"
        if name not in _COUNTS:
            header = _constant(builder, NARROW_HEADER, ir.ArrayType(INTEGER, len(FIELDS)))
            record = builder.select(_is_narrow(builder), header.bitcast(record.type), record)
        value = builder.load(slot_pointer(builder, record, FIELDS[name].slot))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        if name in ("width", "total"):  # knowing this spares each short loop its preamble
            limits = [INTEGER(LANES), INTEGER(2**31)]
            value.set_metadata("range", builder.module.add_metadata(limits))
            value = builder.and_(value, INTEGER(-LANES))
        return value

    emit_offset = emit_extent


_LAYOUT = _StateLayout(State, StateType)
FIELDS, STATE, TYPES, store_scalar = _LAYOUT.fields, _LAYOUT.type, _LAYOUT.types, _LAYOUT.store
RARE = {name for name, kind in _LAYOUT.declared.items() if kind == Rare}
PLAN = FIELDS["cleared"].slot + 1  # the slots of a header that a driver or the kernel reads
_FIRST_BUFFER = max(HEADER, (len(FIELDS) + 7) & -8)
_CLEARED = [field for name, field in FIELDS.items() if field.extents and name not in WRITTEN_FIRST]
_BUFFERS = _CLEARED + [FIELDS[name] for name in WRITTEN_FIRST]


def _constant(builder: Any, name: str, kind: Any) -> Any:
    """A constant that is zero, unless the link overrides it."""
    constant = builder.module.globals.get(name)
    if constant is None:
        constant = ir.GlobalVariable(builder.module, kind, name)
        constant.linkage, constant.global_constant = "linkonce", True
        constant.initializer = kind(None)
    return constant


def _is_narrow(builder: Any) -> Any:
    return builder.load(_constant(builder, NARROW_FLAG, ir.IntType(1)))


@primitive(types.boolean)
def is_narrow() -> bool:
    """Whether this copy of the kernel is compiled for vectors of one value of lanes."""
    return False


is_narrow.emits(lambda context, builder: _is_narrow(builder))


@primitive(STATE, types.voidptr)
def view(buffer: Vector) -> State:
    """The state that lies in a flat array."""
    return cast(State, _LAYOUT.view(buffer))


@view.emits
def _emit_view(context: Any, builder: Any, buffer: Any) -> Any:
    return builder.bitcast(buffer, INTEGER.as_pointer())


@primitive(types.none, STATE, types.int64, types.int64, types.boolean)
def place_buffers(w: Any, n: int, m: int, record: bool) -> None:
    """Set `length` and `cleared`, with room for n and m. With `record`, set each offset too."""
    end, room = _FIRST_BUFFER, {"n": n, "m": m}
    for field in _BUFFERS:
        if record:
            w._integers[field.slot] = end
        end += (prod(room.get(e, getattr(w, e)) for e in field.extents) + LANES - 1) & -LANES
        if field is _CLEARED[-1]:
            w.cleared = end
    w.length = end


@place_buffers.emits
def _emit_place_buffers(context: Any, builder: Any, state: Any, n: Any, m: Any, record: Any) -> Any:
    def length(name: str) -> Any:
        stored = slot_pointer(builder, state, FIELDS[name].slot)
        return n if name == "n" else m if name == "m" else builder.load(stored)

    sizes = {}
    for extents in dict.fromkeys(field.extents for field in _BUFFERS):
        size = builder.add(reduce(builder.mul, map(length, extents)), INTEGER(LANES - 1))
        sizes[extents] = builder.and_(size, INTEGER(-LANES))
    for name, buffers in (("cleared", _CLEARED), ("length", _BUFFERS)):
        end = INTEGER(_FIRST_BUFFER)
        for extents, count in Counter(field.extents for field in buffers).items():
            end = builder.add(end, builder.mul(sizes[extents], INTEGER(count)))
        builder.store(end, slot_pointer(builder, state, FIELDS[name].slot))
    with builder.if_then(record):
        offset = INTEGER(_FIRST_BUFFER)
        for field in _BUFFERS:
            builder.store(offset, slot_pointer(builder, state, field.slot))
            offset = builder.add(offset, sizes[field.extents])
    return context.get_dummy_value()


def array_at(address: int) -> Vector:
    """The array of a workspace that compiled code holds."""
    length = ctypes.c_int64.from_address(address + 8 * FIELDS["length"].slot).value
    return np.ctypeslib.as_array((ctypes.c_double * length).from_address(address))
