"""Builds the kernel's machine code, in either form of Γ."""

import sys
from contextlib import suppress
from typing import Any

from numba import types

from ..kernel import codes
from . import cache
from .bridges import NARROW_RESUME, limited_form
from .jit import link

_ARGUMENTS = (types.voidptr, types.int64, types.float64)
always_announce = False


def link_kernel(limited: bool = False) -> Any:
    """The dense form has a second copy of the iteration, in which loops over x have one turn."""
    from ..kernel import entry

    if limited:
        return link(limited_form(), _ARGUMENTS, codes.ENTRY_POINT)
    module, machine = link(entry.run, _ARGUMENTS, codes.ENTRY_POINT)
    narrow, _ = link(entry.resume_at, (types.voidptr, types.float64), NARROW_RESUME, narrow=True)
    module.link_in(narrow)
    return module, machine


def _is_watched() -> bool:
    """Whether a person sees standard error, in a terminal or a notebook."""
    return always_announce or "ipykernel" in sys.modules or sys.stderr.isatty()


def _announce(limited: bool) -> None:
    form = " for large problems" * limited
    with suppress(AttributeError, OSError, ValueError):  # standard error is missing or closed
        if _is_watched():
            sys.stderr.write(f"fletcher_lc: compiling the kernel{form}, which happens only once.\n")
            sys.stderr.flush()


def kernel_address(limited: bool) -> int:
    name = f"kernel-{cache.digest()}{'-limited' * limited}.bin"
    code = cache.read(name)
    if code is None:
        _announce(limited)
        module, machine = link_kernel(limited)
        code = bytes(machine.emit_object(module))
        cache.write(name, code)
    return cache.load_object(code, codes.ENTRY_POINT)
