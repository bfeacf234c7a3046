"""The quick build's second half: a whole translation, optimised once."""

from typing import Any

import numpy as np
from llvmlite import binding

from ..kernel.exchange.extents import lay_out
from .lanes import LANES
from .layout import FIELDS, NARROW_FLAG, NARROW_HEADER, view


def _constants(narrow_rows: int) -> Any:
    """A module that says whether the code is narrow, and holds the header of such a workspace."""
    header = np.zeros(len(FIELDS))
    w = view(header)
    w.n, w.m = LANES, narrow_rows
    lay_out(w, True)
    slots = ", ".join(f"i64 {slot}" for slot in header.view(np.int64))
    return binding.parse_assembly(
        f"@{NARROW_FLAG} = constant i1 {int(narrow_rows > 0)}\n"
        f"@{NARROW_HEADER} = constant [{len(header)} x i64] [{slots}]"
    )


def optimised(bitcode: bytes, export: str, machine: Any, narrow_rows: int = 0) -> Any:
    """A module with one C function. With `narrow_rows`, it is for that layout alone."""
    module, constants = binding.parse_bitcode(bitcode), _constants(narrow_rows)
    constants.triple, constants.data_layout = module.triple, module.data_layout
    module.link_in(constants)
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != export:
            symbol.linkage = "internal"

    # The dense loops are in lanes already. Unrolling slows the short ones, unless it removes them.
    tuning = binding.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.loop_interleaving = False
    tuning.loop_unrolling = narrow_rows > 0
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return module
