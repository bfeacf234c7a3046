"""The quick build's second half: a whole translation, optimised once."""

from typing import Any

import numpy as np
from llvmlite import binding

from ..kernel.exchange.extents import lay_out
from .layout import FIELDS, NARROW_FLAG, NARROW_HEADER, NARROW_ROWS, NARROW_VARIABLES, view


def _constants(narrow: bool) -> Any:
    """A module that says whether the code is narrow, and holds the header of such a workspace."""
    header = np.zeros(len(FIELDS))
    w = view(header)
    w.n, w.m = NARROW_VARIABLES, NARROW_ROWS
    lay_out(w, True)
    slots = ", ".join(f"i64 {slot}" for slot in header.view(np.int64))
    return binding.parse_assembly(
        f"@{NARROW_FLAG} = constant i1 {int(narrow)}\n"
        f"@{NARROW_HEADER} = constant [{len(header)} x i64] [{slots}]"
    )


def optimised(bitcode: bytes, export: str, machine: Any, narrow: bool = False) -> Any:
    """A module with one C function. A narrow one is for narrow workspaces alone."""
    module, constants = binding.parse_bitcode(bitcode), _constants(narrow)
    constants.triple, constants.data_layout = module.triple, module.data_layout
    module.link_in(constants)
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != export:
            symbol.linkage = "internal"

    # The dense loops are in lanes already; unrolling them only slows the short ones.
    tuning = binding.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return module
