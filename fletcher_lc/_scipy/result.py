"""The result of `minimize` and `least_squares`."""

import sys
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from functools import cache
from typing import Any

import numpy as np

from .._compiler.views import Vector
from .._drivers.native.buffer import fields
from .._drivers.workspace import Workspace
from .._status import MESSAGES, REASONS
from ..kernel import codes
from .constraints import Block, row_names, slsqp_multipliers

_LISTED = 20  # active constraints in the printed summary
_NAMED = 8  # conflicting constraints in the message


class Deferred:
    """An entry of a result whose `value` is computed from its `parts` when it is first read."""

    value: Any

    def __init__(self, *parts: Any) -> None:
        self.parts: Any = parts

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.parts


def _read(entry: Any) -> Any:
    return entry.value if isinstance(entry, Deferred) else entry


def _trust_constr_multipliers(result: "Result") -> list[Vector]:
    """An array for each of the user's constraints and then the bounds, with the opposite sign."""
    owners = np.array([name.partition(" row ")[0] for name in result["row_names"]])
    rows = [-result["row_multipliers"][owners == owner] for owner in dict.fromkeys(owners)]
    return [*rows, -result["bound_multipliers"]]


# Under the names that trust-constr has for them. They can be read, but are not listed as keys.
_DERIVED: dict[str, Callable[["Result"], Any]] = {
    "grad": lambda result: result["jac"],
    "niter": lambda result: result["nit"],
    "constr_violation": lambda result: max(0.0, -float(result["row_residuals"].min(initial=0.0))),
    "v": _trust_constr_multipliers,
}


class Result(dict[str, Any]):
    """A dict whose keys are also attributes, like SciPy's `OptimizeResult`.

    In a program that has imported `scipy.optimize`, it is an instance of that class too.
    """

    __module__ = "fletcher_lc"

    def __new__(cls, *args: Any, **keywords: Any) -> "Result":
        scipy_result = getattr(sys.modules.get("scipy.optimize"), "OptimizeResult", None)
        return super().__new__(_also(cls, scipy_result) if scipy_result else cls)

    def __getitem__(self, key: str) -> Any:
        """Every way to read the dict goes through here."""
        return _read(dict.__getitem__(self, key))

    def __missing__(self, key: str) -> Any:
        return _DERIVED[key](self)

    def __iter__(self) -> Iterator[str]:  # without this, dict(result) would take the entries raw
        return super().__iter__()

    get: Any = Mapping.get
    items: Any = Mapping.items
    values: Any = Mapping.values
    setdefault: Any = MutableMapping.setdefault

    def pop(self, key: str, *default: Any) -> Any:
        return _read(super().pop(key, *default))

    def popitem(self) -> tuple[str, Any]:
        key, entry = super().popitem()
        return key, _read(entry)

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
        return Result, (dict(dict.items(self)),)

    def __repr__(self) -> str:
        keys = (
            "message",
            "reason",
            "success",
            "status",
            "cost",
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
                if key in self and (key != "reason" or self[key])
            ]
        active = _active_constraints(self, _LISTED) if "row_names" in self else []
        if active:
            width = max(len(name) for name, _, _ in active)
            lines.append(f"{'active':>10}: {'':{width}}  limit  multiplier")
            lines += [f"{'':12}{name:{width}}  {side}  {y:.6g}" for name, side, y in active]
            count = np.count_nonzero(self.active_rows) + np.count_nonzero(self.active_bounds)
            if count > _LISTED:
                lines.append(f"{'':12}and {count - _LISTED} more")
        return "\n".join(lines)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


@cache
def _also(kind: Any, scipy_result: type) -> Any:
    """Our kinds of result become SciPy's too. A user's subclass stays as it is."""
    if kind.__module__ != "fletcher_lc" or issubclass(kind, scipy_result):
        return kind
    return type("Result", (kind, scipy_result), {"__module__": "fletcher_lc"})


def _active_constraints(result: Result, most: int | None = None) -> list[tuple[str, str, float]]:
    """The name, the side and the multiplier of each active row and bound, or of the first ones."""
    groups = (
        (result.row_names.__getitem__, result.active_rows, result.row_multipliers),
        ("x[{}]".format, result.active_bounds, result.bound_multipliers),
    )
    found: list[tuple[str, str, float]] = []
    for name, sides, multipliers in groups:
        places = np.flatnonzero(sides)[:most]
        limits = ["lower" if side < 0 else "upper" for side in sides[places].tolist()]
        found += zip(map(name, places.tolist()), limits, multipliers[places].tolist(), strict=True)
    return found[:most]


def add_note(result: Result, sentence: str) -> None:
    if sentence:
        result["message"] = f"{result['message'].removesuffix('.')}. {sentence}"


def solution(x: Vector, ws: Workspace, blocks: list[Block]) -> Result:
    """What the last solve in a workspace found, in arrays of its own."""
    w, n = fields(ws), len(x)
    status, noise, multipliers, active = w.status, w.noise_level, w.multipliers, w.active
    row_multipliers = multipliers[n:].copy()
    result = Result(
        x=x,
        fun=float(w.fun),
        jac=w.gradient[:n].copy(),
        success=status == codes.SUCCESS,
        status=status,
        message=MESSAGES[status],
        reason="",
        nit=w.nit,
        nfev=w.nfev,
        njev=w.njev,
        optimality=float(w.optimality),
        noise=float(noise),
        bound_multipliers=multipliers[:n].copy(),
        row_multipliers=row_multipliers,
        active_bounds=active[:n].copy(),
        active_rows=active[n:].copy(),
        row_values=w.row_values.copy(),
        row_residuals=w.row_residuals.copy(),
        row_names=row_names(blocks),
        multipliers=slsqp_multipliers(blocks, row_multipliers),
    )
    if status == codes.INFEASIBLE:
        result.conflict = [f"{k} ({side} limit)" for k, side, _ in _active_constraints(result)]
        more = ", ..." if len(result.conflict) > _NAMED else ""
        add_note(result, f"In conflict: {', '.join(result.conflict[:_NAMED])}{more}.")
    if status == codes.SUCCESS and w.reason:
        result.reason = REASONS[w.reason].format(left=w.decrease_left, share=w.optimality)
        if w.reason == codes.ON_KINK:
            add_note(result, result.reason)
    if noise > 0.0:
        add_note(result, f"The noise in f is about {noise:.1e}, which limits the accuracy.")
    return result
