"""Four doubles as one value, so that the hot loops vectorise on every processor.

LLVM's own vectoriser unrolls to 16 elements and adds alias checks and a scalar tail, which cost
more than the work when n is 10 or 20. Padding vectors to a multiple of four needs none of that.
Lanes take +, -, * and / with each other and with floats. Uncompiled they are NumPy arrays.
"""

import operator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from .views import VECTOR, Vector, address, primitive

LANES = 4
Lanes: TypeAlias = NDArray[np.float64]
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_POSITION = ir.IntType(32)
_PLACES = ir.Constant(_BITS, list(range(LANES)))
_TAG = 2**24 - 1  # the bits of a double that can hold the index of any constraint


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("fletcher_lc.Lanes")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, _DOUBLES)


_LANES = LanesType()


def _pick(builder: Any, a: Any, b: Any, *order: int) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_POSITION, LANES), list(order)))


def _spread(builder: Any, value: Any) -> Any:
    undefined = ir.VectorType(value.type, LANES)(ir.Undefined)
    first = builder.insert_element(undefined, value, _POSITION(0))
    return _pick(builder, first, first, 0, 0, 0, 0)


@primitive(_LANES, VECTOR, types.intp)
def load(vector: Vector, start: int) -> Lanes:
    return vector[start : start + LANES].copy()


@load.emits
def _emit_load(context: Any, builder: Any, vector: Any, start: Any) -> Any:
    pointer = address(context, builder, vector, start, LANES)
    return builder.load(builder.bitcast(pointer, _DOUBLES.as_pointer()), align=8)


@primitive(_LANES, _LANES, types.intp)
def first_lanes(a: Lanes, count: int) -> Lanes:
    """With zeros from lane `count` on."""
    return np.where(np.arange(LANES) < count, a, 0.0)


@first_lanes.emits
def _emit_first_lanes(context: Any, builder: Any, a: Any, count: Any) -> Any:
    inside = builder.icmp_signed("<", _PLACES, _spread(builder, count))
    return builder.select(inside, a, _DOUBLES(None))


@primitive(_LANES, VECTOR, types.intp, types.intp)
def load_until(vector: Vector, start: int, end: int) -> Lanes:
    """With zeros from `end` on, for data that are not padded, and that other buffers follow."""
    part = vector[start : min(start + LANES, end)]
    return np.r_[part, np.zeros(LANES - len(part))]


@load_until.emits
def _emit_load_until(context: Any, builder: Any, vector: Any, start: Any, end: Any) -> Any:
    pointer = builder.bitcast(address(context, builder, vector, start), _DOUBLES.as_pointer())
    whole = builder.load(pointer, align=8)
    return _emit_first_lanes(context, builder, whole, builder.sub(end, start))


def _call_unary(builder: Any, intrinsic: str, a: Any) -> Any:
    name, kind = f"llvm.{intrinsic}.v{LANES}f64", ir.FunctionType(_DOUBLES, [_DOUBLES])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, [a])


@primitive(types.none, VECTOR, types.intp, _LANES)
def store(vector: Vector, start: int, value: Lanes) -> None:
    vector[start : start + LANES] = value


@store.emits
def _emit_store(context: Any, builder: Any, vector: Any, start: Any, value: Any) -> Any:
    pointer = address(context, builder, vector, start, LANES)
    # LLVM would make a blend with the old lanes a masked store, which the next load must wait for.
    if isinstance(value, ir.SelectInstr):
        value = _call_unary(builder, "arithmetic.fence", value)
    builder.store(value, builder.bitcast(pointer, _DOUBLES.as_pointer()), align=8)
    return context.get_dummy_value()


@primitive(_LANES, types.float64)
def splat(value: float) -> Lanes:
    return np.full(LANES, value)


@splat.emits
def _emit_splat(context: Any, builder: Any, value: Any) -> Any:
    return value if value.type == _DOUBLES else _spread(builder, value)


