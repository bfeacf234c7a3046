"""The working set of the limited-memory form. Holding and releasing only mark a constraint.

The factors catch up when they are next needed, so many bounds can change at the cost of one pass.
"""

from ...._compiler.jit import kernel
from ...._compiler.lanes import LANES, first_lanes, load, magnitude, store
from ...._compiler.views import Vector
from ...linalg.vectors import assign, fill, largest
from ...rows.interface import apply_rows, rounding_error
from ...state import State
from ..working_set import CORRECTIONS, ON_ROW, slack
from .gram import active_products, add_active_rows, factorise, outdate_gram, solve_rows

INVOLVED = 1e-10  # a smaller share of a dependence is rounding error
SLIGHT = 1e3  # times the rounding error: a gap of which one correction leaves only that error


@kernel
def follow_sides(w: State) -> None:
    """Set `free` and the list of held rows from `side`."""
    for i in range(0, w.width, LANES):
        free = 1.0 - magnitude(load(w.working.side, i))
        store(w.working.free, i, first_lanes(free, w.n - i))
    w.working.n_active = w.face.n_factored = 0
    for k in range(w.width, w.total):
        if w.working.side[k]:
            w.working.active_rows[w.working.n_active] = k
            w.working.n_active += 1


@kernel
def refactorise(w: State) -> None:
    """Start afresh from what `side` holds: the rows may have changed."""
    for v in (w.face.along_rows, w.face.resipseudo_inverse, w.face.ascent):
        fill(v, 0.0, w.limited_rows)
    follow_sides(w)
    outdate_gram(w)


@kernel
def clear_working_set(w: State) -> None:
    fill(w.working.side, 0.0, w.total)
    refactorise(w)


@kernel
def mark_active(w: State, k: int, side: float) -> None:
    """Hold constraint k unchecked. `settle` lets go of rows that turn out to be dependent."""
    w.working.side[k] = side
    if k < w.width:
        w.working.free[k] = 0.0
    else:
        w.working.active_rows[w.working.n_active] = k
        w.working.n_active += 1


@kernel
def drop_row(w: State, place: int) -> None:
    w.working.side[w.working.active_rows[place]] = 0.0
    w.working.n_active -= 1
    for later in range(place, w.working.n_active):
        w.working.active_rows[later] = w.working.active_rows[later + 1]
    w.face.n_factored = min(w.face.n_factored, place)


@kernel
def drop_constraint(w: State, k: int) -> None:
    if k < w.width:
        w.working.side[k], w.working.free[k] = 0.0, 1.0
        return
    place = 0
    while w.working.active_rows[place] != k:
        place += 1
    drop_row(w, place)


@kernel
def update_factors(w: State) -> None:
    """Bring the factors up to date, without the rows that depend on the rest."""
    while True:
        dependent = factorise(w)
        if dependent < 0:
            return
        drop_row(w, dependent)


@kernel
def add_constraint(w: State, k: int, side: float) -> bool:
    """Hold constraint k at one side, unless it depends on the working set."""
    if w.working.n_active:
        update_factors(w)
    mark_active(w, k, side)
    if w.working.n_active and factorise(w) >= 0:
        drop_constraint(w, k)
    return w.working.side[k] != 0.0


@kernel
def _most_involved(w: State, place: int) -> int:
    """The held inequality with the largest part in a row's dependence, or -1 if none has any."""
    p = w.face.basis[place]
    chosen, most = -1, INVOLVED * largest(p, place + 1)
    for i in range(w.n):
        if (
            w.working.side[i]
            and abs(w.face.pull[i]) > most
            and w.limits.lower[i] < w.limits.upper[i]
        ):
            chosen, most = i, abs(w.face.pull[i])
    for earlier in range(place):
        k = w.working.active_rows[earlier]
        if abs(p[earlier]) > most and w.limits.lower[k] < w.limits.upper[k]:
            chosen, most = k, abs(p[earlier])
    return chosen


@kernel
def complete_working_set(w: State) -> None:
    """Hold the equalities that the QP left out as implied, in place of inequalities."""
    update_factors(w)
    for k in range(w.width, w.total):
        if w.limits.lower[k] == w.limits.upper[k] and not w.working.side[k]:
            mark_active(w, k, -1.0)
            dependent = factorise(w)
            if dependent >= 0:
                inequality = _most_involved(w, dependent)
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
    solve_rows(w, weights, w.face.along_rows)
    add_active_rows(w, v, -1.0, weights, w.working.n_active)


@kernel
def estimate_multipliers(w: State, v: Vector) -> None:
    """v = Nᵀ·row_weights + remainder, with the remainder least on the free variables."""
    assign(w.working.remainder, 1.0, v, w.width)
    if w.working.n_active:
        update_factors(w)
        remove_active_rows(w, w.working.remainder, w.working.row_weights)


@kernel
def refine_multipliers(w: State) -> None:
    """Split the remainder again, which recovers the digits that cancellation took."""
    remove_active_rows(w, w.working.remainder, w.face.correction)
    for place in range(w.working.n_active):
        w.working.row_weights[place] += w.face.correction[place]


@kernel
def add_shortest_move(w: State, x: Vector, changes: Vector) -> None:
    """Change the held rows' values by moving the free variables. The set must be settled."""
    move = w.face.masked
    solve_rows(w, w.face.correction, changes)
    fill(move, 0.0, w.width)
    add_active_rows(w, move, 1.0, w.face.correction, w.working.n_active)
    for i in range(0, w.width, LANES):
        store(x, i, load(x, i) + load(w.face.counted, i) * load(move, i))


@kernel
def correct_rows(w: State, x: Vector) -> None:
    """Compute Ax, first moving x back onto the held rows if it has left them."""
    apply_rows(w.limits, x)
    if w.working.n_active == 0:
        return
    update_factors(w)
    near, gaps = ON_ROW * rounding_error(w.limits, x), w.face.along_rows
    for _ in range(CORRECTIONS):
        worst = 0.0
        for place in range(w.working.n_active):
            k = w.working.active_rows[place]
            gaps[place] = w.working.side[k] * slack(w, x, k)
            worst = max(worst, abs(gaps[place]))
        if worst <= near:
            return
        add_shortest_move(w, x, gaps)
        apply_rows(w.limits, x)
        if worst <= SLIGHT * near:
            return
