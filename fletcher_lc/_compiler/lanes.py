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
_POSITION = ir.IntType(32)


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


@primitive(_LANES, VECTOR, types.intp)
def load(vector: Vector, start: int) -> Lanes:
    return vector[start : start + LANES].copy()


@load.emits
def _emit_load(context: Any, builder: Any, vector: Any, start: Any) -> Any:
    pointer = address(context, builder, vector, start, LANES)
    return builder.load(builder.bitcast(pointer, _DOUBLES.as_pointer()), align=8)


@primitive(_LANES, VECTOR, types.intp, types.intp)
def load_until(vector: Vector, start: int, end: int) -> Lanes:
    """With zeros from `end` on, for data that are not padded."""
    part = vector[start : min(start + LANES, end)]
    return np.r_[part, np.zeros(LANES - len(part))]


@load_until.emits
def _emit_load_until(context: Any, builder: Any, vector: Any, start: Any, end: Any) -> Any:
    pointer = builder.bitcast(address(context, builder, vector, start), _DOUBLES.as_pointer())
    fits = builder.icmp_signed(">=", builder.sub(end, start), start.type(LANES))
    with builder.if_else(fits, likely=True) as (whole, partial):
        with whole:
            full, from_whole = builder.load(pointer, align=8), builder.block
        with partial:
            last, part = builder.sub(end, start.type(1)), ir.Constant(_DOUBLES, None)
            for k in range(LANES - 1):
                index = builder.add(start, start.type(k))
                inside = builder.icmp_signed("<", index, end)
                index = builder.select(inside, index, last)
                entry = builder.load(address(context, builder, vector, index))
                entry = builder.select(inside, entry, entry.type(0.0))
                part = builder.insert_element(part, entry, _POSITION(k))
            from_partial = builder.block
    value = builder.phi(_DOUBLES)
    value.add_incoming(full, from_whole)
    value.add_incoming(part, from_partial)
    return value


@primitive(types.none, VECTOR, types.intp, _LANES)
def store(vector: Vector, start: int, value: Lanes) -> None:
    vector[start : start + LANES] = value


@store.emits
def _emit_store(context: Any, builder: Any, vector: Any, start: Any, value: Any) -> Any:
    pointer = address(context, builder, vector, start, LANES)
    builder.store(value, builder.bitcast(pointer, _DOUBLES.as_pointer()), align=8)
    return context.get_dummy_value()


@primitive(_LANES, types.float64)
def splat(value: float) -> Lanes:
    return np.full(LANES, value)


@splat.emits
def _emit_splat(context: Any, builder: Any, value: Any) -> Any:
    if value.type == _DOUBLES:
        return value
    first = builder.insert_element(_DOUBLES(ir.Undefined), value, _POSITION(0))
    return _pick(builder, first, first, 0, 0, 0, 0)


def _define_operator(function: Any, instruction: str) -> None:
    @type_callable(function)
    def declare(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            if _LANES not in (left, right):
                return None
            return _LANES(*(a if a == _LANES else types.float64 for a in (left, right)))

        return typer

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        a, b = (_emit_splat(context, builder, value) for value in args)
        return getattr(builder, instruction)(a, b, flags=("contract",))

    for operands in ((_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)):
        lower_builtin(function, *operands)(emit)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@primitive(_LANES, _LANES)
def magnitude(a: Lanes) -> Lanes:
    return np.abs(a)


@magnitude.emits
def _emit_magnitude(context: Any, builder: Any, a: Any) -> Any:
    bits = ir.VectorType(ir.IntType(64), LANES)
    unsigned = builder.and_(builder.bitcast(a, bits), ir.Constant(bits, [2**63 - 1] * LANES))
    return builder.bitcast(unsigned, _DOUBLES)


@primitive(_LANES, _LANES)
def exponents(a: Lanes) -> Lanes:
    """floor(log₂|a|), for normal numbers."""
    return np.frexp(a)[1] - 1.0


@exponents.emits
def _emit_exponents(context: Any, builder: Any, a: Any) -> Any:
    bits = ir.VectorType(ir.IntType(64), LANES)
    unsigned = builder.bitcast(_emit_magnitude(context, builder, a), bits)
    biased = builder.lshr(unsigned, ir.Constant(bits, [52] * LANES))
    biased = builder.sitofp(builder.trunc(biased, ir.VectorType(_POSITION, LANES)), _DOUBLES)
    return builder.fsub(biased, ir.Constant(_DOUBLES, [1023.0] * LANES))


@primitive(_LANES, _LANES)
def square_root(a: Lanes) -> Lanes:
    return np.sqrt(a)


@square_root.emits
def _emit_square_root(context: Any, builder: Any, a: Any) -> Any:
    name, kind = f"llvm.sqrt.v{LANES}f64", ir.FunctionType(_DOUBLES, [_DOUBLES])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, [a])


@primitive(_LANES, _LANES, _LANES, _LANES, _LANES)
def if_above(a: Lanes, b: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(a > b, then, otherwise)


@if_above.emits
def _emit_if_above(context: Any, builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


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


@primitive(_LANES, _LANES, _LANES, _LANES, _LANES)
def totals(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    """The sums of four values' lanes, as one value."""
    return np.array([a.sum(), b.sum(), c.sum(), d.sum()])


@totals.emits
def _emit_totals(context: Any, builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    ab = builder.fadd(_pick(builder, a, b, 0, 4, 2, 6), _pick(builder, a, b, 1, 5, 3, 7))
    cd = builder.fadd(_pick(builder, c, d, 0, 4, 2, 6), _pick(builder, c, d, 1, 5, 3, 7))
    return builder.fadd(_pick(builder, ab, cd, 0, 1, 4, 5), _pick(builder, ab, cd, 2, 3, 6, 7))


@primitive(_LANES, types.intp)
def positions(start: int) -> Lanes:
    """start, start + 1, ..."""
    return start + np.arange(float(LANES))


@positions.emits
def _emit_positions(context: Any, builder: Any, start: Any) -> Any:
    first = _emit_splat(context, builder, builder.sitofp(start, ir.DoubleType()))
    return builder.fadd(first, ir.Constant(_DOUBLES, [float(k) for k in range(LANES)]))
