"""Whether f and g belong together. A wrong gradient can vanish too, and that is no solution.

For a true gradient, f₊ - f - ½(g + g₊)ᵀδ is of third order in δ. An error in g makes it first
order: the same per unit of length on two steps along one line, which noise in f is not.
"""

from ..._compiler.jit import kernel
from ..dense import assign, largest_product
from ..state import State

TRUSTED, DOUBTED, ON_TRIAL, REFUTED = range(4)


@kernel
def weigh_gradient(w: State, accepted: bool, noise: float) -> None:
    """Let the last step that f can resolve cast doubt on g, or confirm a doubt that it probed."""
    mismatch, rate = abs(w.cubic) - 100.0 * noise, w.cubic / w.step_length
    tolerated = (
        w.tol * w.step_length * largest_product(w.verdict.sensitivity, w.region.size, w.width)
    )
    if w.region.singular:  # a convex f can reach half the curvature
        tolerated = max(tolerated, abs(w.curvature))
    if mismatch <= tolerated:
        if w.verdict.trust == ON_TRIAL or tolerated > 100.0 * noise:
            w.verdict.trust = TRUSTED
    elif w.verdict.trust == ON_TRIAL and abs(rate - w.verdict.doubted_rate) <= 0.1 * abs(rate):
        w.verdict.trust = REFUTED
    else:
        way = -1.0 if accepted else 1.0  # from the new x, back over feasible ground
        w.verdict.trust, w.verdict.doubted_rate = DOUBTED, way * rate
        assign(w.verdict.doubted_step, way, w.qp.step, w.width)
