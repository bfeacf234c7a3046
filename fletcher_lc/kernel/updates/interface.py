"""The operations that change Γ. `forms` picks their implementation."""

# mypy: disable-error-code="empty-body"
from ..._compiler.views import Matrix, Vector
from ..operations import operation
from ..state import State


@operation
def reset_gamma(w: State) -> None:
    """Begin a solve, before its phase 1."""


@operation
def guess_gamma(w: State, radius: float, size: Vector) -> None:
    """Γ = σI, with σ such that steepest descent just fills the box. The factors must be fresh."""


@operation
def load_gamma(w: State, matrix: Vector) -> None:
    """Γ = the symmetric part of a matrix in the user's units. If it was, the factors stay."""


@operation
def rescale_gamma(w: State, ratio: Vector) -> None:
    """Each variable's unit grows by its `ratio`. `refactorise` must follow."""


@operation
def learn_curvature(
    w: State,
    step: Vector,
    gamma_step: Vector,
    change: Vector,
    curvature: float,
    cubic: float,
    accepted: bool,
    noise: float,
) -> None:
    """Update Γ from a trial: δ, Γδ, the change y in g, yᵀδ, and f₊ - f - ½(g + g₊)ᵀδ.

    `noise` is that in f. Destroys `change` and `gamma_step`.
    """


@operation
def adopt_pairs(w: State, sigma: float, steps: Matrix, changes: Matrix, count: int) -> None:
    """After `guess_gamma`: build Γ from conjugate pairs with yᵀδ = 1, over at most σI."""
