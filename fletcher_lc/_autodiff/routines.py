"""Stand-ins for the C routines that read numbers from memory: BLAS, LAPACK and the complex power.

Each takes the tape and then the routine's own arguments. It calls the routine on ordinary numbers,
so the values are f's own, and records the differential of the result. Matrices lie by columns, and
are real or complex as the pointers are. A matrix of boxes stands for its differential.
"""

import cmath
from typing import Any

import numpy as np
from numba import carray, farray, types
from numba.extending import overload

from .._drivers.native.compact import keep_small
from . import products
from .layout import CURVED, LEFT, RIGHT, UNKNOWN_BLAS
from .tape import (
    TAPE,
    Tape,
    add_link,
    entry_of,
    floats_at,
    has_room,
    holds_boxes,
    new_entry,
    runtime,
    value_of,
)

# A letter for each argument: a character, a size, a pointer to numbers, or another pointer.
_ARGUMENTS = {
    "xxdot": "ccsnnn",
    "xxnrm2": "csnsp",
    "xxgemv": "ccssnnsnnn",
    "xxgemm": "cccsssnnsnsnns",
    "xgesv": "cssnspns",
    "xxgetrf": "cssnsp",
    "ez_xxgetri": "csnsp",
    "xxpotrf": "ccsns",
    "cpow": "nnn",
}
_PLAIN, _UPPER = ord("n"), ord("U")


def _argument_types(name: str, numbers: types.Type) -> tuple[types.Type, ...]:
    kinds = {"c": types.int8, "s": types.intp, "n": numbers, "p": types.voidptr}
    return tuple(kinds[letter] for letter in _ARGUMENTS[name])


_dot, _nrm2, _gemv, _gemm, _gesv, _getrf, _getri, _potrf = (
    types.ExternalFunction(
        f"numba_{name}",
        types.intc(*_argument_types(name, types.voidptr)),
    )
    for name in _ARGUMENTS
    if name != "cpow"
)
_MATRIX = types.Array(types.float64, 2, "A", readonly=True)
_push = runtime(products.push, types.void(TAPE, types.float64, _MATRIX, _MATRIX, _MATRIX))


