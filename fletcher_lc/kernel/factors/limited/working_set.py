"""The working set of the limited-memory form. Adding and dropping only mark a constraint.

The factors catch up when they are next needed, so many bounds can change at the cost of one pass.
"""

from ...._compiler.jit import kernel
from ...._compiler.views import Vector
from ...linalg.vectors import add_product, assign, fill, largest
from ...rows.interface import apply_rows, rounding_error
from ...rows.state import Limits
from ...state import State
from ..state import Face, WorkingSet
from ..working_set import CORRECTIONS, ON_ROW, measure_gaps, place_of
from .gram import active_products, add_active_rows, factorise, outdate_gram, solve_rows

LEAST_PART = 1e-10  # a smaller share of a dependence is rounding error
SLIGHT = 1e3  # times the rounding error: a gap of which one correction leaves only that error


@kernel
def follow_sides(working: WorkingSet, face: Face) -> None:
    """Set `free` and the list of active rows from `side`."""
    for i in range(working.n):
        working.free[i] = 1.0 - abs(working.side[i])
    working.n_active = face.n_factored = 0
    for k in range(working.width, working.total):
        if working.side[k]:
            working.active_rows[working.n_active] = k
            working.n_active += 1


@kernel
def refactorise(w: State) -> None:
    for v in (w.face.along_rows, w.face.residuals, w.face.ascent):
        fill(v, 0.0, w.limited_rows)
    follow_sides(w.working, w.face)
    outdate_gram(w.face)


@kernel
def mark_active(working: WorkingSet, k: int, side: float) -> None:
    """Add constraint k unchecked. `update_factors` drops rows that turn out to be dependent."""
    working.side[k] = side
    if k < working.width:
        working.free[k] = 0.0
    else:
        working.active_rows[working.n_active] = k
        working.n_active += 1


@kernel
def drop_row(working: WorkingSet, face: Face, place: int) -> None:
    working.side[working.active_rows[place]] = 0.0
    working.n_active -= 1
    for later in range(place, working.n_active):
        working.active_rows[later] = working.active_rows[later + 1]
    face.n_factored = min(face.n_factored, place)


@kernel
def drop_constraint(w: State, k: int) -> None:
    if k < w.width:
        w.working.side[k], w.working.free[k] = 0.0, 1.0
    else:
        drop_row(w.working, w.face, place_of(w.working, k))


@kernel
def update_factors(w: State) -> None:
    """Bring the factors up to date, without the rows that depend on the rest."""
    while True:
        dependent = factorise(w)
        if dependent < 0:
            return
        drop_row(w.working, w.face, dependent)


@kernel
def add_constraint(w: State, k: int, side: float) -> bool:
    if w.working.n_active:
        update_factors(w)
    mark_active(w.working, k, side)
    if w.working.n_active and factorise(w) >= 0:
        drop_constraint(w, k)
    return w.working.side[k] != 0.0


@kernel
def _most_involved(limits: Limits, working: WorkingSet, face: Face, place: int) -> int:
    """The active inequality with the largest part in a row's dependence, or -1 if none has any."""
    p = face.basis[place]
    chosen, most = -1, LEAST_PART * largest(p, place + 1)
    for i in range(limits.n):
        if working.side[i] and abs(face.pull[i]) > most and limits.lower[i] < limits.upper[i]:
            chosen, most = i, abs(face.pull[i])
    for earlier in range(place):
        k = working.active_rows[earlier]
        if abs(p[earlier]) > most and limits.lower[k] < limits.upper[k]:
            chosen, most = k, abs(p[earlier])
    return chosen


@kernel
def complete_working_set(w: State) -> None:
    """Add the equalities that the QP left out as implied, in place of inequalities."""
    update_factors(w)
    for k in range(w.width, w.total):
        if w.limits.lower[k] == w.limits.upper[k] and not w.working.side[k]:
            mark_active(w.working, k, -1.0)
            dependent = factorise(w)
            if dependent >= 0:
                inequality = _most_involved(w.limits, w.working, w.face, dependent)
                drop_constraint(w, inequality if inequality >= 0 else k)
                update_factors(w)


@kernel
def face_dimension(w: State) -> int:
    update_factors(w)
    return w.face.n_free - w.working.n_active


@kernel
def remove_active_rows(w: State, v: Vector, weights: Vector) -> None:
    """v -= Nᵀ·weights, with the weights that leave least on the free variables, in the metric."""
    active_products(w, w.face.along_rows, w.working.n_active, v)
    solve_rows(w.face, weights, w.face.along_rows)
    add_active_rows(w.limits, w.working, v, -1.0, weights, w.working.n_active)


@kernel
def estimate_multipliers(w: State, v: Vector) -> None:
    assign(w.working.remainder, 1.0, v, w.width)
    if w.working.n_active:
        update_factors(w)
        remove_active_rows(w, w.working.remainder, w.working.row_weights)


@kernel
def refine_multipliers(w: State) -> None:
    remove_active_rows(w, w.working.remainder, w.face.correction)
    for place in range(w.working.n_active):
        w.working.row_weights[place] += w.face.correction[place]


@kernel
def add_shortest_move(w: State, x: Vector, changes: Vector) -> None:
    """Change the active rows' values by moving the free variables. The factors must be current."""
    move = w.pairs.masked
    solve_rows(w.face, w.face.correction, changes)
    fill(move, 0.0, w.width)
    add_active_rows(w.limits, w.working, move, 1.0, w.face.correction, w.working.n_active)
    add_product(x, 1.0, w.face.counted, move, w.width)


@kernel
def correct_rows(w: State, x: Vector) -> None:
    apply_rows(w.limits, x)
    if w.working.n_active == 0:
        return
    update_factors(w)
    near, gaps = ON_ROW * rounding_error(w.limits, x), w.face.along_rows
    for _ in range(CORRECTIONS):
        worst = measure_gaps(w.limits, w.working, gaps, x)
        if worst <= near:
            return
        add_shortest_move(w, x, gaps)
        apply_rows(w.limits, x)
        if worst <= SLIGHT * near:
            return
