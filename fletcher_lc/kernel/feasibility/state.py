"""The fields that this part owns."""

from typing import Annotated

from ..._compiler.views import Indices, Matrix, Vector


class Limits:
    """`w.limits`. Apart from `user_…`, x is divided by the scale, and rows have unit length."""

    user_lower: Annotated[Vector, "constraints"]
    user_upper: Annotated[Vector, "constraints"]
    rows: Annotated[Matrix, "m_padded", "width"]
    lower: Annotated[Vector, "total"]
    upper: Annotated[Vector, "total"]
    shift: Annotated[Vector, "total"]  # of limits that conflict by a hair, in the user's units
    is_sparse: int
    sparse_ends: Annotated[Indices, "m_padded"]
    sparse_columns: Annotated[Indices, "max_sparse"]
    sparse_values: Annotated[Vector, "max_sparse"]
    dual_step: Annotated[Vector, "total"]  # phase 1's multipliers
    margin: Annotated[Vector, "total"]
    centre: Annotated[Vector, "total"]
    centre_distance: float
