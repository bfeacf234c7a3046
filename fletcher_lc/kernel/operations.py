"""How a layer's `interface` declares what each form must implement."""

from functools import wraps
from typing import Any, cast

from .._compiler.jit import Function


def operation(declaration: Function) -> Function:
    """A signature and a contract. No call of it runs, or compiles, until `forms` has bound it."""

    @wraps(declaration)
    def unbound(*arguments: Any) -> None:
        raise NotImplementedError(f"{declaration.__name__} must be bound by forms.in_form")

    return cast(Function, unbound)
