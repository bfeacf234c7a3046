"""Named pointers to C functions. Machine code holds only the name, so it can be cached."""

import ctypes
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir

from ..kernel.codes import FEW_ROWS, SOME_ROWS

PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64, ctypes.c_double)
_INTEGER = ir.IntType(64)
_FUNCTION = ir.FunctionType(_INTEGER, [ir.IntType(8).as_pointer(), _INTEGER, ir.DoubleType()])

# Users' cached functions hold these names.
ENTRY = "fletcher_lc_kernel"
SUCCESSION = "fletcher_lc_succession"
FIT = "fletcher_lc_fit"

# The copies of the iteration, with the rows that each narrow one has room for.
WIDE, LIMITED = "fletcher_lc_dense", "fletcher_lc_limited"
SPARSE = "fletcher_lc_sparse"
NARROW = {f"fletcher_lc_narrow_{rows}": rows for rows in (FEW_ROWS, SOME_ROWS)}
BINARIES = (ENTRY, WIDE, *NARROW, LIMITED, SPARSE, FIT)
uncompiled: dict[str, Callable[..., int]] = {}  # what each stands for with NUMBA_DISABLE_JIT=1


def define(name: str, function: Callable[[int, int, float], int]) -> ctypes.c_void_p:
    """A pointer that starts at a Python function of (address, operation, value)."""
    callback = PROTOTYPE(function)
    pointer = ctypes.cast(callback, ctypes.c_void_p)
    ctypes.pythonapi.Py_IncRef(ctypes.py_object((callback, pointer)))  # in use until the very end
    binding.add_symbol(name, ctypes.addressof(pointer))
    return pointer


def emit_call(builder: Any, name: str, data: Any, operation: Any, value: Any) -> Any:
    pointer = builder.module.globals.get(name)
    if pointer is None:
        pointer = ir.GlobalVariable(builder.module, _FUNCTION.as_pointer(), name)
    arguments = [builder.bitcast(data, _FUNCTION.args[0]), operation, value]
    return builder.call(builder.load(pointer), arguments)
