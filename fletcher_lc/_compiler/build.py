"""Gets the kernel's machine code: from the cache, by the quick build, or by the portable one."""

import sys
import warnings
from contextlib import suppress
from typing import Any

import numba
from numba import types

from ..kernel.codes import ENTRY_POINT
from . import cache, symbols
from .bridges import source_of

_ARGUMENTS = (types.voidptr, types.int64, types.float64)
_NO_QUICK_BUILD = (
    "fletcher_lc cannot use its quick build with Numba {version} ({reason}). It falls back on a "
    "portable build, which takes minutes to compile the first time, and runs more slowly."
)
_PURPOSES = {  # the entry is compiled too soon to need a notice
    **{name: f"up to 4 variables and {rows} rows" for name, rows in symbols.NARROW.items()},
    symbols.WIDE: "problems of moderate size",
    symbols.LIMITED: "large problems",
    symbols.FIT: "least squares",
}
always_announce = False
_warned = False


def _name(binary: str) -> str:
    return f"kernel-{cache.digest()}-{binary.removeprefix('fletcher_lc_')}"


def _shared(binary: str) -> str:
    """The binary that has the same source. Only the optimiser tells a narrow one apart."""
    return symbols.WIDE if binary in symbols.NARROW else binary


def quick_build(binary: str) -> Any:
    """The optimised LLVM module, and the machine that it is for."""
    from .optimisation import optimised
    from .translation import target_machine, translate

    machine, stored = target_machine(), f"{_name(_shared(binary))}.bc"
    bitcode = cache.read(stored)
    if bitcode is None:
        bitcode = translate(source_of(_shared(binary)), _ARGUMENTS, ENTRY_POINT)
        cache.write(stored, bitcode)
    return optimised(bitcode, ENTRY_POINT, machine, symbols.NARROW.get(binary, 0)), machine


def _portable_address(binary: str) -> int:
    from .portable import compile_entry

    name = _name(_shared(binary)).replace("-", "_")
    return compile_entry(source_of(_shared(binary)), _ARGUMENTS, name)


def _is_watched() -> bool:
    """Whether a person sees standard error, in a terminal or a notebook."""
    return always_announce or "ipykernel" in sys.modules or sys.stderr.isatty()


def _announce(binary: str) -> None:
    with suppress(AttributeError, OSError, ValueError):  # standard error is missing or closed
        if binary in _PURPOSES and _is_watched():
            notice = f"compiling the kernel for {_PURPOSES[binary]}, which happens only once"
            print(f"fletcher_lc: {notice}", file=sys.stderr, flush=True)


def _warn(reason: str) -> None:
    global _warned
    if not _warned:
        message = _NO_QUICK_BUILD.format(version=numba.__version__, reason=reason)
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        _warned = True


def kernel_address(binary: str) -> int:
    stored, failed = f"{_name(binary)}.bin", f"{_name(_shared(binary))}.failed"
    code = cache.read(stored)
    if code is None and (reason := cache.read(failed)):  # it can take many seconds to fail again
        _warn(reason.decode())
        return _portable_address(binary)
    try:
        if code is None:
            _announce(binary)
            module, machine = quick_build(binary)
            code = bytes(machine.emit_object(module))
            cache.write(stored, code)
        return cache.load_object(code, ENTRY_POINT)
    except MemoryError:
        raise
    except Exception as error:
        reason = f"{type(error).__name__}: {error}".splitlines()[0].encode()
        _warn(reason.decode())
    address = _portable_address(binary)
    cache.write(failed, reason)
    return address
