"""The result of a solve in the limited-memory form, whose `gamma` is built only when it is read."""

from collections.abc import Iterator, Mapping, MutableMapping
from functools import cached_property
from typing import Any

from .._compiler.views import Matrix, Vector
from .._drivers.pairs import expand_gamma
from ..kernel.codes import MAX_VARIABLES
from .result import Result


class StoredGamma:
    """Pickles hold this class's name, and the arrays that `store_gamma` describes."""

    def __init__(self, diagonal: Vector, steps: Matrix, changes: Matrix) -> None:
        self.parts = diagonal, steps, changes

    @cached_property
    def array(self) -> Matrix | None:
        """None where no dense Γ could be had either, so that a loop over a result still works."""
        return expand_gamma(*self.parts) if len(self.parts[0]) <= MAX_VARIABLES else None

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredGamma, self.parts


class LargeResult(Result):
    """Every way to read the dict goes through `__getitem__`."""

    __module__ = "fletcher_lc"

    def __getitem__(self, key: str) -> Any:
        value = super().__getitem__(key)
        return value.array if isinstance(value, StoredGamma) else value

    def __iter__(self) -> Iterator[str]:  # without this, dict(result) would read the entries raw
        return super().__iter__()

    get: Any = Mapping.get
    items: Any = Mapping.items
    values: Any = Mapping.values
    setdefault: Any = MutableMapping.setdefault

    def pop(self, key: str, *default: Any) -> Any:
        value = super().pop(key, *default)
        return value.array if isinstance(value, StoredGamma) else value

    def popitem(self) -> tuple[str, Any]:
        key, value = super().popitem()
        return key, value.array if isinstance(value, StoredGamma) else value

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (list(dict.items(self)),)


def restore(entries: list[tuple[str, Any]]) -> Result:
    """Pickles hold this function's name."""
    return LargeResult(entries)


def stored_gamma(result: Any) -> tuple[Vector, Matrix, Matrix] | None:
    gamma = dict.get(result, "gamma") if isinstance(result, dict) else None
    return gamma.parts if isinstance(gamma, StoredGamma) else None
