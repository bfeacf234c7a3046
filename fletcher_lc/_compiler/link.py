"""Calls the kernel, from Python and from compiled code.

The kernel sits behind one C function, so a user's function never recompiles it. Compiled callers
find that function through a named pointer. The pointer starts at a stub that loads the kernel,
which keeps the import light and lets a user's cached function run in a new process.
"""

import ctypes
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock

from . import cache as _cache
from .views import Vector

Call = Callable[[int, float], int]  # (operation, value) -> answer

_SYMBOL = "fletcher_lc_kernel"
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64, ctypes.c_double)
_kernel: Any = None


def load(on_compile: Callable[[], object] = lambda: None) -> Any:
    """The kernel as a ctypes function. `on_compile` is called first if it is not in the cache."""
    global _kernel
    with global_compiler_lock:
        if _kernel is None:
            _pointer.value = _cache.kernel_address(on_compile)
            _kernel = _PROTOTYPE(_pointer.value)
    return _kernel


@_PROTOTYPE
def _stub(address: int, operation: int, value: float) -> int:
    try:
        return int(load()(address, operation, value))
    except BaseException:  # it cannot cross compiled frames; the caller raises on the answer 0
        traceback.print_exc()
        return 0


_pointer = ctypes.cast(_stub, ctypes.c_void_p)
binding.add_symbol(_SYMBOL, ctypes.addressof(_pointer))


def bind(buffer: Vector) -> Call:
    """The kernel, applied to one buffer. The caller keeps the buffer alive."""
    if config.DISABLE_JIT:
        return partial(_interpret, buffer)
    return partial(_kernel or load(), ctypes.addressof(ctypes.c_char.from_buffer(buffer.data)))


def _interpret(buffer: Any, operation: int, value: float) -> int:
    from ..kernel.entry import run

    with np.errstate(all="ignore"):
        return run(buffer, operation, np.float64(value))


def emit_call(builder: Any, data: Any, operation: Any, value: Any) -> Any:
    """LLVM code that calls the kernel on the buffer at `data`."""
    load()
    function = ir.FunctionType(operation.type, [cgutils.voidptr_t, operation.type, value.type])
    pointer = builder.module.globals.get(_SYMBOL)
    if pointer is None:
        pointer = ir.GlobalVariable(builder.module, function.as_pointer(), _SYMBOL)
    arguments = [builder.bitcast(data, cgutils.voidptr_t), operation, value]
    return builder.call(builder.load(pointer), arguments)
