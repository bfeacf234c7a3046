import numpy as np
import pytest
from judge import (
    around_kkt_point,
    assert_feasible,
    assert_kkt,
    assert_proves_infeasibility,
    distance_to,
    highs,
    problem,
)

import fletcher_lc as fl


def random_polyhedron(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 12), rng.integers(1, 20)
    A = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < 0.6)
    low = rng.integers(-6, 3, n + m).astype(float)
    high = low + rng.choice([0, 2, 8, np.inf], n + m, p=[0.08, 0.12, 0.4, 0.4])
    low[rng.random(n + m) < 0.3] = -np.inf
    start = 10 * rng.normal(size=n)
    return problem(distance_to(start), start, low[:n], high[:n], A, low[n:], high[n:])


@pytest.mark.parametrize("seed", range(200))
def test_verdict_agrees_with_highs(seed):
    p = random_polyhedron(seed)
    result = fl.find_feasible(p.x0, *p.constraints)
    assert result.success == (highs(p, 0 * p.x0).status == 0)
    if result.success:
        assert_kkt(p, result.x, 1e-9)  # so it is the nearest point
        assert result.fun == pytest.approx(np.linalg.norm(result.x - p.x0))
    else:
        assert result.status == fl.Status.INFEASIBLE
        assert_proves_infeasibility(p, result)


@pytest.mark.parametrize("seed", range(200))
def test_verdict_does_not_depend_on_units(seed):
    p, rng = random_polyhedron(seed), np.random.default_rng(seed)
    scaled = p.in_units(
        x=10 ** rng.uniform(-3, 3, len(p.x0)), rows=10 ** rng.uniform(-6, 6, len(p.A))
    )
    expected = fl.Status.SUCCESS if highs(p, 0 * p.x0).status == 0 else fl.Status.INFEASIBLE
    assert fl.find_feasible(scaled.x0, *scaled.constraints).status == expected
    assert scaled.minimize().status == expected


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("distance", [1e3, 1e15])
def test_degenerate_set_from_far_away(seed, distance):
    p = around_kkt_point(seed, degenerate=True, convex=False)
    result = fl.find_feasible(distance * p.x0, *p.constraints)
    assert result.success
    assert_feasible(p, result.x)


def test_feasible_start_is_kept():
    assert list(fl.find_feasible([0.1, 0.3], 0, 1, [[1, 1]], None, 1).x) == [0.1, 0.3]
