"""Programs that need the dense form keep working where the solver chooses the other one."""

import gc
import pickle

import numpy as np
import pytest
from numba import njit

import fletcher_lc as fl
from fletcher_lc._drivers.native.buffer import fields
from fletcher_lc._drivers.native.succession import successors

N = 400
WEIGHTS = np.linspace(1, 2, N)
MINIMUM = 1 / WEIGHTS / (1 / WEIGHTS).sum()


@njit
def bowl(x, g):
    for i in range(N):
        g[i] = WEIGHTS[i] * x[i]
    return (g * x).sum() / 2


@njit
def bowl_hessian(x, H):
    for i in range(N):
        H[i, i] = WEIGHTS[i]


def simplex(**options):
    return fl.workspace(np.zeros(N), None, np.ones(N), 1, 1, **options)


@njit
def with_hessian(x, ws, warm):
    return fl.solve(bowl, x, ws, warm=warm, hess=bowl_hessian)


@pytest.mark.parametrize("solve", [with_hessian, with_hessian.py_func])
def test_hessian_turns_an_automatic_workspace_dense(solve):
    ws, x = simplex(), np.zeros(N)
    assert fields(ws).memory and fl.solve(bowl, x, ws).success
    ws.set_limits(A_lower=2, A_upper=2)
    assert solve(x, ws, True).success and x == pytest.approx(2 * MINIMUM)
    for same in (ws, ws.copy(), pickle.loads(pickle.dumps(ws))):
        assert np.allclose(same.gamma, np.diag(WEIGHTS)) and same.row_values == pytest.approx(2)
        assert fl.solve(bowl, x, same, warm=True).nfev <= 2


def test_dense_successor_is_freed_with_its_workspace():
    @njit
    def run():
        ws = fl.workspace(np.zeros(N), None, np.ones(N), 1, 1)
        return with_hessian(np.zeros(N), ws, False).success, ws

    gc.collect()
    before, made_in_python = len(successors), simplex()
    assert fl.solve_quadratic(np.diag(WEIGHTS), 0, np.zeros(N), made_in_python).success
    success, made_in_njit = run()
    assert success and made_in_njit.jac == pytest.approx(WEIGHTS * MINIMUM)
    assert len(successors) == before + 2
    del made_in_python, made_in_njit
    gc.collect()
    assert len(successors) == before


def test_stated_memory_is_kept_and_what_needs_the_dense_form_is_refused():
    ws, x = simplex(memory=5), np.zeros(N)
    for attempt in (lambda: with_hessian(x, ws, False), lambda: fl.solve_quadratic(None, 0, x, ws)):
        with pytest.raises(ValueError, match="make the workspace with memory=0"):
            attempt()
    assert fl.solve(bowl, x, ws).success and fields(ws).memory == 5
    assert np.array_equal(njit(lambda ws: ws.gamma)(ws), ws.gamma)
    for options in ({"memory": 0}, {"update": "bfgs"}, {"gamma": np.eye(N)}):
        assert fields(simplex(**options)).memory == 0
    for options in (
        {"memory": -1},
        {"memory": 2.5},
        {"memory": 101},
        {"memory": 3, "update": "sr1"},
    ):
        with pytest.raises(ValueError, match="memory must be"):
            simplex(**options)
    with pytest.raises(ValueError, match="too large for a dense Γ"):
        fl.workspace(np.zeros(10_001), None, memory=0)
    with pytest.raises(ValueError, match="too large for this memory"):
        fl.workspace(None, None, np.ones((1001, 2)), memory=3)
