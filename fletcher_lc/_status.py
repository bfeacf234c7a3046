"""How a solve can end, and how input can be refused, in words."""

from enum import IntEnum

from .kernel import codes


class Status(IntEnum):
    """The outcome of a solve. Outcomes that SLSQP also has carry SLSQP's numbers."""

    SUCCESS = codes.SUCCESS
    INFEASIBLE = codes.INFEASIBLE
    ILL_CONDITIONED = codes.ILL_CONDITIONED
    STALLED = codes.STALLED
    MAX_ITERATIONS = codes.MAX_ITERATIONS
    MAX_EVALUATIONS = codes.MAX_EVALUATIONS
    UNBOUNDED = codes.UNBOUNDED
    NOT_FINITE = codes.NOT_FINITE
    ERROR = codes.ERROR
    STOPPED = codes.STOPPED

    @property
    def message(self) -> str:
        """What happened, and what to try."""
        return MESSAGES[self]


MESSAGES = {
    codes.SUCCESS: "Optimization terminated successfully",
    codes.INFEASIBLE: (
        "The problem is infeasible: the constraints marked active conflict, "
        "as their multipliers prove. Relax one of them."
    ),
    codes.ILL_CONDITIONED: (
        "The constraints are too ill-conditioned to find a feasible point or rule one out. "
        "Remove nearly dependent rows, or start nearer to the feasible set."
    ),
    codes.STALLED: (
        "Stalled at a point that fails the optimality check; x is the best found. "
        "Try check_gradient, as the gradient may be wrong. If f is noisy or not smooth, raise tol."
    ),
    codes.MAX_ITERATIONS: "Iteration limit reached; x is the best found. Raise maxiter to go on.",
    codes.MAX_EVALUATIONS: "Evaluation limit reached; x is the best found. Raise maxfev to go on.",
    codes.UNBOUNDED: (
        "The problem appears unbounded: f keeps falling as x grows. "
        "Check the sign of f, and look for a missing constraint."
    ),
    codes.NOT_FINITE: (
        "f or its gradient is not finite at the first feasible point, nor further inside. "
        "Check the objective, or start where it is defined."
    ),
    codes.ERROR: "An exception ended the solve. Solve this problem outside prange to see it.",
    codes.STOPPED: "`callback` raised `StopIteration`.",
}

# Why a solve has succeeded, from the decrease in f that is `left` and from `optimality`.
REASONS = {
    codes.LITTLE_LEFT: "f can fall by only {left:.1e} more, a share of {share:.1e}.",
    codes.ZERO_REACHED: "f tends to zero, and x has only {share:.1e} of its way to go.",
    codes.WITHIN_NOISE: "f can fall by only {left:.1e} more, which its own error hides.",
    codes.ON_KINK: "x is on a kink or sharp bend; gradients nearby leave f {left:.1e} to fall.",
}
