"""Three ways in which a point can pass the checks and yet be no minimum. Each costs a probe or so.

The gradient may be wrong, and vanish all the same. For a true one, f₊ - f - ½(g + g₊)ᵀδ is of third
order in δ. An error in g makes it first order: the same per unit of length on two steps along one
line, which noise in f is not. A start that is stationary may be a maximum. And x may lie on a
plateau, to which a long step has leapt over lower ground.
"""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, if_above, larger, load, magnitude, splat, store
from .. import stages
from ..derivatives.noise import CLEARLY_MORE
from ..factors.interface import face_dimension
from ..linalg.vectors import assign, assign_sum, largest_product
from ..region.step_control import measure_step, relative_length
from ..state import State
from ..subproblem.interior import find_centre
from .evidence import SHORTEST_MEASURE
from .probes import BACK, ELSEWHERE, jog, probe
from .progress import SUSPICIOUS

TRUSTED, DOUBTED, ON_TRIAL, REFUTED = range(4)
HEARINGS = 3  # probes, after which a doubt that none has confirmed lapses
SURE = 2e3  # times the rounding error: a mismatch that f's inner terms do not explain either
APART = 4.0  # the factor that tells two lengths apart, or a mismatch from noise
OBLIQUE = 0.3  # the share of an error in g that a probe in any direction is likely to see
LEAST_RATE = 40.0  # bands for each size, so that a probe need not be longer than a tenth of one
SAME_RATE = 0.1  # the relative difference within which two mismatches confirm each other
JOG = 0.01  # of the sizes: a move that leaves the neighbourhood of x
FLAT = 1e-5  # of |f| and of the progress: a variable with less effect may be on a plateau
LOOKS = 6  # each halves the way back to the start
PLATEAUS = 3  # that one solve may be led away from


@kernel
def weigh_gradient(w: State, accepted: bool) -> None:
    """Let the last step that f can resolve cast doubt on g, or confirm a doubt that it probed."""
    v, noise = w.verdict, max(SURE * w.slopes.rounding, 2.0 * w.slopes.band)
    mismatch, rate = abs(w.cubic) - noise, w.cubic / w.step_length
    if v.trust == TRUSTED and mismatch <= 0.0:
        return
    tolerated = w.tol * w.step_length * largest_product(v.sensitivity, w.region.size, w.width)
    if w.region.singular:  # a convex f can reach half the curvature
        tolerated = max(tolerated, abs(w.curvature))
    if mismatch <= tolerated:
        if v.trust == ON_TRIAL or tolerated > noise:
            v.trust = TRUSTED
    elif (
        v.trust == ON_TRIAL
        and abs(rate - v.doubted_rate) <= SAME_RATE * abs(rate) + w.slopes.band / w.step_length
    ):
        v.trust = REFUTED
    else:
        if v.trust == ON_TRIAL and APART * abs(rate) > abs(v.doubted_rate):
            shorter = w.step_length < relative_length(w, v.doubted_step, w.region.size)
            v.failures += SUSPICIOUS * shorter  # only noise keeps up a rate that is not the same
        way = -1.0 if accepted else 1.0  # from the new x, back over feasible ground
        v.trust, v.doubted_rate = DOUBTED, way * rate
        assign(v.doubted_step, way, w.qp.step, w.width)


@kernel
def reopen_doubt(w: State) -> None:
    """More noise has been found. A doubt stays, but as the least error in g that would matter."""
    v, band = w.verdict, w.slopes.band
    v.trust, v.hearings = min(v.trust, DOUBTED), 0
    share = CLEARLY_MORE if w.slopes.jagged else OBLIQUE  # a longer probe would see the jag
    v.doubted_rate = max(share * sqrt(band * v.steady_curvature), LEAST_RATE * band)


@kernel
def _try_gradient(w: State) -> int:
    """Probe along the doubted step, at another length, and one at which noise hides no mismatch."""
    v = w.verdict
    v.trust = ON_TRIAL
    v.hearings += 1
    assign(w.qp.step, 1.0, v.doubted_step, w.width)
    measure_step(w)
    needed = APART * w.slopes.band / abs(v.doubted_rate)
    length = max(SHORTEST_MEASURE, needed)
    if length < (APART + 1.0) * w.step_length and w.step_length < APART * length:
        length = w.step_length * (APART if APART * needed > w.step_length else 1.0 / APART)
    return probe(w, length, ELSEWHERE)


@kernel
def _is_strict_vertex(w: State) -> bool:
    for k in range(w.total):
        if (
            w.working.side[k]
            and w.limits.lower[k] < w.limits.upper[k]
            and not w.working.coefficients[k]
        ):
            return False
    return face_dimension(w) == 0


@kernel
def _try_start(w: State) -> int:
    w.verdict.retries = 1
    jog(w, JOG)
    find_centre(w, w.trial, JOG)
    assign_sum(w.qp.step, w.limits.centre, -1.0, w.x, w.width)
    return probe(w, SHORTEST_MEASURE, ELSEWHERE)


@kernel
def _look_back(w: State) -> int:
    """Probe with the variables that have lost their effect on f taken back towards the start."""
    v, share = w.verdict, 1.0 - 1.0 / (2 << w.verdict.looks)
    flat = FLAT * min(abs(w.f), w.first_f - w.f)
    zero = splat(0.0)
    for i in range(0, w.width, LANES):
        scale = load(w.limits.scale, i)
        way = load(v.first_x, i) / scale - load(w.x, i)
        reach = larger(magnitude(way), load(w.region.present, i))
        bend = load(v.own_sensitivity, i) * scale * scale * reach
        effect = (magnitude(load(w.g, i)) + bend) * reach
        # A slope of exactly zero at the start, as of a rate whose amplitude is 0, tells nothing.
        at_first = magnitude(load(v.first_g, i)) * scale * reach
        at_first = if_above(at_first, zero, at_first, splat(inf))
        back = if_above(at_first, splat(flat), share * way, zero)
        store(w.qp.step, i, if_above(splat(flat), effect, back, zero))
    measure_step(w)
    if w.step_length < JOG:
        return stages.NO_OBJECTION
    v.looks += 1
    return probe(w, w.step_length, BACK)


@kernel
def read_look_back(w: State) -> bool:
    """True if it found lower ground. Higher ground ends the search, as the plateau ends there."""
    v = w.verdict
    if w.trial_f < w.f - w.slopes.band:
        v.looks, v.plateaus = 0, v.plateaus + 1
        return True
    if not w.trial_f <= w.f + w.slopes.band:
        v.looks = LOOKS
    return False


@kernel
def settle_doubts(w: State) -> int:
    """The next probe that a point must stand before SUCCESS, or NO_OBJECTION if none is left."""
    v = w.verdict
    if w.quadratic and w.nit:
        return stages.NO_OBJECTION
    if v.trust == DOUBTED and v.hearings < HEARINGS and face_dimension(w):
        return _try_gradient(w)
    if not w.maxiter or w.nfev >= w.maxfev:
        return stages.NO_OBJECTION
    if w.gamma.guessed and w.nit == v.retries == 0 and not _is_strict_vertex(w):
        return _try_start(w)
    return _look_back(w) if v.looks < LOOKS and v.plateaus < PLATEAUS else stages.NO_OBJECTION
