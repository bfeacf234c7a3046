"""The limited-memory form. `pytest --memory 10` also puts it through all the other tests."""

import ast
import importlib
import inspect
from dataclasses import replace

import numpy as np
import pytest
import spoiling
from judge import (
    around_kkt_point,
    assert_feasible,
    assert_kkt,
    assert_proves_infeasibility,
    distance_to,
    highs,
    problem,
    quadratic,
)
from scipy.optimize import Bounds, minimize

import fletcher_lc as fl
from fletcher_lc._build.sources import source_of
from fletcher_lc._compiler import symbols
from fletcher_lc._compiler.jit import kernel_callees
from fletcher_lc._compiler.layout import FIELDS
from fletcher_lc._drivers.pairs import expand_gamma, seed_gamma, store_gamma


@pytest.fixture
def default_memory(monkeypatch):
    module = importlib.import_module("fletcher_lc._drivers.workspace")
    return lambda memory: monkeypatch.setattr(module, "DEFAULT_MEMORY", memory)


def solve(p, ws, x=None, **keywords):
    def fg(x, g):
        assert_feasible(p, x)
        f, g[:] = p.fg(x)
        return f

    x = p.x0.copy() if x is None else x.copy()
    return fl.solve(fg, x, ws, **keywords), x


def planted(n, m, seed):
    """A strictly convex problem, its solution, and that point's multipliers."""
    rng = np.random.default_rng(seed)
    x, A = rng.normal(size=n), rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.4)
    values, side = np.r_[x, A @ x], rng.choice([-1, 0, 0, 1], n + m)
    room = rng.choice([0.3, 2.0, np.inf], (2, n + m))
    lower, upper = values - np.where(side < 0, 0, room[0]), values + np.where(side > 0, 0, room[1])
    lower[n::4], upper[n::4] = values[n::4], values[n::4]
    y = -side * rng.uniform(0.1, 2, n + m)
    g, factors = y[:n] + y[n:] @ A, rng.normal(size=(4, n)) * 3 / np.sqrt(n)

    def fg(z):
        d = z - x
        e = factors @ d
        return g @ d + (d @ d + e @ e) / 2 + (d**4).sum() / 4, g + d + e @ factors + d**3

    return problem(fg, np.zeros(n), lower[:n], upper[:n], A, lower[n:], upper[n:], x=x), y


def denoising(n):
    signal = 1.5 * np.sin(0.2 * np.arange(n)) + np.random.default_rng(n).normal(0, 0.5, n)

    def fg(x):
        rise = np.diff(x)
        length = np.sqrt(1 + 25 * rise**2)
        pull = np.r_[0, 25 * rise / length, 0]
        return (x - signal) @ (x - signal) / 2 + length.sum(), x - signal - np.diff(pull)

    return problem(fg, np.zeros(n), -1, 1)


def test_no_code_of_the_form_reaches_a_dense_buffer():
    """Those buffers are empty. The two for a given matrix are used only when one is given."""
    dense = {
        name
        for name, field in FIELDS.items()
        if {"order", "n_squared", "max_active", "history"} & set(field.extents)
    }
    shared = {name.rpartition(".")[2] for name in FIELDS.keys() - dense}
    forbidden = dense | {name.rpartition(".")[2] for name in dense} - shared
    reached = [source_of(symbols.LIMITED)]
    for function in reached:
        reached += [f for f in kernel_callees(function).values() if f not in reached]
    used = {
        name
        for function in reached
        for node in ast.walk(ast.parse(inspect.getsource(function)))
        if isinstance(node, ast.Attribute)
        for name in (node.attr, ast.unparse(node).removeprefix("w."))
    }
    assert len(reached) > 100 and "gamma.matrix" in forbidden
    assert used & forbidden <= {"square", "user_gamma"}


def test_the_form_follows_the_size(default_memory):
    def is_limited(n, m):
        return fl.workspace(np.zeros(n), None, np.ones((m, n)))._fields.memory > 0

    default_memory(-1)
    assert is_limited(200, 20) and is_limited(1000, 0) and is_limited(10_001, 3)
    assert not is_limited(50, 0) and not is_limited(300, 300)


def test_memory_is_linear_in_n():
    small, large = (
        fl.workspace(np.zeros(n), None, np.ones((20, n)))._array.nbytes for n in (10**4, 10**5)
    )
    assert small < 15e6 and large < 10 * small


@pytest.mark.parametrize(("n", "m"), [(201, 0), (500, 7), (1000, 60), (30_000, 3)])
def test_solution_and_multipliers(n, m):
    p, y = planted(n, m, n)
    ws = fl.workspace(*p.constraints)
    result, x = solve(p, ws)
    assert ws._fields.memory and result.success and result.nfev < 80
    assert x == pytest.approx(p.x, abs=1e-3)
    assert np.r_[ws.bound_multipliers, ws.row_multipliers] == pytest.approx(y, abs=1e-3)


