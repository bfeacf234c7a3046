"""The working set of the sparse form. Adding and dropping only mark a constraint.

Its rows may depend on one another, since the factor is regularised. Their multipliers are then not
unique, so an estimate corrects those of the last programme, which have the right signs. Lengths
are measured by that programme's Hessian, whose factor is at hand.
"""

from ...._compiler.jit import kernel
from ...._compiler.sparse_layout import sparse_of
from ...._compiler.views import Vector
from ...linalg.vectors import add, assign, fill, largest_product, multiply
from ...rows.interface import apply_rows, rounding_error
from ...rows.sparse import add_row
from ...state import State
from ..limited.working_set import follow_sides, mark_active
from ..working_set import CORRECTIONS, measure_gaps
from .kkt import factorise_face, solve_on_face


@kernel
def refactorise(w: State) -> None:
    follow_sides(w.working, w.face)


@kernel
def add_constraint(w: State, k: int, side: float) -> bool:
    mark_active(w.working, k, side)
    return True


@kernel
def face_dimension(w: State) -> int:
    """At least: dependent rows all count."""
    count = -w.working.n_active
    for i in range(w.n):
        count += w.working.side[i] == 0.0
    return max(count, 0)


@kernel
def estimate_multipliers(w: State, v: Vector) -> None:
    assign(w.working.remainder, 1.0, v, w.width)
    for place in range(w.working.n_active):
        k = w.working.active_rows[place]
        weight = w.working.row_weights[place] = sparse_of(w.limits).y[k]
        add_row(w.limits, w.working.remainder, -weight, k - w.width)
    refine_multipliers(w)


@kernel
def refine_multipliers(w: State) -> None:
    s, working = sparse_of(w.limits), w.working
    left = largest_product(working.remainder, working.free, w.width)
    if not (working.n_active and left > s.slope_tolerance):
        return
    factorise_face(w)
    fill(s.step, 0.0, w.total)
    multiply(s.step, working.remainder, working.free, w.width)
    solve_on_face(w, s.step)
    for place in range(working.n_active):
        k = working.active_rows[place]
        working.row_weights[place] += s.step[k]
        add_row(w.limits, working.remainder, -s.step[k], k - w.width)


@kernel
def add_shortest_move(w: State, x: Vector, changes: Vector) -> None:
    """Change the active rows' values by moving the free variables."""
    step = sparse_of(w.limits).step
    factorise_face(w)
    fill(step, 0.0, w.total)
    for place in range(w.working.n_active):
        step[w.working.active_rows[place]] = changes[place]
    solve_on_face(w, step)
    add(x, 1.0, step, w.width)


@kernel
def correct_rows(w: State, x: Vector) -> None:
    apply_rows(w.limits, x)
    near, gaps = rounding_error(w.limits, x), sparse_of(w.limits).residual
    for _ in range(CORRECTIONS):
        if measure_gaps(w.limits, w.working, gaps, x) <= near:
            return
        add_shortest_move(w, x, gaps)
        apply_rows(w.limits, x)
