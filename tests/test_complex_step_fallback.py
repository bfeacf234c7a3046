"""minimize(..., jac="cs"), and its return to differences."""

import math

import numpy as np
import pytest
from judge import around_kkt_point, assert_feasible
from numba import njit
from scipy.optimize import Bounds, LinearConstraint, rosen

import fletcher_lc as fl

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("seed", range(30))
def test_whole_gradient_at_feasible_points(seed):
    p, calls = around_kkt_point(seed, degenerate=seed % 2), []

    def f(x):
        assert_feasible(p, x.real)
        calls.append(x)
        return p.fg(x)[0]

    rows = [LinearConstraint(p.A, p.A_lower, p.A_upper)] if len(p.A) else []
    result = fl.minimize(f, p.x0, jac="cs", bounds=Bounds(p.lower, p.upper), constraints=rows)
    assert result.success and "complex" not in result.message and result.nfev == len(calls)
    assert result.jac == pytest.approx(p.fg(result.x)[1], abs=1e-13)


def test_singular_floor_does_not_pass_for_a_fault():
    c = np.array([0, 3, 40, 40])
    result = fl.minimize(
        lambda x: x @ (c + np.log(x)),
        [0.25] * 4,
        jac="cs",
        bounds=[(1e-10, 1)] * 4,
        A_eq=[1] * 4,
        b_eq=1,
    )
    assert result.success and result.fun == pytest.approx(-math.log1p(math.exp(-3)), abs=1e-7)
    assert "complex" not in result.message


SQUARES = {
    "abs": lambda d: abs(d) ** 2,
    "float": lambda d: float(d) ** 2,
    "real": lambda d: d.real**2,
    "conjugate": lambda d: d * d.conjugate(),
    "half": lambda d: d * d.real,
    "math": lambda d: math.pow(d, 2),
    "no complex loop": lambda d: np.hypot(d, 0) ** 2,
}


@pytest.mark.parametrize("name", SQUARES)
@pytest.mark.parametrize("start", [[0, 0], [5, 2], [1e-17, 7]])  # at x[1] = 2 the term has no slope
@pytest.mark.parametrize("weight", [1, 1e-3])
def test_one_term_that_loses_its_imaginary_part(name, start, weight):
    calls = []

    def f(x):
        calls.append(x)
        return (x[0] - 1) ** 2 + (x[1] - x[0]) ** 2 + weight * SQUARES[name](x[1] - 2)

    result = fl.minimize(f, start, jac="cs")
    second = (1 + 4 * weight) / (1 + 2 * weight)
    assert result.success and result.x == pytest.approx([(1 + second) / 2, second], abs=1e-5)
    assert "Differences took the place" in result.message and result.nfev == len(calls)


def test_lost_term_of_a_variable_that_rests_on_its_bound():
    result = fl.minimize(
        lambda x: x[0] ** 2 + x[1:5].sum() * 9 + abs(x[5] - 1) ** 2 + 2.5 * x[5], np.eye(6)[0],
        jac="cs", bounds=[(0, 1)] * 6, A_eq=[1] * 6, b_eq=1,
    )  # fmt: skip
    assert result.x == pytest.approx([0.625, 0, 0, 0, 0, 0.375], abs=1e-6)


@pytest.mark.parametrize("units", [[1e-8, 1], [1e8, 1e-8], [1, 1e8]])
def test_lost_term_in_any_units(units):
    def f(x):
        u = x / units
        return (u[0] - 1) ** 2 + (u[1] - u[0]) ** 2 + 0.01 * abs(u[1] - 2) ** 2

    result = fl.minimize(f, np.multiply(units, [5, 2]), jac="cs")
    assert "Differences took the place" in result.message
    assert result.x[1] / units[1] == pytest.approx(1.04 / 1.02, abs=1e-4)


def test_jitted_function_with_a_real_signature():
    result = fl.minimize(njit("float64(float64[:])")(lambda x: (x[0] - 1) ** 2), [0], jac="cs")
    assert result.x == pytest.approx(1) and "cannot take complex numbers" in result.message


def test_jitted_function_with_a_power_of_a_negative_number():
    quartic = njit(lambda x: (x[0] - 3) ** 4 + x[0] ** 2)
    compiled, watched = (fl.minimize(quartic, [5], jac="cs", history=keep) for keep in (0, 1))
    assert compiled.x == pytest.approx(2) and watched.x == pytest.approx(2)
    assert "complex" not in compiled.message and "complex" not in watched.message


@pytest.mark.parametrize("maxfev", [1, 20, 45, 100])
def test_maxfev_counts_every_call(maxfev):
    calls = []
    result = fl.minimize(
        lambda x: calls.append(x) or rosen(x), [-1.2, 1, 1], jac="cs", maxfev=maxfev
    )
    assert result.status == fl.Status.MAX_EVALUATIONS and result.nfev == len(calls) <= maxfev
