"""The operations on the rows A. `forms` picks their implementation."""

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from ..state import State
from .state import Limits


@kernel
def survey_rows(w: State) -> bool:
    """Note the sizes of each row's coefficients. False if the rows are those of the last solve."""
    raise NotImplementedError


@kernel
def scale_rows(limits: Limits) -> None:
    """Express the rows in the scaled variables, each with unit length."""
    raise NotImplementedError


@kernel
def apply_rows(limits: Limits, v: Vector) -> None:
    """Complete a vector [v, Av] from its first part."""
    raise NotImplementedError


@kernel
def rounding_error(limits: Limits, x: Vector) -> float:
    """The error to expect in any constraint's value at x."""
    raise NotImplementedError


@kernel
def column_weights(limits: Limits, out: Vector) -> None:
    """Each variable's largest coefficient, relative to the largest in the same row."""
    raise NotImplementedError
