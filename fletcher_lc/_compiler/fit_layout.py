"""The layout of `Fit`, which a driver can make by itself.

Every scalar is stored as a double, so a driver needs only a slot's number. The buffers follow in
their order, and a buffer's offset is a polynomial in `width` and `depth`.
"""

from collections import Counter
from typing import Any, cast

from llvmlite import ir
from numba import types

from ..kernel.fit.state import Fit
from .layout import array_at
from .records import INTEGER, Layout, RecordType
from .views import Vector, primitive

HEADER = 64  # slots
_SHAPES = (("width",), ("depth",), ("width", "width"), ("width", "depth"))


def offset(counts: tuple[int, ...], width: int, depth: int) -> int:
    return HEADER + counts[1] * depth + width * (counts[0] + counts[2] * width + counts[3] * depth)


class FitType(RecordType):
    pass


class _FitLayout(Layout):
    has_offsets, integer, flat = False, types.float64, ("jacobian", "covariance")
    invariant = ("n", "k", "width", "depth")

    def offset(self, name: str, integers: Any) -> int:
        return offset(BEFORE[name], int(integers[SLOTS["width"]]), int(integers[SLOTS["depth"]]))

    def emit_offset(self, builder: Any, record: Any, name: str) -> Any:
        width, depth = (self.emit_extent(builder, record, e) for e in ("width", "depth"))
        sizes = (width, depth, builder.mul(width, width), builder.mul(width, depth))
        start = INTEGER(HEADER)
        for count, size in zip(BEFORE[name], sizes, strict=True):
            start = builder.add(start, builder.mul(INTEGER(count), size))
        return start


_LAYOUT = _FitLayout(Fit, FitType)
FIT = _LAYOUT.type
SLOTS = {name: field.slot for name, field in _LAYOUT.fields.items() if not field.extents}
_BUFFERS = [name for name in _LAYOUT.fields if name not in SLOTS]


def _counts(names: list[str]) -> tuple[int, ...]:
    counts = Counter(_LAYOUT.fields[name].extents for name in names)
    return tuple(counts[shape] for shape in _SHAPES)


# How many buffers of each shape come before a buffer, and how many there are.
BEFORE = {name: _counts(_BUFFERS[:place]) for place, name in enumerate(_BUFFERS)}
ALL = _counts(_BUFFERS)


@primitive(FIT, types.voidptr)
def view_fit(memory: Vector) -> Fit:
    return cast(Fit, _LAYOUT.view(memory))


@view_fit.emits
def _emit_view_fit(context: Any, builder: Any, memory: Any) -> Any:
    return builder.bitcast(memory, INTEGER.as_pointer())


@primitive(types.voidptr, types.int64)
def workspace_at(address: int) -> Vector:
    return array_at(address)


@workspace_at.emits
def _emit_workspace_at(context: Any, builder: Any, address: Any) -> Any:
    return builder.inttoptr(address, ir.IntType(8).as_pointer())
