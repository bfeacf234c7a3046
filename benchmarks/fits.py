"""Times many small fits beside MINPACK, as scijit's `leastsq` calls it inside `@njit`.

python benchmarks/fits.py [--seed N]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from scijit.optimize import leastsq
from scipy import optimize
from timing import heading, least_times, marks, row

import fletcher_lc as fl

FITS, FROM_PYTHON = 400, 20


@njit
def decay(p, r, t, y):
    for k in range(len(t)):
        r[k] = p[0] * np.exp(-p[1] * t[k]) + p[2] - y[k]


@njit
def decay_jac(p, J, t, y):
    for k in range(len(t)):
        fall = np.exp(-p[1] * t[k])
        J[k, 0], J[k, 1], J[k, 2] = fall, -p[0] * t[k] * fall, 1.0


@njit
def peaks(p, r, t, y):
    for k in range(len(t)):
        r[k] = p[6] - y[k]
        for i in (0, 3):
            r[k] += p[i] * np.exp(-(((t[k] - p[i + 1]) / p[i + 2]) ** 2))


@njit
def peaks_jac(p, J, t, y):
    for k in range(len(t)):
        J[k, 6] = 1.0
        for i in (0, 3):
            z = (t[k] - p[i + 1]) / p[i + 2]
            J[k, i] = np.exp(-z * z)
            J[k, i + 1] = 2 * p[i] * J[k, i] * z / p[i + 2]
            J[k, i + 2] = J[k, i + 1] * z


class Model(NamedTuple):
    name: str
    fun: Any
    jac: Any
    t: np.ndarray
    start: np.ndarray


MODELS = [
    Model("decay, 3 by 30", decay, decay_jac, np.linspace(0, 4, 30), np.array([2.5, 1.3, 0.5])),
    Model("peaks, 7 by 100", peaks, peaks_jac, np.linspace(0, 4, 100),
          np.array([2, 1.2, 0.5, 1.5, 2.6, 0.6, 0.3])),
]  # fmt: skip


def data(model: Model, rng: np.random.Generator) -> np.ndarray:
    """Each fit's parameters lie within 20% of the start, and its noise is 0.05."""
    series = rng.normal(0, 0.05, (FITS, len(model.t)))
    for y in series:
        model.fun(model.start * rng.uniform(0.8, 1.2, len(model.start)), y, model.t, -y)
    return series


def runners(model: Model, given: bool, series: np.ndarray) -> dict[str, Callable[[], Any]]:
    """Each returns the costs. Only the runners from Python compute a covariance."""
    fun, fill, jac = model.fun, model.jac, model.jac if given else None

    @njit
    def residuals(p, t, y):
        r = np.empty(len(t))
        fun(p, r, t, y)
        return r

    @njit
    def jacobian(p, t, y):
        J = np.empty((len(t), len(p)))
        fill(p, J, t, y)
        return J

    derivative = jacobian if given else None

    @njit
    def ours(series, t, start):
        costs, x = np.empty(len(series)), start.copy()
        ws = fl.fit_workspace(len(t), np.full(len(x), -np.inf), None)
        for k in range(len(series)):
            for i in range(len(x)):
                x[i] = start[i]
            result = fl.least_squares(fun, x, jac, args=(t, series[k]), covariance=False, ws=ws)
            costs[k] = result.cost
        return costs

    @njit
    def minpack(series, t, start):
        solutions = np.empty((len(series), len(start)))
        for k in range(len(series)):
            solutions[k] = leastsq(residuals, start, (t, series[k]), derivative)[0]
        return solutions

    def from_python(least_squares: Any) -> Callable[[], Any]:
        return lambda: [
            least_squares(residuals, model.start, derivative or "2-point", args=(model.t, y)).cost
            for y in series[:FROM_PYTHON]
        ]

    return {
        "scijit": lambda: minpack(series, model.t, model.start),
        "compiled": lambda: ours(series, model.t, model.start),
        "SciPy": from_python(optimize.least_squares),
        "from Python": from_python(fl.least_squares),
    }


def costs(model: Model, solutions: np.ndarray, series: np.ndarray) -> np.ndarray:
    r = np.empty_like(series)
    for x, out, y in zip(solutions, r, series, strict=True):
        model.fun(x, out, model.t, y)
    return 0.5 * (r * r).sum(axis=1)


def prepare(seed: int) -> list[Any]:
    cases = []
    for model in MODELS:
        series = data(model, np.random.default_rng(seed))
        for given in (True, False):
            runs = runners(model, given, series)
            found = {name: np.array(run()) for name, run in runs.items()}
            found["scijit"] = costs(model, found["scijit"], series)
            worse = marks({name: found[name] for name in ("scijit", "compiled")})
            worse |= marks({name: found[name] for name in ("SciPy", "from Python")})
            cases.append((model.name, "given" if given else "differences", runs, found, worse))
    return cases


def report(cases: list[Any]) -> None:
    heading("model", "J", "scijit", "compiled", "SciPy", "from Python", "gain over scijit",
            "gain over SciPy")  # fmt: skip
    for name, source, runs, found, worse in cases:
        times = {k: 1e6 * seconds / len(found[k]) for k, seconds in least_times(runs, 7).items()}
        gains = times["scijit"] / times["compiled"], times["SciPy"] / times["from Python"]
        cells = [f"{times[k]:.1f} µs{worse[k]}" for k in runs]
        row(name, source, *cells, *(f"{gain:.1f}" for gain in gains))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    report(prepare(parser.parse_args().seed))
