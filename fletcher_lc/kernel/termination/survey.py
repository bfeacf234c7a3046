"""Measuring the decrease that is left: probes along directions made conjugate as they come.

The curvature comes from a fit's products with J, from gradients, or from values alone. A stiff
direction can hide a soft one from any test on the residual, so directions are counted instead.
Each function returns what a probe would: MORE, PARABOLIC once all is measured, or why it cannot be.
"""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..derivatives.differences import prepare_face
from ..derivatives.room import add_nearby, admit, irregular, room_along
from ..derivatives.rounding import variation
from ..factors.interface import (
    complete_working_set,
    estimate_multipliers,
    face_dimension,
    refine_multipliers,
    span_face,
)
from ..factors.working_set import add_equalities
from ..gamma.interface import times_gamma
from ..linalg.matrices import add_combination, products
from ..linalg.vectors import (
    absolute_dot,
    add,
    assign,
    assign_sum,
    dot,
    fill,
    largest,
    largest_product,
    multiply,
)
from ..region.step_control import relative_length
from ..rows.interface import add_row_magnitudes, apply_rows
from ..state import State
from .basis import (
    add_decrease,
    append,
    clear_basis,
    eliminate,
    extend_inverse,
    remove_couplings,
)
from .directions import LEAST_PROBES, find_diagonal, next_edge, next_on_face
from .probe import (
    AIMED,
    BLOCKED,
    BRACKETED,
    FLAT,
    GRADIENTS,
    KINKED,
    MORE,
    PARABOLIC,
    PRODUCTS,
    ROUGH,
    VALUES,
    begin_probe,
    least_effect,
    read_probe,
)
from .progress import tolerated
from .recent import recall, recent_count, remember

OWN_PROBE, BLEND = -1, -2  # as `crossed`
GRADIENT_REACH = 1e-9  # of the sizes: nearer limits leave a probe too little room
OFF_FACE = 1e-9  # of a step: a larger change in an active constraint
KEPT_SHARE = 0.25  # of its curvature: a direction that loses more to the others is probed again
MOST_PASSES = 6
UNTRUSTED = 400.0  # times gᵀδ: what is put down for a line that is bracketed, but no parabola
AT_ONCE = 0.45  # of yᵀδ: a cubic term that puts all the turn in the slope at x, as a kink does
MOST_CROSSED = 40  # directions that values couple with each other, at a call for each pair
BLEND_SHARE, KINK_RISE = 0.03, 8.0  # so short a move rises this much more only across a kink
FORETOLD = 1e-4  # of yᵀδ: an error within which Γ has predicted a probe
GOOD_PART = 0.1  # of a direction, beside the sizes
FEW_RECENT = 8  # steps that are worth recalling, where all of them could not span the face


@kernel
def _is_on_face(w: State) -> bool:
    """Of the pair in `probe`."""
    step = w.probe.step
    if w.working.n_active:
        apply_rows(w.limits, step)
    size = w.total if w.working.n_active else w.width
    return largest_product(step, w.working.side, size) <= OFF_FACE * largest(step, w.width)


@kernel
def _append_pair(w: State, curvature: float, is_parabolic: bool) -> None:
    """The conjugate step in `probe`, with its change in g."""
    b, p = w.basis, w.probe
    slope = dot(w.survey.residual, p.step, w.width)
    b.doubt += 0.0 if is_parabolic else UNTRUSTED * abs(slope)
    add_decrease(b, 0.5 * slope * (slope / curvature), -slope / curvature, p.step)
    append(b, p.step, p.change, slope, curvature)


@kernel
def _recall_steps(w: State) -> None:
    """Newest first. An f that vanishes where g does leaves little doubt of g."""
    b, p, count, dimension = w.basis, w.probe, recent_count(w), w.survey.dimension
    if dimension > min(count + LEAST_PROBES, w.directions):
        count = min(count, FEW_RECENT, w.directions - LEAST_PROBES)
    scale = min(variation(w), w.first_f - w.f)
    allowed = w.tol * scale if abs(w.f) <= w.tol * w.tol * scale else tolerated(w)
    for age in range(count):
        if b.count == dimension:
            return
        if recall(w, age, p.step, p.change) <= allowed and _is_on_face(w):
            curvature = eliminate(b, p.step, p.change)
            if curvature > 0.0:
                _append_pair(w, curvature, True)


@kernel
def _begin_direction(w: State, length: float) -> int:
    s = w.survey
    s.crossed = OWN_PROBE
    return MORE if s.source == PRODUCTS else begin_probe(w, s.index > s.candidates, length)