@runtime
def _floats(A: Any) -> Any:
    """The real and imaginary parts in a contiguous array, which the caller must keep alive."""
    return carray(floats_at(A.ctypes.data), A.nbytes // 8)


@runtime
def _zeros(like: Any, rows: int, columns: int) -> Any:
    keep_small()
    return np.zeros((columns, rows), like.dtype).T


@runtime
def _copy(A: Any) -> Any:
    """Of a contiguous matrix."""
    keep_small()
    copy = _zeros(A, *A.shape)
    source, target = _floats(A), _floats(copy)
    for k in range(len(source)):
        target[k] = source[k]
    return copy


@runtime
def _varies(tape: Tape, A: Any) -> bool:
    return bool(holds_boxes(tape, A.ctypes.data, A.nbytes // 8))


@runtime
def _unbox(tape: Tape, A: Any) -> Any:
    """Turns A into its values, and returns a copy of what it was."""
    keep_small()
    boxes, numbers = _copy(A), _floats(A)
    for k in range(len(numbers)):
        numbers[k] = value_of(tape, numbers[k])
    return boxes


@runtime
def _values(tape: Tape, A: Any, varies: bool) -> Any:
    """A is never written, since other threads may be reading it."""
    keep_small()
    if not varies:
        return A
    values = _copy(A)
    _unbox(tape, values)
    return values


@runtime
def _box(tape: Tape, A: Any) -> Any:
    """Gives each number in A an entry, with no parents so far."""
    keep_small()
    numbers = _floats(A)
    for k in range(len(numbers) if has_room(tape, len(numbers)) else 0):
        numbers[k] = new_entry(tape, numbers[k])
    return A


@runtime
def _link(tape: Tape, child: float, parent: float, partial: float, sides: int) -> None:
    if entry_of(tape, parent) and entry_of(tape, child) and has_room(tape, 1):
        add_link(tape, entry_of(tape, child), entry_of(tape, parent), partial, sides)


@runtime
def _scaled(tape: Tape, number: float, factor: float) -> float:
    """A box whose differential is a multiple of the number's."""
    box = new_entry(tape, 0.0) if has_room(tape, 1) else 0.0
    _link(tape, box, number, factor, 0)
    return float(box)


def _add_product(tape: Tape, Y: Any, sign: float, M: Any, X: Any) -> None:
    """dY += sign·M·dX. This is for complex matrices; the overload picks it or the plain one."""
    _push(tape, sign, M.real, X.real, Y.real)
    _push(tape, -sign, M.imag, X.imag, Y.real)
    _push(tape, sign, M.imag, X.real, Y.imag)
    _push(tape, sign, M.real, X.imag, Y.imag)


@overload(_add_product, strict=False)
def _real_or_complex(tape: Tape, Y: Any, sign: Any, M: Any, X: Any) -> Any:
    if isinstance(Y.dtype, types.Complex):
        return _add_product
    return lambda tape, Y, sign, M, X: _push(tape, sign, M, X, Y)


@runtime
def _add_sandwich(tape: Tape, Y: Any, sign: float, M: Any, X: Any, N: Any) -> None:
    """dY += sign·M·dX·N, for square matrices."""
    keep_small()
    MX = _box(tape, _zeros(Y, len(Y), len(Y)))
    _add_product(tape, MX, 1.0, M, X)
    _add_product(tape, Y.T, sign, N.T, MX.T)


@runtime
def _triangle(A: Any, upper: bool, diagonal: float) -> Any:
    """The upper triangle with A's diagonal, or the lower with the given one."""
    keep_small()
    T = _zeros(A, len(A), len(A))
    for j in range(len(A)):
        T[j, j] = diagonal
        for i in range(j + 1) if upper else range(j + 1, len(A)):
            T[i, j] = A[i, j]
    return T


@runtime
def _inverse_of_upper(U: Any) -> Any:
    keep_small()
    V = _zeros(U, len(U), len(U))
    for j in range(len(U)):
        reciprocal = 1.0 / U[j, j] if U[j, j] != 0 else np.nan
        for k in range(j):
            factor = U[k, j] * reciprocal
            for i in range(k + 1):
                V[i, j] -= V[i, k] * factor
        V[j, j] = reciprocal
    return V


@runtime
def _swap_rows(A: Any, pivots: Any) -> None:
    """A becomes PA, where LU = PA."""
    keep_small()
    swaps = carray(pivots, len(A), np.int32)
    for i in range(len(A)):
        for j in range(len(A)):
            A[i, j], A[swaps[i] - 1, j] = A[swaps[i] - 1, j], A[i, j]


@runtime
def _expect(tape: Tape, as_numba_does: bool) -> None:
    """The stand-ins follow only the ways in which Numba calls the routines."""
    if not (as_numba_does or tape.fault):
        tape.fault = UNKNOWN_BLAS


@runtime
def xxdot(tape: Tape, kind: int, conjugate: int, n: int, dx: Any, dy: Any, result: Any) -> int:
    """The values wait in the tape's free slots, so that nothing is allocated."""
    keep_small()
    x, y, out = carray(dx, n), carray(dy, n), carray(result, 1)
    parts, size = x.itemsize // 8, x.nbytes // 8
    if not ((_varies(tape, x) or _varies(tape, y)) and has_room(tape, 2 * size)):
        return int(_dot(kind, conjugate, n, x.ctypes, y.ctypes, out.ctypes))
    a, b = _floats(x), _floats(y)
    values = carray(floats_at(tape.partials + 8 * tape.count), 2 * size)
    for k in range(size):
        values[k], values[size + k] = value_of(tape, a[k]), value_of(tape, b[k])
    status = _dot(kind, conjugate, n, values.ctypes, values[size:].ctypes, out.ctypes)
    total = _floats(_box(tape, out))
    for p in range(parts):  # the real or imaginary part of x, and then of y
        for q in range(parts):
            sign = -1.0 if p and bool(q) != bool(conjugate) else 1.0
            for k in range(0, size, parts):
                _link(tape, total[p ^ q], a[k + p], sign * value_of(tape, b[k + q]), LEFT)
                _link(tape, total[p ^ q], b[k + q], sign * value_of(tape, a[k + p]), RIGHT)
    return int(status)


@runtime
def xxnrm2(tape: Tape, kind: int, n: int, x: Any, stride: int, result: Any) -> int:
    keep_small()
    _expect(tape, stride > 0 or n < 2)
    boxes = _zeros(carray(x, 1), n, 1)
    for k in range(n):
        boxes[k, 0] = x[k * stride]
    varies = _varies(tape, boxes)
    values, out = _values(tape, boxes, varies), carray(result, 1, np.float64)
    status = _nrm2(kind, n, values.ctypes, 1, result)
    if varies:
        norm = out[0]
        _box(tape, out)
        for k in range(boxes.nbytes // 8 if norm else 0):
            _link(tape, out[0], _floats(boxes)[k], _floats(values)[k] / norm, CURVED)
    return int(status)


@runtime
def _add_left(tape: Tape, C: Any, A: Any, a_plain: bool, B: Any, b_plain: bool) -> None:
    """dC += op(A)·op(dB), where op transposes unless it is plain."""
    _add_product(tape, C, 1.0, A if a_plain else A.T, B if b_plain else B.T)


@runtime
def xxgemv(
    tape: Tape,
    kind: int,
    trans: int,
    m: int,
    n: int,
    alpha: Any,
    a: Any,
    lda: int,
    x: Any,
    beta: Any,
    y: Any,
) -> int:
    keep_small()
    plain = trans == _PLAIN
    _expect(tape, alpha[0] == 1 and beta[0] == 0 and lda == m and (plain or trans == ord("t")))
    dA, dx, out = (
        farray(a, (m, n)),
        farray(x, (n if plain else m, 1)),
        farray(y, (m if plain else n, 1)),
    )
    a_varies, x_varies = _varies(tape, dA), _varies(tape, dx)
    A, v = _values(tape, dA, a_varies), _values(tape, dx, x_varies)
    one, zero = carray(alpha, 1).ctypes, carray(beta, 1).ctypes
    status = _gemv(kind, trans, m, n, one, A.ctypes, lda, v.ctypes, zero, out.ctypes)
    if a_varies or x_varies:
        _box(tape, out)
    if x_varies:
        _add_left(tape, out, A, plain, dx, True)
    if a_varies:
        _add_left(tape, out.T, v, False, dA, not plain)
    return int(status)


@runtime
def xxgemm(
    tape: Tape,
    kind: int,
    transa: int,
    transb: int,
    m: int,
    n: int,
    k: int,
    alpha: Any,
    a: Any,
    lda: int,
    b: Any,
    ldb: int,
    beta: Any,
    c: Any,
    ldc: int,
) -> int:
    keep_small()
    a_plain, b_plain = transa == _PLAIN, transb == _PLAIN
    dA, dB = farray(a, (m, k) if a_plain else (k, m)), farray(b, (k, n) if b_plain else (n, k))
    C = farray(c, (m, n))
    _expect(tape, alpha[0] == 1 and beta[0] == 0 and (lda, ldb, ldc) == (len(dA), len(dB), m))
    _expect(tape, (a_plain or transa == ord("t")) and (b_plain or transb == ord("t")))
    a_varies, b_varies = _varies(tape, dA), _varies(tape, dB)
    A, B = _values(tape, dA, a_varies), _values(tape, dB, b_varies)
    one, zero = carray(alpha, 1).ctypes, carray(beta, 1).ctypes
    status = _gemm(
        kind, transa, transb, m, n, k, one, A.ctypes, lda, B.ctypes, ldb, zero, C.ctypes, ldc
    )
    if a_varies or b_varies:
        _box(tape, C)
    if b_varies:
        _add_left(tape, C, A, a_plain, dB, b_plain)
    if a_varies:
        _add_left(tape, C.T, B, not b_plain, dA, not a_plain)
    return int(status)


@runtime
def xgesv(
    tape: Tape, kind: int, n: int, columns: int, a: Any, lda: int, pivots: Any, b: Any, ldb: int
) -> int:
    """dX = A⁻¹(dB − dA·X). Numba drops the factors, so they are left as constants."""
    keep_small()
    _expect(tape, lda == n and ldb == n)
    A, X = farray(a, (n, n)), farray(b, (n, columns))
    a_varies, b_varies = _varies(tape, A), _varies(tape, X)
    dA, dB = _unbox(tape, A), _unbox(tape, X)
    status = _gesv(kind, n, columns, A.ctypes, lda, pivots, X.ctypes, ldb)
    if status or not (a_varies or b_varies):
        return int(status)
    inverse, values = _copy(A), _copy(X)
    _getri(kind, n, inverse.ctypes, n, pivots)
    dAX = _box(tape, _zeros(X, n, columns))
    if a_varies:
        _add_product(tape, dAX.T, 1.0, values.T, dA.T)
    _box(tape, X)
    _add_product(tape, X, -1.0, inverse, dAX)
    _add_product(tape, X, 1.0, inverse, dB)
    return 0


@runtime
def xxgetrf(tape: Tape, kind: int, m: int, n: int, a: Any, lda: int, pivots: Any) -> int:
    """With F = L⁻¹·P·dA·U⁻¹, dL is L times F's strict lower triangle, and dU the rest times U."""
    keep_small()
    _expect(tape, m == n and lda == n)
    A = farray(a, (m, n))
    varies, dA = _varies(tape, A), _unbox(tape, A)
    status = _getrf(kind, m, n, A.ctypes, lda, pivots)
    tape.singular |= varies and status != 0  # det then returns a constant 0
    if status or not varies or m != n:
        return int(status)
    L, U = _triangle(A, False, 1.0), _triangle(A, True, 0.0)
    _swap_rows(dA, pivots)
    F = _box(tape, _zeros(A, n, n))
    _add_sandwich(tape, F, 1.0, _inverse_of_upper(L.T).T, dA, _inverse_of_upper(U))
    _box(tape, A)
    _add_product(tape, A, 1.0, L, _triangle(F, False, 0.0))
    _add_product(tape, A.T, 1.0, U.T, _triangle(F, True, 0.0).T)
    return 0


@runtime
def ez_xxgetri(tape: Tape, kind: int, n: int, a: Any, lda: int, pivots: Any) -> int:
    """dY = −Y·Pᵀ(dL·U + L·dU)·Y."""
    keep_small()
    _expect(tape, lda == n)
    A = farray(a, (n, n))
    varies, factors = _varies(tape, A), _unbox(tape, A)
    L, U = _triangle(A, False, 1.0), _triangle(A, True, 0.0)
    status = _getri(kind, n, A.ctypes, lda, pivots)
    if status or not varies:
        return int(status)
    dLU = _box(tape, _zeros(A, n, n))
    _add_product(tape, dLU, 1.0, L, _triangle(factors, True, 0.0))
    _add_product(tape, dLU.T, 1.0, U.T, _triangle(factors, False, 0.0).T)
    Y, permuted = _copy(A), _copy(A)
    _swap_rows(permuted.T, pivots)
    _add_sandwich(tape, _box(tape, A), -1.0, permuted, dLU, Y)
    return 0


@runtime
def xxpotrf(tape: Tape, kind: int, side: int, n: int, a: Any, lda: int) -> int:
    """With UᴴU = A, dU is the upper triangle of U⁻ᴴ·dA·U⁻¹, with its diagonal halved, times U."""
    keep_small()
    _expect(tape, side == _UPPER and lda == n)
    A = farray(a, (n, n))
    varies, dA = _varies(tape, A), _unbox(tape, A)
    status = _potrf(kind, side, n, A.ctypes, lda)
    if status or not varies:
        return int(status)
    parts, numbers = A.itemsize // 8, _floats(dA)
    for j in range(n):  # only the upper triangle was read
        for i in range(j + 1):
            dA[j, i] = dA[i, j]
            if parts == 2:
                imaginary = 2 * (i * n + j) + 1
                numbers[imaginary] = _scaled(tape, numbers[imaginary], -1.0 if i < j else 0.0)
    U = _triangle(A, True, 0.0)
    inverse = _inverse_of_upper(U)
    adjoint = _copy(inverse)
    for k in range(1, 2 * n * n * (parts - 1), 2):
        _floats(adjoint)[k] *= -1.0
    F = _box(tape, _zeros(A, n, n))
    _add_sandwich(tape, F, 1.0, adjoint.T, dA, inverse)
    for j in range(n):
        for k in range(parts * j * (n + 1), parts * (j * (n + 1) + 1)):
            _floats(F)[k] = _scaled(tape, _floats(F)[k], 0.5)
    _add_product(tape, _box(tape, A).T, 1.0, U.T, _triangle(F, True, 0.0).T)
    return 0


@runtime
def cpow(tape: Tape, base: Any, exponent: Any, out: Any) -> None:
    keep_small()
    boxes = (base[0], exponent[0])
    a = complex(value_of(tape, boxes[0].real), value_of(tape, boxes[0].imag))
    b = complex(value_of(tape, boxes[1].real), value_of(tape, boxes[1].imag))
    varies = _varies(tape, carray(base, 1)) or _varies(tape, carray(exponent, 1))
    out[0] = y = a**b
    if varies:
        _box(tape, carray(out, 1))
        slopes = (b * a ** (b - 1) if b != 0 else 0j, y * cmath.log(a) if y != 0 else 0j)
        for k in range(2):
            _link(tape, out[0].real, boxes[k].real, slopes[k].real, CURVED)
            _link(tape, out[0].real, boxes[k].imag, -slopes[k].imag, CURVED)
            _link(tape, out[0].imag, boxes[k].real, slopes[k].imag, CURVED)
            _link(tape, out[0].imag, boxes[k].imag, slopes[k].real, CURVED)


def stand_in(name: str, is_complex: bool) -> tuple[Any, tuple[types.Type, ...]]:
    """The jitted function for a routine, and the types of its arguments."""
    numbers = types.CPointer(types.complex128 if is_complex else types.float64)
    return globals()[name], (TAPE, *_argument_types(name, numbers))
