"""Proof of a minimum on a kink, by gradients from nearby points.

Each gradient is a cut: a plane that misses f at x by no more than the tolerance. If a convex
combination of cuts and outward normals is zero, no more than that is to be gained (Lewis and
Overton, 2013). Wolfe's method finds the shortest combination. Until it vanishes, the opposite
direction either leads downhill or yields a cut that shortens it.

`w.basis` holds the cuts less one of them, the anchor, and the normals. `slopes` has their weights,
and `lengths` is 1 for a cut. Each function answers as a probe does, with PARABOLIC for a proof.
"""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from ..derivatives.room import irregular
from ..factors.working_set import drop_inactive
from ..linalg.vectors import add, assign, assign_sum, dot, fill, largest, set_axis
from ..region.step_control import relative_length
from ..region.trial import project_trial
from ..rows.interface import add_row, apply_rows
from ..state import State
from .basis import INDEPENDENT, clear_basis, extend_inverse, outside_span
from .decrease import level, unseen
from .probe import LOWER, MORE, MOST_TRIES, NARROWEST, PARABOLIC, ROUGH
from .state import Basis

ENCLOSED = 1e-10  # the length of a combination of unit cuts that counts as zero
FINEST_GAP = 1e-13  # of the progress, or of 1: the tolerance where f tends to zero
FIRST_REACH, LONGEST_REACH = 1e-4, 0.1  # of the sizes
REACH_FACTOR = 4.0
JUMP = 10.0  # times the error of a cut: a turn in the slope that no smooth f has, for which it is 2
ASIDE = 0.01  # of a move: keeps differences off a ridge that it follows
CUTS_FOR_EACH, SPARE_CUTS = 10, 20
ANCHOR, NOTHING = -1, -2  # as the column that leaves


@kernel
def allowed_gap(w: State) -> float:
    return max(w.tol * level(w), unseen(w), FINEST_GAP * min(1.0, w.first_f - w.f))


@kernel
def _append_column(b: Basis, column: Vector, is_cut: float, weight: float) -> bool:
    k = b.count
    if not extend_inverse(b, column, b.changes[k]):
        return False
    assign(b.steps[k], 1.0, column, b.width)
    b.lengths[k], b.slopes[k], b.count = is_cut, weight, k + 1
    return True


@kernel
def _remove_column(b: Basis, anchor: Vector, leaving: int) -> None:
    """If the anchor leaves, the first cut takes its place."""
    if leaving == ANCHOR:
        leaving = 0
        while not b.lengths[leaving]:
            leaving += 1
        add(anchor, 1.0, b.steps[leaving], b.width)
        for k in range(leaving + 1, b.count):
            add(b.steps[k], -b.lengths[k], b.steps[leaving], b.width)
    count, b.count = b.count, 0
    for k in range(count):
        if k != leaving:
            _append_column(b, b.steps[k], b.lengths[k], b.slopes[k])


@kernel
def _shorten(b: Basis, anchor: Vector, shortest: Vector) -> None:
    """Wolfe's minor cycle: towards the least-squares weights, dropping what falls to zero."""
    while True:
        outside_span(b, anchor, shortest)
        own = own_aim = 1.0
        share, leaving = 1.0, NOTHING
        for k in range(b.count):
            weight, aim = b.slopes[k], -b.couplings[k]
            own, own_aim = own - b.lengths[k] * weight, own_aim - b.lengths[k] * aim
            if aim < 0.0 and weight <= share * (weight - aim):
                share, leaving = weight / (weight - aim), k
        if own_aim < 0.0 and own <= share * (own - own_aim):
            share, leaving = own / (own - own_aim), ANCHOR
        for k in range(b.count):
            b.slopes[k] -= share * (b.couplings[k] + b.slopes[k])
        if leaving == NOTHING:
            return
        _remove_column(b, anchor, leaving)


@kernel
def _find_block(w: State) -> int:
    """Set the room along `direction`. Returns a constraint that blocks it at once, or -1."""
    p, near = w.probe, allowed_gap(w) / largest(w.g, w.width)
    apply_rows(w.limits, p.direction)
    blocking, fastest, p.ahead = -1, INDEPENDENT, inf
    for k in range(w.total):
        rate = p.direction[k]
        room = w.limits.upper[k] - w.x[k] if rate > 0.0 else w.x[k] - w.limits.lower[k]
        if room > near or room == inf:
            p.ahead = min(p.ahead, room / abs(rate))
        elif abs(rate) > fastest:
            blocking, fastest = k, abs(rate)
    return blocking


