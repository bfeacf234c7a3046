"""Whether a step is kept, and how the box changes."""

from math import inf

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, highest, larger, load, magnitude, splat
from ..._compiler.views import Vector
from ..dense import assign_sum, dot, largest, largest_product
from ..feasibility.rows import rounding_error
from ..qp.working_set import slack
from ..state import State

WARY_TRIALS = 8
PARABOLIC = 0.05  # the share of the curvature that the cubic term may reach in a parabola


@kernel
def noise_in_f(w: State) -> float:
    """The difference in f that rounding alone can make."""
    terms = splat(0.0)
    for i in range(0, w.width, LANES):
        slope = magnitude(load(w.g, i)) + load(w.verdict.sensitivity, i)
        terms = larger(slope * magnitude(load(w.x, i)), terms)
    return 20.0 * w.precision * (abs(w.f) + highest(terms))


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
    assign_sum(w.change, w.trial_g, -1.0, w.g, w.width)
    w.curvature = dot(w.change, w.qp.step, w.width)
    w.cubic = w.trial_f - w.f - dot(w.g, w.qp.step, w.width) - 0.5 * w.curvature


@kernel
def is_parabolic(w: State, noise: float) -> bool:
    return abs(w.cubic) <= PARABOLIC * abs(w.curvature) + 10.0 * noise


@kernel
def is_at_pole(w: State, noise: float) -> bool:
    """Whether the slope has leapt out of all proportion to f, as log s does at s = 1e-16."""
    change = abs(w.trial_f - w.f) + abs(dot(w.g, w.qp.step, w.width)) + noise
    return w.curvature > 1e6 * change and _meets_new_constraint(w)


@kernel
def actual_decrease(w: State, noise: float) -> float:
    """f - f₊, taken from the gradients as -½(g + g₊)ᵀδ once the difference is rounding noise.

    Cancellation within f can hide far more noise, which shows as trials that keep failing.
    """
    if w.verdict.idle > 1 and not w.differences:
        noise *= 1e3
    if w.predicted <= 10.0 * noise and w.trial_f <= w.lowest_f + noise and w.f - w.trial_f <= noise:
        return -dot(w.g, w.qp.step, w.width) - 0.5 * w.curvature
    return w.f - w.trial_f


@kernel
def adjust_radius(w: State, decrease: float) -> None:
    if not decrease > 0.1 * w.predicted:
        # The minimum of the parabola through f, its slope and f₊, as a share of the step.
        fall = -dot(w.g, w.qp.step, w.width)
        share = 0.5 * fall / (fall - decrease) if fall > max(decrease, 0.0) else 0.0
        w.region.radius = w.step_length * min(max(share, 0.2), 0.5)
    elif decrease > 0.5 * w.predicted:
        w.region.radius = min(max(w.region.radius, 3.0 * w.step_length), w.max_radius)


@kernel
def open_box(w: State) -> None:
    """By default the first step is modest beside x, so that it stays in the start's own basin."""
    radius, extent = w.first_radius, largest(w.x, w.width)
    if radius == inf:
        radius = min(max(0.5 * extent, 0.03), 0.5) if extent > 0.0 else 0.5
    w.region.radius = min(radius, w.max_radius)


@kernel
def reopen_box(w: State) -> None:
    w.region.radius = min(max(w.region.radius, 0.01), w.max_radius)


@kernel
def _meets_new_constraint(w: State) -> bool:
    """Whether the trial point lies on a limit that x does not."""
    near = 100.0 * rounding_error(w, w.x)
    for k in range(w.total):
        if w.held.side[k] and slack(w, w.trial, k) <= (0.0 if k < w.width else near) < slack(
            w, w.x, k
        ):
            return True
    return False


@kernel
def adjust_wariness(w: State, noise: float) -> None:
    """Keep off new constraints for a while if f is singular on one, as a logarithm is at zero.

    The signs are a value that is not finite, or a slope that leaps at the very end of the step.
    """
    leaps = (
        w.has_gradient != 0 and -4.0 * w.cubic > w.curvature > 1e-3 * w.predicted + 100.0 * noise
    )
    w.region.wary = max(0, w.region.wary - 1)
    if (w.trial_f == inf or leaps) and _meets_new_constraint(w):
        w.region.singular, w.region.wary = 1, WARY_TRIALS


@kernel
def credit_real_decrease(w: State) -> None:
    """A fall in f that the gradients predict closely is progress, whatever the noise seems."""
    if not w.has_gradient or w.verdict.idle == w.verdict.retries == 0:
        return
    rounding = 2e4 * w.precision * (abs(w.f) + largest_product(w.g, w.x, w.width))
    if w.lowest_f - w.trial_f > 10.0 * abs(w.cubic) + rounding:
        w.verdict.idle = w.verdict.retries = 0


@kernel
def count_idle(w: State, noise: float) -> None:
    """Progress is a fall in f or, once that is lost in noise, a far lower prediction."""
    w.verdict.idle += 1
    if w.trial_f < w.lowest_f - noise or w.predicted < 0.1 * w.verdict.last_predicted:
        w.verdict.idle, w.verdict.last_predicted = 0, w.predicted
