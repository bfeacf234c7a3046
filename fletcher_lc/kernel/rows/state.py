"""The fields that this part owns."""

from typing import Annotated

from ..._compiler.views import Indices, Matrix, Rare, Vector
from ..part import Part


class _GivenRows(Part):
    user_rows: Vector


class Limits(_GivenRows):
    """`w.limits`: the constraints."""

    # ---- In the user's units.
    user_lower: Annotated[Vector, "total"]
    user_upper: Annotated[Vector, "total"]
    given_lower: Annotated[
        Vector, "total"
    ]  # with bounds for rows of one variable, and no conflicts
    given_upper: Annotated[Vector, "total"]
    surveyed: int  # the next three describe the present rows
    top: Annotated[Vector, "m_padded"]  # each row's largest coefficient
    least: Annotated[Vector, "m_padded"]  # and its smallest but for round-off
    sole: Annotated[Indices, "m_padded"]  # its only variable, or -1
    has_sole: Rare
    floors: Annotated[Vector, "width"]  # lower bounds that keep clear of poles, or zero
    has_floors: Rare
    excess: Annotated[Vector, "m_padded"]  # beyond a limit, at the point last checked
    shifted: int  # limits have been moved to absorb a tolerable conflict

    # ---- In ours: x is divided by the scale, and rows have unit length.
    scale: Annotated[Vector, "total"]  # the user's units per unit of each constraint
    rows: Annotated[Matrix, "dense_rows", "width"]
    lower: Annotated[Vector, "total"]
    upper: Annotated[Vector, "total"]
    is_sparse: int
    sparse_ends: Annotated[Indices, "m_padded"]
    sparse_columns: Annotated[Indices, "max_sparse"]
    sparse_values: Annotated[Vector, "max_sparse"]
    dual_step: Annotated[Vector, "total"]  # phase 1's multipliers
    correction: Annotated[Vector, "total"]

    # ---- The relative interior.
    margin: Annotated[Vector, "total"]
    centre: Annotated[Vector, "total"]
    centre_distance: float
