"""Time, calls and memory as n grows, and the measurements behind the choice of form.

python benchmarks/large.py [--seed N] [--sizes 200,1000] [--plot docs/scaling.png] [scaling] [forms]

The peer is L-BFGS-B where there are only bounds, and Uno's interior-point preset where there are
rows. Each solver is left out at larger sizes once it has become too slow.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import time
from collections import defaultdict
from functools import partial

import cutest_problems
import numpy as np
from cutest_solvers import uno
from large_problems import FAMILIES, Array, Problem
from scipy.optimize import Bounds, minimize
from timing import heading, row

import fletcher_lc as fl

OURS, DENSE = "fletcher_lc", "fletcher_lc, memory=0"
SLOW = {OURS: np.inf, DENSE: 0.15}  # seconds, beyond which the next size is not tried
PEER_SLOW = 1.0
MOST_DENSE = 3000  # variables
Outcome = tuple[Array, int]  # x, and the calls of f


def ours(p: Problem, memory: int | None = None) -> Outcome:
    x, ws = p.x0.copy(), fl.workspace(*p.constraints, memory=memory)
    return x, fl.solve(p.fg, x, ws, args=p.args).nfev


def lbfgsb(p: Problem) -> Outcome:
    bounds, options = Bounds(*p.constraints[:2]), {"ftol": 1e-12, "gtol": 1e-6}
    result = minimize(
        p.value_and_gradient, p.x0, jac=True, bounds=bounds, method="L-BFGS-B", options=options
    )
    return result.x, result.nfev


def interior_point(p: Problem) -> Outcome:
    points = set()

    def fg(x: Array) -> tuple[float, Array]:
        points.add(hash(x.tobytes()))
        return p.value_and_gradient(x)

    return uno(cutest_problems.Problem(fg, p.x0, p.constraints), fg, "ipopt")[0], len(points)


def timed(run: partial[Outcome], budget: float = 0.1) -> tuple[float, Array, int]:
    """The least time of the runs that fit in the budget, and the outcome."""
    seconds: list[float] = []
    while sum(seconds) < budget:
        began = time.perf_counter()
        outcome = run()
        seconds.append(time.perf_counter() - began)
    return min(seconds), *outcome


def checked_value(p: Problem) -> tuple[float, float]:
    """The minimum, with its multipliers checked against the data, and the workspace's MB."""
    x, ws = p.x0.copy(), fl.workspace(*p.constraints)
    result = fl.solve(p.fg, x, ws, args=p.args)
    assert result.success and p.kkt_error(x, ws.row_multipliers) <= 1e-5
    return result.fun, ws._array.nbytes / 1e6


def scaling(names: list[str], sizes: list[int], seed: int) -> dict[str, dict[str, list]]:
    """Returns, for each family and solver, the pairs (n, seconds)."""
    heading("problem", "n", "ms", "calls", "MB", "dense, ms", "peer, ms", "peer's calls", "gain")
    curves: dict[str, dict[str, list]] = {}
    for name in names:
        curve = curves[name] = defaultdict(list)
        for n in sizes:
            p = FAMILIES[name](n, np.random.default_rng(seed))
            best, megabytes = checked_value(p)
            peer = "Uno ipopt" if len(p.constraints[2]) else "L-BFGS-B"
            solvers = {OURS: ours, peer: interior_point if len(p.constraints[2]) else lbfgsb}
            solvers |= {DENSE: partial(ours, memory=0)} if n <= MOST_DENSE else {}
            ms, calls = defaultdict(str), defaultdict(str)
            for solver, solve in solvers.items():
                if curve[solver] and curve[solver][-1][1] > SLOW.get(solver, PEER_SLOW):
                    continue
                seconds, x, count = timed(partial(solve, p))
                curve[solver].append((n, seconds))
                excess = (p.value_and_gradient(x)[0] - best) / abs(best)
                ms[solver] = f"{1e3 * seconds:,.{1 if seconds < 0.1 else 0}f}"
                calls[solver] = str(count) + (f" (f +{excess:.0e})" if excess > 1e-6 else "")
            gain = f"{curve[peer][-1][1] / curve[OURS][-1][1]:.1f}" if ms[peer] else ""
            own = ms[OURS], calls[OURS], f"{megabytes:.1f}"
            row(name, f"{n:,}", *own, ms[DENSE], ms[peer], calls[peer], gain)
    return curves


def forms(seed: int) -> None:
    """Each cell is the dense form's time over the limited form's, and then the same for calls."""
    sizes = (25, 50, 100, 200, 400)
    heading("problem", "rows", *(f"n = {n}" for n in sizes))
    for name, family in FAMILIES.items():
        for share in (10, 4, 2) if name in ("portfolio", "raking") else (0,):
            cells = []
            for n in sizes:
                p = family(n, np.random.default_rng(seed), *([n // share] if share else []))
                dense, limited = (timed(partial(ours, p, memory), 0.03) for memory in (0, 10))
                cells.append(f"{dense[0] / limited[0]:.1f}, {dense[2] / limited[2]:.1f}")
            row(name, f"n/{share}" if share else 0, *cells)


def plot(curves: dict[str, dict[str, list]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 6.4), layout="constrained")
    panels = figure.subplots((len(curves) + 1) // 2, 2, sharex=True, sharey=True, squeeze=False)
    for axes, (name, curve) in zip(panels.flat, curves.items(), strict=False):
        for solver, points in curve.items():
            width = 2.6 if solver == OURS else 1.2
            axes.loglog(*np.transpose(points), marker=".", label=solver, linewidth=width)
        axes.set(title=name, xlabel="variables", ylabel="seconds for a solve")
        axes.label_outer()
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=["scaling"], help="scaling, forms")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sizes", default="200,1000,10000,100000")
    parser.add_argument("--only", default=",".join(FAMILIES))
    parser.add_argument("--plot", help="the file for the plot of time against n")
    options = parser.parse_args()
    for family in FAMILIES.values():  # compile
        for memory in (0, 10):
            ours(family(40, np.random.default_rng(0)), memory)
    if "scaling" in options.tables:
        sizes = [int(n) for n in options.sizes.split(",")]
        curves = scaling(options.only.split(","), sizes, options.seed)
        if options.plot:
            plot(curves, options.plot)
    if "forms" in options.tables:
        forms(options.seed)


if __name__ == "__main__":
    main()
