"""What the updates of every form share."""

from ..._compiler.jit import kernel
from ..state import State

STATIONARY = 1e-10  # of g: a smaller slope on the face may be rounding error
INSIDE = 1.001  # so that the first step stops short of the box, and holds no side of it
LEAST = 1e-200  # the curvature guessed where there is no slope


@kernel
def keep_gamma(w: State) -> None:
    """From now on Γ counts as given."""
    w.gamma.guessed, w.gamma.concave, w.gamma.n_pairs, w.gamma.rough = 0, 1, -1, 0
