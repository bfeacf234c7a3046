import numpy as np
import pytest
from hock_schittkowski import PROBLEMS, compiled_fg
from judge import assert_kkt

import fletcher_lc as fl

every_problem = pytest.mark.parametrize("number", PROBLEMS)


def assert_published_optimum(p, result, x):
    assert result.success
    assert result.fun == pytest.approx(p.f, rel=1e-8, abs=1e-9)
    assert_kkt(p, x)
    if p.x is not None:
        assert x == pytest.approx(p.x, rel=2e-5, abs=2e-5)


@every_problem
@pytest.mark.parametrize("update", ["hybrid", "sr1", "bfgs", "psb"])
def test_python_driver(number, update):
    result = PROBLEMS[number].minimize(update=update)
    assert_published_optimum(PROBLEMS[number], result, result.x)


@every_problem
def test_compiled_driver_takes_the_same_steps(number):
    p = PROBLEMS[number]
    x = p.x0.copy()
    result = fl.solve(compiled_fg, x, fl.workspace(*p.constraints), args=(number,))
    assert_published_optimum(p, result, x)
    assert np.array_equal(x, p.minimize().x)


@every_problem
def test_without_gradient(number):
    result = PROBLEMS[number].minimize(jac=None)
    assert_published_optimum(PROBLEMS[number], result, result.x)


@every_problem
def test_results_describe_the_solution(number):
    p = PROBLEMS[number]
    r = p.minimize()
    f, g = p.fg(r.x)
    assert r.fun == f and np.array_equal(r.jac, g)
    combination = r.bound_multipliers + p.A.T @ r.row_multipliers
    assert combination == pytest.approx(g, abs=1e-5 * max(1, np.abs(g).max()))
    assert r.row_values == pytest.approx(p.A @ r.x, abs=1e-12)
    assert r.row_residuals == pytest.approx(
        np.minimum(p.A @ r.x - p.A_lower, p.A_upper - p.A @ r.x), abs=1e-12
    )
    sides, y = np.r_[r.active_bounds, r.active_rows], np.r_[r.bound_multipliers, r.row_multipliers]
    assert (sides * y <= 0).all() and (y[sides == 0] == 0).all()
    limits = np.where(sides < 0, np.r_[p.lower, p.A_lower], np.r_[p.upper, p.A_upper])
    assert np.r_[r.x, p.A @ r.x][sides != 0] == pytest.approx(limits[sides != 0], abs=1e-12)
