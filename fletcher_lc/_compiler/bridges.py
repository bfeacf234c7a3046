"""Calls from the kernel's entry to the copies of the iteration, which are compiled apart."""

from typing import Any

from numba import types

from . import symbols
from .views import Vector, primitive


def _bridge(binary: str) -> Any:
    @primitive(types.int64, types.voidptr, types.int64, types.float64)
    def advance(buffer: Vector, operation: int, value: float) -> int:
        return int(symbols.uncompiled[binary](buffer, operation, value))

    advance.emits(lambda _, builder, *arguments: symbols.emit_call(builder, binary, *arguments))
    return advance


advance_few_rows, advance_some_rows = map(_bridge, symbols.NARROW)
advance_wide = _bridge(symbols.WIDE)
advance_limited = _bridge(symbols.LIMITED)
advance_sparse = _bridge(symbols.SPARSE)
run_entry = _bridge(symbols.ENTRY)
