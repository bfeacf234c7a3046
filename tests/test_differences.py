"""Gradients by differences, and the check of a given gradient."""

import numpy as np
import pytest
from judge import around_kkt_point, distance_to, problem, rosenbrock
from numba import njit
from scipy.linalg import null_space

import fletcher_lc as fl


@pytest.mark.parametrize("seed", range(20))
def test_gradient_is_right_along_the_feasible_set(seed):
    p = around_kkt_point(seed)
    result = p.minimize(jac=None)
    equalities = np.vstack(
        [np.eye(len(p.x0))[p.lower == p.upper], p.A[p.A_lower == p.A_upper], 0 * p.x0]
    )
    if np.count_nonzero(result.active_bounds) + np.count_nonzero(result.active_rows) > len(p.x0):
        equalities = np.eye(len(p.x0))  # the set may be thinner than its equalities say
    error = np.nan_to_num(result.jac) - p.fg(result.x)[1]
    assert result.success and null_space(equalities).T @ error == pytest.approx(0, abs=1e-6)
    assert np.isnan(result.jac[p.lower == p.upper]).all()
    assert np.isnan(result.row_multipliers[p.A_lower == p.A_upper]).all()


def test_multipliers_of_inequalities_at_a_degenerate_vertex():
    p = problem(
        distance_to(np.array([-1.0, -2])), [1, 1], A=[[1, -0.5], [-0.5, 1], [1, 1]], A_lower=0
    )
    result = p.minimize(jac=None)
    assert result.x == pytest.approx(0, abs=1e-12) and result.jac == pytest.approx([1, 2])
    assert p.A.T @ result.row_multipliers == pytest.approx([1, 2])


def test_interval_narrower_than_the_usual_step():
    result = problem(distance_to(np.array([5.0, 1])), [1, 0], [1, -9], [1 + 1e-9, 9]).minimize(
        jac=None
    )
    assert result.success and result.x == pytest.approx([1 + 1e-9, 1], rel=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_logistic_fit_with_features_of_unlike_sizes(seed):
    rng = np.random.default_rng(seed)
    sizes = 10 ** rng.uniform(-2, 2, 12)
    X, best = rng.normal(size=(300, 12)) * sizes, rng.normal(size=12) / sizes / 2
    odds = 1 / (1 + np.exp(-X @ best))  # as the data, these make `best` the exact fit
    result = fl.minimize(lambda b: np.logaddexp(0, X @ b).sum() - odds @ X @ b, np.zeros(12))
    assert result.success and result.x * sizes == pytest.approx(best * sizes, abs=1e-5)


@pytest.mark.parametrize("jac", [True, None])
def test_single_precision_objective(jac):
    def fg(x):
        miss = x.astype(np.float32) - np.float32([0.3, 2])
        return np.cosh(miss).sum(), np.sinh(miss)

    result = problem(fg, [2, -1]).minimize(jac=jac)
    assert result.success and result.x == pytest.approx([0.3, 2], abs=2e-3)


def test_f_too_coarse_for_differences_is_not_success():
    assert fl.minimize(lambda x: 1e18 + x @ x, [1, 2]).status == fl.Status.STALLED


@pytest.mark.parametrize("f_units", [1e-12, 1, 1e12])
@pytest.mark.parametrize("x_units", [1, np.logspace(-4, 4, 5)])
@pytest.mark.parametrize("x0", [[0.3, -1, 2, 0.5, 1.5], [1, 1, 1, 1, 1]])
def test_check_gradient_finds_exactly_the_wrong_components(f_units, x_units, x0):
    p = problem(rosenbrock, x0).in_units(f_units, x_units)
    assert fl.check_gradient(p.fg, p.x0).ok
    error = f_units * np.array([0, 0.5, 0, -0.5, 0]) / x_units
    check = fl.check_gradient(lambda x: p.fg(x)[0], p.x0, jac=lambda x: p.fg(x)[1] + error)
    assert not check.ok and list(check.wrong) == [1, 3] and "g[3]" in str(check)


def test_check_gradient_stays_within_bounds_and_takes_jitted_functions():
    @njit
    def fg(x, g, power):
        if x[0] < 0 or x[1] != 2:
            raise RuntimeError
        g[0], g[1] = 1 + power * x[0] ** (power - 1), 7.0
        return x[0] + x[0] ** power

    check = fl.check_gradient(fg, [0, 2], args=(3,), bounds=[(0, 1), (2, 2)])
    assert check.ok and check.differences[0] == pytest.approx(1) and np.isnan(check.differences[1])
    with pytest.raises(ValueError, match="x must lie within the bounds"):
        fl.check_gradient(fg, [-1, 2], args=(3,), bounds=[(0, 1), (2, 2)])
