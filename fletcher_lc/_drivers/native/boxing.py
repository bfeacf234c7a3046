"""Passing a workspace between Python and compiled code, with the same members in both."""

from collections.abc import Callable
from typing import Any

from numba import TypingError
from numba.extending import (
    NativeValue,
    as_numba_type,
    box,
    overload_attribute,
    overload_method,
    unbox,
)

from ..._compiler.shortcuts import _explained, lower_constant
from .buffer import ARRAY, WORKSPACE, WorkspaceType, hold
from .twins import LEAN, borrowed, twin


def define_workspace(python_class: Any, wrap: Callable[[Any], Any]) -> None:
    """Teach Numba the class. `wrap(array)` makes an instance, in both modes."""
    python_class._numba_type_ = WORKSPACE
    as_numba_type.register(python_class, WORKSPACE)

    @unbox(WorkspaceType)
    @_explained
    def from_python(kind: WorkspaceType, ws: Any, c: Any) -> NativeValue:
        stored = c.pyapi.object_getattr_string(ws, "_array")
        array = c.unbox(ARRAY, stored)
        c.pyapi.decref(stored)
        return NativeValue(hold(c.context, c.builder, array.value), is_error=array.is_error)

    @box(WorkspaceType)
    @_explained
    def to_python(kind: WorkspaceType, ws: Any, c: Any) -> Any:
        array = c.box(ARRAY, c.builder.extract_value(ws, 0))
        constructor = c.pyapi.unserialize(c.pyapi.serialize_object(python_class))
        boxed = c.pyapi.call_function_objargs(constructor, (array,))
        c.pyapi.decref(constructor)
        c.pyapi.decref(array)
        return boxed

    @lower_constant(WorkspaceType)
    def refuse_global(context: Any, builder: Any, kind: WorkspaceType, ws: Any) -> Any:
        raise TypingError("compiled code cannot change a global: pass the workspace as an argument")

    @twin(wrap)
    def wrap_compiled(typing_context: Any, array: Any) -> Any:
        def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            return borrowed(context, builder, WORKSPACE, hold(context, builder, args[0]))

        return WORKSPACE(array), emit

    for name, member in vars(python_class).items():
        if name.startswith("_"):
            continue
        if isinstance(member, property):
            register = overload_attribute(WorkspaceType, name, jit_options=LEAN, strict=False)
            register(_choosing(member.fget))
        else:
            overload_method(WorkspaceType, name, jit_options=LEAN, strict=False)(_choosing(member))


def _choosing(function: Any) -> Any:
    """An overload that picks `function` for any types, and has its signature."""

    def choose(*args: Any, **keywords: Any) -> Any:
        return function

    choose.__wrapped__ = function  # type: ignore[attr-defined]
    return choose
