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

from .._compiler import symbols
from .._compiler.lanes import LANES
from .._compiler.shortcuts import compiler_lock
from .._compiler.views import Vector
from ..kernel import codes
from ..kernel.state import State
from .sources import source_of

Call = Callable[[int, float], int]  # (operation, value) -> answer
checks: dict[str, Callable[[], None]] = {}  # for each binary; they come from above the drivers


class WrongAnswer(ArithmeticError):
    """A binary failed its check."""


class _Binary:
    def __init__(self, symbol: str) -> None:
        self._symbol = symbol
        self.function: Any = None
        self._on_trial: Any = None
        self._pointer = symbols.define(symbol, self._stub)
        symbols.uncompiled[symbol] = self.interpret

    def load(self) -> Any:
        """The kernel as a ctypes function."""
        with compiler_lock:
            if self.function is None and self._on_trial is None:
                from .build import kernel_address

                self._pointer.value = address = kernel_address(self._symbol, self.check)
                self.function = symbols.PROTOTYPE(address)
            return self._on_trial or self.function

    def check(self, address: int) -> None:
        """Try fresh code on known answers. Other threads wait at the stub, and never run it."""
        self._on_trial = symbols.PROTOTYPE(address)
        try:
            with np.errstate(all="ignore"):
                checks[self._symbol]()
        finally:
            self._on_trial = None

    def interpret(self, buffer: Vector, operation: int, value: float) -> int:
        with np.errstate(all="ignore"):
            return int(source_of(self._symbol)(buffer, operation, np.float64(value)))

    def is_at_hand(self) -> bool:
        """Whether it can run without compiling."""
        from .build import is_stored

        return self.function is not None or is_stored(self._symbol)

    def _stub(self, address: int, operation: int, value: float) -> int:
        try:
            return int(self.load()(address, operation, value))
        except BaseException:  # it cannot cross compiled frames; the caller raises on the answer 0
            traceback.print_exc()
            return 0


BINARIES = {symbol: _Binary(symbol) for symbol in symbols.BINARIES}
ENTRY, WIDE = BINARIES[symbols.ENTRY], BINARIES[symbols.WIDE]
LIMITED, FIT = BINARIES[symbols.LIMITED], BINARIES[symbols.FIT]
SPARSE = BINARIES[symbols.SPARSE]
NARROW = {rows: BINARIES[symbol] for symbol, rows in symbols.NARROW.items()}
load = ENTRY.load


def address_of(buffer: Vector) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(buffer.data))


def bind(buffer: Vector, w: State) -> Call:
    """The kernel, applied to one buffer. The caller keeps the buffer alive."""
    if config.DISABLE_JIT:
        return partial(ENTRY.interpret, buffer)
    narrow = (binary for rows, binary in NARROW.items() if w.n <= LANES and w.m <= rows)
    iteration = SPARSE if w.memory == codes.SPARSE else LIMITED if w.memory else next(narrow, WIDE)
    if w.width and not iteration.function:  # errors and Ctrl-C could not pass through the stub
        iteration.load()
    return partial(ENTRY.function or load(), address_of(buffer))


def analyse(array: Vector) -> None:
    """Complete the `Analysis` of a sparse matrix that lies in an array."""
    if config.DISABLE_JIT:
        SPARSE.interpret(array, codes.ANALYSE, 0.0)
    elif not (SPARSE.function or SPARSE.load())(address_of(array), codes.ANALYSE, 0.0):
        raise RuntimeError("the analysis of a sparse matrix failed a bounds check")
