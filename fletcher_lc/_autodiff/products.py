"""Matrix products on the tape: dY += M·dX, for a constant M. They need n² memory, not n³ links.

The products lie on a stack of words, each as

    | position | rows | inner | columns | M | entries of X | entries of Y | scratch | length |

M is stored by rows, and X and Y by columns. `position` is the count of slots at the time.
"""

from typing import Any

from numba import types

from .._drivers.native.compact import keep_small
from .layout import SLOT_BYTES, TOO_LONG
from .tape import Tape, entry_of, floats_at, resized, runtime, words_at

_HEAD = 4
_DOUBLE, _PLAIN, _TRANSPOSED = map(ord, "dnt")
_gemm = types.ExternalFunction("numba_xxgemm", types.intc(*[types.int8] * 3, *[types.intp] * 11))


@runtime
def _parts(tape: Tape, start: int) -> Any:
    address = tape.products + 8 * start
    head = words_at(address)
    rows, inner, columns = head[1], head[2], head[3]
    M = address + 8 * _HEAD
    X = M + 8 * rows * inner
    Y = X + 8 * inner * columns
    scratch = Y + 8 * rows * columns
    return rows, inner, columns, M, words_at(X), words_at(Y), scratch


@runtime
def _length(rows: int, inner: int, columns: int) -> int:
    return _HEAD + rows * inner + 2 * (inner + rows) * columns + 3


def push(tape: Tape, sign: float, M: Any, X: Any, Y: Any) -> None:
    """Records dY += sign·M·dX. X and Y hold boxes, and Y's have had no children."""
    keep_small()
    (rows, inner), columns, start = M.shape, X.shape[1], tape.products_size
    if not rows * inner * columns:
        return
    size = start + _length(rows, inner, columns)
    most = (tape.limit - SLOT_BYTES * tape.count) // 8
    if tape.products_capacity < size <= most:
        tape.products, found = resized(tape.products, 8 * min(2 * size, most))
        if found:
            tape.products_capacity = min(2 * size, most)
    if size > min(tape.products_capacity, most):
        tape.fault = TOO_LONG
        return
    tape.products_size = size
    tape.room = min(tape.room, (tape.limit - 8 * size) // SLOT_BYTES)
    stack = words_at(tape.products)
    stack[start], stack[size - 1] = tape.count, size - start
    stack[start + 1], stack[start + 2], stack[start + 3] = rows, inner, columns
    _, _, _, matrix, parents, children, _ = _parts(tape, start)
    for i in range(rows):
        for k in range(inner):
            floats_at(matrix)[i * inner + k] = sign * M[i, k]
    for j in range(columns):
        for k in range(inner):
            parents[j * inner + k] = entry_of(tape, X[k, j])
        for i in range(rows):
            children[j * rows + i] = entry_of(tape, Y[i, j])


@runtime
def start_before(tape: Tape, end: int) -> int:
    return int(end - words_at(tape.products)[end - 1])


@runtime
def position(tape: Tape, start: int) -> int:
    return int(words_at(tape.products)[start])


@runtime
def _multiply(tape: Tape, start: int, backward: bool) -> None:
    keep_small()
    rows, inner, columns, M, X, Y, scratch = _parts(tape, start)
    sources, targets, given, made = (Y, X, rows, inner) if backward else (X, Y, inner, rows)
    numbers, factors, moves = floats_at(tape.values), floats_at(scratch), False
    factors[0], factors[1], numbers[0] = 1.0, 0.0, 0.0
    for k in range(given * columns):
        factors[2 + k] = numbers[sources[k]]
        moves |= factors[2 + k] != 0.0
    if moves:
        source, target = scratch + 16, scratch + 8 * (2 + given * columns)
        way = _PLAIN if backward else _TRANSPOSED  # M by rows is Mᵀ by columns
        shape = (made, columns, given)
        _gemm(
            _DOUBLE,
            way,
            _PLAIN,
            *shape,
            scratch,
            M,
            inner,
            source,
            given,
            scratch + 8,
            target,
            made,
        )
        for k in range(made * columns):
            numbers[targets[k]] += floats_at(target)[k]
        numbers[0] = 0.0


@runtime
def pull_back(tape: Tape, start: int) -> None:
    """The adjoints of X gain Mᵀ times those of Y."""
    _multiply(tape, start, True)


@runtime
def push_forward(tape: Tape, start: int) -> int:
    """The tangents of Y gain M times those of X. Returns the start of the next product."""
    _multiply(tape, start, False)
    head = words_at(tape.products + 8 * start)
    return int(start + _length(head[1], head[2], head[3]))
