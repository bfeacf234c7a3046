"""A limited-memory Γ outside its workspace: plain arrays in the user's units.

Γ is a diagonal matrix, updated by BFGS with each step and its change in the gradient, oldest first.
"""

import numpy as np

from .._compiler.views import Matrix, Vector
from .native.buffer import fields
from .workspace import Workspace


def store_gamma(ws: Workspace) -> tuple[Vector, Matrix, Matrix]:
    """The diagonal, the steps and the changes."""
    w = fields(ws)
    n, pairs = w.n, w.pairs
    scale, by_age = w.limits.scale[:n], np.roll(np.arange(pairs.count), -1 - pairs.newest)
    changes, steps = pairs.vectors[2 * by_age, :n], pairs.vectors[2 * by_age + 1, :n]
    steps *= pairs.metric[:n] * scale
    changes *= pairs.gains[by_age, None]
    changes /= scale
    return pairs.sigma * pairs.stiffness[:n] / scale / scale, steps, changes


def low_rank_terms(diagonal: Vector, steps: Matrix, changes: Matrix) -> tuple[Matrix, Matrix]:
    """U and V, with which Γ = diag(diagonal) + UᵀU - VᵀV."""
    added, removed = np.zeros_like(steps), np.zeros_like(steps)
    for k, (step, change) in enumerate(zip(steps, changes, strict=True)):
        product = diagonal * step + (added @ step) @ added - (removed @ step) @ removed
        if product @ step > 0 and change @ step > 0:
            added[k] = change / np.sqrt(change @ step)
            removed[k] = product / np.sqrt(product @ step)
    return added, removed


def expand_gamma(diagonal: Vector, steps: Matrix, changes: Matrix) -> Matrix:
    """The n-by-n array."""
    added, removed = low_rank_terms(diagonal, steps, changes)
    gamma = np.vstack([added, removed]).T @ np.vstack([added, -removed])
    gamma[np.diag_indices_from(gamma)] += diagonal
    return gamma


def seed_gamma(ws: Workspace, diagonal: Vector, steps: Matrix, changes: Matrix) -> None:
    """Let the next cold solve begin with this Γ, or with as many of its latest pairs as fit."""
    w = fields(ws)
    n, pairs, count = w.n, w.pairs, min(len(steps), w.memory)
    pairs.stiffness[:n] = diagonal
    pairs.vectors[0 : 2 * count : 2, :n] = changes[len(steps) - count :]
    pairs.vectors[1 : 2 * count : 2, :n] = steps[len(steps) - count :]
    pairs.offered, pairs.n_seeds = 1, count