def _define_operator(function: Any, instruction: str, *flags: str) -> None:
    @type_callable(function)
    def declare(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            if _LANES not in (left, right):
                return None
            return _LANES(*(a if a == _LANES else types.float64 for a in (left, right)))

        return typer

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        a, b = (_emit_splat(context, builder, value) for value in args)
        return getattr(builder, instruction)(a, b, flags=("contract", *flags))

    for operands in ((_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)):
        lower_builtin(function, *operands)(emit)


_define_operator(operator.add, "fadd", "nsz")  # so that a sum need not begin by adding to zero
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@primitive(_LANES, _LANES)
def magnitude(a: Lanes) -> Lanes:
    return np.abs(a)


@magnitude.emits
def _emit_magnitude(context: Any, builder: Any, a: Any) -> Any:
    unsigned = builder.and_(builder.bitcast(a, _BITS), ir.Constant(_BITS, [2**63 - 1] * LANES))
    return builder.bitcast(unsigned, _DOUBLES)


@primitive(_LANES, _LANES)
def exponents(a: Lanes) -> Lanes:
    """floor(log₂|a|); -1023 for zero and 1024 for infinity."""
    return (np.abs(a).view(np.int64) >> 52) - 1023.0


@exponents.emits
def _emit_exponents(context: Any, builder: Any, a: Any) -> Any:
    unsigned = builder.bitcast(_emit_magnitude(context, builder, a), _BITS)
    biased = builder.lshr(unsigned, ir.Constant(_BITS, [52] * LANES))
    biased = builder.sitofp(builder.trunc(biased, ir.VectorType(_POSITION, LANES)), _DOUBLES)
    return builder.fsub(biased, ir.Constant(_DOUBLES, [1023.0] * LANES))


@primitive(_LANES, _LANES)
def powers_of_two(a: Lanes) -> Lanes:
    """2 ** int(a), for |a| < 1023"""
    return np.ldexp(1.0, a.astype(np.int32))


@powers_of_two.emits
def _emit_powers_of_two(context: Any, builder: Any, a: Any) -> Any:
    powers = builder.sext(builder.fptosi(a, ir.VectorType(_POSITION, LANES)), _BITS)
    biased = builder.add(powers, ir.Constant(_BITS, [1023] * LANES))
    return builder.bitcast(builder.shl(biased, ir.Constant(_BITS, [52] * LANES)), _DOUBLES)


@primitive(_LANES, _LANES)
def square_root(a: Lanes) -> Lanes:
    return np.sqrt(a)


@square_root.emits
def _emit_square_root(context: Any, builder: Any, a: Any) -> Any:
    return _call_unary(builder, "sqrt", a)


@primitive(_LANES, _LANES, _LANES, _LANES, _LANES)
def if_above(a: Lanes, b: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(a > b, then, otherwise)


@if_above.emits
def _emit_if_above(context: Any, builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


def _mask_above(builder: Any, a: Any, b: Any) -> Any:
    """A bit for each lane in which a > b."""
    return builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))


@primitive(types.boolean, _LANES, _LANES)
def any_above(a: Lanes, b: Lanes) -> bool:
    return bool((a > b).any())


@any_above.emits
def _emit_any_above(context: Any, builder: Any, a: Any, b: Any) -> Any:
    mask = _mask_above(builder, a, b)
    return builder.icmp_unsigned("!=", mask, mask.type(0))


@primitive(types.boolean, _LANES, _LANES)
def all_above(a: Lanes, b: Lanes) -> bool:
    """False where either holds a NaN."""
    return bool((a > b).all())


@all_above.emits
def _emit_all_above(context: Any, builder: Any, a: Any, b: Any) -> Any:
    mask = _mask_above(builder, a, b)
    return builder.icmp_unsigned("==", mask, mask.type(-1))


@primitive(_LANES, _LANES, _LANES)
def larger(a: Lanes, b: Lanes) -> Lanes:
    """b, where a is NaN."""
    return np.where(a > b, a, b)


@larger.emits
def _emit_larger(context: Any, builder: Any, a: Any, b: Any) -> Any:
    return _emit_if_above(context, builder, a, b, a, b)


@primitive(_LANES, _LANES, _LANES)
def smaller(a: Lanes, b: Lanes) -> Lanes:
    """b, where a is NaN."""
    return np.where(b > a, a, b)


@smaller.emits
def _emit_smaller(context: Any, builder: Any, a: Any, b: Any) -> Any:
    return _emit_if_above(context, builder, b, a, a, b)


def _reduce(builder: Any, combine: Any, a: Any) -> Any:
    pairs = combine(a, _pick(builder, a, a, 2, 3, 0, 1))
    whole = combine(pairs, _pick(builder, pairs, pairs, 1, 0, 3, 2))
    return builder.extract_element(whole, _POSITION(0))


def _reduce_four(builder: Any, combine: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Half of the shuffles are blends, which cost nothing."""
    ac, bd = (
        combine(_pick(builder, u, v, 0, 1, 6, 7), _pick(builder, u, v, 2, 3, 4, 5))
        for u, v in ((a, c), (b, d))
    )
    return combine(_pick(builder, ac, bd, 0, 5, 2, 7), _pick(builder, ac, bd, 1, 4, 3, 6))


@primitive(types.float64, _LANES)
def total(a: Lanes) -> float:
    return (a[0] + a[2]) + (a[1] + a[3])


@total.emits
def _emit_total(context: Any, builder: Any, a: Any) -> Any:
    return _reduce(builder, builder.fadd, a)


@primitive(types.float64, _LANES)
def highest(a: Lanes) -> float:
    return a.max()


@highest.emits
def _emit_highest(context: Any, builder: Any, a: Any) -> Any:
    return _reduce(builder, lambda a, b: _emit_larger(context, builder, a, b), a)


@primitive(types.float64, _LANES)
def lowest(a: Lanes) -> float:
    return a.min()


@lowest.emits
def _emit_lowest(context: Any, builder: Any, a: Any) -> Any:
    return _reduce(builder, lambda a, b: _emit_smaller(context, builder, a, b), a)


@primitive(_LANES, _LANES, _LANES, _LANES, _LANES)
def totals(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    """The sums of four values' lanes, as one value."""
    return np.array([a.sum(), b.sum(), c.sum(), d.sum()])


@totals.emits
def _emit_totals(context: Any, builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    return _reduce_four(builder, builder.fadd, a, b, c, d)


@primitive(_LANES, _LANES, _LANES, _LANES, _LANES)
def highests(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    """Likewise their largest lanes."""
    return np.array([a.max(), b.max(), c.max(), d.max()])


@highests.emits
def _emit_highests(context: Any, builder: Any, *values: Any) -> Any:
    return _reduce_four(builder, lambda a, b: _emit_larger(context, builder, a, b), *values)


@primitive(_LANES, _LANES, types.intp)
def tagged(a: Lanes, start: int) -> Lanes:
    """With each lane's position in place of its last bits, so that a maximum tells where it was."""
    return (a.view(np.int64) & ~_TAG | start + np.arange(LANES)).view(float)


@tagged.emits
def _emit_tagged(context: Any, builder: Any, a: Any, start: Any) -> Any:
    cleared = builder.and_(builder.bitcast(a, _BITS), ir.Constant(_BITS, [~_TAG] * LANES))
    places = builder.or_(_spread(builder, start), _PLACES)
    return builder.bitcast(builder.or_(cleared, places), _DOUBLES)


@primitive(types.intp, types.float64)
def tag_of(value: float) -> int:
    return int(np.float64(value).view(np.int64)) & _TAG


@tag_of.emits
def _emit_tag_of(context: Any, builder: Any, value: Any) -> Any:
    bits = builder.bitcast(value, _BITS.element)
    return builder.and_(bits, bits.type(_TAG))


@primitive(_LANES, types.float64, types.float64, types.float64, types.float64)
def joined(a: float, b: float, c: float, d: float) -> Lanes:
    return np.array([a, b, c, d])


@joined.emits
def _emit_joined(context: Any, builder: Any, *values: Any) -> Any:
    lanes = _DOUBLES(ir.Undefined)
    for k, value in enumerate(values):
        lanes = builder.insert_element(lanes, value, _POSITION(k))
    return lanes


@primitive(_LANES, _LANES, types.intp, types.float64)
def with_lane(a: Lanes, lane: int, value: float) -> Lanes:
    """With `value` in that lane, if there is such a one."""
    return np.where(np.arange(LANES) == lane, value, a)


@with_lane.emits
def _emit_with_lane(context: Any, builder: Any, a: Any, lane: Any, value: Any) -> Any:
    chosen = builder.icmp_signed("==", _PLACES, _spread(builder, lane))
    return builder.select(chosen, _spread(builder, value), a)
