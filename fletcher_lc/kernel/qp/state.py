"""The fields that this part owns."""

from typing import Annotated

from ..._compiler.views import Indices, Matrix, Rare, Vector


class WorkingSet:
    """`w.held`. The constraints that are held at a limit, and their factors."""

    side: Annotated[Vector, "total"]  # -1 held at the lower limit, +1 at the upper, else 0
    free: Annotated[Vector, "width"]  # 1 for a variable that no bound holds, else 0
    n_active: int
    active_rows: Annotated[Indices, "m_padded"]
    normals: Annotated[Matrix, "max_active", "width"]
    duals: Annotated[Matrix, "max_active", "width"]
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


class Programme:
    """`w.qp`. The minimisation of the model."""

    step: Annotated[Vector, "total"]  # δ
    bend: Annotated[Vector, "width"]  # Γδ
    slope: Annotated[Vector, "width"]  # g + Γδ
    step_lower: Annotated[Vector, "total"]
    step_upper: Annotated[Vector, "total"]
    direction: Annotated[Vector, "total"]
    direction_bend: Annotated[Vector, "width"]
    virtual_slack: Annotated[Vector, "total"]
    marked: Annotated[Vector, "total"]
    nonzero: Annotated[Indices, "order"]
    released: int  # the constraint released since the last move, or -1
    standstill: int  # pivots in a row that left δ where it was
    walls_left: int  # sides of the box that may yet be held; negative for any number
    truncated: Rare  # δ stops where it met the box
    nonconvex: Rare  # the QP followed negative curvature
    saved_step: Annotated[Vector, "total"]