@kernel
def _go_on(w: State) -> int:
    """Begin the next direction that has room."""
    s = w.survey
    while True:
        on_face = s.index < s.candidates and next_on_face(w)
        if not on_face and s.blend_curvature > 0.0:
            assign_sum(w.trial, w.x, 1.0, s.blend, w.width)
            s.crossed = BLEND
            if admit(w.limits, w.trial):
                return MORE
            s.blend_curvature = 0.0
        if not (on_face or next_edge(w)):
            return PARABOLIC
        s.probes, s.passes = s.probes + 1, 0
        answer = _begin_direction(w, 0.0)
        if answer != BLOCKED or (on_face and s.source != GRADIENTS):
            return answer
        if on_face:  # a degenerate face: all that the slope offers stays in doubt
            w.basis.doubt += UNTRUSTED * absolute_dot(s.residual, w.region.size, w.width)
            continue
        if largest(w.qp.step, w.width) > 0.0:  # at a degenerate vertex the QP has found a way out
            assign(s.blend, 1.0, w.qp.step, w.width)


@kernel
def _start_face(w: State, conjugate: bool) -> int:
    s = w.survey
    s.index = s.probes = s.flats = s.conjugate = s.predicted = 0
    s.blend_slope = s.blend_curvature = 0.0
    s.candidates = s.dimension + (s.dimension > 0)
    if s.source == VALUES:
        s.candidates, s.conjugate = span_face(w, conjugate)
        fill(s.blend, 0.0, w.width)
    clear_basis(w.basis)
    if s.source == GRADIENTS:
        _recall_steps(w)
    return _go_on(w)


@kernel
def begin_survey(w: State, source: int) -> int:
    s = w.survey
    s.source, s.response = source, 0.0
    if source == VALUES:
        prepare_face(w, w.x, sqrt(least_effect(w) / variation(w)) if variation(w) else 0.0)
    else:
        add_nearby(w, w.x, GRADIENT_REACH)
        add_equalities(w)
        complete_working_set(w)
    s.dimension = face_dimension(w)
    estimate_multipliers(w, w.g)
    refine_multipliers(w)
    multiply(s.residual, w.working.remainder, w.working.free, w.width)
    fill(s.row_terms, 0.0, w.width)
    for j in range(w.working.n_active):
        row = w.working.active_rows[j] - w.width
        add_row_magnitudes(w.limits, s.row_terms, abs(w.working.row_weights[j]), row)
    return _start_face(w, not w.gamma.guessed)


@kernel
def _note_reach(w: State) -> None:
    """The variables that take a good part in the direction of `probe` have no measured size."""
    d, size = w.probe.direction, w.region.size
    extent = relative_length(w, d, size)
    for i in range(w.n):
        if abs(d[i]) > GOOD_PART * extent * size[i]:
            w.basis.flat_reach[i] = inf


@kernel
def _count_flat(w: State) -> int:
    """An irregular direction without curvature speaks for all that are left, or two do."""
    s = w.survey
    if s.source == GRADIENTS and not w.probe.is_edge:
        s.flats += 1
        if s.flats > 1 or w.basis.count == 0 or w.basis.count + 1 == s.dimension:
            s.index = s.candidates
    return _go_on(w)


@kernel
def _probe_again(w: State, curvature: float) -> int:
    """Along what is left of the step once it is conjugate, which was to have this curvature."""
    s, p = w.survey, w.probe
    s.passes += 1
    if s.conjugate and 2 * s.passes == MOST_PASSES and not p.is_edge:
        return _start_face(w, False)
    if s.passes == MOST_PASSES:
        _note_reach(w)
        if s.source != GRADIENTS:
            return ROUGH
        w.basis.doubt += UNTRUSTED * abs(dot(s.residual, p.step, w.width))
        return _count_flat(w)
    assign(p.direction, 1.0, p.step, w.width)
    hoped = max(curvature, sqrt(w.precision) * p.curvature)
    answer = _begin_direction(w, sqrt(min(p.curvature, AIMED * least_effect(w)) / hoped))
    return _go_on(w) if answer == BLOCKED else answer


@kernel
def _take_couplings(w: State, is_parabolic: bool) -> int:
    """The probe is complete, and so are its `couplings` with the earlier directions."""
    s, b, p = w.survey, w.basis, w.probe
    curvature, slope = remove_couplings(b, p.step, p.curvature), p.slope
    if not curvature > KEPT_SHARE * p.curvature:
        return _probe_again(w, abs(curvature))
    for k in range(b.count):
        slope -= b.couplings[k] * b.slopes[k]
    if p.is_edge:
        fall = max(-slope, 0.0)
        b.doubt += 0.0 if is_parabolic else fall
        add_decrease(b, 0.5 * fall * (fall / curvature), fall / curvature, p.step)
    elif s.source != VALUES:
        add_combination(p.change, -1.0, b.couplings, b.changes, b.count)
        _append_pair(w, curvature, is_parabolic)
    else:
        add_decrease(b, 0.5 * slope * (slope / curvature), -slope / curvature, p.step)
        share = BLEND_SHARE * abs(irregular(s.probes)) / sqrt(s.dimension)
        add(s.blend, share, p.step, w.width)
        s.blend_slope += share * slope
        s.blend_curvature += share * share * curvature
        if s.dimension <= min(MOST_CROSSED, w.directions) and extend_inverse(b, p.step, p.change):
            assign(p.change, curvature, p.change, w.width)
            append(b, p.step, p.change, slope, curvature)
            find_diagonal(w)
    return _go_on(w)


