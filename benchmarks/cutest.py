"""Scores solvers on CUTEst problems, as in docs/benchmarks.md, and draws their profile.

python benchmarks/cutest.py [--lineup peers] [--kind l] [--max-n 300] [--plot docs/profile.png]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import logging
import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import cutest_problems
import numpy as np
from cutest_problems import Array, Problem
from cutest_solvers import BASE, LINEUPS, OURS

import fletcher_lc as fl

MAX_EVALUATIONS = 3000
STRAYED = 1e-8  # the relative violation from which a point counts as infeasible
FORK = multiprocessing.get_context("fork")


class Run(NamedTuple):
    f: float = np.inf
    violation: float = np.inf
    kkt: float = np.inf
    success: bool = False
    evaluations: int = 0
    strayed: bool = False

    def is_solved(self, best: float, slack: float = 1) -> bool:
        near_best = self.f <= best + slack * 1e-6 * max(1, abs(best))
        return self.violation <= slack * 1e-6 and (self.kkt <= slack * 1e-5 or near_best)


def attempt(solver: Any, p: Problem, seconds: float) -> Run:
    """An evaluation is a new point at which f or g is asked for."""
    seen: dict[bytes, tuple[float, Array]] = {}
    deadline, strayed = time.monotonic() + seconds, False

    def fg(x: Array) -> tuple[float, Array]:
        nonlocal strayed
        if x.tobytes() not in seen:
            if len(seen) >= MAX_EVALUATIONS or time.monotonic() > deadline:
                raise TimeoutError
            strayed = strayed or p.violation(x) > STRAYED
            seen[x.tobytes()] = p.fg(x)
        f, g = seen[x.tobytes()]
        return f, g.copy()

    try:
        x, success = solver(p, fg)
        f, g = p.fg(x)
        verdict = (
            f if np.isfinite(f) else np.inf,
            p.violation(x),
            p.kkt_residual(x, g),
            bool(success),
        )
    except Exception:
        return Run(evaluations=len(seen), strayed=strayed)
    return Run(*verdict, len(seen), strayed)


def isolated(solver: Any, p: Problem, seconds: float) -> Run:
    """In a process of its own, so that a crash or a hang costs one run only."""
    receiver, sender = FORK.Pipe(False)
    child = FORK.Process(target=lambda: sender.send(attempt(solver, p, seconds)))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(seconds + 10) else Run()
    except EOFError:
        return Run()
    finally:
        child.kill()
        child.join()


def run_problem(name: str, lineup: str, seconds: float) -> list[Run]:
    p = cutest_problems.load(name)
    return [isolated(solver, p, seconds) for solver in LINEUPS[lineup].values()]


def report(names: list[str], solvers: list[str], table: list[list[Run]]) -> Array:
    """Print the scores. Returns the evaluations of each run, infinite where it failed."""
    best = [
        min((run.f for run in runs if run.violation <= STRAYED), default=np.nan) for runs in table
    ]

    def grid(cell: Any) -> Array:
        return np.array(
            [[cell(run, f) for run in runs] for runs, f in zip(table, best, strict=True)]
        )

    solved, claimed = grid(Run.is_solved), grid(lambda run, f: run.success)
    false, strayed = (
        claimed & ~grid(partial(Run.is_solved, slack=100)),
        grid(lambda run, f: run.strayed),
    )
    cost, base = np.where(solved, grid(lambda run, f: run.evaluations), np.inf), solvers.index(BASE)
    print(
        f"| solver | solved, of {len(names)} | and says so | false successes | strayed "
        "| evaluations |"
    )
    print("| --- " * 6 + "|")
    for k, solver in enumerate(solvers):
        both = solved[:, k] & solved[:, base]
        counts = " | ".join(
            str(mask[:, k].sum()) for mask in (solved, solved & claimed, false, strayed)
        )
        ratio = np.exp(np.log(cost[both, k] / cost[both, base]).mean())
        print(f"| {solver} | {counts} | {ratio:.2f} |")
    for label, mask in (
        ("not solved", ~solved),
        ("not claimed", solved & ~claimed),
        ("false", false),
    ):
        print(f"\n{solvers[0]}, {label}: {', '.join(np.array(names)[mask[:, 0]]) or 'none'}")
    return cost


def draw_profile(cost: Array, solvers: list[str], path: str) -> None:
    """Dolan and Moré's performance profile, over the problems that some solver solves."""
    from matplotlib.figure import Figure

    cost = cost[np.isfinite(cost).any(axis=1)]
    ratios, factors = cost / cost.min(axis=1, keepdims=True), np.geomspace(1, 32, 600)
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for solver, own in zip(solvers, ratios.T, strict=True):
        share = (own[:, None] <= factors).mean(axis=0)
        axes.plot(factors, 100 * share, label=solver, linewidth=2.6 if solver == OURS else 1.2)
    axes.set(xscale="log", xlim=(1, 32), ylim=(0, 101), ylabel=f"% of {len(cost)} problems solved")
    axes.set_xlabel("within this multiple of the fewest evaluations that any solver took")
    axes.set_xticks(2 ** np.arange(6), 2 ** np.arange(6))
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lineup", choices=LINEUPS, default="peers")
    parser.add_argument(
        "--kind", default="l", help="any of l (linear), b (bounds), u (unconstrained)"
    )
    parser.add_argument("--max-n", type=int, default=300)
    parser.add_argument("--seconds", type=float, default=40, help="for one run")
    parser.add_argument("--plot", help="a file for the performance profile")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    fl.find_feasible([0])  # load the kernel before the forks
    names = [name for kind in options.kind for name in cutest_problems.names(kind, options.max_n)]
    with ProcessPoolExecutor(mp_context=FORK) as pool:
        table = list(
            pool.map(partial(run_problem, lineup=options.lineup, seconds=options.seconds), names)
        )
    solvers = list(LINEUPS[options.lineup])
    cost = report(names, solvers, table)
    if options.plot:
        draw_profile(cost, solvers, options.plot)


if __name__ == "__main__":
    main()
