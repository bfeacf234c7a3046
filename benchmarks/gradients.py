"""Automatic gradients beside JAX's and CasADi's, and the n from which they beat differences.

    pip install jax casadi
    python benchmarks/gradients.py [peers] [solves]

`peers` gives microseconds for a value with its gradient, and seconds to build that function. No
time includes a call from Python: ours are repeated in compiled code, JAX's in a `fori_loop`, and
CasADi's by `map`. CasADi runs its virtual machine, as it does without a C compiler. A peer that is
not installed is left out. `solves` gives the time of a solve by differences over that with "auto".
"""

import math
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from numba import njit

import fletcher_lc as fl

REPEATS = 1000
rng = np.random.default_rng(0)
RETURNS = rng.standard_t(6, 1000)
FEATURES = rng.normal(size=(300, 40))
LABELS = np.sign(FEATURES @ rng.random(40) + 3 * rng.logistic(size=300))


def pendulum_step(xp: Any) -> Any:
    sin = xp.sin

    def step(state: Any, thrust: Any) -> Any:
        angle, speed, cost = state
        speed = speed + 0.1 * (thrust - sin(angle))
        angle = angle + 0.1 * speed
        return angle, speed, cost + angle**2 + speed**2 + 0.1 * thrust**2

    return step


def garch_step(xp: Any) -> Any:
    log = xp.log

    def step(state: Any, r: Any, p: Any) -> Any:
        variance, total = state
        square = (r - p[0]) ** 2
        return p[1] + p[2] * square + p[3] * variance, total + log(variance) + square / variance

    return step


swing, update = njit(pendulum_step(math)), njit(garch_step(math))


@njit
def pendulum(u: Any) -> float:
    state = (1.0, 0.0, 0.0)
    for thrust in u:
        state = swing(state, thrust)
    return state[2]


@njit
def garch(p: Any) -> float:
    state = (1.0, 0.0)
    for r in RETURNS:
        state = update(state, r, p)
    return state[1]


@njit
def logistic(w: Any) -> float:
    return np.log1p(np.exp(-LABELS * (FEATURES @ w))).sum() + 0.5 * (w @ w)


@njit
def rosenbrock(x: Any) -> float:
    f = 0.0
    for i in range(len(x) - 1):
        f += 10 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2
    return f


STARTS = {
    pendulum: np.full(40, 0.1),
    garch: np.array([0.0, 0.1, 0.1, 0.7]),
    logistic: np.full(40, 0.1),
    rosenbrock: np.full(100, 0.3),
}


def peer_models(xp: Any, fold: Any, total: Any, matrix: Any) -> dict[str, Any]:
    """The same models in a peer's terms. `fold(step, state, items)` is its loop."""
    swing, update = pendulum_step(xp), garch_step(xp)
    signed = matrix(-LABELS[:, None] * FEATURES)
    return {
        "pendulum": lambda u: fold(swing, (1.0, 0.0, 0.0), u)[2],
        "garch": lambda p: fold(lambda s, r: update(s, r, p), (1.0, 0.0), matrix(RETURNS))[1],
        "logistic": lambda w: total(xp.log1p(xp.exp(signed @ w))) + 0.5 * total(w * w),
        "rosenbrock": lambda x: total(10 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2),
    }


@njit
def repeat(function: Any, x: Any, *rest: Any) -> None:
    for _ in range(REPEATS):
        x[0] += 1e-300 * function(x, *rest)  # so that the call cannot leave the loop


def ours(f: Any, x: Any) -> tuple[Any, Callable[[], Any]]:
    """Like the next two: the gradient, and a function that repeats it."""
    fg, g = fl.differentiate(f), np.empty(len(x))
    fg(x, g)
    return g, partial(repeat, fg, x.copy(), g)


def with_jax(f: Any, x: Any) -> tuple[Any, Callable[[], Any]]:
    import jax

    def fold(step: Any, state: Any, items: Any) -> Any:
        return jax.lax.scan(lambda state, item: (step(state, item), None), state, items)[0]

    fg = jax.value_and_grad(peer_models(jax.numpy, fold, jax.numpy.sum, np.asarray)[f.__name__])

    def body(_: Any, x: Any) -> Any:
        value, g = fg(x)
        return x + 1e-300 * (value + g)

    many = jax.jit(lambda x: jax.lax.fori_loop(0, REPEATS, body, x))
    return np.asarray(jax.jit(fg)(x)[1]), lambda: many(x).block_until_ready()


def with_casadi(f: Any, x: Any) -> tuple[Any, Callable[[], Any]]:
    import casadi

    def fold(step: Any, state: Any, items: Any) -> Any:
        for k in range(items.numel()):
            state = step(state, items[k])
        return state

    symbol = casadi.SX.sym("x", len(x))
    value = peer_models(casadi, fold, casadi.sum1, casadi.DM)[f.__name__](symbol)
    fg = casadi.Function("fg", [symbol], [value, casadi.gradient(value, symbol)])
    many, points = fg.map(REPEATS), casadi.repmat(casadi.DM(x), 1, REPEATS)
    return fg(x)[1].full().ravel(), partial(many, points)


def least_seconds(run: Callable[[], Any], rounds: int = 9) -> float:
    run()
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def compare_with_peers() -> None:
    builders = {"auto": ours}
    if find_spec("jax"):
        import jax

        jax.config.update("jax_enable_x64", True)
        builders["JAX"] = with_jax
    if find_spec("casadi"):
        builders["CasADi"] = with_casadi
    for build in builders.values():  # what each does once in a process
        build(njit(rosenbrock.py_func), np.ones(2))
    for f, x in STARTS.items():
        plain = least_seconds(partial(repeat, f, x.copy())) / REPEATS
        line, gradients = f"{f.__name__:11} n {len(x):3}  f {1e6 * plain:6.2f} µs", []
        for name, build in builders.items():
            start = time.perf_counter()
            g, repeated = build(f, x)
            seconds = time.perf_counter() - start
            gradients.append(g.copy())
            line += f"  {name} {1e6 * least_seconds(repeated) / REPEATS:7.2f} µs {seconds:5.2f} s"
        np.testing.assert_allclose(gradients, [gradients[0]] * len(gradients), rtol=1e-9)
        print(line, flush=True)


@njit
def solves(f: Any, ws: Any, automatic: bool) -> None:
    for _ in range(20):
        x = np.full(ws.n, 0.1)
        if automatic:
            fl.solve(f, x, ws, jac="auto")
        else:
            fl.solve(f, x, ws, jac=False)


def compare_with_differences() -> None:
    for f, limit in ((pendulum, 0.5), (rosenbrock, 2.0)):
        line = f"{f.__name__:11}"
        for n in (2, 4, 8, 16, 32, 64):
            ws = fl.workspace(np.full(n, -limit), limit)
            differences, exact = (
                least_seconds(partial(solves, f, ws, way)) for way in (False, True)
            )
            line += f"  n {n}: {differences / exact:5.2f}"
        print(line, flush=True)


if __name__ == "__main__":
    parts = {"peers": compare_with_peers, "solves": compare_with_differences}
    for name in sys.argv[1:] or parts:
        parts[name]()
