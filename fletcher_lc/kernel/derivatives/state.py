"""The fields that this part owns."""

from typing import Annotated

from ..._compiler.views import Rare, Vector


class Errors:
    """`w.errors`: the noise in f near x, as assumed or measured."""

    deviation: float  # of one value
    threshold: float  # a difference in f that noise alone can make
    rounding: float  # the part of `deviation` that the precision explains
    curvatures: Annotated[Vector, "width"]  # lower estimates of the Hessian's diagonal

    # ---- The last measurement.
    measured_f: float  # infinite if there has been none
    measured_at: Annotated[Vector, "width"]  # in the user's units
    assumed: float  # `deviation` before it
    line: Annotated[Vector, "total"]
    line_length: float
    lines: int  # tried so far
    taken: int  # values on this one
    rises: Annotated[Vector, "table"]  # f - f(x) along it
    unconfirmed: float  # the level that they gave


class Slopes:
    """`w.slopes`: a gradient by forward differences."""

    sampling: Rare  # the next value is wanted at `sample`
    sample: Annotated[Vector, "total"]
    distrusted: Rare  # g must be measured afresh before it is used
    afresh: int  # the one in hand is
    stale: int  # g's slopes along the edges were carried over from an earlier point
    trial_stale: int
    spent: int  # samples since those were measured
    variation: float  # of f, over a change in x of its own size
    spurious: float  # the decrease that the error in g would seem to offer
    blind: int  # directions along which f did not change
    face_count: int
    face_pending: int  # the face's slopes are yet to enter the gradient
    conjugate: int  # its directions are conjugate, and not orthonormal
    face_slopes: Annotated[Vector, "width"]

    # ---- The direction being sampled, which is `w.qp.direction`.
    index: int  # one of the face's, or `face_count` plus the constraint that an edge leaves
    modelled: float  # Γ's curvature along it, or zero
    curvature: float  # the curvature that the step is fitted to
    step: float
    ahead: float  # the room on each side
    behind: float
    offset: float  # of the sample
    retreats: int
    sign: float  # direction = sign·(the one wanted) + tilt·inward
    tilt: float
    inward: Annotated[Vector, "total"]  # from the trial point to the interior point
    inward_slope: float
    inward_stage: int
