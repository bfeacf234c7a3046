"""The fields that this part owns."""

from typing import Annotated

from ..._compiler.views import Rare, Vector


class Slopes:
    """`w.slopes`: what is measured from values of f alone."""

    sampling: Rare  # the next value is wanted at `sample`
    sample: Annotated[Vector, "total"]

    # ---- The noise in f.
    error: float  # the standard deviation of a value of f near x
    band: float  # a difference in f that noise alone can make
    rounding: float  # the part of `error` that the precision explains
    measurements: int
    fruitless: int  # measurements in a row that found no more noise than was assumed
    measured_f: float
    measured_at: Annotated[Vector, "width"]  # in the user's units
    line: Annotated[Vector, "total"]
    line_length: float
    line_changes: int
    unconfirmed: float  # the level that the last line gave
    rises: Annotated[Vector, "table"]  # f - f(x) along the line
    misfit: float  # of f on a short step that failed, and that step's length and -gᵀδ
    misfit_length: float
    misfit_fall: float
    jump: float  # in f, or the turn in its slope, that a still shorter step has confirmed
    turn: float
    jagged: Rare  # the noise is such a jag, so a value that is higher really is

    # ---- A gradient by differences.
    central: int  # slopes are measured to second order
    accurate: Rare  # g was, and along every edge
    trial_accurate: int
    unsure: int  # a sample for g found no room, so that a slope is unknown
    trial_unsure: int
    stale: int  # g's slopes along the edges were carried over from an earlier point
    trial_stale: int
    last_length: float  # of the step to x
    false_ends: int  # steps to a point with second-order slopes
    spent: int  # samples since those were measured
    variation: float  # of f, over a change in x of its own size
    gain: float  # the fall in f that the measured parabolas offer
    trial_gain: float
    spurious: float  # the gain that noise alone would seem to offer
    blind: int  # directions along which f did not change
    face_count: int
    face_pending: int  # its slopes are yet to enter the gradient
    plain: int  # the next gradient is not to use Γ
    conjugate: int  # the face's directions are conjugate, and not orthonormal
    was_conjugate: int  # the same for g
    face_slopes: Annotated[Vector, "width"]

    # ---- The direction being sampled, which is `w.qp.direction`.
    index: int  # one of the face's, or `face_count` plus the constraint that an edge leaves
    modelled: float  # Γ's curvature along it, or zero
    curvature: float  # the curvature that the step is fitted to
    step: float
    ahead: float  # the room on each side
    behind: float
    first: float  # the offsets of the samples; `second` is zero for a forward difference
    second: float
    first_rise: float
    taken: int
    retreats: int
    lengthened: int
    short_slope: float  # as measured before that
    sign: float  # direction = sign·(the one wanted) + tilt·inward
    tilt: float
    inward: Annotated[Vector, "total"]  # from the trial point to the interior point
    inward_slope: float
    inward_stage: int
