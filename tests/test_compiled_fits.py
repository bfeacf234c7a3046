"""fl.least_squares with a workspace, inside @njit and from Python."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numba import TypingError, njit
from scipy import optimize

import fletcher_lc as fl

t = np.linspace(0, 4, 30)
y = 2.5 * np.exp(-1.3 * t) + 0.5 + 0.05 * np.random.default_rng(0).normal(size=30)

SIMULATION = """
import numpy as np, fletcher_lc as fl
from numba import njit
from numba.core.runtime import rtsys

@njit
def misfit(x, r, target):
    if x.min() < 0 or x[0] - 2 * x[1] + x[2] < -1e-9 or abs(x.sum() - 3) > 1e-8:
        raise ValueError("infeasible")
    for k in range(6):
        r[k] = np.sinh(x[k % 3] - target[k])

@njit(cache=True)
def simulate(count, target, A, A_upper):
    ws = fl.fit_workspace(6, np.zeros(3), None, A, (0.0, 3.0), A_upper)
    x, total = np.ones(3), 0.0
    for _ in range(count):
        x[0], x[1], x[2] = 2.0, 1.0, 0.0
        total += fl.least_squares(misfit, x, args=(target,), loss="soft_l1", ws=ws).covariance[0, 0]
    return x, total

target, A = np.array([0.5, 2, 1, 0.7, 2.2, 0.9]), np.array([[1.0, -2, 1], [1, 1, 1]])
simulate(0, target, A, (np.inf, 3.0))
for count in (0, 5):
    before = rtsys.get_allocation_stats().alloc
    x, total = simulate(count, target, A, (np.inf, 3.0))
    print(rtsys.get_allocation_stats().alloc - before)
r = fl.least_squares(
    lambda x: np.sinh(np.tile(x, 2) - target), [2, 1, 0], "cs", (0, np.inf), loss="soft_l1",
    A_ub=-A[0], b_ub=0, A_eq=A[1], b_eq=3,
)
print(np.allclose(x, r.x, atol=1e-6), np.isclose(total / 5, r.covariance[0, 0], rtol=1e-5))
print(sum(simulate.stats.cache_hits.values()))
"""


@njit
def decay(p, r, y):
    for k in range(len(t)):
        r[k] = p[0] * np.exp(-p[1] * t[k]) + p[2] - y[k]


@njit
def decay_jac(p, J, y):
    for k in range(len(t)):
        J[k, 0], J[k, 1], J[k, 2] = np.exp(-p[1] * t[k]), -p[0] * t[k] * np.exp(-p[1] * t[k]), 1.0


def test_constrained_fits_allocate_nothing_and_can_be_cached(tmp_path):
    (tmp_path / "simulation.py").write_text(SIMULATION)
    for hits in "01":
        done = subprocess.run(
            [sys.executable, "-W", "error", "simulation.py"],
            cwd=tmp_path, env=os.environ | {"NUMBA_NRT_STATS": "1"}, capture_output=True, text=True,
        )  # fmt: skip
        assert done.returncode == 0, done.stderr
        without, with_fits, *rest = done.stdout.split()
        assert without == with_fits != "0" and rest == ["True", "True", hits]


@njit
def inside(x, ws, y):
    return fl.least_squares(decay, x, decay_jac, args=(y,), max_nfev=100, ws=ws)


@pytest.mark.parametrize(
    "fit",
    [
        inside,
        lambda x, ws, y: fl.least_squares(decay, x, decay_jac, args=(y,), ws=ws),
        lambda x, ws, y: fl.least_squares(decay.py_func, x, args=(y,), ws=ws),
    ],
)
def test_same_as_curve_fit_and_limits_can_change(fit):
    best, covariance = optimize.curve_fit(
        lambda t, a, b, c: a * np.exp(-b * t) + c, t, y, [1, 1, 1], ftol=1e-15, xtol=1e-15
    )
    x, ws = np.ones(3), fl.fit_workspace(len(t), np.zeros(3), None)
    result = fit(x, ws, y)
    assert result.success and x == pytest.approx(best, rel=1e-6)
    assert result.covariance == pytest.approx(covariance, rel=1e-4)
    assert result.cost == pytest.approx(result.fun @ result.fun / 2)
    ws.workspace.set_limits(upper=[9, 1, 9])
    result = fit(x, ws, y)
    assert x[1] == 1 and not result.covariance[1].any()
    assert ws.workspace.bound_multipliers == pytest.approx(result.fun @ result.jac, abs=1e-6)


def test_misuse_is_explained():
    ws = fl.fit_workspace(len(t), np.zeros(3), None)
    with pytest.raises(TypingError, match="needs ws="):
        njit(lambda x: fl.least_squares(decay, x, args=(y,)))(np.ones(3))
    with pytest.raises(TypingError, match="workspace holds the bounds"):
        njit(lambda x, ws: fl.least_squares(decay, x, bounds=(0, 1), ws=ws))(np.ones(3), ws)
    with pytest.raises(ValueError, match="workspace holds the bounds"):
        fl.least_squares(decay, np.ones(3), bounds=(0, 1), ws=ws)
    with pytest.raises(ValueError, match="one entry for each variable"):
        inside(np.ones(4), ws, y)
    with pytest.raises(ValueError, match="residuals"):
        fl.fit_workspace(0, np.zeros(3), None)
