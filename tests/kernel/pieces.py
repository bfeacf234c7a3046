"""Runs one kernel function on a workspace that a test has arranged."""

import ctypes
from functools import cache

from numba import config, types

from fletcher_lc._build.objects import load_object
from fletcher_lc._build.optimisation import optimised
from fletcher_lc._build.translation import target_machine, translate
from fletcher_lc._compiler.jit import kernel, with_globals
from fletcher_lc._compiler.layout import view
from fletcher_lc.kernel.forms import DENSE, in_form

piece = None


@kernel
def _entry(buffer):
    piece(view(buffer))
    return 1


def _module(function):
    bitcode = translate(
        with_globals(_entry, {"piece": in_form(DENSE, function)}), (types.voidptr,), "piece"
    )
    return optimised(bitcode, "piece", target_machine())


def assembly(function):
    return target_machine().emit_assembly(_module(function))


@cache
def _compiled(function):
    address = load_object(target_machine().emit_object(_module(function)), "piece")
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(address)


def run(function, ws):
    if config.DISABLE_JIT:
        in_form(DENSE, function)(ws._fields)
    else:
        assert _compiled(function)(ws._array.ctypes.data) == 1, "a bounds check failed"
