"""Keeps two threads of compiled code out of one workspace. Calls from Python take a lock instead.

A solve claims an entry of a table, by a hash of the workspace's address, and finds that address
there if the workspace is in use. The table lies outside, so a copy of a workspace is always free.
If another workspace has the entry, the solve goes ahead with no claim.
"""

import ctypes
from typing import Any

from llvmlite import binding, ir
from numba import types

from ..._compiler.shortcuts import behind_a_call
from .buffer import WORKSPACE, own_slots
from .refusals import IN_USE
from .twins import emit_raise, twin

_SYMBOL = "fletcher_lc_claims"  # users' cached functions hold this name, and the table's shape
_BITS, _STRIDE = 12, 8  # 4,096 entries, each on a cache line of its own
_FIBONACCI = 0x9E3779B97F4A7C15 - 2**64  # 2⁶⁴ over the golden ratio, as a signed integer
_INTEGER = ir.IntType(64)
_TABLE = (ctypes.c_int64 * (_STRIDE << _BITS))()
_POINTER = ctypes.cast(_TABLE, ctypes.c_void_p)
binding.add_symbol(_SYMBOL, ctypes.addressof(_POINTER))

# By the function being compiled: what to clear, and the exits that come before its claim.
_open: dict[Any, tuple[Any, list[Any]]] = {}


def claim(ws: Any) -> None:
    """Raise if the workspace is in use. `end_claim` must follow, with no branch between them."""


def end_claim() -> None:
    """The claim also ends on the way out of any exception that was raised since it began."""


def _exits(builder: Any) -> list[Any]:
    return [block for block in builder.function.blocks if isinstance(block.terminator, ir.Ret)]


def _entry(builder: Any, address: Any) -> Any:
    table = builder.module.globals.get(_SYMBOL)
    if table is None:
        table = ir.GlobalVariable(builder.module, _INTEGER.as_pointer(), _SYMBOL)
    index = builder.lshr(builder.mul(address, _INTEGER(_FIBONACCI)), _INTEGER(64 - _BITS))
    return builder.gep(builder.load(table), [builder.mul(index, _INTEGER(_STRIDE))])


def _emit_claim(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    if claim not in behind_a_call:
        address = builder.ptrtoint(own_slots(context, builder, args[0]), _INTEGER)
        entry = _entry(builder, address)
        exchange = builder.cmpxchg(entry, _INTEGER(0), address, "acquire", "acquire")
        owner, is_ours = (builder.extract_value(exchange, k) for k in (0, 1))
        with builder.if_then(builder.icmp_unsigned("==", owner, address), likely=False):
            emit_raise(context, builder, ValueError, IN_USE)
        unread = builder.gep(entry, [_INTEGER(1)])
        _open[builder.function] = builder.select(is_ours, entry, unread), _exits(builder)
    return context.get_dummy_value()


def _emit_end(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    if builder.function in _open:
        entry, earlier = _open.pop(builder.function)
        for block in [builder.block, *(b for b in _exits(builder) if b not in earlier)]:
            with builder.goto_block(block):
                builder.store_atomic(_INTEGER(0), entry, "release", 8)
    return context.get_dummy_value()


@twin(claim)
def _claim(typing_context: Any, ws: Any) -> Any:
    return types.none(WORKSPACE), _emit_claim


@twin(end_claim)
def _end_claim(typing_context: Any) -> Any:
    return types.none(), _emit_end
