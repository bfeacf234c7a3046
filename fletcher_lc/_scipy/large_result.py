"""A limited-memory Γ in a result. Pickles hold the names of this module and of its members."""

from functools import cached_property
from typing import Any

from .._compiler.views import Matrix, Vector
from .._drivers.pairs import expand_gamma
from ..kernel.codes import MAX_VARIABLES
from .result import Deferred, Result


class StoredGamma(Deferred):
    """`parts` are the arrays that `store_gamma` describes."""

    @cached_property
    def value(self) -> Matrix | None:
        """None where no dense Γ could be had either, so that a loop over a result still works."""
        return expand_gamma(*self.parts) if len(self.parts[0]) <= MAX_VARIABLES else None


def restore(entries: list[tuple[str, Any]]) -> Result:
    """Opens the pickles of release 0.2.0."""
    return Result(entries)


def stored_gamma(result: Any) -> tuple[Vector, Matrix, Matrix] | None:
    gamma = dict.get(result, "gamma") if isinstance(result, dict) else None
    return gamma.parts if isinstance(gamma, StoredGamma) else None
