"""The operations on the rows A. `forms` picks their implementation."""

# mypy: disable-error-code="empty-body"
from ..._compiler.lanes import Lanes
from ..._compiler.views import Vector
from ..operations import operation
from ..state import State
from .state import Limits


@operation
def survey_rows(w: State) -> bool:
    """Note the sizes of each row's coefficients. False if the rows are those of the last solve."""


@operation
def scale_rows(limits: Limits) -> None:
    """Express the rows in the scaled variables, each with unit length."""


@operation
def apply_rows(limits: Limits, v: Vector) -> None:
    """Complete a vector [v, Av] from its first part."""


@operation
def rounding_error(limits: Limits, x: Vector) -> float:
    """The error to expect in any constraint's value at x."""


@operation
def column_weights(limits: Limits, out: Vector) -> None:
    """Each variable's largest coefficient, relative to the largest in the same row."""


@operation
def row_terms(limits: Limits, j: int, v: Vector) -> float:
    """Σ|aᵢvᵢ| for scaled row j."""


@operation
def users_entry(limits: Limits, j: int, i: int) -> float:
    """Aⱼᵢ as the user gave it."""


@operation
def users_terms(limits: Limits, j: int, x: Vector) -> float:
    """Σ|aᵢxᵢ| for row j, on the user's data. x is in our units."""


@operation
def combine_users_rows(limits: Limits, sums: Vector, terms: Vector, y: Vector) -> None:
    """sums = Aᵀy and terms = |A|ᵀ|y|, on the user's data."""


@operation
def add_row(limits: Limits, out: Vector, factor: float, j: int) -> None:
    """out += factor·a for scaled row j."""


@operation
def add_row_magnitudes(limits: Limits, out: Vector, factor: float, j: int) -> None:
    """out += factor·|a| for scaled row j."""


@operation
def largest_terms(limits: Limits, j: int, sizes: Vector) -> Lanes:
    """Lanes whose highest is max |aᵢ|·sizeᵢ for the user's row j, or 0 for padding."""


@operation
def add_orders(limits: Limits, sums: Vector, counts: Vector, order: float, j: int) -> None:
    """For each variable in the user's row j, add the exponent that gives its term this order."""
