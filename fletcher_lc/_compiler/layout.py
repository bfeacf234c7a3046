"""Where each field of `State` lies in the flat array, and how both modes reach it.

Compiled, a state is one pointer and `w.qp.step` costs a load and an addition. Uncompiled, `view`
gives an object with the same attributes.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property, reduce
from math import prod
from typing import Any, NamedTuple, cast, get_args

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_setattr_generic, models, register_model

from ..kernel.state import WRITTEN_FIRST, State
from .lanes import LANES
from .shortcuts import define_attributes
from .views import INDICES, MATRIX, VECTOR, Indices, Rare, Vector, make_view, primitive


class Field(NamedTuple):
    slot: int
    integer: bool
    extents: tuple[str, ...]  # none for a scalar


def _field(slot: int, annotation: Any) -> Field:
    kind, *extents = (int,) if annotation == Rare else get_args(annotation) or (annotation,)
    return Field(slot, kind in (int, Indices), tuple(extents))


def _declared(owner: type, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each field's name and annotation. A part's fields have names such as "qp.step"."""
    return ((prefix + name, kind) for name, kind in owner.__annotations__.items())


PARTS = {
    name: kind for name, kind in _declared(State) if kind not in (int, float) and not get_args(kind)
}
_DECLARED = [
    *((name, kind) for name, kind in _declared(State) if name not in PARTS),
    *(field for name, part in PARTS.items() for field in _declared(part, name + ".")),
]
FIELDS = {name: _field(slot, kind) for slot, (name, kind) in enumerate(_DECLARED)}
RARE = {name for name, kind in _DECLARED if kind == Rare}
HEADER = 256  # slots that a driver hands to MEASURE; users' cached functions have it compiled in
PLAN = FIELDS["cleared"].slot + 1  # the slots of a header that a driver or the kernel reads
_FIRST_BUFFER = max(HEADER, (len(FIELDS) + 7) & -8)
_FIXED = ("n", "m", "width", "total", "history", "max_sparse")  # extents that are read as numbers
_COUNTS = ("n", "m", "constraints", "entries", "n_squared")  # they vary within a narrow layout
_UP_TO_WIDTH = ("n", "working.n_active", "working.n_curved", "working.n_flat")
_CLEARED = [field for name, field in FIELDS.items() if field.extents and name not in WRITTEN_FIRST]
_BUFFERS = _CLEARED + [FIELDS[name] for name in WRITTEN_FIRST]


class StateType(types.Type):
    """The whole state, or with a prefix such as "qp." one part of it. Both are the same pointer."""

    def __init__(self, prefix: str = "") -> None:
        self.prefix = prefix
        super().__init__(f"fletcher_lc.State.{prefix}")


STATE = StateType()
_PART_TYPES = {name: StateType(name + ".") for name in PARTS}
TYPES = {State: STATE} | {part: _PART_TYPES[name] for name, part in PARTS.items()}
_INHERITED = {  # a part's fields that lie in the whole
    f"{name}.{field}": field
    for name, part in PARTS.items()
    for base in part.__mro__[1:-1]
    for field in base.__annotations__
}
_INTEGER = ir.IntType(64)
NARROW_FLAG, NARROW_HEADER = "fletcher_lc_narrow", "fletcher_lc_narrow_header"


@register_model(StateType)
class _StateModel(models.PrimitiveModel):
    def __init__(self, manager: Any, state: StateType) -> None:
        super().__init__(manager, state, _INTEGER.as_pointer())


def _numba_type(field: Field) -> types.Type:
    if not field.extents:
        return types.int64 if field.integer else types.float64
    return MATRIX if len(field.extents) == 2 else INDICES if field.integer else VECTOR


def slot_pointer(builder: Any, state: Any, slot: Any, integer: bool = True) -> Any:
    pointer = builder.gep(state, [_INTEGER(slot) if isinstance(slot, int) else slot], inbounds=True)
    return pointer if integer else builder.bitcast(pointer, ir.DoubleType().as_pointer())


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


def _load_fixed(builder: Any, state: Any, name: str) -> Any:
    """Load an offset or an extent. Only `lay_out` writes those, so LLVM may hoist the load."""
    if name == "order":  # code that reads a square matrix is for the dense form
        name = "width"
    if name not in _COUNTS:
        header = _constant(builder, NARROW_HEADER, ir.ArrayType(_INTEGER, len(FIELDS)))
        state = builder.select(_is_narrow(builder), header.bitcast(state.type), state)
    value = builder.load(slot_pointer(builder, state, FIELDS[name].slot))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    if name in ("width", "total"):  # knowing this spares each short loop its preamble
        limits = [_INTEGER(LANES), _INTEGER(2**31)]
        value.set_metadata("range", builder.module.add_metadata(limits))
        value = builder.and_(value, _INTEGER(-LANES))
    return value


