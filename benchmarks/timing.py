"""Times fletcher_lc beside the fastest peers, and prints the tables of docs/benchmarks.md.

python benchmarks/timing.py [--seed N] [table ...]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
import quadratic
import runners
import workloads

import fletcher_lc as fl

SAME_VALUE = 1e-7  # a runner whose f is further above the best one is marked


def least_times(runs: dict[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """Interleaved, so that a busy spell of the machine does not fall on one runner."""
    seconds = dict.fromkeys(runs, np.inf)
    for _ in range(rounds):
        for name, run in runs.items():
            began = time.perf_counter()
            run()
            seconds[name] = min(seconds[name], time.perf_counter() - began)
    return seconds


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def marks(values: dict[str, Any]) -> dict[str, str]:
    best = np.min(list(values.values()), axis=0)
    excess = {name: np.max((f - best) / np.maximum(1, np.abs(best))) for name, f in values.items()}
    return {name: f" (f +{gap:.0e})" if gap > SAME_VALUE else "" for name, gap in excess.items()}


def solves(seed: int) -> None:
    heading("workload", "SciPy", "scijit", "callback", "compiled", "compiled gain", "callback gain",
            "objective's share")  # fmt: skip
    gains = []
    for w in workloads.standard(seed):
        counts = np.zeros(len(w.series))
        runs = {run.__name__: run(w) for run in (runners.scipy, runners.scijit, runners.callback)}
        runs["compiled"] = runners.compiled(w, counts)
        mark = marks({name: run() for name, run in runs.items()})
        t = least_times(runs | {"objective": runners.objective_alone(w, counts)}, 9)
        gains.append((min(t["scipy"], t["scijit"]) / t["compiled"], t["scipy"] / t["callback"]))
        times = (f"{1e6 * t[name] / len(w.series):,.1f}{mark[name]}" for name in runs)
        row(
            w.name,
            *times,
            *(f"{gain:.1f}" for gain in gains[-1]),
            f"{t['objective'] / t['compiled']:.0%}",
        )
    row(
        "geometric mean",
        *[""] * 4,
        *(f"{gain:.1f}" for gain in np.exp(np.log(gains).mean(axis=0))),
        "",
    )


def bounds(seed: int) -> None:
    heading("workload", "L-BFGS-B", "scijit", "callback", "compiled", "compiled gain",
            "callback gain", "L-BFGS-B's calls", "our calls")  # fmt: skip
    for w in workloads.bounded(seed):
        theirs, ours = np.zeros((2, len(w.series)))
        runs = {"lbfgsb": runners.lbfgsb(w, theirs), "scijit": runners.scijit(w)}
        runs |= {"callback": runners.callback(w), "compiled": runners.compiled(w, ours)}
        mark, t = marks({name: run() for name, run in runs.items()}), least_times(runs, 9)
        times = (f"{1e6 * t[name] / len(w.series):,.1f}{mark[name]}" for name in runs)
        gains = min(t["lbfgsb"], t["scijit"]) / t["compiled"], t["lbfgsb"] / t["callback"]
        calls = (f"{counts.mean():.0f}" for counts in (theirs, ours))
        row(w.name, *times, *(f"{gain:.1f}" for gain in gains), *calls)


def qp(seed: int) -> None:
    heading("n", "rows", "DAQP", "solve_qp", "gain")
    rng, gains = np.random.default_rng(seed), []
    for size in quadratic.SIZES:
        p = quadratic.build(rng, *size, warm=False)
        runs = {"daqp": quadratic.daqp_cold(p), "ours": quadratic.ours_cold(p)}
        theirs, ours = quadratic.microseconds(runs, 9).values()
        gains.append(theirs / ours)
        row(*size, f"{theirs:,.1f}", f"{ours:,.1f}", f"{gains[-1]:.2f}")
    row("geometric mean", "", "", "", f"{np.exp(np.log(gains).mean()):.2f}")


def warm_qp(seed: int) -> None:
    heading("n", "rows", "DAQP's Model", "its solve timer", "solve_quadratic", "gain over Model")
    rng = np.random.default_rng(seed)
    for size in quadratic.SIZES:
        p = quadratic.build(rng, *size, warm=True)
        runs = {"model": quadratic.daqp_warm(p, True), "timer": quadratic.daqp_warm(p, False)}
        t = quadratic.microseconds(runs | {"ours": quadratic.ours_warm(p)}, 9)
        row(*size, *(f"{each:,.1f}" for each in t.values()), f"{t['model'] / t['ours']:.2f}")


def updates(seed: int) -> None:
    names = ("hybrid", "sr1", "bfgs", "psb")
    heading("workload", *names)
    for w in workloads.standard(seed):
        counts = {name: np.zeros(len(w.series)) for name in names}
        runs = {name: runners.compiled(w, counts[name], name) for name in names}
        mark, t = marks({name: run() for name, run in runs.items()}), least_times(runs, 9)
        each = {name: 1e6 * t[name] / len(w.series) for name in names}
        row(w.name, *(f"{each[k]:,.1f} ({counts[k].mean():.0f}){mark[k]}" for k in names))


def traced(run: runners.Runner) -> tuple[Any, float, float]:
    """The result, the seconds and the peak megabytes of one run."""
    tracemalloc.start()
    began = time.perf_counter()
    values, seconds, peak = run(), time.perf_counter() - began, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return values, seconds, peak / 1e6


def steady_iteration(w: workloads.Workload) -> float:
    """Seconds per evaluation in warm solves with changes too small to alter the working set."""
    x, ws, c = w.x0.copy(), fl.workspace(*w.constraints), w.series[0]
    fl.solve(w.fg, x, ws, args=(c, w.M))
    times = []
    for change in np.random.default_rng(0).normal(0, 1e-5, (9, len(c))):
        began = time.perf_counter()
        calls = fl.solve(w.fg, x, ws, args=(c + change, w.M), warm=True, tol=1e-9).nfev
        times.append((time.perf_counter() - began) / calls)
    return min(times)


def sizes(seed: int) -> None:
    heading(
        "n", "rows", "SLSQP ms", "ours ms", "gain", "SLSQP MB", "ours MB", "steady iteration µs"
    )
    for runner in (runners.scipy, runners.callback):  # import and compile
        runner(workloads.polytope(np.random.default_rng(seed), 10, 2, 1))()
    for n in (50, 200, 500):
        for rows in (n // 5, 2 * n):
            w = workloads.polytope(np.random.default_rng(seed), n, rows, 1)
            runs = {"scipy": runners.scipy(w), "ours": runners.callback(w)}
            (f, t, memory), (our_f, _, our_memory) = map(traced, runs.values())
            # Tracing slows Python, which matters only to the quick runs.
            seconds = {"scipy": t} | least_times(runs if t < 3 else {"ours": runs["ours"]}, 3)
            mark = marks({"scipy": f, "ours": our_f})
            times = (f"{1e3 * seconds[name]:,.1f}{mark[name]}" for name in runs)
            gain, steady = seconds["scipy"] / seconds["ours"], 1e6 * steady_iteration(w)
            row(
                n,
                rows,
                *times,
                f"{gain:.0f}",
                f"{memory:.1f}",
                f"{our_memory:.1f}",
                f"{steady:,.0f}",
            )


def batch(seed: int) -> None:
    heading("batch", "one thread, s", "two threads, s", "gain")
    w = workloads.portfolio(np.random.default_rng(seed), 20, 20_000)
    arguments = w.fg, w.x0, fl.workspace(*w.constraints), w.series, (w.M,)
    one, two = least_times(
        {k: lambda k=k: fl.solve_batch(*arguments, workers=int(k)) for k in "12"}, 25
    ).values()
    row(f"{len(w.series):,} of {w.name}", f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}")


TRIVIAL = "import numba; numba.njit(lambda x: x + 1)(1)"
MINIMIZE = "import fletcher_lc as fl; fl.minimize(lambda x: (x @ x, 2 * x), [1, 2], jac=True)"
SIMULATION = """
import numpy as np, fletcher_lc as fl
from numba import njit

