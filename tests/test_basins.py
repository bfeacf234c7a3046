"""The solve stays in the start's own basin, and does not take a plateau for a minimum."""

import numpy as np
import pytest
from judge import problem
from scipy.optimize import least_squares

both_modes = pytest.mark.parametrize("jac", [True, None])


def by_complex_step(f):
    return lambda x: (f(x), np.array([f(x + 1e-100j * e).imag for e in np.eye(len(x))]) * 1e100)


def fit(model, truth, start, jac):
    """Exact data, so that the least sum of squares is zero and at `truth`."""
    data = model(np.array(truth))
    return problem(by_complex_step(lambda b: ((model(b) - data) ** 2).sum()), start).minimize(
        jac=jac
    )


@both_modes
@pytest.mark.parametrize("seed", range(6))
def test_weights_beside_much_larger_means(seed, jac):
    rng = np.random.default_rng(seed)
    means, y = np.array([300.0, 450, 640]), np.array([])
    for mean, spread, count in zip(means, (30, 35, 70), (200, 350, 150), strict=True):
        y = np.r_[y, rng.normal(mean, spread, count)]

    def f(p):
        return -np.log(
            (p[:3] / p[6:] * np.exp(-0.5 * ((y[:, None] - p[3:6]) / p[6:]) ** 2)).sum(1)
        ).sum()

    start = [1 / 3] * 3 + [250, 420, 700] + [100] * 3
    p = problem(by_complex_step(f), start, [0] * 6 + [5] * 3, np.inf, [1] * 3 + [0] * 6, 1, 1)
    result = p.minimize(jac=jac)
    assert result.success and np.sort(result.x[3:6]) == pytest.approx(means, rel=0.05)


@both_modes
@pytest.mark.parametrize("level, rate", [(50, 0.4), (300, 0.7), (2000, 0.2)])
def test_saturating_growth(level, rate, jac):
    t = np.array([1.0, 2, 3, 5, 8, 12])
    result = fit(lambda b: b[0] * (1 - np.exp(-b[1] * t)), [level, rate], [1, 1], jac)
    assert result.success and result.x == pytest.approx([level, rate], rel=1e-4)


@both_modes
@pytest.mark.parametrize("centre", [820, 860, 900])
def test_peak_that_a_long_step_would_lose(centre, jac):
    t = np.linspace(700, 1000, 40)

    def peak(b):
        return b[0] / b[1] * np.exp(-0.5 * ((t - b[2]) / b[1]) ** 2)

    truth, start = [3, 15, 850], [1, 40, centre]
    nearby = least_squares(lambda b: peak(b) - peak(truth), start)
    result = fit(peak, truth, start, jac)
    assert nearby.cost < 1e-12 and result.success and result.fun < 1e-10
