"""A dense Γ as a whole: a first guess, a given matrix, and a change of units."""

from ...._compiler.jit import kernel
from ...._compiler.views import Matrix, Vector
from ... import codes
from ...factors.dense.null_space import set_identity
from ...factors.interface import refactorise
from ...gamma.dense import store_symmetric_part
from ...linalg.matrices import add_outer
from ...linalg.vectors import assign, multiply
from ...state import State
from ..common import filling_curvature, keep_gamma
from .initial_matrix import rescale_record


@kernel
def reset_gamma(w: State) -> None:
    """Begin a solve. The dense Γ has nothing to forget: a cold one is guessed or loaded anew."""
    return


@kernel
def guess_gamma(w: State, radius: float, size: Vector) -> None:
    set_identity(w.gamma, w.working, filling_curvature(w, radius, size))
    w.gamma.guessed = 1
    w.gamma.rough = w.update != codes.PSB  # VE03's update keeps Fletcher's whole QP
    w.gamma.n_pairs = 0 if w.update == codes.HYBRID else -1
    w.gamma.concave = w.update != codes.HYBRID


@kernel
def load_gamma(w: State, matrix: Vector) -> None:
    keep_gamma(w)
    changed = store_symmetric_part(w.limits, w.gamma, matrix)
    if (changed or not w.warm) and (w.working.n_curved or w.working.pivots):
        refactorise(w)


@kernel
def rescale_gamma(w: State, ratio: Vector) -> None:
    for i in range(w.n):
        multiply(w.gamma.matrix[i], w.gamma.matrix[i], ratio, w.width)
        assign(w.gamma.matrix[i], ratio[i], w.gamma.matrix[i], w.width)
    rescale_record(w.gamma, ratio)


@kernel
def adopt_pairs(w: State, sigma: float, steps: Matrix, changes: Matrix, count: int) -> None:
    refactorise(w)
    set_identity(w.gamma, w.working, sigma)
    for k in range(count):
        add_outer(w.gamma.matrix, w.n, 1.0, changes[k], changes[k])
    refactorise(w)
    w.gamma.guessed, w.gamma.n_pairs = 0, -1
