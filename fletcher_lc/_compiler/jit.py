"""Kernel functions, and copies of them that call other functions.

`@kernel` only marks a function, which stays plain Python. A build compiles copies, so the same
source serves the quick build, the portable one, and both forms of Γ. Kernel functions must
therefore name one another directly, as globals, and not as `module.function`.
"""

from collections.abc import Callable, Iterator, Mapping
from types import CodeType, FunctionType
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

# Each is stated, or Numba would take it from the user's function that it is compiling meanwhile.
OPTIONS = {
    "error_model": "numpy",
    "fastmath": False,
    "forceinline": False,
    "no_cpython_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Mark a function of the kernel. It is compiled with IEEE division."""
    vars(function)["is_kernel"] = True
    return function


def out_of_line(function: Function) -> Function:
    """Mark a kernel function that runs seldom, so that its callers stay small."""
    vars(function)["is_out_of_line"] = True
    return kernel(function)


def is_kernel(value: Any) -> bool:
    return isinstance(value, FunctionType) and "is_kernel" in vars(value)


def _global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)


def _callees(function: Any) -> dict[str, Any]:
    names = function.__globals__
    return {
        name: names[name]
        for name in _global_names(function.__code__)
        if isinstance(names.get(name), FunctionType)
    }


def kernel_callees(function: Any) -> dict[str, Any]:
    return {name: callee for name, callee in _callees(function).items() if is_kernel(callee)}


def with_globals(function: Any, changes: Mapping[str, Any]) -> Any:
    names = function.__globals__ | dict(changes)
    copy = FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
    vars(copy).update(vars(function))
    return copy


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
            made[function] = function if changes == callees else with_globals(function, changes)
        return made[function]

    return resolve(entry)
