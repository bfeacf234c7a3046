"""The fields that this part owns."""

from typing import Annotated

from ..._compiler.views import Rare, Vector


class Verdict:
    """`w.verdict`: the evidence for stopping, and what has been tried in order to go on."""

    sensitivity: Annotated[Vector, "width"]  # the change in g, per relative change in x
    steady_curvature: float  # the same for f itself, from steps too long for a jag to matter
    allowance: Annotated[Vector, "width"]
    residual: Annotated[Vector, "width"]
    highest_f: float  # of all finite values
    bracketed: int  # a probe along the residual found no more to gain than the noise

    idle: Rare  # trials since the last sign of progress
    last_predicted: float  # at that sign
    failures: int  # short steps in a row that failed for no reason that the gradients show
    retries: Rare
    assumed_error: float  # in f, before the last measurement
    misled: int  # Γ was built from differences that were noise
    settlings: int
    stall_f: float
    probing: Rare  # why the trial point was chosen, if not by the model

    trust: int  # in the gradient
    hearings: int  # probes spent on doubts
    doubted_rate: float
    doubted_step: Annotated[Vector, "width"]

    first_x: Annotated[Vector, "width"]  # in the user's units
    first_g: Annotated[Vector, "width"]
    own_sensitivity: Annotated[Vector, "width"]  # |yᵢ/δᵢ| when xᵢ last moved, in the user's units
    looks: int  # back towards it, from a plateau
    plateaus: int  # that a look back has led away from
