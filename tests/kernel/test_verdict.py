import numpy as np
import pytest
from pieces import run

import fletcher_lc as fl
from fletcher_lc._compiler.jit import kernel
from fletcher_lc.kernel.region.poles import watch_for_poles
from fletcher_lc.kernel.termination.optimality import _has_unproved_size


def solved(lower):
    """A workspace of two variables at x = (1, 1), with units of 1."""
    ws = fl.workspace(lower, None, memory=0)
    fl.solve_quadratic(np.eye(2), [-1, -1], np.ones(2), ws)
    return ws, ws._fields


@kernel
def doubt_sizes(w):
    w.culprit = _has_unproved_size(w)


@pytest.mark.parametrize(
    ("singular", "bound", "doubted"), [(0, 0.0, True), (1, 0.0, False), (1, -np.inf, True)]
)
def test_pole_excuses_only_the_small_sizes_beside_a_bound(singular, bound, doubted):
    ws, w = solved([0, bound])
    w.x[1] = w.region.size[1] = 1e-9
    w.verdict.sensitivity[1], w.verdict.residual[1], w.g[1] = 0.0, 1.0, 1.0
    w.region.singular, w.slopes.variation = singular, 1.0
    run(doubt_sizes, ws)
    assert w.culprit == doubted


@pytest.mark.parametrize(
    ("differences", "leap", "singular"), [(1, 1e-8, False), (1, 1e-3, True), (0, 1e-8, True)]
)
def test_error_of_differences_is_no_sign_of_a_pole(differences, leap, singular):
    """A step onto a bound, along which f is straight but the slope at its end is off by `leap`."""
    ws, w = solved([0, 0])
    w.trial[0], w.working.side[0], w.step_length, w.differences = 0.0, -1.0, 1.0, differences
    w.slopes.variation, w.slopes.error, w.slopes.band = 1.0, 2e-16, 1e-15
    w.predicted = w.fall = 1e-6
    w.trial_f, w.curvature, w.cubic = w.f - w.fall, leap, -0.5 * leap
    run(watch_for_poles, ws)
    assert w.region.singular == singular
