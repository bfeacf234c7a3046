"""`jac="auto"` in each driver, against known solutions."""

import math

import numpy as np
import pytest
from numba import njit
from test_processes import output, start

import fletcher_lc as fl

ENERGY = np.array([0.0, 1.0, 3.0])
BOLTZMANN = np.exp(-ENERGY) / np.exp(-ENERGY).sum()
T = np.linspace(0, 3, 12)
Y = 2 * np.exp(-1.5 * T)
EXACT = np.c_[Y / 2, -T * Y]


@njit
def free_energy(x, energy):
    f = 0.0
    for i in range(len(x)):
        f += x[i] * (energy[i] + math.log(x[i]))
    return f


def simplex():
    return fl.workspace(np.full(3, 1e-12), 1.0, np.ones((1, 3)), [1.0], [1.0])


def test_solve_minimize_and_batches():
    x, ws = np.full(3, 1 / 3), simplex()
    assert fl.solve(free_energy, x, ws, args=(ENERGY,), jac="auto").success
    np.testing.assert_allclose(x, BOLTZMANN, atol=1e-5)
    np.testing.assert_allclose(ws.jac, ENERGY + np.log(x) + 1, rtol=1e-14)

    rows = {"bounds": [(1e-12, 1)] * 3, "A_eq": [[1, 1, 1]], "b_eq": [1]}
    r = fl.minimize(free_energy, [1 / 3] * 3, (ENERGY,), jac="auto", **rows)
    np.testing.assert_allclose(r.jac, ENERGY + np.log(r.x) + 1, rtol=1e-14)
    np.testing.assert_allclose(r.x, BOLTZMANN, atol=1e-5)

    energies = np.array([ENERGY, ENERGY[::-1]] * 20)
    batch = fl.solve_batch(free_energy, np.full(3, 1 / 3), ws, energies, jac="auto")
    np.testing.assert_allclose(batch.x, [BOLTZMANN, BOLTZMANN[::-1]] * 20, atol=1e-5)


def test_a_solve_within_a_solve_and_the_refusal_to_differentiate_one():
    @njit
    def least_energy(shift, ws, x, energy):
        energy[0] = shift[0]
        return fl.solve(free_energy, x, ws, args=(energy,), jac="auto").fun - shift[0] / 2

    @njit
    def negated(shift, ws, x, energy):
        return -least_energy(shift, ws, x, energy)

    args, shift = (simplex(), np.full(3, 1 / 3), ENERGY.copy()), np.zeros(1)
    fl.solve(negated, shift, fl.workspace([-5], [5]), args=args, jac=False)
    assert shift[0] == pytest.approx(-np.log(np.exp(-ENERGY[1:]).sum()), abs=1e-3)  # where x₀ = ½
    with pytest.raises(Exception, match="calls a solver"):
        fl.differentiate(least_energy)(shift, np.zeros(1), *args)


@njit
def decay(p, r, y):
    for k in range(len(r)):
        r[k] = p[0] * math.exp(-p[1] * T[k]) - y[k]


def test_fits():
    returned = njit(lambda p, y, weight=2.0: weight * (p[0] * np.exp(-p[1] * T) - y))
    fit = fl.least_squares(returned, [1, 1], "auto", args=(Y,), kwargs={"weight": 1.0})
    np.testing.assert_allclose(fit.x, [2, 1.5], rtol=1e-7)
    np.testing.assert_allclose(fit.jac, EXACT, atol=1e-7)

    model, noisy = njit(lambda t, a, b: a * np.exp(-b * t)), Y + 0.01 * np.cos(9 * T)
    ours, plain = (fl.curve_fit(model, T, noisy, sigma=1 + T, jac=jac) for jac in ("auto", None))
    np.testing.assert_allclose(np.vstack(ours), np.vstack(plain), rtol=1e-4)

    @njit
    def inside(p, ws):
        return fl.least_squares(decay, p, jac="auto", args=(Y,), ws=ws).jac

    p = np.ones(2)
    J = inside(p, fl.fit_workspace(len(T), np.zeros(2), np.full(2, 9.0)))
    np.testing.assert_allclose(p, [2, 1.5], rtol=1e-7)
    np.testing.assert_allclose(J, EXACT, atol=1e-7)


def test_a_jacobian_passes_through_matrix_products():
    A = np.random.default_rng(0).normal(size=(5, 2))
    fit = fl.least_squares(njit(lambda p, A: A @ (p * p) - 1), [1, 1], "auto", args=(A,))
    np.testing.assert_allclose(fit.jac, A * 2 * fit.x, atol=1e-14)


@pytest.mark.parametrize(
    "call",
    [
        lambda f: fl.solve(f, np.ones(3), simplex(), jac="auto"),
        lambda f: fl.minimize(f, [1.0], jac="auto"),
        lambda f: fl.least_squares(f, [1.0], "auto"),
    ],
)
def test_a_function_that_is_not_jitted_is_refused(call):
    with pytest.raises(TypeError, match="not a jitted function"):
        call(lambda x: x[0] ** 2)


CACHED = """
import sys, numpy as np, fletcher_lc as fl
from numba import njit

@njit(cache=True)
def f(x, a):
    return (x[0] - a) ** 2 + (x[1] * x[0] - 1) ** 2

@njit(cache=True)
def simulate(x, ws):
    return fl.solve(f, x, ws, args=(2.0,), jac="auto").success

assert "fletcher_lc._autodiff" not in sys.modules
x, g, ws = np.ones(2), np.zeros(2), fl.workspace([0, 0], [9, 9])
print(simulate(x, ws), *x.round(3), len(simulate.stats.cache_hits))
if simulate.stats.cache_hits:
    fl.differentiate(f)(np.ones(2), g, 2.0)
    print(*g, len(f.stats.cache_hits))
"""


def test_cached_callers_and_cached_objectives(tmp_path):
    (tmp_path / "user.py").write_text(CACHED)
    first, second = (output(start(tmp_path, "user.py")).split() for _ in range(2))
    assert first == ["True", "2.0", "0.5", "0"]
    assert second == ["True", "2.0", "0.5", "1", "-2.0", "0.0", "1"]
