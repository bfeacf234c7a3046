"""Derivatives of the solution, against the KKT equations and against solutions in closed form."""

import numpy as np
import pytest
from numba import njit

import fletcher_lc as fl

inf = np.inf


def gibbs(x, g, energy, H):
    g[:] = energy + np.log(x) + 1 + H @ x
    return x @ (energy + np.log(x) + H @ x / 2)


def problem(seed, n=7):
    rng = np.random.default_rng(seed)
    root, A = rng.normal(size=(n, n)), np.vstack([np.ones(n), rng.normal(size=(3, n))])
    centre = A @ np.full(n, 1 / n)
    limits = [
        np.full(n, 0.05),
        np.full(n, 0.3),
        centre - [0, 0.05, 0.05, 9],
        centre + [0, 0.05, 9, 9],
    ]
    return A, limits, (rng.normal(size=n), root @ root.T / n)


def solved(fg, A, limits, args, x=None):
    ws = fl.workspace(limits[0], limits[1], A, limits[2], limits[3])
    x = np.full(ws.n, 1 / ws.n) if x is None else np.array(x, float)
    assert fl.solve(fg, x, ws, args=args).success
    return x, ws


def by_kkt(x, ws, A, H):
    n, active = len(x), np.r_[ws.active_bounds, ws.active_rows] != 0
    N = np.vstack([np.eye(n), A])[active]
    inverse = np.linalg.inv(np.block([[H, N.T], [N, np.zeros((len(N), len(N)))]]))
    by_limits = np.zeros((n, len(active)))
    by_limits[:, active] = inverse[:n, n:]
    return inverse[:n, :n], by_limits


@njit
def value(x, energy, H):
    f = 0.0
    for i in range(len(x)):
        f += x[i] * (energy[i] + np.log(x[i]))
        for j in range(len(x)):
            f += x[i] * H[i, j] * x[j] / 2
    return f


@njit
def inside_njit(ws, energy, H):
    return fl.sensitivity(value, ws, args=(energy, H), jac="auto", wrt=0)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_against_the_kkt_equations(seed, compiled):
    A, limits, args = problem(seed)
    x, ws = solved(gibbs, A, limits, args)
    s = inside_njit(ws, *args) if compiled else fl.sensitivity(gibbs, ws, args, wrt=0)
    inverse, by_limits = by_kkt(x, ws, A, args[1] + np.diag(1 / x))
    assert s.success and not (s.degenerate or s.singular)
    np.testing.assert_allclose(s.hess_inv, inverse, atol=1e-8)
    np.testing.assert_allclose(s.dx_dtheta, -inverse, atol=1e-7)
    np.testing.assert_allclose(np.hstack([s.dx_dbounds, s.dx_drows]), by_limits, atol=1e-7)


def test_every_point_is_feasible_and_nothing_is_changed():
    A, limits, args = problem(1)
    (x, ws), points, kept = solved(gibbs, A, limits, args), [], args[0].copy()

    def watched(x, g, *args):
        points.append(x.copy())
        return gibbs(x, g, *args)

    fl.sensitivity(watched, ws, args, wrt=0)
    points = np.array(points)
    assert (limits[0] <= points).all() and (points <= limits[1]).all()
    assert (limits[2] - 1e-13 <= points @ A.T).all() and (points @ A.T <= limits[3] + 1e-13).all()
    assert (args[0] == kept).all()
    again = x.copy()
    assert fl.solve(gibbs, again, ws, args=args, warm=True).success and np.allclose(again, x)


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e7])
def test_a_number_in_any_units(unit):
    def fg(x, g, theta):
        g[:] = np.exp(x / unit) / unit - np.array([theta, theta**2]) / unit ** np.array([2, 3])
        return np.exp(x / unit).sum() - x[0] * theta / unit**2 - x[1] * theta**2 / unit**3

    ws, x = fl.workspace([-inf, -inf], inf), np.full(2, unit)
    assert fl.solve(fg, x, ws, args=(3 * unit,)).success  # at x = unit·(ln 3, 2 ln 3)
    s = fl.sensitivity(fg, ws, (3 * unit,), wrt=0)
    assert s.success
    np.testing.assert_allclose(s.dx_dtheta, [1 / 3, 2 / 3], rtol=1e-4)


def bowl(x, g, centre, power):
    g[:] = power * (x - centre) ** (power - 1)
    return ((x - centre) ** power).sum()


@pytest.mark.parametrize(
    "centre, rows, degenerate",
    [
        ([0.0, 0.5], [[0, 0]], True),  # a bound binds with no force
        ([1e-11, 0.5], [[0, 0]], True),  # or all but binds
        ([-1.0, -1.0], [[1, 1]], True),  # three constraints meet in the plane
        ([-1e-3, 0.5], [[0, 0]], False),
        ([1e-9, 0.5], [[0, 0]], False),
    ],
)
def test_degeneracy_is_reported(centre, rows, degenerate):
    args = (np.array(centre), 2)
    _, ws = solved(bowl, rows, [[0, 0], [1, 1], [0], [inf]], args)
    s = fl.sensitivity(bowl, ws, args)
    assert (s.degenerate, s.success) == (degenerate, not degenerate)
    assert ("degenerate" in s.message) == degenerate


def test_a_redundant_equality_is_not_degenerate():
    args = (np.array([0.2, 0.5]), 2)
    _, ws = solved(bowl, [[1, 1], [2, 2]], [[0, 0], [1, 1], [1, 2], [1, 2]], args)
    s = fl.sensitivity(bowl, ws, args, wrt=0)
    assert s.success
    np.testing.assert_allclose(s.dx_drows @ [1, 2], [0.5, 0.5])
    np.testing.assert_allclose(s.dx_dtheta, [[0.5, -0.5], [-0.5, 0.5]])


def test_singular_curvature_and_failed_solves_give_nan():
    args = (np.array([0.3, 0.6]), 4)
    x, ws = solved(bowl, None, [[0, 0], [1, 1], None, None], args)
    s = fl.sensitivity(bowl, ws, args, wrt=0)
    assert s.singular and not s.success and "singular" in s.message
    assert all(np.isnan(matrix).all() for matrix in (s.hess_inv, s.dx_dtheta, s.dx_dbounds))

    assert not fl.solve(bowl, np.zeros(2), ws, args=args, maxiter=1).success
    s = fl.sensitivity(bowl, ws, args, wrt=0)
    assert not (s.success or s.singular) and np.isnan(s.dx_dtheta).all()


def test_bad_input_is_named():
    args = (np.array([-1.0, 0.6]), 2)
    with pytest.raises(ValueError, match="no solve"):
        fl.sensitivity(bowl, fl.workspace([0, 0], 1), args)
    _, ws = solved(bowl, None, [[0, 0], [1, 1], None, None], args)
    for keywords in ({"wrt": 2}, {"wrt": "centre"}, {"jac": False}):
        with pytest.raises(ValueError, match=next(iter(keywords))):
            fl.sensitivity(bowl, ws, args, **keywords)
    ws.set_limits(lower=[-0.5, 0])
    with pytest.raises(ValueError, match="changed since"):
        fl.sensitivity(bowl, ws, args)
