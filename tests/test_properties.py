"""Seeded problems built around a chosen KKT point."""

import numpy as np
import pytest
from judge import around_kkt_point, assert_kkt

seeds = pytest.mark.parametrize("seed", range(60))


@seeds
@pytest.mark.parametrize("degenerate", [False, True])
@pytest.mark.parametrize("jac", [True, None])
def test_convex_problems_reach_the_chosen_point(seed, degenerate, jac):
    p = around_kkt_point(seed, degenerate)
    result = p.minimize(jac=jac)
    assert result.success
    assert result.x == pytest.approx(p.x, abs=1e-4)
    assert_kkt(p, result.x)


@seeds
@pytest.mark.parametrize("update", ["hybrid", "psb"])
def test_nonconvex_problems_reach_a_kkt_point_downhill(seed, update):
    p = around_kkt_point(seed, degenerate=seed % 2, convex=False)
    result = p.minimize(update=update, history=True)
    assert result.success
    assert_kkt(p, result.x)
    assert (np.diff([iterate.fun for iterate in result.history]) <= 1e-12).all()
