"""The fields that this part owns."""

from typing import Annotated

from ..._compiler.views import Matrix, Rare, Vector
from ..part import Part

KNOWN_CURVATURE, PROBES, NOISE, CUTS, USERS_UNITS = range(1, 6)  # the rungs of the ladder
PerDirection = Annotated[Vector, "directions"]


class Verdict:
    """`w.verdict`: what is known of the decrease that is left, and what has been tried."""

    left: float  # as last measured; infinite if that failed, or x has gone on since
    way: float  # the length of the step to it, if it is most of f; else infinite
    last_way: float  # the same, kept when x goes on
    earlier_way: float  # and at the measurement before
    rung: Rare  # the last that was tried
    rung_f: float  # f at that time
    contradicted: int  # f and g disagreed at a probe
    has_seen_kink: int  # since the last clear fall in f
    confirmed: int  # they agreed on the last step that f resolved
    largest_rise: float  # of f at any trial point
    idle: int  # trials since the last sign of progress
    last_predicted: float  # at that sign
    failures: Rare  # short steps in a row that failed for no reason that the gradients show
    retries: int  # from another point, with none of that progress
    reprojections: int
    has_looked_back: int
    has_users_units: int  # they have been tried
    users_f: float  # f at that time
    first_x: Annotated[Vector, "width"]  # in the user's units
    first_g: Annotated[Vector, "width"]


class Recent:
    """`w.recent`: a ring of the latest steps δ and changes y in g, in the user's units."""

    count: int  # ever entered
    own: int  # the count when this solve began
    clock: float  # how far the Hessian may have drifted since the first
    steps: Annotated[Matrix, "ring", "width"]
    changes: Annotated[Matrix, "ring", "width"]
    times: Annotated[Vector, "ring"]  # the clock before each
    doubts: Annotated[
        Vector, "ring"
    ]  # the decrease that f leaves possible along δ, whatever g says


class Basis(Part):
    """`w.basis`: measured directions v with vᵢᵀHvⱼ = δᵢⱼ, and the decrease along them."""

    count: int
    steps: Annotated[Matrix, "directions", "width"]  # v
    changes: Annotated[Matrix, "directions", "width"]  # Hv, or from values its part in the span
    slopes: PerDirection  # gᵀv
    lengths: PerDirection  # the multiple of v at which f was seen
    couplings: PerDirection  # vᵀHd for a new direction d
    other_couplings: PerDirection
    decrease: float  # that Newton's step is expected to gain
    doubt: float  # what else is put down for lines that were no parabolas, or not probed
    step: Annotated[Vector, "total"]  # that gains it
    spread: Annotated[Vector, "width"]  # Σvᵢ² ≤ H⁻¹ᵢᵢ
    flat_reach: Annotated[Vector, "width"]  # the squares of moves that showed no parabola
    diagonal: Annotated[Vector, "width"]  # Σ(Hv)ᵢ² ≤ Hᵢᵢ


class Survey:
    """`w.survey`: how far the measurement of that basis has come."""

    source: int  # of the curvature
    dimension: int  # of the face
    candidates: int  # directions on the face that values follow
    conjugate: int  # they are conjugate in Γ
    index: int  # the next of those, or `candidates` plus the constraint whose edge is next
    probes: int  # directions begun
    response: float  # the largest change in f that a probe within the sizes has seen
    flats: int  # of those, the ones on the face that showed no curvature
    passes: int  # on this one, each after making it conjugate again
    crossed: int  # directions that values have coupled it with, or what else is being sampled
    residual: Annotated[Vector, "width"]  # g, less the active rows' share
    row_terms: Annotated[Vector, "width"]  # Σ|λₖaₖ| over those rows
    predicted: int  # Γ has foretold all of the change in g along an irregular direction
    edge_slopes: Annotated[Vector, "total"]
    blend: Annotated[Vector, "width"]  # of several directions, for one last probe
    blend_slope: float  # as their parabolas predict it
    blend_curvature: float


class Probe:
    """`w.probe`: f along one line from x. Slope and curvature are for the step `length`."""

    direction: Annotated[Vector, "total"]
    step: Annotated[Vector, "total"]
    change: Annotated[Vector, "width"]  # in g
    is_edge: int
    ahead: float  # the length allowed on each side
    behind: float
    length: float
    too_short: float
    short_curvature: float  # what was seen there
    too_long: float
    growth: float  # the most that the next length may grow by
    tries: int
    first_rise: float  # from values, of the first of two samples; NaN before it
    slope: float
    curvature: float
    lowest: float  # f - f(x), and where that was
    lowest_at: float
