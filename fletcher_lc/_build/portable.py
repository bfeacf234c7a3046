"""The kernel, compiled and cached by Numba's documented means alone.

Numba optimises each function together with all that it calls, which for the whole kernel takes far
too long. So each function that passes only the state and numbers becomes a C function of its own,
with the signature that its annotations give, and callers know it by name alone.
"""

import inspect
from contextlib import suppress
from pathlib import Path
from typing import Any

from llvmlite import binding, ir
from numba import cfunc, njit, types

from .._compiler import sparse_layout
from .._compiler.fit_layout import FIT
from .._compiler.jit import OPTIONS, kernel_callees, with_globals
from .._compiler.layout import TYPES
from .._compiler.views import primitive
from ..kernel.fit.state import Fit

_TYPES = {
    **TYPES,
    **sparse_layout.TYPES,
    Fit: FIT,
    int: types.int64,
    float: types.float64,
    bool: types.boolean,
    None: types.none,
}
_within_caller = njit(no_cpython_wrapper=True, **OPTIONS)
_c_functions: list[Any] = []  # they own the code


def _signature(function: Any) -> Any:
    declared = inspect.signature(function)
    kinds = [declared.return_annotation, *(p.annotation for p in declared.parameters.values())]
    if function.__defaults__ or not all(kind in _TYPES for kind in kinds):
        return None
    result, *arguments = (_TYPES[kind] for kind in kinds)
    return result(*arguments)


def _forget(function: Any) -> None:
    """Delete what Numba's cache holds of a function."""
    folder = Path(njit(cache=True)(function).stats.cache_path)
    for file in folder.glob(f"*{function.__qualname__}-*.nb[ic]"):
        file.unlink(missing_ok=True)


def _c_function(function: Any, signature: Any) -> Any:
    cached = cfunc(signature, cache=True, **OPTIONS)
    with suppress(Exception):  # a damaged file can raise anything as Numba unpickles it
        return cached(function)
    with suppress(Exception):  # Numba has nowhere to write, or no source file to watch
        _forget(function)
        return cached(function)
    return cfunc(signature, **OPTIONS)(function)


def _address(function: Any, signature: Any) -> int:
    _c_functions.append(_c_function(function, signature))
    return int(_c_functions[-1].address)


def _by_name(function: Any, signature: Any) -> Any:
    """What callers see of a function that is compiled apart."""
    name = function.__qualname__
    binding.add_symbol(name, _address(function, signature))
    stand_in = primitive(signature.return_type, *signature.args)(with_globals(function, {}))

    @stand_in.emits
    def emit(context: Any, builder: Any, *arguments: Any) -> Any:
        result = context.get_value_type(signature.return_type)
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        declared = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
        return builder.call(declared, arguments)

    return stand_in


def compile_entry(entry: Any, arguments: tuple[Any, ...], prefix: str) -> int:
    """The address of a C function. Numba's cache knows its parts by `prefix`, a digest."""
    made: dict[Any, Any] = {}

    def copy(function: Any) -> Any:
        callees = {name: compiled(callee) for name, callee in kernel_callees(function).items()}
        renamed = with_globals(function, callees)
        renamed.__qualname__ = f"{prefix}_{len(made)}_{function.__name__}"
        return renamed

    def compiled(function: Any) -> Any:
        if function not in made:
            signature, own = _signature(function), copy(function)
            apart = signature is not None and kernel_callees(function)
            made[function] = _by_name(own, signature) if apart else _within_caller(own)
        return made[function]

    return _address(copy(entry), types.int64(*arguments))
