"""Γ as a dense symmetric matrix."""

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
from ..linalg.matrices import SPARSE_FROM, products
from ..linalg.vectors import add, fill
from ..rows.state import Limits
from ..state import State
from .state import Gamma


@kernel
def store_symmetric_part(limits: Limits, gamma: Gamma, matrix: Vector) -> bool:
    """True if that changes Γ."""
    n, scale, apart = limits.n, limits.scale, splat(0.0)
    for j in range(0, limits.width, LANES):
        a, b = tail(matrix, j * n), tail(matrix, min(j + 1, n - 1) * n)
        c, d = tail(matrix, min(j + 2, n - 1) * n), tail(matrix, min(j + 3, n - 1) * n)
        for i in range(n):
            both = load_until(tail(matrix, i * n), j, n) + joined(a[i], b[i], c[i], d[i])
            entries = first_lanes(both * (0.5 * scale[i]) * load(scale, j), n - j)
            apart = apart + magnitude(entries - load(gamma.matrix[i], j))
            store(gamma.matrix[i], j, entries)
    return total(apart) != 0.0


@kernel
def equals_gamma(w: State, matrix: Vector) -> bool:
    """A quick test, which only a symmetric matrix can pass."""
    n, scale, whole, apart = w.n, w.limits.scale, w.n & -LANES, splat(0.0)
    for i in range(n):
        row, given, unit = w.gamma.matrix[i], tail(matrix, i * n), scale[i]
        for j in range(0, whole, LANES):
            apart = apart + magnitude(load(given, j) * unit * load(scale, j) - load(row, j))
        for j in range(whole, n):
            if given[j] * unit * scale[j] != row[j]:
                return False
    return total(apart) == 0.0


@kernel
def export_gamma(w: State, row: int) -> None:
    """Put Γ in `square`, in the user's units."""
    n = w.n
    for i in range(n):
        for j in range(n):
            entry = 0.5 * (w.gamma.matrix[i][j] + w.gamma.matrix[j][i])
            w.square[i * n + j] = (
                entry / (w.limits.scale[i] * w.limits.scale[j]) if entry != 0.0 else 0.0
            )


@kernel
def times_gamma(w: State, out: Vector, v: Vector) -> None:
    """Where most variables are fixed, v is sparse, and only its own rows of Γ are read."""
    matrix, nonzero, count = w.gamma.matrix, w.gamma.nonzero, 0
    if (
        w.width < SPARSE_FROM
        or 2 * (w.working.n_curved + w.working.n_flat + w.working.n_active) > w.n
    ):
        products(out, matrix, w.n, v)
        return
    for i in range(w.n):
        nonzero[count] = i
        count += v[i] != 0.0
    fill(out, 0.0, w.width)
    for k in range(0, count - 1, 2):
        a, b = matrix[nonzero[k]], matrix[nonzero[k + 1]]
        of_a, of_b = v[nonzero[k]], v[nonzero[k + 1]]
        for i in range(0, w.width, LANES):
            store(out, i, load(out, i) + of_a * load(a, i) + of_b * load(b, i))
    if count % 2:
        add(out, v[nonzero[count - 1]], matrix[nonzero[count - 1]], w.width)
