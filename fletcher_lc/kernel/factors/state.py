"""The fields that this part owns."""

from typing import Annotated

from ..._compiler.views import Indices, Matrix, Rare, Vector
from ..part import Part


class Face(Part):
    """`w.face`. Small matrices that describe the free variables, and the work of a projection.

    A vector of length `limited_rows` is ordered as `working.active_rows`, unless it says otherwise.
    """

    gram: Annotated[Matrix, "gram_order", "gram_order"]  # its lower triangle
    counted: Annotated[Vector, "limited_total"]  # each variable's weight in `gram`
    peaks: Annotated[Vector, "gram_order"]  # the most that its diagonal has been since measured
    column: Annotated[Vector, "gram_order"]
    outdated: int  # `gram` must be measured afresh
    n_free: int
    free_variables: Annotated[Indices, "limited_total"]  # as differences last listed them
    n_factored: int  # the leading active rows that `basis` covers
    basis: Annotated[Matrix, "limited_rows", "limited_rows"]  # T, lower triangular
    coupling: Annotated[Matrix, "rank", "limited_rows"]  # W in that basis
    reduced: Annotated[Matrix, "rank", "rank"]  # the factors of Woodbury's matrix on the face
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
    gamma_direction: Annotated[Vector, "limited_total"]  # Γ times it
    shortcut: Annotated[Vector, "limited_total"]  # a move of δ to a projected point
    gamma_shortcut: Annotated[Vector, "limited_total"]
    floor: Annotated[Vector, "limited_total"]  # the limits on δ within the face
    ceiling: Annotated[Vector, "limited_total"]
    earlier_side: Annotated[Vector, "limited_total"]


class WorkingSet(Part):
    """`w.working`. The constraints that are active at a limit, and their factors."""

    side: Annotated[Vector, "total"]  # -1 active at the lower limit, +1 at the upper, else 0
    free: Annotated[Vector, "width"]  # 1 for a variable that no bound fixes, else 0
    n_active: int
    active_rows: Annotated[Indices, "m_padded"]
    normals: Annotated[Matrix, "max_active", "width"]
    pseudo_inverse: Annotated[Matrix, "max_active", "width"]
    n_curved: int
    curved: Annotated[Matrix, "order", "order"]
    n_flat: Rare
    flat: Annotated[Matrix, "order", "order"]
    crossing: Annotated[Vector, "order"]  # along the row that `concentrate` last singled out
    crossing_rate: float  # the form's value on it, and for curved rows also its curvature
    pivots: int  # changes to the factors since they were built
    stale: Rare  # the factors have lost accuracy
    coefficients: Annotated[Vector, "total"]  # of a vector in terms of the working set
    remainder: Annotated[Vector, "width"]  # what the working set leaves of that vector
    row_weights: Annotated[Vector, "m_padded"]
    saved_side: Annotated[Vector, "total"]
