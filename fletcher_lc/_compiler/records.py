"""Records that lie in a flat array of 8-byte slots, with fields declared by a class's annotations.

Compiled, a record is one pointer, and `w.qp.step` costs a load and an addition. Uncompiled, it is
an object with the same attributes. A field that is itself a class is a *part*: it has the same
pointer, its own fields, and those of the whole that its base classes name.
"""

from functools import cached_property, partial
from itertools import count
from typing import Any, NamedTuple, get_args

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_setattr_generic, models, register_model

from .shortcuts import define_attributes
from .views import INDICES, MATRIX, VECTOR, Indices, Rare, Vector, make_view

INTEGER = ir.IntType(64)


class Field(NamedTuple):
    slot: int
    integer: bool
    extents: tuple[str, ...]  # none for a scalar


class RecordType(types.Type):
    """A whole record, or with a prefix such as "qp." one part of it."""

    def __init__(self, record: str, prefix: str) -> None:
        self.prefix = prefix
        super().__init__(f"fletcher_lc.{record}.{prefix}")


def slot_pointer(builder: Any, record: Any, slot: Any, integer: bool = True) -> Any:
    pointer = builder.gep(record, [INTEGER(slot) if isinstance(slot, int) else slot], inbounds=True)
    return pointer if integer else builder.bitcast(pointer, ir.DoubleType().as_pointer())


class _View:
    """Its subclasses get a descriptor for each field."""

    def __init__(self, floats: Vector, integers: Any) -> None:
        self._floats, self._integers = floats, integers


def _part_view(owner: type, whole: _View) -> Any:
    return owner(whole._floats, whole._integers)


