"""The fields that this part owns."""

from typing import Annotated

from ..._compiler.views import Matrix


class Gamma:
    """`w.gamma`. The approximation of the Hessian."""

    matrix: Annotated[Matrix, "order", "order"]
    concave: int  # negative curvature in Γ was given or measured, and is to be believed
    guessed: int  # Γ is a multiple of I that no step has calibrated yet
    undershoots: int  # updates in a row that found less curvature than Γ had
