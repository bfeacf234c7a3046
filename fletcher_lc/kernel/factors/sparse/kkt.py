"""The quasi-definite matrix [G + Σ, Aᵀ; A, -Δ], with G the objective's Hessian.

Which constraints are active shows only in the diagonals Σ and Δ, so the pattern never changes.
Its entries are those of A, and then those of Γ. A solution is [dz; -dy].
"""

from ...._compiler.jit import kernel
from ...._compiler.sparse_layout import factor_of, sparse_of
from ...._compiler.views import Vector
from ...gamma.sparse import times_gamma
from ...linalg.sparse.numeric import clear_entries, factorise_panels, solve_panels
from ...linalg.vectors import assign
from ...sparse import DISTANCE, MODEL, VIOLATION, Sparse
from ...state import State

RIGID = 1e60  # on the diagonal: takes a variable or a row out of the system
FACE_REGULARISATION = 1e-11  # refinement removes it, at this rate times the condition number


@kernel
def softness(s: Sparse) -> float:
    """A row gives way by this times its multiplier."""
    return 1.0 if s.objective == VIOLATION else 0.0


@kernel
def times_hessian(w: State, out: Vector, v: Vector) -> None:
    objective = sparse_of(w.limits).objective
    if objective == MODEL:
        times_gamma(w, out, v)
    else:
        assign(out, 1.0 if objective == DISTANCE else 0.0, v, w.width)


@kernel
def factorise_kkt(w: State) -> None:
    """With `diagonal` as Σ and -Δ."""
    s, f = sparse_of(w.limits), factor_of(w.limits)
    clear_entries(f)
    for e in range(s.n_row_entries):
        f.values[f.places[e]] = s.row_values[e]
    for i in range(w.n if s.objective == MODEL else 0):
        for e in range(s.gamma_starts[i], s.gamma_starts[i + 1]):
            share = 1.0 if s.gamma_columns[e] == i else 0.5
            f.values[f.places[s.n_row_entries + e]] += share * s.gamma_values[e]
    s.is_factored, s.factorisations = 0, s.factorisations + 1
    factorise_panels(f, s.diagonal)


@kernel
def factorise_stiffness(w: State, regularisation: float) -> None:
    """For constraints that resist a change with this `stiffness`."""
    s = sparse_of(w.limits)
    primal = regularisation * s.balance + (s.objective == DISTANCE)
    dual = regularisation * s.give / s.row_balance + softness(s)
    for i in range(w.width):
        s.diagonal[i] = s.stiffness[i] + primal
    for k in range(w.width, w.total):
        s.diagonal[k] = -1.0 / s.stiffness[k] - dual
    factorise_kkt(w)


@kernel
def factorise_face(w: State) -> None:
    """See that the factor is that of the working set."""
    s, side = sparse_of(w.limits), w.working.side
    for k in range(w.total if s.is_factored else 0):
        if abs(side[k]) != abs(s.factored_side[k]):
            s.is_factored = 0
    if not s.is_factored:
        for k in range(w.total):
            s.stiffness[k] = RIGID if side[k] else 1.0 / RIGID
        assign(s.factored_side, 1.0, side, w.total)
        factorise_stiffness(w, FACE_REGULARISATION)
        s.is_factored = 1


@kernel
def solve_on_face(w: State, v: Vector) -> None:
    """v = K⁻¹v, with exact zeros for active bounds and inactive rows."""
    solve_panels(factor_of(w.limits), v)
    for i in range(w.width):
        v[i] *= 1.0 - abs(w.working.side[i])
    for k in range(w.width, w.total):
        v[k] *= abs(w.working.side[k])
