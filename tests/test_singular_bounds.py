"""Objectives whose slope is infinite on a bound, and bounds that are written as rows."""

import math

import numpy as np
import pytest
from judge import distance_to, problem
from numba import njit
from scipy.special import softmax, xlogy

import fletcher_lc as fl

C = np.array([0.0, 3, 40, 40])
LEAST = -np.log(np.exp(-C).sum())
SIMPLEX = {"A_eq": np.ones(4), "b_eq": 1}
START = np.full(4, 0.25)


def mixture(x):
    return x @ (C + np.log(x))


@pytest.mark.parametrize("floor", [1e-6, 1e-10, 1e-14, 1e-30])
def test_floored_variables_do_not_spoil_the_free_ones(floor):
    result = fl.minimize(mixture, START, bounds=[(floor, 1)] * 4, **SIMPLEX)
    assert result.success and result.x == pytest.approx(softmax(-C), abs=3 * floor + 1e-6)
    x = START.copy()
    ws = fl.workspace(np.full(4, floor), 1, np.ones((1, 4)), 1, 1)
    assert fl.solve(njit(lambda x: (x * (C + np.log(x))).sum()), x, ws, jac=False).success
    assert x == pytest.approx(result.x, abs=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_xlogy_at_a_bound_of_zero(seed):
    rng = np.random.default_rng(seed)
    c = np.r_[rng.uniform(0, 3, 3), rng.uniform(5, 50, 4)]
    result = fl.minimize(
        lambda x: c @ x + xlogy(x, x).sum(),
        np.full(7, 1 / 7),
        bounds=[(0, 1)] * 7,
        A_eq=np.ones(7),
        b_eq=1,
    )
    assert result.success and result.fun == pytest.approx(-np.log(np.exp(-c).sum()), abs=1e-7)


@pytest.mark.parametrize("seed", [*range(20), 1060, 2733, 3324])  # some stall beside the pole
def test_concave_power_at_a_bound_of_zero(seed):
    weights = 10 ** np.random.default_rng(seed).uniform(-2.5, 0, 6)
    shares = weights**5 / (weights**5).sum()
    result = fl.minimize(
        lambda x: -weights @ x**0.8,
        np.full(6, 1 / 6),
        bounds=[(0, None)] * 6,
        A_ub=np.ones(6),
        b_ub=1,
    )
    assert result.success and result.fun == pytest.approx(-weights @ shares**0.8, rel=1e-7)


@pytest.mark.parametrize("exact_hessian", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_equilibrium_from_a_feed_on_tiny_floors(seed, exact_hessian):
    rng = np.random.default_rng(seed)
    amounts = np.r_[rng.uniform(0.2, 2, 5), 10 ** rng.uniform(-45, -2, 25)]
    atoms = rng.integers(0, 4, (3, 30)) + 0.0
    atoms[:, :3], atoms[0, 3:] = np.eye(3), np.maximum(atoms[0, 3:], 1)
    potentials = -rng.uniform(3, 9, 3) @ atoms - np.log(amounts / amounts.sum())
    feed = np.r_[atoms @ amounts, np.zeros(27)]

    def gibbs(x):
        g = potentials + np.log(x / x.sum())
        return x @ g, g

    hess = (lambda x: np.diag(1 / x) - 1 / x.sum()) if exact_hessian else None
    result = problem(gibbs, feed, 1e-30, np.inf, atoms, feed[:3], feed[:3]).minimize(hess=hess)
    assert result.success and result.x == pytest.approx(amounts, rel=1e-2, abs=1e-10)


def test_bounds_as_a_function_constraint():
    def strict(x):
        assert all(math.sqrt(value) >= 0 for value in x)
        return C @ x + xlogy(x, x).sum()

    positive = {"type": "ineq", "fun": lambda x: x}
    for f in (strict, mixture):
        with np.errstate(all="ignore"):
            result = fl.minimize(f, START, constraints=positive, **SIMPLEX)
        assert result.success and result.fun == pytest.approx(LEAST, abs=1e-7)


@pytest.mark.parametrize("jac", [True, None])
def test_row_of_one_variable_acts_as_a_bound_and_is_reported_as_a_row(jac):
    target = distance_to(np.array([-1.0, 5, 2]))
    rows = problem(
        target, [1, 1, 1], [-9, 0, 0], 9, [[2, 0, 0], [0, -4, 0], [0, 0, 1]], [1, -12, -5]
    )
    result, bounded = (
        rows.minimize(jac=jac),
        problem(target, [1, 1, 1], [0.5, 0, 0], [9, 3, 9]).minimize(jac=jac),
    )
    assert np.array_equal(result.x, bounded.x) and result.nfev == bounded.nfev
    assert result.row_multipliers == pytest.approx([0.75, 0.5, 0], abs=1e-6)
    assert list(result.active_rows) == [-1, -1, 0] and "row 1" in repr(result)
    assert not result.bound_multipliers.any() and not result.active_bounds.any()


@pytest.mark.parametrize("coefficient", [3.0, 0.1, -7.0, -1e-9])
def test_row_of_one_variable_holds_exactly(coefficient):
    for limit in np.linspace(0.1, 2, 40):
        result = fl.solve_qp(None, [coefficient], A=[[coefficient]], A_lower=[limit])
        assert limit <= coefficient * result.x[0] <= limit * (1 + 1e-15)


@pytest.mark.parametrize("first", [0, 100])
def test_mixtures_with_trace_shares_from_values(first):
    for seed in range(first, first + 100):
        rng = np.random.default_rng(seed)
        n, floor = rng.integers(3, 12), [1e-10, 0, 1e-30, 1e-6][seed % 4]
        c = rng.choice([3, 10, 40], n) * rng.random(n)

        def fg(x, c=c):
            return x @ c + xlogy(x, x).sum(), None

        best = np.maximum(np.exp(-c) / np.exp(-c).sum(), floor)
        result = problem(fg, rng.dirichlet(np.ones(n)), floor, 1, np.ones(n), 1, 1).minimize(None)
        assert result.success and result.fun <= fg(best / best.sum())[0] + 1e-6, seed


@pytest.mark.parametrize("traces", [2, 3, 4, 6])
def test_floors_that_conflict_with_an_absent_element_by_a_hair(traces):
    """The first row allows none of the trace species, and their floors ask for a little."""
    c, A = np.r_[0.0, 1, 25, np.zeros(traces)], np.zeros((2, 3 + traces))
    A[0, 3:], A[1] = 1, 1

    def fg(x):
        return x @ (c + np.log(x)), c + np.log(x) + 1

    result = problem(
        fg, np.ones(3 + traces), 1.4e-12 / traces, np.inf, A, [0, 1], [0, 1]
    ).minimize()
    assert result.success and result.x[:3] == pytest.approx(softmax(-c[:3]), abs=1e-6)
