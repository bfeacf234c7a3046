import numpy as np
import pytest
from pieces import run

import fletcher_lc as fl
from fletcher_lc._compiler.jit import kernel
from fletcher_lc.kernel.region.step_control import adjust_radius, cut_box
from fletcher_lc.kernel.region.trial import make_trial


@kernel
def reject(w):
    adjust_radius(w, -1.0, -1.0)


@pytest.mark.parametrize("failure", [reject, cut_box])
@pytest.mark.parametrize("length", [0.1, 1.0, 5.0])
def test_failure_shrinks_the_box_even_if_a_projection_lengthened_the_step(failure, length):
    ws = fl.workspace([0], [1])
    w = ws._fields
    w.region.radius, w.step_length, w.predicted, w.fall = 1.0, length, 1.0, 1.0
    run(failure, ws)
    assert 0 < w.region.radius <= 0.5 * min(length, 1.0)


@kernel
def try_step(w):
    w.culprit = make_trial(w)


@pytest.mark.parametrize(("radius", "taken"), [(1.0, True), (1e-3, False)])
def test_projection_far_beyond_the_box_is_not_tried(radius, taken):
    """x + δ misses the sides of a thin wedge by 1e-4, and its tip, the nearest point, by 0.1."""
    ws = fl.workspace([-1, -1], [1, 1], [[1e-3, 1], [1e-3, -1]], A_upper=[0, 0], memory=0)
    fl.solve_quadratic(np.eye(2), [0.5, 0], np.zeros(2), ws)
    w = ws._fields
    w.x[0], w.region.radius = 0.1 / w.limits.scale[0], radius
    w.region.size[:], w.qp.step[:] = 1 / w.limits.scale[:4], 0.0
    run(try_step, ws)
    assert w.culprit == taken and w.step_length == pytest.approx(0.1)


def test_indefinite_guess_is_not_followed_to_a_corner_of_the_box():
    """Each side that is held costs O(n²), to hold and to release."""
    n, held = 150, []
    target, ws = (
        np.random.default_rng(0).normal(size=n),
        fl.workspace(np.full(n, -np.inf), None, update="sr1"),
    )

    def smoothed(x, g):
        held.append(np.count_nonzero(ws._fields.working.side))
        rises = 5 * np.diff(x)
        lengths = np.sqrt(1 + rises**2)
        g[:] = x - target - np.diff(np.r_[0, 5 * rises / lengths, 0])
        return 0.5 * (x - target) @ (x - target) + lengths.sum()

    x, g = np.zeros(n), np.zeros(n)
    assert fl.solve(smoothed, x, ws).success and max(held) < n / 5
    smoothed(x, g)
    assert np.abs(g).max() < 1e-4
