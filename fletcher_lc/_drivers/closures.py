"""Compiles the functions that the drivers make for each objective."""

import uuid
from collections.abc import Callable
from typing import Any

from numba import njit

from .native.twins import LEAN


def compile_closure(function: Callable[..., Any], **options: Any) -> Any:
    """`njit` without the GIL, under a name of its own.

    Numba names machine code after the function, so closures over different objectives could
    otherwise be confused once a user's cache carries them from one process to another.
    """
    function.__qualname__ += "_" + uuid.uuid4().hex
    return njit(nogil=True, **LEAN, **options)(function)
