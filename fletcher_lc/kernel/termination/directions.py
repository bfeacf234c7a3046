"""Which direction the survey probes next: first on the face, and then off it, along the edges."""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..derivatives.room import irregular
from ..derivatives.rounding import variation
from ..derivatives.samples import usual_step
from ..factors.interface import (
    edge_direction,
    estimate_multipliers,
    face_direction,
    project_on_face,
    refine_multipliers,
)
from ..factors.working_set import slack
from ..linalg.matrices import add_combination
from ..linalg.vectors import (
    add,
    add_squares,
    assign,
    dot,
    fill,
    largest,
    largest_product,
    weighted_dot,
)
from ..rows.limits import no_slack
from ..state import State
from .basis import make_conjugate, outside_span
from .probe import GRADIENTS, VALUES
from .progress import tolerated

LEAST_PROBES = 3  # where the face has too many directions to measure all; √nit if that is more
CORRELATED = 300.0  # ΣHᵢᵢvᵢ²/vᵀHv: a direction this soft shows that others may hide
LEAST_ROOT = 0.01  # of the root of a guessed curvature: a floor under a measured one
LEVEL_EDGE = 1e-9  # of the largest term of g: a multiplier that may be zero
SPREAD_ROUNDING = 1e-13  # of g on the free variables: what solving for multipliers spreads to all
CLEAR_EDGE = 100.0  # times its error: a multiplier from differences that needs no probe


@kernel
def find_diagonal(w: State) -> None:
    """Of the Hessian on the face, as far as it has been measured."""
    b = w.basis
    fill(b.diagonal, 0.0, w.width)
    for k in range(b.count):
        estimate_multipliers(w, b.changes[k])
        add_squares(b.diagonal, w.working.remainder, w.width)


@kernel
def _slope_after_step(w: State) -> None:
    """Resolve g + Hδ, for the measured step δ, into multipliers and a remainder."""
    b = w.basis
    assign(w.probe.change, 1.0, w.g, w.width)
    if w.survey.source != VALUES:
        add_combination(w.probe.change, -1.0, b.slopes, b.changes, b.count)
    estimate_multipliers(w, w.probe.change)
    refine_multipliers(w)


@kernel
def _may_stop(w: State) -> bool:
    """Whether enough directions have been probed, and none has shown ill-conditioning."""
    b = w.basis
    enough = w.survey.predicted or w.survey.probes >= max(LEAST_PROBES, sqrt(w.nit) - 1.0)
    if not (enough and w.survey.source == GRADIENTS):
        return False
    for k in range(b.count):
        if weighted_dot(b.steps[k], b.steps[k], b.diagonal, w.width) > CORRELATED:
            return False
    return True


@kernel
def _conjugate_gradient(w: State) -> bool:
    """The residual, scaled by the measured diagonal, with as much of an irregular direction.

    The latter finds the curvature that a symmetry of f would hide. If the probes end here, the
    residual counts for what that diagonal makes of it.
    """
    s, b, d, roots = w.survey, w.basis, w.probe.direction, w.probe.step
    find_diagonal(w)
    _slope_after_step(w)
    guess, squares = variation(w) or 1.0, 0.0
    share = max(1.0, w.survey.dimension / max(b.count, 1))  # few directions see only their share
    for i in range(w.n):
        roots[i] = sqrt(share * b.diagonal[i]) or sqrt(guess) / w.region.size[i]
        squares += (w.working.free[i] * w.working.remainder[i] / roots[i]) ** 2
    if b.count == w.directions or (_may_stop(w) and squares <= tolerated(w)):
        b.doubt += 0.5 * squares
        return False
    # A variable gets no move that would cramp the others: beyond its room, or, unless its slope
    # calls for that, beyond its size.
    effect = sqrt(tolerated(w))
    floor = 0.0 if CORRELATED * squares > tolerated(w) and not s.flats else LEAST_ROOT * sqrt(guess)
    for i in range(w.n):
        room = min(w.x[i] - w.limits.lower[i], w.limits.upper[i] - w.x[i])
        roots[i] = max(roots[i], floor / w.region.size[i], effect / room if room > 0.0 else 0.0)
        d[i] = w.working.free[i] * w.working.remainder[i] / roots[i]
    weight = sqrt(w.n / dot(d, d, w.width))
    weight = weight if weight < inf else 0.0
    for i in range(w.n):
        d[i] = (irregular(i + w.n * w.survey.probes) - weight * d[i]) / roots[i]
    project_on_face(w, d)
    return True


@kernel
def next_on_face(w: State) -> bool:
    """Put it in `probe.direction`. False if there is none."""
    s, b, d = w.survey, w.basis, w.probe.direction
    while s.index < s.candidates and b.count < s.dimension:
        s.index += 1
        if s.source != VALUES:
            if not _conjugate_gradient(w):
                break
            make_conjugate(b, d)
            return True
        if face_direction(w, d, s.index - 1, s.conjugate != 0) >= 0.0 and outside_span(
            b, d, w.probe.step
        ):
            return True
    s.index = s.candidates
    return False


@kernel
def _find_edge_slopes(w: State) -> None:
    """The slope along each edge, for a unit of slack."""
    slopes, side = w.survey.edge_slopes, w.working.side
    _slope_after_step(w)
    for i in range(w.n):
        slopes[i] = -side[i] * w.working.remainder[i]
    for j in range(w.working.n_active):
        k = w.working.active_rows[j]
        slopes[k] = -side[k] * w.working.row_weights[j]
    fill(w.survey.blend, 0.0, w.width)


@kernel
def _needs_own_probe(w: State, k: int) -> bool:
    """For an active inequality. Edges that are level get one probe together, in `blend`."""
    slope, d = w.survey.edge_slopes[k], w.probe.direction
    change = slope * (w.region.size[k] if k < w.width else 1.0)
    if w.survey.source == VALUES:
        rise = change * usual_step(w, variation(w))  # as the difference saw it
        if CLEAR_EDGE * w.errors.deviation < rise < tolerated(w):
            return False
    elif change > LEVEL_EDGE * largest_product(w.g, w.region.size, w.width):
        return False
    edge_direction(w, d, k)
    if w.survey.source == VALUES:
        return True
    extent, others = largest(d, w.width), 0.0
    for i in range(w.n):
        others = max(others, abs(d[i]) * (i != k))
    if slope >= -SPREAD_ROUNDING * others * largest_product(w.g, w.working.free, w.width):
        add(w.survey.blend, abs(irregular(k)) / extent, d, w.width)
        return False
    if not _may_stop(w):
        return True
    estimate = 0.5 * slope * slope / weighted_dot(d, d, w.basis.diagonal, w.width)
    return not CORRELATED * estimate <= tolerated(w)


@kernel
def next_edge(w: State) -> bool:
    """Likewise off the face."""
    s, d, end = w.survey, w.probe.direction, w.survey.candidates + w.total
    if s.dimension == w.n or s.index > end:
        return False
    if s.index == s.candidates:
        _find_edge_slopes(w)
    found, near = False, no_slack(w.limits, w.x)
    while s.index < end and not found:
        k, s.index = s.index - s.candidates, s.index + 1
        if w.working.side[k] and w.limits.lower[k] < w.limits.upper[k]:
            if slack(w, w.x, k) > near:  # a limit may be near, and yet not reached
                w.basis.doubt += max(s.edge_slopes[k], 0.0) * slack(w, w.x, k)
            found = _needs_own_probe(w, k)
    if not found:
        s.index += 1
        assign(d, 1.0, s.blend, w.width)
    if s.source != VALUES:
        make_conjugate(w.basis, d)
    return largest(d, w.width) > 0.0
