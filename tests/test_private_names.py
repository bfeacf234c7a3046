"""Numba may change any private name. Compiled callers then still work, or are told why not."""

import pytest
from numba import TypingError, config, njit, types
from numba.core import base, cgutils
from renamed_numba import private_names

from fletcher_lc._compiler.shortcuts import define_function

pytestmark = pytest.mark.skipif(config.DISABLE_JIT, reason="nothing is compiled")

SOURCE = """
from numba.core.lowering import BaseLower
from numba.core import cgutils

def emit(context, builder, dispatcher):
    context.nrt.meminfo_new_varsize(builder, context.get_value_type(kind), dispatcher._can_compile)
    private("imputils", "impl_ret_untracked"), builder.not_of_numba
"""


def test_names_are_found_in_the_source(tmp_path):
    (tmp_path / "module.py").write_text(SOURCE)
    found = ["BaseLower", "_can_compile", "impl_ret_untracked", "meminfo_new_varsize"]
    assert private_names(tmp_path) == found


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
