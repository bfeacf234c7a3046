"""A convex programme: by active sets from a guess, and else through the interior to the face."""

from math import inf

from ...._compiler.jit import kernel
from ...._compiler.sparse_layout import sparse_of
from ...factors.sparse.working_set import refactorise
from ...linalg.vectors import assign, fill, largest
from ...rows.limits import ROUNDING
from ...sparse import DISTANCE, MODEL, Sparse
from ...state import State
from .active_set import adopt_face, find_face
from .interior_point import begin_interior, guess_face, measure_interior, step_interior

MOST_INTERIOR_STEPS, MOST_IDLE = 300, 20
PROGRESS = 0.9  # a step is idle unless the product of the errors falls to this share of its least
# The face is tried once the residuals and the complementarity are this small, and then ever deeper.
NEAR_RESIDUAL, FIRST_LANDING, DEEPER_LANDING, LAST_LANDING = 1e-8, 1e-12, 1e-2, 1e-24
EASING, MOST_EASING = 10.0, 1e3  # of the tolerances, after each landing that fails
LEAST_REGULARISATION, MOST_REGULARISATION = 1e-10, 1e-7  # in between it is the complementarity
# Late on, a residual that is this many times the other errors changes `give` by a factor.
LATE, LAGGING, GIVE_FACTOR = 1e-9, 100.0, 3.0
CURVED_GIVE, LEAST_GIVE, MOST_GIVE = 1e-2, 1e-5, 1e4
AHEAD = (
    1e-5  # of the infeasibility: a complementarity below this would jam the iterate at its limits
)


@kernel
def pose(w: State, objective: int) -> None:
    """`linear`, the limits and `z` are yet to be set."""
    s = sparse_of(w.limits)
    if objective != s.objective:
        s.objective, s.is_factored = objective, 0
        fill(s.y, 0.0, w.total)
    s.inherited_row_error = s.inherited_terms = 0.0


@kernel
def guess_balance(w: State) -> None:
    """Where every variable has curvature of its own, the rows can be firmer."""
    s = sparse_of(w.limits)
    s.balance, is_curved = 1.0, s.objective == DISTANCE
    if s.objective == MODEL:
        curvature, slope, is_curved = 0.0, 0.0, True
        for i in range(w.n):
            curvature, slope = curvature + s.gamma_diagonal[i], slope + abs(s.linear[i])
            is_curved &= s.gamma_diagonal[i] > 0.0
        s.balance = max(curvature, slope / max(largest(s.z, w.width), 1.0)) / w.n or 1.0
    s.row_balance, s.give = s.balance, CURVED_GIVE if is_curved else 1.0


@kernel
def _adjust_give(s: Sparse, primal: float, dual: float, products: float) -> None:
    """Rows that give too much are slow to hold. With too little, rounding spoils the slope."""
    if products < LATE and dual > LAGGING * max(primal, products):
        s.give = min(s.give * GIVE_FACTOR, MOST_GIVE)
    elif products < LATE and primal > LAGGING * max(dual, products):
        s.give = max(s.give / GIVE_FACTOR, LEAST_GIVE)


@kernel
def _cross_interior(w: State) -> bool:
    s, landing, least, idle = sparse_of(w.limits), FIRST_LANDING, inf, 0
    s.easing = 1.0
    guess_balance(w)
    begin_interior(w)
    for step in range(MOST_INTERIOR_STEPS):
        primal, dual, products = measure_interior(w)
        errors = (primal + ROUNDING) * (dual + ROUNDING) * (products + LAST_LANDING)
        if not errors < inf:
            break
        idle, least = (0, errors) if errors < PROGRESS * least else (idle + 1, least)
        is_near = max(primal, dual) <= NEAR_RESIDUAL and products <= landing
        is_last = idle > MOST_IDLE or (is_near and landing <= LAST_LANDING)
        if step and (is_near or is_last):
            guess_face(w)
            if find_face(w):
                return True
            if is_last:
                break
            landing = DEEPER_LANDING * min(landing, products)
            s.easing = min(EASING * s.easing, MOST_EASING)
            measure_interior(w)
        _adjust_give(s, primal, dual, products)
        regularisation = min(max(products, LEAST_REGULARISATION), MOST_REGULARISATION)
        step_interior(w, regularisation, min(AHEAD * primal / products, 0.5))
    return False


@kernel
def solve_programme(w: State, has_guess: bool) -> bool:
    """Leaves the solution in `z`, `y` and the working set. If it fails, that set is as it was."""
    before = sparse_of(w.limits).side_before
    assign(before, 1.0, w.working.side, w.total)
    found = (has_guess and find_face(w)) or _cross_interior(w)
    if found:
        adopt_face(w)
    else:
        assign(w.working.side, 1.0, before, w.total)
    refactorise(w)
    return found
