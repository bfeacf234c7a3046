"""The error to assume in f, and how much f varies, from the curvature that steps have shown."""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from ..linalg.vectors import (
    absolute_dot,
    assign,
    fill,
    largest_product,
    raise_to_squares,
    weighted_dot,
)
from ..state import State

ROUNDING_MARGIN = 20.0  # times the estimate of rounding error, which leaves out f's inner terms
NOISE_MARGIN = 6.0  # standard deviations: the lowest of many values is itself some three too low
FADING = 0.7  # the share of a curvature that outlives a step, or less if that is long
NO_KINK = 1e-4  # of f: on a step with less effect, a kink could pass for a vast curvature
SHORT_STEP = 0.01  # of the sizes: its two ends are as good as one place


@kernel
def forget_errors(w: State) -> None:
    e = w.errors
    w.noise_level = e.deviation = w.noise
    e.threshold, e.rounding, e.measured_f = 0.0, 0.0, inf
    if not w.warm:
        fill(e.curvatures, 0.0, w.width)


@kernel
def note_curvature(w: State, accepted: bool, parabolic: bool) -> None:
    """From a trial: Hᵢᵢ ≥ yᵢ²/yᵀδ where f is convex. Σ|yᵢδᵢ| keeps that finite where it is not."""
    terms = absolute_dot(w.change, w.qp.step, w.width)
    if parabolic and terms > max(w.errors.threshold, NO_KINK * abs(w.f)):
        kept = min(FADING, 1.0 / (w.step_length * w.step_length)) if accepted else 1.0
        raise_to_squares(w.errors.curvatures, kept, 1.0 / terms, w.change, w.width)
    elif accepted and not parabolic and w.step_length > SHORT_STEP:
        fill(w.errors.curvatures, 0.0, w.width)


@kernel
def variation(w: State) -> float:
    """About how much f changes if x does by its own size."""
    size = w.region.size
    curved = weighted_dot(size, size, w.errors.curvatures, w.width)
    return max(largest_product(w.g, size, w.width), curved)


@kernel
def estimate_errors(w: State) -> None:
    """For x. The root is for a sum of squares of terms that cancel."""
    e, value, curved = w.errors, abs(w.f), weighted_dot(w.x, w.x, w.errors.curvatures, w.width)
    terms = value + largest_product(w.g, w.x, w.width) + sqrt(value) * sqrt(curved)
    e.rounding = w.precision * (terms + w.precision * curved)
    e.deviation = max(e.rounding, w.noise_level)
    e.threshold = max(ROUNDING_MARGIN * e.rounding, NOISE_MARGIN * w.noise_level)


@kernel
def adopt_curvatures(w: State, measured: Vector) -> None:
    """Replace the estimates by those of a measurement at x."""
    assign(w.errors.curvatures, 1.0, measured, w.width)
    estimate_errors(w)


@kernel
def assume_errors(w: State, f: float) -> None:
    """With no gradient to go by."""
    w.errors.deviation = max(w.noise_level, w.precision * abs(f))
    w.errors.threshold = NOISE_MARGIN * w.errors.deviation


@kernel
def assume_variation(w: State, variation: float) -> None:
    """Where only values have shown it: share it among the variables."""
    for i in range(w.n):
        w.errors.curvatures[i] = variation / (w.n * w.region.size[i] * w.region.size[i])