@njit
def fg(x, g, a):
    g[0], g[1] = 2 * (x[0] - a), 2 * x[1]
    return (x[0] - a) ** 2 + x[1] ** 2

@njit
def simulate(x, lower, upper, A, A_lower, A_upper):
    ws, total = fl.workspace(lower, upper, A, A_lower, A_upper), 0.0
    for k in range(10):
        total += fl.solve(fg, x, ws, args=(0.1 * k,), warm=k > 0).fun
    return total

simulate(np.zeros(2), np.zeros(2), np.ones(2), np.ones((1, 2)), np.zeros(1), np.ones(1))
"""


def startup(seed: int) -> None:
    def process(code: str, cache: str) -> None:
        subprocess.run(
            [sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True
        )

    heading("process", "seconds", "multiple")
    with tempfile.TemporaryDirectory() as kept:
        process(MINIMIZE, kept)
        runs = {
            "import Numba, compile a trivial function": lambda: process(TRIVIAL, kept),
            "first use ever, to a result": lambda: process(MINIMIZE, tempfile.mkdtemp(dir=kept)),
            "later, to the first `minimize` result": lambda: process(MINIMIZE, kept),
            "later, a new objective and simulation": lambda: process(SIMULATION, kept),
        }
        seconds = least_times(runs, 3)
    for name, t in seconds.items():
        row(name, f"{t:.2f}", f"{t / next(iter(seconds.values())):.1f}")


if __name__ == "__main__":
    tables = {
        table.__name__: table
        for table in (solves, bounds, qp, warm_qp, updates, sizes, batch, startup)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(tables), help=", ".join(tables))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for name in options.tables:
        tables[name](options.seed)
