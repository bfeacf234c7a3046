"""Vectors and matrices that borrow their memory from the workspace.

Compiled, a view is a pointer and its extents: no reference count and no negative indices, which
makes it free to pass and quick to compile. `NUMBA_BOUNDSCHECK=1` checks every access. With
`NUMBA_DISABLE_JIT=1` the same code runs on NumPy arrays.
"""

import operator
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, TypeAlias

import numpy as np
from numba import config, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Matrix: TypeAlias = NDArray[np.float64]
# Zero in most iterations, so the usual path should fall through its tests.
Rare: TypeAlias = Annotated[int, "rare"]


class VectorType(types.Type):
    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(f"fletcher_lc.Vector({dtype})")


class MatrixType(types.Type):
    def __init__(self) -> None:
        super().__init__("fletcher_lc.Matrix")


VECTOR, INDICES, MATRIX = VectorType(types.float64), VectorType(types.int64), MatrixType()


@register_model(VectorType)
class _VectorModel(models.StructModel):
    def __init__(self, manager: Any, view: VectorType) -> None:
        super().__init__(
            manager, view, [("data", types.CPointer(view.dtype)), ("size", types.intp)]
        )


@register_model(MatrixType)
class _MatrixModel(models.StructModel):
    def __init__(self, manager: Any, view: MatrixType) -> None:
        data = types.CPointer(types.float64)
        super().__init__(
            manager, view, [("data", data), ("size", types.intp), ("width", types.intp)]
        )


def make_view(context: Any, builder: Any, view: types.Type, *members: Any) -> Any:
    value = context.get_constant_undef(view)
    for position, member in enumerate(members):
        value = builder.insert_value(value, member, position)
    return value


def _check(context: Any, builder: Any, view: Any, index: Any) -> None:
    if config.BOUNDSCHECK:
        outside = builder.icmp_unsigned(">=", index, builder.extract_value(view, 1))
        with cgutils.if_unlikely(builder, outside):
            context.call_conv.return_user_exc(builder, IndexError, ("index is out of bounds",))


def address(context: Any, builder: Any, vector: Any, index: Any, count: int = 1) -> Any:
    """The address of `count` elements from `vector[index]` on."""
    _check(context, builder, vector, index)
    if count > 1 and config.BOUNDSCHECK:
        _check(context, builder, vector, builder.add(index, index.type(count - 1)))
    return builder.gep(builder.extract_value(vector, 0), [index], inbounds=True)


def _is_index(index: types.Type) -> bool:
    return isinstance(index, types.Integer)


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    def typer(view: Any, index: Any) -> Any:
        if isinstance(view, VectorType) and _is_index(index):
            return view.dtype(view, types.intp)
        if isinstance(view, MatrixType) and _is_index(index):
            return VECTOR(view, types.intp)
        return None

    return typer


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    def typer(view: Any, index: Any, value: Any) -> Any:
        if isinstance(view, VectorType) and _is_index(index):
            return types.none(view, types.intp, view.dtype)
        return None

    return typer


@lower_builtin(operator.getitem, VectorType, types.intp)
def _element(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.load(address(context, builder, *args))


@lower_builtin(operator.setitem, VectorType, types.intp, types.Number)
def _set_element(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    builder.store(args[2], address(context, builder, args[0], args[1]))
    return context.get_dummy_value()


@lower_builtin(operator.getitem, MatrixType, types.intp)
def _row(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    matrix, index = args
    _check(context, builder, matrix, index)
    data, width = builder.extract_value(matrix, 0), builder.extract_value(matrix, 2)
    start = builder.gep(data, [builder.mul(index, width)], inbounds=True)
    return make_view(context, builder, VECTOR, start, width)


def primitive(result: types.Type, *arguments: types.Type) -> Callable[[Any], Any]:
    """Give a Python function a compiled twin: `@function.emits` adds the twin's LLVM code."""

    def decorate(function: Any) -> Any:
        @type_callable(function)
        def declare(context: Any) -> Any:
            @wraps(function)
            def typer(*given: Any) -> Any:
                fits = all(map(context.can_convert, given, arguments))
                return result(*arguments) if fits else None

            return typer

        def emits(emit: Any) -> Any:
            lower_builtin(function, *arguments)(
                lambda context, builder, _, args: emit(context, builder, *args)
            )
            return emit

        function.emits = emits
        return function

    return decorate


@primitive(VECTOR, VECTOR, types.intp)
def tail(vector: Vector, start: int) -> Vector:
    return vector[start:]


@tail.emits
def _emit_tail(context: Any, builder: Any, vector: Any, start: Any) -> Any:
    data = builder.gep(builder.extract_value(vector, 0), [start])
    return make_view(
        context, builder, VECTOR, data, builder.sub(builder.extract_value(vector, 1), start)
    )


@primitive(types.intp, MATRIX)
def width_of(matrix: Matrix) -> int:
    return int(matrix.shape[1])


@width_of.emits
def _emit_width_of(context: Any, builder: Any, matrix: Any) -> Any:
    return builder.extract_value(matrix, 2)


@primitive(types.intp, MATRIX, types.intp)
def rows_in_use(matrix: Matrix, count: int) -> int:
    """`count`, of which LLVM then knows that it does not exceed the rows there are."""
    return count


@rows_in_use.emits
def _emit_rows_in_use(context: Any, builder: Any, matrix: Any, count: Any) -> Any:
    if not config.BOUNDSCHECK:
        builder.assume(builder.icmp_unsigned("<=", count, builder.extract_value(matrix, 1)))
    return count
