"""The result of `minimize`."""

import sys
from functools import cache
from typing import Any

import numpy as np

_LISTED = 20  # active constraints in the printed summary


class Result(dict[str, Any]):
    """A dict whose keys are also attributes, like SciPy's `OptimizeResult`.

    In a program that has imported `scipy.optimize`, it is an instance of that class too.
    """

    __module__ = "fletcher_lc"

    def __new__(cls, *args: Any, **keywords: Any) -> "Result":
        scipy_result = getattr(sys.modules.get("scipy.optimize"), "OptimizeResult", None)
        return super().__new__(_also(scipy_result) if cls is Result and scipy_result else cls)

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __delattr__(self, name: str) -> None:
        del self[name]

    def __dir__(self) -> list[str]:
        return list(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (dict(self),)

    def __repr__(self) -> str:
        keys = (
            "message",
            "success",
            "status",
            "fun",
            "x",
            "jac",
            "optimality",
            "nit",
            "nfev",
            "njev",
        )
        with np.printoptions(precision=6, threshold=20, edgeitems=4, linewidth=86):
            lines = [
                f"{key:>10}: " + str(self[key]).replace("\n", "\n" + 12 * " ")
                for key in keys
                if key in self
            ]
        active = active_constraints(self) if "row_names" in self else []
        if active:
            width = max(len(name) for name, _, _ in active[:_LISTED])
            lines.append(f"{'active':>10}: {'':{width}}  limit  multiplier")
            lines += [
                f"{'':12}{name:{width}}  {side}  {y:.6g}" for name, side, y in active[:_LISTED]
            ]
            if len(active) > _LISTED:
                lines.append(f"{'':12}and {len(active) - _LISTED} more")
        return "\n".join(lines)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


@cache
def _also(scipy_result: type) -> type[Result]:
    return type("Result", (Result, scipy_result), {"__module__": "fletcher_lc"})


def active_constraints(result: Result) -> list[tuple[str, str, float]]:
    """The name, the side and the multiplier of each active row and bound."""
    groups = (
        (result.row_names.__getitem__, result.active_rows, result.row_multipliers),
        ("x[{}]".format, result.active_bounds, result.bound_multipliers),
    )
    return [
        (name(k), "lower" if sides[k] < 0 else "upper", multipliers[k])
        for name, sides, multipliers in groups
        for k in np.flatnonzero(sides)
    ]
