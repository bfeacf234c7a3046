"""Verdicts on data in natural units, on saddles, kinks and rays, against independent answers."""

import numpy as np
import pytest
from scipy.optimize import linprog
from test_sparse import banded

import fletcher_lc as fl

FORMS = pytest.mark.parametrize("memory", [0, 10])


def trend(seed):
    """Readings over Unix time and pressure in pascals, and their least sum of squares."""
    rng = np.random.default_rng(seed)
    time, pressure = 1.7e9 + 3600.0 * np.arange(200), rng.normal(101_325, 800, 200)
    X = np.column_stack([np.ones(200), time, pressure])
    y = 20 + 1e-5 * (time - time[0]) + 2e-3 * (pressure - 101_325) + rng.normal(0, 0.3, 200)
    centred = X[:, 1:] - X[:, 1:].mean(axis=0)
    return X, y, np.linalg.lstsq(centred, y - y.mean(), rcond=None)[1][0]


@FORMS
@pytest.mark.parametrize("limits", [{}, {"bounds": [(None, None), (0, 1), (0, None)]}])
@pytest.mark.parametrize("seed", range(3))
def test_regression_in_natural_units(seed, limits, memory):
    X, y, least = trend(seed)

    def squares(b):
        return (X @ b - y) @ (X @ b - y), 2 * X.T @ (X @ b - y)

    r = fl.minimize(squares, np.zeros(3), jac=True, memory=memory, **limits)
    assert r.success and r.fun == pytest.approx(least, rel=1e-5)
    assert r.optimality <= 1e-6 and "f can fall" in r.reason


@pytest.mark.parametrize("given", [True, False])
def test_fit_in_natural_units(given):
    X, y, least = trend(7)
    r = fl.least_squares(lambda b: X @ b - y, np.ones(3), (lambda b: X) if given else "2-point")
    assert r.success and 2 * r.cost == pytest.approx(least, rel=1e-5)


def test_rows_hold_whatever_the_units():
    """A cubic in the year that must rise, through data that fall."""
    year = np.linspace(1990, 2020, 31)
    X, y = year[:, None] ** np.arange(4), np.sin((year - 1990) / 6)
    slopes = np.arange(4) * year[:, None] ** np.array([0, 0, 1, 2])
    r = fl.least_squares(lambda b: X @ b - y, np.zeros(4), lambda b: X, A_ub=-slopes, b_ub=0 * y)
    assert (slopes @ r.x).min() > -1e-4


def test_singular_qp_with_a_minimum_is_not_unbounded():
    X, y = np.array([[1.0, 1, -3], [6, -2, 5]]), np.array([-6.0, -3])
    r = fl.solve_qp(X.T @ X, -X.T @ y)
    assert r.success and r.fun == pytest.approx(-22.5)


@pytest.mark.parametrize("seed", range(20))
def test_singular_qp_is_a_success_just_if_it_has_no_ray(seed):
    rng = np.random.default_rng(seed)
    B, A, c = rng.normal(size=(12, 30)), rng.normal(size=(4, 30)), rng.normal(size=30)
    ray = linprog(c, A, np.zeros(4), B, np.zeros(12), bounds=(0, 1)).fun < -1e-9
    r = fl.solve_qp(B.T @ B, c, 0, None, A, None, 1)
    assert r.status == (fl.Status.UNBOUNDED if ray else fl.Status.SUCCESS)


@FORMS
@pytest.mark.parametrize("jac", [True, None])
def test_saddle_is_left(jac, memory):
    def saddle(x):
        f = (x[0] - 1) ** 2 + (x[1] ** 2 - 1) ** 2 + 1
        return (f, np.array([2 * (x[0] - 1), 4 * x[1] * (x[1] ** 2 - 1)])) if jac else f

    r = fl.minimize(saddle, np.zeros(2), jac=jac, memory=memory)
    assert r.success and abs(r.x) == pytest.approx([1, 1], abs=1e-4)


@FORMS
def test_lasso_ends_on_its_kinks(memory):
    centre = np.array([2.0, 0.3, -1.5, -0.2])

    def lasso(x):
        return 0.5 * (x - centre) @ (x - centre) + abs(x).sum(), x - centre + np.sign(x)

    r = fl.minimize(lasso, np.ones(4), jac=True, memory=memory)
    assert r.success and r.x == pytest.approx([1, 0, -0.5, 0], abs=2e-3)
    assert "kink" in r.message


def bowl(x):
    weights = np.arange(1, len(x) + 1)
    return np.cosh(x - 0.3) @ weights, weights * np.sinh(x - 0.3)


@FORMS
def test_single_precision_ends_in_success(memory):
    r = fl.minimize(lambda x: [np.float32(v) for v in bowl(x)], np.ones(5), jac=True, memory=memory)
    assert r.success and r.x == pytest.approx(0.3, abs=2e-3)


@FORMS
def test_restart_and_constant_leave_x_alone(memory):
    options = {"jac": True, "memory": memory, "A_eq": [np.ones(5)], "b_eq": [1]}
    x = fl.minimize(bowl, np.ones(5), **options).x
    for fg in (bowl, lambda x: (3.0, 0 * x)):
        r = fl.minimize(fg, x, **options)
        assert r.success and np.array_equal(r.x, x)


def test_parameter_that_the_data_do_not_determine():
    t = np.linspace(0, 5, 60)
    y = 3 * np.exp(-t) + np.random.default_rng(0).normal(0, 0.01, 60)

    def misfit(p):
        return np.sum((p[0] * np.exp(-p[1] * t) + p[2] * np.exp(-p[3] * t) - y) ** 2)

    r = fl.minimize(misfit, [1, 0.5, 1, 3], bounds=[(0, None)] * 4)
    assert r.success and r.fun <= misfit([3, 1, 0, 1])


@pytest.mark.parametrize("seed", range(12))
def test_ray_among_exact_zeros(seed):
    """Rounding residue in a step is then all that some rows see of it."""
    rng = np.random.default_rng(seed)
    A, B, c = banded(rng, 100, 150).toarray(), banded(rng, 30, 150).toarray(), rng.normal(size=150)
    centre = A @ rng.random(150)
    ray = linprog(c, A_eq=np.vstack([A, B]), b_eq=np.zeros(130), bounds=(0, 1)).fun < -1e-8
    r = fl.solve_qp(B.T @ B, c, 0, None, A, centre - 0.5, centre + 0.5)
    assert r.status == (fl.Status.UNBOUNDED if ray else fl.Status.SUCCESS)


def test_wall_beside_the_start_is_no_sign_of_a_minimum():
    """The first step turns a slow decay into a growth of e¹²⁵."""
    t = np.arange(250.0)
    y = 100 * np.exp(-0.011 * t) + np.random.default_rng(0).normal(0, 2, 250)
    r = fl.minimize(lambda b: np.sum((b[0] * np.exp(-b[1] * t) - y) ** 2), [96, 0.012])
    assert r.success and r.x == pytest.approx([100, 0.011], rel=0.02)
    r = fl.minimize(lambda b: np.sum((b[0] * np.exp(-b[1] * t) - y) ** 2), [96, 0.02])
    assert r.success and r.x == pytest.approx([100, 0.011], rel=0.02)
