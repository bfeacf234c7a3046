"""jac="cs" in the compiled drivers."""

import math

import numpy as np
import pytest
from numba import TypingError, njit

import fletcher_lc as fl

ENERGIES = np.array([0.0, 3, 1, 2])


def simplex(**options):
    return fl.workspace(np.full(4, 1e-300), 1, np.ones(4), 1, 1, **options)


@njit
def gibbs(x, energies):
    return (x * (energies + np.log(x))).sum()


def boltzmann(energies):
    return np.exp(-energies) / np.exp(-energies).sum()


@njit
def inside(x, ws, energies):
    return fl.solve(gibbs, x, ws, energies, jac="cs")


@pytest.mark.parametrize("f", [gibbs, gibbs.py_func])
def test_whole_gradient_is_exact_even_across_an_equality(f):
    x, ws = np.zeros(4), simplex()
    assert fl.solve(f, x, ws, (ENERGIES,), jac="cs").success
    assert x == pytest.approx(boltzmann(ENERGIES), abs=1e-6)
    assert ws.jac == pytest.approx(ENERGIES + np.log(x) + 1, abs=1e-14)
    assert fl.solve(f, x, ws, (2 * ENERGIES,), jac="cs", warm=True).success
    assert x == pytest.approx(boltzmann(2 * ENERGIES), abs=1e-6)


def test_inside_njit_and_in_a_batch():
    x = np.zeros(4)
    assert inside(x, simplex(), ENERGIES).success
    batch = fl.solve_batch(gibbs, np.zeros(4), simplex(), [ENERGIES, -ENERGIES], jac="cs")
    assert np.array_equal(batch.x[0], x)
    assert batch.x[1] == pytest.approx(boltzmann(-ENERGIES), abs=1e-6)


def test_calls_are_feasible_counted_and_within_maxfev():
    def watched(x):
        points.append(x.real.copy())
        value = gibbs.py_func(x, ENERGIES)
        x[:] = np.nan
        return value

    for maxfev in (None, *range(6, 90, 7)):
        points = []
        result = fl.solve(watched, np.zeros(4), simplex(), jac="cs", maxfev=maxfev)
        assert result.nfev == len(points) <= (maxfev or np.inf)
        assert result.success or maxfev and result.status == fl.Status.MAX_EVALUATIONS
        assert np.min(points) >= 1e-300 and np.sum(points, axis=1) == pytest.approx(1, abs=1e-12)


@njit
def powers(x):
    return (x[0] - 3) ** 4 + x[0] + (x[1] - 2) ** 3 + 13 * x[1] + x[1] * np.log(x[1])


def test_powers_of_negative_numbers_which_numba_takes_in_polar_form():
    x, ws = np.array([0.0, 1]), fl.workspace([-5, 1e-100], [5, 2])
    assert fl.solve(powers, x, ws, jac="cs", tol=1e-5).success
    assert x[0] == pytest.approx(3 - 0.25 ** (1 / 3), abs=1e-4) and x[1] < 1e-6
    y = np.array([0.0, 0.01])
    fl.solve(powers, y, ws, jac="cs", maxiter=0)
    assert ws.jac == pytest.approx([-107, 3 * 1.99**2 + 14 + math.log(0.01)], rel=1e-8)


@pytest.mark.filterwarnings("ignore:Casting complex")
@pytest.mark.parametrize(
    "f",
    [
        njit(lambda x: np.abs(x - 0.3).sum() ** 2),
        njit(lambda x: abs(x[0] - 0.3) ** 2 + (x[1] - 0.5) ** 2),
        lambda x: ((x - 0.5) ** 2).sum() + 1e-3 * abs(x[0]) ** 2,  # which has no slope at the start
        lambda x: np.vdot(x - 0.3, x - 0.3),
        lambda x: math.exp(-x[0]) + x[1] ** 2,
    ],
)
@pytest.mark.parametrize("rows", [(), ([1, 1], None, 1.5)])
def test_lost_imaginary_part_is_an_error_and_x_is_kept(f, rows):
    x, ws = np.zeros(2), fl.workspace([0, 0], 1, *rows)
    for options in ({}, {"maxiter": 1}, {"warm": not rows}):
        with pytest.raises(ValueError, match="drops some"):
            fl.solve(f, x, ws, jac="cs", **options)
    assert not x.any()


def test_sound_functions_are_never_accused():
    rng = np.random.default_rng(0)
    for _ in range(200):
        size, offset = 10.0 ** rng.uniform(-6, 6, 3), 10.0 ** rng.uniform(-3, 12)
        target, noise = rng.uniform(-1, 2, 3), rng.choice([0, 1e-15, 1e-10])

        def f(x, size=size, offset=offset, target=target, noise=noise):
            u = x / size
            value = ((u - target) ** 2 + 0.1 * u * np.log(u)).sum() + offset
            return value - offset + noise * offset * rng.normal()

        result = fl.solve(f, size / 2, fl.workspace(1e-30 * size, size), jac="cs")
        assert result.status in (fl.Status.SUCCESS, fl.Status.STALLED)


@pytest.mark.parametrize(
    "f", [njit(lambda x: math.exp(x[0])), njit("float64(float64[::1])")(lambda x: x[0])]
)
def test_function_for_real_numbers_only_is_refused(f):
    def solve(x, ws):
        return fl.solve(f, x, ws, jac="cs")

    for attempt in (solve, njit(solve), lambda x, ws: fl.solve_batch(f, x, ws, jac="cs")):
        with pytest.raises(TypingError, match="must take a vector of complex numbers"):
            attempt(np.zeros(1), fl.workspace([0], [1]))
    with pytest.raises(TypeError, match="must take a vector of complex numbers"):
        fl.solve(lambda x: np.logaddexp(x, 0)[0], [0.0], fl.workspace([0], [1]), jac="cs")
