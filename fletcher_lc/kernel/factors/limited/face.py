"""The directions that differences follow in the limited-memory form, made one at a time.

There is no room for a basis of the face. Each free variable's axis, moved back onto the active
rows, serves instead: its slope is that variable's entry of g, less the rows' multipliers.
"""

from math import sqrt

from ...._compiler.jit import kernel
from ...._compiler.views import Vector
from ...linalg.vectors import fill, largest, multiply
from ...rows.interface import apply_rows
from ...state import State
from ..working_set import IN_SPAN
from .working_set import add_shortest_move, estimate_multipliers, face_dimension, update_factors

PASSES = 2  # the second recovers the digits that the rows' Gram matrix costs the first


@kernel
def longest_edge(w: State) -> float:
    """TN is orthonormal in the metric, so the entries of T bound the moves, as measured there."""
    update_factors(w)
    longest = 0.0
    for place in range(w.working.n_active):
        longest = max(longest, largest(w.face.basis[place], place + 1))
    return longest * sqrt(largest(w.face.counted, w.width))


@kernel
def basis_curvature(w: State, i: int) -> float:
    """These directions owe nothing to Γ."""
    return 0.0


@kernel
def span_face(w: State, conjugate: bool) -> tuple[int, bool]:
    count = 0
    for i in range(w.n if face_dimension(w) else 0):
        if w.working.free[i]:
            w.face.free_variables[count] = i
            count += 1
    return count, False


@kernel
def _restore_rows(w: State, d: Vector, k: int, rate: float) -> None:
    """Move the free variables so that d changes row k at this rate, and no other active row."""
    gaps = w.face.along_rows
    for _ in range(PASSES if w.working.n_active else 0):
        apply_rows(w.limits, d)
        for place in range(w.working.n_active):
            row = w.working.active_rows[place]
            gaps[place] = (rate if row == k else 0.0) - d[row]
        add_shortest_move(w, d, gaps)


@kernel
def _change_only(w: State, d: Vector, k: int, rate: float) -> None:
    """Put in d a move that changes constraint k, and none of those active beside it."""
    fill(d, 0.0, w.width)
    if k < w.width:
        d[k] = rate
    _restore_rows(w, d, k, rate)


@kernel
def project_on_face(w: State, v: Vector) -> None:
    update_factors(w)
    multiply(v, v, w.working.free, w.width)
    _restore_rows(w, v, -1, 0.0)


@kernel
def face_direction(w: State, out: Vector, k: int, conjugate: bool) -> float:
    """Put direction k in `out`. Returns -1 if the active rows fix its variable, and else 0."""
    _change_only(w, out, w.face.free_variables[k], 1.0)
    return 0.0 if largest(out, w.width) > IN_SPAN else -1.0


@kernel
def edge_direction(w: State, out: Vector, k: int) -> None:
    _change_only(w, out, k, -w.working.side[k])


@kernel
def fit_face(w: State, g: Vector, slopes: Vector, count: int, conjugate: bool) -> None:
    estimate_multipliers(w, g)
    for k in range(count):
        i = w.face.free_variables[k]
        g[i] += slopes[k] - w.working.remainder[i]
