"""Differences in parallel, for SciPy's option `workers`.

The kernel asks for one value at a time. Two copies of the workspace are therefore run ahead, on
made-up values that lie on opposite sides of the lowest so far. The points that both ask for do not
depend on those values, so they can be evaluated together. A value serves only at its own point,
so the solve takes the same path as without workers.
"""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from math import inf, isfinite
from typing import Any

from .._compiler.views import Vector
from .._drivers.arguments import cores, number
from .._drivers.native.buffer import fields
from .._drivers.workspace import Workspace
from ..kernel import codes

_MADE_UP_CHANGE = 1e-7  # relative: about what a difference does to f


def _apply(fun: Any, args: tuple[Any, ...], x: Vector) -> Any:
    return fun(x, *args)


def _can_pickle(function: Any) -> bool:
    try:
        pickle.dumps(function)
    except Exception:
        return False
    return True


@contextmanager
def mapping(workers: Any, fun: Any, args: tuple[Any, ...]) -> Iterator[Any]:
    """A function from points to fun's values, or None if they cannot be had in parallel."""
    function = partial(_apply, fun, args)
    if callable(workers):
        yield partial(workers, function)
        return
    count = number(workers, "workers", 1)
    count = cores() if count == -1 else count
    if count <= 1 or not _can_pickle(function):
        yield None
        return
    from multiprocessing import Pool

    with Pool(count) as pool:
        yield partial(pool.map, function)


class LookAhead:
    """Stands for `Objective.evaluate` in one solve. `read` is `Objective.read`."""

    def __init__(self, ws: Workspace, values_at: Any, read: Callable[..., float]) -> None:
        self._ws, self._values_at, self._read = ws, values_at, read
        self._ready: dict[bytes, Any] = {}
        self._lowest = inf

    def _next_points(self, x: Vector) -> list[Vector]:
        w, points = fields(self._ws), [x.copy()]
        if not (isfinite(self._lowest) and w.slopes.sampling):
            return points
        copies, change = (self._ws.copy(), self._ws.copy()), _MADE_UP_CHANGE * abs(self._lowest)
        first, second = (fields(ws) for ws in copies)
        while len(points) < min(2 * len(x), w.maxfev - w.nfev):
            made_up = (change or _MADE_UP_CHANGE) * (1 + 1 / len(points))
            requests = (
                copies[0]._call(codes.RESUME, self._lowest + made_up),
                copies[1]._call(codes.RESUME, self._lowest - made_up),
            )
            if requests != (codes.EVALUATE,) * 2 or (first.point != second.point).any():
                break
            points.append(first.point[: len(x)].copy())
        return points

    def __call__(self, x: Vector, g: Vector) -> float:
        w, key = fields(self._ws), x.tobytes()
        if key in self._ready:
            w.nfev -= 1  # it was counted when it was made, and the kernel will count it again
        else:
            points = {point.tobytes(): point for point in self._next_points(x)}
            self._ready = dict(zip(points, self._values_at(list(points.values())), strict=True))
            w.nfev += len(points) - 1
        value = self._read(self._ready.pop(key), x, g)
        self._lowest = min(self._lowest, value)
        return value
