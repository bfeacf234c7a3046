"""Objectives that are noisy, jagged or kinked. Each is judged by its true, smooth part."""

import numpy as np
import pytest
from judge import around_kkt_point, problem, rosenbrock
from numba import njit

import fletcher_lc as fl
from fletcher_lc import Status

both_modes = pytest.mark.parametrize("jac", [True, None])


def with_values(p, spoil):
    """The problem with f, but not its gradient, passed through `spoil`."""
    exact = p.fg
    return problem(lambda x: (spoil(exact(x)[0], x), exact(x)[1]), p.x0, *p.constraints)


SPOILERS = {  # each with the standard deviation of its error near f = 10
    "random": (lambda rng: lambda f, x: 10 + f + 1e-5 * rng.normal(), 1e-5),
    "single precision": (lambda rng: lambda f, x: float(np.float32(10 + f)), 2.8e-7),
    "six digits": (lambda rng: lambda f, x: float(f"{10 + f:.6g}"), 2.9e-5),
    "ripple": (
        lambda rng: lambda f, x: 10 + f + 1e-6 * np.sin(1e9 * x).sum() / len(x) ** 0.5,
        7e-7,
    ),
}


@both_modes
@pytest.mark.parametrize("kind", SPOILERS)
@pytest.mark.parametrize("seed", range(15))
def test_success_within_the_noise(seed, kind, jac):
    p, (spoiler, level) = around_kkt_point(seed, seed % 2), SPOILERS[kind]
    result = with_values(p, spoiler(np.random.default_rng(seed))).minimize(jac=jac)
    assert result.success and p.fg(result.x)[0] <= 10 * level
    assert result.nfev <= (60 if jac else 80 * (len(p.x0) + 2))
    assert result.noise == 0 or level / 10 < result.noise < 10 * level


def test_the_level_is_seldom_far_too_low():
    """With four degrees of freedom, 2% of the estimates are below a third of the truth."""
    (spoiler, level), shares = SPOILERS["random"], []
    for seed in range(500):
        p = with_values(around_kkt_point(seed, seed % 2), spoiler(np.random.default_rng(seed)))
        if noise := p.minimize(jac=None).noise:
            shares.append(noise / level)
    assert len(shares) > 300 and np.mean(np.array(shares) < 1 / 3) < 0.04


@both_modes
@pytest.mark.parametrize("seed", range(10))
def test_noise_in_the_gradient_too(seed, jac):
    rng = np.random.default_rng(seed)

    def fg(x):
        return x @ x + 1e-3 * rng.normal(), 2 * x + 1e-2 * rng.normal(size=3)

    result = problem(fg, [1, 2, 3]).minimize(jac=jac)
    assert result.success and result.x @ result.x <= 3e-3
    assert 2e-4 < result.noise < 5e-3 and "noise" in result.message


@both_modes
def test_stated_noise_spares_the_measurement(jac):
    rng = np.random.default_rng(0)
    p = problem(lambda x: (x @ x + 1e-4 * rng.normal(), 2 * x), [1, 2, 3])
    measured, stated = p.minimize(jac=jac), p.minimize(jac=jac, noise=1e-4)
    assert stated.success and stated.x @ stated.x <= 3e-4 and stated.noise == 1e-4
    assert stated.nfev <= measured.nfev


@njit
def coarse(x):
    return np.float64(np.float32(1000) + np.float32(x[0] - 3) ** np.float32(2))


def test_noise_does_not_excuse_a_point_that_a_longer_step_improves():
    x, ws = np.ones(1), fl.workspace([0], [5])
    assert fl.solve(coarse, x, ws, jac=False).success and abs(x[0] - 3) < 0.02
    assert 5e-6 < ws.noise < 1e-4
    result = fl.minimize(lambda x: float(coarse(x)), [1], bounds=[(0, 5)])
    assert result.success and abs(result.x[0] - 3) < 0.02


@both_modes
@pytest.mark.parametrize("seed", range(10))
def test_variation_lost_in_noise_is_no_success(seed, jac):
    rng = np.random.default_rng(seed)
    p = problem(
        lambda x: (1e-9 * x @ x + rng.normal(), 2e-9 * x + rng.normal(size=3)), [1, 2, 3], -5, 5
    )
    assert p.minimize(jac=jac).status == Status.STALLED


@pytest.mark.parametrize("memory", [0, 10])
@pytest.mark.parametrize("seed", range(20))
def test_wrong_gradient_of_a_noisy_f_is_no_success(seed, memory):
    rng = np.random.default_rng(seed)
    error = 0.3 * rng.choice([-1, 1], 3)
    p = problem(lambda x: (x @ x + 1e-6 * rng.normal(), 2 * x + error), 3 * rng.normal(size=3))
    assert p.minimize(memory=memory).status == Status.STALLED


@both_modes
@pytest.mark.parametrize("seed", range(10))
def test_shallow_kinks_count_as_noise(seed, jac):
    rng = np.random.default_rng(seed)
    centre, folds = rng.normal(size=4), rng.normal(size=(2, 4))

    def fg(x):
        d = x - centre
        return 5 + d @ d + 3e-4 * abs(folds @ d).sum(), 2 * d + 3e-4 * np.sign(folds @ d) @ folds

    result = problem(fg, np.zeros(4)).minimize(jac=jac)
    assert result.success and result.fun - 5 <= max(1e-6, 10 * result.noise) <= 1e-4


@both_modes
@pytest.mark.parametrize("seed", range(10))
def test_error_that_reaches_zero_at_a_kink_ends_soon(seed, jac):
    rng = np.random.default_rng(seed)
    M, exact = rng.normal(size=(12, 6)), rng.uniform(0.1, 1, 6)

    def rms(x):
        miss = M @ (x - exact)
        size = np.linalg.norm(miss) + 1e-300
        return size, miss @ M / size

    result = problem(rms, np.ones(6), 0).minimize(jac=jac)
    assert result.nfev <= (400 if jac else 2500) and result.fun <= 1e-6
    assert result.status in (Status.SUCCESS, Status.STALLED)


@both_modes
@pytest.mark.parametrize("depth", [1e-2, 1, 100])
@pytest.mark.parametrize("seed", range(6))
def test_stall_in_a_kinked_valley_is_no_success(seed, depth, jac):
    rng = np.random.default_rng(seed)
    fold = rng.normal(size=3)

    def fg(x):
        return 1 + depth * abs(fold @ x) + x @ x, depth * np.sign(fold @ x) * fold + 2 * x

    result = problem(fg, 3 * rng.normal(size=3)).minimize(jac=jac)
    assert not result.success or result.fun - 1 <= 1e-4


@both_modes
def test_clean_objective_reports_no_noise(jac):
    result = problem(rosenbrock, [-1.2, 1, 0.5]).minimize(jac=jac)
    assert result.success and result.noise == 0 and "noise" not in result.message


@pytest.mark.parametrize("seed", range(6))
def test_narrow_valley_is_not_taken_for_a_jag(seed):
    """A shifted power law, whose three parameters all but stand in for one another."""
    rng, t = np.random.default_rng(seed), np.linspace(7, 12, 100)
    y = -2500 * (47 + t) ** (-1 / 0.93) + 2e-3 * rng.normal(size=100)
    start = np.array([-1500, 45, 0.85]) * rng.uniform(0.95, 1.05, 3)
    result = fl.minimize(lambda b: ((b[0] * (b[1] + t) ** (-1 / b[2]) - y) ** 2).sum(), start)
    assert result.noise < 1e-11
