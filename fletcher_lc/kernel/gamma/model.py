"""Γ as a whole: a first guess, a given matrix, a change of units, and reading it."""

from ..._compiler.jit import kernel
from ..._compiler.lanes import (
    LANES,
    first_lanes,
    joined,
    load,
    load_until,
    magnitude,
    splat,
    store,
    total,
)
from ..._compiler.views import Vector, tail
from .. import codes
from ..dense import assign, largest, multiply
from ..qp.directions import set_identity
from ..qp.working_set import rebuild, split
from ..state import State
from .first_matrix import rescale_record

STATIONARY = 1e-10  # of g: a smaller slope on the face may be rounding error
INSIDE = 1.001  # so that the first step stops short of the box, and holds no side of it
LEAST = 1e-200  # the curvature guessed where there is no slope


@kernel
def reset_gamma(w: State) -> None:
    """Begin a solve. The dense Γ has nothing to forget: a cold one is guessed or loaded anew."""
    return


@kernel
def guess_gamma(w: State) -> None:
    """Γ = σI, with σ such that steepest descent just fills the box. Directions must be fresh."""
    split(w, w.g)
    steepest = 0.0
    for i in range(w.n):
        slope = w.held.remainder[i]
        if w.x[i] != (w.limits.lower[i] if slope > 0.0 else w.limits.upper[i]):
            steepest = max(steepest, abs(slope) / w.region.size[i])
    steepest = max(steepest, STATIONARY * largest(w.g, w.width))
    set_identity(w, INSIDE * steepest / w.region.radius if steepest > LEAST else LEAST)
    w.gamma.guessed = 1
    w.gamma.rough = w.update != codes.PSB  # VE03's update keeps Fletcher's whole QP
    w.gamma.n_pairs = 0 if w.update == codes.HYBRID else -1
    w.gamma.concave = w.update != codes.HYBRID


@kernel
def _store_symmetric_part(w: State, matrix: Vector) -> bool:
    """True if that changes Γ."""
    n, scale, apart = w.n, w.region.scale, splat(0.0)
    for j in range(0, w.width, LANES):
        a, b = tail(matrix, j * n), tail(matrix, min(j + 1, n - 1) * n)
        c, d = tail(matrix, min(j + 2, n - 1) * n), tail(matrix, min(j + 3, n - 1) * n)
        for i in range(n):
            both = load_until(tail(matrix, i * n), j, n) + joined(a[i], b[i], c[i], d[i])
            entries = first_lanes(both * (0.5 * scale[i]) * load(scale, j), n - j)
            apart = apart + magnitude(entries - load(w.gamma.matrix[i], j))
            store(w.gamma.matrix[i], j, entries)
    return total(apart) != 0.0


@kernel
def equals_gamma(w: State, matrix: Vector) -> bool:
    """A quick test, which only a symmetric matrix can pass."""
    n, scale, whole, apart = w.n, w.region.scale, w.n & -LANES, splat(0.0)
    for i in range(n):
        row, given, unit = w.gamma.matrix[i], tail(matrix, i * n), scale[i]
        for j in range(0, whole, LANES):
            apart = apart + magnitude(load(given, j) * unit * load(scale, j) - load(row, j))
        for j in range(whole, n):
            if given[j] * unit * scale[j] != row[j]:
                return False
    return total(apart) == 0.0


@kernel
def keep_gamma(w: State) -> None:
    """From now on Γ counts as given."""
    w.gamma.guessed, w.gamma.concave, w.gamma.n_pairs, w.gamma.rough = 0, 1, -1, 0


@kernel
def load_gamma(w: State, matrix: Vector) -> None:
    """Γ = the symmetric part of a matrix in the user's units. If it was, the factors stay."""
    keep_gamma(w)
    changed = _store_symmetric_part(w, matrix)
    if (changed or not w.warm) and (w.held.n_curved or w.held.pivots):
        rebuild(w)


@kernel
def rescale_gamma(w: State, ratio: Vector) -> None:
    """Each variable's unit grows by its `ratio`. The factors must be rebuilt afterwards."""
    for i in range(w.n):
        multiply(w.gamma.matrix[i], w.gamma.matrix[i], ratio, w.width)
        assign(w.gamma.matrix[i], ratio[i], w.gamma.matrix[i], w.width)
    rescale_record(w, ratio)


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
