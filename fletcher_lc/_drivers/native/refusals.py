"""The input that the kernel refuses: which operation can refuse what, and in which words."""

from ...kernel import codes

IN_USE = "ws is in use: a nested or parallel solve needs its own workspace"
KERNEL_FAILED = "the kernel could not be loaded, or failed a bounds check"

_OF_LIMITS = {
    codes.BAD_BOUND: "bounds: lower and upper must not be NaN, nor lower +inf or upper -inf",
    codes.BAD_ROW_LIMIT: (
        "constraints: A_lower and A_upper must not be NaN, nor A_lower +inf or A_upper -inf"
    ),
    codes.CROSSED_BOUNDS: "bounds: lower must not exceed upper",
    codes.CROSSED_ROW_LIMITS: "constraints: A_lower must not exceed A_upper",
}
_OF_PROBLEM = {
    codes.BAD_MATRIX: "constraints: A must be finite, with no NaN",
    codes.BAD_SCALE: "scale must be positive and finite",
    codes.BAD_GAMMA: "gamma must be finite and symmetric",
    codes.BAD_RADIUS: "radius and max_radius must be positive",
}
_OF_START = {
    codes.BAD_START: "the start x must be finite, with no NaN",
    codes.BAD_TOL: "tol must be finite and not negative",
    codes.BAD_BUDGET: "maxiter must not be negative, and maxfev must be at least 1",
    codes.BAD_NOISE: "noise must be finite and not negative",
    codes.NOTHING_TO_WARM: "warm=True needs an earlier solve with this workspace",
    codes.NEEDS_DENSE_FORM: (
        "hess and solve_quadratic need the dense form: make the workspace with memory=0, "
        f"which allows {codes.MAX_VARIABLES:,} variables"
    ),
}
_OF_FORM = {
    codes.ONLY_QUADRATIC: (
        "ws is too large for solve: with so many variables and rows it serves only solve_quadratic"
    )
}
_OF_QUADRATIC = {codes.BAD_QUADRATIC: "H and c must be finite, with no NaN"}

REFUSALS = _OF_LIMITS | _OF_PROBLEM | _OF_START | _OF_QUADRATIC | _OF_FORM
REFUSALS_OF = {
    codes.LOAD: _OF_LIMITS | _OF_PROBLEM,
    codes.SET_LIMITS: _OF_LIMITS,
    codes.START: _OF_START | _OF_FORM,
    codes.FIND_FEASIBLE: _OF_LIMITS | _OF_PROBLEM | _OF_START,
    codes.SOLVE_QP: _OF_LIMITS | _OF_PROBLEM | _OF_START | _OF_QUADRATIC,
    codes.SOLVE_QUADRATIC: _OF_START | _OF_QUADRATIC,
}
LOCATED = {
    **dict.fromkeys(
        (codes.BAD_BOUND, codes.CROSSED_BOUNDS, codes.BAD_SCALE, codes.BAD_START), "variable"
    ),
    **dict.fromkeys((codes.BAD_ROW_LIMIT, codes.CROSSED_ROW_LIMITS, codes.BAD_MATRIX), "row"),
}
