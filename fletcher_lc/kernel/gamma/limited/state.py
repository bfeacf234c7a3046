"""The fields that this part owns. Its buffers are empty in the dense form."""

from typing import Annotated

from ...._compiler.views import Matrix, Vector


class Pairs:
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
    offered: int  # a driver has put a first Γ in `stiffness` and `vectors`, in the user's units
    seeded: int  # this solve is to begin with that
    n_seeds: int
    step_squares: Annotated[Vector, "limited_total"]  # Σδᵢ², over recent steps of equal weight
    change_squares: Annotated[Vector, "limited_total"]  # Σyᵢ², likewise
    for_candidate: float  # the evidence that the root of their ratio would be a better D
    for_identity: float  # and that I would
    handicap: float
