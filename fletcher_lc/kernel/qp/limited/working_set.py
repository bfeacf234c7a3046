"""The working set of the limited-memory form. Holding and releasing only mark a constraint.

The factors catch up when they are next needed, so many bounds can change at the cost of one pass.
"""

from ...._compiler.jit import kernel
from ...._compiler.lanes import LANES, first_lanes, load, magnitude, store
from ...._compiler.views import Vector
from ...dense import assign, fill, largest
from ...feasibility.rows import apply_rows, rounding_error
from ...state import State
from ..working_set import CORRECTIONS, ON_ROW, slack
from .gram import add_held_rows, factorise, held_products, outdate_gram, solve_rows

INVOLVED = 1e-10  # a smaller share of a dependence is rounding error
SLIGHT = 1e3  # times the rounding error: a gap of which one correction leaves only that error


@kernel
def follow_sides(w: State) -> None:
    """Set `free` and the list of held rows from `side`."""
    for i in range(0, w.width, LANES):
        free = 1.0 - magnitude(load(w.held.side, i))
        store(w.held.free, i, first_lanes(free, w.n - i))
    w.held.n_active = w.face.n_factored = 0
    for k in range(w.width, w.total):
        if w.held.side[k]:
            w.held.active_rows[w.held.n_active] = k
            w.held.n_active += 1


@kernel
def rebuild(w: State) -> None:
    """Start afresh from what `side` holds: the rows may have changed."""
    for v in (w.face.along_rows, w.face.residuals, w.face.ascent):
        fill(v, 0.0, w.limited_rows)
    follow_sides(w)
    outdate_gram(w)


@kernel
def clear(w: State) -> None:
    fill(w.held.side, 0.0, w.total)
    rebuild(w)


@kernel
def mark_held(w: State, k: int, side: float) -> None:
    """Hold constraint k unchecked. `settle` lets go of rows that turn out to be dependent."""
    w.held.side[k] = side
    if k < w.width:
        w.held.free[k] = 0.0
    else:
        w.held.active_rows[w.held.n_active] = k
        w.held.n_active += 1


@kernel
def release_row(w: State, place: int) -> None:
    w.held.side[w.held.active_rows[place]] = 0.0
    w.held.n_active -= 1
    for later in range(place, w.held.n_active):
        w.held.active_rows[later] = w.held.active_rows[later + 1]
    w.face.n_factored = min(w.face.n_factored, place)


@kernel
def release(w: State, k: int) -> None:
    if k < w.width:
        w.held.side[k], w.held.free[k] = 0.0, 1.0
        return
    place = 0
    while w.held.active_rows[place] != k:
        place += 1
    release_row(w, place)


@kernel
def settle(w: State) -> None:
    """Bring the factors up to date, without the rows that depend on the rest."""
    while True:
        dependent = factorise(w)
        if dependent < 0:
            return
        release_row(w, dependent)


@kernel
def hold(w: State, k: int, side: float) -> bool:
    """Hold constraint k at one side, unless it depends on the working set."""
    if w.held.n_active:
        settle(w)
    mark_held(w, k, side)
    if w.held.n_active and factorise(w) >= 0:
        release(w, k)
    return w.held.side[k] != 0.0


@kernel
def _most_involved(w: State, place: int) -> int:
    """The held inequality with the largest part in a row's dependence, or -1 if none has any."""
    p = w.face.basis[place]
    chosen, most = -1, INVOLVED * largest(p, place + 1)
    for i in range(w.n):
        if w.held.side[i] and abs(w.face.pull[i]) > most and w.limits.lower[i] < w.limits.upper[i]:
            chosen, most = i, abs(w.face.pull[i])
    for earlier in range(place):
        k = w.held.active_rows[earlier]
        if abs(p[earlier]) > most and w.limits.lower[k] < w.limits.upper[k]:
            chosen, most = k, abs(p[earlier])
    return chosen


@kernel
def prefer_equalities(w: State) -> None:
    """Hold the equalities that the QP left out as implied, in place of inequalities."""
    settle(w)
    for k in range(w.width, w.total):
        if w.limits.lower[k] == w.limits.upper[k] and not w.held.side[k]:
            mark_held(w, k, -1.0)
            dependent = factorise(w)
            if dependent >= 0:
                inequality = _most_involved(w, dependent)
                release(w, inequality if inequality >= 0 else k)
                settle(w)


@kernel
def face_dimension(w: State) -> int:
    settle(w)
    return w.face.n_free - w.held.n_active


@kernel
def remove_held_rows(w: State, v: Vector, weights: Vector) -> None:
    """v -= Nᵀ·weights, with the weights that leave least on the free variables, in the metric."""
    held_products(w, w.face.along_rows, w.held.n_active, v)
    solve_rows(w, weights, w.face.along_rows)
    add_held_rows(w, v, -1.0, weights, w.held.n_active)


@kernel
def split(w: State, v: Vector) -> None:
    """v = Nᵀ·row_weights + remainder, with the remainder least on the free variables."""
    assign(w.held.remainder, 1.0, v, w.width)
    if w.held.n_active:
        settle(w)
        remove_held_rows(w, w.held.remainder, w.held.row_weights)


@kernel
def refine_split(w: State) -> None:
    """Split the remainder again, which recovers the digits that cancellation took."""
    remove_held_rows(w, w.held.remainder, w.face.correction)
    for place in range(w.held.n_active):
        w.held.row_weights[place] += w.face.correction[place]


@kernel
def add_shortest_move(w: State, x: Vector, changes: Vector) -> None:
    """Change the held rows' values by moving the free variables. The set must be settled."""
    move = w.face.masked
    solve_rows(w, w.face.correction, changes)
    fill(move, 0.0, w.width)
    add_held_rows(w, move, 1.0, w.face.correction, w.held.n_active)
    for i in range(0, w.width, LANES):
        store(x, i, load(x, i) + load(w.face.counted, i) * load(move, i))


@kernel
def correct_rows(w: State, x: Vector) -> None:
    """Compute Ax, first moving x back onto the held rows if it has left them."""
    apply_rows(w, x)
    if w.held.n_active == 0:
        return
    settle(w)
    near, gaps = ON_ROW * rounding_error(w, x), w.face.along_rows
    for _ in range(CORRECTIONS):
        worst = 0.0
        for place in range(w.held.n_active):
            k = w.held.active_rows[place]
            gaps[place] = w.held.side[k] * slack(w, x, k)
            worst = max(worst, abs(gaps[place]))
        if worst <= near:
            return
        add_shortest_move(w, x, gaps)
        apply_rows(w, x)
        if worst <= SLIGHT * near:
            return
