"""The fields that this part owns."""

from typing import Annotated

from ..._compiler.views import Rare, Vector
from ..part import Part


class Programme(Part):
    """`w.qp`. The minimisation of the model."""

    step: Annotated[Vector, "total"]  # δ
    gamma_step: Annotated[Vector, "width"]  # Γδ
    slope: Annotated[Vector, "width"]  # g + Γδ
    radius: float
    reach: Annotated[Vector, "width"]  # the box is |δᵢ| ≤ reachᵢ = radius·sizeᵢ
    step_lower: Annotated[Vector, "total"]
    step_upper: Annotated[Vector, "total"]
    direction: Annotated[Vector, "total"]
    gamma_direction: Annotated[Vector, "width"]
    virtual_slack: Annotated[Vector, "total"]
    marked: Annotated[Vector, "total"]
    dropped: int  # the constraint dropped since the last move, or -1
    standstill: int  # pivots in a row that left δ where it was
    walls_left: int  # sides of the box that may yet be added; negative for any number
    truncated: Rare  # δ stops where it met the box
    nonconvex: Rare  # the QP followed negative curvature
    unsolved: Rare  # the QP failed, so δ says nothing about x
    saved_step: Annotated[Vector, "total"]