@kernel
def _place_cut(w: State) -> int:
    p = w.probe
    p.tries += 1
    length = min(p.length / relative_length(w, p.direction, w.region.size), p.ahead)
    assign_sum(w.trial, w.x, length, p.direction, w.width)
    for i in range(w.n if w.differences else 0):
        w.trial[i] += ASIDE * p.length * w.region.size[i] * irregular(i + w.survey.probes)
    apply_rows(w.limits, w.trial)
    drop_inactive(w, w.trial)
    if p.tries > MOST_TRIES or not project_trial(w):
        return ROUGH
    fill(w.qp.gamma_step, 0.0, w.width)  # Γ predicts nothing across a kink
    return MORE


@kernel
def _next_cut(w: State) -> int:
    b, p, shortest = w.basis, w.probe, w.survey.blend
    for _ in range(CUTS_FOR_EACH * w.n):
        _shorten(b, w.survey.residual, shortest)
        if largest(shortest, w.width) <= ENCLOSED:
            return PARABOLIC if w.verdict.has_seen_kink else ROUGH
        assign(p.direction, -1.0, shortest, w.width)
        k = _find_block(w)
        if b.count == w.directions or w.survey.probes > CUTS_FOR_EACH * w.n + SPARE_CUTS:
            break
        if k < 0:
            p.tries, p.too_short, p.too_long, p.lowest = 0, 0.0, inf, 0.0
            return _place_cut(w)
        outwards = 1.0 if p.direction[k] > 0.0 else -1.0
        if k < w.width:
            set_axis(p.change, k, outwards, w.width)
        else:
            fill(p.change, 0.0, w.width)
            add_row(w.limits, p.change, outwards, k - w.width)
        if not _append_column(b, p.change, 0.0, 0.0):
            break
    return ROUGH


@kernel
def _normalise(out: Vector, g: Vector, size: int) -> None:
    assign(out, 1.0 / (largest(g, size) or 1.0), g, size)


@kernel
def begin_cuts(w: State) -> int:
    clear_basis(w.basis)
    _normalise(w.survey.residual, w.g, w.width)
    w.survey.probes, w.probe.length = 0, FIRST_REACH
    return _next_cut(w)


@kernel
def _keep_cut(w: State, error: float) -> int:
    """Differences at x itself may straddle the kink, so their first cut replaces that gradient."""
    s, p = w.survey, w.probe
    s.probes += 1
    turn = dot(w.trial_g, w.qp.step, w.width) - dot(w.g, w.qp.step, w.width)
    w.verdict.has_seen_kink |= turn > JUMP * max(error, w.errors.threshold)
    factor = sqrt(0.25 * allowed_gap(w) / error)
    p.length = min(p.length * min(factor, REACH_FACTOR), LONGEST_REACH, w.max_radius)
    if w.differences and s.probes == 1:
        assign(s.residual, 1.0, p.change, w.width)
        return _next_cut(w)
    add(p.change, -1.0, s.residual, w.width)
    return _next_cut(w) if _append_column(w.basis, p.change, 1.0, 0.0) else ROUGH


@kernel
def take_cut(w: State) -> int:
    """Take in f and g at `trial`. The line is searched until its slope has turned."""
    p, shortest, gap, rise = w.probe, w.survey.blend, allowed_gap(w), w.trial_f - w.f
    error = abs(dot(w.trial_g, w.qp.step, w.width) - rise) if w.has_gradient else inf
    _normalise(p.change, w.trial_g, w.width)
    turned = dot(p.change, shortest, w.width) < 0.5 * dot(shortest, shortest, w.width)
    is_lowest = rise < p.lowest
    if is_lowest:
        p.lowest = rise
        assign(p.step, 1.0, w.qp.step, w.width)
    if p.lowest < -0.5 * gap and (turned or not is_lowest):
        return LOWER
    if error <= gap and (turned or (w.differences and w.survey.probes == 0)):
        return _keep_cut(w, error)
    if error <= gap or p.lowest < -0.5 * gap:
        p.too_short = p.length
    else:
        p.too_long = p.length
    p.length *= REACH_FACTOR if p.length == p.too_short else min(0.5, sqrt(gap / error))
    if not p.too_short < p.length < p.too_long:
        p.length = sqrt(p.too_short * p.too_long) or p.too_long / REACH_FACTOR
    answer = _place_cut(w) if p.too_long > NARROWEST * p.too_short else ROUGH
    return LOWER if answer == ROUGH and p.lowest < -w.errors.threshold else answer
