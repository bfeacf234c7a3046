"""Bounds and constraints in SciPy's forms, gathered into limits and one matrix.

SciPy's classes are recognised by their attributes, so SciPy need not be installed.
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from math import inf
from typing import Any, NamedTuple

import numpy as np

from .._compiler.views import Matrix, Vector
from .._drivers.arguments import as_floats, as_matrix
from .._drivers.native.buffer import check_size
from .._drivers.objectives import spread_args
from ..kernel.codes import NO_LIMIT
from .linearise import LinearFunction

_REMEMBERED = 1000  # the most rows of a block whose names are kept for later calls


class Block(NamedTuple):
    """lower <= matrix @ x <= upper, from one of the user's constraints."""

    name: str
    matrix: Matrix
    lower: Vector
    upper: Vector
    function: LinearFunction | None = None


class Region(NamedTuple):
    """The constraints, in the order of `workspace`'s arguments. The arrays may be the user's."""

    lower: Vector
    upper: Vector
    A: Matrix
    A_lower: Vector
    A_upper: Vector


def _limit(value: Any, missing: float, size: int, name: str, entry: str) -> Vector:
    array = as_floats(value, name, missing)
    if array.shape == (size,):
        return array
    if array.size not in (1, size):
        raise ValueError(f"{name} must have limits for each {entry}: got {array.size}, not {size}")
    return np.full(size, array.reshape(-1))


def _limits(lower: Any, upper: Any, size: int, name: str, entry: str) -> tuple[Vector, Vector]:
    low, high = _limit(lower, -inf, size, name, entry), _limit(upper, inf, size, name, entry)
    ordered = low <= high
    if np.count_nonzero(ordered) < size:
        k = int(np.argmin(ordered))
        fault = "a lower limit above its upper limit" if low[k] > high[k] else "a limit that is NaN"
        raise ValueError(f"{name}: {entry} {k} has {fault}: [{low[k]}, {high[k]}]")
    return low, high


def _plain(limit: Any) -> Any:
    return limit.item() if isinstance(limit, np.ndarray) and limit.size == 1 else limit


def _columns(pairs: Any) -> tuple[Any, Any]:
    if isinstance(pairs, np.ndarray) and pairs.dtype.kind == "f" and pairs.shape[1:] == (2,):
        return pairs[:, 0], pairs[:, 1]
    lower = [-inf if low is None else low for low, _ in pairs]
    upper = [inf if high is None else high for _, high in pairs]
    if np.ndarray in {*map(type, lower), *map(type, upper)}:
        return list(map(_plain, lower)), list(map(_plain, upper))
    return lower, upper


def read_bounds(bounds: Any, n: int) -> tuple[Vector, Vector]:
    """From `minimize`'s forms: a Bounds object, or a pair for each variable."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return _limits(bounds.lb, bounds.ub, n, "bounds", "variable")
    try:
        if hasattr(bounds, "__array__"):
            pairs: Any = np.asarray(bounds)
        else:
            pairs = [] if bounds is None else list(bounds)
        lower, upper = _columns(pairs) if len(pairs) else (-inf, inf)
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be a Bounds object or a list of (lower, upper) pairs"
        ) from None
    return _limits(lower, upper, n, "bounds", "variable")


def read_limit_pair(bounds: Any, n: int) -> tuple[Vector, Vector]:
    """From `least_squares`'s forms: a Bounds object, or all lower and then all upper limits."""
    if bounds is None or hasattr(bounds, "lb"):
        return read_bounds(bounds, n)
    try:
        lower, upper = bounds
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be a Bounds object or (lower, upper), each a vector or a number"
        ) from None
    return _limits(lower, upper, n, "bounds", "variable")


def _matrix_block(name: str, A: Any, lower: Any, upper: Any, n: int, limit_name: str = "") -> Block:
    matrix = as_matrix(A, name)
    if len(matrix) and matrix.shape[1] != n:
        raise ValueError(
            f"{name} must have a column for each variable: got {matrix.shape[1]}, not {n}"
        )
    if np.count_nonzero(np.isfinite(matrix)) < matrix.size:
        raise ValueError(f"{name} must be finite, with no NaN")
    return Block(
        name, matrix.reshape(-1, n), *_limits(lower, upper, len(matrix), limit_name or name, "row")
    )


def _function_block(
    name: str, fun: Any, jac: Any, lower: Any, upper: Any, start: tuple[Vector, ...]
) -> Block:
    function = LinearFunction(name, fun, jac, *start)
    low, high = _limits(lower, upper, len(function.offset), name, "row")
    with np.errstate(invalid="ignore"):
        low, high = (np.where(np.abs(v) < NO_LIMIT, v - function.offset, v) for v in (low, high))
    return Block(name, function.matrix, *_limits(low, high, len(low), name, "row"), function)


