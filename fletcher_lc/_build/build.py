"""Gets the kernel's machine code: from the cache, by the quick build, or by the portable one."""

import os
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba import types

from .._compiler import symbols
from ..kernel.codes import ENTRY_POINT
from . import cache
from .objects import load_object
from .sources import source_of

Check = Callable[[int], None]  # raises if the code at an address gives a wrong answer

_ARGUMENTS = (types.voidptr, types.int64, types.float64)
_NO_QUICK_BUILD = (
    "fletcher_lc cannot use its quick build with Numba {version} ({reason}). It falls back on a "
    "portable build, which takes minutes to compile the first time, and runs more slowly. "
    "It will try again after a day, or when you run `python -m fletcher_lc`. "
    "FLETCHER_LC_PORTABLE=1 chooses the portable build without this warning."
)
_NO_BUILD = (
    "fletcher_lc cannot build a sound kernel with Numba {version} ({reason}). Install an earlier "
    "Numba, or set NUMBA_DISABLE_JIT=1 to run uncompiled."
)
_RETRY_AFTER = 24 * 3600.0  # seconds; it can take many to fail again, but the cause may have passed
_PURPOSES = {  # the entry is compiled too soon to need a notice
    **{name: f"up to 4 variables and {rows} rows" for name, rows in symbols.NARROW.items()},
    symbols.WIDE: "problems of moderate size",
    symbols.LIMITED: "large problems",
    symbols.SPARSE: "sparse problems",
    symbols.FIT: "least squares",
}
on_request = False  # the user has asked to compile: say so, and forget earlier failures
_warned = False


def _name(binary: str) -> str:
    return f"kernel-{cache.digest()}-{binary.removeprefix('fletcher_lc_')}"


def _shared(binary: str) -> str:
    """The binary that has the same source. Only the optimiser tells a narrow one apart."""
    return symbols.WIDE if binary in symbols.NARROW else binary


def _wants_portable() -> bool:
    return os.environ.get("FLETCHER_LC_PORTABLE", "") not in ("", "0")


def is_stored(binary: str) -> bool:
    return not _wants_portable() and cache.read(f"{_name(binary)}.bin") is not None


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


def _quick_address(binary: str, check: Check) -> int:
    from .rehearsal import rehearsal

    _announce(binary)
    with rehearsal(binary) as rehearse:
        module, machine = quick_build(binary)
        code = bytes(machine.emit_object(module))
        rehearse(code)
    address = load_object(code, ENTRY_POINT)
    check(address)
    cache.write(f"{_name(binary)}.bin", code)
    return address


def _portable_address(binary: str, check: Check) -> int:
    """Numba stores this one as it compiles it, so it is checked in each process."""
    try:
        from .portable import compile_entry

        name = _name(_shared(binary)).replace("-", "_")
        address = compile_entry(source_of(_shared(binary)), _ARGUMENTS, name)
        check(address)
    except MemoryError:
        raise
    except Exception as error:
        message = _NO_BUILD.format(version=numba.__version__, reason=_summary(error))
        raise RuntimeError(message) from error
    return address


def _summary(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".splitlines()[0]


def _recent_failure(binary: str) -> str:
    """Why the quick build failed lately, if it did."""
    when, _, reason = (cache.read(f"{_name(binary)}.failed") or b"0").decode().partition(" ")
    return reason if abs(time.time() - float(when)) < _RETRY_AFTER and not on_request else ""


def _is_watched() -> bool:
    """Whether a person sees standard error, in a terminal or a notebook."""
    return on_request or "ipykernel" in sys.modules or sys.stderr.isatty()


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


def kernel_address(binary: str, check: Check) -> int:
    if _wants_portable():
        return _portable_address(binary, check)
    if code := cache.read(f"{_name(binary)}.bin"):
        with suppress(ImportError):  # it was stored by a process with other libraries
            return load_object(code, ENTRY_POINT)
    if reason := _recent_failure(binary):
        _warn(reason)
        return _portable_address(binary, check)
    try:
        return _quick_address(binary, check)
    except MemoryError:
        raise
    except Exception as error:
        reason = _summary(error)
    cache.remove(f"{_name(_shared(binary))}.bc")
    _warn(reason)
    address = _portable_address(binary, check)
    cache.write(f"{_name(binary)}.failed", f"{time.time()} {reason}".encode())
    return address
