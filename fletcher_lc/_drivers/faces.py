"""The geometry of the constraints that bind at a solution, in Python and compiled alike."""

from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np

from .._compiler.views import Indices, Matrix, Vector
from ..kernel import codes
from .algebra import combination, largest, numerical, times
from .curvature import FIRST_STEP, Surface
from .native.buffer import call, fields
from .native.compact import keep_small

NEAR = 1e-6  # beside x: a constraint this close to entering or leaving is degenerate
TOUCHING = 1e-12  # beside x: one this close leaves no room for differences
DEPENDENT_ROWS = 1e-11  # what is left of a unit normal that lies in the span of others
ROUND_OFF = 1e-14  # an entry of a unit vector that counts as zero
_STALE = "the limits or the matrix of ws have changed since its last solve"


class Face(NamedTuple):
    """Constraints are indexed by the bounds and then the rows."""

    moves: Matrix  # its rows span the face
    edges: Matrix  # row k changes constraint k by 1 and no other that binds; else it is zero
    sides: Indices  # -1 or +1 for an inequality that binds at its lower or upper limit, else 0
    sizes: Vector  # of the terms of each constraint
    dependent: bool  # whether the normal of an inequality that binds lies in the span of others


@numerical
def _normal(A: Matrix, k: int, lengths: Vector) -> Vector:
    """In units of `lengths`."""
    keep_small()
    n, normal = len(lengths), np.zeros(len(lengths))
    for i in range(n):
        normal[i] = lengths[i] * (A[k - n, i] if k >= n else 1.0 * (i == k))
    return normal


@numerical
def _extend(basis: Matrix, rank: int, v: Vector) -> float:
    """Orthonormalises v into the next row. Returns its length, or 0 if it lies in their span."""
    keep_small()
    whole = largest(v)
    for _ in range(2):  # twice is enough (Kahan and Parlett)
        v = combination(1.0, v, -1.0, times(basis[:rank].T, times(basis[:rank], v)))
    length = sqrt(times(v.reshape((1, len(v))), v)[0])
    if rank == len(basis) or not length > DEPENDENT_ROWS * whole:
        return 0.0
    for i in range(len(v)):
        basis[rank, i] = v[i] / length
    return length


@numerical
def _span(A: Matrix, lengths: Vector, binds: Indices, sides: Indices) -> Any:
    """The moves, the edges, and whether an inequality is dependent. Equalities come first."""
    keep_small()
    n = len(lengths)
    basis, edges, rank, dependent = np.zeros((n, n)), np.zeros((len(binds), n)), 0, False
    for inequalities in (False, True):
        for k in range(len(binds)):
            if not binds[k] or (sides[k] != 0) != inequalities:
                continue
            normal = _normal(A, k, lengths)
            length = _extend(basis, rank, normal)
            if length == 0.0:
                dependent = dependent or inequalities
                continue
            overlaps = times(edges, normal)
            overlaps[k] = -1.0
            for j in range(len(edges)):
                for i in range(n if overlaps[j] else 0):
                    edges[j, i] -= overlaps[j] * basis[rank, i] / length
            rank += 1

    moves, left = np.zeros((n - rank, n)), np.zeros(n)  # what the basis has taken of each axis
    for row in range(n):
        if row >= rank:
            axis = np.zeros(n)
            axis[left.argmin()] = 1.0
            _extend(basis, row, axis)
        for i in range(n):
            left[i] += basis[row, i] ** 2
            if row >= rank and not binds[i] and abs(basis[row, i]) >= ROUND_OFF:
                moves[row - rank, i] = basis[row, i] * lengths[i]
    for k in range(len(edges)):
        for i in range(n):
            edges[k, i] *= lengths[i]
    return moves, edges, dependent


@numerical
def surface_and_face(ws: Any, solved: bool) -> tuple[Surface, Face]:
    """At the result of the workspace's last solve."""
    keep_small()
    call(ws, codes.RECALL_LIMITS, 0.0)
    w = fields(ws)
    n, count = w.n, w.n + w.m
    x, A = w.point[:n].copy(), w.user_rows[: w.m * n].reshape((w.m, n))
    lower, upper, active, values = w.new_lower, w.new_upper, w.active, times(A, x)
    lengths, slacks, sizes = np.empty(n), np.empty(count), np.empty(count)
    binds, sides = np.zeros(count, np.int64), np.zeros(count, np.int64)
    for i in range(n):
        lengths[i] = max(abs(x[i]), FIRST_STEP)
    for k in range(count):
        value = x[k] if k < n else values[k - n]
        sizes[k] = lengths[k] if k < n else largest(_normal(A, k, lengths))
        below, above = value - lower[k], upper[k] - value
        slack = min(below, above)
        misfit = abs(slack) if active[k] else -slack
        if solved and (w.new_rows or misfit > FIRST_STEP * max(sizes[k], 1.0)):
            raise ValueError(_STALE)
        binds[k] = sizes[k] > 0.0 and (active[k] != 0 or slack <= TOUCHING * sizes[k])
        slacks[k] = inf if binds[k] or sizes[k] == 0.0 else slack
        if binds[k] and lower[k] < upper[k]:
            sides[k] = -1 if below < above else 1
    moves, edges, dependent = _span(A, lengths, binds, sides)
    surface = Surface(x, lower[:n].copy(), upper[:n].copy(), A, slacks, 4.0 * w.precision)
    return surface, Face(moves, edges, sides, sizes, dependent)


@numerical
def nearly_binds(surface: Surface, face: Face, newton: Vector) -> bool:
    """Whether a free constraint is near, or within twice the step to the exact minimum."""
    keep_small()
    n, changes = len(newton), times(surface.A, newton)
    for k in range(len(face.sizes)):
        change = abs(newton[k] if k < n else changes[k - n])
        if surface.slacks[k] <= max(NEAR * face.sizes[k], 2.0 * change):
            return True
    return False
