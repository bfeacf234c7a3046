"""Whether a step is kept, and how the box changes."""

from math import inf

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, highest, larger, load, magnitude, splat
from ..._compiler.views import Vector
from ..dense import assign_sum, dot, largest
from ..state import State

PARABOLIC = 0.05  # the share of the curvature that the cubic term may reach in a parabola
RESOLVED = 10.0  # times the band of noise: a change that f's own values measure well
POOR, GOOD = 0.1, 0.5  # shares of the predicted decrease, below and above which the box changes
LEAST_CUT, MOST_CUT = 0.5, 0.2  # of the step, for the box after a poor one
GROWTH = 3.0  # and after a good one
FIRST_SHARE, LEAST_FIRST = 0.5, 0.03  # the first box: a share of the largest variable, at least
REOPENED = 0.01  # a box that lets a corrected model show what it offers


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
    w.fall = -dot(w.g, w.qp.step, w.width)
    if w.has_gradient:
        assign_sum(w.change, w.trial_g, -1.0, w.g, w.width)
        w.curvature = dot(w.change, w.qp.step, w.width)
        w.cubic = w.trial_f - w.f + w.fall - 0.5 * w.curvature


@kernel
def is_parabolic(w: State) -> bool:
    return abs(w.cubic) <= PARABOLIC * abs(w.curvature) + RESOLVED * w.slopes.band


@kernel
def actual_decrease(w: State) -> float:
    """f - f₊, taken from the gradients as -½(g + g₊)ᵀδ where that is exact, or f too noisy."""
    band, decrease = w.slopes.band, w.f - w.trial_f
    lost = w.predicted <= RESOLVED * band and w.trial_f <= w.lowest_f + band and decrease <= band
    return w.fall - 0.5 * w.curvature if w.has_gradient and (lost or w.quadratic) else decrease


@kernel
def adjust_radius(w: State, decrease: float) -> None:
    if not decrease > POOR * w.predicted:
        # The minimum of the parabola through f, its slope and f₊, as a share of the step.
        share = 0.5 * w.fall / (w.fall - decrease) if w.fall > max(decrease, 0.0) else 0.0
        w.region.radius = w.step_length * min(max(share, MOST_CUT), LEAST_CUT)
    elif decrease > GOOD * w.predicted:
        w.region.radius = min(max(w.region.radius, GROWTH * w.step_length), w.max_radius)


@kernel
def open_box(w: State) -> None:
    """By default the first step is modest beside x, so that it stays in the start's own basin."""
    radius, extent = w.first_radius, largest(w.x, w.width)
    if radius == inf:
        radius = max(FIRST_SHARE * min(extent, 1.0), LEAST_FIRST) if extent > 0.0 else FIRST_SHARE
    w.region.radius = min(radius, w.max_radius)


@kernel
def reopen_box(w: State) -> None:
    w.region.radius = min(max(w.region.radius, REOPENED), w.max_radius)


@kernel
def cut_box(w: State) -> None:
    """The step led to no feasible point."""
    w.region.radius = MOST_CUT * w.step_length
