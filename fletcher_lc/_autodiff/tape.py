"""The tape at run time: taking one from the pool, growing it, and writing to it from Numba."""

from collections.abc import Callable
from typing import Annotated, Any

from llvmlite import ir
from numba import carray, from_dtype, njit, types
from numba.extending import intrinsic

from .._drivers.native.compact import keep_small
from .layout import (
    BOX,
    HEADER,
    INDEX_BITS,
    INDEX_MASK,
    OFFSETS,
    POOL,
    SIDES_SHIFT,
    SIZE,
    SLOT_BYTES,
    TAPES,
    TOO_LONG,
)

TAPE = from_dtype(HEADER)
Tape = Annotated[Any, "a record of the type TAPE"]
_TYPES = {Tape: TAPE, int: types.int64, float: types.float64, bool: types.boolean}
FIRST_CAPACITY = 1024
_WORD, _BYTE = ir.IntType(64), ir.IntType(8)
_reallocate = types.ExternalFunction("realloc", types.intp(types.intp, types.intp))


def runtime(function: Callable[..., Any], *signature: Any) -> Any:
    """`njit` for code that is linked into each derivative, stored on disk if there is a place.

    If the annotations give a signature it is the only one, or each literal would make another copy.
    """
    kinds = [
        _TYPES.get(kind) for name, kind in function.__annotations__.items() if name != "return"
    ]
    signature = signature or ((tuple(kinds),) if all(k is not None for k in kinds) else ())
    options = {"fastmath": False, "error_model": "numpy", "boundscheck": False}
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": False}
    try:
        return njit(*signature, cache=True, **options)(function)
    except (RuntimeError, OSError):
        return njit(*signature, **options)(function)


def _found_at(kind: types.Type) -> Any:
    @intrinsic
    def pointer(typing_context: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(sig.return_type))

        return kind(types.intp), emit

    return pointer


floats_at, words_at, bytes_at = (
    _found_at(types.CPointer(item)) for item in (types.float64, types.int64, types.uint8)
)
tape_at = _found_at(TAPE)  # functions return a tape's address, as Numba would copy a record


def _reinterpreter(source: types.Type, target: types.Type) -> Any:
    @intrinsic
    def reinterpret(typing_context: Any, value: Any) -> Any:
        return target(source), lambda context, builder, _, args: builder.bitcast(
            args[0], context.get_value_type(target)
        )

    return reinterpret


bits_of, from_bits = (
    _reinterpreter(types.float64, types.int64),
    _reinterpreter(types.int64, types.float64),
)


def _busy(builder: Any, header: Any) -> Any:
    byte = builder.gep(builder.bitcast(header, _BYTE.as_pointer()), [_WORD(OFFSETS["busy"])])
    return builder.bitcast(byte, _WORD.as_pointer())


