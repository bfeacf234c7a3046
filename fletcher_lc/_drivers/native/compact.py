"""A mark for compiled functions that are not worth the time that LLVM would spend on them."""

from typing import Any

from numba import types

from .twins import twin


def keep_small() -> None:
    """Numba optimises a function again with each of its callers, so each copy of a loop costs."""


@twin(keep_small)
def _keep_small(typing_context: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        for attribute in ("optsize", "noinline"):
            builder.function.attributes.add(attribute)
        return context.get_dummy_value()

    return types.none(), emit
