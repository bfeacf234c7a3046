"""Four doubles as one value, so that the dense loops vectorise on every processor.

LLVM's own vectoriser unrolls to 16 elements and adds alias checks and a scalar tail, which cost
more than the work when n is 10 or 20. Padding rows to a multiple of four needs none of that.
"""

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, register_model
from numpy.typing import NDArray

from .views import VECTOR, Vector, address, primitive

LANES = 4
Lanes: TypeAlias = NDArray[np.float64]
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_FUSE = ("contract",)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("fletcher_lc.Lanes")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, _DOUBLES)


_LANES = LanesType()


def _pick(builder: Any, a: Any, b: Any, *order: int) -> Any:
    return builder.shuffle_vector(
        a, b, ir.Constant(ir.VectorType(ir.IntType(32), LANES), list(order))
    )


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@primitive(_LANES, VECTOR, types.intp)
def load(vector: Vector, start: int) -> Lanes:
    return vector[start : start + LANES].copy()


@load.emits
def _emit_load(context: Any, builder: Any, vector: Any, start: Any) -> Any:
    pointer = address(context, builder, vector, start, LANES)
    return builder.load(builder.bitcast(pointer, _DOUBLES.as_pointer()), align=8)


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
    first = builder.insert_element(_DOUBLES(ir.Undefined), value, ir.IntType(32)(0))
    return _pick(builder, first, first, 0, 0, 0, 0)


@primitive(_LANES, _LANES, _LANES)
def times(a: Lanes, b: Lanes) -> Lanes:
    return a * b


@times.emits
def _emit_times(context: Any, builder: Any, a: Any, b: Any) -> Any:
    return builder.fmul(a, b)


@primitive(_LANES, _LANES, _LANES, _LANES)
def multiply_add(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    return a * b + c


@multiply_add.emits
def _emit_multiply_add(context: Any, builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=_FUSE), c, flags=_FUSE)


@primitive(_LANES, _LANES, _LANES)
def larger_magnitude(a: Lanes, b: Lanes) -> Lanes:
    """max(|a|, b) in each lane; a NaN in `a` is passed over."""
    return np.fmax(np.abs(a), b)


@larger_magnitude.emits
def _emit_larger_magnitude(context: Any, builder: Any, a: Any, b: Any) -> Any:
    bits = ir.VectorType(ir.IntType(64), LANES)
    unsigned = builder.and_(builder.bitcast(a, bits), ir.Constant(bits, [2**63 - 1] * LANES))
    return _larger(builder, builder.bitcast(unsigned, _DOUBLES), b)


@primitive(types.float64, _LANES)
def total(a: Lanes) -> float:
    return (a[0] + a[2]) + (a[1] + a[3])


@total.emits
def _emit_total(context: Any, builder: Any, a: Any) -> Any:
    pairs = builder.fadd(a, _pick(builder, a, a, 2, 3, 0, 1))
    return builder.extract_element(
        builder.fadd(pairs, _pick(builder, pairs, pairs, 1, 0, 3, 2)), ir.IntType(32)(0)
    )


@primitive(types.float64, _LANES)
def highest(a: Lanes) -> float:
    return a.max()


@highest.emits
def _emit_highest(context: Any, builder: Any, a: Any) -> Any:
    pairs = _larger(builder, a, _pick(builder, a, a, 2, 3, 0, 1))
    return builder.extract_element(
        _larger(builder, pairs, _pick(builder, pairs, pairs, 1, 0, 3, 2)), ir.IntType(32)(0)
    )


@primitive(_LANES, _LANES, _LANES, _LANES, _LANES)
def totals(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    """The sums of four values' lanes, as one value."""
    return np.array([a.sum(), b.sum(), c.sum(), d.sum()])


@totals.emits
def _emit_totals(context: Any, builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    ab = builder.fadd(_pick(builder, a, b, 0, 4, 2, 6), _pick(builder, a, b, 1, 5, 3, 7))
    cd = builder.fadd(_pick(builder, c, d, 0, 4, 2, 6), _pick(builder, c, d, 1, 5, 3, 7))
    return builder.fadd(_pick(builder, ab, cd, 0, 1, 4, 5), _pick(builder, ab, cd, 2, 3, 6, 7))
