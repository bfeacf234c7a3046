"""Changes to a sparse Γ. It is the exact Hessian, so it is never guessed and never learns."""

from math import sqrt

from ..._compiler.jit import kernel
from ..._compiler.sparse_layout import factor_of, sparse_of
from ..._compiler.views import Matrix, Vector
from ..factors.sparse.kkt import RIGID, factorise_kkt
from ..gamma.sparse import equals_gamma, store_entries
from ..linalg.vectors import fill
from ..sparse import MODEL
from ..state import State
from .common import keep_gamma

SEMIDEFINITE = 1e-10  # of Γᵢᵢ: negative curvature that is put down to rounded data


@kernel
def reset_gamma(w: State) -> None:
    s = sparse_of(w.limits)
    s.model_leads, s.factorisations = w.quadratic, 0
    s.easing = 1.0
    if not w.warm:
        s.has_gamma = s.is_factored = 0
        s.balance = s.row_balance = s.give = 1.0
        fill(s.y, 0.0, w.total)


@kernel
def _is_dominant(w: State) -> bool:
    """Whether the diagonal outweighs the rest, once it is scaled to 1."""
    s, sums = sparse_of(w.limits), w.work
    fill(sums, 0.0, w.width)
    for i in range(w.n):
        for e in range(s.gamma_starts[i], s.gamma_starts[i + 1]):
            j = s.gamma_columns[e]
            if j != i and s.gamma_values[e]:
                share = (
                    0.5 * abs(s.gamma_values[e]) / sqrt(s.gamma_diagonal[i] * s.gamma_diagonal[j])
                )
                sums[i], sums[j] = sums[i] + share, sums[j] + share
    faults = 0
    for i in range(w.n):
        faults += not (sums[i] <= 1.0 and s.gamma_diagonal[i] >= 0.0)
    return faults == 0


@kernel
def _has_positive_pivots(w: State) -> bool:
    s = sparse_of(w.limits)
    fill(s.diagonal, -RIGID * RIGID, w.total)
    for i in range(w.width):
        s.diagonal[i] = max(SEMIDEFINITE * s.gamma_diagonal[i], 1.0 / RIGID)
    s.objective = MODEL
    factorise_kkt(w)
    return factor_of(w.limits).wrong_pivots == 0


@kernel
def load_gamma(w: State, matrix: Vector) -> None:
    s = sparse_of(w.limits)
    keep_gamma(w)
    if not equals_gamma(w, matrix):
        store_entries(w, matrix, w.limits.scale)
        s.has_gamma, s.is_convex = 1, _is_dominant(w) or _has_positive_pivots(w)


@kernel
def rescale_gamma(w: State, ratio: Vector) -> None:
    store_entries(w, sparse_of(w.limits).gamma_values, ratio)


@kernel
def guess_gamma(w: State, radius: float, size: Vector) -> None:
    return


@kernel
def adopt_pairs(w: State, sigma: float, steps: Matrix, changes: Matrix, count: int) -> None:
    return


@kernel
def learn_curvature(
    w: State,
    step: Vector,
    gamma_step: Vector,
    change: Vector,
    curvature: float,
    cubic: float,
    accepted: bool,
    noise: float,
) -> None:
    return
