"""Many solves or fits with the same rows, on all cores."""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import lru_cache
from math import inf
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np
from numba import TypingError
from numba.extending import is_jitted
from numpy.typing import ArrayLike, NDArray

from ._compiler.views import Indices, Matrix, Vector
from ._drivers.arguments import as_floats, as_tuple, cores, number, refuse_masked
from ._drivers.closures import compile_closure
from ._drivers.native.buffer import call, fields
from ._drivers.native.clock import seconds
from ._drivers.native.copying import put_vector
from ._drivers.native.twins import python_only
from ._drivers.objectives import explain_failure, read_args
from ._drivers.pausing import PAUSED, is_over
from ._drivers.solve import budget, python_solver
from ._drivers.workspace import Workspace, alone
from ._fits.compiled import explain_fit_failure, python_fitter
from ._fits.workspace import FitWorkspace, exchanged
from .kernel import codes

_CHUNKS_PER_WORKER = 32  # enough to balance the load
_LARGEST_CHUNK = 2000
_PATIENCE = 0.2  # seconds: on Windows, Ctrl-C does not end a wait


class BatchResult(NamedTuple):
    """What `solve_batch` returns: a row of `x`, and an entry of the others, for each problem."""

    x: Matrix
    fun: Vector
    success: NDArray[np.bool_]
    status: Indices
    nfev: Indices
    nit: Indices


class BatchFitResult(NamedTuple):
    """What `solve_batch` returns for fits: as `BatchResult`, with a covariance for each."""

    x: Matrix
    fun: Vector
    success: NDArray[np.bool_]
    status: Indices
    nfev: Indices
    nit: Indices
    covariance: NDArray[np.float64] | None

    @property
    def cost(self) -> Vector:
        """`fun`, by the name that it has in `least_squares`."""
        return self.fun


BatchResult.__module__ = BatchFitResult.__module__ = "fletcher_lc"


@lru_cache(maxsize=256)
def _chunk_solver(loop: Any, only_starts: bool, has_limits: bool, has_covariance: bool) -> Any:
    def solve_chunk(
        own: Any, ws: Any, first: int, end: int, second: int, resumes: bool, shared: Any
    ) -> tuple[int, bool]:
        """`own` goes to the loop, and `ws` holds its limits. Returns where and how to go on."""
        out, covariance, parameters, lower, upper, args, settings = shared
        for k in range(first, end):
            if has_limits and not resumes:
                w = fields(ws)
                put_vector(w.new_lower, 0, w.constraints, lower[k])
                put_vector(w.new_upper, 0, w.constraints, upper[k])
                call(ws, codes.SET_LIMITS, 0.0)
            rest = settings + (second, resumes)
            if only_starts:
                result = loop(out.x[k], own, args, False, *rest)
            else:
                result = loop(out.x[k], own, (parameters[k],) + args, False, *rest)
            if result[2] == PAUSED:
                return k, True
            out.fun[k], out.success[k], out.status[k], out.nfev[k], out.nit[k] = result
            if has_covariance:
                found = exchanged(own.memory)[3]
                for i in range(len(found)):
                    for j in range(len(found)):
                        covariance[k, i, j] = found[i, j]
            if is_over(second):
                return k + 1, False
            resumes = False
        return end, False

    return compile_closure(solve_chunk) if is_jitted(loop) else solve_chunk


def _read_starts(x0: ArrayLike, n: int) -> Matrix:
    starts = np.atleast_2d(as_floats(x0, "x0"))
    if starts.ndim != 2 or starts.shape[1] != n:
        raise ValueError(f"x0 must have shape ({n},) or (problems, {n}), not {np.shape(x0)}")
    if not np.isfinite(starts).all():
        raise ValueError("x0 must be finite, with no NaN")
    return starts


def _read_parameters(parameters: Any) -> Any:
    if parameters is None:
        return None
    refuse_masked(parameters, "parameters")
    parameters = np.asarray(parameters, order="C")
    if parameters.ndim == 0 or parameters.dtype == object:
        raise ValueError("parameters must be a numeric array with an entry for each problem")
    return parameters


def _read_limit(value: Any, name: str, width: int) -> Matrix:
    """A row for each problem, or one for all."""
    array = as_floats(value, name, -inf if name.endswith("lower") else inf)
    array = array.reshape(-1, 1) if array.ndim == 1 and width == 1 else np.atleast_2d(array)
    if array.ndim != 2 or array.shape[1] not in (1, width) or not width:
        raise ValueError(
            f"{name} must have shape ({width},) or (problems, {width}), not {np.shape(value)}"
        )
    return array


def _count_problems(parameters: Any, arrays: dict[str, Matrix]) -> int:
    lengths = {name: len(array) for name, array in arrays.items() if len(array) != 1}
    if parameters is not None:
        lengths["parameters"] = len(parameters)
    leader, count = lengths.popitem() if lengths else ("", 1)
    for name, length in lengths.items():
        if length != count:
            kind = "starts" if name == "x0" else "rows"
            raise ValueError(f"{name} has {length} {kind}, but {leader} has {count} entries")
    return count


def _all_limits(ws: Workspace, given: dict[str, Matrix], count: int) -> tuple[Matrix, Matrix]:
    """The lower and the upper limits of each problem's bounds and rows."""
    w = fields(ws)
    call(ws, codes.RECALL_LIMITS, 0.0)
    lower, upper = np.tile(w.new_lower, (count, 1)), np.tile(w.new_upper, (count, 1))
    for name, array in given.items():
        side = lower if name.endswith("lower") else upper
        side[:, slice(w.n, None) if name.startswith("A") else slice(w.n)] = array
    valid = (lower <= upper) & (lower < codes.NO_LIMIT) & (upper > -codes.NO_LIMIT)
    if not valid.all():
        k, i = np.argwhere(~valid)[0]
        names = (
            f"lower and upper of variable {i}"
            if i < w.n
            else f"A_lower and A_upper of row {i - w.n}"
        )
        raise ValueError(f"{names} admit no value in problem {k}: [{lower[k, i]}, {upper[k, i]}]")
    return lower, upper


