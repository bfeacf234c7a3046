import pytest
from pieces import run

import fletcher_lc as fl
from fletcher_lc._compiler.jit import kernel
from fletcher_lc.kernel.region.step_control import adjust_radius, cut_box


@kernel
def reject(w):
    adjust_radius(w, -1.0)


@pytest.mark.parametrize("failure", [reject, cut_box])
@pytest.mark.parametrize("length", [0.1, 1.0, 5.0])
def test_failure_shrinks_the_box_even_if_a_projection_lengthened_the_step(failure, length):
    ws = fl.workspace([0], [1])
    w = ws._fields
    w.region.radius, w.step_length, w.predicted, w.fall = 1.0, length, 1.0, 1.0
    run(failure, ws)
    assert 0 < w.region.radius <= 0.5 * min(length, 1.0)
