"""Calls from the kernel's entry to the copies of the iteration, which are compiled apart."""

import importlib
from functools import cache
from typing import Any

from numba import types

from . import symbols
from .views import Vector, primitive


@cache
def source_of(binary: str) -> Any:
    """The kernel function behind a symbol."""
    from ..kernel import entry

    if binary == symbols.FIT:
        return importlib.import_module("..kernel.fit.entry", __package__).run_fit
    if binary == symbols.ENTRY:
        return entry.run
    from ..kernel import forms

    return forms.in_form(forms.LIMITED if binary == symbols.LIMITED else forms.DENSE, entry.advance)


def _bridge(binary: str) -> Any:
    @primitive(types.int64, types.voidptr, types.int64, types.float64)
    def advance(buffer: Vector, operation: int, value: float) -> int:
        return int(source_of(binary)(buffer, operation, value))

    advance.emits(lambda _, builder, *arguments: symbols.emit_call(builder, binary, *arguments))
    return advance


advance_few_rows, advance_some_rows = map(_bridge, symbols.NARROW)
advance_wide = _bridge(symbols.WIDE)
advance_limited = _bridge(symbols.LIMITED)
run_entry = _bridge(symbols.ENTRY)
