"""Strictly convex QPs, solved inside @njit, beside DAQP.

DAQP's time is that of its own C timers, which leave out the cost of calling it from Python.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from workloads import Array

import fletcher_lc as fl

SIZES = ((4, 6), (10, 20), (20, 40), (50, 0), (50, 100), (100, 300), (200, 50))
CONDITION = 300
NO_LIMIT = 1e30  # as both solvers read it
Timed = Callable[[], tuple[float, Array]]  # the seconds for all problems, and their values


class Programmes(NamedTuple):
    """One for each row of `linear`. The limits are those of the bounds, then of the rows."""

    H: Array
    linear: Array
    A: Array
    lower: Array
    upper: Array


def build(rng: np.random.Generator, n: int, rows: int, warm: bool) -> Programmes:
    """Cold problems are unrelated. In a warm sequence c drifts, by 2% of its size at each step."""
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    H = basis * np.geomspace(1, CONDITION, n) @ basis.T
    linear = rng.normal(0, 30, (200 if warm else max(2, 1000 // n), n))
    if warm:
        angles = 0.02 * np.arange(len(linear))[:, None]
        linear = np.cos(angles) * linear[0] + np.sin(angles) * linear[1]
    lower = np.r_[-np.ones(n), np.full(rows, -NO_LIMIT)]
    upper = np.r_[np.ones(n), rng.uniform(0.125, 0.5, rows) * np.sqrt(n)]
    return Programmes((H + H.T) / 2, linear, rng.normal(size=(rows, n)), lower, upper)


@njit
def _solve_cold(p: Programmes) -> Array:
    n, values = len(p.H), np.empty(len(p.linear))
    limits = p.lower[:n], p.upper[:n], p.A, p.lower[n:], p.upper[n:]
    for k, c in enumerate(p.linear):
        values[k] = fl.solve_qp(p.H, c, *limits).fun
    return values


@njit
def _solve_warm(p: Programmes, x: Array, ws: Any) -> Array:
    values = np.empty(len(p.linear) - 1)
    for k, c in enumerate(p.linear[1:]):
        values[k] = fl.solve_quadratic(p.H, c, x, ws, warm=True).fun
    return values


def _clocked(run: Callable[[], Array]) -> tuple[float, Array]:
    began = time.perf_counter()
    values = run()
    return time.perf_counter() - began, values


def ours_cold(p: Programmes) -> Timed:
    return lambda: _clocked(lambda: _solve_cold(p))


def ours_warm(p: Programmes) -> Timed:
    """The first solve of a sequence is not timed, for either solver."""
    n = len(p.H)
    ws = fl.workspace(p.lower[:n], p.upper[:n], p.A, p.lower[n:], p.upper[n:], memory=0)

    def run() -> tuple[float, Array]:
        x = np.zeros(n)
        fl.solve_quadratic(p.H, p.linear[0], x, ws)
        return _clocked(lambda: _solve_warm(p, x, ws))

    return run


def daqp_cold(p: Programmes) -> Timed:
    import daqp

    def run() -> tuple[float, Array]:
        sense = np.zeros(len(p.lower), np.intc)
        runs = [daqp.solve(p.H, c, p.A, p.upper, p.lower, sense.copy()) for c in p.linear]
        seconds = sum(info["setup_time"] + info["solve_time"] for *_, info in runs)
        return seconds, np.array([value for _, value, *_ in runs])

    return run


def daqp_warm(p: Programmes, with_calls: bool) -> Timed:
    """DAQP's timers do not cover `update`, so they give only a lower limit."""
    import daqp

    def run() -> tuple[float, Array]:
        model = daqp.Model()
        model.setup(p.H, p.linear[0], p.A, p.upper, p.lower, np.zeros(len(p.lower), np.intc))
        model.solve()
        runs, began = [], time.perf_counter()
        for c in p.linear[1:]:
            model.update(f=c)
            runs.append(model.solve())
        seconds = time.perf_counter() - began
        if not with_calls:
            seconds = sum(info["solve_time"] for *_, info in runs)
        return seconds, np.array([value for _, value, *_ in runs])

    return run


def microseconds(runs: dict[str, Timed], rounds: int) -> dict[str, float]:
    """The least for each solve over interleaved rounds. All runners must find the same values."""
    least, reference = dict.fromkeys(runs, np.inf), None
    for _ in range(rounds):
        for name, run in runs.items():
            seconds, values = run()
            reference = values if reference is None else reference
            np.testing.assert_allclose(values, reference, rtol=1e-6)
            least[name] = min(least[name], 1e6 * seconds / len(values))
    return least
