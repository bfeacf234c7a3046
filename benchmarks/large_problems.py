"""Seeded problems of any size, with bounds and few rows. Their objectives are compiled."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Problem(NamedTuple):
    fg: Any  # as fl.solve takes it
    args: tuple[Array, Array]
    x0: Array
    constraints: tuple[Array, Array, Array, Array, Array]  # as fl.workspace takes them

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        g = np.empty(len(x))
        return self.fg(x, g, *self.args), g

    def kkt_error(self, x: Array, y: Array) -> float:
        """The largest relative violation or residual, given the rows' multipliers y."""
        lower, upper, A, low, high = self.constraints
        g, values, sizes = self.value_and_gradient(x)[1], A @ x, np.maximum(1, abs(A) @ abs(x))
        gaps = np.where(y > 0, values - low, np.where(y < 0, high - values, 0))
        rows = np.max([gaps, low - values, values - high] / sizes, initial=0)
        rest = (g - y @ A) / max(1, abs(g).max())
        return float(max(rows, abs(x - np.clip(x - rest, lower, upper)).max()))


@njit(fastmath=True, cache=True)
def _total_variation(x: Array, g: Array, signal: Array, unused: Array) -> float:
    f = 0.0
    for i in range(len(x)):
        g[i] = x[i] - signal[i]
        f += 0.5 * g[i] ** 2
    for i in range(1, len(x)):
        jump = 5 * (x[i] - x[i - 1])
        length = np.sqrt(1 + jump * jump)
        f += length
        g[i] += 5 * jump / length
        g[i - 1] -= 5 * jump / length
    return f


@njit(fastmath=True, cache=True)
def _factor_risk(x: Array, g: Array, returns: Array, loadings: Array) -> float:
    f = 0.0
    for i in range(len(x)):
        f += 0.5 * x[i] ** 2 + x[i] ** 4 - returns[i] * x[i]
        g[i] = x[i] + 4 * x[i] ** 3 - returns[i]
    for k in range(len(loadings)):
        exposure = 0.0
        for i in range(len(x)):
            exposure += loadings[k, i] * x[i]
        f += 0.5 * exposure**2
        for i in range(len(x)):
            g[i] += exposure * loadings[k, i]
    return f


@njit(fastmath=True, cache=True)
def _divergence(x: Array, g: Array, prior: Array, unused: Array) -> float:
    f = 0.0
    for i in range(len(x)):
        g[i] = np.log(x[i] / prior[i])
        f += x[i] * g[i] - x[i] + prior[i]
    return f


def _no_rows(n: int) -> tuple[Array, Array, Array]:
    return np.zeros((0, n)), np.zeros(0), np.zeros(0)


def denoising(n: int, rng: np.random.Generator) -> Problem:
    """A noisy wave, smoothed within [-1, 1]."""
    signal, ones = 1.5 * np.sin(0.2 * np.arange(n)) + rng.normal(0, 0.5, n), np.ones(n)
    args = signal, np.zeros((0, n))
    return Problem(_total_variation, args, 0 * ones, (-ones, ones, *_no_rows(n)))


def factors(n: int, rng: np.random.Generator) -> Problem:
    """Holdings between bounds, under ten risk factors that are up to 100 times as stiff."""
    loadings, ones = rng.normal(0, n**-0.5, (10, n)) * rng.uniform(2, 10, (10, 1)), np.ones(n)
    args = rng.normal(0.3, 1, n), loadings
    return Problem(_factor_risk, args, 0.2 * ones, (0 * ones, 0.7 * ones, *_no_rows(n)))


def portfolio(n: int, rng: np.random.Generator, m: int = 11) -> Problem:
    """The same with a budget, and a cap on each of m - 1 sectors."""
    p, sectors = factors(n, rng), np.arange(n) * (m - 1) // n == np.arange(m - 1)[:, None]
    caps = sectors.sum(axis=1) * rng.uniform(0.17, 0.33, m - 1)
    rows = np.vstack([np.ones(n), sectors]), np.r_[0.2 * n, 0 * caps], np.r_[0.2 * n, caps]
    return p._replace(constraints=(*p.constraints[:2], *rows))


def raking(n: int, rng: np.random.Generator, m: int = 20) -> Problem:
    """Survey weights, changed as little as possible to meet the totals of m overlapping groups."""
    prior, A = rng.uniform(0.5, 2, n), np.vstack([np.ones(n), rng.random((m - 1, n)) < 0.3])
    totals = A @ (prior * np.exp(rng.normal(0, 0.67 / m**0.5, m) @ A).clip(0.6, 1.6))
    limits = 0.5 * prior, 1.7 * prior, A, totals, totals
    return Problem(_divergence, (prior, np.zeros((0, n))), np.ones(n), limits)


FAMILIES: dict[str, Callable[..., Problem]] = {
    family.__name__: family for family in (denoising, factors, portfolio, raking)
}
