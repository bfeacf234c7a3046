"""The fields that this part owns. Its buffers are empty in the dense form."""

from typing import Annotated

from ...._compiler.views import Indices, Matrix, Vector


class Face:
    """`w.face`. Small matrices that describe the free variables, and the work of a projection.

    A vector of length `limited_rows` is ordered as `held.active_rows`, unless it says otherwise.
    """

    gram: Annotated[Matrix, "gram_order", "gram_order"]  # its lower triangle
    counted: Annotated[Vector, "limited_total"]  # each variable's weight in `gram`
    peaks: Annotated[Vector, "gram_order"]  # the most that its diagonal has held since measured
    column: Annotated[Vector, "gram_order"]
    outdated: int  # `gram` must be measured afresh
    n_free: int
    free_variables: Annotated[Indices, "limited_total"]  # as differences last listed them
    n_factored: int  # the leading held rows that `basis` covers
    basis: Annotated[Matrix, "limited_rows", "limited_rows"]  # T, lower triangular
    coupling: Annotated[Matrix, "rank", "limited_rows"]  # W in that basis
    reduced: Annotated[Matrix, "rank", "rank"]  # the factors of Woodbury's matrix on the face
    masked: Annotated[Vector, "limited_total"]
    along_rows: Annotated[Vector, "limited_rows"]
    correction: Annotated[Vector, "limited_rows"]

    unclipped: Annotated[Vector, "limited_total"]  # the target, moved by the rows' multipliers
    multipliers: Annotated[Vector, "limited_rows"]  # by row of A
    residuals: Annotated[Vector, "limited_rows"]
    tolerances: Annotated[Vector, "limited_rows"]  # by row of A
    aside: Annotated[Vector, "limited_rows"]  # by row of A: the side of one that is set aside
    ascent: Annotated[Vector, "limited_rows"]  # a direction p for the multipliers
    pull: Annotated[Vector, "limited_total"]  # Aᵀp
    enter: Annotated[Vector, "limited_total"]  # the step along p at which a variable comes free
    leave: Annotated[Vector, "limited_total"]  # and at which it meets its far bound

    direction: Annotated[Vector, "limited_total"]  # a move of δ
    direction_bend: Annotated[Vector, "limited_total"]  # Γ times it
    shortcut: Annotated[Vector, "limited_total"]  # a move of δ to a projected point
    shortcut_bend: Annotated[Vector, "limited_total"]
    floor: Annotated[Vector, "limited_total"]  # the limits on δ within the face
    ceiling: Annotated[Vector, "limited_total"]
    earlier_side: Annotated[Vector, "limited_total"]
