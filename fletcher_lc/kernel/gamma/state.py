"""The fields that this part owns."""

from typing import Annotated

from ..._compiler.views import Indices, Matrix, Rare, Vector
from ..part import Part


class Gamma(Part):
    """`w.gamma`. The approximation of the Hessian."""

    matrix: Annotated[Matrix, "order", "order"]
    nonzero: Annotated[Indices, "order"]  # scratch for a product with a sparse vector
    concave: int  # negative curvature in Γ was given or measured, and is to be believed
    guessed: Rare  # Γ is a multiple of I that no step has calibrated yet
    rough: int  # Γ grew from a guess, so its model need not be minimised exactly
    step_squares: Annotated[Vector, "width"]  # fading sums of δᵢ²/yᵀδ, for an estimate of Γ₀
    change_squares: Annotated[Vector, "width"]  # and of yᵢ²/yᵀδ

    # ---- The default update's record, from which it can build Γ on another initial matrix.
    n_pairs: int  # seen since the guess, or -1 if Γ has no initial matrix of our choice
    steps: Annotated[Matrix, "history", "width"]  # the latest pairs δ, y, in a ring
    changes: Annotated[Matrix, "history", "width"]
    evidence: float  # that the estimate describes f better than a multiple of I does
    initial: Annotated[Vector, "order"]  # the diagonal under all the updates
    initial_since: int  # the pair that chose it
    proposed: Annotated[Vector, "order"]


class Pairs(Part):
    """`w.pairs`. Γ = σ(D - WᵀM⁻¹W), from the latest steps δ and changes y in the gradient."""

    sigma: float
    stiffness: Annotated[Vector, "limited_total"]  # the diagonal D ≥ 1
    metric: Annotated[Vector, "limited_total"]  # D⁻¹
    count: int
    newest: int  # pair j has the rows 2j and 2j + 1 of W, and replaces the oldest
    vectors: Annotated[Matrix, "rank", "width"]  # W: y and Dδ, each of unit length in the metric
    gains: Annotated[Vector, "rank"]  # for each pair, the length of y over that of Dδ
    cosines: Annotated[Vector, "rank"]  # and the angle between the two
    middle: Annotated[Matrix, "rank", "rank"]  # M
    factors: Annotated[Matrix, "rank", "rank"]  # of M
    mix: Annotated[Vector, "rank"]  # the weights of a combination of W's rows
    masked: Annotated[Vector, "limited_total"]  # scratch for a vector times a metric
    offered: int  # a driver has put a first Γ in `stiffness` and `vectors`, in the user's units
    seeded: int  # this solve is to begin with that
    n_seeds: int
    for_candidate: float  # the evidence that the estimate would be a better D
    for_identity: float  # and that I would
    handicap: float
