"""The driver inside `@njit`."""

from collections import namedtuple

import numpy as np
import pytest
from judge import problem, quadratic, rosenbrock
from numba import njit, prange
from numba.typed import Dict, List

import fletcher_lc as fl
from fletcher_lc._scipy import objective as _objective

Settings = namedtuple("Settings", "weight")


@njit
def valley(x, g, a):
    bend = x[1] - x[0] ** 2
    g[0], g[1] = -400 * bend * x[0] - 2 * (a - x[0]), 200 * bend
    return 100 * bend**2 + (a - x[0]) ** 2


@njit
def valley_value(x, a):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (a - x[0]) ** 2


@njit
def valley_gradient(x, a):
    g = np.empty(2)
    valley(x, g, a)
    return g


@njit
def valley_pair(x, a):
    return valley_value(x, a), valley_gradient(x, a)


@njit
def valley_hessian(x, H, a):
    H[0, 0], H[1, 1] = 1200 * x[0] ** 2 - 400 * x[1] + 2, 200
    H[0, 1] = H[1, 0] = -400 * x[0]


@njit
def valley_hessian_matrix(x, a):
    H = np.empty((2, 2))
    valley_hessian(x, H, a)
    return H


def test_args_of_any_type():
    @njit
    def fg(x, g, settings, table, name, values, nothing, function):
        return settings.weight * 0 + function(x, g, table[name] + values[0])

    @njit
    def run(table, values):
        x = np.zeros(2)
        args = Settings(2), table, "a", values, None, valley
        return fl.solve(fg, x, fl.workspace(np.full(2, -9), None), args=args).success, x

    table = Dict()
    table["a"] = 0.5
    success, x = run(table, List([1]))
    assert success and x == pytest.approx([1.5, 2.25], abs=1e-5)


def test_every_option_and_result_is_available():
    @njit
    def run():
        ws = fl.workspace(
            np.zeros(2),
            np.ones(2),
            np.ones((1, 2)),
            None,
            np.ones(1),
            scale=np.ones(2),
            gamma=np.eye(2),
            update="psb",
            radius=0.1,
            max_radius=1,
        )
        x = np.zeros(2)
        stopped = fl.solve(valley, x, ws, 1.0, maxiter=1).status == fl.Status.MAX_ITERATIONS
        ws.set_limits(A_upper=0.75)
        result = fl.solve(valley, x, ws, args=(1.0,), warm=True, tol=1e-8, maxfev=500)
        findings = ws.jac, ws.bound_multipliers, ws.row_multipliers, ws.row_values, ws.row_residuals
        return stopped, result, x, findings, ws.active_bounds, ws.active_rows, ws.gamma, ws.copy()

    stopped, result, x, findings, bounds, rows, gamma, ws = run()
    expected = problem(rosenbrock, [0, 0], 0, 1, [1, 1], A_upper=0.75).minimize()
    assert stopped and result.success and x == pytest.approx(expected.x)
    names = "jac", "bound_multipliers", "row_multipliers", "row_values", "row_residuals"
    for name, found in zip(names, findings, strict=True):
        assert found == pytest.approx(expected[name], abs=1e-4)
        assert np.array_equal(found, getattr(ws, name))
    assert list(bounds) == [0, 0] and list(rows) == [1] and np.array_equal(gamma, ws.gamma)


