"""Walls, poles and slopes that fall by many decades. Each problem has a known minimum."""

import numpy as np
import pytest
from judge import problem
from scipy.special import digamma, gammaln

import fletcher_lc as fl

UNITS_OF_F = [1.0, 1e12, 1e-12]


def tilted(rng, convex, minimum, x0, lower=-np.inf):
    """A convex function, plus the linear term that makes `minimum` a KKT point with f = 1."""
    A = rng.normal(size=(rng.integers(len(x0)), len(x0)))
    value, gradient = convex(minimum)
    tilt = -gradient - (rng.random(len(A)) * (rng.random(len(A)) < 0.6)) @ A

    def fg(x):
        f, g = convex(x)
        return 1 + f - value + tilt @ (x - minimum), g + tilt

    return problem(fg, x0, lower, np.inf, A, A_upper=A @ minimum, x=minimum)


def penalised(seed):
    rng = np.random.default_rng(seed)
    n, stiffness = rng.integers(1, 9), 10 ** rng.uniform(6, 12)
    minimum, walls = 10 ** rng.uniform(-1, 1, n), rng.normal(size=(2 * n, n))

    def convex(x):
        d = x - minimum
        beyond = np.maximum(walls @ d - 1, 0)
        return stiffness * beyond @ beyond + d @ d, 2 * stiffness * beyond @ walls + 2 * d

    return tilted(rng, convex, minimum, minimum + 5 * rng.normal(size=n))


@pytest.mark.parametrize("seed", range(60))
def test_stiff_penalty_nearby_does_not_pass_for_convergence(seed):
    p = penalised(seed)
    result = p.in_units(f=UNITS_OF_F[seed % 3]).minimize()
    assert result.success and result.x == pytest.approx(p.x, abs=1e-3)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("floor", [0, 1e-300, 1e-30, 1e-16])
@pytest.mark.parametrize("jac", [True, None])
def test_start_below_the_floor_of_a_pole(seed, floor, jac):
    rng = np.random.default_rng(seed)
    minimum = 10 ** rng.uniform(-0.5, 0.5, rng.integers(1, 9))
    poles = [lambda x: (-np.log(x).sum(), -1 / x), lambda x: ((1 / x).sum(), -1 / x**2)]
    p = tilted(rng, poles[seed % 2], minimum, 3 * rng.normal(size=len(minimum)), floor)
    result = p.minimize(jac=jac)
    assert result.success and result.x == pytest.approx(minimum, abs=1e-3)


@pytest.mark.parametrize("seed", range(200))
def test_logarithm_of_a_rows_slack(seed):
    """On a row, the slack is rounding error: f is finite there, and its slope about 1e16."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 8)
    A, slack = rng.normal(size=(3 * n, n)), 10 ** rng.uniform(-2, 0.3, 3 * n)
    tilt = -(1 / slack) @ A  # so that the minimum is at 0

    def fg(x):
        return tilt @ x - np.log(slack - A @ x).sum(), tilt + (1 / (slack - A @ x)) @ A

    p = problem(fg, 3 * rng.normal(size=n), -10, 10, A, A_upper=slack)
    result = p.in_units(f=UNITS_OF_F[seed % 3]).minimize()
    assert result.success and result.x == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_equilibrium_with_trace_species_and_bounds_of_zero(seed):
    rng = np.random.default_rng(seed)
    amounts = np.r_[rng.uniform(1, 5, 6), 10 ** rng.uniform(-13, -1, 24)]
    atoms = rng.integers(0, 4, (3, 30)) + np.eye(3, 30) + np.eye(3, 1)
    potentials = -rng.uniform(3, 6, 3) @ atoms - np.log(amounts / amounts.sum())

    def gibbs(x):
        g = potentials + np.log(x / x.sum())
        return x @ g, g

    elements = atoms @ amounts
    result = problem(gibbs, np.full(30, 0.1), 0, np.inf, atoms, elements, elements).minimize()
    assert result.fun == pytest.approx(gibbs(amounts)[0], rel=1e-8)


@pytest.mark.parametrize("n", [20, 45])
@pytest.mark.parametrize("wealth", [1e3, 1e5, 1e7])
def test_curvature_that_falls_by_twenty_decades(n, wealth):
    discounts = 0.95 ** np.arange(n)
    p = problem(lambda c: (discounts @ c**-3 / 3, -discounts * c**-4), np.ones(n), 0, np.inf)
    result = p.with_rows(np.ones(n), -np.inf, n * wealth).minimize()
    shares = discounts**0.25 / (discounts**0.25).sum()
    assert result.success and result.x == pytest.approx(n * wealth * shares, rel=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_likelihood_with_cancellation_in_large_units(seed):
    a = 10 ** np.random.default_rng(seed).uniform(-0.5, 2.5, 12)
    mean_logs = digamma(a) - digamma(a.sum())

    def dirichlet(z):
        f = gammaln(z).sum() - gammaln(z.sum()) - (z - 1) @ mean_logs
        return f, digamma(z) - digamma(z.sum()) - mean_logs

    result = problem(dirichlet, np.ones(12), 0).in_units(f=1e12).minimize()
    assert result.success and result.x == pytest.approx(a, rel=1e-5)


def test_start_with_two_charges_in_one_corner():
    def repulsion(x):
        gap = x[:2] - x[2:]
        return (gap @ gap) ** -0.5, np.r_[-gap, gap] * (gap @ gap) ** -1.5

    result = problem(repulsion, [-1, -1, -2, -2], 0, 1).minimize()
    assert result.success and result.fun == pytest.approx(0.5**0.5)


def test_tracking_a_quartic_minimum_of_zero():
    def fg(x, g, target):
        g[:] = 4 * (x[0] - target) ** 3, 2 * (x[1] - 1)
        return (x[0] - target) ** 4 + (x[1] - 1) ** 2

    x, ws = np.zeros(2), fl.workspace([0, 0], [5, 5])
    for step, target in enumerate(np.linspace(0.1, 0.2, 400)):
        result = fl.solve(fg, x, ws, args=(target,), warm=step > 0)
        assert result.success and x == pytest.approx([target, 1], abs=1e-3)
        assert step < 2 or result.nfev < 30