class Layout:
    """Where the fields of one kind of record lie. A subclass says how to find the buffers."""

    has_offsets = True  # a buffer has a slot too, which holds its offset
    integer = types.int64  # the type in which an `int` is stored
    invariant: tuple[str, ...] = ()  # scalars that never change, whose loads LLVM may hoist
    flat: tuple[str, ...] = ()  # buffers with two extents that are vectors all the same

    def __init__(self, record: type, kind: type[RecordType]) -> None:
        own = record.__annotations__
        parts = {k: v for k, v in own.items() if v not in (int, float) and not get_args(v)}
        self.declared = {name: note for name, note in own.items() if name not in parts}
        self._inherited: dict[str, str] = {}
        for part, owner in parts.items():
            self.declared |= {f"{part}.{k}": v for k, v in owner.__annotations__.items()}
            for base in owner.__mro__[1:-1]:
                self._inherited |= {f"{part}.{name}": name for name in base.__annotations__}
        self.fields, slots = {}, count()
        for name, note in self.declared.items():
            entry, *extents = (int,) if note == Rare else get_args(note) or (note,)
            slot = next(slots) if self.has_offsets or not extents else -1
            self.fields[name] = Field(slot, entry in (int, Indices), tuple(extents))

        self._format: Any = "q" if self.integer == types.int64 else "d"
        self.type = kind(record.__name__, "")
        self._parts = {part: kind(record.__name__, part + ".") for part in parts}
        self.types = {record: self.type} | {parts[part]: self._parts[part] for part in parts}
        register_model(kind)(lambda dmm, t: models.PrimitiveModel(dmm, t, INTEGER.as_pointer()))
        names = {path.rpartition(".")[2] for path in (*self.fields, *parts)}
        define_attributes(kind, names, self._attribute_type, self._get)
        lower_setattr_generic(kind)(
            lambda context, builder, sig, args, name: self.store(
                context, builder, args[0], self._path(sig.args[0], name), args[1], sig.args[1]
            )
        )

    def offset(self, name: str, integers: Any) -> int:
        """Of a buffer that has no slot to hold it."""
        raise NotImplementedError

    def emit_offset(self, builder: Any, record: Any, name: str) -> Any:
        raise NotImplementedError

    def emit_extent(self, builder: Any, record: Any, name: str) -> Any:
        return self.emit_scalar(builder, record, name)

    def emit_scalar(self, builder: Any, record: Any, name: str) -> Any:
        field, is_integer = self.fields[name], self._stored(name) == types.int64
        value = builder.load(slot_pointer(builder, record, field.slot, is_integer))
        if name in self.invariant:
            value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return builder.fptosi(value, INTEGER) if field.integer and not is_integer else value

    def store(
        self, context: Any, builder: Any, record: Any, name: str, value: Any, kind: types.Type
    ) -> None:
        stored = self._stored(name)
        pointer = slot_pointer(builder, record, self.fields[name].slot, stored == types.int64)
        builder.store(context.cast(builder, value, kind, stored), pointer)

    def view(self, array: Vector) -> Any:
        """The record in an array, for Python."""
        return self._view_class(array, array.data.cast("B").cast(self._format))

    def _stored(self, name: str) -> types.Type:
        return self.integer if self.fields[name].integer else types.float64

    def _path(self, kind: RecordType, name: str) -> str:
        return self._inherited.get(kind.prefix + name, kind.prefix + name)

    def _attribute_type(self, kind: RecordType, name: str) -> types.Type | None:
        name = self._path(kind, name)
        if name not in self.fields:
            return self._parts.get(name)
        _, integer, extents = self.fields[name]
        if not extents:
            return types.int64 if integer else types.float64
        is_matrix = len(extents) == 2 and name not in self.flat
        return MATRIX if is_matrix else INDICES if integer else VECTOR

    def _get(self, context: Any, builder: Any, kind: RecordType, record: Any, name: str) -> Any:
        result, name = self._attribute_type(kind, name), self._path(kind, name)
        if name in self._parts:
            return record
        field = self.fields[name]
        if not field.extents:
            return self.emit_scalar(builder, record, name)
        data = slot_pointer(builder, record, self.emit_offset(builder, record, name), field.integer)
        extents = [self.emit_extent(builder, record, extent) for extent in field.extents]
        extents = [builder.mul(*extents)] if name in self.flat else extents
        return make_view(context, builder, result, data, *extents)

    def _scalar(self, field: Field) -> property:
        slot = field.slot

        def set_integer(w: Any, value: int) -> None:
            w._integers[slot] = int(value)

        def set_float(w: Any, value: float) -> None:
            w._floats[slot] = value

        if not field.integer:
            return property(lambda w: w._floats[slot], set_float)
        if self.integer == types.int64:
            return property(lambda w: w._integers[slot], set_integer)
        return property(lambda w: int(w._integers[slot]), set_integer)

    @cached_property
    def _view_class(self) -> type:
        members: dict[str, dict[str, Any]] = {part: {} for part in ("", *self._parts)}
        for path in (*self.fields, *self._inherited):
            (part, _, name), own = path.rpartition("."), self._inherited.get(path, path)
            field = self.fields[own]
            members[part][name] = _Buffer(self, own) if field.extents else self._scalar(field)
        for part in self._parts:
            owner = type(part, (_View,), members[part])
            members[""][part] = cached_property(partial(_part_view, owner))
        return type("Record", (_View,), members[""])


class _Buffer:
    """Makes the array on first use, and leaves it in the instance for later ones."""

    def __init__(self, layout: Layout, path: str) -> None:
        self.path, self.name, self.offset = path, path.rpartition(".")[2], layout.offset
        self.slot, self.integer, extents = layout.fields[path]
        self.extents = [layout.fields[extent].slot for extent in extents]
        self.is_flat = path in layout.flat

    def __get__(self, w: Any, owner: type) -> Any:
        integers, extents = w._integers, self.extents
        start = integers[self.slot] if self.slot >= 0 else self.offset(self.path, integers)
        size = int(integers[extents[0]])
        if len(extents) == 1:
            array = w._floats[start : start + size]
        else:
            width = int(integers[extents[1]])
            array = w._floats[start : start + size * width]
            array = array if self.is_flat else array.reshape(size, width)
        w.__dict__[self.name] = array = array.view(np.int64) if self.integer else array
        return array
