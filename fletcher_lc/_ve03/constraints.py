"""VE03's constraints and their index numbers: lower bounds 1..n, upper bounds n+1..2n, then c."""

from math import inf, nan
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._compiler.views import Indices, Matrix, Vector
from .._drivers.arguments import as_floats, as_matrix, as_vector
from ..kernel.codes import NO_LIMIT


class Constraints(NamedTuple):
    bdl: Vector
    bdu: Vector
    rows: Matrix  # the transpose of c
    d: Vector

    def is_same(self, other: "Constraints") -> bool:
        return all(map(np.array_equal, self, other))

    def limits(self, equalities: Indices) -> tuple[Vector, Vector]:
        """The lower and upper limits of the n bounds and then the rows."""
        lower = np.concatenate([self.bdl, self.d])
        upper = np.concatenate([self.bdu, np.full(len(self.d), inf)])
        for number, place, side in zip(equalities, *self.locate(equalities), strict=True):
            if side > 0 and place + 1 in equalities and self.bdl[place] != self.bdu[place]:
                raise ValueError(f"lt makes both bounds of variable {place + 1} equalities")
            lower[place] = upper[place] = lower[place] if side < 0 else upper[place]
            if not np.isfinite(lower[place]):
                raise ValueError(f"lt makes number {number} an equality, but its limit is infinite")
        return lower, upper

    def locate(self, numbers: Indices) -> tuple[Indices, Indices]:
        """The kernel's place and side for each index number."""
        n = len(self.bdl)
        return np.where(numbers > n, numbers - n, numbers) - 1, np.where(
            (n < numbers) & (numbers <= 2 * n), 1, -1
        )

    def numbers(self, sides: Indices, equalities: Indices) -> Indices:
        """The index numbers of the active constraints: the equalities, then the rest in order."""
        n = len(self.bdl)
        others = sides != 0
        others[self.locate(equalities)[0]] = False
        places = np.flatnonzero(others)
        return np.concatenate(
            [equalities, np.sort(places + 1 + n * ((places >= n) | (sides[places] > 0)))]
        )

    def holds_at(self, x: Vector, tolerance: float) -> bool:
        slack = tolerance * (np.abs(self.rows) @ np.abs(x) + np.abs(self.d))
        return bool(
            (self.bdl <= x).all()
            and (x <= self.bdu).all()
            and (self.rows @ x >= self.d - slack).all()
        )


def read_vector(value: Any, name: str, size: int, default: float) -> Vector:
    given = as_vector(default if value is None else value, name, default)
    if given.ndim and len(given) != size:
        raise ValueError(f"{name} must have {size} entries, not {len(given)}")
    if np.isnan(given).any():
        raise ValueError(f"{name} must not contain NaN")
    return np.array(np.broadcast_to(given, size))


def read_constraints(bdl: Any, bdu: Any, c: Any, d: Any, n: int) -> Constraints:
    lower, upper = read_vector(bdl, "bdl", n, -inf), read_vector(bdu, "bdu", n, inf)
    unlimited = float(np.float32(NO_LIMIT * (1 - 1e-7)))
    lower[lower <= -unlimited], upper[upper >= unlimited] = -inf, inf
    if not (lower <= upper).all():
        raise ValueError(f"bdl must not exceed bdu (variable {np.argmax(lower > upper) + 1})")
    if (c is None) != (d is None):
        raise ValueError("c and d must be given together")
    if c is None:
        return Constraints(lower, upper, np.zeros((0, n)), np.zeros(0))
    rows = as_matrix(c.T if hasattr(c, "toarray") else as_floats(c, "c").T, "c")
    if len(rows) and rows.shape[1] != n:
        raise ValueError(
            f"c must have {n} rows and a column for each constraint, not the shape {rows.T.shape}"
        )
    if not np.isfinite(rows).all():
        raise ValueError("c must be finite, with no NaN")
    return Constraints(
        lower, upper, rows.reshape(-1, n).copy(), read_vector(d, "d", len(rows), nan)
    )


def read_numbers(lt: Any, k: Any, ke: Any, constraints: Constraints) -> Indices:
    """The first k entries of lt."""
    if not (isinstance(k, Integral) and isinstance(ke, Integral) and 0 <= int(ke) <= int(k)):
        raise ValueError(f"k and ke must be integers with 0 <= ke <= k, not k={k!r} and ke={ke!r}")
    numbers = as_floats([] if lt is None else lt, "lt").reshape(-1)[: int(k)]
    m = 2 * len(constraints.bdl) + len(constraints.d)
    if (
        len(numbers) < int(k)
        or not np.isin(numbers, np.arange(1, m + 1)).all()
        or len(set(numbers)) < int(k)
    ):
        raise ValueError(f"lt must begin with k={k} different index numbers between 1 and {m}")
    return numbers.astype(np.int64)