def _dict_block(name: str, constraint: Mapping[str, Any], start: tuple[Vector, ...]) -> Block:
    kind, fun, jac = (constraint.get(key) for key in ("type", "fun", "jac"))
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        raise ValueError(f"{name} must have the type 'eq' or 'ineq', not {kind!r}")
    if not callable(fun):
        raise ValueError(f"{name} must have a function under 'fun'")
    args = spread_args(fun, constraint.get("args", ()))
    bound_jac = (lambda x: jac(x, *args)) if callable(jac) else None
    upper = 0.0 if kind.lower() == "eq" else inf
    return _function_block(name, lambda x: fun(x, *args), bound_jac, 0.0, upper, start)


def _read_constraints(constraints: Any, x0: Vector, lower: Vector, upper: Vector) -> list[Block]:
    if constraints is None:
        return []
    several = isinstance(constraints, (list, tuple)) or (
        isinstance(constraints, Iterable) and not isinstance(constraints, Mapping | str)
    )
    blocks, start = [], (x0, lower, upper)
    for position, constraint in enumerate(constraints if several else [constraints]):
        name = f"constraints[{position}]"
        if hasattr(constraint, "A") and hasattr(constraint, "lb"):
            blocks.append(_matrix_block(name, constraint.A, constraint.lb, constraint.ub, len(x0)))
        elif isinstance(constraint, Mapping):
            blocks.append(_dict_block(name, constraint, start))
        elif hasattr(constraint, "fun") and hasattr(constraint, "lb"):
            jac = getattr(constraint, "jac", None)
            blocks.append(
                _function_block(name, constraint.fun, jac, constraint.lb, constraint.ub, start)
            )
        else:
            raise TypeError(f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint")
    return blocks


def _read_matrices(A_ub: Any, b_ub: Any, A_eq: Any, b_eq: Any, n: int) -> list[Block]:
    blocks = []
    for kind, A, lower, upper in (("ub", A_ub, None, b_ub), ("eq", A_eq, b_eq, b_eq)):
        if (A is None) != (upper is None):
            raise ValueError(f"A_{kind} and b_{kind} must be given together")
        if A is not None:
            blocks.append(_matrix_block(f"A_{kind}", A, lower, upper, n, f"b_{kind}"))
    return blocks


def read_rows(
    constraints: Any, A_ub: Any, b_ub: Any, A_eq: Any, b_eq: Any, *start: Vector
) -> list[Block]:
    """`start` is x0 and its lower and upper bounds, around which functions are measured."""
    blocks = _read_constraints(constraints, *start)
    if A_ub is b_ub is A_eq is b_eq is None:
        return blocks
    return blocks + _read_matrices(A_ub, b_ub, A_eq, b_eq, len(start[0]))


def stack(lower: Vector, upper: Vector, blocks: list[Block]) -> Region:
    if not blocks:
        return Region(lower, upper, np.empty((0, len(lower))), lower[:0], lower[:0])
    if len(blocks) == 1:
        return Region(lower, upper, *blocks[0][1:4])
    _, matrices, lowers, uppers, _ = zip(*blocks, strict=True)
    check_size(len(lower), sum(map(len, lowers)))
    return Region(lower, upper, *map(np.concatenate, (matrices, lowers, uppers)))


def verify(blocks: list[Block], x: Vector, lower: Vector, upper: Vector) -> None:
    """Check that each function is still linear at the result."""
    for block in blocks:
        if block.function is not None:
            block.function.verify(np.clip(x, lower, upper))


@lru_cache(maxsize=32)
def _numbered(name: str, count: int) -> tuple[str, ...]:
    return (name,) if count == 1 else tuple(f"{name} row {row}" for row in range(count))


def row_names(blocks: list[Block]) -> list[str]:
    names: list[str] = []
    for block in blocks:
        count = len(block.lower)
        names += (_numbered if count <= _REMEMBERED else _numbered.__wrapped__)(block.name, count)
    return names


def slsqp_multipliers(blocks: list[Block], multipliers: Vector) -> Vector:
    """The multipliers as SLSQP lists them: equalities, then inequalities in the form c(x) >= 0.

    A constraint's lower limits come before its upper ones. If it has equalities too, SciPy moves
    its inequalities behind those of all other constraints.
    """
    equalities: list[float] = []
    inequalities: list[float] = []
    moved: list[float] = []
    remaining = iter(multipliers.tolist())
    for block in blocks:
        below, above, before = [], [], len(equalities)
        for low, high, y in zip(
            block.lower.tolist(), block.upper.tolist(), remaining, strict=False
        ):
            if low == high:
                equalities.append(y)
                continue
            if low > -inf:
                below.append(0.0 if y <= 0.0 else y)
            if high < inf:
                above.append(0.0 if y >= 0.0 else -y)
        (moved if len(equalities) > before else inequalities).extend(below + above)
    return np.array(equalities + inequalities + moved)
