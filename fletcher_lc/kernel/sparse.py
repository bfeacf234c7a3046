"""What the sparse form keeps beside `State`, whose extents cannot depend on a pattern.

This record and the `Factor` follow the buffers of `State` in the same flat array. `user_rows` and
`square` hold the user's values of A and H, in the order of the patterns here.
"""

from typing import Annotated

from .._compiler.views import Indices, Matrix, Vector

# The objective of a convex programme: gᵀz + ½zᵀΓz, gᵀz + ½zᵀz, or the rows' squared violations.
MODEL, DISTANCE, VIOLATION = range(3)
KRYLOV_DEPTH = 20  # directions that a slow refinement keeps


class Sparse:
    width: int
    total: int
    row_fences: int  # m + 1
    gamma_fences: int  # n + 1
    n_row_entries: int
    n_gamma_entries: int
    n_sides: int  # 2: a lower limit and an upper one
    depth: int  # KRYLOV_DEPTH

    # ---- A and Γ by compressed rows, in our units. Γ is the symmetric part of its entries.
    row_starts: Annotated[Indices, "row_fences"]
    row_columns: Annotated[Indices, "n_row_entries"]
    row_values: Annotated[Vector, "n_row_entries"]
    gamma_starts: Annotated[Indices, "gamma_fences"]
    gamma_columns: Annotated[Indices, "n_gamma_entries"]
    gamma_values: Annotated[Vector, "n_gamma_entries"]
    gamma_diagonal: Annotated[Vector, "width"]
    has_gamma: int
    is_convex: int

    # ---- The factor.
    objective: int
    balance: float  # the size of the slope over that of z: the unit of regularisation
    row_balance: float  # likewise for the rows' multipliers
    give: float  # a further factor on the rows' regularisation
    diagonal: Annotated[Vector, "total"]
    is_factored: int  # for this objective and `factored_side`
    factored_side: Annotated[Vector, "total"]
    factorisations: int  # in this solve
    easing: float  # the factor by which this solve has found rounding errors to be larger

    # ---- The convex programme: minimise the objective with lower ≤ [z, Az] ≤ upper.
    model_leads: int  # the next phase 1 is the first of a QP
    may_be_unbounded: int  # phase 1 found no minimum of the QP
    side_before: Annotated[Vector, "total"]  # the working set, in case the programme fails
    linear: Annotated[Vector, "width"]
    lower: Annotated[Vector, "total"]
    upper: Annotated[Vector, "total"]
    inherited_row_error: float  # if z is a step from x, the rounding errors at x
    inherited_terms: float
    z: Annotated[Vector, "total"]  # an estimate of the solution
    y: Annotated[Vector, "total"]  # and of the rows' multipliers; 0 for the bounds

    # ---- The active-set method.
    face_z: Annotated[Vector, "total"]
    face_y: Annotated[Vector, "total"]
    slope: Annotated[Vector, "width"]  # of the Lagrangian of the rows
    row_tolerance: float
    slope_tolerance: float
    residual: Annotated[Vector, "total"]
    step: Annotated[Vector, "total"]
    krylov_steps: Annotated[Matrix, "depth", "total"]
    krylov_products: Annotated[Matrix, "depth", "total"]

    # ---- The interior-point method. An inequality is ±v - slack = limit.
    present: Annotated[Matrix, "n_sides", "total"]  # 1 where there is such an inequality
    slacks: Annotated[Matrix, "n_sides", "total"]
    duals: Annotated[Matrix, "n_sides", "total"]
    gaps: Annotated[Matrix, "n_sides", "total"]
    slack_steps: Annotated[Matrix, "n_sides", "total"]
    dual_steps: Annotated[Matrix, "n_sides", "total"]
    equal: Annotated[Vector, "total"]  # 1 for an equality
    stiffness: Annotated[Vector, "total"]
    force: Annotated[Vector, "total"]
    n_inequalities: float
