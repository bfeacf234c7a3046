"""Calls the kernel, from Python and from compiled code.

The kernel sits behind one C function, so a user's function never recompiles it. Compiled callers
find that function through a named pointer. The pointer starts at a stub that loads the kernel,
which keeps the import light and lets a user's cached function run in a new process. The kernel's
entry finds each copy of the iteration in the same way, so a user compiles only those in use.
"""

import ctypes
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba import config

from ..kernel.state import State
from . import symbols
from .lanes import LANES
from .layout import FIELDS
from .shortcuts import compiler_lock
from .views import Vector

Call = Callable[[int, float], int]  # (operation, value) -> answer


class _Binary:
    def __init__(self, symbol: str) -> None:
        self._symbol = symbol
        self.function: Any = None
        self._pointer = symbols.define(symbol, self._stub)

    def load(self) -> Any:
        """The kernel as a ctypes function."""
        with compiler_lock:
            if self.function is None:
                from .build import kernel_address

                self._pointer.value = address = kernel_address(self._symbol)
                self.function = symbols.PROTOTYPE(address)
        return self.function

    def _stub(self, address: int, operation: int, value: float) -> int:
        try:
            return int(self.load()(address, operation, value))
        except BaseException:  # it cannot cross compiled frames; the caller raises on the answer 0
            traceback.print_exc()
            return 0


ENTRY, WIDE, LIMITED, FIT = map(
    _Binary, (symbols.ENTRY, symbols.WIDE, symbols.LIMITED, symbols.FIT)
)
NARROW = {rows: _Binary(symbol) for symbol, rows in symbols.NARROW.items()}
load = ENTRY.load


def address_of(buffer: Vector) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(buffer.data))


def array_at(address: int) -> Vector:
    """The array of a workspace that compiled code holds."""
    length = ctypes.c_int64.from_address(address + 8 * FIELDS["length"].slot).value
    return np.ctypeslib.as_array((ctypes.c_double * length).from_address(address))


def bind(buffer: Vector, w: State) -> Call:
    """The kernel, applied to one buffer. The caller keeps the buffer alive."""
    if config.DISABLE_JIT:
        return partial(_interpret, buffer)
    dense = NARROW.get(w.m_padded, WIDE) if w.width == LANES else WIDE
    iteration = LIMITED if w.memory else dense
    if w.width and not iteration.function:  # errors and Ctrl-C could not pass through the stub
        iteration.load()
    return partial(ENTRY.function or load(), address_of(buffer))


def _interpret(buffer: Any, operation: int, value: float) -> int:
    from ..kernel.entry import run

    with np.errstate(all="ignore"):
        return run(buffer, operation, np.float64(value))
