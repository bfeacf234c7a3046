"""Small dense algebra for the drivers: NumPy's in Python, and plain loops in compiled code.

Numba's own `@` and `np.linalg` would need SciPy.
"""

from math import copysign, sqrt
from typing import Any

import numpy as np
from numba.extending import overload

from .._compiler.views import Matrix, Vector
from .native.compact import keep_small
from .native.twins import LEAN

_SWEEPS = 30  # Jacobi's method converges quadratically, and seldom needs ten
_NEGLIGIBLE = 1e-17  # an entry off the diagonal, beside the two on it
# A function inherits the options that it leaves unset, and `forceinline` would take minutes here.
NUMERICAL = {"error_model": "numpy", "forceinline": False}
_OPTIONS = NUMERICAL | LEAN


def numerical(function: Any) -> Any:
    """Like `both_modes`, but a division by zero gives what it does in NumPy."""
    overload(function, jit_options=_OPTIONS, strict=False)(lambda *args: function)
    return function


def _compiled_as(function: Any) -> Any:
    return lambda loops: overload(function, jit_options=_OPTIONS, strict=False)(lambda *_: loops)


def inner(A: Matrix, B: Matrix) -> Matrix:
    """ABᵀ, the products of their rows."""
    return A @ B.T


@_compiled_as(inner)
def _inner(A: Matrix, B: Matrix) -> Matrix:
    keep_small()
    C = np.zeros((len(A), len(B)))
    for i in range(len(A)):
        for j in range(len(B)):
            for k in range(A.shape[1]):
                C[i, j] += A[i, k] * B[j, k]
    return C


def times(A: Matrix, v: Vector) -> Vector:
    return A @ v


@_compiled_as(times)
def _times(A: Matrix, v: Vector) -> Vector:
    keep_small()
    product = np.zeros(len(A))
    for i in range(len(A)):
        for k in range(len(v)):
            product[i] += A[i, k] * v[k]
    return product


def combination(a: float, A: Any, b: float, B: Any) -> Any:
    """aA + bB. Numba is slow to compile each array expression, so this one serves for many."""
    return a * A + b * B


@_compiled_as(combination)
def _combination(a: float, A: Any, b: float, B: Any) -> Any:
    keep_small()
    C = np.empty(A.shape)
    for index in np.ndindex(A.shape):
        C[index] = a * A[index] + b * B[index]
    return C


def magnitudes(A: Any) -> Any:
    return np.abs(A)


@_compiled_as(magnitudes)
def _magnitudes(A: Any) -> Any:
    keep_small()
    C = np.empty(A.shape)
    for index in np.ndindex(A.shape):
        C[index] = abs(A[index])
    return C


def clipped(x: Vector, lower: Vector, upper: Vector) -> Vector:
    return np.clip(x, lower, upper)


@_compiled_as(clipped)
def _clipped(x: Vector, lower: Vector, upper: Vector) -> Vector:
    keep_small()
    y = np.empty(len(x))
    for i in range(len(x)):
        y[i] = min(max(x[i], lower[i]), upper[i])
    return y


def put_row(A: Matrix, k: int, factor: float, v: Vector) -> None:
    A[k] = factor * v


@_compiled_as(put_row)
def _put_row(A: Matrix, k: int, factor: float, v: Vector) -> None:
    keep_small()
    for i in range(len(v)):
        A[k, i] = factor * v[i]


def largest(A: Any) -> float:
    """The largest magnitude, or NaN if there is one. It is 0 for an empty array."""
    return np.abs(A).max(initial=0.0)


@_compiled_as(largest)
def _largest(A: Any) -> float:
    keep_small()
    most = 0.0
    for item in A.flat:
        if abs(item) > most or item != item:
            most = abs(item)
    return most


def eigenpairs(A: Matrix) -> tuple[Vector, Matrix]:
    """The eigenvalues of a finite symmetric matrix, in any order, and the eigenvectors as rows."""
    values, vectors = np.linalg.eigh(A)
    return values, vectors.T


@numerical
def _rotate(A: Matrix, p: int, q: int, cosine: float, sine: float) -> None:
    keep_small()
    for k in range(A.shape[1]):
        A[p, k], A[q, k] = cosine * A[p, k] - sine * A[q, k], sine * A[p, k] + cosine * A[q, k]


@_compiled_as(eigenpairs)
def _jacobi(A: Matrix) -> tuple[Vector, Matrix]:
    keep_small()
    n = len(A)
    B, vectors, values = A.copy(), np.zeros((n, n)), np.zeros(n)
    for p in range(n):
        vectors[p, p] = 1.0
    for _ in range(_SWEEPS):
        rotated = False
        for p in range(n):
            for q in range(p + 1, n):
                if abs(B[p, q]) > _NEGLIGIBLE * (abs(B[p, p]) + abs(B[q, q])):
                    ratio = (B[q, q] - B[p, p]) / (2.0 * B[p, q])
                    tangent = copysign(1.0, ratio) / (abs(ratio) + sqrt(1.0 + ratio * ratio))
                    cosine, rotated = 1.0 / sqrt(1.0 + tangent * tangent), True
                    _rotate(B, p, q, cosine, tangent * cosine)
                    _rotate(B.T, p, q, cosine, tangent * cosine)
                    _rotate(vectors, p, q, cosine, tangent * cosine)
                    B[p, q] = B[q, p] = 0.0
        if not rotated:
            break
    for p in range(n):
        values[p] = B[p, p]
    return values, vectors
