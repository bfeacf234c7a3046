"""The fields that this part owns."""

from typing import Annotated

from ..._compiler.views import Rare, Vector


class Region:
    """`w.region`. The units, and the box |δᵢ| ≤ radius·sizeᵢ."""

    new_scale: Annotated[Vector, "width"]
    first_size: float
    radius: float
    size: Annotated[Vector, "width"]  # the box is |δᵢ| ≤ radius·sizeᵢ
    typical: Annotated[Vector, "width"]  # the least that size can be
    singular: Rare  # f has proved singular on some constraint
    cleared: int  # floors beside poles have been looked for
    wary: Rare  # trials still to keep off new constraints for that reason
