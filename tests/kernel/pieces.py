"""Runs one kernel function on a workspace that a test has arranged."""

import ctypes
from functools import cache

from numba import config, types

from fletcher_lc._compiler import cache as _cache
from fletcher_lc._compiler.jit import kernel, link
from fletcher_lc._compiler.layout import view


@cache
def _compiled(function):
    @kernel
    def entry(buffer):
        function(view(buffer))
        return 1

    module, machine = link(entry, (types.voidptr,), "piece")
    address = _cache.load_object(machine.emit_object(module), "piece")
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(address)


def run(function, ws):
    if config.DISABLE_JIT:
        function(ws._fields)
    else:
        assert _compiled(function)(ws._array.ctypes.data) == 1, "a bounds check failed"
