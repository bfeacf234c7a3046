"""What the updates of every form share."""

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from ..factors.interface import estimate_multipliers
from ..linalg.vectors import largest
from ..state import State

STATIONARY = 1e-10  # of g: a smaller slope on the face may be rounding error
INSIDE = 1.001  # so that the first step stops short of the box, and adds no side of it
LEAST = 1e-200  # the curvature guessed where there is no slope


@kernel
def keep_gamma(w: State) -> None:
    """From now on Γ counts as given."""
    w.gamma.guessed, w.gamma.concave, w.gamma.n_pairs, w.gamma.rough = 0, 1, -1, 0


@kernel
def filling_curvature(w: State, radius: float, size: Vector) -> float:
    """The σ for which Γ = σI lets steepest descent just fill the box."""
    estimate_multipliers(w, w.g)
    steepest = STATIONARY * largest(w.g, w.width)
    for i in range(w.n):
        slope = w.working.remainder[i]
        if w.x[i] != (w.limits.lower[i] if slope > 0.0 else w.limits.upper[i]):
            steepest = max(steepest, abs(slope) / size[i])
    return INSIDE * steepest / radius if steepest > LEAST else LEAST
