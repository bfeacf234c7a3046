"""fl.curve_fit, beside SciPy's."""

import numpy as np
import pytest
from scipy import optimize

import fletcher_lc as fl

pytestmark = pytest.mark.filterwarnings("error")
T = np.linspace(0, 4, 30)
Y = 2.5 * np.exp(-1.3 * T) + 0.5 + 0.05 * np.random.default_rng(0).normal(size=30)
CORRELATED = 0.01 * 0.6 ** np.abs(np.subtract.outer(range(30), range(30)))


def decay(t, a, b, c):
    return a * np.exp(-b * t) + c


def decay_jacobian(t, a, b, c):
    return np.c_[np.exp(-b * t), -a * t * np.exp(-b * t), np.ones(len(t))]


def assert_same(ours, theirs):
    assert ours[0] == pytest.approx(theirs[0], rel=1e-4)
    assert ours[1] == pytest.approx(theirs[1], rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize("sigma", [None, [0.3], 0.1 + T, CORRELATED])
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"jac": decay_jacobian, "p0": [1, 2, 3], "maxfev": 500, "gtol": 0.0, "epsfcn": 1e-12},
        {"bounds": (0, [3, 1, np.inf])},  # one of them binds
        {"method": "trf", "loss": "soft_l1", "f_scale": 0.5, "jac": "cs"},
    ],
)
def test_same_results_as_scipy(keywords, sigma, absolute_sigma):
    keywords = dict(keywords, sigma=sigma, absolute_sigma=absolute_sigma)
    assert_same(fl.curve_fit(decay, T, Y, **keywords), optimize.curve_fit(decay, T, Y, **keywords))


def test_full_output_and_any_kind_of_xdata():
    def model(data, a, b, c):
        return decay(data["t"], a, b, c)

    p, _, info, message, flag = fl.curve_fit(model, {"t": T}, list(Y), sigma=2, full_output=True)
    assert info["fvec"] == pytest.approx((decay(T, *p) - Y) / 2) and info["nfev"] > 1
    assert flag in (1, 2, 3, 4) and "success" in message


@pytest.mark.parametrize("sigma", [0.1 + T, CORRELATED])
def test_missing_points_are_left_out(sigma):
    def model(x, a, b, c):
        return decay(x[0] + x[1], a, b, c)

    x, y, kept = np.array([T, 0 * T]), Y.copy(), ~np.isin(range(30), [3, 7])
    x[1, 3] = y[7] = np.nan
    expected = optimize.curve_fit(
        decay, T[kept], Y[kept], sigma=sigma[np.ix_(*[kept] * sigma.ndim)]
    )
    assert_same(fl.curve_fit(model, x, y, sigma=sigma, nan_policy="omit"), expected)
    masked = np.ma.array(np.where(kept, Y, -999), mask=~kept)
    assert_same(fl.curve_fit(decay, T, masked, sigma=sigma), expected)
    for policy in (None, "raise", "propagate"):
        with pytest.raises(ValueError, match="(?i)nan"):
            fl.curve_fit(model, x, y, nan_policy=policy)


@pytest.mark.parametrize("jac", [None, decay_jacobian])
def test_constraints_equal_a_substitution(jac):
    (a, b), reduced = optimize.curve_fit(lambda t, a, b: decay(t, a, b, 2.8 - a), T, Y)
    lift = np.array([[1, 0], [0, 1], [-1, 0]])
    for rows in ({"A_eq": [1, 0, 1], "b_eq": 2.8}, {"A_ub": [1, 0, 1], "b_ub": 2.8}):
        found = fl.curve_fit(decay, T, Y, jac=jac, **rows)
        assert_same(found, ([a, b, 2.8 - a], lift @ reduced @ lift.T))
    (a, b), reduced = optimize.curve_fit(lambda t, a, b: decay(t, a, b, 0.4), T, Y)
    found = fl.curve_fit(decay, T, Y, jac=jac, bounds=([0, 0, 0.4], [9, 9, 0.4]))
    assert_same(found, ([a, b, 0.4], np.pad(reduced, (0, 1))))


def test_covariance_that_the_data_leave_open():
    with pytest.warns(optimize.OptimizeWarning, match="could not be estimated"):
        _, covariance = fl.curve_fit(lambda t, a, unused: a * t, T, Y)
    assert np.isfinite(covariance[0, 0]) and covariance[1, 1] == np.inf
    with pytest.warns(optimize.OptimizeWarning):
        assert np.isinf(fl.curve_fit(lambda t, a, b: a + b * t, [0, 1], [1, 3])[1]).all()
    exact = fl.curve_fit(lambda t, a, b: a + b * t, [0, 1], [1, 3], absolute_sigma=True)
    assert_same(exact, ([1, 2], np.array([[1, -1], [-1, 2]])))


@pytest.mark.parametrize(
    "keywords, error, message",
    [
        ({"maxfev": 2}, RuntimeError, "Optimal parameters not found"),
        ({"f": lambda t, *p: t}, ValueError, "p0"),
        ({"f": lambda t, a: a * t[:, None]}, ValueError, "shape of ydata"),
        ({"ydata": []}, ValueError, "ydata"),
        ({"sigma": np.ones(4)}, ValueError, "sigma"),
        ({"sigma": 0 * T}, ValueError, "sigma"),
        ({"sigma": -CORRELATED}, ValueError, "sigma"),
        ({"args": (1,)}, ValueError, "args"),
        ({"speed": 1}, TypeError, "speed"),
    ],
)
def test_errors(keywords, error, message):
    with pytest.raises(error, match=message):
        fl.curve_fit(**{"f": decay, "xdata": T, "ydata": Y, **keywords})
