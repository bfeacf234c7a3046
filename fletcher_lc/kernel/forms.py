"""The forms of the method: for each interface, the modules that implement its operations.

Callers name an operation as its interface declares it. Each form is compiled apart, with every
such call bound to the function of the same name in the first of its modules that has one.
"""

import inspect
from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Any

from .._compiler.jit import variant

Form = Mapping[str, tuple[str, ...]]  # modules of a layer, for each layer with an interface

DENSE: Form = {
    "rows": ("dense", "lists"),
    "gamma": ("dense",),
    "factors": ("dense.pseudo_inverse", "dense.face", "working_set"),
    "updates": ("dense.reset", "dense.update"),
    "subproblem": ("dense.phase1", "dense.qp", "dense.safeguard"),
}
LIMITED: Form = {
    "rows": ("limited", "dense", "lists"),
    "gamma": ("limited",),
    "factors": ("limited.working_set", "limited.face", "working_set"),
    "updates": ("limited.update",),
    "subproblem": ("limited.phase1", "limited.qp"),
}
SPARSE: Form = {
    "rows": ("sparse",),
    "gamma": ("sparse",),
    "factors": (
        *("sparse.working_set", "sparse.face", "sparse.equilibration"),
        *("limited.working_set", "working_set"),
    ),
    "updates": ("sparse",),
    "subproblem": ("sparse.phase1", "sparse.qp"),
}


def _functions(layer: str, module: str) -> dict[str, Any]:
    """Those that a module defines itself."""
    loaded = import_module(f"{__package__}.{layer}.{module}")
    return {
        name: member
        for name, member in vars(loaded).items()
        if callable(member) and getattr(member, "__module__", None) == loaded.__name__
    }


def _kinds(function: Any) -> list[Any]:
    declared = inspect.signature(function)
    return [declared.return_annotation, *(p.annotation for p in declared.parameters.values())]


def _bindings(form: Form) -> Iterator[tuple[Any, Any]]:
    for layer in DENSE:
        offered = [_functions(layer, module) for module in form.get(layer, ())]
        for name, operation in _functions(layer, "interface").items():
            chosen = next((module[name] for module in offered if name in module), None)
            if chosen is None:
                raise NotImplementedError(f"this form has no implementation of {layer}.{name}")
            if _kinds(chosen) != _kinds(operation):
                raise TypeError(f"{chosen.__module__}.{name} does not match its interface")
            yield operation, chosen


def in_form(form: Form, function: Any) -> Any:
    """A kernel function with every operation that it reaches bound to this form's."""
    return variant(function, dict(_bindings(form)))
