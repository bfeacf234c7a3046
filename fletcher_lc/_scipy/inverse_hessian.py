"""Z(ZᵀHZ)⁻¹Zᵀ at a solution, from differences of g or of f along the face Z.

H is measured with two lengths of step, and once more where a Newton step leads. The inverse is
given only if the three agree in every direction, the flattest included. The last one exposes a
minimum that is singular, such as that of x⁴, though x is not exactly on it.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations
from math import inf
from typing import Any

import numpy as np

from .._compiler.views import Matrix, Vector
from .._drivers.native.buffer import fields
from .._drivers.workspace import Workspace
from .constraints import Region

DEPENDENT_ROWS = 1e-11  # a singular value of unit rows that counts as zero
ROUND_OFF = 1e-14  # an entry of a unit vector that does
TRUSTED_ERROR = 0.05  # relative, in any direction: the most at which an inverse is given
FIRST_STEP = 1e-4  # beside x, or beside this same number for an x that is smaller
LONGEST_STEP = 0.1  # beside max(1, |x|)
SHARE_OF_ROOM = 0.19  # two steps of twice the length, and the Newton step, then stay feasible
RUNGS = 16  # the most doublings of doublings, or halvings of halvings, in search of a step
GOOD_STEP, GOOD_MATRIX = 1e-6, 1e-4  # relative errors at which a search ends
ROUNDS = 3  # each after the first measures along the eigenvectors of the last

Sampler = Callable[[Vector], tuple[float, Vector | None]]  # f, and g if there is one


class _Surface:
    """f around x, within the region."""

    def __init__(self, sample: Sampler, x: Vector, region: Region, ws: Workspace) -> None:
        w = fields(ws)
        self.x, self._sample, self._region = x, sample, region
        values, free = np.r_[x, region.A @ x], w.active == 0
        below = values - np.r_[region.lower, region.A_lower]
        above = np.r_[region.upper, region.A_upper] - values
        self._slacks = np.where(free, np.minimum(below, above), inf)
        self._precision, self._noise = 4.0 * w.precision, w.noise_level
        self._at_x = self._at(x)

    def _at(self, x: Vector) -> tuple[float, Vector | None]:
        return self._sample(np.clip(x, self._region.lower, self._region.upper))

    def room(self, move: Vector) -> float:
        """The largest multiple of a move that may serve as a step, either way."""
        rates = np.abs(np.r_[move, self._region.A @ move])
        longest = LONGEST_STEP * np.maximum(1.0, np.abs(self.x)) / np.abs(move)
        return float(min(SHARE_OF_ROOM * np.nanmin(self._slacks / rates), longest.min()))

    def measure(self, steps: Matrix, shift: Vector | None = None) -> tuple[Vector, Matrix, float]:
        """Sg and SHSᵀ for the steps S at x + shift, and the rounding error in the second."""
        x = self.x if shift is None else self.x + shift
        f, g = self._at_x if shift is None else self._at(x)
        ahead, behind = [self._at(x + s) for s in steps], [self._at(x - s) for s in steps]
        if g is not None:
            g_ahead, g_behind = (np.array([s[1] for s in side]) for side in (ahead, behind))
            curvature = steps @ (g_ahead - g_behind).T / 2
            terms = np.abs(steps) @ np.abs(g_ahead).T + np.abs(g_ahead - g_behind) @ np.abs(x)
            return steps @ g, (curvature + curvature.T) / 2, self._precision * terms.max()
        f_ahead, f_behind = (np.array([s[0] for s in side]) - f for side in (ahead, behind))
        curvature = np.diag(f_ahead + f_behind)
        for i, j in combinations(range(len(steps)), 2):
            both = sum(self._at(x + sign * (steps[i] + steps[j]))[0] - f for sign in (1, -1))
            curvature[i, j] = curvature[j, i] = (both - curvature[i, i] - curvature[j, j]) / 2
        return (f_ahead - f_behind) / 2, curvature, self._precision * abs(f) + self._noise

    def fit_step(self, move: Vector) -> Vector:
        """The multiple of a move whose curvature agrees best with that over twice the length."""
        room = self.room(move)
        sizes = np.maximum(np.abs(self.x), FIRST_STEP)
        first = min(FIRST_STEP * (sizes / np.abs(move)).min(), room)

        @cache
        def errors(rung: int) -> tuple[float, float]:
            """The whole relative error, and the part of it that is known to be rounding."""
            step = first * 4.0**rung * move[None]
            (_, near, rounding), (_, far, _) = self.measure(step), self.measure(2 * step)
            whole = (abs(far / 4 - near) + rounding) / abs(near)
            return float(np.nan_to_num(whole, nan=inf).item()), (rounding / abs(near)).item()

        best = 0
        for way in (1, -1):
            for rung in range(way, way * RUNGS, way):
                if errors(best)[0] <= GOOD_STEP or first * 4.0**rung > room:
                    break
                if way < 0 and not errors(rung + 1)[1] < errors(best)[0] / 4:
                    break
                if errors(rung)[0] < errors(best)[0]:
                    best = rung
                elif errors(best)[0] < TRUSTED_ERROR and errors(rung)[0] > 10 * errors(best)[0]:
                    break
        return np.asarray(first * 4.0**best * move)


def _invert(surface: _Surface, moves: Matrix) -> Matrix | None:
    for remaining in reversed(range(ROUNDS)):
        steps = np.array([surface.fit_step(move) for move in moves])
        (slopes, near, rounding), (far_slopes, far, _) = map(surface.measure, (steps, 2 * steps))
        # Richardson's extrapolation, in units that put ones on the diagonal.
        units = np.sqrt(np.abs(np.diag(near)))
        curvature = (4 * near - far / 4) / 3 / np.outer(units, units)
        if not np.isfinite(curvature).all():
            return None
        values, vectors = np.linalg.eigh(curvature)
        whitening = vectors.T / units / np.sqrt(np.abs(values))[:, None]
        if not np.isfinite(whitening).all():
            return None
        error = np.linalg.norm(whitening @ (near - far / 4) @ whitening.T, 2)
        error += rounding * np.linalg.norm(whitening, 2) ** 2
        moves = whitening @ steps
        if error <= GOOD_MATRIX or not remaining:
            break
    if not (error <= TRUSTED_ERROR and values[0] > 0.0):
        return None
    newton = -(whitening @ (4 * slopes - far_slopes / 2) / 3) @ moves
    if newton.any():
        there = surface.measure(steps, min(1.0, surface.room(newton)) * newton)[1]
        drift = whitening @ (there - near) @ whitening.T
        if not (np.isfinite(drift).all() and np.linalg.norm(drift, 2) <= 2 * TRUSTED_ERROR):
            return None
    return np.asarray(moves.T @ moves)


def null_space(fixed: Any, rows: Matrix, lengths: Vector) -> Matrix:
    """Moves that keep some variables and rows as they are, orthonormal in units of `lengths`."""
    rows = (rows * lengths)[:, ~fixed]
    rows = rows[rows.any(axis=1)]
    moves = np.eye(rows.shape[1])
    if rows.size:
        _, singular, moves = np.linalg.svd(rows / np.abs(rows).max(axis=1, keepdims=True))
        moves = moves[np.count_nonzero(singular > DEPENDENT_ROWS) :]
    basis = np.zeros((len(moves), len(lengths)))
    basis[:, ~fixed] = np.where(np.abs(moves) < ROUND_OFF, 0.0, moves)
    return basis * lengths


def inverse_hessian(sample: Sampler, x: Vector, region: Region, ws: Workspace) -> Matrix | None:
    """None if ZᵀHZ is not positive definite, as far as differences can tell."""
    active, users_errors = fields(ws).active != 0, np.geterr()
    face = null_space(active[: len(x)], region.A[active[len(x) :]], np.maximum(abs(x), FIRST_STEP))
    if len(face) == 0:
        return np.zeros((len(x), len(x)))
    with np.errstate(all="ignore"):
        return _invert(_Surface(np.errstate(**users_errors)(sample), x, region, ws), face)
