"""Binary exponents, read from and written to the bits of a double: logarithms at no cost."""

import math
from typing import Any

from llvmlite import ir
from numba import types

from .views import primitive

_BITS = ir.IntType(64)


@primitive(types.int64, types.float64)
def exponent(value: float) -> int:
    """floor(log₂|value|); -1023 for zero and 1024 for infinity."""
    if value == 0.0 or math.isinf(value):
        return 1024 if value else -1023
    return max(-1023, math.frexp(value)[1] - 1)


@exponent.emits
def _emit_exponent(context: Any, builder: Any, value: Any) -> Any:
    biased = builder.and_(builder.lshr(builder.bitcast(value, _BITS), _BITS(52)), _BITS(2047))
    return builder.sub(biased, _BITS(1023))


@primitive(types.float64, types.int64)
def power_of_two(power: int) -> float:
    """2 ** power, for |power| < 1023"""
    return math.ldexp(1.0, int(power))


@power_of_two.emits
def _emit_power_of_two(context: Any, builder: Any, power: Any) -> Any:
    return builder.bitcast(builder.shl(builder.add(power, _BITS(1023)), _BITS(52)), ir.DoubleType())
