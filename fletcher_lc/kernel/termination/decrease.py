"""The stopping test: how much can f still fall?

It rests on Newton's decrement, ½·gᵀH⁻¹g over the feasible directions, which no change in the units
or the origin of x alters. `survey` measures it.
"""

from math import inf, sqrt

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from .. import codes
from ..derivatives.rounding import variation
from ..state import State

SOME_OF_F, ALL_OF_F = 0.1, 0.9  # the decrement of xᵖ is between them for p > 2, and is f for p = 2
NEAR_ZERO = 1e-7  # of the way that a variable has come, or of its unit: it may be heading for zero
VANISHED = 1e-60  # of the progress, or of 1: where exp(-x) counts as zero


@kernel
def level(w: State) -> float:
    """What a decrease is compared with: |f|, but not the part that is a large constant."""
    return min(abs(w.f), max(w.first_f - w.f, variation(w)) or inf)


@kernel
def unseen(w: State) -> float:
    """A decrease that f cannot show."""
    return max(w.errors.threshold, VANISHED * min(1.0, w.first_f - w.f))


@kernel
def way_to_zero(w: State, decrease: float, step: Vector) -> float:
    """Where f tends to zero no decrease is small beside it, so the step to go must be small."""
    if not SOME_OF_F * abs(w.f) <= decrease <= abs(w.f) / SOME_OF_F:
        return inf
    length = 0.0
    for i in range(w.n):
        size, unit = abs(w.x[i]), 1.0 / w.limits.scale[i]
        if w.nit and not w.warm:
            come = abs(w.x[i] - w.verdict.first_x[i] * unit)
            size = max(min(size, come), NEAR_ZERO * min(come, unit))
        length = max(length, abs(step[i]) / size if step[i] else 0.0)
    # Such a minimum may yet be positive, and if it is regular, more digits cost few steps.
    return sqrt(length) if decrease > ALL_OF_F * abs(w.f) else length


@kernel
def stopping_test(
    left: float, level: float, way: float, unseen: float, tol: float
) -> tuple[int, float]:
    """Why x is a solution, or NO_REASON; and `optimality`, which is at most `tol` just if it is."""
    if left <= tol * level:
        return codes.LITTLE_LEFT, left / level if left > 0.0 else 0.0
    if way <= tol:
        return codes.ZERO_REACHED, way
    if left <= unseen:
        return codes.WITHIN_NOISE, tol * (left / unseen)
    return codes.NO_REASON, min(left / level, way)
