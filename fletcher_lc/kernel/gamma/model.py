"""Γ as a whole: a first guess, a given matrix, a change of units, and reading it."""

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from .. import codes
from ..dense import assign, largest, multiply
from ..qp.directions import set_identity
from ..qp.working_set import rebuild, split
from ..state import State
from .first_matrix import rescale_record


@kernel
def reset_gamma(w: State) -> None:
    """Begin a solve, warm or cold. Γ itself stays, but not the record of recent updates."""
    w.gamma.undershoots = 0


@kernel
def guess_gamma(w: State) -> None:
    """Γ = σI, with σ such that steepest descent just fills the box. Directions must be fresh."""
    split(w, w.g)
    steepest = 0.0
    for i in range(w.n):
        slope = w.held.remainder[i]
        if w.x[i] != (w.limits.lower[i] if slope > 0.0 else w.limits.upper[i]):
            steepest = max(steepest, abs(slope) / w.region.size[i])
    steepest = max(steepest, 1e-10 * largest(w.g, w.width))
    set_identity(w, 1.001 * steepest / w.region.radius if steepest > 1e-200 else 1e-200)
    w.gamma.guessed = 1
    w.gamma.n_pairs = 0 if w.update == codes.HYBRID else -1
    w.gamma.concave = w.update != codes.HYBRID


@kernel
def load_gamma(w: State, matrix: Vector) -> None:
    """Γ = the symmetric part of a matrix in the user's units."""
    n = w.n
    for i in range(n):
        row = w.gamma.matrix[i]
        for j in range(n):
            row[j] = (
                0.5
                * (matrix[i * n + j] + matrix[j * n + i])
                * w.region.scale[i]
                * w.region.scale[j]
            )
    w.gamma.guessed, w.gamma.concave, w.gamma.n_pairs = 0, 1, -1
    rebuild(w)


@kernel
def rescale_gamma(w: State, ratio: Vector) -> None:
    """Each variable's unit grows by its `ratio`. The factors must be rebuilt afterwards."""
    for i in range(w.n):
        multiply(w.gamma.matrix[i], w.gamma.matrix[i], ratio, w.width)
        assign(w.gamma.matrix[i], ratio[i], w.gamma.matrix[i], w.width)
    rescale_record(w, ratio)


@kernel
def gamma_diagonal(w: State, i: int) -> float:
    return w.gamma.matrix[i][i]


@kernel
def export_gamma(w: State) -> None:
    """Put Γ in `square`, in the user's units."""
    n = w.n
    for i in range(n):
        for j in range(n):
            entry = 0.5 * (w.gamma.matrix[i][j] + w.gamma.matrix[j][i])
            w.square[i * n + j] = (
                entry / (w.region.scale[i] * w.region.scale[j]) if entry != 0.0 else 0.0
            )
