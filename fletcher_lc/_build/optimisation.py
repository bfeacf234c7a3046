"""The quick build's second half: a whole translation, optimised once."""

from typing import Any

import numpy as np
from llvmlite import binding

from .._compiler.jit import interpreted
from .._compiler.lanes import LANES
from .._compiler.layout import FIELDS, NARROW_FLAG, NARROW_HEADER, view
from ..kernel.exchange.extents import lay_out

# Calls of the C library go through a writable table that the loader makes. LLVM 15 leaves it out of
# the memory to reserve, and llvmlite then aborts, unless other data have secured a writable page.
_WRITABLE_DATA = "@fletcher_lc_writable = global i64 1"


def _link_text(module: Any, assembly: str) -> None:
    part = binding.parse_assembly(assembly)
    part.triple, part.data_layout = module.triple, module.data_layout
    module.link_in(part)


def _constants(narrow_rows: int) -> str:
    """Assembly that says whether the code is narrow, and holds the header of such a workspace."""
    header = np.zeros(len(FIELDS))
    w = view(header)
    w.n, w.m = LANES, narrow_rows
    interpreted(lay_out)(w, True)
    slots = ", ".join(f"i64 {slot}" for slot in header.view(np.int64))
    return (
        f"@{NARROW_FLAG} = constant i1 {int(narrow_rows > 0)}\n"
        f"@{NARROW_HEADER} = constant [{len(header)} x i64] [{slots}]"
    )


def optimised(bitcode: bytes, export: str, machine: Any, narrow_rows: int = 0) -> Any:
    """A module with one C function. With `narrow_rows`, it is for that layout alone."""
    module = binding.parse_bitcode(bitcode)
    _link_text(module, _constants(narrow_rows))
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != export:
            symbol.linkage = "internal"

    # The dense loops are in lanes already. Unrolling slows the short ones, unless it removes them.
    tuning = binding.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.loop_interleaving = False
    tuning.loop_unrolling = narrow_rows > 0
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    _link_text(module, _WRITABLE_DATA)
    return module