def _capped(builder: Any, name: str, value: Any) -> Any:
    """The same value, but LLVM can tell how few turns a narrow loop up to it has."""
    if name not in _UP_TO_WIDTH:
        return value
    within = builder.icmp_unsigned("<=", value, _INTEGER(LANES))
    builder.assume(builder.or_(builder.not_(_is_narrow(builder)), within))
    return value


def _attribute_type(state: StateType, name: str) -> types.Type | None:
    name = _INHERITED.get(state.prefix + name, state.prefix + name)
    return _numba_type(FIELDS[name]) if name in FIELDS else _PART_TYPES.get(name)


def _get(context: Any, builder: Any, kind: StateType, state: Any, name: str) -> Any:
    name = _INHERITED.get(kind.prefix + name, kind.prefix + name)
    if name in PARTS:
        return state
    field = FIELDS[name]
    if name in _FIXED:
        return _capped(builder, name, _load_fixed(builder, state, name))
    if not field.extents:
        pointer = slot_pointer(builder, state, field.slot, field.integer)
        return _capped(builder, name, builder.load(pointer))
    data = slot_pointer(builder, state, _load_fixed(builder, state, name), field.integer)
    extents = [_load_fixed(builder, state, extent) for extent in field.extents]
    return make_view(context, builder, _numba_type(field), data, *extents)


_NAMES = {path.rpartition(".")[2] for path in (*FIELDS, *PARTS)}
define_attributes(StateType, _NAMES, _attribute_type, _get)


def store_scalar(
    context: Any, builder: Any, state: Any, name: str, value: Any, kind: types.Type
) -> None:
    field = FIELDS[name]
    value = context.cast(builder, value, kind, _numba_type(field))
    builder.store(value, slot_pointer(builder, state, field.slot, field.integer))


@lower_setattr_generic(StateType)
def _set(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    store_scalar(context, builder, args[0], sig.args[0].prefix + name, args[1], sig.args[1])


class _StateView:
    """Gets a descriptor for each field below."""

    def __init__(self, buffer: Vector) -> None:
        self._floats, self._integers = buffer, buffer.data.cast("B").cast("q")


def _scalar(field: Field) -> property:
    slot = field.slot

    def set_integer(w: Any, value: int) -> None:
        w._integers[slot] = int(value)

    def set_float(w: Any, value: float) -> None:
        w._floats[slot] = value

    if field.integer:
        return property(lambda w: w._integers[slot], set_integer)
    return property(lambda w: w._floats[slot], set_float)


class _Buffer:
    """Makes the array on first use, and leaves it in the instance for later ones."""

    def __init__(self, name: str, field: Field) -> None:
        self.name, self.field, self.extents = name, field, [FIELDS[e].slot for e in field.extents]

    def __get__(self, w: Any, owner: type) -> Any:
        integers, extents = w._integers, self.extents
        start, size = integers[self.field.slot], integers[extents[0]]
        if len(extents) == 1:
            array = w._floats[start : start + size]
        else:
            width = integers[extents[1]]
            array = w._floats[start : start + size * width].reshape(size, width)
        w.__dict__[self.name] = array = array.view(np.int64) if self.field.integer else array
        return array


class _PartView:
    """Its subclasses get a descriptor for each field of one part."""

    def __init__(self, w: Any) -> None:
        self._floats, self._integers = w._floats, w._integers


def _describe_fields() -> None:
    owners: dict[str, type] = {"": _StateView}
    for part in PARTS:
        owner = owners[part] = type(part, (_PartView,), {})
        descriptor = cached_property(owner)
        descriptor.__set_name__(_StateView, part)
        setattr(_StateView, part, descriptor)
    for path, field in (FIELDS | {path: FIELDS[to] for path, to in _INHERITED.items()}).items():
        part, _, name = path.rpartition(".")
        setattr(owners[part], name, _Buffer(name, field) if field.extents else _scalar(field))


_describe_fields()


@primitive(STATE, types.voidptr)
def view(buffer: Vector) -> State:
    """The state that lies in a flat array."""
    return cast(State, _StateView(buffer))


@view.emits
def _emit_view(context: Any, builder: Any, buffer: Any) -> Any:
    return builder.bitcast(buffer, _INTEGER.as_pointer())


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
        size = builder.add(reduce(builder.mul, map(length, extents)), _INTEGER(LANES - 1))
        sizes[extents] = builder.and_(size, _INTEGER(-LANES))
    for name, buffers in (("cleared", _CLEARED), ("length", _BUFFERS)):
        end = _INTEGER(_FIRST_BUFFER)
        for extents, count in Counter(field.extents for field in buffers).items():
            end = builder.add(end, builder.mul(sizes[extents], _INTEGER(count)))
        builder.store(end, slot_pointer(builder, state, FIELDS[name].slot))
    with builder.if_then(record):
        offset = _INTEGER(_FIRST_BUFFER)
        for field in _BUFFERS:
            builder.store(offset, slot_pointer(builder, state, field.slot))
            offset = builder.add(offset, sizes[field.extents])
    return context.get_dummy_value()
