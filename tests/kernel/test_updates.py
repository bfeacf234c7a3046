"""The updates of Γ against the textbook formulas, and the factors against their definitions."""

import numpy as np
import pytest
from judge import around_kkt_point, quadratic
from pieces import run
from test_update_gamma import bfgs, psb, sr1

import fletcher_lc as fl
from fletcher_lc._compiler.jit import kernel
from fletcher_lc.kernel.factors.dense.null_space import promote_all
from fletcher_lc.kernel.start import first_point
from fletcher_lc.kernel.updates.interface import learn_curvature, load_gamma


@kernel
def factorise_and_update(w):
    first_point(w)
    load_gamma(w, w.user_gamma)
    promote_all(w)
    learn_curvature(w, w.qp.step, w.qp.gamma_step, w.change, w.curvature, w.cubic, True, 0.0)


def updated(update, G, s, y, constraints=(None, None)):
    n = len(s)
    ws = fl.workspace(np.full(n, -np.inf), None, *constraints[2:], scale=1, gamma=G, update=update)
    w = ws._fields
    w.qp.step[:n], w.qp.gamma_step[:n], w.change[:n] = s, G @ s, y
    run(factorise_and_update, ws)
    return ws


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("formula", [sr1, bfgs, psb])
def test_formula_and_factors(seed, formula):
    p, rng = around_kkt_point(seed), np.random.default_rng(seed)
    n = len(p.x)
    root, s = rng.normal(size=(n, n)), rng.normal(size=n)
    G, y = root @ root.T + np.eye(n), rng.uniform(0.5, 9, n) * s
    ws = updated(formula.__name__, G, s, y, p.constraints)
    assert ws.gamma == pytest.approx(formula(G, s, y)) and ws.gamma @ s == pytest.approx(y)

    w = ws._fields
    C, F = w.working.curved[: w.working.n_curved, :n], w.working.flat[: w.working.n_flat, :n]
    N, P = (
        w.working.normals[: w.working.n_active, :n],
        w.working.pseudo_inverse[: w.working.n_active, :n],
    )
    assert C @ ws.gamma @ C.T == pytest.approx(np.eye(len(C)), abs=1e-9)
    assert pytest.approx(0, abs=1e-10) == N @ np.vstack([C, F]).T
    assert pytest.approx(np.linalg.pinv(N).T, abs=1e-9) == P
    assert np.linalg.matrix_rank(np.vstack([C, F, N])) == n


@pytest.mark.parametrize("y, formula", [([3, 1], sr1), ([0.9, 2], bfgs), ([-1, 1], sr1)])
def test_hybrid_is_indefinite_only_on_evidence(y, formula):
    G, s, y = np.eye(2), np.array([1.0, 0]), np.array(y, float)
    gamma = updated("hybrid", G, s, y).gamma
    assert gamma == pytest.approx(formula(G, s, y))
    assert (np.linalg.eigvalsh(gamma).min() > 0) == (y @ s > 0)


def test_sr1_skips_a_vanishing_denominator_and_bfgs_is_damped():
    G, s = np.eye(2), np.array([1.0, 0])
    assert np.array_equal(updated("sr1", G, s, np.array([1.0, 1])).gamma, G)
    assert np.linalg.eigvalsh(updated("bfgs", G, s, np.array([-1.0, 1])).gamma).min() > 0


def test_a_separable_quadratic_takes_few_calls_whatever_its_curvatures():
    n = 60
    curvatures, centre = np.geomspace(1, 1e4, n), np.random.default_rng(0).uniform(0.5, 1, n)
    result = fl.minimize(quadratic(np.diag(curvatures), -curvatures * centre), 0 * centre, jac=True)
    assert result.x == pytest.approx(centre, abs=1e-6) and result.nfev <= 10


def test_one_stiff_direction_does_not_set_the_curvature_of_the_others():
    n, rng = 60, np.random.default_rng(0)
    stiff, centre = rng.normal(size=n), rng.uniform(0.5, 1, n)
    H = np.eye(n) + 100 * np.outer(stiff, stiff)
    result = fl.minimize(quadratic(H, -H @ centre), 0 * centre, jac=True, options={"memory": 0})
    assert result.x == pytest.approx(centre, abs=1e-5) and result.nfev <= 12
    assert np.median(np.linalg.eigvalsh(result.gamma)) == pytest.approx(1, rel=0.6)


@pytest.mark.parametrize("spread", [1, 100])
def test_a_long_solve_keeps_what_it_has_learnt(spread):
    """SR1 needs about n steps for a quadratic, and a replay of the last few would lose them."""
    n, rng = 100, np.random.default_rng(0)
    basis, centre = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=n)
    basis *= np.geomspace(1, spread, n)[:, None]
    H = basis * np.geomspace(1, 1e6, n) @ basis.T

    def fg(x):
        return (x - centre) @ H @ (x - centre) / 2, H @ (x - centre)

    result = fl.minimize(fg, np.zeros(n), jac=True, options={"memory": 0})
    assert result.x == pytest.approx(centre, abs=1e-4) and result.nfev <= 3 * n
