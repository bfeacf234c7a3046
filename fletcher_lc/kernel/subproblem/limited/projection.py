"""The nearest point z to a target t, in Γ's metric, within the bounds and the rows.

For multipliers λ of the rows the nearest point within the bounds is clip(t + D⁻¹Aᵀλ). What remains
is to maximise a concave, piecewise quadratic function of λ, whose gradient is the rows' residual.
Newton's method does so over the active rows, with an exact line search. A row is dropped when its
multiplier reaches zero, and violated rows are added once the others are met.

Where the active rows are dependent on the free variables, the function is linear along that
dependence p. The search then follows p until a variable comes free or a row is dropped. If neither
ever happens, p proves that the constraints conflict. A dependent row that is met already is set
aside, and at the end its multiplier passes to others, so that the working set is independent.
"""

from math import inf, sqrt

from ...._compiler.jit import kernel
from ...._compiler.lanes import LANES, if_above, larger, load, magnitude, smaller, splat, store
from ...._compiler.views import Vector
from ... import codes
from ...factors.limited.gram import add_active_rows, factorise, solve_rows
from ...factors.limited.working_set import drop_row, mark_active
from ...factors.state import Face, WorkingSet
from ...linalg.vectors import assign, dot, fill, largest, weighted_dot
from ...rows.interface import apply_rows, row_terms
from ...state import State
from .breakpoints import advance, find_breakpoints, find_root, survey

SUMMATION = 2e-16  # the error of a row's value, relative to its terms and to √n
LOOSEST = 1e-10  # the most that this may grow to, where rows conflict by rounding error
SPILL = 1e-3  # of |z|: the terms of other rows, whose rounding error reaches a row that has none
NO_PART = 1e-13  # a part of a dependence below this share of the largest is zero
LOOSENING = 4.0  # of that tolerance, each time a Newton step that should have been exact is not
LONGEST_NEWTON = 1e3  # beyond this multiple of a Newton step, only noise can be left of its slope
MOST_STEPS = 50  # for each row, against a cycle that rounding keeps up


@kernel
def _add_clipped(working: WorkingSet, face: Face, lower: Vector, upper: Vector) -> None:
    """A variable exactly on a bound stays as it was."""
    zero, one = splat(0.0), splat(1.0)
    for i in range(0, working.width, LANES):
        v, low, high = load(face.unclipped, i), load(lower, i), load(upper, i)
        was = load(working.side, i)
        exists = load(working.free, i) + magnitude(was)
        side = if_above(v, low, zero, smaller(was, zero))
        side = side + if_above(high, v, zero, larger(was, zero))
        side = if_above(low, v, zero - one, if_above(v, high, one, side))
        side = exists * if_above(high, low, side, if_above(was, zero, one, zero - one))
        store(working.side, i, side)
        store(working.free, i, exists - magnitude(side))


@kernel
def _place_point(w: State, z: Vector, lower: Vector, upper: Vector) -> None:
    zero = splat(0.0)
    for i in range(0, w.width, LANES):
        low, high, side = load(lower, i), load(upper, i), load(w.working.side, i)
        inside = larger(low, smaller(high, load(w.face.unclipped, i)))
        store(z, i, if_above(side, zero, high, if_above(zero, side, low, inside)))
    apply_rows(w.limits, z)


@kernel
def _measure_rows(
    w: State, z: Vector, lower: Vector, upper: Vector, share: float, floor: float
) -> None:
    """Set each row's tolerance: `share` of its terms, or of their bound |z| if that decides."""
    length = sqrt(dot(z, z, w.width))
    for j in range(w.m):
        k, terms = w.width + j, length
        gap = max(lower[k] - z[k], z[k] - upper[k])
        if w.working.side[k]:
            gap = abs(z[k] - (upper[k] if w.working.side[k] > 0.0 else lower[k]))
        if -LOOSEST * length <= gap <= LOOSEST * length:
            terms = row_terms(w.limits, j, z)
        w.face.tolerances[j] = share * (terms + SPILL * length + floor)


@kernel
def _find_residuals(
    working: WorkingSet, face: Face, z: Vector, lower: Vector, upper: Vector, exactly: bool
) -> bool:
    """Whether an active row is off its limit. Unless `exactly`, a tolerable gap counts as zero."""
    found = False
    fill(face.residuals, 0.0, working.limited_rows)
    for place in range(working.n_active):
        k = working.active_rows[place]
        residual = (upper[k] if working.side[k] > 0.0 else lower[k]) - z[k]
        if exactly or not abs(residual) <= face.tolerances[k - working.width]:
            face.residuals[place], found = residual, True
    return found


