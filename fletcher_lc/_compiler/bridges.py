"""Calls from the kernel to its other copies, which are compiled apart."""

import importlib
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types

from . import symbols
from .jit import variant
from .views import Vector, primitive

NARROW_RESUME = "fletcher_lc_resume_narrow"


@primitive(types.int64, types.voidptr, types.float64)
def resume_narrow(buffer: Vector, value: float) -> int:
    """`resume`, as compiled for at most four variables."""
    from ..kernel.entry import resume_at

    return resume_at(buffer, value)


@resume_narrow.emits
def _emit_resume_narrow(context: Any, builder: Any, buffer: Any, value: Any) -> Any:
    kind = ir.FunctionType(ir.IntType(64), [buffer.type, value.type])
    return builder.call(ir.Function(builder.module, kind, NARROW_RESUME), [buffer, value])


@cache
def limited_form() -> Any:
    from ..kernel.entry import advance

    replacements = importlib.import_module("..kernel.limited", __package__)
    return variant(advance, replacements.REPLACEMENTS)


@primitive(types.int64, types.voidptr, types.int64, types.float64)
def advance_limited(buffer: Vector, operation: int, value: float) -> int:
    """`advance`, with Γ in the limited-memory form."""
    return int(limited_form()(buffer, operation, value))


@advance_limited.emits
def _emit_advance_limited(context: Any, builder: Any, *arguments: Any) -> Any:
    return symbols.emit_call(builder, symbols.LIMITED_KERNEL, *arguments)
