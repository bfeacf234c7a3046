"""A workspace cannot grow, so a larger one takes over from it.

That happens when the solver chose the limited-memory form, and a solve then needs the dense one.
Compiled code holds workspaces by value, so the old array stays in place and its field `successor`
leads to the new one, which lives here until the old one is freed.
"""

import traceback
from collections.abc import Callable
from typing import Any

from ..._compiler import symbols

MAKE_DENSE, RELEASE = 1, 2
successors: dict[int, Any] = {}  # by the address of the array that each took over from


def serve(make_dense: Callable[[int], object]) -> None:
    """Answer compiled code, which names a workspace by its address."""
    forget = successors.pop  # arrays are freed even after this module's names are cleared

    def answer(address: int, operation: int, _: float, release: int = RELEASE) -> int:
        if operation == release:
            forget(address, None)
            return 1
        try:
            make_dense(address)
        except BaseException:  # it cannot cross compiled frames; the kernel refuses the solve
            traceback.print_exc()
        return 1

    symbols.define(symbols.SUCCESSION, answer)