@kernel
def _add_violated(working: WorkingSet, face: Face, z: Vector, lower: Vector, upper: Vector) -> bool:
    """Add the most violated rows, as many as could be independent. False if there is none."""
    before = working.n_active
    for _ in range(max(1, face.n_free - before)):
        chosen, worst = -1, 0.0
        for j in range(working.m):
            k = working.width + j
            violation = max(lower[k] - z[k], z[k] - upper[k])
            is_taken = working.side[k] or face.aside[j]
            if violation > max(worst, face.tolerances[j]) and not is_taken:
                chosen, worst = k, violation
        if chosen < 0:
            break
        mark_active(working, chosen, -1.0 if z[chosen] < lower[chosen] else 1.0)
        face.multipliers[chosen - working.width] = 0.0
    return working.n_active > before


@kernel
def _first_to_vanish(
    working: WorkingSet, face: Face, lower: Vector, upper: Vector, reach: float
) -> tuple[int, float]:
    """The place of the inequality whose multiplier reaches zero within `reach`, or -1, and when."""
    first = -1
    for place in range(working.n_active):
        k = working.active_rows[place]
        rate = working.side[k] * face.ascent[place]
        room = max(0.0, -working.side[k] * face.multipliers[k - working.width])
        if lower[k] < upper[k] and rate > 0.0 and room <= reach * rate:
            first, reach = place, room / rate
    return first, reach


@kernel
def _take_step(w: State, s: float, vanishing: int, lower: Vector, upper: Vector) -> None:
    advance(w.pairs, w.working, w.face, s, lower, upper)
    for place in range(w.working.n_active):
        w.face.multipliers[w.working.active_rows[place] - w.width] += s * w.face.ascent[place]
    if vanishing >= 0:
        drop_row(w.working, w.face, vanishing)


@kernel
def _slope_along(working: WorkingSet, face: Face, count: int) -> tuple[float, float]:
    """The slope along `ascent`, and the part of it that the rows' tolerances could explain."""
    p, tolerance = face.ascent, 0.0
    for place in range(count):
        tolerance += abs(p[place]) * face.tolerances[working.active_rows[place] - working.width]
    return dot(p, face.residuals, count), tolerance


@kernel
def _newton_step(w: State, lower: Vector, upper: Vector) -> bool:
    """Returns whether the step was a full one, which leaves only rounding error in the rows."""
    p = w.face.ascent
    solve_rows(w.face, p, w.face.residuals)
    vanishing, reach = _first_to_vanish(w.working, w.face, lower, upper, LONGEST_NEWTON)
    if reach == 0.0:
        drop_row(w.working, w.face, vanishing)
        return False
    fill(w.face.pull, 0.0, w.width)
    add_active_rows(w.limits, w.working, w.face.pull, 1.0, p, w.working.n_active)
    find_breakpoints(w.pairs, w.working, w.face, lower, upper)
    slope, tolerance = _slope_along(w.working, w.face, w.working.n_active)
    s = find_root(w.pairs, w.face, slope, min(tolerance, 0.5 * slope), reach)[0]
    _take_step(w, s, vanishing if s == reach else -1, lower, upper)
    return s < reach or vanishing < 0


@kernel
def _take_dependence(working: WorkingSet, face: Face, place: int) -> tuple[float, float]:
    """Clear the dependence of noise. Returns the slope along it, and the tolerance of that."""
    p, zero = face.ascent, splat(0.0)
    fill(p, 0.0, working.limited_rows)
    assign(p, 1.0, face.basis[place], place + 1)
    noise = NO_PART * largest(p, place + 1)
    for earlier in range(place):
        if abs(p[earlier]) <= noise:
            p[earlier] = 0.0
    for i in range(0, working.width, LANES):
        d = load(face.pull, i) * magnitude(load(working.side, i))
        store(face.pull, i, if_above(magnitude(d), splat(noise), d, zero))
    return _slope_along(working, face, place + 1)


@kernel
def _turn_round(face: Face) -> None:
    assign(face.ascent, -1.0, face.ascent, face.limited_rows)
    assign(face.pull, -1.0, face.pull, face.width)


@kernel
def _set_aside(working: WorkingSet, face: Face, place: int) -> None:
    """The dependent row is met. It keeps its multiplier, and waits."""
    k = working.active_rows[place]
    face.aside[k - working.width] = working.side[k]
    drop_row(working, face, place)


@kernel
def _recall_rows(
    working: WorkingSet, face: Face, z: Vector, lower: Vector, upper: Vector, every: bool
) -> None:
    """End the wait of the rows that a step has taken off their limits, or of `every` one."""
    for j in range(working.m):
        k, side = working.width + j, face.aside[j]
        gap = abs(z[k] - (upper[k] if side > 0.0 else lower[k]))
        if side and (every or gap > face.tolerances[j]):
            face.aside[j] = 0.0
            if face.multipliers[j] or (lower[k] == upper[k] and not every):
                mark_active(working, k, side)


