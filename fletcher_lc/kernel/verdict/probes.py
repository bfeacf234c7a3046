"""Trial points that test a verdict, and which the model did not choose."""

from ..._compiler.jit import kernel
from .. import codes, stages
from ..dense import assign_sum, dot
from ..feasibility.rows import apply_rows
from ..feasibility.trial import project_trial
from ..qp.working_set import release_inactive
from ..region.step_control import measure_step
from ..state import State
from .evidence import SHORTEST_MEASURE, kkt_error

ALONG_RESIDUAL, ELSEWHERE, BACK = 1, 2, 3  # the values of `probing`
CLEAR_FALL = 8.0  # times the error in f: the first-order change that a probe aims for
LONGEST_PROBE = 0.3


@kernel
def jog(w: State, length: float) -> None:
    """Set `trial` to x plus an irregular move, which breaks any symmetry of f."""
    for i in range(w.n):
        w.trial[i] = w.x[i] + length * w.region.size[i] * (1.0 + (0.618 * i) % 1.0)


@kernel
def probe(w: State, length: float, reason: int) -> int:
    """Evaluate along `step`, at the given length, whatever the model says."""
    measure_step(w)
    if not w.step_length > 0.0:
        return stages.CONTINUE
    assign_sum(w.trial, w.x, min(length, w.max_radius) / w.step_length, w.qp.step, w.width)
    release_inactive(w, w.x)
    if reason != ALONG_RESIDUAL:
        apply_rows(w, w.trial)
        release_inactive(w, w.trial)
    if not project_trial(w):
        return stages.CONTINUE
    w.stage, w.verdict.probing = stages.TRIAL_VALUE, reason
    return codes.EVALUATE


@kernel
def probe_residual(w: State, noisy: bool) -> int:
    """Step against the part of the residual that fails the check, or all of it if none does.

    If f is `noisy`, step far enough for the slope to show through the noise.
    """
    residual, size = w.verdict.residual, w.region.size
    limit = w.tol if kkt_error(w) > w.tol and not noisy else 0.0
    for i in range(w.n):
        failing = abs(residual[i]) > limit * w.verdict.allowance[i]
        w.qp.step[i] = -residual[i] * size[i] * size[i] if failing else 0.0
    measure_step(w)
    slope = -dot(residual, w.qp.step, w.width) / w.step_length
    length = max(CLEAR_FALL * w.slopes.error / slope, 10.0 * SHORTEST_MEASURE)
    return probe(w, min(length, LONGEST_PROBE) if noisy else SHORTEST_MEASURE, ALONG_RESIDUAL)


@kernel
def read_probe(w: State, noisy: bool) -> None:
    """A probe brackets the minimum if its parabola, borne out by f, dips within the noise."""
    v, hidden = w.verdict, w.slopes.error
    if v.probing == ALONG_RESIDUAL and noisy and w.has_gradient:
        borne_out = abs(w.cubic) <= 0.25 * abs(w.curvature) + w.slopes.band
        shallow = w.fall * w.fall <= 2.0 * hidden * w.curvature or abs(w.fall) <= 0.1 * hidden
        v.bracketed = borne_out and shallow
    v.probing = 0
