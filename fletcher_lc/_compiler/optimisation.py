"""The quick build's second half: a whole translation, optimised once."""

from typing import Any

from llvmlite import binding

from .layout import NARROW_FLAG


def optimised(bitcode: bytes, export: str, machine: Any, narrow: bool = False) -> Any:
    """A module with one C function. A narrow one is for at most four variables."""
    module = binding.parse_bitcode(bitcode)
    flag = binding.parse_assembly(f"@{NARROW_FLAG} = constant i1 {int(narrow)}")
    flag.triple, flag.data_layout = module.triple, module.data_layout
    module.link_in(flag)
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != export:
            symbol.linkage = "internal"

    # The dense loops are in lanes already; unrolling them only slows the short ones.
    tuning = binding.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return module
