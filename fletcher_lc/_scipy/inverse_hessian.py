"""`hess_inv`: Z(ZᵀHZ)⁻¹Zᵀ at a solution, from differences of g or of f along the face Z."""

from collections.abc import Callable
from itertools import combinations
from math import inf
from typing import Any

import numpy as np

from .._compiler.views import Matrix, Vector
from .._drivers.curvature import (
    FIRST_STEP,
    Surface,
    curvature_finder,
    measure_by_gradients,
    within_bounds,
)
from .._drivers.faces import DEPENDENT_ROWS, ROUND_OFF
from .._drivers.native.buffer import fields
from .._drivers.workspace import Workspace
from .constraints import Region

Sampler = Callable[[Vector], tuple[float, Vector | None]]  # f, and g if there is one


def _interpreted(function: Any) -> Any:
    return function


def _finder_from_values(value: Callable[[Vector], float], at_solution: float, noise: float) -> Any:
    def along(surface: Surface, x: Vector, t: float, steps: Any) -> Vector:
        return np.array([value(within_bounds(surface, x, t, step)) for step in steps])

    def measure(surface: Surface, args: None, steps: Matrix, x: Vector) -> Any:
        f = at_solution if x is surface.x else value(within_bounds(surface, x, 0.0, x))

        def bends(steps: Any) -> Vector:
            return (along(surface, x, 1.0, steps) - f) + (along(surface, x, -1.0, steps) - f)

        curvature = np.diag(bends(steps))
        for i, j in combinations(range(len(steps)), 2):
            both = bends([steps[i] + steps[j]])[0]
            curvature[i, j] = curvature[j, i] = (both - curvature[i, i] - curvature[j, j]) / 2
        rounding = np.full_like(curvature, surface.precision * abs(f) + noise)
        return curvature, rounding, np.zeros_like(steps)

    def slopes(surface: Surface, args: None, steps: Matrix) -> Vector:
        weights = {1.0: 2 / 3, -1.0: -2 / 3, 2.0: -1 / 12, -2.0: 1 / 12}  # Richardson's
        rises = [
            w * (along(surface, surface.x, t, steps) - at_solution) for t, w in weights.items()
        ]
        return np.asarray(np.sum(rises, axis=0))

    return curvature_finder(measure, slopes, _interpreted)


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
    w, sample = fields(ws), np.errstate(**np.geterr())(sample)  # the user's own setting
    active = w.active != 0
    face = null_space(active[: len(x)], region.A[active[len(x) :]], np.maximum(abs(x), FIRST_STEP))
    if len(face) == 0:
        return np.zeros((len(x), len(x)))
    values = np.r_[x, region.A @ x]
    below = values - np.r_[region.lower, region.A_lower]
    above = np.r_[region.upper, region.A_upper] - values
    slacks = np.where(active, inf, np.minimum(below, above))
    surface = Surface(x, region.lower, region.upper, region.A, slacks, 4.0 * w.precision)
    f, g = sample(np.clip(x, region.lower, region.upper))
    if g is None:
        find = _finder_from_values(lambda x: sample(x)[0], f, w.noise_level)
    else:
        measure = measure_by_gradients(lambda x, _: sample(x)[1], _interpreted)
        find = curvature_finder(measure, lambda surface, _, steps: steps @ g, _interpreted)
    with np.errstate(all="ignore"):
        curvature = find(surface, None, face)
    return curvature.moves.T @ curvature.moves if curvature.found else None
