"""Trial points that test a verdict, and which the model did not choose."""

from ..._compiler.jit import kernel
from .. import codes, stages
from ..derivatives.noise import GOLDEN
from ..derivatives.samples import add_nearby
from ..factors.working_set import drop_inactive
from ..linalg.vectors import assign, assign_sum, dot, largest
from ..region.step_control import measure_step
from ..region.trial import project_trial
from ..rows.interface import apply_rows
from ..rows.limits import clip
from ..state import State
from .evidence import SHORTEST_MEASURE, kkt_error

ALONG_RESIDUAL, ELSEWHERE, BACK, SETTLING = 1, 2, 3, 4  # `probing`; the last two start afresh
CLEAR_FALL = 8.0  # times the error in f: the first-order change that a probe aims for
ROUNDING_FALL = 1e3  # the same in bands of rounding error, which tells a kink from a parabola
SHORTEST_NOISY, LONGEST_PROBE = 1e-3, 0.3


@kernel
def jog(w: State, length: float) -> None:
    """Set `trial` to x plus an irregular move, which breaks any symmetry of f."""
    for i in range(w.n):
        w.trial[i] = w.x[i] + length * w.region.size[i] * (1.0 + (GOLDEN * i) % 1.0)


@kernel
def probe(w: State, length: float, reason: int) -> int:
    """Evaluate along `step`, at the given length, whatever the model says."""
    measure_step(w)
    if not w.step_length > 0.0:
        return stages.CONTINUE
    assign_sum(w.trial, w.x, min(length, w.max_radius) / w.step_length, w.qp.step, w.width)
    drop_inactive(w, w.x)
    if reason != ALONG_RESIDUAL:
        apply_rows(w.limits, w.trial)
        drop_inactive(w, w.trial)
    if not project_trial(w):
        return stages.CONTINUE
    w.stage, w.verdict.probing = stages.TRIAL_VALUE, reason
    return codes.EVALUATE


@kernel
def shows_in_noise(w: State, i: int) -> bool:
    """Whether a parabola in xᵢ, as curved as gᵢ's sensitivity allows, dips beyond the noise."""
    residual = w.verdict.residual[i]
    return (
        residual * residual * w.region.present[i] > 2.0 * w.slopes.band * w.verdict.sensitivity[i]
    )


@kernel
def probe_residual(w: State, noisy: bool) -> int:
    """Step against the part of the residual that fails the check, or all of it if none does.

    If f is `noisy`, step far enough for the slope to show through the noise.
    """
    residual, size = w.verdict.residual, w.region.size
    kkt_error(w)
    for everything in (False, True):
        for i in range(w.n):
            failing = (
                shows_in_noise(w, i) if noisy else abs(residual[i]) > w.tol * w.verdict.allowance[i]
            )
            w.qp.step[i] = -residual[i] * size[i] * size[i] if failing or everything else 0.0
        if largest(w.qp.step, w.width) > 0.0:
            break
    measure_step(w)
    slope = -dot(residual, w.qp.step, w.width) / w.step_length
    length = SHORTEST_MEASURE
    if noisy:
        length = min(max(CLEAR_FALL * w.slopes.error / slope, SHORTEST_NOISY), LONGEST_PROBE)
    elif w.verdict.retries > 2:
        length = min(ROUNDING_FALL * w.slopes.band / slope, length)
    return probe(w, length, ALONG_RESIDUAL)


@kernel
def read_probe(w: State, noisy: bool) -> None:
    """A probe brackets the minimum if its parabola, borne out by f, dips within the noise."""
    v, hidden = w.verdict, w.slopes.error if noisy else w.slopes.band
    if v.probing == ALONG_RESIDUAL and (noisy or v.retries > 2) and w.has_gradient:
        borne_out = abs(w.cubic) <= 0.5 * abs(w.curvature) + w.slopes.band  # as for any convex f
        shallow = w.fall * w.fall <= 2.0 * hidden * w.curvature
        v.bracketed = borne_out and shallow


@kernel
def end_probe(w: State) -> None:
    w.verdict.probing = 0


@kernel
def settle(w: State) -> int:
    """Go on from the nearest point that meets the working limits, though f be higher there."""
    assign(w.trial, 1.0, w.x, w.total)
    clip(w.limits, w.trial)
    add_nearby(w, w.x, 0.0)
    w.verdict.settlings += 1
    if not project_trial(w):
        return stages.CONTINUE
    w.stage, w.verdict.probing = stages.TRIAL_VALUE, SETTLING
    return codes.EVALUATE
