"""Whether f and g belong together. A wrong gradient can vanish too, and that is no solution.

For a true gradient, f₊ - f - ½(g + g₊)ᵀδ is of third order in δ. An error in g makes it first
order: the same per unit of length on two steps along one line, which noise in f is not.
"""

from .dense import assign, largest_product
from .jit import kernel
from .state import State

TRUSTED, DOUBTED, ON_TRIAL, REFUTED = range(4)


@kernel
def weigh_gradient(w: State, accepted: bool, noise: float) -> None:
    """Let the last step that f can resolve cast doubt on g, or confirm a doubt that it probed."""
    mismatch, rate = abs(w.cubic) - 100.0 * noise, w.cubic / w.step_length
    tolerated = w.tol * w.step_length * largest_product(w.sensitivity, w.size, w.width)
    if w.singular:  # a convex f can reach half the curvature
        tolerated = max(tolerated, abs(w.curvature))
    if mismatch <= tolerated:
        if w.trust == ON_TRIAL or tolerated > 100.0 * noise:
            w.trust = TRUSTED
    elif w.trust == ON_TRIAL and abs(rate - w.doubted_rate) <= 0.1 * abs(rate):
        w.trust = REFUTED
    else:
        way = -1.0 if accepted else 1.0  # from the new x, back over feasible ground
        w.trust, w.doubted_rate = DOUBTED, way * rate
        assign(w.doubted_step, way, w.step, w.width)
