"""The diagonal that fits recent pairs (δ, y) best, dᵢ = √(Σyᵢ²/Σδᵢ²), for Γ₀ in every form.

It minimises Σ(δᵀDδ + yᵀD⁻¹y), and is exact for a separable f. Each pair has the weight 1/yᵀδ,
which fades as later ones move the same variable.
"""

from ..._compiler.jit import kernel
from ..._compiler.lanes import (
    Lanes,
    if_above,
    larger,
    load,
    magnitude,
    smaller,
    splat,
    square_root,
    store,
)
from ..._compiler.views import Vector
from ..gamma.state import Gamma
from ..linalg.vectors import fill


@kernel
def forget_squares(gamma: Gamma) -> None:
    fill(gamma.step_squares, 0.0, gamma.width)
    fill(gamma.change_squares, 0.0, gamma.width)


@kernel
def add_squares(gamma: Gamma, i: int, move: Lanes, y: Lanes, weight: float, fading: float) -> None:
    """Add the entries of δ and y from i on."""
    for sums, term in ((gamma.step_squares, move), (gamma.change_squares, y)):
        moved = fading * load(sums, i) + weight * term * term
        store(sums, i, if_above(magnitude(move), splat(0.0), moved, load(sums, i)))


@kernel
def estimate_diagonal(gamma: Gamma, i: int, unit: float, centre: Lanes, spread: float) -> Lanes:
    """Entries from i on, over `unit`, within a factor of `centre`, which unmoved variables keep."""
    steps = unit * load(gamma.step_squares, i)
    changes = (1.0 / unit) * load(gamma.change_squares, i)
    entries = larger(square_root(changes / steps), centre * (1.0 / spread))
    return if_above(steps, splat(0.0), smaller(entries, centre * spread), centre)


@kernel
def rescale_squares(gamma: Gamma, ratio: Vector) -> None:
    for i in range(gamma.n):
        gamma.step_squares[i] /= ratio[i] * ratio[i]
        gamma.change_squares[i] *= ratio[i] * ratio[i]
