"""Kernel functions are ordinary `@njit` functions, which can be called alone."""

import importlib
import pkgutil

import numpy as np
import pytest
from numba import TypingError, config, njit
from numba.extending import is_jitted
from test_processes import output, start

import fletcher_lc as fl
from fletcher_lc._compiler.jit import interpreted, is_kernel, kernel, variant
from fletcher_lc._compiler.lanes import LANES, load, store
from fletcher_lc._compiler.layout import view
from fletcher_lc._compiler.views import width_of

pytestmark = pytest.mark.skipif(config.DISABLE_JIT, reason="nothing is compiled")


@kernel
def accumulate(out, v, size):
    for i in range(0, size, LANES):
        store(out, i, load(out, i) + load(v, i))


@kernel
def subtract(out, v, size):
    for i in range(0, size, LANES):
        store(out, i, load(out, i) - load(v, i))


@kernel
def add_rows(out, matrix, count):
    for i in range(count):
        accumulate(out, matrix[i], width_of(matrix))


@kernel
def variables_per_row(w):
    return w.n / w.m


def test_every_kernel_function_is_a_dispatcher_that_the_build_leaves_uncompiled():
    fl.workspace([0], [1])
    names = [
        found.name for found in pkgutil.walk_packages(fl.kernel.__path__, "fletcher_lc.kernel.")
    ]
    values = [value for name in names for value in vars(importlib.import_module(name)).values()]
    functions = set(filter(is_kernel, values))
    assert len(functions) > 100 and all(map(is_jitted, functions))
    assert not any(function.signatures for function in functions if function.__name__ == "lay_out")


def test_arrays_stand_for_views_from_python_and_from_compiled_code():
    matrix = np.random.default_rng(0).normal(size=(3, 8))
    for function, sign in [
        (add_rows, 1),
        (njit(lambda out, matrix, count: add_rows(out, matrix, count)), 1),
        (interpreted(add_rows), 1),
        (variant(add_rows, {accumulate: subtract}), -1),
    ]:
        out = np.zeros(8)
        function(out, matrix, 3)
        assert out == pytest.approx(sign * matrix.sum(axis=0))


def test_strided_array_is_refused():
    with pytest.raises(TypingError):
        accumulate(np.zeros(8)[::2], np.zeros(4), 4)


def test_compiled_code_can_pass_a_workspace_and_division_is_ieee():
    ratio = njit(lambda array: variables_per_row(view(array.ctypes.data)))
    assert ratio(fl.workspace([0, 0, 0], 1, np.eye(2, 3))._array) == 1.5
    assert ratio(fl.workspace([0], [1])._array) == np.inf


def test_import_leaves_the_kernel_alone(tmp_path):
    """Its hundreds of dispatchers take as long to make as all the rest of the import."""
    code = """if True:
        import gc, fletcher_lc
        from numba.extending import is_jitted
        print(sum(map(is_jitted, gc.get_objects())))
    """
    assert int(output(start(tmp_path, "-c", code))) < 30
