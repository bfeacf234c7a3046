"""Ways to write a driver once, for Python and for compiled code alike."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import TypingError, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from ..._compiler.shortcuts import define_function, private

Function = TypeVar("Function", bound=Callable[..., Any])
Emitter = Callable[[Any, Any, Any, Any], Any]  # (context, builder, signature, arguments) -> value
# A C wrapper is slow to compile, and a caller's fastmath would delete the drivers' tests for NaN.
LEAN = {"no_cfunc_wrapper": True, "fastmath": False}
ABSENT = (types.NoneType, types.Omitted)
_return_borrowed = private("imputils", "impl_ret_borrowed")
_SEQUENCES = (types.List, types.ListType, types.BaseTuple)


def compiled_as(source: Callable[..., Any], inline: bool = False) -> Callable[[Function], Function]:
    """Let compiled code call a Python function, by compiling another with the same arguments."""

    def decorate(function: Function) -> Function:
        options = {"forceinline": inline, **LEAN}
        register = overload(function, jit_options=options, strict=False, prefer_literal=True)
        register(lambda *args, **keywords: source)
        return function

    return decorate


def both_modes(function: Function, inline: bool = False) -> Function:
    """Let compiled code call a plain Python function, which is then compiled too."""
    return compiled_as(function, inline)(function)


def both_modes_inline(function: Function) -> Function:
    """Likewise, where passing arrays and counting their references costs more than the work."""
    return both_modes(function, True)


def twin(function: Callable[..., Any]) -> Callable[[Any], Any]:
    """Make an `intrinsic` definition stand for a Python function in compiled code.

    Its instructions go straight into the caller. A function would be compiled apart, which adds
    40 ms or more to the start of each process, however small it is.
    """

    def register(definition: Any) -> Any:
        define_function(function, definition)
        return definition

    return register


class _PythonOnly(types.Callable):
    """The type of a function that compiled code cannot call. Its name says what to do instead."""

    def get_call_type(self, *_: Any) -> Any:
        raise TypingError(self.name)

    get_call_signatures = get_impl_key = get_call_type


register_model(_PythonOnly)(models.OpaqueModel)


def python_only(advice: str) -> Callable[[Function], Function]:
    """Let a call inside `@njit` fail with advice, in the error's first lines."""

    def mark(function: Function) -> Function:
        refusal = f"fl.{function.__name__} cannot be called inside @njit: {advice}"
        vars(function)["_numba_type_"] = _PythonOnly(refusal)
        return function

    return mark


def dimensions(value: types.Type) -> int | None:
    """0 for a real number, 1 for a vector of them, and so on. None for anything else."""
    if isinstance(value, types.Array):
        return int(value.ndim) if dimensions(value.dtype) == 0 else None
    if isinstance(value, _SEQUENCES):
        items = value.types if isinstance(value, types.BaseTuple) else [value.dtype]
        inner, *others = {dimensions(item) for item in items} or {0}
        return None if inner is None or others else inner + 1
    return 0 if isinstance(value, types.Integer | types.Float | types.Boolean) else None


def as_uniform(kind: types.Type) -> types.Type | None:
    """The type to which nested tuples of mixed numbers convert; None if they are ragged."""
    if not isinstance(kind, types.BaseTuple):
        return types.float64 if isinstance(kind, types.Number | types.Boolean) else kind
    item, *others = {as_uniform(item) for item in kind} or {types.float64}
    return None if others or item is None else types.UniTuple(item, len(kind))


def borrowed(context: Any, builder: Any, kind: types.Type, value: Any) -> Any:
    """A new reference to a value, as an emitter must return one."""
    if not hasattr(context.nrt, "incref") and _return_borrowed:
        return _return_borrowed(context, builder, kind, value)
    context.nrt.incref(builder, kind, value)
    return value


def lent(arguments: Any) -> Any:
    """A tuple of a function's own arguments, which its caller keeps alive.

    Compiled, the arrays among them lose their owners, and so cost no atomic counts of references.
    """
    return arguments


@twin(lent)
def _lent(typing_context: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        items = cgutils.unpack_tuple(builder, args[0], len(arguments))
        for k, kind in enumerate(arguments):
            if isinstance(kind, types.Array):
                array = cgutils.create_struct_proxy(kind)(context, builder, items[k])
                array.meminfo = array.meminfo.type(None)
                items[k] = array._getvalue()
        return borrowed(context, builder, arguments, context.make_tuple(builder, arguments, items))

    return arguments(arguments), emit


def emit_function(function: Callable[..., Any]) -> Emitter:
    return lambda context, builder, sig, args: context.compile_internal(
        builder, function, sig, args
    )


def emit_raise(context: Any, builder: Any, error: type[Exception], message: str) -> None:
    """Numba's private way takes no time to compile, which a function that raises does."""
    shortcut = getattr(getattr(context, "call_conv", None), "return_user_exc", None)
    if shortcut:
        shortcut(builder, error, (message,))
        return

    def raises() -> None:
        raise error(message)

    emit_function(raises)(context, builder, types.none(), ())


def emit_constant(value: int) -> Emitter:
    return lambda context, builder, sig, args: context.get_constant(sig.return_type, value)


def emit_argument(position: int) -> Emitter:
    """One of the arguments, converted to the type of the result."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        value = context.cast(builder, args[position], sig.args[position], sig.return_type)
        return borrowed(context, builder, sig.return_type, value)

    return emit


def emit_plain_tuple(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    items = cgutils.unpack_tuple(builder, args[0], len(sig.return_type))
    plain = context.make_tuple(builder, sig.return_type, items)
    return borrowed(context, builder, sig.return_type, plain)


def emit_floats(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """The first argument, a tuple, as floats. The last argument stands in for each None."""
    items = [
        context.cast(builder, args[-1], sig.args[-1], types.float64)
        if isinstance(kind, types.NoneType)
        else context.cast(builder, builder.extract_value(args[0], k), kind, types.float64)
        for k, kind in enumerate(sig.args[0])
    ]
    return cgutils.pack_array(builder, items, context.get_value_type(types.float64))


def emit_count(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """The first argument, a float, as an integer from -1 to 2⁶². NaN gives -1."""
    value = context.cast(builder, args[0], sig.args[0], types.float64)
    for order, limit in ((">", value.type(-1.0)), ("<", value.type(2.0**62))):
        value = builder.select(builder.fcmp_ordered(order, value, limit), value, limit)
    return context.cast(builder, value, types.float64, sig.return_type)
