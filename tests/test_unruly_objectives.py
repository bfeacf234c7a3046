"""Objectives that raise, keep or alter their arguments, or solve problems of their own."""

import signal

import numpy as np
import pytest
from judge import distance_to, rosenbrock
from numba import njit

import fletcher_lc as fl


@pytest.mark.parametrize("error", [ZeroDivisionError("mine"), StopIteration(), TypeError("mine")])
def test_python_exception_reaches_the_caller(error):
    def fg(x):
        if x[0] > 0:
            raise error
        return rosenbrock(x)

    with pytest.raises(type(error)) as caught:
        fl.minimize(fg, [-1.2, 1], jac=True, callback=lambda x: None)
    assert caught.value is error


def test_ctrl_c_stops_a_callback_solve():
    def fg(x):
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        fl.minimize(fg, [0.0], jac=True)


@njit
def fails_beyond(x, g, limit):
    if x[0] > limit:
        raise KeyError("mine")
    g[0] = np.sinh(x[0] - 3)
    return np.cosh(x[0] - 3)


@pytest.mark.parametrize("warm", [False, True])
def test_compiled_exception_leaves_the_workspace_usable(warm):
    ws, x = fl.workspace([0], [9]), np.zeros(1)
    with pytest.raises(KeyError, match="mine"):
        fl.solve(fails_beyond, x, ws, args=(2.0,))
    assert x[0] == 0
    assert fl.solve(fails_beyond, x, ws, args=(9.0,), warm=warm).success
    assert x[0] == pytest.approx(3)


def test_objective_that_keeps_and_alters_x_and_reuses_its_gradient():
    kept, buffer = [], np.empty(2)

    def fg(x):
        f, buffer[:] = rosenbrock(x)
        x[:] = len(kept)
        kept.append(x)
        return f, buffer

    result = fl.minimize(fg, [-1.2, 1], jac=True)
    assert np.array_equal(result.x, fl.minimize(rosenbrock, [-1.2, 1], jac=True).x)
    assert [x[0] for x in kept] == list(range(result.nfev)) and result.jac is not buffer


@njit
def accumulates_and_scribbles(x, g):
    g += 2 * (x - 1)
    f = ((x - 1) ** 2).sum()
    x[:] = np.nan
    return f


@pytest.mark.parametrize("maxfev", [2, 100])
def test_compiled_objective_that_alters_x(maxfev):
    x = np.zeros(3)
    result = fl.solve(accumulates_and_scribbles, x, fl.workspace([-5] * 3, None), maxfev=maxfev)
    assert result.fun == ((x - 1) ** 2).sum() and result.success == (maxfev == 100)


def test_nested_python_solves():
    def distance_from_box(x):
        nearest = fl.minimize(distance_to(x), [0, 0], jac=True, bounds=[(0, 1)] * 2)
        return nearest.fun, x - nearest.x

    result = fl.minimize(distance_from_box, [9, 0], jac=True, A_eq=[1, 1], b_eq=6)
    assert result.success and result.x == pytest.approx([3, 3])


@njit
def squared_distance(x, g, target):
    g[:] = x - target
    return 0.5 * (g * g).sum()


@njit
def distance_from_set(x, g, inner):
    nearest = np.zeros(2)
    f = fl.solve(squared_distance, nearest, inner, args=(x.copy(),)).fun
    g[:] = x - nearest
    return f


def test_nested_compiled_solves_need_a_workspace_each():
    inner, outer = fl.workspace([0, 0], [1, 1]), fl.workspace(None, None, [[1, 1]], 6, 6)
    x = np.array([9.0, 0])
    assert fl.solve(distance_from_set, x, outer, args=(inner,)).success
    assert x == pytest.approx([3, 3])
    with pytest.raises(ValueError, match="ws is in use"):
        fl.solve(distance_from_set, x, outer, args=(outer,))
