"""The fields that this part owns."""

from typing import Annotated

from ..._compiler.views import Matrix, Vector


class Slopes:
    """`w.slopes`. A gradient that is being measured by differences."""

    n_stencil: int  # -1 until the stencil is built
    stencil: Annotated[Matrix, "order", "order"]
    sampling: int
    central: int
    central_since: int  # the iteration at which they took over
    spans: Annotated[Vector, "width"]  # the lengths that differences are a share of
    sample: Annotated[Vector, "total"]
    stencil_index: int
    samples_taken: int
    first_offset: float
    second_offset: float
    first_sample: float
    tilt: float
    tilts: Annotated[Vector, "width"]
    inward: Annotated[Vector, "total"]
    gradient_noise: Annotated[Vector, "width"]  # the rounding error in g
    trial_noise: Annotated[Vector, "width"]