def test_scattered_start_does_not_pass_for_mixed_units():
    p = planted(2000, 0, 0)[0]
    p.x0 = 4 * np.random.default_rng(1).normal(size=2000)
    result, x = solve(p, fl.workspace(*p.constraints))
    assert result.success and result.nfev < 80 and x == pytest.approx(p.x, abs=1e-3)


def test_long_rows_of_equal_terms():
    """Their sums round far more than any one variable does."""
    n = 100_000
    target = np.where(np.arange(n) % 2, 0.3, 0.9)
    p = problem(distance_to(target), np.full(n, 0.1), 0, 1, np.ones(n), -np.inf, 0.4 * n)
    ws = fl.workspace(*p.constraints)
    result, x = solve(p, ws)
    assert result.success and np.abs(x - target + 0.2).max() < 1e-6
    assert ws.row_multipliers == pytest.approx([-0.2], abs=1e-6)


@pytest.mark.parametrize("groups", [2, 20])
def test_phase_1_on_long_rows_of_equal_terms(groups):
    """Half of the groups are capped below their share. With 20 the rows count as sparse."""
    n = 100_000
    A = np.vstack([np.ones(n), np.arange(n) * groups // n == np.arange(groups)[:, None]])
    caps = np.r_[0.2 * n, np.resize([0.17, 0.33], groups) * n / groups]
    floors = np.r_[0.2 * n, np.zeros(groups)]
    found = fl.find_feasible(np.full(n, 0.2), np.zeros(n), None, A, floors, caps)
    expected = np.repeat(np.resize([0.17, 0.23], groups), n // groups)
    assert found.success and np.abs(found.x - expected).max() < 1e-12


@pytest.mark.parametrize("seed", range(4))
def test_redundant_rows(seed):
    p, _ = planted(400, 8, seed)
    rows = np.random.default_rng(seed).normal(size=(6, 2)) @ p.A[::4]
    p = p.with_rows(rows, rows @ p.x, rows @ p.x).with_rows(3 * p.A, 3 * p.A_lower, 3 * p.A_upper)
    result = p.minimize()
    assert result.success and result.x == pytest.approx(p.x, abs=1e-3)
    combined = result.bound_multipliers + result.row_multipliers @ p.A
    assert combined == pytest.approx(result.jac, abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_linear_programmes_and_their_infeasibility_agree_with_highs(seed):
    rng = np.random.default_rng(seed)
    c, A = rng.normal(size=300), rng.normal(size=(12, 300)) * (rng.random((12, 300)) < 0.3)
    b = rng.normal(0, 15, 12)
    p = problem(lambda x: (c @ x, c), np.zeros(300), 0, 1, A, b, b + rng.choice([0, 1, np.inf], 12))
    result, peer = p.minimize(), highs(p, c)
    if peer.success:
        assert result.success and result.fun == pytest.approx(peer.fun, rel=1e-8)
    else:
        assert result.status == fl.Status.INFEASIBLE
        assert_proves_infeasibility(p, result)


@pytest.mark.parametrize("distance", [1, 1e3, 1e9])
def test_phase_1_finds_the_nearest_point(distance):
    """Onto the simplex that is a shift by a threshold, which sorting gives."""
    start = distance * np.random.default_rng(0).normal(size=5000)
    top = np.sort(start - start.max())[::-1]
    threshold = ((top.cumsum() - 100) / np.arange(1, 5001)).max()
    found = fl.find_feasible(start, np.zeros(5000), None, np.ones((1, 5000)), [100], [100])
    assert found.x == pytest.approx(np.maximum(start - start.max() - threshold, 0), abs=1e-5)


@pytest.mark.parametrize("memory", [1, 10])
@pytest.mark.parametrize("jac", [True, None])
def test_small_degenerate_problems(memory, jac):
    """The last seeds have one feasible point, at which a careless projection cycles."""
    for seed in [*range(25), 57, 2083, 2092, 2158, 2319, 2889, 2894]:
        p = around_kkt_point(seed, degenerate=True)
        result = p.minimize(jac=jac, memory=memory)
        assert result.success and result.x == pytest.approx(p.x, abs=1e-4), seed


def test_nonconvex_problems_reach_a_kkt_point():
    for seed in range(40):
        p = around_kkt_point(seed, degenerate=seed % 2, convex=False)
        result = p.minimize(memory=10)
        assert result.success, seed
        assert_kkt(p, result.x)


@pytest.mark.parametrize("driver", [spoiling.by_solve, spoiling.by_find_feasible])
def test_spoilt_problems(driver, default_memory):
    default_memory(10)
    assert {seed: fault for seed in range(200) if (fault := spoiling.fault(driver, seed))} == {}


def test_from_values_alone():
    p, _ = planted(200, 4, 0)
    result = p.minimize(jac=None)
    assert result.success and result.x == pytest.approx(p.x, abs=1e-3)


def test_calls_are_those_of_lbfgsb():
    p, options = denoising(2000), {"ftol": 1e-12, "gtol": 1e-6}
    peer = minimize(p.fg, p.x0, jac=True, bounds=Bounds(-1, 1), method="L-BFGS-B", options=options)
    result, _ = solve(p, fl.workspace(*p.constraints))
    assert result.success and result.fun <= peer.fun + 1e-9 and result.nfev <= 1.3 * peer.nfev


def test_the_diagonal_makes_up_for_mixed_units():
    """With D = I this takes thousands of calls."""
    p, units = denoising(500), 10 ** np.random.default_rng(0).uniform(-2, 2, 500)
    mixed = p.in_units(x=units)
    result, x = solve(mixed, fl.workspace(*mixed.constraints))
    assert result.success and result.nfev < 400
    assert_kkt(p, np.clip(x / units, -1, 1), 1e-3)


@pytest.mark.parametrize("steps", [2, 9])
def test_gamma_is_bfgs_on_the_latest_steps(steps):
    rng = np.random.default_rng(0)
    root, points = rng.normal(size=(30, 30)), []
    H, ws = root @ root.T / 30 + np.eye(30), fl.workspace(np.full(30, -np.inf), None, memory=3)

    def fg(x):
        points.append(x.copy())
        return quadratic(H, np.ones(30))(x)

    solve(problem(fg, np.full(30, 40.0)), ws, maxiter=steps)
    diagonal, moves, changes = store_gamma(ws)
    assert len(moves) == min(3, len(points) - 1) and changes == pytest.approx(moves @ H)
    expected = np.diag(diagonal)
    for step in moves:
        y, bend = H @ step, expected @ step
        expected += np.outer(y, y) / (y @ step) - np.outer(bend, bend) / (bend @ step)
    last = points[-1] - points[-2]
    assert ws.gamma == pytest.approx(expected) and expected @ last == pytest.approx(H @ last)
    assert expand_gamma(diagonal, moves, changes) == pytest.approx(expected)


def test_warm_solves_follow_limits_and_rows():
    p, _ = planted(400, 8, 1)
    ws = fl.workspace(*p.constraints)
    _, x = solve(p, ws)
    for change in ({"A_lower": p.A_lower - 0.01, "A_upper": p.A_upper - 0.01}, {"A": 1.001 * p.A}):
        p = replace(p, **change)
        ws.set_limits(p.lower, p.upper, p.A_lower, p.A_upper)
        if "A" in change:
            ws.set_matrix(p.A)
        cold, expected = solve(p, fl.workspace(*p.constraints))
        warm, x = solve(p, ws, x, warm=True)
        assert warm.success and warm.nfev < cold.nfev and x == pytest.approx(expected, abs=1e-3)


def test_a_cold_solve_owes_nothing_to_earlier_ones():
    p, _ = planted(300, 8, 2)
    ws = fl.workspace(*p.constraints)
    first, x = solve(p, ws)
    seed_gamma(ws, *store_gamma(ws))
    ws.set_limits(np.zeros(300), np.zeros(300))
    assert solve(p, ws)[0].status == fl.Status.INFEASIBLE
    ws.set_limits(p.lower, p.upper)
    second, again = solve(p, ws)
    assert second == first and np.array_equal(again, x)


@pytest.mark.parametrize("seed", range(3))
def test_degenerate_flows(seed):
    """At a shortest path nearly all of the nodes' rows have every one of their terms at zero."""
    rng = np.random.default_rng(seed)
    tails = np.r_[np.arange(59), rng.integers(0, 60, 440)]
    heads = (tails + np.r_[np.ones(59, int), rng.integers(1, 12, 440)]) % 60
    A = 1.0 * (tails == np.arange(60)[:, None]) - (heads == np.arange(60)[:, None])
    b, c = np.r_[0.1, np.zeros(39), -0.1, np.zeros(19)], rng.uniform(1, 2, 499)
    p = problem(lambda x: (c @ x, c), np.zeros(499), 0, np.inf, A, b, b)
    result = p.minimize(memory=10)
    assert result.success and result.fun == pytest.approx(highs(p, c).fun, rel=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_sparse_rows_of_every_length_are_held_together(seed):
    """A budget, a row longer than one run of terms, and many short ones: each has its own loop."""
    n, rng = 2000, np.random.default_rng(seed)
    lengths = [n, 900, 400, *rng.integers(2, 30, 40)]
    A = np.array([rng.normal(size=n) * (rng.permutation(n) < length) for length in lengths])
    x = rng.uniform(0.2, 0.8, n)
    multipliers = -rng.uniform(0.1, 1, len(A))
    p = problem(distance_to(x - multipliers @ A), np.full(n, 0.5), 0, 1, A, -np.inf, A @ x)
    result = p.minimize()
    assert result.success and result.x == pytest.approx(x, abs=1e-6)
    assert result.row_multipliers == pytest.approx(multipliers, abs=1e-6)
