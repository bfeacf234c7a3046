"""SciPy's sparse matrices as compressed rows, read without importing SciPy."""

from typing import Any, NamedTuple

import numpy as np

from .._compiler.views import Indices, Vector
from ..kernel import codes
from .arguments import as_floats, as_matrix


class Compressed(NamedTuple):
    """A matrix by rows. Each has its columns in ascending order, and none twice."""

    values: Vector
    columns: Indices
    starts: Indices

    def rows(self) -> Indices:
        """Of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))


def is_sparse(matrix: Any) -> bool:
    return hasattr(matrix, "tocsr") and len(matrix.shape) == 2


def _checked(matrix: Any, name: str) -> Compressed:
    """SciPy does not check indices that it was given, and the kernel trusts them."""
    columns, starts = matrix.indices, matrix.indptr
    count, width = starts[-1], matrix.shape[matrix.format == "csr"]
    is_whole = len(starts) == matrix.shape[matrix.format != "csr"] + 1 and starts[0] == 0
    is_whole = is_whole and count <= min(len(columns), len(matrix.data))
    if not is_whole or (starts[1:] < starts[:-1]).any():
        raise ValueError(f"{name} is a damaged sparse matrix: its indptr does not fit")
    if count and not 0 <= columns[:count].min() <= columns[:count].max() < width:
        raise ValueError(f"{name} is a damaged sparse matrix: an index is out of range")
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    count = matrix.indptr[-1]
    return Compressed(as_floats(matrix.data[:count], name), matrix.indices[:count], matrix.indptr)


def compress(matrix: Any, name: str, n: int, symmetric: bool = False) -> Compressed:
    """Of any matrix with n columns, or of None. The arrays may be the user's own.

    Where only the `symmetric` part counts, it must be square, and may come out transposed.
    """
    matrix = matrix if is_sparse(matrix) else as_matrix(matrix, name)
    if matrix is None or not (symmetric or matrix.shape[0]):
        return Compressed(np.zeros(0), np.zeros(0, int), np.zeros(symmetric * n + 1, int))
    if matrix.shape[1] != n or (symmetric and matrix.shape[0] != n):
        lines = "a row and a column" if symmetric else "one column"
        raise ValueError(f"{name} must have {lines} for each variable")
    if max(matrix.shape) > codes.MAX_ROWS:
        raise ValueError(f"{name} is too large: the limit is {codes.MAX_ROWS:,} rows and columns")
    if not is_sparse(matrix):
        rows, columns = np.nonzero(matrix)
        starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
        return Compressed(matrix[rows, columns], columns, starts)
    if matrix.format == "csc":
        transposed = _checked(matrix, name)
        if symmetric:
            return transposed
    return _checked(matrix.tocsr(), name)


def values_on(pattern: Compressed, matrix: Compressed) -> Vector | None:
    """The matrix's values in the places of a pattern of its shape. None if that lacks one."""
    if all(map(np.array_equal, pattern[1:], matrix[1:])):
        return matrix.values
    own, keys = ((m.rows() << 32) + m.columns for m in (pattern, matrix))
    keys, values = keys[matrix.values != 0.0], np.zeros(len(own))
    places = np.searchsorted(own, keys)
    if (places == len(own)).any() or (own[places] != keys).any():
        return None
    values[places] = matrix.values[matrix.values != 0.0]
    return values
