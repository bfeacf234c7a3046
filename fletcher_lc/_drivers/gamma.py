"""The update of Γ, on its own."""

from typing import Any

import numpy as np
from numba import TypingError, types
from numba.extending import overload
from numpy.typing import ArrayLike

from .._compiler.views import Matrix, Vector
from ..kernel import codes
from .arguments import as_floats, update_code
from .native.twins import LEAN, both_modes, dimensions

_BAD_GAMMA = "gamma must be a writable float64 array: n by n, or contiguous with n*n entries"
_BAD_WORK = "work must be a writable, contiguous vector of float64"
_BAD_PAIR = "step and change must be one-dimensional arrays of real numbers"
_SHORT_WORK = "work must have at least (n + 4)**2 entries for 'hybrid', and else 4*(n + 4)"


@both_modes
def _overlaps(work: Vector, array: Any) -> bool:
    low = high = np.int64(array.ctypes.data)
    for axis in range(array.ndim):
        extent = array.strides[axis] * (array.shape[axis] - 1)
        low, high = low + min(extent, 0), high + max(extent, 0)
    start = np.int64(work.ctypes.data)
    return bool(low < start + work.nbytes and start <= high)


def _update(gamma: Matrix, step: Vector, change: Vector, work: Vector, formula: int) -> int:
    from ..kernel.gamma.standalone import update_matrix  # which keeps the package's import light

    with np.errstate(all="ignore"):
        return update_matrix(gamma, step, change, work, formula)


@overload(_update, jit_options=LEAN, strict=False)
def _compiled_update(*arguments: Any) -> Any:
    from ..kernel.gamma.standalone import update_matrix

    return lambda *arguments: update_matrix(*arguments)


@both_modes
def _checked(gamma: Any, step: Vector, change: Vector, work: Vector, formula: int) -> bool:
    n = len(step)
    if n == 0 or len(change) != n:
        raise ValueError("step and change must have the same number of entries, at least one")
    if gamma.size != n * n or len(gamma) != (n if gamma.ndim == 2 else n * n):
        raise ValueError("gamma must have a row and a column for each entry of step")
    if len(work) < (n + 4) * (n + 4 if formula == codes.HYBRID else 4):
        raise ValueError(_SHORT_WORK)
    if _overlaps(work, gamma) or _overlaps(work, step) or _overlaps(work, change):
        raise ValueError("work must share no memory with gamma, step or change")
    if gamma.ndim == 2:
        answer = _update(gamma, step, change, work, formula)
    else:
        answer = _update(gamma.reshape((n, n)), step, change, work, formula)
    if answer == codes.BAD_START:
        raise ValueError("step and change must be finite, with no NaN")
    if answer == codes.BAD_GAMMA:
        raise ValueError("gamma must be finite and symmetric")
    return answer > 0


def _check_output(array: Any, most_dimensions: int, message: str) -> None:
    if not (isinstance(array, np.ndarray) and array.dtype == float):
        raise TypeError(message)
    is_shaped = array.ndim == most_dimensions == 2 or (array.ndim == 1 and array.flags.contiguous)
    if not (is_shaped and array.flags.writeable and array.flags.aligned):
        raise ValueError(message)


def update_gamma(
    gamma: Matrix, step: ArrayLike, change: ArrayLike, work: Vector, update: str | None = None
) -> bool:
    """Update a symmetric matrix in place, so that ``gamma @ step`` is the `change` in the gradient.

    Works in Python and inside `@njit`, where it allocates nothing. `gamma` is n by n, or flat.
    `update` is "hybrid" (the default), "sr1", "bfgs" or "psb". `work` is scratch of ``(n + 4)**2``
    floats; only the hybrid needs more than ``4*(n + 4)``. Returns False if `gamma` is left as it
    was, because it fits the pair already or the formula is lost in rounding.

    Examples
    --------
    >>> import numpy as np, fletcher_lc as fl
    >>> gamma = np.eye(2)
    >>> fl.update_gamma(gamma, [1, 0], [3, 1], np.empty(36))
    True
    >>> gamma
    array([[3. , 1. ],
           [1. , 1.5]])
    """
    _check_output(gamma, 2, _BAD_GAMMA)
    _check_output(work, 1, _BAD_WORK)
    step, change = as_floats(step, "step"), as_floats(change, "change")
    if step.ndim != 1 or change.ndim != 1:
        raise ValueError(_BAD_PAIR)
    return _checked(np.asarray(gamma), step, change, np.asarray(work), update_code(update))


def _is_output(kind: Any, most_dimensions: int) -> bool:
    if not (isinstance(kind, types.Array) and kind.dtype == types.float64 and kind.mutable):
        return False
    return bool(kind.ndim == most_dimensions == 2 or (kind.ndim == 1 and kind.layout == "C"))


@overload(update_gamma, jit_options=LEAN, strict=False, prefer_literal=True)
def _overloaded(gamma: Any, step: Any, change: Any, work: Any, update: Any = None) -> Any:
    if not _is_output(gamma, 2):
        raise TypingError(_BAD_GAMMA)
    if not _is_output(work, 1):
        raise TypingError(_BAD_WORK)
    if not all(isinstance(kind, types.Array) and dimensions(kind) == 1 for kind in (step, change)):
        raise TypingError(_BAD_PAIR)
    return lambda gamma, step, change, work, update=None: _checked(
        gamma, step, change, work, update_code(update)
    )
