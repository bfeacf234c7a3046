import re

import pytest
from numba import config
from pieces import assembly, run

import fletcher_lc as fl
from fletcher_lc._build.build import quick_build
from fletcher_lc._compiler import symbols
from fletcher_lc._compiler.jit import kernel
from fletcher_lc.kernel.linalg.vectors import put


@pytest.mark.skipif(config.DISABLE_JIT or config.BOUNDSCHECK, reason="not the usual machine code")
def test_hot_loops_are_vector_code_and_nothing_allocates():
    module, _ = quick_build(symbols.WIDE)
    code = {function.name: str(function) for function in module.functions}
    for name in ("descend", "concentrate", "add_rank_one"):
        bodies = [text for symbol, text in code.items() if name in symbol]
        assert bodies and all(re.search(r"f(mul|add) contract <4 x double>", b) for b in bodies)
    called = {f.name for f in module.functions if f.is_declaration}
    assert {name for name in called if not name.startswith("llvm.")} <= {"sqrt"}


@kernel
def put_one_entry(w):
    put(w.g, w.nit, w.f)


@pytest.mark.skipif(config.DISABLE_JIT, reason="no machine code")
def test_no_store_is_masked():
    """On x86-64 such a store is not forwarded to the next load, which is what `put` is for."""
    assert not re.search(r"maskmov|\) *\{%k", assembly(put_one_entry))


@kernel
def read_past_the_end(w):
    w.f = w.g[w.width]


@pytest.mark.skipif(not config.BOUNDSCHECK, reason="needs NUMBA_BOUNDSCHECK=1")
def test_bounds_checking_is_effective():
    with pytest.raises(AssertionError, match="bounds check"):
        run(read_past_the_end, fl.workspace([0], [1]))