@kernel
def _place_corner(w: State) -> int:
    """At x + δ + t·vⱼ, where f shows the coupling vⱼᵀHδ. Keeps t in `couplings` meanwhile."""
    s, b, v = w.survey, w.basis, w.errors.line
    if s.crossed == b.count:
        return _take_couplings(w, True)
    assign(v, 1.0, b.steps[s.crossed], w.width)
    ahead, behind = room_along(w.limits, w.x, v)
    length = min(b.lengths[s.crossed], 0.5 * max(ahead, behind))
    b.couplings[s.crossed] = length if 0.5 * ahead >= length else -length
    assign_sum(w.trial, w.x, 1.0, w.probe.step, w.width)
    add(w.trial, b.couplings[s.crossed], v, w.width)
    return MORE if admit(w.limits, w.trial) else ROUGH


@kernel
def _take_corner(w: State) -> int:
    b, p, k = w.basis, w.probe, w.survey.crossed
    t, own_rise = b.couplings[k], p.slope + 0.5 * p.curvature
    b.couplings[k] = (w.trial_f - w.f - own_rise) / t - b.slopes[k] - 0.5 * t
    w.survey.crossed += 1
    return _place_corner(w) if abs(b.couplings[k]) < inf else ROUGH


@kernel
def _take_blend(w: State) -> int:
    """Parabolas fit any symmetric kink, and noise too, but not at a second, far shorter length."""
    s = w.survey
    rise, expected = w.trial_f - w.f - s.blend_slope, 0.5 * s.blend_curvature
    s.blend_curvature = 0.0
    return _go_on(w) if abs(rise) <= KINK_RISE * expected + w.errors.threshold else KINKED


@kernel
def _take_flat(w: State) -> int:
    """f is straight for as far as there is room."""
    s, b, p = w.survey, w.basis, w.probe
    if s.conjugate and not p.is_edge:  # Γ's directions mix variables of quite unlike effects
        return _start_face(w, False)
    _note_reach(w)
    behind = p.slope * (p.behind / p.length) if p.slope > w.errors.threshold else 0.0
    if max(behind, -p.lowest) > 0.0:
        length = -p.behind if behind > -p.lowest else p.lowest_at
        add_decrease(b, 2.0 * max(behind, -p.lowest), 2.0 * length, p.direction)
    return _count_flat(w)


@kernel
def _is_predicted(w: State) -> bool:
    """An irregular step has a share of every direction, so any fault in Γ would show in y - Γδ."""
    p, error = w.probe, w.errors.line
    times_gamma(w, error, p.step)
    add(error, -1.0, p.change, w.width)
    estimate_multipliers(w, error)
    missed = largest_product(w.working.remainder, w.working.free, w.width)
    return missed * largest(p.step, w.width) * w.survey.dimension**2 <= FORETOLD * p.curvature


@kernel
def take_probe(w: State) -> int:
    """Take in the evaluation at `trial`."""
    s, p = w.survey, w.probe
    if s.crossed != OWN_PROBE:
        return _take_blend(w) if s.crossed == BLEND else _take_corner(w)
    answer = read_probe(w)
    if answer != PARABOLIC and answer != BRACKETED:
        return _take_flat(w) if answer == FLAT else answer
    if s.source == VALUES:
        s.crossed = 0
        return _place_corner(w)
    if answer == BRACKETED and w.cubic > AT_ONCE * p.curvature and not p.is_edge:
        return KINKED
    mismatch = max(abs(w.cubic) - w.errors.threshold, 0.0)
    if answer == BRACKETED:
        w.basis.doubt += 0.5 * mismatch * (mismatch / p.curvature)
    if not (p.is_edge or s.passes) and w.basis.count + 1 < s.dimension:
        s.predicted = mismatch <= FORETOLD * p.curvature and _is_predicted(w)
    remember(w, p.step, p.change, p.curvature, w.cubic)
    products(w.basis.couplings, w.basis.steps, w.basis.count, p.change)
    return _take_couplings(w, answer == PARABOLIC)


@kernel
def take_product(w: State, error: float) -> int:
    """Take in Hd from `gradient`, and the error in dᵀHd.

    Making the directions conjugate by products Jᵀ(Jd) is Gram-Schmidt's QR factorisation of JZ.
    """
    p = w.probe
    assign(p.step, 1.0, p.direction, w.width)
    multiply(p.change, w.gradient, w.limits.scale, w.width)
    p.slope, p.curvature = dot(w.g, p.step, w.width), dot(p.change, p.step, w.width)
    p.is_edge = w.survey.index > w.survey.candidates
    if not p.curvature > error:
        return ROUGH
    products(w.basis.couplings, w.basis.steps, w.basis.count, p.change)
    return _take_couplings(w, True)
