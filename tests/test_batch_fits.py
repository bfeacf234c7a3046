"""Many fits: batches, limits for each problem, copies of a fit's workspace, and warm fits."""

import numpy as np
import pytest
from numba import njit
from scipy.optimize import least_squares
from test_compiled import valley

import fletcher_lc as fl

T = np.linspace(0, 3, 20)
RATES = np.linspace(0.5, 2, 40)
SERIES = np.exp(-np.outer(RATES, T)) + 0.01 * np.random.default_rng(0).normal(size=(40, 20))


@njit
def decay(p, r, y, t):
    for k in range(len(t)):
        r[k] = p[0] * np.exp(-p[1] * t[k]) - y[k]


def decay_jacobian(p, J, y, t):
    J[:, 0] = np.exp(-p[1] * t)
    J[:, 1] = -p[0] * t * J[:, 0]


def scipys(y, **keywords):
    return least_squares(lambda p: p[0] * np.exp(-p[1] * T) - y, [1, 0.1], gtol=1e-14, **keywords).x


@pytest.mark.parametrize(
    "keywords", [{}, {"jac": decay_jacobian, "loss": "huber", "f_scale": 0.01}]
)
def test_batch_of_fits_equals_serial_ones(keywords):
    ws, tops = fl.fit_workspace(20, [0, 0], 9), np.c_[np.full(40, 9), RATES[::-1]]
    batch = fl.solve_batch(decay, [1, 1], ws, SERIES, (T,), upper=tops, workers=3, **keywords)
    assert batch.success.all() and ws.workspace.jac.tolist() == [0, 0]
    for k, y in enumerate(SERIES):
        p = np.ones(2)
        ws.workspace.set_limits(upper=tops[k])
        fit = fl.least_squares(decay, p, args=(y, T), ws=ws, **keywords)
        assert np.array_equal(p, batch.x[k]) and (fit.cost, fit.nfev) == (
            batch.cost[k],
            batch.nfev[k],
        )
        assert np.array_equal(fit.covariance, batch.covariance[k])
        if not keywords:
            assert p == pytest.approx(scipys(y, bounds=(0, tops[k])), abs=1e-4)


def test_limits_for_each_problem():
    ws, caps = fl.workspace([0, 0], 9, [1, 1]), np.array([0.5, -1, 1, 5])
    batch = fl.solve_batch(valley, [0, 0], ws, args=(1.0,), A_upper=caps, lower=[0, 0.1])
    assert list(batch.status) == [0, fl.Status.INFEASIBLE, 0, 0]
    assert batch.x[[0, 2, 3]].sum(axis=1) == pytest.approx([0.5, 1, 2], abs=1e-4)
    assert fl.solve(valley, [0.0, 0.0], ws, (1.0,)).fun < 1e-9  # its own limits are as they were
    for limits, message in [
        ({"lower": [[0, 0], [0, 10]]}, "variable 1 admit no value in problem 1"),
        ({"A_lower": [0, np.nan]}, "row 0 admit no value in problem 1"),
        ({"upper": np.ones((2, 3))}, "upper must have shape"),
        ({"upper": np.ones((2, 2)), "A_upper": caps}, "upper has 2 rows"),
        ({"loss": "huber"}, "fit_workspace"),
    ]:
        with pytest.raises(ValueError, match=message):
            fl.solve_batch(valley, [0, 0], ws, args=(1.0,), **limits)


@njit
def follow(original, series, t):
    ws, found = original.copy(), np.ones((len(series), 2))
    for k in range(len(series)):
        found[k] = found[k - 1]
        if not fl.least_squares(decay, found[k], args=(series[k], t), ws=ws, warm=k > 0).success:
            raise RuntimeError
    return found, ws


def test_warm_fits_in_a_copy_inside_njit():
    original = fl.fit_workspace(20, [0, 0], [9, 1.5])
    found, used = follow(original, SERIES, T)
    expected = [scipys(y, bounds=(0, [9, 1.5])) for y in SERIES]
    assert found == pytest.approx(np.array(expected), abs=1e-4)
    assert fl.least_squares(
        decay, found[-1], args=(SERIES[-1], T), ws=used.copy(), warm=True
    ).success
    with pytest.raises(ValueError, match="needs an earlier solve"):
        fl.least_squares(decay, np.ones(2), args=(SERIES[0], T), ws=original, warm=True)
    with pytest.raises(ValueError, match="needs ws"):
        fl.least_squares(lambda x: x, [1], warm=True)