def _print_progress(done: int, count: int) -> None:
    print(f"\rsolved {done} of {count}", end="\n" * (done == count), file=sys.stderr, flush=True)


def _share_out(
    solve_chunk: Any, original: Any, shared: Any, count: int, threads: int, progress: Any
) -> None:
    """Solve all problems, each thread in a copy of the original workspace."""
    idle: SimpleQueue[Any] = SimpleQueue()
    for _ in range(min(threads, count)):
        idle.put(original.copy())
    size = max(1, min(_LARGEST_CHUNK, count // (threads * _CHUNKS_PER_WORKER)))
    abandoned = threading.Event()

    def run(first: int) -> int:
        own, end, resumes = idle.get(), min(first + size, count), False
        ws = getattr(own, "workspace", own)
        try:
            while first < end and not abandoned.is_set():
                first, resumes = solve_chunk(own, ws, first, end, seconds(), resumes, shared)
        finally:
            idle.put(own)
        return end

    pool = ThreadPoolExecutor(threads)
    try:
        for future in [pool.submit(run, first) for first in range(0, count, size)]:
            while not future.done():
                wait([future], _PATIENCE)
            done = future.result()
            if progress:
                (progress if callable(progress) else _print_progress)(done, count)
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


@python_only("call fl.solve or fl.least_squares in a prange loop, with ws.copy() for each thread")
def solve_batch(
    fg: Callable[..., Any],
    x0: ArrayLike,
    ws: Workspace | FitWorkspace,
    parameters: ArrayLike | None = None,
    args: Any = (),
    *,
    jac: Any = True,
    hess: Callable[..., Any] | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    maxfev: int | None = None,
    noise: float | None = None,
    workers: int | None = None,
    progress: bool | Callable[[int, int], object] = False,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    A_lower: ArrayLike | None = None,
    A_upper: ArrayLike | None = None,
    loss: str = "linear",
    f_scale: float = 1.0,
    covariance: bool = True,
) -> Any:
    """Run a cold `solve`, or a fit, for each start, set of parameters or set of limits, in threads.

    The results equal those of serial calls, bit for bit. Neither x0 nor ws is changed.

    Parameters
    ----------
    fg, ws, args, jac, hess, tol, maxiter, maxfev, noise
        As for `solve`. With a ws from `fit_workspace` each problem is a fit: ``fg(x, r, *args)``
        fills the residuals, `jac` is as for `least_squares`, and `maxfev` is its `max_nfev`.
    x0 : vector, or matrix with a start in each row
    parameters : array, optional
        Problem k calls ``fg(x, g, parameters[k], *args)``.
    workers : int, optional
        The number of threads. By default one for each core.
    progress : bool or function
        True shows a count on standard error. A function is called as ``progress(done, total)``.
    lower, upper, A_lower, A_upper : matrices with a row for each problem, optional
        Each takes the place of the workspace's limits.
    loss, f_scale, covariance
        For fits, as for `least_squares`.
    """
    parameters, is_fit = _read_parameters(parameters), isinstance(ws, FitWorkspace)
    settings: tuple[Any, ...] = budget(tol, maxiter, maxfev)
    if isinstance(ws, FitWorkspace):
        if not (hess is None and maxiter is None and noise is None):
            raise ValueError("hess, maxiter and noise do not go with a ws from fit_workspace")
        loop = python_fitter(fg, None if isinstance(jac, bool) else jac, loss, bool(covariance))
        args, settings = as_tuple(args), (number(f_scale, "f_scale", 1.0), *settings[::2])
        solver = ws.workspace
    else:
        if loss != "linear" or f_scale != 1.0:
            raise ValueError("loss and f_scale need a ws from fit_workspace")
        loop, solver = python_solver(fg, ws, jac, hess), ws
        args = read_args(fg, jac, args, parameters is not None)
        settings = (number(noise, "noise", 0.0), *settings)
    threads = number(workers, "workers", cores())
    if threads < 1:
        raise ValueError("workers must be at least 1")
    n, m = solver.n, solver.m
    named = {"lower": lower, "upper": upper, "A_lower": A_lower, "A_upper": A_upper}
    given = {
        name: _read_limit(value, name, m if name.startswith("A") else n)
        for name, value in named.items()
        if value is not None
    }
    starts = _read_starts(x0, n)
    count = _count_problems(parameters, {"x0": starts, **given})
    limits = alone(solver, _all_limits, solver, given, count) if given else (np.empty((0, 0)),) * 2

    x = np.array(np.broadcast_to(starts, (count, n)), order="C")
    status, nfev, nit = np.full((3, count), codes.STOPPED, np.int64)
    out = BatchResult(x, np.empty(count), np.empty(count, bool), status, nfev, nit)
    covariances = np.empty((count, n, n)) if is_fit and covariance else None
    solve_chunk = _chunk_solver(loop, parameters is None, bool(given), covariances is not None)
    shared = (out, covariances, parameters, *limits, args, settings)
    try:
        _share_out(solve_chunk, ws, shared, count, threads, progress)
    except (TypingError, TypeError):
        extra = args if parameters is None else (parameters[0], *args)
        if is_fit:
            explain_fit_failure(fg, extra)
        else:
            explain_failure(fg, jac, extra)
        raise
    return BatchFitResult(*out, covariances) if is_fit else out
