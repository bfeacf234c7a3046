"""Checks on an objective and its arguments, made before Numba can complain in its own words."""

import inspect
import sys
from contextlib import suppress
from typing import Any

import numpy as np
from numba import NumbaError, TypingError, typeof, types
from numba.extending import is_jitted

from .arguments import as_tuple
from .complex_step import NOT_COMPLEX
from .native.twins import emit_argument, emit_constant, emit_function, twin

_NOT_A_NUMBER = (
    "fg must return f alone, as a number. To give the gradient, fg(x, g, *args) fills g; "
    "fl.minimize(..., jac=True) takes a function that returns (f, gradient)"
)
_OF_X_ALONE = (
    ". If it returns f alone, pass jac=False. If it returns (f, gradient), let it fill g instead, "
    "or use fl.minimize(..., jac=True)"
)


def signature(function: Any) -> inspect.Signature:
    """Python 3.14 evaluates annotations here, and one may name what only a type checker imports."""
    function = getattr(function, "py_func", function)
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.FORWARDREF)
    return inspect.signature(function)


def accepts(function: Any, count: int) -> bool:
    try:
        signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # it has no signature to read
        pass
    return True


def spread_args(fun: Any, args: Any) -> tuple[Any, ...]:
    """The extra arguments of fun(x, *args), where SciPy unpacks any sequence.

    An array stays whole for a function that has a place for one, and no *args.
    """
    if isinstance(args, tuple | list):
        return tuple(args)
    if not (isinstance(args, range) or getattr(args, "ndim", 0) > 0):
        return (args,)
    try:
        kinds = {parameter.kind for parameter in signature(fun).parameters.values()}
    except (TypeError, ValueError):
        return (args,)
    whole = accepts(fun, 2) and inspect.Parameter.VAR_POSITIONAL not in kinds
    return (args,) if whole else tuple(args)


def as_value(value: Any) -> Any:
    """What fg returned, if that is not a pair."""
    if value is None or isinstance(value, tuple):
        raise TypeError(_NOT_A_NUMBER)
    return value


@twin(as_value)
def _as_value(typing_context: Any, value: Any) -> Any:
    return value(value), emit_argument(0)  # a pair fails to compile, and `check_call` says why


def is_returned_instead(returned: Any, out: Any) -> bool:
    """Whether a function gave its result back, and left the zeros in `out`."""
    return returned is not None and not out.any() and bool(np.any(returned))


@twin(is_returned_instead)
def _is_returned_instead(typing_context: Any, returned: Any, out: Any) -> Any:
    if isinstance(returned, types.Array):
        emit = emit_function(lambda returned, out: not out.any() and returned.any())
    elif isinstance(returned, types.BaseTuple | types.List):
        emit = emit_function(lambda returned, out: not out.any())
    else:
        emit = emit_constant(False)
    return types.boolean(returned, out), emit


def _takes_whole(fg: Any, jac: Any, length: int, parameters: int) -> bool:
    """Whether a named tuple is one argument of fg. Like any tuple it is unpacked, if that fits."""
    leading = (2 if jac is True else 1) + parameters
    return not accepts(fg, leading + length) and accepts(fg, leading + 1)


def read_args(fg: Any, jac: Any, args: Any, parameters: int = 0) -> tuple[Any, ...]:
    """The extra arguments of fg, after as many `parameters`, as a plain tuple."""
    named = hasattr(args, "_fields") and isinstance(args, tuple)
    return (args,) if named and _takes_whole(fg, jac, len(args), parameters) else as_tuple(args)


def typed_args(fg: Any, jac: Any, args: Any) -> tuple[bool, tuple[types.Type, ...]]:
    """In compiled code: whether args is a tuple to pass whole, and the extra arguments' types."""
    if isinstance(args, tuple | types.Omitted):
        return False, ()
    args = types.unliteral(args)
    whole = isinstance(args, types.BaseNamedTuple) and _takes_whole(fg, jac, len(args), 0)
    return whole, tuple(args) if isinstance(args, types.BaseTuple) and not whole else (args,)


def explain_failure(fg: Any, jac: Any, args: tuple[Any, ...]) -> None:
    """While a solve's TypingError or TypeError is handled, raise a clearer one if there is one."""
    error = sys.exc_info()[1]
    if is_jitted(fg) and isinstance(error, TypingError):
        with suppress(ValueError):  # Numba has no type for one of them, and says so itself
            check_call(fg, jac, tuple(map(typeof, args)))
    elif not accepts(fg, (2 if jac is True else 1) + len(args)):
        raise TypeError(_misfit(fg, jac, len(args))) from None
    elif jac == "cs" and any(word in str(error) for word in ("complex", "ufunc")):
        raise TypeError(f"{NOT_COMPLEX} ({error})") from error


def _misfit(fg: Any, jac: Any, extra: int) -> str:
    form = "fg(x, g, *args)" if jac is True else "fg(x, *args)"
    hint = _OF_X_ALONE if jac is True and accepts(fg, 1 + extra) else ""
    return f"fg does not fit the call {form}, which has {extra} extra arguments here{hint}"


def check_call(fg: Any, jac: Any, args: tuple[types.Type, ...]) -> None:
    """Refuse a jitted fg that cannot be called as `solve` calls it, with args of these types."""
    if not accepts(fg, (2 if jac is True else 1) + len(args)):
        raise TypingError(_misfit(fg, jac, len(args))) from None
    results = [compiled.return_type for compiled in fg.nopython_signatures]
    if results and all(isinstance(kind, types.NoneType | types.BaseTuple) for kind in results):
        raise TypingError(_NOT_A_NUMBER) from None
    if jac == "cs":
        kinds = (types.complex128[::1], *args)
        try:
            if kinds not in fg.signatures and _accepts_exactly(fg, len(kinds)):
                fg.compile(kinds)
        except (NumbaError, RuntimeError) as error:  # the latter if its signatures were given
            raise TypingError(f"{NOT_COMPLEX}. Numba says: {error}") from None


def _accepts_exactly(fg: Any, count: int) -> bool:
    """`compile` knows nothing of defaults and *args."""
    return fg.py_func.__code__.co_argcount == count and not accepts(fg, count + 1)
