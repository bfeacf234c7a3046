"""The numbers that cross the kernel's boundary.

Users' cached functions have these compiled in, so a number never changes its meaning.
"""

ENTRY_POINT = "fletcher_lc_run"

# What a driver asks of the kernel.
MEASURE = 1  # on a bare header: how long the array must be
LAY_OUT = 2
LOAD = 3
RECALL_LIMITS = 4
SET_LIMITS = 5
START = 6
RESUME = 7
STOP = 8
FIND_FEASIBLE = 9
SOLVE_QP = 10
EXPORT_GAMMA = 11
SOLVE_QUADRATIC = 12
ANALYSE = 32  # on the `Analysis` of a sparse matrix, in place of a workspace

# What the kernel answers. Zero means that it could not run.
DONE = 1
EVALUATE = 2
EVALUATE_HESSIAN = 3
ITERATE = 4
MULTIPLY = 5  # only a fit is asked: the Gauss-Newton matrix times `point`

# How a solve ends. Where SLSQP has the same outcome, it has the same number.
SUCCESS = 0
INFEASIBLE = 4
ILL_CONDITIONED = 6
STALLED = 8
MAX_ITERATIONS = 9
MAX_EVALUATIONS = 10
UNBOUNDED = 11
NOT_FINITE = 12
ERROR = 13
STOPPED = 99

# Why a solve has succeeded.
NO_REASON, LITTLE_LEFT, ZERO_REACHED, WITHIN_NOISE, ON_KINK = range(5)

# Updates of Γ.
UPDATES = {"hybrid": 0, "sr1": 1, "bfgs": 2, "psb": 3}
HYBRID, SR1, BFGS, PSB = UPDATES.values()

AUTOMATIC = -1  # as `memory`: MEASURE chooses the form
SPARSE = -2  # as `memory`: the sparse form, with the entries of A and H counted by the driver

FEW_ROWS, SOME_ROWS = 4, 8  # in the two narrow layouts

MAX_VARIABLES = 10_000
MAX_ROWS = 10_000_000
MAX_LIMITED_VARIABLES = 10_000_000  # with Γ in the limited-memory form
MAX_LIMITED_ROWS = 1_000
MAX_MEMORY = 100
MAX_ENTRIES = 200_000_000
MAX_FACTOR = 500_000_000  # entries of a sparse factor
NO_LIMIT = 1e30

# Refused input.
BAD_BOUND = -2
BAD_ROW_LIMIT = -3
CROSSED_BOUNDS = -4
CROSSED_ROW_LIMITS = -5
BAD_MATRIX = -6
BAD_SCALE = -7
BAD_GAMMA = -8
BAD_RADIUS = -9
BAD_START = -10
BAD_TOL = -11
BAD_BUDGET = -12
NOTHING_TO_WARM = -13
BAD_QUADRATIC = -14
BAD_NOISE = -15
NEEDS_DENSE_FORM = -16
ONLY_QUADRATIC = -17
