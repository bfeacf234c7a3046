"""Many solves over the same constraints, on all cores."""

import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import lru_cache
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np
from numba import TypingError
from numba.extending import is_jitted
from numpy.typing import ArrayLike, NDArray

from .._compiler.buffer import fields
from .._compiler.views import Indices, Matrix, Vector
from ..kernel import codes
from .arguments import as_floats, number
from .objectives import explain_failure, read_args
from .solve import budget, compile_closure, python_solver
from .workspace import Workspace

_CHUNKS_PER_WORKER = 32  # enough to balance the load, and to answer Ctrl-C soon
_LARGEST_CHUNK = 2000


class BatchResult(NamedTuple):
    """What `solve_batch` returns: a row of `x`, and an entry of the others, for each problem."""

    x: Matrix
    fun: Vector
    success: NDArray[np.bool_]
    status: Indices
    nfev: Indices
    nit: Indices


BatchResult.__module__ = "fletcher_lc"


@lru_cache(maxsize=256)
def _chunk_solver(loop: Any, only_starts: bool) -> Any:
    def solve_chunk(
        ws: Any, first: int, end: int, out: Any, parameters: Any, args: Any, limits: Any
    ) -> None:
        for k in range(first, end):
            if only_starts:
                result = loop(out.x[k], ws, args, False, *limits)
            else:
                result = loop(out.x[k], ws, (parameters[k],) + args, False, *limits)
            out.fun[k], out.success[k], out.status[k], out.nfev[k], out.nit[k] = result

    return compile_closure(solve_chunk) if is_jitted(loop) else solve_chunk


def _starts(x0: ArrayLike, n: int, parameters: Any) -> Matrix:
    starts = np.atleast_2d(as_floats(x0, "x0"))
    if starts.ndim != 2 or starts.shape[1] != n:
        raise ValueError(f"x0 must have shape ({n},) or (problems, {n}), not {np.shape(x0)}")
    if not np.isfinite(starts).all():
        raise ValueError("x0 must be finite, with no NaN")
    count = len(starts if parameters is None else parameters)
    if len(starts) not in (1, count):
        raise ValueError(f"x0 has {len(starts)} starts, but parameters has {count} entries")
    return np.array(np.broadcast_to(starts, (count, n)), order="C")


def _print_progress(done: int, count: int) -> None:
    print(f"\rsolved {done} of {count}", end="\n" * (done == count), file=sys.stderr, flush=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def solve_batch(
    fg: Callable[..., float],
    x0: ArrayLike,
    ws: Workspace,
    parameters: ArrayLike | None = None,
    args: Any = (),
    *,
    jac: bool | str = True,
    hess: Callable[..., Any] | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    maxfev: int | None = None,
    noise: float | None = None,
    workers: int | None = None,
    progress: bool | Callable[[int, int], object] = False,
) -> BatchResult:
    """Run a cold `solve` for each start or each set of parameters, in parallel threads.

    The results equal those of serial solves, bit for bit. Neither x0 nor ws is changed.

    Parameters
    ----------
    fg, ws, args, jac, hess, tol, maxiter, maxfev, noise
        As for `solve`.
    x0 : vector, or matrix with a start in each row
    parameters : array, optional
        Problem k calls ``fg(x, g, parameters[k], *args)``.
    workers : int, optional
        The number of threads. By default one for each core.
    progress : bool or function
        True shows a count on standard error. A function is called as ``progress(done, total)``.
    """
    solve_chunk = _chunk_solver(python_solver(fg, ws, jac, hess), parameters is None)
    if parameters is not None:
        parameters = np.asarray(parameters, order="C")
        if parameters.ndim == 0 or parameters.dtype == object:
            raise ValueError("parameters must be a numeric array with an entry for each problem")
    threads = number(workers, "workers", _cores())
    if threads < 1:
        raise ValueError("workers must be at least 1")
    x = _starts(x0, fields(ws).n, parameters)
    count = len(x)
    status, nfev, nit = np.full((3, count), codes.STOPPED, np.int64)
    out = BatchResult(x, np.empty(count), np.empty(count, bool), status, nfev, nit)
    args = read_args(fg, jac, args, parameters is not None)
    shared = (out, parameters, args, budget(tol, maxiter, maxfev))

    idle: SimpleQueue[Workspace] = SimpleQueue()
    for _ in range(min(threads, count)):
        own = ws.copy()
        fields(own).noise = number(noise, "noise", 0.0)
        idle.put(own)
    chunk = max(1, min(_LARGEST_CHUNK, count // (threads * _CHUNKS_PER_WORKER)))

    def run(first: int) -> int:
        own, end = idle.get(), min(first + chunk, count)
        try:
            solve_chunk(own, first, end, *shared)
        except (TypingError, TypeError):
            explain_failure(fg, jac, args if parameters is None else (parameters[first], *args))
            raise
        finally:
            idle.put(own)
        return end - first

    pool, done = ThreadPoolExecutor(threads), 0
    try:
        for future in as_completed([pool.submit(run, first) for first in range(0, count, chunk)]):
            done += future.result()
            if progress:
                (progress if callable(progress) else _print_progress)(done, count)
    finally:
        pool.shutdown(cancel_futures=True)
    return out
