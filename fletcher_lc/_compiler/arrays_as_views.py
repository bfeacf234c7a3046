"""Lets a kernel function that is called alone take NumPy arrays where the kernel passes views.

The arrays must be contiguous and writable, and padded to whole lanes as a workspace's buffers are.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import lower_cast

from .views import INDICES, MATRIX, VECTOR, MatrixType, VectorType, make_view

_ARRAYS = {VECTOR: types.float64[::1], INDICES: types.int64[::1], MATRIX: types.float64[:, ::1]}


def _conversion(view: types.Type, typing_context: Any, given: types.Type) -> Any:
    lossless = typing_context.can_convert(types.int32, types.int64)  # its class is private
    return lossless if given == _ARRAYS.get(view) else None


def _emit_view(context: Any, builder: Any, given: types.Type, view: types.Type, value: Any) -> Any:
    array = cgutils.create_struct_proxy(given)(context, builder, value)
    extents = cgutils.unpack_tuple(builder, array.shape)
    return make_view(context, builder, view, array.data, *extents)


for _kind in (VectorType, MatrixType):
    _kind.can_convert_from = _conversion
    lower_cast(types.Array, _kind)(_emit_view)
