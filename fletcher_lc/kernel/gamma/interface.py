"""The operations that read Γ. `forms` picks their implementation."""

# mypy: disable-error-code="empty-body"
from ..._compiler.views import Vector
from ..operations import operation
from ..state import State


@operation
def times_gamma(w: State, out: Vector, v: Vector) -> None:
    """out = Γv"""


@operation
def equals_gamma(w: State, matrix: Vector) -> bool:
    """True only if Γ is this matrix, in the user's units. False need not mean that it is not."""


@operation
def export_gamma(w: State, row: int) -> None:
    """In the user's units: all of Γ in `square` if there is room, and else one row in `linear`."""
