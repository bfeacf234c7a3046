"""Bounds and constraints in SciPy's forms, gathered into limits and one matrix.

SciPy's classes are recognised by their attributes, so SciPy need not be installed.
"""

from collections.abc import Iterable, Mapping
from math import inf
from typing import Any, NamedTuple

import numpy as np

from .._compiler.buffer import check_size
from .._compiler.views import Matrix, Vector
from .._drivers.arguments import as_floats, as_matrix, as_tuple
from ..kernel.codes import NO_LIMIT
from .linearise import LinearFunction


class Block(NamedTuple):
    """lower <= matrix @ x <= upper, from one of the user's constraints."""

    name: str
    matrix: Matrix
    lower: Vector
    upper: Vector
    function: LinearFunction | None = None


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


def read_bounds(bounds: Any, n: int) -> tuple[Vector, Vector]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return _limits(bounds.lb, bounds.ub, n, "bounds", "variable")
    try:
        rows = np.asarray(bounds) if hasattr(bounds, "__array__") else bounds
        pairs = [(_plain(low), _plain(high)) for low, high in (() if rows is None else rows)]
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be a Bounds object or a list of (lower, upper) pairs"
        ) from None
    lower, upper = zip(*pairs or [(-inf, inf)], strict=True)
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
    args = constraint.get("args", ())
    args = tuple(args) if isinstance(args, list) else as_tuple(args)
    bound_jac = (lambda x: jac(x, *args)) if callable(jac) else None
    upper = 0.0 if kind.lower() == "eq" else inf
    return _function_block(name, lambda x: fun(x, *args), bound_jac, 0.0, upper, start)


def read_constraints(constraints: Any, x0: Vector, lower: Vector, upper: Vector) -> list[Block]:
    if constraints is None:
        return []
    several = isinstance(constraints, Iterable) and not isinstance(constraints, Mapping | str)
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


def read_matrices(A_ub: Any, b_ub: Any, A_eq: Any, b_eq: Any, n: int) -> list[Block]:
    blocks = []
    for kind, A, lower, upper in (("ub", A_ub, None, b_ub), ("eq", A_eq, b_eq, b_eq)):
        if (A is None) != (upper is None):
            raise ValueError(f"A_{kind} and b_{kind} must be given together")
        if A is not None:
            blocks.append(_matrix_block(f"A_{kind}", A, lower, upper, n, f"b_{kind}"))
    return blocks


def stack(blocks: list[Block], n: int) -> tuple[Any, Any, Any]:
    """A, A_lower and A_upper."""
    if len(blocks) < 2:
        return (
            (blocks[0].matrix, blocks[0].lower, blocks[0].upper) if blocks else (None, None, None)
        )
    check_size(n, sum(len(block.matrix) for block in blocks))
    _, matrices, lowers, uppers, _ = zip(*blocks, strict=True)
    return np.concatenate(matrices), np.concatenate(lowers), np.concatenate(uppers)


def row_names(blocks: list[Block]) -> list[str]:
    return [
        f"{block.name} row {row}" if len(block.matrix) > 1 else block.name
        for block in blocks
        for row in range(len(block.matrix))
    ]


def slsqp_multipliers(blocks: list[Block], multipliers: Vector) -> Vector:
    """The multipliers as SLSQP lists them: equalities, then inequalities in the form c(x) >= 0.

    A constraint's lower limits come before its upper ones. If it has equalities too, SciPy moves
    its inequalities behind those of all other constraints.
    """
    equalities: list[Vector] = []
    inequalities: list[Vector] = []
    moved: list[Vector] = []
    first = 0
    for block in blocks:
        own = multipliers[first : first + len(block.matrix)]
        first += len(own)
        equal = block.lower == block.upper
        count = np.count_nonzero(equal)
        if count:
            equalities.append(own[equal])
        if count < len(own):
            below, above = block.lower > -inf, block.upper < inf
            if count:
                below, above = below & ~equal, above & ~equal
            sides = np.maximum(np.concatenate([own[below], -own[above]]), 0.0)
            (moved if count else inequalities).append(sides)
    return np.concatenate([multipliers[:0], *equalities, *inequalities, *moved])
