"""Compiled code cannot see Ctrl-C. So a loop that Python started returns to it once a second.

Such a loop ends its arguments with `second`, at whose end it pauses, and `resumes`, with which it
goes on where it paused. It returns an `Outcome`.
"""

from collections.abc import Callable
from typing import Any

from .native.clock import seconds
from .native.twins import both_modes_inline

Outcome = tuple[float, bool, int, int, int]  # f, success, the status, nfev and nit
PAUSED = -1  # as the status
NEVER = 0  # as the second


@both_modes_inline
def is_over(second: int) -> bool:
    return second != NEVER and seconds() != second


def run_to_end(loop: Callable[..., Outcome], *arguments: Any) -> Outcome:
    outcome = loop(*arguments, seconds(), False)
    while outcome[2] == PAUSED:
        outcome = loop(*arguments, seconds(), True)
    return outcome