@intrinsic
def _try_to_take(typing_context: Any, index: Any) -> Any:
    """The address of a tape in the pool if this thread has just taken it, or else 0."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        # A common symbol needs no thread-local storage, and is there in a user's cached function.
        kind = ir.ArrayType(_BYTE, TAPES * SIZE)
        pool = ir.GlobalVariable(builder.module, kind, POOL)
        pool.linkage, pool.initializer, pool.align = "common", kind(None), 64
        header = builder.gep(pool, [_WORD(0), builder.mul(args[0], _WORD(SIZE))])
        busy = _busy(builder, header)
        before = builder.block
        free = builder.icmp_signed("==", builder.load_atomic(busy, "monotonic", 8), _WORD(0))
        with builder.if_then(free):
            won = builder.extract_value(builder.cmpxchg(busy, _WORD(0), _WORD(1), "acquire"), 1)
            trying = builder.block
        taken = builder.phi(won.type)
        taken.add_incoming(won, trying)
        taken.add_incoming(won.type(0), before)
        return builder.select(taken, builder.ptrtoint(header, _WORD), _WORD(0))

    return types.int64(types.int64), emit


def emit_release(builder: Any, tape: Any) -> None:
    builder.store_atomic(_WORD(0), _busy(builder, tape), "release", 8)


@intrinsic
def release(typing_context: Any, tape: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        emit_release(builder, args[0])
        return context.get_dummy_value()

    return types.none(TAPE), emit


@runtime
def resized(address: int, size: int) -> tuple[int, bool]:
    """The new address and True, or the old one and False."""
    moved = _reallocate(address, size)
    return (moved, True) if moved else (address, False)


@runtime
def grow(tape: Tape, wanted: int) -> int:
    """Makes room for this many slots in all. Returns 0, and notes the fault, if it cannot."""
    most = min((tape.limit - 8 * tape.products_size) // SLOT_BYTES, INDEX_MASK)
    if tape.capacity < wanted <= most and tape.fault != TOO_LONG:
        capacity = min(max(2 * wanted, FIRST_CAPACITY), most)
        tape.values, values = resized(tape.values, 8 * capacity)
        tape.partials, partials = resized(tape.partials, 8 * capacity)
        tape.links, links = resized(tape.links, 8 * capacity)
        tape.marks, marks = resized(tape.marks, capacity)
        if values and partials and links and marks:
            tape.capacity = capacity
    tape.room = max(min(tape.capacity, most), 0)
    if wanted > tape.room:
        tape.fault = TOO_LONG
    return int(wanted <= tape.room)


@runtime
def has_room(tape: Tape, slots: int) -> bool:
    return bool(tape.count + slots <= tape.room or grow(tape, tape.count + slots))


@runtime
def entry_of(tape: Tape, number: float) -> int:
    """The entry in a box, or 0 for an ordinary number."""
    index = bits_of(number) - tape.tag
    return int(index if types.uint64(index) < types.uint64(tape.count) else 0)


@runtime
def value_of(tape: Tape, number: float) -> float:
    entry = entry_of(tape, number)
    return float(floats_at(tape.values)[entry] if entry else number)


@runtime
def holds_boxes(tape: Tape, address: int, length: int) -> bool:
    """Most arrays hold none, and a loop with no branch is the quickest to find that."""
    words, least = words_at(address), types.uint64(tape.count)
    for k in range(length):
        least = min(least, types.uint64(words[k] - tape.tag))
    return bool(least < types.uint64(tape.count))


@runtime
def add_link(tape: Tape, child: int, parent: int, partial: float, sides: int) -> None:
    """There must be room."""
    words_at(tape.links)[tape.count] = parent | child << INDEX_BITS | sides << SIDES_SHIFT
    floats_at(tape.partials)[tape.count] = partial
    tape.count += 1


@runtime
def new_entry(tape: Tape, value: float) -> float:
    """The box of an entry with no parents so far. There must be room."""
    entry = tape.count
    floats_at(tape.values)[entry] = value
    add_link(tape, entry, 0, 0.0, 0)
    return float(from_bits(tape.tag + entry))


@runtime
def _take(limit: int) -> int:
    """The first free tape, so that one thread goes on using one tape."""
    index = address = 0
    while not address:
        address = _try_to_take(index)
        index = (index + 1) % TAPES
    tape = tape_at(address)
    tape.tag = BOX | (address // SIZE & 0xFFFFF) << INDEX_BITS
    tape.count = tape.room = tape.fault = tape.singular = tape.products_size = 0
    tape.limit = limit
    return int(address)


@runtime
def begin(x: Any, outputs: int, limit: int) -> Any:
    """The address of a tape whose entries 1 to n are x, their boxes, and room for the outputs."""
    keep_small()
    address, n = _take(limit), len(x)
    tape = tape_at(address)
    if tape.ends_capacity < n + outputs:
        # The old block stays, in case that f has kept a view of it. Doubling bounds the waste.
        block, found = resized(0, 16 * (n + outputs))
        if found:
            tape.ends, tape.ends_capacity = block, 2 * (n + outputs)
    if tape.ends_capacity < n + outputs or not has_room(tape, n + 1):
        release(tape)
        raise MemoryError("x alone is too long for the tape: raise FLETCHER_LC_TAPE_MB")
    ends = floats_at(tape.ends)
    new_entry(tape, 0.0)
    for i in range(n):
        ends[i] = new_entry(tape, x[i])
    for i in range(outputs):
        ends[n + i] = 0.0
    return address, carray(ends, n), carray(floats_at(tape.ends + 8 * n), outputs)
