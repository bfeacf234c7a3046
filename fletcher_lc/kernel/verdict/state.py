"""The fields that this part owns."""

from typing import Annotated

from ..._compiler.views import Vector


class Verdict:
    """`w.verdict`. The evidence for stopping, and what has been tried in order to go on."""

    sensitivity: Annotated[Vector, "width"]
    allowance: Annotated[Vector, "width"]
    residual: Annotated[Vector, "width"]
    trust: int  # in the gradient
    doubted_rate: float
    hearings: int  # probes spent on doubts
    doubted_step: Annotated[Vector, "width"]
    retries: int
    probing: int
    stall_f: float
    idle: int  # trials since the last sign of progress
    last_predicted: float  # at that sign
