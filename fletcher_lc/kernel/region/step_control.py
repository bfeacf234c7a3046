"""Whether a step is kept, and how the box changes."""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, highest, larger, load, magnitude, splat, store, total
from ..._compiler.views import Vector
from ..linalg.vectors import dot, largest
from ..state import State

PARABOLIC = 0.05  # the share of the curvature that the cubic term may reach in a parabola
RESOLVED = 10.0  # times the noise threshold: a change that f's own values measure well
POOR, GOOD = 0.1, 0.5  # values of ρ, below and above which the box changes
LEAST_CUT, MOST_CUT = 0.5, 0.2  # of the step, for the box after a poor one
GROWTH, MOST_GROWTH = 3.0, 30.0  # and after a good one
CUBIC_SHARE = 0.03  # of the decrease: what the cubic term may reach in the larger box
LEVEL = 1e-3  # of the slope at x
BY_POLE = 1e6  # times the decrease: a gᵀδ that only the slope beside a pole explains
SMALL_SHARE = 0.25  # of gᵀδ
FIRST_SHARE, LEAST_FIRST = 0.5, 0.03  # the first box: a share of the largest variable, at least
REOPENED = 0.01  # a box that lets a corrected model show what it offers
WARY_SHARE = 0.9  # of the way to a new constraint, where f may be singular on it


@kernel
def relative_length(w: State, v: Vector, sizes: Vector) -> float:
    """max |vᵢ| / sizeᵢ"""
    length = splat(0.0)
    for i in range(0, w.width, LANES):
        length = larger(magnitude(load(v, i)) / load(sizes, i), length)
    return highest(length)


@kernel
def measure_step(w: State) -> None:
    w.step_length = relative_length(w, w.qp.step, w.region.size)


@kernel
def measure_change(w: State) -> None:
    """y = g₊ - g, the curvature along the step, and how far f is from a parabola there."""
    if not w.has_gradient:
        w.fall = -dot(w.g, w.qp.step, w.width)
    else:
        falls = curvatures = splat(0.0)
        for i in range(0, w.width, LANES):
            step, change = load(w.qp.step, i), load(w.trial_g, i) - load(w.g, i)
            store(w.change, i, change)
            falls, curvatures = falls - load(w.g, i) * step, curvatures + change * step
        w.fall, w.curvature = total(falls), total(curvatures)
        w.cubic = w.trial_f - w.f + w.fall - 0.5 * w.curvature


@kernel
def is_parabolic(w: State) -> bool:
    return abs(w.cubic) <= PARABOLIC * abs(w.curvature) + RESOLVED * w.errors.threshold


@kernel
def _has_leapt(w: State, decrease: float) -> bool:
    """Whether the step has passed over lower ground, onto a plateau or into another basin.

    f then falls by far less than a parabola's half of gᵀδ. On a plateau the slope has vanished.
    A first step is distrusted as soon as f is no parabola along it, as its length was a guess.
    """
    if w.origin or not RESOLVED * w.errors.threshold < decrease < SMALL_SHARE * w.fall:
        return False
    if w.fall > BY_POLE * decrease and w.trial_f - w.best_f > LEVEL * abs(w.best_f):
        return False  # shorter steps lead only higher
    level = abs(w.fall - w.curvature) < LEVEL * w.fall
    return level or (w.gamma.guessed != 0 and not is_parabolic(w))


@kernel
def actual_decrease(w: State) -> float:
    """f - f₊, taken from the gradients as -½(g + g₊)ᵀδ where that is exact, or f too noisy.

    A leap counts as none.
    """
    threshold, decrease = w.errors.threshold, w.f - w.trial_f
    if not w.has_gradient:
        return decrease
    lost = (
        w.predicted <= RESOLVED * threshold
        and w.trial_f <= w.lowest_f + threshold
        and decrease <= threshold
    )
    if lost or w.quadratic:
        return w.fall - 0.5 * w.curvature
    return 0.0 if _has_leapt(w, decrease) else decrease


@kernel
def _shrink_box(w: State, share: float) -> None:
    """To a share of the step, which a projection may have made longer than the box allowed."""
    w.region.radius = share * min(w.step_length, w.region.radius)


@kernel
def adjust_radius(w: State, rho: float, decrease: float) -> None:
    if not rho > POOR:
        # The minimum of the parabola through f, its slope and f₊, as a share of the step.
        share = 0.5 * w.fall / (w.fall - decrease) if w.fall > max(decrease, 0.0) else 0.0
        _shrink_box(w, min(max(share, MOST_CUT), LEAST_CUT))
    elif rho > GOOD:
        if w.region.radius >= MOST_GROWTH * w.step_length:
            return
        growth = GROWTH
        if w.has_gradient and CUBIC_SHARE * decrease > GROWTH * GROWTH * abs(w.cubic):
            growth = min(sqrt(CUBIC_SHARE * decrease / abs(w.cubic)), MOST_GROWTH)
        w.region.radius = min(max(w.region.radius, growth * w.step_length), w.max_radius)


@kernel
def open_box(w: State, last_step: float) -> None:
    """By default the first step is modest beside x, so that it stays in the start's own basin."""
    radius, extent = w.first_radius, largest(w.x, w.width)
    if radius == inf:
        radius = max(FIRST_SHARE * min(extent, 1.0), LEAST_FIRST) if extent > 0.0 else FIRST_SHARE
    w.region.radius = min(radius, MOST_GROWTH * last_step, w.max_radius)


@kernel
def reopen_box(w: State) -> None:
    w.region.radius = min(max(w.region.radius, REOPENED), w.max_radius)


@kernel
def cut_box(w: State) -> None:
    """The step led to no feasible point."""
    _shrink_box(w, MOST_CUT)


@kernel
def fit_box(w: State) -> None:
    """Around a step that the model did not choose."""
    w.region.radius = min(max(w.region.radius, w.step_length), w.max_radius)
