"""The memory of a fit, in a flat array of its own, and what a fit exchanges with its driver."""

from typing import Annotated

from ..._compiler.views import Matrix, Vector

# What a driver asks: the value that goes with BEGIN is the kernel's answer to START.
BEGIN = 1  # RESUME and STOP are as for the kernel

# What a fit answers, beside the kernel's DONE and ITERATE.
RESIDUALS, JACOBIAN, WEIGHTS = 2, 3, 5

# Where J comes from, and the losses. OWN_LOSS leaves the weights to the driver.
GIVEN, TWO_POINT, THREE_POINT = range(3)
LOSSES = ("linear", "soft_l1", "huber", "cauchy", "arctan")
LINEAR, SOFT_L1, HUBER, CAUCHY, ARCTAN, OWN_LOSS = range(6)

EPSILON = 2.0**-52
LAST_BITS = 10.0  # the roundings that a residual or an entry of J is taken to suffer

PerVariable = Annotated[Vector, "width"]
PerResidual = Annotated[Vector, "depth"]
Square = Annotated[Matrix, "width", "width"]
Columns = Annotated[Matrix, "width", "depth"]  # a row here for each column of J


class Fit:
    # ---- What the drivers read and write. Users' cached functions have this order compiled in.
    n: int
    k: int  # the number of residuals
    width: int  # n and k, rounded up to whole lanes
    depth: int
    solver: int  # the address of the workspace that minimises
    cone: int  # and of a copy, for projections
    scheme: int
    loss: int
    f_scale: float
    precision: float  # of the residuals
    wants_covariance: int
    nfev: int
    njev: int
    nit: int
    point: PerVariable  # where to evaluate
    values: PerResidual  # r at the point, and in the end at the result
    jacobian: Annotated[Vector, "width", "depth"]  # likewise J, k by n
    covariance: Annotated[Vector, "width", "width"]  # n by n

    # ---- For the Python driver alone.
    units: PerVariable  # a variable's size where nothing else tells it; 0 stands for 1
    cost: float
    pull: PerResidual  # the cost's derivative by each r, ρ'·r
    secant: PerResidual  # ρ'
    excess: PerResidual  # of the cost's second derivative over ρ'

    # ---- The exchange with the iteration.
    stage: int
    request: int  # the iteration's latest
    tol: float
    first_precision: float
    max_nfev: int
    level_trials: int

    # ---- The trial point, and the iterate that was kept last.
    x: PerVariable
    r: PerResidual
    columns: Columns
    gradient: PerVariable
    is_complete: int  # the columns and the gradient belong to x
    kept_cost: float
    kept_noise: float  # in the cost, for each unit of `precision`
    kept_x: PerVariable
    kept_r: PerResidual
    kept_columns: Columns
    kept_gradient: PerVariable
    kept_pull: PerResidual
    kept_secant: PerResidual
    kept_excess: PerResidual
    bends: Square  # S, the estimate of Σ pullᵢ·∇²rᵢ
    is_bent: int  # the model has more than the Gauss-Newton matrix

    # ---- Differences. J = Σ changeⱼ·dualⱼᵀ, within the feasible set.
    central: int
    coarseness: float  # a factor on the precision, which varies the steps
    anchor: PerVariable  # where the columns were measured
    is_borrowed: int  # that was not at x
    floors: PerVariable  # the least lengths
    reaches: PerVariable
    lengths: PerVariable
    steps: PerVariable  # the most that a move changes each variable
    n_moves: int  # -1 if phase 1 failed
    moves: Square
    duals: Square
    two_sided: PerVariable  # 1 where the opposite move is feasible too
    changes: Columns  # J·moveⱼ
    round: int
    move: int
    way: int
    sample: int
    verdicts: int  # on the covariance so far; -1 until the iteration has ended

    # ---- Scratch.
    basis: Square
    square: Square
    work: PerVariable
    step: PerVariable
    change: PerVariable
    miss: PerVariable
    weighted: PerResidual
