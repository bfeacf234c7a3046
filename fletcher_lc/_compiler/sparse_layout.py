"""The layouts of the sparse form's records, whose offsets a driver works out from their extents."""

from collections.abc import Callable
from math import prod
from typing import Any, cast

import numpy as np
from numba import types

from ..kernel.linalg.sparse.state import Analysis, Factor
from ..kernel.rows.state import Limits
from ..kernel.sparse import Sparse
from . import layout
from .lanes import LANES
from .records import INTEGER, Layout, RecordType, slot_pointer
from .views import Vector, primitive


class OffsetLayout(Layout):
    """A slot for each field, with its value or its offset, and then the buffers."""

    def emit_extent(self, builder: Any, record: Any, name: str) -> Any:
        """Or an offset. The kernel writes neither, so LLVM may hoist the load."""
        value = builder.load(slot_pointer(builder, record, self.fields[name].slot))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    emit_offset = emit_extent

    def plan(self, **extents: int) -> tuple[Vector, int]:
        """The slots with which a record of these extents begins, and its whole length."""
        slots, end = [], (len(self.fields) + LANES - 1) & -LANES
        for name, field in self.fields.items():
            slots.append(end if field.extents else extents.get(name, 0))
            if field.extents:
                end += (prod(map(extents.__getitem__, field.extents)) + LANES - 1) & -LANES
        return np.array(slots, np.int64).view(float), end


class AnalysisType(RecordType):
    pass


class FactorType(RecordType):
    pass


class SparseType(RecordType):
    pass


ANALYSIS, FACTOR = OffsetLayout(Analysis, AnalysisType), OffsetLayout(Factor, FactorType)
SPARSE = OffsetLayout(Sparse, SparseType)
TYPES = ANALYSIS.types | FACTOR.types | SPARSE.types


@primitive(ANALYSIS.type, types.voidptr)
def view_analysis(buffer: Vector) -> Analysis:
    return cast(Analysis, ANALYSIS.view(buffer))


view_analysis.emits(lambda _, builder, buffer: builder.bitcast(buffer, INTEGER.as_pointer()))


def _finder(record: OffsetLayout, field: str) -> Any:
    """From `w.limits`, to the record at the offset that a field of `State` holds."""
    slot = layout.FIELDS[field].slot

    @primitive(record.type, layout.TYPES[Limits])
    def find(limits: Any) -> Any:
        if field not in vars(limits):
            vars(limits)[field] = record.view(limits._floats[limits._integers[slot] :])
        return vars(limits)[field]

    @find.emits
    def emit(context: Any, builder: Any, limits: Any) -> Any:
        offset = builder.load(slot_pointer(builder, limits, slot))
        offset.set_metadata("invariant.load", builder.module.add_metadata([]))
        return slot_pointer(builder, limits, offset)

    return find


sparse_of: Callable[[Limits], Sparse] = _finder(SPARSE, "sparse_at")
factor_of: Callable[[Limits], Factor] = _finder(FACTOR, "factor_at")
