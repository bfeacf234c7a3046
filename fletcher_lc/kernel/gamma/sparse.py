"""A Γ that is the symmetric part of a sparse matrix, whose pattern is fixed."""

from ..._compiler.jit import kernel
from ..._compiler.sparse_layout import sparse_of
from ..._compiler.views import Vector
from ..linalg.vectors import fill
from ..state import State


@kernel
def times_gamma(w: State, out: Vector, v: Vector) -> None:
    s = sparse_of(w.limits)
    columns, values = s.gamma_columns, s.gamma_values
    fill(out, 0.0, w.width)
    for i in range(w.n):
        along_row, half = 0.0, 0.5 * v[i]
        for e in range(s.gamma_starts[i], s.gamma_starts[i + 1]):
            along_row += values[e] * v[columns[e]]
            out[columns[e]] += values[e] * half
        out[i] += 0.5 * along_row


@kernel
def equals_gamma(w: State, matrix: Vector) -> bool:
    s, scale = sparse_of(w.limits), w.limits.scale
    for i in range(w.n):
        for e in range(s.gamma_starts[i], s.gamma_starts[i + 1]):
            if s.gamma_values[e] != matrix[e] * scale[i] * scale[s.gamma_columns[e]]:
                return False
    return s.has_gamma != 0


@kernel
def store_entries(w: State, entries: Vector, units: Vector) -> None:
    """Γᵢⱼ = entryᵢⱼ·unitᵢ·unitⱼ"""
    s = sparse_of(w.limits)
    for i in range(w.n):
        s.gamma_diagonal[i] = 0.0
        for e in range(s.gamma_starts[i], s.gamma_starts[i + 1]):
            s.gamma_values[e] = entries[e] * units[i] * units[s.gamma_columns[e]]
            if s.gamma_columns[e] == i:
                s.gamma_diagonal[i] += s.gamma_values[e]
    s.is_factored = 0


@kernel
def export_gamma(w: State, i: int) -> None:
    """Put row i of Γ in `linear`, in the user's units."""
    unit, row = w.work, w.other_work
    fill(unit, 0.0, w.width)
    unit[i] = 1.0 / w.limits.scale[i]
    times_gamma(w, row, unit)
    for j in range(w.n):
        w.linear[j] = row[j] / w.limits.scale[j]
