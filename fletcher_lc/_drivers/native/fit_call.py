"""Calls the kernel's fit, from Python and from compiled code."""

from typing import Any

from numba import config, types

from ..._build import link
from ..._compiler import symbols
from ..._compiler.views import Vector
from .buffer import ARRAY
from .twins import twin


def call_fit(memory: Vector, operation: int, value: float) -> int:
    if config.DISABLE_JIT:
        return link.FIT.interpret(memory, operation, value)
    return int((link.FIT.function or link.FIT.load())(link.address_of(memory), operation, value))


@twin(call_fit)
def _call_fit(typing_context: Any, memory: Any, operation: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        link.FIT.load()
        data = context.make_helper(builder, ARRAY, args[0]).data
        return symbols.emit_call(builder, symbols.FIT, data, args[1], args[2])

    return types.int64(ARRAY, types.int64, types.float64), emit
