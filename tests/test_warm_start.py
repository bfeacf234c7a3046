from dataclasses import replace

import numpy as np
import pytest
from judge import around_kkt_point, assert_kkt, problem, rosenbrock
from numba import njit

import fletcher_lc as fl


@njit
def tracking(x, g, target):
    f = 0.0
    for i in range(len(x)):
        miss = x[i] - target[i]
        f += (i + 1) * miss**2 + miss**4
        g[i] = 2 * (i + 1) * miss + 4 * miss**3
    for i in range(1, len(x)):  # neighbours are coupled, so that Γ has something to learn
        gap = x[i] - target[i] - x[i - 1] + target[i - 1]
        f += 20 * gap**2
        g[i] += 40 * gap
        g[i - 1] -= 40 * gap
    return f


def ramp_limited(n):
    return problem(
        None,
        np.zeros(n),
        -1,
        1,
        np.vstack([np.diff(np.eye(n), axis=0), np.ones(n)]),
        np.r_[np.full(n - 1, -0.3), 0.7],
        np.r_[np.full(n - 1, 0.3), 0.7],
    )


def test_warm_solves_agree_with_cold_ones_in_fewer_evaluations():
    p = ramp_limited(12)
    ws, x, counts = fl.workspace(*p.constraints), np.zeros(12), []
    for step in range(30):
        target, fresh = np.sin(0.02 * step + 0.5 * np.arange(12)), x.copy()
        cold = fl.solve(tracking, fresh, fl.workspace(*p.constraints), args=(target,))
        warm = fl.solve(tracking, x, ws, args=(target,), warm=step > 0)
        assert warm.success and x == pytest.approx(fresh, abs=2e-5)
        counts.append((warm.nfev, cold.nfev))
    assert np.sum(counts, axis=0)[0] < 0.7 * np.sum(counts, axis=0)[1]


@njit
def watched(x, g, target, A, A_lower, A_upper, worst):
    for j in range(len(A)):
        value = (A[j] * x).sum()
        worst[0] = max(worst[0], A_lower[j] - value, value - A_upper[j])
    worst[1] = max(worst[1], np.abs(x).max())
    return tracking(x, g, target)


@njit
def long_run(ws, A, A_lower, A_upper, steps):
    x, worst, failures = np.zeros(A.shape[1]), np.zeros(2), 0
    for step in range(steps):
        target = 1.5 * np.sin(0.037 * step + 0.9 * np.arange(len(x)))
        failures += not fl.solve(
            watched, x, ws, (target, A, A_lower, A_upper, worst), step > 0
        ).success
    return worst, failures


def test_no_drift_over_100000_warm_solves():
    p = ramp_limited(8)
    (violation, largest), failures = long_run(
        fl.workspace(*p.constraints), *p.constraints[2:], 100_000
    )
    assert failures == 0 and largest <= 1 and violation <= 1e-13


@pytest.mark.parametrize("seed", range(25))
def test_limits_change_between_warm_solves(seed):
    base, rng = around_kkt_point(seed, degenerate=seed % 2), np.random.default_rng(seed)
    ws, x = fl.workspace(*base.constraints), base.x0.copy()

    def fg(x, g):
        f, g[:] = base.fg(x)
        return f

    fl.solve(fg, x, ws)
    for _ in range(8):  # move the feasible set, and loosen or remove some limits
        move = rng.normal(0, 0.3, len(x))
        limits = [
            limit + shift + sign * rng.choice([0, 0, 0, 1, np.inf], len(limit))
            for limit, shift, sign in zip(
                (base.lower, base.upper, base.A_lower, base.A_upper),
                (move, move, base.A @ move, base.A @ move),
                (-1, 1, -1, 1),
                strict=True,
            )
        ]
        ws.set_limits(*limits)
        assert fl.solve(fg, x, ws, warm=True).success
        assert_kkt(
            replace(
                base, **dict(zip(("lower", "upper", "A_lower", "A_upper"), limits, strict=True))
            ),
            x,
        )


def test_warm_solve_after_infeasible_limits():
    ws, x, target = fl.workspace([0, 0], [1, 1], [[1, 1]], 1, 1), np.zeros(2), np.zeros(2)
    fl.solve(tracking, x, ws, args=(target,))
    solution = x.copy()
    ws.set_limits(A_lower=5, A_upper=5)
    assert fl.solve(tracking, x, ws, args=(target,), warm=True).status == fl.Status.INFEASIBLE
    assert np.array_equal(x, solution)
    ws.set_limits(A_lower=2, A_upper=2)
    assert fl.solve(tracking, x, ws, args=(target,), warm=True).success and x == pytest.approx(1)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_warm_start_does_not_trust_gamma_when_f_changes_its_units(factor):
    def fg(x, g, factor, shift):
        f, gradient = rosenbrock(x - shift)
        g[:] = factor * gradient
        return factor * f

    ws, x = fl.workspace([-9, -9], None), np.zeros(2)
    fl.solve(fg, x, ws, args=(1.0, 0.0))
    assert fl.solve(fg, x, ws, args=(factor, 0.5), warm=True).success
    assert x == pytest.approx(1.5, abs=1e-4)


def test_cold_solve_owes_nothing_to_earlier_ones():
    p, target = ramp_limited(9), np.linspace(-2, 2, 9)
    used, x, fresh = fl.workspace(*p.constraints), np.zeros(9), np.zeros(9)
    fl.solve(tracking, np.full(9, 1e4), used, args=(-50 * target,))
    assert fl.solve(tracking, x, used, (target,)) == fl.solve(
        tracking, fresh, fl.workspace(*p.constraints), (target,)
    )
    assert np.array_equal(x, fresh)


def test_result_seeds_minimize():
    first = fl.minimize(rosenbrock, np.zeros(6), jac=True)
    cold, warm = (
        fl.minimize(lambda x: rosenbrock(x - 0.01), first.x, jac=True, options={"warm_start": seed})
        for seed in (None, first)
    )
    assert warm.success and warm.x == pytest.approx(1.01, abs=1e-5)
    assert warm.nit < 0.7 * cold.nit and warm.nfev < cold.nfev  # both pay for the same probes
