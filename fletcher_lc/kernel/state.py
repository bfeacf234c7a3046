"""The workspace: what the drivers exchange with the kernel, the iterate, and the method's parts.

All of it lies in one flat array of 8-byte slots: first a slot for each field, holding a
scalar's value or a buffer's offset, then the buffers. A buffer's annotation gives its extents.

Constraints share one index. Variable i is constraint i, and row j is constraint `width + j`. A
vector of length `total` holds a vector v followed by Av.
"""

from typing import Annotated

from .._compiler.views import Indices, Rare, Vector
from .derivatives.state import Errors, Slopes
from .factors.state import Face, WorkingSet
from .gamma.state import Gamma, Pairs
from .region.state import Region
from .rows.state import Limits
from .subproblem.state import Programme
from .termination.state import Basis, Probe, Recent, Survey, Verdict


class State:
    # ---- What the drivers read and write, in the user's units. Users' cached functions have
    # these slots compiled in, so their order is fixed and new fields go after them.
    n: int
    m: int
    length: int  # of the flat array
    ticket: int  # counts the solves begun, so that a driver notices a nested one
    status: int
    nfev: int
    njev: int
    nit: int
    fun: float
    tol: float
    maxiter: int
    maxfev: int
    warm: int
    differences: Rare  # the objective gives no gradient
    exact_hessian: Rare
    update: int
    first_radius: float  # infinity leaves it to the kernel
    max_radius: float
    has_scale: Rare
    has_gamma: int
    point: Annotated[Vector, "width"]  # the start, each point to evaluate, and the result
    gradient: Annotated[Vector, "width"]  # at `point`
    square: Annotated[Vector, "n_squared"]  # a Hessian coming in, or Γ going out
    new_lower: Annotated[Vector, "constraints"]  # limits that are yet to be checked
    new_upper: Annotated[Vector, "constraints"]
    user_rows: Annotated[Vector, "entries"]
    user_scale: Annotated[Vector, "width"]
    user_gamma: Annotated[Vector, "n_squared"]
    multipliers: Annotated[Vector, "constraints"]
    active: Annotated[Indices, "constraints"]
    row_values: Annotated[Vector, "m"]
    row_residuals: Annotated[Vector, "m"]
    linear: Annotated[Vector, "n"]  # the linear term of a quadratic programme
    width: int  # n, rounded up to whole lanes
    constraints: int  # n + m
    n_squared: int
    entries: int  # m·n
    memory: int  # the pairs that a limited-memory Γ keeps, or 0 for the dense form
    noise: float  # in f, as the user states it; 0 leaves it to be measured
    noise_level: float  # as stated or measured in the last solve; 0 if only rounding error showed
    automatic: int  # the form was left to the solver, so the dense one may take over
    successor: int  # the address of the dense workspace that has taken over, or 0
    new_rows: int  # `user_rows` has changed since the last solve
    flags: int  # the processor's floating-point flags as the driver left them
    lazy_gradient: Rare  # the driver gives no gradient where f exceeds `gradient_below`
    gradient_below: float
    cleared: int  # the leading slots that a subproblem needs to find at zero

    # ---- Settings and findings of the Python drivers alone.
    report: Rare  # return ITERATE at each new iterate
    has_guess: int  # `active` holds a guess at the active set
    precision: float  # the objective's relative rounding error
    culprit: int  # the index of a refused entry
    optimality: float  # what `tol` bounds
    reason: int  # for a success
    decrease_left: float
    is_fit: Rare  # the Hessian is a fit's, which also gives products with it
    approximate: Rare  # its gradient stems from differences

    # ---- More extents.
    m_padded: int
    total: int
    max_active: int
    max_sparse: int
    table: int  # of the values that measure noise
    history: int  # pairs that the dense Γ can replay
    directions: int  # that a measurement of the curvature can keep
    ring: int  # recent steps kept for it
    order: int  # of the square matrices: `width`, or 0 in the limited-memory form
    rank: int  # 2·memory, in whole lanes
    gram_order: int  # `rank` + `limited_rows`
    limited_rows: int  # `m_padded`, or 0 in the dense form
    limited_total: int  # `total`, likewise
    dense_rows: int  # `m_padded`, or 0 in the sparse form
    sparse_at: int  # where the sparse form's own records begin
    factor_at: int

    # ---- The parts of the method. Each declares its fields in the `state` module of its folder.
    limits: Limits
    working: WorkingSet
    qp: Programme
    gamma: Gamma
    region: Region
    errors: Errors
    slopes: Slopes
    verdict: Verdict
    recent: Recent
    basis: Basis
    survey: Survey
    probe: Probe
    pairs: Pairs  # these two stand in for `gamma` and the factors of `working`, with limited memory
    face: Face

    # ---- The iteration.
    is_loaded: int  # limits have been accepted
    stage: int
    quadratic: Rare  # the objective is the model, so Γ stays as it is
    can_warm: int
    proposals: int  # since the last step
    f: float
    x: Annotated[Vector, "total"]
    g: Annotated[Vector, "width"]
    origin: Rare  # who chose the trial point
    trial_f: float
    trial: Annotated[Vector, "total"]
    trial_g: Annotated[Vector, "width"]
    best_f: float
    best_x: Annotated[Vector, "width"]  # the user's units
    best_g: Annotated[Vector, "width"]
    lowest_f: float  # among the iterates
    first_f: float
    step_length: float  # max |δᵢ| / sizeᵢ
    predicted: float
    fall: float  # -gᵀδ
    change: Annotated[Vector, "width"]  # y, the change in g over δ
    curvature: float  # yᵀδ
    cubic: float  # f₊ - f - ½(g + g₊)ᵀδ, which is zero for a quadratic

    has_gradient: int

    # ---- Scratch: nothing in it outlives the function that fills it.
    weights: Annotated[Vector, "width"]
    work: Annotated[Vector, "width"]
    other_work: Annotated[Vector, "width"]
    long_work: Annotated[Vector, "total"]
    other_long_work: Annotated[Vector, "total"]


# Buffers that a subproblem fills, padding and all, before it reads them, or never reads. They come
# last, and are not cleared on the stack: that would take a twentieth of a small QP's time.
WRITTEN_FIRST = (
    *("square", "new_lower", "new_upper", "user_rows", "multipliers", "active"),
    *("row_values", "row_residuals", "long_work", "other_long_work"),
    *("limits.user_lower", "limits.user_upper", "limits.given_lower", "limits.given_upper"),
    *("limits.lower", "limits.upper", "limits.dual_step", "limits.correction"),
    *(
        "limits.margin",
        "limits.centre",
        "working.side",
        "working.coefficients",
        "working.saved_side",
    ),
    *("qp.step", "qp.step_lower", "qp.step_upper", "qp.virtual_slack", "qp.marked"),
    *("qp.reach", "qp.saved_step", "gamma.steps", "gamma.changes"),
    *("recent.steps", "recent.changes", "recent.times", "recent.doubts"),
    *("basis.steps", "basis.changes", "basis.slopes", "basis.lengths", "basis.couplings"),
    *(
        "basis.other_couplings",
        "basis.step",
        "basis.diagonal",
        "basis.spread",
        "basis.flat_reach",
        "errors.line",
        "errors.rises",
    ),
    *(
        "survey.residual",
        "survey.row_terms",
        "survey.edge_slopes",
        "survey.blend",
        "slopes.sample",
        "slopes.inward",
    ),
    *("probe.direction", "probe.step", "probe.change"),
)
