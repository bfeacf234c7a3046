"""Kernel functions, and copies of them that call other functions.

`@kernel` is `@njit` with fixed options, so Python or compiled code can call any kernel function
alone. A build compiles copies of the same functions by a quicker route, and a form replaces some of
them. Kernel functions must therefore name one another directly, as globals, and not as
`module.function`.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from types import CodeType, FunctionType
from typing import Any, TypeVar, cast

from numba import njit

from . import arrays_as_views  # noqa: F401

Function = TypeVar("Function", bound=Callable[..., Any])

# Each is stated, or Numba would take it from the user's function that it is compiling meanwhile.
OPTIONS = {"error_model": "numpy", "fastmath": False, "forceinline": False}
_compile_on_demand = njit(no_cfunc_wrapper=True, **OPTIONS)


def kernel(function: Function) -> Function:
    """Make a function of the kernel: a Numba dispatcher, with IEEE division."""
    vars(function)["is_kernel"] = True
    return cast(Function, _compile_on_demand(function))


def out_of_line(function: Function) -> Function:
    """Make a kernel function that runs seldom, so that its callers stay small."""
    vars(function)["is_out_of_line"] = True
    return kernel(function)


def python_function(function: Any) -> Any:
    """What a dispatcher compiles. With NUMBA_DISABLE_JIT=1 that is the kernel function itself."""
    return getattr(function, "py_func", function)


def _is_function(value: Any) -> bool:
    return isinstance(python_function(value), FunctionType)


def is_kernel(value: Any) -> bool:
    return _is_function(value) and "is_kernel" in vars(value)


def _global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)


def _callees(function: Any) -> dict[str, Any]:
    names = python_function(function).__globals__
    return {
        name: names[name]
        for name in _global_names(function.__code__)
        if _is_function(names.get(name))
    }


def kernel_callees(function: Any) -> dict[str, Any]:
    return {name: callee for name, callee in _callees(function).items() if is_kernel(callee)}


def with_globals(function: Any, changes: Mapping[str, Any]) -> Any:
    """A plain Python copy of a function or a dispatcher."""
    function = python_function(function)
    names = function.__globals__ | dict(changes)
    copy = FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
    copy.__annotations__ = function.__annotations__
    vars(copy).update(vars(function))
    return copy


@cache
def interpreted(function: Any) -> Any:
    """A copy of a kernel function that compiles nothing, at any depth."""
    callees = {name: interpreted(callee) for name, callee in kernel_callees(function).items()}
    return with_globals(function, callees)


def variant(entry: Any, replacements: Mapping[Any, Any]) -> Any:
    """A kernel function in which each call of a key, at any depth, goes to its value instead.

    Functions that reach no key are shared with the original.
    """
    made: dict[Any, Any] = {}

    def resolve(function: Any) -> Any:
        function = replacements.get(function, function)
        if function not in made:
            callees = _callees(function) if is_kernel(function) else {}
            changes = {name: resolve(callee) for name, callee in callees.items()}
            is_shared = changes == callees
            made[function] = function if is_shared else kernel(with_globals(function, changes))
        return made[function]

    return resolve(entry)
