"""The processor's floating-point flags.

The kernel computes with NaN and infinity on purpose. NumPy would blame the flags that this raises
on the user's ufunc, so each operation leaves them as it found them.
"""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .views import primitive

_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")  # there the C library is slow at this
_WORD, _BYTES = ir.IntType(32), ir.IntType(8).as_pointer()
_EVERY_FLAG = _WORD(0x1F)  # the five of IEEE 754, as the C libraries of ARM and RISC-V number them


def _call(builder: Any, name: str, result: Any, argument: Any) -> Any:
    function = builder.module.globals.get(name) or ir.Function(
        builder.module, ir.FunctionType(result, [argument.type]), name
    )
    return builder.call(function, [argument])


def _emit_read(builder: Any) -> Any:
    if not _IS_X86:
        return _call(builder, "fetestexcept", _WORD, _EVERY_FLAG)
    word = cgutils.alloca_once(builder, _WORD)
    _call(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), builder.bitcast(word, _BYTES))
    return builder.load(word)


@primitive(types.int64)
def read_flags() -> int:
    return 0  # NumPy's own operations clear them


@read_flags.emits
def _emit_read_flags(context: Any, builder: Any) -> Any:
    return builder.zext(_emit_read(builder), ir.IntType(64))


@primitive(types.none, types.int64)
def restore_flags(earlier: int) -> None:
    """Lower the flags that have been raised since `read_flags`."""


@restore_flags.emits
def _emit_restore_flags(context: Any, builder: Any, earlier: Any) -> Any:
    now = _emit_read(builder)
    raised = builder.and_(now, builder.not_(builder.trunc(earlier, _WORD)))
    raised = builder.and_(raised, _EVERY_FLAG)  # on x86 this leaves "inexact", which NumPy ignores
    with builder.if_then(cgutils.is_not_null(builder, raised)):
        if _IS_X86:
            word = cgutils.alloca_once_value(builder, builder.xor(now, raised))
            _call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), builder.bitcast(word, _BYTES))
        else:
            _call(builder, "feclearexcept", _WORD, raised)
    return context.get_dummy_value()
