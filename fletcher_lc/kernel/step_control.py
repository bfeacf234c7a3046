"""Whether a step is kept, and how the box changes."""

from .dense import dot
from .jit import kernel
from .lanes import LANES, highest, larger, load, magnitude, splat
from .state import State


@kernel
def noise_in_f(w: State) -> float:
    """The difference in f that rounding alone can make."""
    terms = splat(0.0)
    for i in range(0, w.width, LANES):
        slope = magnitude(load(w.g, i)) + load(w.sensitivity, i)
        terms = larger(slope * magnitude(load(w.x, i)), terms)
    return 20.0 * w.precision * (abs(w.f) + highest(terms))


@kernel
def measure_step(w: State) -> None:
    length = splat(0.0)
    for i in range(0, w.width, LANES):
        length = larger(magnitude(load(w.step, i)) / load(w.size, i), length)
    w.step_length = highest(length)


@kernel
def actual_decrease(w: State, noise: float) -> float:
    """f - f₊, taken from the gradients as -½(g + g₊)ᵀδ once the difference is rounding noise."""
    if w.predicted <= 10.0 * noise and w.trial_f <= w.lowest_f + noise and w.f - w.trial_f <= noise:
        return -dot(w.g, w.step, w.width) - 0.5 * dot(w.change, w.step, w.width)
    return w.f - w.trial_f


@kernel
def adjust_radius(w: State, decrease: float) -> None:
    if not decrease > 0.1 * w.predicted:
        # The minimum of the parabola through f, its slope and f₊, as a share of the step.
        fall = -dot(w.g, w.step, w.width)
        share = 0.5 * fall / (fall - decrease) if fall > max(decrease, 0.0) else 0.0
        w.radius = w.step_length * min(max(share, 0.2), 0.5)
    elif decrease > 0.5 * w.predicted:
        w.radius = min(max(w.radius, 4.0 * w.step_length), w.max_radius)


@kernel
def reopen_box(w: State) -> None:
    w.radius = min(max(w.radius, 0.01), w.max_radius)


@kernel
def hit_a_wall(w: State, decrease: float) -> bool:
    """Whether f rose so steeply, and so unlike a parabola, that y says nothing about x."""
    curvature = dot(w.change, w.step, w.width)
    cubic = -decrease - dot(w.g, w.step, w.width) - 0.5 * curvature
    return -decrease > 10.0 * w.predicted and abs(cubic) > 0.05 * abs(curvature)
