"""Where each field of `Fit` lies in its flat array, and how both modes reach it.

Every scalar is stored as a double, so a driver needs only a slot's number. The buffers follow in
their order, and a buffer's offset is a polynomial in `width` and `depth`.
"""

from collections import Counter
from typing import Any, cast, get_args

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import lower_setattr_generic, models, register_model

from ..kernel.fit.state import Fit
from . import link, symbols
from .bridges import source_of
from .buffer import ARRAY
from .shortcuts import define_attributes
from .twins import both_modes, twin
from .views import MATRIX, VECTOR, Matrix, Vector, make_view, primitive

HEADER = 64  # slots
_KINDS = Fit.__annotations__
_EXTENTS = {name: get_args(kind)[1:] for name, kind in _KINDS.items() if get_args(kind)}
_MATRICES = {name for name, kind in _KINDS.items() if len(get_args(kind)) == 3}
_MATRICES -= {"jacobian", "covariance"}  # these have no padding within
SLOTS = {name: slot for slot, name in enumerate(name for name in _KINDS if name not in _EXTENTS)}
_SHAPES = (("width",), ("depth",), ("width", "width"), ("width", "depth"))
_INTEGER, _DOUBLE = ir.IntType(64), ir.DoubleType()


def _counts(names: list[str]) -> tuple[int, ...]:
    counts = Counter(_EXTENTS[name] for name in names)
    return tuple(counts[shape] for shape in _SHAPES)


# How many buffers of each shape come before a buffer, and how many there are.
BEFORE = {name: _counts(list(_EXTENTS)[:place]) for place, name in enumerate(_EXTENTS)}
ALL = _counts(list(_EXTENTS))


@both_modes
def offset(counts: tuple[int, ...], width: int, depth: int) -> int:
    return HEADER + counts[1] * depth + width * (counts[0] + counts[2] * width + counts[3] * depth)


class FitType(types.Type):
    def __init__(self) -> None:
        super().__init__("fletcher_lc.Fit")


FIT = FitType()


@register_model(FitType)
class _FitModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: FitType) -> None:
        super().__init__(manager, kind, _DOUBLE.as_pointer())


def _field_type(_: Any, name: str) -> types.Type | None:
    if name in _EXTENTS:
        return MATRIX if name in _MATRICES else VECTOR
    return {int: types.int64, float: types.float64}.get(_KINDS.get(name))  # type: ignore[arg-type]


def _get(context: Any, builder: Any, kind: Any, fit: Any, name: str) -> Any:
    if name in SLOTS:
        value = builder.load(builder.gep(fit, [_INTEGER(SLOTS[name])]))
        if name in ("n", "k", "width", "depth"):
            value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return builder.fptosi(value, _INTEGER) if _KINDS[name] is int else value
    width, depth = (_get(context, builder, kind, fit, extent) for extent in ("width", "depth"))
    sizes = (width, depth, builder.mul(width, width), builder.mul(width, depth))
    start = _INTEGER(HEADER)
    for count, size in zip(BEFORE[name], sizes, strict=True):
        start = builder.add(start, builder.mul(_INTEGER(count), size))
    data, shape = builder.gep(fit, [start], inbounds=True), _EXTENTS[name]
    if name in _MATRICES:
        return make_view(context, builder, MATRIX, data, width, sizes[_SHAPES.index(shape[1:])])
    return make_view(context, builder, VECTOR, data, sizes[_SHAPES.index(shape)])


define_attributes(FitType, _KINDS, _field_type, _get)


@lower_setattr_generic(FitType)
def _set(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    value = context.cast(builder, args[1], sig.args[1], types.float64)
    builder.store(value, builder.gep(args[0], [_INTEGER(SLOTS[name])]))


class _FitView:
    def __init__(self, memory: Vector) -> None:
        vars(self)["_memory"] = memory

    def __getattr__(self, name: str) -> Any:
        if name in SLOTS:
            value = self._memory[SLOTS[name]]
            return int(value) if _KINDS[name] is int else value
        start = offset(BEFORE[name], self.width, self.depth)
        shape = [getattr(self, extent) for extent in _EXTENTS[name]]
        array: Matrix = self._memory[start : start + np.prod(shape)]
        vars(self)[name] = array = array.reshape(shape) if name in _MATRICES else array
        return array

    def __setattr__(self, name: str, value: float) -> None:
        self._memory[SLOTS[name]] = value


@primitive(FIT, types.voidptr)
def view_fit(memory: Vector) -> Fit:
    return cast(Fit, _FitView(memory))


@view_fit.emits
def _emit_view_fit(context: Any, builder: Any, memory: Any) -> Any:
    return builder.bitcast(memory, _DOUBLE.as_pointer())


@primitive(types.voidptr, types.int64)
def workspace_at(address: int) -> Vector:
    return link.array_at(address)


@workspace_at.emits
def _emit_workspace_at(context: Any, builder: Any, address: Any) -> Any:
    return builder.inttoptr(address, ir.IntType(8).as_pointer())


def call_fit(memory: Vector, operation: int, value: float) -> int:
    if config.DISABLE_JIT:
        with np.errstate(all="ignore"):
            return int(source_of(symbols.FIT)(memory, operation, np.float64(value)))
    return int((link.FIT.function or link.FIT.load())(link.address_of(memory), operation, value))


@twin(call_fit)
def _call_fit(typing_context: Any, memory: Any, operation: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        link.FIT.load()
        data = context.make_helper(builder, ARRAY, args[0]).data
        return symbols.emit_call(builder, symbols.FIT, data, args[1], args[2])

    return types.int64(ARRAY, types.int64, types.float64), emit
