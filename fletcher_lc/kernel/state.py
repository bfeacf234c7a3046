"""The workspace: every scalar and buffer of the method, named here and nowhere else.

All of it lies in one flat array of 8-byte slots: first a slot for each field below, holding a
scalar's value or a buffer's offset, then the buffers. A buffer's annotation gives its extents.

Constraints share one index. Variable i is constraint i, and row j is constraint `width + j`. A
vector of length `total` holds a vector v followed by Av.
"""

from typing import Annotated

from .views import Indices, Matrix, Vector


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
    differences: int  # the objective gives no gradient
    exact_hessian: int
    update: int
    first_radius: float  # infinity leaves it to the kernel
    max_radius: float
    has_scale: int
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

    # ---- Settings and findings of the Python drivers alone.
    report: int  # return ITERATE at each new iterate
    has_guess: int  # `active` holds a guess at the active set
    precision: float  # the objective's relative rounding error
    difference_step: float  # 0 leaves it to the kernel
    culprit: int  # the index of a refused entry
    optimality: float  # the KKT error of the result

    # ---- More extents.
    m_padded: int
    total: int
    max_active: int
    max_sparse: int

    # ---- The constraints. From here on x is divided by `scale`, and rows have unit length.
    user_lower: Annotated[Vector, "constraints"]
    user_upper: Annotated[Vector, "constraints"]
    scale: Annotated[Vector, "total"]  # the user's units per unit of each constraint
    new_scale: Annotated[Vector, "width"]
    rows: Annotated[Matrix, "m_padded", "width"]
    lower: Annotated[Vector, "total"]
    upper: Annotated[Vector, "total"]
    shift: Annotated[Vector, "total"]  # of limits that conflict by a hair, in the user's units
    is_sparse: int
    sparse_ends: Annotated[Indices, "m_padded"]
    sparse_columns: Annotated[Indices, "max_sparse"]
    sparse_values: Annotated[Vector, "max_sparse"]

    # ---- The working set and its factors.
    side: Annotated[Vector, "total"]  # -1 held at the lower limit, +1 at the upper, else 0
    free: Annotated[Vector, "width"]  # 1 for a variable that no bound holds, else 0
    n_active: int
    active_rows: Annotated[Indices, "max_active"]
    normals: Annotated[Matrix, "max_active", "width"]
    duals: Annotated[Matrix, "max_active", "width"]
    n_curved: int
    curved: Annotated[Matrix, "width", "width"]
    n_flat: int
    flat: Annotated[Matrix, "width", "width"]
    pivots: int  # changes to the factors since they were built
    stale: int  # the factors have lost accuracy
    coefficients: Annotated[Vector, "total"]  # of a vector in terms of the working set
    remainder: Annotated[Vector, "width"]  # what the working set leaves of that vector
    row_weights: Annotated[Vector, "max_active"]
    saved_side: Annotated[Vector, "total"]

    # ---- The model and its minimisation.
    gamma: Annotated[Matrix, "width", "width"]
    step: Annotated[Vector, "total"]  # δ
    bend: Annotated[Vector, "width"]  # Γδ
    slope: Annotated[Vector, "width"]  # g + Γδ
    step_lower: Annotated[Vector, "total"]
    step_upper: Annotated[Vector, "total"]
    direction: Annotated[Vector, "total"]
    direction_bend: Annotated[Vector, "width"]
    virtual_slack: Annotated[Vector, "total"]
    marked: Annotated[Vector, "total"]
    concave: int  # negative curvature in Γ was given or measured, and is to be believed
    scores: Annotated[Vector, "total"]  # of the candidates for a pivot
    released: int  # the constraint released since the last move, or -1
    standstill: int  # pivots in a row that left δ where it was
    truncated: int  # δ stops where a Newton step met the box
    nonconvex: int  # the QP followed negative curvature
    saved_step: Annotated[Vector, "total"]
    dual_step: Annotated[Vector, "total"]  # phase 1's multipliers

    # ---- The iteration.
    stage: int
    quadratic: int  # the objective is the model, so Γ stays as it is
    can_warm: int
    guessed: int  # Γ is a multiple of I that no step has calibrated yet
    f: float
    x: Annotated[Vector, "total"]
    g: Annotated[Vector, "width"]
    trial_f: float
    trial: Annotated[Vector, "total"]
    trial_g: Annotated[Vector, "width"]
    best_f: float
    best_x: Annotated[Vector, "width"]  # the user's units
    best_g: Annotated[Vector, "width"]
    lowest_f: float  # among the iterates
    first_f: float
    first_size: float
    radius: float
    size: Annotated[Vector, "width"]  # the box is |δᵢ| ≤ radius·sizeᵢ
    typical: Annotated[Vector, "width"]  # the least that size can be
    step_length: float  # max |δᵢ| / sizeᵢ
    predicted: float
    change: Annotated[Vector, "width"]  # y, the change in g over δ
    curvature: float  # yᵀδ
    cubic: float  # f₊ - f - ½(g + g₊)ᵀδ, which is zero for a quadratic
    sensitivity: Annotated[Vector, "width"]
    allowance: Annotated[Vector, "width"]
    residual: Annotated[Vector, "width"]
    singular: int  # f has proved singular on some constraint
    wary: int  # trials still to keep off new constraints for that reason
    trust: int  # in the gradient
    doubted_rate: float
    hearings: int  # probes spent on doubts
    doubted_step: Annotated[Vector, "width"]
    retries: int
    probing: int
    stall_f: float
    idle: int  # trials since the last sign of progress
    last_predicted: float  # at that sign
    undershoots: int  # updates in a row that found less curvature than Γ had

    # ---- The relative interior, and differences.
    margin: Annotated[Vector, "total"]
    centre: Annotated[Vector, "total"]
    centre_distance: float
    n_stencil: int  # -1 until the stencil is built
    stencil: Annotated[Matrix, "width", "width"]
    sampling: int
    has_gradient: int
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

    # ---- Scratch: nothing in it outlives the function that fills it.
    weights: Annotated[Vector, "width"]
    work: Annotated[Vector, "width"]
    other_work: Annotated[Vector, "width"]
