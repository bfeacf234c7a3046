"""Numba's private ways to define types and functions, each with a documented one to fall back on.

The private ways compile faster, as they put instructions straight into the caller where the
documented ones compile a function.
"""

import importlib
import inspect
import threading
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any

import numba
from numba import TypingError, types
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    overload,
    overload_attribute,
)

_NAME_HAS_GONE = (
    f"fletcher_lc cannot run inside @njit with Numba {numba.__version__}, which lacks "
    "`{name}`. Install an earlier Numba, or a later fletcher_lc."
)


def private(module: str, name: str) -> Any:
    """A name from `numba.core`, or None if this release of Numba lacks it."""
    try:
        return getattr(importlib.import_module(f"numba.core.{module}"), name)
    except (ImportError, AttributeError):
        return None


# A lock of our own could deadlock with Numba's, so it is only the second choice.
compiler_lock = private("compiler_lock", "global_compiler_lock") or threading.RLock()

# Without it a global workspace is still refused, but in Numba's words.
lower_constant = private("imputils", "lower_constant") or (lambda kind: lambda function: function)


def _explained(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Some of Numba's names for emitting code have no substitute. Say so if one has gone."""

    def guarded(*arguments: Any) -> Any:
        try:
            return emit(*arguments)
        except AttributeError as error:
            owner = error.obj if inspect.ismodule(error.obj) else type(error.obj)
            if not getattr(owner, "__module__", owner.__name__).startswith("numba."):
                raise
            raise TypingError(_NAME_HAS_GONE.format(name=error.name)) from error

    return guarded


def _with_explained_emitter(definition: Any) -> Any:
    @wraps(definition)
    def define(*kinds: Any, **keywords: Any) -> Any:
        chosen = definition(*kinds, **keywords)
        return chosen and (chosen[0], _explained(chosen[1]))

    return define


behind_a_call: set[Any] = set()  # functions whose instructions are not in the caller's frame


def define_function(function: Any, definition: Any) -> None:
    """Make the definition of an `intrinsic` stand for a Python function in compiled code."""
    definition = _with_explained_emitter(definition)
    emitter = intrinsic(prefer_literal=True)(definition)
    try:
        template = private("typing.templates", "make_intrinsic_template")(
            emitter, definition, function.__name__, prefer_literal=True
        )
        private("typing.templates", "infer_global")(function, types.Function(template))
    except Exception:
        behind_a_call.add(function)
        names = ", ".join(list(inspect.signature(definition).parameters)[1:])
        forward = eval(f"lambda {names}: emitter({names})", {"emitter": emitter})
        overload(function, strict=False, prefer_literal=True)(lambda *args: forward)


def define_attributes(
    owner: type,
    names: Iterable[str],
    type_of: Callable[[Any, str], Any],
    emit: Callable[[Any, Any, Any, Any, str], Any],
) -> None:
    """Give a Numba type attributes. `type_of(kind, name)` is None where there is no such one."""
    emit = _explained(emit)
    try:

        class Attributes(private("typing.templates", "AttributeTemplate")):  # type: ignore[misc]
            key = owner

            def generic_resolve(self, kind: Any, name: str) -> Any:
                return type_of(kind, name)

        infer_getattr(Attributes)
        lower_getattr_generic(owner)(emit)
    except Exception:
        for name in names:
            _overload_attribute(owner, name, type_of, emit)


def _overload_attribute(owner: type, name: str, type_of: Any, emit: Any) -> None:
    @intrinsic
    def read(typing_context: Any, kind: Any) -> Any:
        return type_of(kind, name)(kind), lambda context, builder, _, args: emit(
            context, builder, kind, args[0], name
        )

    @overload_attribute(owner, name, strict=False, jit_options={"forceinline": True})
    def choose(kind: Any) -> Any:
        return None if type_of(kind, name) is None else lambda value: read(value)
