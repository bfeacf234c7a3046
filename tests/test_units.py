"""The solution does not depend on the units of f, x or the rows."""

import numpy as np
import pytest
from hock_schittkowski import PROBLEMS
from judge import around_kkt_point, distance_to, problem, rosenbrock

import fletcher_lc as fl

unique_solution = pytest.mark.parametrize(
    "number", [k for k, p in PROBLEMS.items() if p.x is not None]
)


def assert_solves(p, expected, factors=1.0, **keywords):
    result = p.minimize(**keywords)
    assert result.success, result.message
    assert result.x / factors == pytest.approx(expected, rel=5e-5, abs=5e-5)


@unique_solution
@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_units_of_f(number, factor, jac):
    assert_solves(PROBLEMS[number].in_units(f=factor), PROBLEMS[number].x, jac=jac)


@unique_solution
def test_units_of_rows(number):
    p = PROBLEMS[number]
    for first in (1e6, 1e-6):
        assert_solves(p.in_units(rows=first ** (-1.0) ** np.arange(len(p.A))), p.x)


@unique_solution
@pytest.mark.parametrize("decades", [3, 5])
def test_units_of_variables(number, decades):
    p = PROBLEMS[number]
    for seed in range(5):
        factors = 10 ** np.random.default_rng(seed).permutation(
            np.linspace(-decades, decades, len(p.x0))
        )
        assert_solves(p.in_units(x=factors), p.x, factors)


@pytest.mark.parametrize("seed", range(60))
def test_all_units_at_once(seed):
    p, rng = around_kkt_point(seed, degenerate=seed % 2), np.random.default_rng(seed)
    factors = 10 ** rng.uniform(-3, 3, len(p.x0))
    scaled = p.in_units(10 ** rng.uniform(-12, 12), factors, 10 ** rng.uniform(-6, 6, len(p.A)))
    assert_solves(scaled, p.x, factors)


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("fg", [distance_to(np.ones(6)), rosenbrock])
def test_ten_decades_with_no_hint_of_the_sizes(fg, jac):
    factors = np.logspace(-5, 5, 6)
    assert_solves(problem(fg, np.zeros(6)).in_units(x=factors), np.ones(6), factors, jac=jac)


def test_given_scale_makes_the_units_irrelevant():
    p, factors = problem(rosenbrock, np.zeros(4)), 2.0 ** np.array([-20, 3, 17, 0])
    plain, scaled = (
        p.minimize(scale=np.ones(4)),
        p.in_units(x=factors).minimize(scale=factors, maxiter=10),
    )
    assert np.array_equal(scaled.x / factors, p.minimize(scale=np.ones(4), maxiter=10).x)
    assert plain.x == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("start", [0.0, 1e-14, 1e-9, 1e-4])
@pytest.mark.parametrize("jac", [True, None])
def test_start_at_or_beside_a_maximum(start, jac):
    result = problem(lambda x: (np.cos(x).sum(), -np.sin(x)), [start, -start]).minimize(jac=jac)
    assert result.success and result.fun == pytest.approx(-2)


@pytest.mark.parametrize("jac", [True, None])
def test_fit_to_tiny_data(jac):
    t = np.linspace(0, 3, 20)
    data = 2e-8 * np.exp(-1.3 * t)

    def fg(x):
        decay = np.exp(-x[1] * t)
        miss = x[0] * decay - data
        return miss @ miss, 2 * np.array([miss @ decay, -x[0] * miss @ (t * decay)])

    assert_solves(problem(fg, [1e-8, 0.5], lower=0), [2, 1.3], np.array([1e-8, 1]), jac=jac)


@pytest.mark.parametrize("offset", [1e6, 1e12])
def test_constant_added_to_f(offset):
    assert_solves(
        problem(lambda x: (rosenbrock(x)[0] + offset, rosenbrock(x)[1]), [-1.2, 1]), [1, 1]
    )


def test_solution_far_from_the_origin():
    result = fl.minimize(lambda x: rosenbrock(x - 1e6), [1e6 - 1.2, 1e6 + 1], jac=True)
    assert result.success and result.x - 1e6 == pytest.approx(1, abs=1e-4)


def test_stiff_direction_does_not_hide_a_soft_one():
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    H = turn.T @ np.diag([1e10, 1]) @ turn
    assert_solves(problem(lambda x: ((x - 1) @ H @ (x - 1) / 2, H @ (x - 1)), [3, -2]), [1, 1])


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("lower", [0, 1e-14])
def test_equilibrium_with_trace_species(seed, lower):
    rng = np.random.default_rng(seed)
    atoms, amounts = rng.integers(1, 4, (3, 10)) + np.eye(3, 10), np.logspace(0, -10, 10)
    amounts[:3] = rng.uniform(0.2, 1, 3)
    energies = atoms.T @ rng.normal(size=3) - np.log(amounts / amounts.sum())

    def fg(x):
        potentials = energies + np.log(x / x.sum())
        return x @ potentials, potentials

    result = problem(
        fg, np.full(10, 0.1), lower, np.inf, atoms, atoms @ amounts, atoms @ amounts
    ).minimize()
    assert result.success and result.x == pytest.approx(amounts, rel=1e-3, abs=0)


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("date", [2026.0, 1.7e6, 1.7e9])
def test_variable_whose_changes_are_tiny_beside_its_size(date, jac):
    def fg(x):
        miss = np.array([x[0] - 1.3, (x[1] - date) - 0.123456789])
        return 0.02 + np.log1p(miss @ miss), 2 * miss / (1 + miss @ miss)

    p = problem(fg, [1, date + 1.5])
    result = p.minimize(jac=jac)
    if jac is None and date > 1e9 and not result.success:  # nine digits of offset need a `scale`
        result = p.minimize(jac=jac, scale=[1, 1])
    assert result.success and result.fun == pytest.approx(0.02, abs=1e-9) and result.noise < 1e-9
