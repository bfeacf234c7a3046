"""Directions within the face and along its edges, from the dense factors."""

from ...._compiler.jit import kernel
from ...._compiler.views import Vector
from ...gamma.interface import times_gamma
from ...linalg.matrices import add_combination, products
from ...linalg.vectors import add, assign, fill, largest, multiply
from ...state import State
from ..interface import refactorise
from .null_space import promote_all
from .pseudo_inverse import find_edge

FITS = 2  # CΓCᵀ = I holds only roughly, so the fit is repeated


@kernel
def complete_working_set(w: State) -> None:
    if w.working.stale:
        refactorise(w)


@kernel
def longest_edge(w: State) -> float:
    longest = 0.0
    for j in range(w.working.n_active):
        longest = max(longest, largest(w.working.pseudo_inverse[j], w.width))
    return longest


@kernel
def span_face(w: State, conjugate: bool) -> tuple[int, bool]:
    if conjugate:
        promote_all(w)
    conjugate = conjugate and w.working.n_flat == 0 < w.working.n_curved
    if not conjugate:
        refactorise(w)
    return w.working.n_curved + w.working.n_flat, conjugate


@kernel
def face_direction(w: State, out: Vector, k: int, conjugate: bool) -> float:
    assign(out, 1.0, w.working.curved[k] if conjugate else w.working.flat[k], w.width)
    return 1.0 if conjugate else 0.0


@kernel
def edge_direction(w: State, out: Vector, k: int) -> None:
    find_edge(w.working, out, k, -w.working.side[k])


@kernel
def fit_face(w: State, g: Vector, slopes: Vector, count: int, conjugate: bool) -> None:
    """Give g the measured slopes, by the least change in the basis's metric."""
    basis = w.working.curved if conjugate else w.working.flat
    for _ in range(FITS):
        products(w.weights, basis, count, g)
        for k in range(count):
            w.weights[k] = slopes[k] - w.weights[k]
        fill(w.work, 0.0, w.width)
        add_combination(w.work, 1.0, w.weights, basis, count)
        if conjugate:
            times_gamma(w, w.other_work, w.work)
        add(g, 1.0, w.other_work if conjugate else w.work, w.width)


@kernel
def basis_curvature(w: State, i: int) -> float:
    return float(w.gamma.matrix[i][i])


@kernel
def project_on_face(w: State, v: Vector) -> None:
    multiply(v, v, w.working.free, w.width)
    for _ in range(FITS if w.working.n_active else 0):
        products(w.weights, w.working.normals, w.working.n_active, v)
        add_combination(v, -1.0, w.weights, w.working.pseudo_inverse, w.working.n_active)
