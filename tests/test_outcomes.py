"""Every way in which a solve can end short of success."""

import numpy as np
import pytest
from judge import assert_proves_infeasibility, distance_to, problem, quadratic, rosenbrock

import fletcher_lc as fl
from fletcher_lc import Status

inf = np.inf


def recorded(fg):
    calls = []

    def record(x):
        result = fg(x)
        calls.append((result[0], x))
        return result

    return record, calls


def test_infeasible_problem_names_its_conflict_without_calling_f():
    fg, calls = recorded(rosenbrock)
    p = problem(fg, [0.5] * 3, 0, 1, [[0, 0, 1], [1, 1, 0]], [0, 3], inf)
    result = p.minimize()
    assert (result.status, result.success, result.nfev, calls) == (Status.INFEASIBLE, False, 0, [])
    assert result.conflict == [
        "constraints[0] row 1 (lower limit)",
        "x[0] (upper limit)",
        "x[1] (upper limit)",
    ]
    assert "infeasible" in result.message and "x[1]" in result.message
    assert np.array_equal(result.x, p.x0)
    assert_proves_infeasibility(p, result)


@pytest.mark.parametrize(
    "A, lower, upper", [([0, 0], 1, 2), ([[1, 1], [2, 2]], [1, 2 + 1e-7], [1, inf])]
)
def test_infeasible_rows(A, lower, upper):
    p = problem(rosenbrock, [0, 0], A=A, A_lower=lower, A_upper=upper)
    assert p.minimize().status == Status.INFEASIBLE
    assert_proves_infeasibility(p, p.minimize())


UNBOUNDED = {
    "linear": problem(lambda x: (-x.sum(), -np.ones(2)), [0, 0], 0, inf, [1, -1], -1, 1),
    "concave": problem(quadratic(-np.eye(2), np.zeros(2)), [1, 1]),
    "along a valley": problem(quadratic(np.array([[2.0, -2], [-2, 2]]), -np.ones(2)), [0, 1]),
    "in one variable": problem(quadratic(np.diag([2.0, 0]), np.array([1.0, -1])), [3, 0]),
    "exponential": problem(lambda x: (-np.exp(x[0]), -np.exp(x)), [0]),
    "logarithmic": problem(lambda x: (-np.log(x[0]), -1 / x), [2], lower=1),
}


@pytest.mark.parametrize("name", UNBOUNDED)
@pytest.mark.parametrize("factor", [1e-12, 1, 1e12])
def test_unbounded(name, factor):
    assert UNBOUNDED[name].in_units(f=factor).minimize().status == Status.UNBOUNDED


def test_distant_bound_is_not_unboundedness():
    result = problem(lambda x: (-x[0], -np.ones(1)), [0], upper=1e25).minimize()
    assert result.success and result.x[0] == 1e25


@pytest.mark.parametrize("bad", [np.nan, inf, -inf])
@pytest.mark.parametrize("spoilt", ["f", "g", "differences"])
def test_trial_that_is_not_finite_shrinks_the_step(bad, spoilt):
    refused = []

    def fg(x):
        f, g = distance_to(np.array([0.1, 0.1]))(x)
        if x.max() <= 0.15:
            return f, g
        refused.append(x)
        return (f, np.full(2, bad)) if spoilt == "g" else (bad, g)

    result = problem(fg, [0, 0]).minimize(jac=spoilt != "differences")
    assert refused and result.success and result.x == pytest.approx(0.1)


@pytest.mark.parametrize("jac", [True, None])
def test_logarithm_on_the_boundary_at_the_start(jac):
    def entropy(x):  # the last variable is zero on all of the feasible set
        return x[:3] @ np.log(x[:3]), np.r_[np.log(x[:3]) + 1, 0]

    p = problem(entropy, [1, 0, 0, 0], 0, inf, [[1, 1, 1, 0], [1, 1, 1, 1]], [1, -inf], 1)
    result = p.minimize(jac=jac)
    assert result.success and result.x == pytest.approx([1 / 3, 1 / 3, 1 / 3, 0], abs=1e-6)


def test_objective_that_is_nowhere_finite():
    result = problem(lambda x: (np.nan, x), [0, 0], 0, 1).minimize()
    assert (
        result.status == Status.NOT_FINITE
        and 1 < result.nfev < 6
        and "not finite" in result.message
    )


WRONG = {
    "sign": lambda g: -g,
    "offset": lambda g: g + np.array([0.5, 0]),
    "slight offset": lambda g: g + np.array([1e-2, 0]),
    "swapped": lambda g: g[::-1] + 1,
}


@pytest.mark.parametrize("fault", WRONG)
def test_wrong_gradient_stalls_at_the_best_point(fault):
    fg, calls = recorded(lambda x: (rosenbrock(x)[0], WRONG[fault](rosenbrock(x)[1])))
    result = problem(fg, [-1.2, 1]).minimize()
    assert result.status == Status.STALLED and "check_gradient" in result.message
    assert result.fun == min(f for f, _ in calls) == rosenbrock(result.x)[0]


@pytest.mark.parametrize("seed", range(20))
def test_zero_of_a_wrong_gradient_is_not_success(seed):
    rng = np.random.default_rng(seed)
    error, x0 = 10 ** rng.uniform(-3, 0) * rng.normal(size=3), 3 * rng.normal(size=3)
    assert problem(lambda x: (x @ x, 2 * x + error), x0).minimize().status == Status.STALLED


def test_kink_is_success_only_at_the_minimum():
    def fg(x):
        return 100 * abs(x[0] - x[1]) + (x[0] - 1) ** 2, np.array([100, -100]) * np.sign(
            x[0] - x[1] + 1e-300
        ) + [2 * x[0] - 2, 0]

    result = problem(fg, [-1, 0.3]).minimize()
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-3) and result.fun < 1e-6


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("maxfev", [1, 2, 3, 7, 20])
def test_evaluation_budget_returns_the_best_point(maxfev, jac):
    fg, calls = recorded(rosenbrock)
    result = problem(fg, [-1.2, 1]).minimize(jac=jac, maxfev=maxfev)
    assert result.status == Status.MAX_EVALUATIONS and result.nfev == len(calls) == maxfev
    f, x = min(calls, key=lambda call: call[0])
    assert result.fun == f and np.array_equal(result.x, x)


@pytest.mark.parametrize("maxiter", [0, 1, 5])
def test_iteration_budget(maxiter):
    result = fl.minimize(rosenbrock, [-1.2, 1], jac=True, options={"maxiter": maxiter})
    assert (result.status, result.nit) == (Status.MAX_ITERATIONS, maxiter)
    assert result.fun == rosenbrock(result.x)[0] <= 24.2


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("tol", [0, 1e-15, 1e-10])
def test_tolerance_below_rounding_still_succeeds(tol, jac):
    result = problem(lambda x: (np.cosh(x - 0.3).sum(), np.sinh(x - 0.3)), [2, -1]).minimize(
        jac=jac, tol=tol
    )
    assert result.success and result.x == pytest.approx(0.3, abs=1e-9 if jac else 1e-7)


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize(
    "fg",
    [
        lambda x: ((x**4).sum(), 4 * x**3),
        lambda x: (7.0, 0 * x),
        lambda x: (np.exp(-x).sum(), -np.exp(-x)),
    ],
)
def test_minimum_without_curvature(fg, jac):
    result = problem(fg, [1, 2]).minimize(jac=jac)
    assert result.success and np.abs(fg(result.x)[1]).max() < 1e-9


def test_each_status_has_a_message_of_its_own():
    assert len({status.message for status in Status}) == len(Status)
