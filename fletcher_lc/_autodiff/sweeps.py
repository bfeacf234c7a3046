"""Sweeps over a finished tape. The adjoints, or the tangents, take the place of its values.

Zero times infinity needs care. It is 0 where f does not use a branch, and in x·√x at 0. In (√x)²
it is not, and first derivatives cannot say what it is. That happens just where an entry is curved
in parents of infinite slope, and the derivative is then given as NaN.
"""

from math import isfinite, isnan, nan
from typing import Any

from .._drivers.native.compact import keep_small
from .layout import ALL_LEFT, INDEX_BITS, INDEX_MASK, SIDES_SHIFT
from .products import position, pull_back, push_forward, start_before
from .tape import (
    Tape,
    bytes_at,
    entry_of,
    floats_at,
    release,
    runtime,
    value_of,
    words_at,
)

GOLDEN = 0.6180339887498949  # its multiples spread evenly, so no two seeds cancel


@runtime
def _clear(tape: Tape) -> Any:
    numbers = floats_at(tape.values)
    for k in range(tape.count):
        numbers[k] = 0.0
    return numbers


@runtime
def _backward(tape: Tape, output: int, zeros_win: bool) -> None:
    keep_small()
    adjoints, partials, links = _clear(tape), floats_at(tape.partials), words_at(tape.links)
    adjoints[output] = 1.0
    slot, product = tape.count, tape.products_size
    while slot:
        start = start_before(tape, product) if product else 0
        stop = position(tape, start) if product else 0
        while slot > stop:
            slot -= 1
            link, partial = links[slot], partials[slot]
            adjoint = adjoints[link >> INDEX_BITS & INDEX_MASK]
            if not zeros_win or (adjoint != 0.0 and partial != 0.0):
                adjoints[link & INDEX_MASK] += adjoint * partial
        if product:
            pull_back(tape, start)
        product = start


@runtime
def _forward(tape: Tape) -> None:
    """Spreads the tangents that have been seeded."""
    keep_small()
    tangents, partials = floats_at(tape.values), floats_at(tape.partials)
    links, marks = words_at(tape.links), bytes_at(tape.marks)
    slot, product, marked = 0, 0, False
    while True:
        more = product < tape.products_size
        stop = position(tape, product) if more else tape.count
        while slot < stop:
            link, partial = links[slot], partials[slot]
            tangent, child = tangents[link & INDEX_MASK], link >> INDEX_BITS & INDEX_MASK
            slot += 1
            if tangent != 0.0 and partial != 0.0:
                tangents[child] += tangent * partial
            if not isfinite(tangent):
                for k in range(0 if marked else tape.count):
                    marks[k] = 0
                marked = True
                marks[child] |= link >> SIDES_SHIFT
                if marks[child] & marks[child] >> 1 & ALL_LEFT:
                    tangents[child] = nan
        if not more:
            return
        product = push_forward(tape, product)


@runtime
def _is_decided(tape: Tape, output: int, g: Any, first: int, stop: int) -> bool:
    """Whether the finite ones among these components of g owe nothing to a doubtful 0·∞."""
    keep_small()
    tangents = _clear(tape)
    for i in range(first, stop):
        tangents[i + 1] = 1.0 + GOLDEN * i % 1.0 if isfinite(g[i]) else 0.0
    _forward(tape)
    return not isnan(tangents[output])


@runtime
def gradient(tape: Tape, outputs: Any, g: Any) -> float:
    """Fills g, frees the tape, and returns the value."""
    keep_small()
    value, output = value_of(tape, outputs[0]), entry_of(tape, outputs[0])
    adjoints, n = floats_at(tape.values), len(g)
    zeros_win, finite = False, False
    while not finite:
        _backward(tape, output, zeros_win)
        finite = True
        for i in range(n):
            g[i] = adjoints[i + 1]
            finite &= isfinite(adjoints[i + 1])
        if zeros_win or isnan(value):
            break
        zeros_win = not finite
    if isnan(value) or tape.singular:
        for i in range(n):
            g[i] = nan
    elif zeros_win and not _is_decided(tape, output, g, 0, n):
        for i in range(n):
            if isfinite(g[i]) and not _is_decided(tape, output, g, i, i + 1):
                g[i] = nan
    release(tape)
    return float(value)


@runtime
def jacobian(tape: Tape, outputs: Any, J: Any) -> None:
    """Fills J, with one sweep for each column, and frees the tape."""
    keep_small()
    rows, n = J.shape
    for i in range(rows):
        if tape.singular or isnan(value_of(tape, outputs[i])):
            outputs[i] = nan
    for j in range(n):
        tangents = _clear(tape)
        tangents[j + 1] = 1.0
        _forward(tape)
        for i in range(rows):
            entry = entry_of(tape, outputs[i])
            J[i, j] = tangents[entry] if entry or not isnan(outputs[i]) else nan
    release(tape)
