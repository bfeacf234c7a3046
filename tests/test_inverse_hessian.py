"""minimize(..., hess_inv=True), against Hessians known in closed form."""

import numpy as np
import pytest
from judge import around_kkt_point, problem, quadratic, rosenbrock
from scipy.linalg import null_space
from scipy.optimize import rosen_hess

import fletcher_lc as fl

either_way = pytest.mark.parametrize("jac", [True, False])


def assert_close(found, expected, share):
    errors = np.sqrt(np.diag(expected))
    assert (
        np.abs(found - expected) <= share * np.outer(errors, errors) + 1e-12 * errors.max() ** 2
    ).all()


@either_way
@pytest.mark.parametrize("seed", range(25))
def test_on_the_face_of_the_active_constraints(seed, jac):
    p = around_kkt_point(seed)
    axes, g = np.eye(len(p.x)), p.fg(p.x)[1]
    H = np.array([p.fg(p.x + e)[1] - g - e for e in axes])  # the quartic term adds e
    normals = np.vstack([axes, p.A])
    slack = np.minimum(
        normals @ p.x - np.r_[p.lower, p.A_lower], np.r_[p.upper, p.A_upper] - normals @ p.x
    )
    Z = null_space(np.vstack([normals[slack < 1e-9], 0 * g]))
    assert_close(
        p.minimize(jac, hess_inv=True).hess_inv, Z @ np.linalg.inv(Z.T @ H @ Z) @ Z.T, 1e-4
    )


@either_way
@pytest.mark.parametrize("units", [[1, 1, 1], [1e-6, 1, 1e6]])
@pytest.mark.parametrize("offset", [0, 1e4])
def test_curved_valley_in_any_units(offset, units, jac):
    p = problem(lambda x: (rosenbrock(x)[0] + offset, rosenbrock(x)[1]), [0.9, 0.9, 0.9])
    result = p.in_units(x=np.array(units)).minimize(jac, hess_inv=True)
    expected = np.linalg.inv(rosen_hess(result.x / units)) * np.outer(units, units)
    assert_close(result.hess_inv, expected, 1e-3)


@either_way
def test_strong_correlation(jac):
    X = np.vander(np.linspace(1, 2, 20), 4)
    H = X.T @ X  # its condition number is 1e7
    result = problem(quadratic(H, -H @ np.ones(4)), np.zeros(4)).minimize(jac, hess_inv=True)
    assert_close(result.hess_inv, np.linalg.inv(H), 1e-3)


@pytest.mark.parametrize("jac", [None, "cs"])
def test_standard_errors_of_a_multinomial_with_a_rare_class(jac):
    counts, calls = np.array([1.0, 3e3, 7e3]), []
    result = fl.minimize(
        lambda p: calls.append(p) or -counts @ np.log(p), [1 / 3] * 3, jac=jac,
        bounds=[(1e-12, 1)] * 3, A_eq=[1, 1, 1], b_eq=1, hess_inv=True,
    )  # fmt: skip
    share = counts / counts.sum()
    assert_close(result.hess_inv, (np.diag(share) - np.outer(share, share)) / counts.sum(), 1e-3)
    assert result.nfev == len(calls)


SINGULAR = {
    "unused variable": lambda x: ((x[0] - 1) ** 2, np.array([2 * x[0] - 2, 0])),
    "sum": lambda x: ((x.sum() - 1) ** 2 + 5, np.full(2, 2 * x.sum() - 2)),
    "product": lambda x: (np.cosh(x.prod() - 2), np.sinh(x.prod() - 2) * x[::-1]),
    "quartic": lambda x: (x[0] ** 2 + (x[1] - 1) ** 4, np.array([2 * x[0], 4 * (x[1] - 1) ** 3])),
}


@either_way
@pytest.mark.parametrize("name", SINGULAR)
def test_singular_hessian_gives_no_numbers(name, jac):
    with pytest.warns(RuntimeWarning, match="singular"):
        result = problem(SINGULAR[name], [0.7, 1.9]).minimize(jac, hess_inv=True)
    assert result.success and np.isnan(result.hess_inv).all() and "singular" in result.message


def test_no_numbers_away_from_a_solution():
    result = fl.minimize(rosenbrock, [0, 0], jac=True, maxiter=2, hess_inv=True)
    assert not result.success and np.isnan(result.hess_inv).all()
