"""Ways to write a driver once, for Python and for compiled code alike."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core.typing.templates import infer_global, make_intrinsic_template
from numba.extending import intrinsic, overload

Function = TypeVar("Function", bound=Callable[..., Any])
Emitter = Callable[[Any, Any, Any, Any], Any]  # (context, builder, signature, arguments) -> value
LEAN = {"no_cfunc_wrapper": True}  # the drivers never need one, and it is slow to compile


def both_modes(function: Function) -> Function:
    """Let compiled code call a plain Python function, which is then compiled too."""
    register = overload(function, jit_options=LEAN, strict=False, prefer_literal=True)
    register(lambda *args, **keywords: function)
    return function


def twin(function: Callable[..., Any]) -> Callable[[Any], Any]:
    """Make an `intrinsic` definition stand for a Python function in compiled code.

    Its instructions go straight into the caller. A function would be compiled apart, which adds
    40 ms or more to the start of each process, however small it is.
    """

    def register(definition: Any) -> Any:
        emitter = intrinsic(prefer_literal=True)(definition)
        template = make_intrinsic_template(
            emitter, definition, function.__name__, prefer_literal=True
        )
        infer_global(function, types.Function(template))
        return definition

    return register


def emit_function(function: Callable[..., Any]) -> Emitter:
    return lambda context, builder, sig, args: context.compile_internal(
        builder, function, sig, args
    )


def emit_constant(value: int) -> Emitter:
    return lambda context, builder, sig, args: context.get_constant(sig.return_type, value)
