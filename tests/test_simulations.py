"""What a compiled simulation needs around its solves."""

from collections import namedtuple

import numpy as np
import pytest
from numba import TypingError, njit, vectorize
from numba.experimental import jitclass
from numba.typed import List

import fletcher_lc as fl

Spring = namedtuple("Spring", "rest stiffness")


@njit
def distance(x, g, target):
    f = 0.0
    for i in range(len(x)):
        g[i] = 2 * (i + 1) * (x[i] - target)
        f += (i + 1) * (x[i] - target) ** 2
    return f


def on_rows(A, b):
    """The minimum of `distance` from 0 on Ax = b."""
    inverse = 1 / np.arange(1.0, A.shape[1] + 1)
    return inverse * (A.T @ np.linalg.solve(A * inverse @ A.T, b))


@njit
def follow(ws, x, A, warm):
    ws.set_matrix(A)
    return fl.solve(distance, x, ws, 0.0, warm)


@pytest.mark.parametrize("step", [follow, follow.py_func])
def test_moving_rows_are_followed_warm_in_fewer_calls(step):
    rng = np.random.default_rng(0)
    first, drift, b = rng.normal(size=(3, 8)), rng.normal(size=(3, 8)), np.ones(3)
    ws, x, calls = fl.workspace(None, None, first, b, b), np.zeros(8), np.zeros(2)
    for k in range(30):
        A, y = first + 0.01 * k * drift, x.copy()
        cold, warm = step(ws.copy(), y, A, False), step(ws, x, A, k > 0)
        assert warm.success and x == pytest.approx(on_rows(A, b), abs=1e-5)
        assert y == pytest.approx(x, abs=1e-5) and ws.row_values == pytest.approx(1)
        calls += warm.nfev, cold.nfev
    assert calls[0] < 0.8 * calls[1] and (ws.n, ws.m) == (8, 3)


def test_rows_may_become_dependent_zero_single_or_conflicting():
    ws, x = fl.workspace(None, None, [[1, 1], [1, -1]], 1, 1), np.zeros(2)
    cases = [
        ([[1, 1], [1, -1]], [1, 0]),
        ([[1, 1], [1, 1]], [2 / 3, 1 / 3]),
        ([[1, 1], [2, 2]], None),
        ([[0, 4], [2, 0]], [0.5, 0.25]),
        ([[0, 0], [2, 0]], None),
        ([[1e9, 1e9], [1, -1]], [0.5, -0.5]),
    ]
    for k, (A, expected) in enumerate(cases):
        result = follow(ws, x, np.array(A, float), k > 0)
        assert result.status == (fl.Status.SUCCESS if expected else fl.Status.INFEASIBLE)
        assert not expected or x == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("step", [follow, follow.py_func])
def test_refused_matrix_changes_nothing(step):
    ws, x = fl.workspace(None, None, np.eye(2), 1, 1), np.zeros(2)
    ragged = List([np.full(2, 5.0), np.ones(3)])
    for A in (np.array([[5, 5], [np.nan, 1]]), np.full((1, 2), 5.0), np.ones((2, 3)), ragged):
        with pytest.raises(ValueError, match="A must"):
            step(ws, x, A, False)
    assert fl.solve(distance, x, ws, 0.0).success and x == pytest.approx(1)


def test_warm_goes_on_after_any_earlier_solve():
    ws, x = fl.workspace([0, 0], [1, 1], [1, 1], 3, 3), np.zeros(2)
    assert fl.solve(distance, x, ws, 0.0).status == fl.Status.INFEASIBLE
    ws.set_limits(A_lower=1, A_upper=1)
    assert fl.solve(distance, x, ws, np.nan, warm=True).status == fl.Status.NOT_FINITE
    with pytest.raises(ZeroDivisionError):
        fl.solve(lambda x, g: 1 / 0, x, ws, warm=True)
    for _ in range(2):
        assert fl.solve(distance, x, ws, 0.0, warm=True).success
        assert x == pytest.approx([2 / 3, 1 / 3])
        with pytest.raises(ZeroDivisionError):
            fl.solve(lambda x, g: 1 / 0, x, ws, warm=True)


def test_workspace_as_a_field_of_a_jitclass():
    @jitclass
    class Controller:
        ws: fl.Workspace

        def __init__(self, ws):
            self.ws = ws

        def step(self, target):
            x = np.zeros(self.ws.n)
            fl.solve(distance, x, self.ws, target)
            return x, self.ws.m

    controller = Controller(fl.workspace([0, 0], [1, 2]))
    x, m = controller.step(3.0)
    assert list(x) == [1, 2] and m == 0 and list(controller.ws.active_bounds) == [1, 1]


def test_floating_point_flags_are_left_as_found():
    @vectorize
    def nearest(target, shift):
        root = np.sqrt(shift)
        x, ws = np.zeros(2), fl.workspace(np.zeros(2), None, np.ones((1, 2)), None, 2.0)
        return fl.solve(distance, x, ws, target).fun + root

    with np.errstate(all="raise"):
        assert nearest(np.array([0.5, -1, 2]), 0.0) == pytest.approx([0, 3, 8 / 3], abs=1e-9)
        with pytest.raises(FloatingPointError, match="invalid"):
            nearest(np.array([0.5]), -1.0)


def test_arguments_take_the_forms_that_python_takes():
    def solve(lower, upper, A):
        x, ws = np.zeros(2), fl.workspace(lower, upper, A, None, 3)
        return fl.solve(distance, x, ws, 9.0, maxiter=np.inf, maxfev=1e3).success, x

    compiled = njit(solve)
    for forms in [
        ((0, None), (1, np.inf), np.array([1, 2.0])),
        ((None, None), (1, 5.0), (1, 2.0)),
        (0, (1, None), ((1, 2.0),)),
    ]:
        for success, x in (solve(*forms), compiled(*forms)):
            assert success and x == pytest.approx([1, 1])


def test_named_tuple_as_args_is_unpacked_or_passed_whole():
    unpacked = njit(lambda x, rest, stiffness: stiffness * (x[0] - rest) ** 2)
    whole = njit(lambda x, spring: spring.stiffness * (x[0] - spring.rest) ** 2)
    ws = fl.workspace([0], [9])
    for f in (unpacked, whole):

        def solve(x, ws, args):
            return fl.solve(f, x, ws, args, jac=False)  # noqa: B023

        for attempt in (solve, njit(solve)):
            x = np.zeros(1)
            assert attempt(x, ws, Spring(2.0, 3)).success and x == pytest.approx(2, abs=1e-6)
        assert fl.solve_batch(f, [0], ws, args=Spring(2.0, 3), jac=False).x == pytest.approx(2)
    for attempt in (solve, njit(solve)):
        with pytest.raises(TypingError, match=r"fit the call fg\(x, \*args\), which has 2 extra"):
            attempt(x, ws, (2.0, 3))


@pytest.mark.parametrize("noise", [-1.0, np.nan, np.inf])
def test_bad_noise_is_refused(noise):
    ws = fl.workspace([0], [1])
    for solve in (fl.solve, fl.solve_batch):
        with pytest.raises(ValueError, match="noise must be finite"):
            solve(distance, np.zeros(1), ws, args=0.0, noise=noise)


def test_stated_noise_is_reported_for_that_solve_only():
    ws = fl.workspace([0], [1])
    solve = njit(lambda ws: (fl.solve(distance, np.zeros(1), ws, 0.5, noise=1e-9), ws.noise))
    assert solve(ws)[1] == ws.noise == 1e-9
    assert fl.solve(distance, np.zeros(1), ws, 0.5).success and ws.noise == 0
