"""Fits by libraries that call SciPy, with their options unchanged and our solver in SciPy's place.

    pip install scikit-learn statsmodels lifelines lmfit arch PyPortfolioOpt
    python benchmarks/clients.py [-v] [word ...]

Words choose the fits whose names hold one of them, and -v prints each fit. Every call that a
library makes of a gradient method is solved by both, from the same start. The library then goes on
with our result, so a field that it misses counts as a failure.

A success is false if f is above SciPy's by 1e-4 of max(1, |f|), and a tight restart from
there confirms that it was no local minimum. A stop on the caller's own gtol is counted apart.
"""

import sys
import warnings
from collections import defaultdict
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.optimize import _lbfgsb_py, _optimize, _slsqp_py

import fletcher_lc as fl

DIFFERENT = 1e-4  # of max(1, |f|)
SCIPYS_MINIMIZE, SCIPYS_LEAST_SQUARES = optimize.minimize, optimize.least_squares
OTHER_KINDS = ("nelder-mead", "powell", "cobyla")  # which use no gradient


class Run(NamedTuple):
    f: float
    calls: int
    success: bool
    message: str


class Comparison(NamedTuple):
    theirs: Run
    ours: Run
    is_short: bool  # we report success above a minimum


comparisons: list[Comparison] = []  # of the current fit
running: list[bool] = []  # not empty during a comparison


def counted(solver: Any, fun: Any, x0: Any, keywords: dict[str, Any]) -> tuple[Any, Run]:
    calls = 0

    def watched(x: Any, *args: Any, **more: Any) -> Any:
        nonlocal calls
        calls += 1
        return fun(x, *args, **more)

    result = solver(watched, deepcopy(x0), **keywords)
    f = float(np.squeeze(result.get("cost", result.fun)))
    return result, Run(f, calls, bool(result.success), str(result.message))


def is_above(f: float, other: float) -> bool:
    return f - other > DIFFERENT * max(1.0, abs(other))


def compare(theirs: Any, ours: Any, restart: Any, fun: Any, x0: Any, keywords: Any) -> Any:
    if running:  # SciPy's own inner call
        return theirs(fun, x0, **keywords)
    running.append(True)
    try:
        _, their_run = counted(theirs, fun, x0, keywords)
        result, our_run = counted(ours, fun, x0, keywords)
        is_short = our_run.success and is_above(our_run.f, their_run.f)
        if is_short:
            is_short = is_above(our_run.f, counted(restart, fun, result.x, keywords)[1].f)
    finally:
        running.clear()
    comparisons.append(Comparison(their_run, our_run, is_short))
    return result


def tight(fun: Any, x0: Any, **keywords: Any) -> Any:
    method = "SLSQP" if keywords.get("constraints") else "L-BFGS-B"
    options = {"ftol": 1e-14, "gtol": 1e-10, "maxiter": 300}
    return SCIPYS_MINIMIZE(fun, x0, **keywords | {"method": method, "options": options})


def minimize(fun: Any, x0: Any, args: Any = (), **keywords: Any) -> Any:
    if str(keywords.get("method")).lower() in OTHER_KINDS:
        return SCIPYS_MINIMIZE(fun, x0, args, **keywords)
    return compare(SCIPYS_MINIMIZE, fl.minimize, tight, fun, x0, keywords | {"args": args})


def least_squares(fun: Any, x0: Any, **keywords: Any) -> Any:
    theirs = SCIPYS_LEAST_SQUARES
    return compare(theirs, fl.least_squares, theirs, fun, x0, keywords)


def behind_fmin(module: Any, name: str, method: str) -> None:
    """`fmin_bfgs` and its like call a private function, with the options as keywords."""

    def solve(fun: Any, x0: Any, args: Any = (), jac: Any = None, **options: Any) -> Any:
        if type(fun).__name__ == "MemoizeJac":
            fun, jac = fun.fun, True
        named = {key: options.pop(key) for key in ("bounds", "constraints") if key in options}
        del options["callback"]
        if "bounds" in named and named["bounds"] is not None and not len(named["bounds"]):
            del named["bounds"]
        return minimize(fun, x0, args, method=method, jac=jac, options=options, **named)

    setattr(module, name, solve)


def take_scipys_place() -> None:
    """Before the libraries are imported."""
    optimize.minimize, optimize.least_squares = minimize, least_squares
    behind_fmin(_lbfgsb_py, "_minimize_lbfgsb", "L-BFGS-B")
    behind_fmin(_optimize, "_minimize_bfgs", "BFGS")
    behind_fmin(_slsqp_py, "_minimize_slsqp", "SLSQP")


def run_fit(name: str, fit: Callable[[], object], verbose: bool) -> dict[str, float]:
    """What one fit adds to its library's totals. It may take several solves."""
    comparisons.clear()
    error = ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit()
        except Exception as raised:
            error = f"{type(raised).__name__}: {raised!s:.80}"
    if not comparisons:
        raise RuntimeError(f"{name} completed no solve. {error}")
    theirs, ours, _ = zip(*comparisons, strict=True)
    their_calls, our_calls = (sum(run.calls for run in runs) for runs in (theirs, ours))
    they_solve = all(run.success for run in theirs)
    we_solve = all(run.success for run in ours) and not error
    short = [c.ours.message for c in comparisons if c.is_short]
    counts = {
        "only we fail": they_solve and not we_solve,
        "only SciPy fails": we_solve and not they_solve,
        "false": any("within gtol" not in message for message in short),
        "short, on gtol": any("within gtol" in message for message in short),
        "lower f": any(is_above(c.theirs.f, c.ours.f) for c in comparisons),
        "higher f": any(is_above(c.ours.f, c.theirs.f) for c in comparisons),
        "warn": any("Unknown solver" in str(warning.message) for warning in caught),
    }
    if verbose or counts["only we fail"] or counts["higher f"]:
        remarks = [key for key, holds in counts.items() if holds]
        remarks += [error or next((run.message[:30] for run in ours if not run.success), "")]
        print(
            f"{name:50} calls {their_calls:5} {our_calls:5}  f {theirs[-1].f:14.8g} "
            f"{ours[-1].f:14.8g}  {', '.join(filter(None, remarks))}",
            flush=True,
        )
    return {"fits": 1, **counts, "calls": np.log(our_calls / their_calls)}


def main(words: list[str], verbose: bool) -> None:
    take_scipys_place()
    from client_fits import LIBRARIES

    totals: dict[str, dict[str, float]] = defaultdict(partial(defaultdict, float))
    for library, fits in LIBRARIES.items():
        for name, fit in fits():
            if not words or any(word in f"{library} {name}" for word in words):
                for key, value in run_fit(f"{library} {name}", fit, verbose).items():
                    totals[library][key] += value
                    totals["all"][key] += value
    totals["all"] = totals.pop("all")
    print(f"| library | {' | '.join(totals['all'])}, over SciPy's |")
    print("| --- " * (len(totals["all"]) + 1) + "|")
    for library, total in totals.items():
        ratio = np.exp(total.pop("calls") / total["fits"])
        print(f"| {library} | {' | '.join(f'{v:.0f}' for v in total.values())} | {ratio:.2f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main([word for word in sys.argv[1:] if word != "-v"], "-v" in sys.argv)