def test_constraints_as_lists_and_tuples_and_an_update_named_at_run_time():
    @njit
    def run(lower, upper, A, A_upper, update):
        x, ws = np.zeros(2), fl.workspace(lower, upper, A, None, A_upper, update=update)
        fl.solve(valley, x, ws, 1.0)
        return x

    plain = [0, 0], [2, 2], [[1, 2], [3, 1]], None, [2, 2]
    expected = np.zeros(2)
    fl.solve(valley, expected, fl.workspace(*plain, update="sr1"), 1.0)
    assert np.array_equal(run((0, 0), 2, ((1, 2), (3, 1)), List([2, 2]), "sr1"), expected)
    rows = List([np.array(row) for row in plain[2]])
    assert np.array_equal(run(0.0, List([2, 2]), rows, np.array(2.0), "sr1"), expected)
    assert run((0, 0), 2, np.empty((0, 0)), np.empty(0), "sr1") == pytest.approx(1, abs=1e-5)
    rows.append(np.array([1]))
    with pytest.raises(ValueError, match="A must have one column for each variable"):
        run(0.0, List([2, 2]), rows, np.array(2.0), "sr1")
    with pytest.raises(ValueError, match="update must be one of"):
        run((0, 0), 2, np.empty((0, 0)), np.empty(0), "dfp")


def test_value_only_and_exact_hessian():
    @njit
    def run(ws):
        x, y, z = np.array([0.0, 1]), np.array([0.0, 1]), np.array([0.0, 1])  # H is indefinite here
        differenced = fl.solve(valley_value, x, ws, (1.0,), jac=False)
        quasi, exact = (
            fl.solve(valley, y, ws, (1.0,)),
            fl.solve(valley, z, ws, (1.0,), hess=valley_hessian),
        )
        return differenced, quasi, exact, x, z

    ws = fl.workspace([-2, -2], [2, 2])
    differenced, quasi, exact, x, z = run(ws)
    assert differenced.success and x == pytest.approx(1, abs=1e-5)
    assert exact.success and z == pytest.approx(1, abs=1e-5) and exact.nfev < quasi.nfev
    assert ws.gamma == pytest.approx(valley_hessian_matrix(z, 1.0))


@pytest.mark.parametrize(
    "fun, keywords",
    [
        (valley, {"jac": True}),
        (valley, {}),
        (valley_pair, {"jac": True}),
        (valley_pair, {"jac": True, "hess": valley_hessian_matrix}),
        (valley_value, {"jac": valley_gradient}),
        (valley_value, {}),
    ],
)
def test_minimize_compiles_the_loop_for_jitted_functions(fun, keywords, monkeypatch):
    observed = fl.minimize(fun, [-1.2, 1], args=(1.0,), callback=lambda x: None, **keywords)
    monkeypatch.delattr(_objective.Objective, "evaluate")  # Python's loop cannot run now
    result = fl.minimize(fun, [-1.2, 1], args=(1.0,), **keywords)
    assert result.success and result.x == pytest.approx(1, abs=1e-5)
    assert np.array_equal(result.x, observed.x)


def test_minimize_reads_unusual_results_of_jitted_functions():
    result = fl.minimize(
        njit(lambda x: (np.array([(x[0] - 2) ** 2]), [2 * (x[0] - 2)])), 0, jac=True
    )
    assert result.x == pytest.approx(2)


def test_prange_with_a_workspace_for_each_thread():
    def sweep(targets):
        x = np.zeros((len(targets), 2))
        for k in prange(len(targets)):
            ws = fl.workspace(np.zeros(2), np.full(2, 9.0))
            fl.solve(valley, x[k], ws, args=(targets[k],))
        return x

    targets = np.linspace(0.5, 2, 3000)
    assert np.array_equal(njit(parallel=True)(sweep)(targets), sweep(targets))


def test_feasible_point_and_qp():
    @njit
    def run(H, c, A):
        return fl.find_feasible(c, None, None, A, 1.0), fl.solve_qp(
            H, c, lower=-2.0, upper=1.0, A=A, A_lower=-1.0
        )

    H, c = np.diag([1.0, -1.0]), np.array([-1.0, 1.0])
    nearest, minimum = run(H, c, np.ones((1, 2)))
    assert nearest.x == pytest.approx([-0.5, 1.5]) and nearest.fun == pytest.approx(0.5**0.5)
    assert minimum.x == pytest.approx([1, -2]) and minimum.fun == pytest.approx(
        quadratic(H, c)(minimum.x)[0]
    )
