"""`hess_inv` at no cost in calls: Z(ZᵀΓZ)⁻¹Zᵀ, where Z spans the face of the active constraints.

Callers of BFGS expect an array, and those of L-BFGS-B an operator, so each form acts as both.
Pickles hold the names of these classes.
"""

from functools import cached_property
from typing import Any

import numpy as np

from .._compiler.views import Matrix, Vector
from .._drivers.pairs import low_rank_terms
from ..kernel.codes import MAX_VARIABLES
from .inverse_hessian import null_space
from .result import Deferred

_EPSILON = float(np.finfo(float).eps)


class _Operator:
    """The members of SciPy's `LinearOperator`, for a symmetric matrix."""

    def matvec(self: Any, v: Any) -> Any:
        return self @ np.asarray(v)

    rmatvec = matmat = rmatmat = __call__ = matvec


class DenseInverse(np.ndarray, _Operator):
    def todense(self) -> Matrix:
        return np.array(self)

    def __array_wrap__(self, array: Any, *_: Any, **__: Any) -> Any:
        return np.asarray(array)[()]  # what is computed from it is a plain array


class LowRankInverse(_Operator):
    """diag(diagonal) - Bᵀ·core·B"""

    dtype, ndim = np.dtype(float), 2
    __array_priority__ = 1.0  # so that array @ self builds no matrix

    def __init__(self, diagonal: Vector, B: Matrix, core: Matrix) -> None:
        self._diagonal, self._B, self._core = diagonal, B, core
        self.shape = (len(diagonal),) * 2

    def __matmul__(self, v: Any) -> Any:
        v = np.asarray(v)
        return (self._diagonal * v.T).T - self._B.T @ (self._core @ (self._B @ v))

    dot = __matmul__

    def __rmatmul__(self, v: Any) -> Any:
        return (self @ np.transpose(v)).T

    @property
    def T(self) -> "LowRankInverse":
        return self

    def diagonal(self) -> Vector:
        return np.asarray(self._diagonal - (self._B * (self._core @ self._B)).sum(axis=0))

    def __getitem__(self, index: Any) -> Any:
        return self.todense()[index]

    def todense(self) -> Matrix:
        if self.shape[0] > MAX_VARIABLES:
            raise ValueError(f"hess_inv is an array for {MAX_VARIABLES:,} variables at most: use @")
        return np.asarray(np.diag(self._diagonal) - self._B.T @ self._core @ self._B)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        """One that is too large stays an object, so that `np.savez(file, **result)` works."""
        if self.shape[0] <= MAX_VARIABLES or dtype is not None:
            return np.asarray(self.todense(), dtype)
        holder = np.empty((), object)
        holder[()] = self
        return holder

    def __repr__(self) -> str:
        return f"<inverse of a limited-memory Γ, {self.shape[0]} by {self.shape[0]}>"


def _invert_dense(gamma: Matrix, fixed: Any, rows: Matrix) -> DenseInverse:
    """Γ may be indefinite. The sizes of its eigenvalues serve, so the result is never that."""
    diagonal = np.abs(np.diagonal(gamma))
    Z = null_space(fixed, rows, np.where(diagonal > 0.0, diagonal, 1.0) ** -0.5)
    values, vectors = np.linalg.eigh(Z @ gamma @ Z.T)
    moves = vectors.T @ Z / np.sqrt(np.maximum(np.abs(values), _EPSILON))[:, None]
    return (moves.T @ moves).view(DenseInverse)


def _invert_limited(parts: tuple[Any, ...], fixed: Any, rows: Matrix) -> LowRankInverse:
    """Woodbury's identity, in which an active row is a term of infinite weight."""
    added, removed = low_rank_terms(*parts)
    inverse = np.where(fixed, 0.0, 1.0 / parts[0])
    lengths = np.sqrt(rows**2 @ inverse)
    terms = np.vstack([added, removed, rows[lengths > 0.0] / lengths[lengths > 0.0, None]])
    signs = np.zeros(len(terms))
    signs[: 2 * len(added)] = np.repeat([1.0, -1.0], len(added))
    B = terms * inverse
    return LowRankInverse(inverse, B, np.linalg.pinv(np.diag(signs) + B @ terms.T, hermitian=True))


class InverseGamma(Deferred):
    """`parts` are Γ (an array, or from `store_gamma`), the bounds' sides, and the active rows."""

    @cached_property
    def value(self) -> Any:
        gamma, sides, rows = self.parts
        if isinstance(gamma, tuple):
            return _invert_limited(gamma, sides != 0, rows)
        if gamma is None or not np.isfinite(gamma).all():
            return np.broadcast_to(np.nan, (len(sides),) * 2).view(DenseInverse)
        return _invert_dense(gamma, sides != 0, rows)
