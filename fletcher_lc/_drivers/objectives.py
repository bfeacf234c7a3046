"""Checks on an objective and its arguments, made before Numba can complain in its own words."""

import inspect
import sys
from contextlib import suppress
from typing import Any

from numba import NumbaError, TypingError, typeof, types
from numba.extending import is_jitted

from .arguments import as_tuple
from .complex_step import NOT_COMPLEX


def _accepts(function: Any, count: int) -> bool:
    try:
        inspect.signature(getattr(function, "py_func", function)).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # it has no signature to read
        pass
    return True


def _takes_whole(fg: Any, jac: Any, length: int, parameters: int) -> bool:
    """Whether a named tuple is one argument of fg. Like any tuple it is unpacked, if that fits."""
    leading = (2 if jac is True else 1) + parameters
    return not _accepts(fg, leading + length) and _accepts(fg, leading + 1)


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
    elif jac == "cs" and any(word in str(error) for word in ("complex", "ufunc")):
        raise TypeError(f"{NOT_COMPLEX} ({error})") from error


def check_call(fg: Any, jac: Any, args: tuple[types.Type, ...]) -> None:
    """Refuse a jitted fg that cannot be called as `solve` calls it, with args of these types."""
    if not _accepts(fg, (2 if jac is True else 1) + len(args)):
        form = "fg(x, g, *args)" if jac is True else "fg(x, *args)"
        raise TypingError(
            f"fg does not fit the call {form}, which has {len(args)} extra arguments here"
        ) from None
    if jac == "cs":
        signature = (types.complex128[::1], *args)
        try:
            if signature not in fg.signatures and _accepts_exactly(fg, len(signature)):
                fg.compile(signature)
        except (NumbaError, RuntimeError) as error:  # the latter if its signatures were given
            raise TypingError(f"{NOT_COMPLEX}. Numba says: {error}") from None


def _accepts_exactly(fg: Any, count: int) -> bool:
    """`compile` knows nothing of defaults and *args."""
    return fg.py_func.__code__.co_argcount == count and not _accepts(fg, count + 1)
