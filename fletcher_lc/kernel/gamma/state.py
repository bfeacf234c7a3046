"""The fields that this part owns."""

from typing import Annotated

from ..._compiler.views import Matrix, Rare, Vector


class Gamma:
    """`w.gamma`. The approximation of the Hessian."""

    matrix: Annotated[Matrix, "order", "order"]
    concave: int  # negative curvature in Γ was given or measured, and is to be believed
    guessed: Rare  # Γ is a multiple of I that no step has calibrated yet
    rough: int  # Γ grew from a guess, so its model need not be minimised exactly

    # ---- The default update's record, from which it can build Γ on another first matrix.
    n_pairs: int  # seen since the guess, or -1 if Γ has no first matrix of our choice
    steps: Annotated[Matrix, "history", "width"]  # the latest pairs δ, y, in a ring
    changes: Annotated[Matrix, "history", "width"]
    step_squares: Annotated[Vector, "order"]  # fading sums of δᵢ²/yᵀδ
    change_squares: Annotated[Vector, "order"]  # and of yᵢ²/yᵀδ
    evidence: float  # that their ratios describe f better than a multiple of I does
    first: Annotated[Vector, "order"]  # the diagonal under all the updates
    first_since: int  # the pair that chose it
    proposed: Annotated[Vector, "order"]
