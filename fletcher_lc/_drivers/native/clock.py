"""The time in whole seconds, which compiled code can read in a few nanoseconds."""

import ctypes
import sys
from time import time
from typing import Any

from llvmlite import binding, ir
from numba import types

from ..._compiler import symbols
from .twins import twin

_SYMBOL = "fletcher_lc_time"  # users' cached functions hold this name
_C_TIME = ctypes.cdll.msvcrt._time64 if sys.platform == "win32" else ctypes.CDLL(None).time
_POINTER = ctypes.cast(_C_TIME, ctypes.c_void_p)
binding.add_symbol(_SYMBOL, ctypes.addressof(_POINTER))


def seconds() -> int:
    return int(time())


@twin(seconds)
def _seconds(typing_context: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        null, unused = ir.IntType(8).as_pointer()(None), (ir.IntType(64)(0), ir.DoubleType()(0.0))
        return symbols.emit_call(builder, _SYMBOL, null, *unused)

    return types.int64(), emit
