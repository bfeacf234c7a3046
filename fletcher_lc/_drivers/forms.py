"""Which form of Γ a workspace has: dense, or limited-memory."""

from typing import Any

from ..kernel import codes
from .arguments import number
from .native.twins import both_modes

_BAD_MEMORY = f"memory must be None, 0 for a dense Γ, or a number of pairs up to {codes.MAX_MEMORY}"
_TOO_LARGE_FOR_DENSE = (
    "the problem is too large for a dense Γ, which a Hessian, gamma, update and memory=0 need: "
    f"the limit is {codes.MAX_VARIABLES:,} variables"
)
_TOO_LARGE_FOR_LIMITED = (
    f"the problem is too large for this memory: the limits are {codes.MAX_LIMITED_ROWS} rows, "
    f"and {codes.MAX_ENTRIES:,} for the variables times memory"
)


@both_modes
def memory_setting(memory: Any, needs_dense: bool) -> int:
    """The user's `memory` as `allocate` takes it."""
    if memory is None:
        return 0 if needs_dense else codes.AUTOMATIC
    pairs = number(memory, "memory", 0)
    if not 0 <= pairs <= codes.MAX_MEMORY or pairs != memory:
        raise ValueError(_BAD_MEMORY)
    if pairs and needs_dense:
        raise ValueError("gamma and update need a dense Γ, so memory must be 0 or None")
    return int(pairs)


@both_modes
def check_form(n: int, m: int, memory: int) -> None:
    if not memory and n > codes.MAX_VARIABLES:
        raise ValueError(_TOO_LARGE_FOR_DENSE)
    if memory and (m > codes.MAX_LIMITED_ROWS or n * memory > codes.MAX_ENTRIES):
        raise ValueError(_TOO_LARGE_FOR_LIMITED)
