"""Directions on the face and off it, made one at a time from the variables' axes."""

from math import sqrt

from ...._compiler.jit import kernel
from ...._compiler.sparse_layout import factor_of, sparse_of
from ...._compiler.views import Vector
from ...linalg.vectors import fill, largest, multiply
from ...rows.interface import apply_rows
from ...state import State
from ..working_set import CORRECTIONS, IN_SPAN, add_equalities
from .kkt import factorise_face
from .working_set import add_shortest_move, estimate_multipliers


@kernel
def complete_working_set(w: State) -> None:
    add_equalities(w)


@kernel
def longest_edge(w: State) -> float:
    """A row's pivot is its squared distance from those before it, over the Hessian."""
    f, longest = factor_of(w.limits), 0.0
    factorise_face(w)
    for k in range(f.size):
        longest = max(longest, -1.0 / f.pivots[k])
    return sqrt(longest / sparse_of(w.limits).balance)


@kernel
def basis_curvature(w: State, i: int) -> float:
    return float(sparse_of(w.limits).gamma_diagonal[i])


@kernel
def span_face(w: State, conjugate: bool) -> tuple[int, bool]:
    return w.n, False


@kernel
def _restore_rows(w: State, d: Vector, k: int, rate: float) -> None:
    """Move the free variables so that d changes row k at this rate, and no other active row."""
    gaps = sparse_of(w.limits).residual
    for _ in range(CORRECTIONS if w.working.n_active else 0):
        apply_rows(w.limits, d)
        for place in range(w.working.n_active):
            row = w.working.active_rows[place]
            gaps[place] = (rate if row == k else 0.0) - d[row]
        add_shortest_move(w, d, gaps)


@kernel
def project_on_face(w: State, v: Vector) -> None:
    multiply(v, v, w.working.free, w.width)
    _restore_rows(w, v, -1, 0.0)


@kernel
def face_direction(w: State, out: Vector, k: int, conjugate: bool) -> float:
    fill(out, 0.0, w.width)
    out[k] = 1.0
    project_on_face(w, out)
    return 0.0 if largest(out, w.width) > IN_SPAN else -1.0


@kernel
def edge_direction(w: State, out: Vector, k: int) -> None:
    fill(out, 0.0, w.width)
    if k < w.width:
        out[k] = -w.working.side[k]
    _restore_rows(w, out, k, -w.working.side[k])


@kernel
def fit_face(w: State, g: Vector, slopes: Vector, count: int, conjugate: bool) -> None:
    estimate_multipliers(w, g)
    for i in range(count):
        g[i] += w.working.free[i] * (slopes[i] - w.working.remainder[i])
