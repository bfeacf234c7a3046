"""Turns the boxes that f has left in its arguments back into numbers.

Only this tape's boxes are touched, so other threads may be at work in the same arrays.
"""

from functools import cache
from typing import Any

from numba import TypingError, types
from numba.extending import intrinsic

from .._drivers.native.compact import keep_small
from .tape import TAPE, Tape, entry_of, floats_at, holds_boxes, runtime, value_of

_PLAIN = (
    *(types.Integer, types.Boolean, types.NoneType, types.UnicodeType, types.StringLiteral),
    *(types.UnicodeCharSeq, types.CharSeq, types.Bytes, types.NPDatetime, types.NPTimedelta),
    *(types.EnumMember, types.RangeType, types.SliceType, types.Callable, types.DType),
    *(types.Omitted, types.Set, types.Module, types.FunctionType, types.NumPyRandomGeneratorType),
)


@runtime
def _settle_number(tape: Tape, number: float) -> float:
    tape.settled += entry_of(tape, number) != 0
    return float(value_of(tape, number))


@runtime
def _settle_memory(tape: Tape, start: int, stop: int, step: int) -> None:
    keep_small()
    if step == 8 and not holds_boxes(tape, start, (stop - start) // 8):
        return
    for address in range(start, stop - 7, step):
        place = floats_at(address)
        if entry_of(tape, place[0]):
            place[0] = _settle_number(tape, place[0])


def _emit_memory(context: Any, builder: Any, tape: Any, start: Any, stop: Any, step: int) -> None:
    context.compile_internal(
        builder,
        lambda tape, start, stop, step: _settle_memory(tape, start, stop, step),
        types.none(TAPE, types.int64, types.int64, types.int64),
        (tape, start, stop, start.type(step)),
    )


def _settle_list(tape: Tape, items: Any) -> None:
    for k in range(len(items)):
        before = tape.settled
        item = settled(tape, items[k])
        if tape.settled != before:
            items[k] = item


def _settle_dict(tape: Tape, items: Any) -> None:
    for key, value in items.items():
        before = tape.settled
        item = settled(tape, value)
        if tape.settled != before:
            items[key] = item


@cache
def _field_settler(name: str) -> Any:
    source = f"""def settle(tape, owner):
    before = tape.settled
    item = settled(tape, owner.{name})
    if tape.settled != before:
        owner.{name} = item"""
    scope = {"settled": settled, "__name__": __name__}
    exec(source, scope)
    return scope["settle"]


def _fields(kind: types.Type) -> dict[str, types.Type]:
    return dict(kind.struct if isinstance(kind, types.ClassInstanceType) else kind.field_dict)


def may_hold_boxes(kind: types.Type) -> bool:
    """Raises TypingError for a type whose insides are not known."""
    if isinstance(kind, types.Array):
        return bool(kind.mutable and may_hold_boxes(kind.dtype))
    if isinstance(kind, types.Float | types.Complex):
        return bool(getattr(kind, "underlying_float", kind).bitwidth == 64)
    if isinstance(kind, types.Record):
        return True
    if isinstance(kind, types.BaseTuple):
        return any([may_hold_boxes(item) for item in kind])  # noqa: C419
    if isinstance(kind, types.List | types.ListType):
        return may_hold_boxes(kind.dtype)
    if isinstance(kind, types.DictType):
        return may_hold_boxes(kind.value_type)
    if isinstance(kind, types.Optional):
        return may_hold_boxes(kind.type)
    if isinstance(kind, types.ClassInstanceType | types.StructRef):
        return any([may_hold_boxes(item) for item in _fields(kind).values()])  # noqa: C419
    if isinstance(kind, _PLAIN) or type(kind).__name__ == "SetType":
        return False
    raise TypingError(
        f"an argument holds a {kind}, in which f could leave numbers that cannot be found again. "
        "Pass arrays, tuples, lists, dicts, records or jitclasses instead"
    )


def _settle_array(context: Any, builder: Any, tape: Any, kind: Any, value: Any) -> None:
    """All the memory from the array's lowest item to its highest."""
    array = context.make_helper(builder, kind, value)
    word = array.nitems.type
    start = builder.ptrtoint(array.data, word)
    stop = builder.add(start, array.itemsize)
    for axis in range(kind.ndim):
        last = builder.sub(builder.extract_value(array.shape, axis), word(1))
        reach = builder.mul(last, builder.extract_value(array.strides, axis))
        backward = builder.icmp_signed("<", reach, word(0))
        start = builder.add(start, builder.select(backward, reach, word(0)))
        stop = builder.add(stop, builder.select(backward, word(0), reach))
    stop = builder.select(builder.icmp_signed(">", array.nitems, word(0)), stop, start)
    on_words = kind.aligned and not isinstance(kind.dtype, types.Record)
    _emit_memory(context, builder, tape, start, stop, 8 if on_words else 1)


def emit_settle(context: Any, builder: Any, tape: Any, kind: Any, value: Any) -> Any:
    """Settles in place what the value refers to, and returns the value with no box in it."""
    if not may_hold_boxes(kind):
        return value
    if isinstance(kind, types.Float):
        return context.compile_internal(
            builder, _settle_number.py_func, kind(TAPE, kind), (tape, value)
        )
    if isinstance(kind, types.Complex | types.BaseTuple):
        for k, part in enumerate([types.float64] * 2 if isinstance(kind, types.Complex) else kind):
            item = emit_settle(context, builder, tape, part, builder.extract_value(value, k))
            value = builder.insert_value(value, item, k)
    elif isinstance(kind, types.Array):
        _settle_array(context, builder, tape, kind, value)
    elif isinstance(kind, types.Record):
        start = builder.ptrtoint(value, context.get_value_type(types.intp))
        _emit_memory(context, builder, tape, start, builder.add(start, start.type(kind.size)), 1)
    elif isinstance(kind, types.Optional):
        optional = context.make_helper(builder, kind, value)
        with builder.if_then(optional.valid):
            optional.data = emit_settle(context, builder, tape, kind.type, optional.data)
        value = optional._getvalue()
    else:
        if isinstance(kind, types.ClassInstanceType | types.StructRef):
            names = [name for name, item in _fields(kind).items() if may_hold_boxes(item)]
            settlers = list(map(_field_settler, names))
        else:
            settlers = [_settle_dict if isinstance(kind, types.DictType) else _settle_list]
        for settler in settlers:
            context.compile_internal(builder, settler, types.none(TAPE, kind), (tape, value))
    return value


@intrinsic
def settled(typing_context: Any, tape: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        result = emit_settle(context, builder, args[0], value, args[1])
        context.nrt.incref(builder, value, result)
        return result

    return value(tape, value), emit