@kernel
def _shed_dependence(w: State, place: int, lower: Vector, upper: Vector) -> None:
    """Pass a dependent row's multiplier to the others, until one vanishes. The point stays."""
    j = w.working.active_rows[place] - w.width
    if w.face.multipliers[j] == 0.0:
        drop_row(w.working, w.face, place)
        return
    _take_dependence(w.working, w.face, place)
    if w.face.multipliers[j] > 0.0:
        _turn_round(w.face)
    vanishing, reach = _first_to_vanish(w.working, w.face, lower, upper, abs(w.face.multipliers[j]))
    find_breakpoints(w.pairs, w.working, w.face, lower, upper)
    _, falling, _, first = survey(w.pairs, w.face, 0.0)
    s = 0.0 if falling > 0.0 else min(first, reach)
    _take_step(w, s, -1 if s < reach else vanishing if vanishing >= 0 else place, lower, upper)


@kernel
def _make_independent(w: State, lower: Vector, upper: Vector) -> bool:
    """Each turn frees a variable or drops a row, unless rounding error interferes."""
    for _ in range(1 + 2 * w.m):
        dependent = factorise(w)
        if dependent < 0:
            return True
        _shed_dependence(w, dependent, lower, upper)
    return False


@kernel
def _follow_dependence(
    w: State, slope: float, tolerance: float, lower: Vector, upper: Vector
) -> float:
    """Go uphill along the dependence. Returns the slope that lasts for ever, or zero."""
    if slope < 0.0:
        _turn_round(w.face)
    vanishing, reach = _first_to_vanish(w.working, w.face, lower, upper, inf)
    find_breakpoints(w.pairs, w.working, w.face, lower, upper)
    s, lasting = find_root(w.pairs, w.face, abs(slope), tolerance, reach)
    _take_step(w, s, vanishing if s == reach else -1, lower, upper)
    blur = NO_PART * s * weighted_dot(w.face.pull, w.face.pull, w.pairs.metric, w.width)
    return lasting if lasting > blur else 0.0  # far breakpoints are inexact: measure it again


@kernel
def export_conflict(working: WorkingSet, face: Face) -> None:
    """After INFEASIBLE: put in `coefficients` the multipliers y with Σ yₖaₖ = 0."""
    fill(working.coefficients, 0.0, working.total)
    assign(working.coefficients, -1.0, face.pull, working.width)
    for place in range(working.n_active):
        working.coefficients[working.active_rows[place]] = face.ascent[place]


@kernel
def project_within(w: State, z: Vector, lower: Vector, upper: Vector, floor: float) -> int:
    """Project, from the active rows' `multipliers` and the `unclipped` point that goes with them.

    Terms below `floor` are of no account. Returns SUCCESS, INFEASIBLE or ILL_CONDITIONED.
    """
    _add_clipped(w.working, w.face, lower, upper)
    _place_point(w, z, lower, upper)
    if w.m == 0:
        return codes.SUCCESS
    fill(w.face.aside, 0.0, w.limited_rows)
    share, newcomers = SUMMATION * (LANES + sqrt(w.n)), w.m
    _measure_rows(w, z, lower, upper, share, floor)
    for _ in range(MOST_STEPS * (w.m + LANES)):
        dependent = factorise(w)
        if dependent > newcomers:  # it can wait, as an independent row has just been added
            drop_row(w.working, w.face, dependent)
            continue
        if dependent >= 0:
            _find_residuals(w.working, w.face, z, lower, upper, True)
            slope, tolerance = _take_dependence(w.working, w.face, dependent)
            if abs(slope) <= tolerance:
                _set_aside(w.working, w.face, dependent)
                continue
            lasting = _follow_dependence(w, slope, tolerance, lower, upper)
            if lasting * share > LOOSEST * tolerance:
                return codes.INFEASIBLE
            if lasting > 0.0:
                share *= 2.0 * lasting / tolerance
        elif _find_residuals(w.working, w.face, z, lower, upper, False):
            worst = largest(w.face.residuals, w.working.n_active)
            if _newton_step(w, lower, upper) and worst <= LOOSEST * sqrt(dot(z, z, w.width)):
                share = max(share, min(LOOSENING * share, LOOSEST))
        else:
            newcomers = w.working.n_active
            if _add_violated(w.working, w.face, z, lower, upper):
                continue
            _recall_rows(w.working, w.face, z, lower, upper, True)
            return codes.SUCCESS if _make_independent(w, lower, upper) else codes.ILL_CONDITIONED
        newcomers = w.m
        _place_point(w, z, lower, upper)
        _measure_rows(w, z, lower, upper, share, floor)
        _recall_rows(w.working, w.face, z, lower, upper, False)
    return codes.ILL_CONDITIONED
