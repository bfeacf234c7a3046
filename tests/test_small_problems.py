"""Small problems have layouts of their own, and as subproblems their workspace on the stack."""

from importlib import import_module

import numpy as np
import pytest
import spoiling
from judge import assert_kkt, problem, quadratic
from numba import njit

import fletcher_lc as fl


def random_qp(n, m, seed):
    rng = np.random.default_rng([n, m, seed])
    root, c = rng.normal(size=(n, n)), rng.normal(0, 5, n)
    H, A = root @ root.T + 0.1 * np.eye(n), rng.normal(size=(m, n))
    return H, c, problem(quadratic(H, c), np.zeros(n), -1, 1, A, A_upper=rng.uniform(0.1, 1, m))


@njit
def solve_twice(H, c, lower, upper, A, A_upper):
    first = fl.solve_qp(H, c, lower, upper, A, None, A_upper)
    fl.solve_qp(H, -c, lower, upper, A, None, A_upper)
    return first


@pytest.mark.parametrize("m", [0, 1, 4, 5, 8, 9])
@pytest.mark.parametrize("n", [1, 3, 4, 5, 40])
def test_each_layout_on_either_side_of_its_limits(n, m):
    for seed in range(10):
        H, c, p = random_qp(n, m, seed)
        strided = np.repeat(c, 2)[:: 2 if n > 1 else 3]
        r = solve_twice(H, strided, p.lower, p.upper, p.A, p.A_upper)
        assert r.success and r.fun == pytest.approx(p.fg(r.x)[0])
        assert c + H @ r.x == pytest.approx(r.bound_multipliers + r.row_multipliers @ p.A, abs=1e-8)
        assert (r.active_bounds == np.trunc(r.x)).all() and (r.active_rows >= 0).all()
        assert (r.active_rows == (p.A @ r.x > p.A_upper - 1e-9)).all()
        assert_kkt(p, r.x)
        general = fl.minimize(p.fg, p.x0, jac=True, bounds=[(-1, 1)] * n, A_ub=p.A, b_ub=p.A_upper)
        assert general.success and general.fun == pytest.approx(r.fun, rel=1e-7)


def subproblems(seed):
    """Convex, indefinite and linear, with a conflict, and with sparse rows."""
    p, H, c = spoiling.spoilt_problem(seed)
    conflict, rng = spoiling.spoilt_conflict(seed), np.random.default_rng(seed)
    chain = np.diff(np.eye(33 + seed % 4), axis=0)[: 5 + seed % 3]
    return [
        *(fl.solve_qp(square, c, *p.constraints, x0=p.x0) for square in (H, H - 2, None)),
        fl.solve_qp(None, conflict.x0, *conflict.constraints),
        *(fl.find_feasible(q.x0, *q.constraints) for q in (p, conflict)),
        fl.solve_qp(H, c),
        fl.solve_qp(np.eye(chain.shape[1]), rng.normal(size=chain.shape[1]), A=chain, A_lower=0),
    ]


@pytest.mark.parametrize("litter", [np.nan, 1e300, -1.0, 5e-324])
def test_what_the_stack_held_before_changes_no_bit(litter, monkeypatch, seeds=range(150)):
    def answers():
        return [np.hstack(r).tobytes() for seed in seeds for r in subproblems(seed)]

    def littered(length, room, cleared):
        array = zeros(length, room, cleared)
        array[cleared:] = litter
        return array

    module, expected = import_module("fletcher_lc._drivers.workspace"), answers()
    zeros = module.zeros
    monkeypatch.setattr(module, "zeros", littered)
    assert answers() == expected


@njit
def descend(depth, H, c):
    return fl.solve_qp(H, c).x[0] + descend(depth - 1, H, c) if depth else 0.0


def test_recursion_keeps_no_workspace_in_its_frames():
    assert descend(2000, np.eye(1), np.array([-1.0])) == 2000
