import numpy as np
import pytest
from numba import njit
from test_simulations import distance

import fletcher_lc as fl


@njit
def step(H, c, x, ws, warm):
    return fl.solve_quadratic(H, c, x, ws, warm=warm)


def assert_minimum(H, c, x, ws, A):
    """The KKT conditions on |x| <= 1 and Ax <= 1."""
    bounds, rows = ws.bound_multipliers, ws.row_multipliers
    assert H @ x + c == pytest.approx(bounds + A.T @ rows, abs=1e-8)
    assert np.abs(x).max() <= 1 and (A @ x).max() <= 1 + 1e-9 and rows.max() <= 1e-9
    assert rows * (A @ x - 1) == pytest.approx(0, abs=1e-8)
    assert bounds * x == pytest.approx(-np.abs(bounds), abs=1e-8)


@pytest.mark.parametrize("solve", [step, step.py_func])
@pytest.mark.parametrize("n, rank", [(3, 3), (12, 12), (12, 4)])
def test_warm_sequence_in_which_each_part_changes(solve, n, rank):
    rng = np.random.default_rng(n + rank)
    root, A, c = rng.normal(size=(n, rank)), rng.normal(size=(5, n)), rng.normal(size=n)
    ws, x, H = fl.workspace(np.full(n, -1), 1, A, None, 1), np.zeros(n), root @ root.T
    for k in range(60):
        c += 0.3 * rng.normal(size=n)
        if k % 7 == 6:
            H[0, 0] += 1  # in place, so only its entries show the change
        if k % 11 == 10:
            A += 0.2 * rng.normal(size=A.shape)
            ws.set_matrix(A)
        if k % 13 == 12:
            assert fl.solve(distance, x, ws, 0.1, warm=True).success
        result = solve(H, c, x, ws, k > 0)
        assert result.success and result.fun == pytest.approx(c @ x + x @ H @ x / 2)
        assert_minimum(H, c, x, ws, A)


def test_later_cold_solve_owes_nothing_to_it():
    def workspace():
        return fl.workspace([0, 0], [5, 5], gamma=np.diag([2, 4]), radius=0.5)

    used, x, y = workspace(), np.zeros(2), np.zeros(2)
    linear = [0.0, 0.0]
    assert fl.solve_quadratic(None, [1, -1], linear, used).fun == -5 and linear == [0, 5]
    assert fl.solve(distance, x, used, 3.0) == fl.solve(distance, y, workspace(), 3.0)
    assert np.array_equal(x, y)


def test_other_outcomes():
    x, ws = np.zeros(2), fl.workspace([0, 0], None, [1, 1], None, -1)
    assert step(np.eye(2), x.copy(), x, ws, False).status == fl.Status.INFEASIBLE
    ws.set_limits(A_upper=np.inf)
    assert step(-np.eye(2), -np.ones(2), x, ws, True).status == fl.Status.UNBOUNDED


@pytest.mark.parametrize("solve", [step, step.py_func])
def test_bad_input_is_named_and_x_is_kept(solve):
    x, ws = np.full(2, 7.0), fl.workspace([0, 0], [1, 1])
    for H, c, message in [
        (np.eye(3), np.ones(2), "H must have"),
        (np.eye(2), np.ones(3), "c must have"),
        (np.full((2, 2), np.nan), np.ones(2), "H and c must be finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            solve(H, c, x, ws, False)
    assert list(x) == [7, 7]
