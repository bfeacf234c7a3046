"""Redundant and degenerate constraints, with and without a gradient."""

import numpy as np
import pytest
from judge import assert_kkt, distance_to, problem

inf = np.inf
TARGET = distance_to(np.array([1.0, 2, 3]))
ONTO_PLANE = [-2 / 3, 1 / 3, 4 / 3]  # the projection of the target onto sum(x) = 1
TALL = np.random.default_rng(0).normal(size=(7, 3))
CASES = {
    "repeated": (problem(TARGET, [5, 5, 5], A=[[1, 1, 1]] * 4, A_upper=1), ONTO_PLANE),
    "dependent": (
        problem(
            TARGET,
            [0, 0, 0],
            A=[[1, 1, 0], [0, 1, 1], [1, 2, 1]],
            A_lower=[1, 1, 2],
            A_upper=[1, 1, 2],
        ),
        [1, 0, 1],
    ),
    "zero rows": (
        problem(
            TARGET,
            [0, 0, 0],
            A=[[0, 0, 0], [1, 1, 1], [0, 0, 0]],
            A_lower=[0, 1, -1],
            A_upper=[0, 1, 1],
        ),
        ONTO_PLANE,
    ),
    "more equalities than variables": (
        problem(TARGET, [9, 9, 9], A=TALL, A_lower=TALL @ [1, 0, 2], A_upper=TALL @ [1, 0, 2]),
        [1, 0, 2],
    ),
    "fixed variables": (problem(TARGET, [0, 0, 0], [5, -inf, 0], [5, inf, 0]), [5, 2, 0]),
    "all fixed": (problem(TARGET, [0, 0, 0], [5, 4, 0], [5, 4, 0]), [5, 4, 0]),
    "equality as two inequalities": (
        problem(TARGET, [0, 0, 0], A=[[1, 1, 1], [-1, -1, -1]], A_upper=[1, -1]),
        ONTO_PLANE,
    ),
    "one point": (problem(TARGET, [3, 3, 3], lower=0, A=[1, 1, 1], A_upper=0), [0, 0, 0]),
    "row that repeats a bound": (
        problem(TARGET, [0, 0, 0], upper=[0, 9, 9], A=[2, 0, 0], A_upper=0),
        [0, 2, 3],
    ),
}


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("name", CASES)
def test_redundant_constraints(name, jac):
    p, expected = CASES[name]
    result = p.minimize(jac=jac)
    assert result.success and result.x == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("seed", range(12))
def test_start_at_the_apex_of_a_cone_with_many_faces(seed, jac):
    rng = np.random.default_rng(seed)
    n = 4 + 2 * seed
    A = rng.integers(-2, 3, (10 * n, n)).astype(float)
    A[:, 0] = 1 + seed % 3
    target = rng.normal(size=n) + np.r_[-(seed % 4), np.zeros(n - 1)]
    p = problem(distance_to(target), np.zeros(n), A=A, A_lower=0)
    result = p.minimize(jac=jac)
    assert result.success
    assert_kkt(p, result.x)
