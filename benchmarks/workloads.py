"""Seeded problems for timing. Each objective is fg(x, g, c, M), and fills g unless g is empty."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit

Array = np.ndarray


@dataclass
class Workload:
    """A problem for each row c of `series`. With `warm`, each starts where the last one ended."""

    name: str
    fg: Any
    series: Array
    M: Array
    x0: Array
    constraints: tuple[Array, Array, Array, Array, Array]  # as fl.workspace takes them
    warm: bool = False


@njit
def valley(x: Array, g: Array, c: Array, M: Array) -> float:
    """A chain of Rosenbrock valleys."""
    f = 0.0
    g[:] = 0.0
    for i in range(x.size - 1):
        bend, miss = x[i + 1] - x[i] ** 2, c[i] - x[i]
        f += 100 * bend**2 + miss**2
        if g.size:
            g[i] -= 400 * bend * x[i] + 2 * miss
            g[i + 1] += 200 * bend
    return f


@njit
def gibbs(x: Array, g: Array, c: Array, M: Array) -> float:
    """The Gibbs energy of an ideal mixture."""
    f, total = 0.0, x.sum()
    for i in range(x.size):
        potential = c[i] + np.log(x[i] / total)
        f += x[i] * potential
        if g.size:
            g[i] = potential
    return f


@njit
def factor_risk(x: Array, g: Array, c: Array, M: Array) -> float:
    """Specific and factor variance and a quartic penalty, less the return."""
    f = 0.0
    for i in range(x.size):
        f += x[i] * (0.5 * x[i] + x[i] ** 3 - c[i])
        if g.size:
            g[i] = x[i] + 4 * x[i] ** 3 - c[i]
    for k in range(len(M)):
        exposure = 0.0
        for i in range(x.size):
            exposure += M[k, i] * x[i]
        f += 0.5 * exposure**2
        for i in range(g.size):
            g[i] += exposure * M[k, i]
    return f


@njit
def steering(u: Array, g: Array, c: Array, M: Array) -> float:
    """The tracking error of a leaky, saturating integrator, plus the control effort."""
    state = f = adjoint = 0.0
    for t in range(u.size):
        state = 0.9 * state + 0.3 * u[t] / np.sqrt(1 + u[t] ** 2)
        f += (state - c[t]) ** 2 + 0.05 * u[t] ** 2
        if g.size:
            g[t] = 2 * (state - c[t])
    for t in range(g.size - 1, -1, -1):
        adjoint = g[t] + 0.9 * adjoint
        g[t] = 0.3 * adjoint / np.sqrt(1 + u[t] ** 2) ** 3 + 0.1 * u[t]
    return f


def _constraints(A: Array, lower: Any, upper: Any, A_lower: Any, A_upper: Any) -> Any:
    rows, n = A.shape
    bounds = (np.full(n, limit, float) for limit in (lower, upper))
    return (
        *bounds,
        A.astype(float),
        *(np.full(rows, limit, float) for limit in (A_lower, A_upper)),
    )


def portfolio(rng: np.random.Generator, n: int, count: int) -> Workload:
    """A budget, a cap on each holding, and a cap on each sector of five."""
    A = np.vstack([np.ones(n), np.kron(np.eye(n // 5), np.ones(5))])
    limits = np.r_[1, np.full(n // 5, -np.inf)], np.r_[1, np.full(n // 5, 8 / n)]
    data = rng.normal(0, 2 / n, (count, n)), rng.normal(0, 0.5, (5, n)), np.full(n, 1 / n)
    return Workload(f"portfolio-{n}", factor_risk, *data, _constraints(A, 0, 4 / n, *limits))


def polytope(rng: np.random.Generator, n: int, rows: int, count: int) -> Workload:
    """Dense random inequalities."""
    data = rng.normal(size=(count, n)), rng.normal(0, 0.5, (5, n)), np.zeros(n)
    constraints = _constraints(rng.normal(size=(rows, n)), -1, 1, -np.inf, 2 * np.sqrt(n / 50))
    return Workload(f"polytope-{n}", factor_risk, *data, constraints)


def standard(seed: int) -> list[Workload]:
    rng, unused = np.random.default_rng(seed), np.zeros((0, 0))
    cuts = _constraints(np.array([[1, 1, 1, 1], [1, -2, 0, 1]]), 0, 2, -np.inf, [3, 0.5])
    atoms = rng.integers(0, 3, (3, 10)) + np.eye(3, 10)
    atoms[0, ~atoms.any(axis=0)] = 1  # a species without atoms would be unbounded
    elements = atoms @ rng.uniform(0.1, 0.5, 10)
    balance = _constraints(atoms, 1e-8, np.inf, elements, elements)
    ramps = _constraints(np.diff(np.eye(20), axis=0), -1, 1, -0.3, 0.3)
    reference = 1.5 * np.sin(0.02 * np.arange(200)[:, None] + 0.3 * np.arange(20))
    return [
        Workload("valley-4", valley, rng.uniform(0.9, 1.1, (200, 4)), unused, np.eye(4)[1], cuts),
        Workload(
            "gibbs-10", gibbs, rng.uniform(-3, 0, (100, 10)), unused, np.full(10, 0.1), balance
        ),
        portfolio(rng, 20, 50),
        portfolio(rng, 50, 10),
        polytope(rng, 50, 150, 4),
        portfolio(rng, 200, 1),
        Workload("control-20-warm", steering, reference, unused, np.zeros(20), ramps, warm=True),
    ]


def bounded(seed: int) -> list[Workload]:
    """With bounds alone, as L-BFGS-B needs."""
    rng, unused = np.random.default_rng(seed), np.zeros((0, 0))

    def box(n: int, lower: float, upper: float) -> Any:
        return _constraints(np.zeros((0, n)), lower, upper, 0, 0)

    def factors(n: int, count: int) -> Workload:
        data = rng.normal(size=(count, n)), rng.normal(0, 0.5, (5, n)), np.zeros(n)
        return Workload(f"factors-{n}", factor_risk, *data, box(n, -0.2, 0.5))

    centres, reference = rng.uniform(0.9, 1.1, (100, 4)), rng.normal(size=(20, 20))
    return [
        Workload("valley-4", valley, centres, unused, np.eye(4)[1], box(4, 0, 2)),
        Workload("control-20", steering, reference, unused, np.zeros(20), box(20, -1, 1)),
        factors(50, 10),
        factors(150, 2),
    ]
