"""Numba may change any private name. Compiled callers then still work, or are told why not."""

import os

import numpy as np
import pytest
from numba import TypingError, config, njit, types
from numba.core import base, cgutils
from renamed_numba import copy_renamed, private_names
from test_processes import output, start

import fletcher_lc as fl
from fletcher_lc._compiler.shortcuts import define_function

pytestmark = pytest.mark.skipif(config.DISABLE_JIT, reason="nothing is compiled")

SOURCE = """
from numba.core.lowering import BaseLower
from numba.core import cgutils

def emit(context, builder, dispatcher):
    context.nrt.meminfo_new_varsize(builder, context.get_value_type(kind), dispatcher._can_compile)
    private("imputils", "impl_ret_untracked"), builder.not_of_numba
    name = "meminfo_varsize_free"
    getattr(context.nrt, name, None)
"""
# It uses the kernel that is in the cache, so only the drivers meet the changed names.
SIMULATION = """
import numba, numpy as np, pytest, fletcher_lc as fl
assert hasattr(numba.core.base.BaseContext, "call_internal_no_propagate_renamed")

@numba.njit
def fg(x, g):
    g[:] = 2 * (x - 2)
    return ((x - 2) ** 2).sum()

@numba.njit
def simulate(x):
    result = fl.solve(fg, x, fl.workspace(np.zeros(2), np.ones(2)))
    return result.fun + fl.solve_qp(np.eye(2), -x / 4).x.sum()

print(round(simulate(np.zeros(2)), 6))
with pytest.raises(ValueError, match="must be finite"):
    simulate(np.full(2, np.nan))
"""


def test_names_are_found_in_the_source(tmp_path):
    (tmp_path / "module.py").write_text(SOURCE)
    found = ["BaseLower", "_can_compile", "impl_ret_untracked", "meminfo_new_varsize"]
    assert private_names(tmp_path) == [*found, "meminfo_varsize_free"]


def test_compiled_caller_runs_with_every_private_name_changed(tmp_path):
    fl.workspace(np.zeros(2), 1)
    copy_renamed(tmp_path)
    settings = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    assert output(start(tmp_path, "-c", SIMULATION, **settings)).split() == ["2.5"]


@pytest.mark.parametrize("owner, name", [(cgutils, "pack_array"), (base.BaseContext, "make_tuple")])
def test_loss_of_an_essential_name_is_explained(owner, name, monkeypatch):
    def stand_in():
        pass

    def definition(typing_context):
        def emit(context, builder, signature, arguments):
            with monkeypatch.context() as patch:
                patch.delattr(owner, name)
                return getattr(cgutils if owner is cgutils else context, name)

        return types.none(), emit

    define_function(stand_in, definition)
    with pytest.raises(TypingError, match=f"which lacks `{name}`. Install an earlier Numba"):
        njit(lambda: stand_in())()
