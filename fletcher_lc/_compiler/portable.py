"""The kernel, compiled and cached by Numba's documented means alone. Both are slower."""

from contextlib import suppress
from typing import Any

from numba import cfunc, njit, types

from .jit import OPTIONS, jit_all, with_globals

_dispatchers: dict[Any, Any] = {}  # for each kernel function
_callbacks: list[Any] = []  # they own the code
_entry: Any = None


def _run(buffer: Any, operation: int, value: float) -> int:
    return _entry(buffer, operation, value)


def compile_entry(function: Any, arguments: tuple[Any, ...], name: str) -> int:
    """The address of a C function. Numba's cache knows it by `name`, which must hold a digest."""
    entry = jit_all(function, njit(**OPTIONS), _dispatchers)
    wrapper = with_globals(_run, {"_entry": entry})
    wrapper.__qualname__ = name
    signature = types.int64(*arguments)
    with suppress(RuntimeError, OSError):  # Numba has nowhere to write, or no source file to watch
        _callbacks.append(cfunc(signature, cache=True)(wrapper))
        return int(_callbacks[-1].address)
    _callbacks.append(cfunc(signature)(wrapper))
    return int(_callbacks[-1].address)
