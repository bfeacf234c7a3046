"""The choice of the initial matrix Γ₀, a diagonal D that lies under all the updates.

Directions that no step has explored keep D's curvature, so D decides how soon Γ is of use. It is a
multiple of I, unless the diagonal from `estimator` has predicted the latest pairs better.
"""

from math import sqrt

from ...._compiler.jit import kernel
from ...._compiler.lanes import (
    LANES,
    any_above,
    if_above,
    larger,
    load,
    magnitude,
    smaller,
    splat,
    store,
    total,
)
from ...._compiler.views import Vector
from ...gamma.state import Gamma
from ...linalg.vectors import assign, fill, multiply
from ..estimator import add_squares, estimate_diagonal, forget_squares, rescale_squares

FADING = 0.6  # the weight that a pair keeps at each later one
CONVINCING = 4.0  # the evidence that a diagonal needs: noise in it costs more than it gains
SEPARABLE = 0.8  # the mean sign of δᵢyᵢ that makes a first pair convincing
PERFECT = 1e-6  # a misfit this small says no more than one of zero
WIDEST_RATIO = 1e40  # the ratio of dᵢ to the mean curvature, so that products stay finite
BELOW = 0.5  # D's share of the curvature measured: from below, SR1 keeps Γ positive definite
SHARPNESS = 3  # squarings of 1 + misfit: that share tends to 1 once the misfit is below 1/8


@kernel
def remember_pair(gamma: Gamma, step: Vector, change: Vector, measured: float) -> None:
    """Add δ and y, with yᵀδ = `measured` > 0, to the ring and to the sums."""
    place = gamma.n_pairs % gamma.history
    if not gamma.n_pairs:
        forget_squares(gamma)
    for i in range(0, gamma.width, LANES):
        store(gamma.steps[place], i, load(step, i))
        store(gamma.changes[place], i, load(change, i))
        add_squares(gamma, i, load(step, i), load(change, i), 1.0 / measured, FADING)
    gamma.n_pairs += 1


@kernel
def _misfit(steps: float, changes: float) -> float:
    """tan² of the angle between y and Dδ in the metric of D, from δᵀDδ/yᵀδ and yᵀD⁻¹y/yᵀδ."""
    return max(0.0, steps * changes - 1.0)


@kernel
def _fit_diagonal(
    gamma: Gamma, step: Vector, change: Vector, uniform: float, inverse: float
) -> tuple[float, float]:
    """Put the estimate in `proposed`, or the `uniform` curvature where a variable has shown none.

    Returns δᵀDδ/yᵀδ, and the misfit where x has moved.
    """
    steps = changes = zero = splat(0.0)
    for i in range(0, gamma.width, LANES):
        move, y, entry = load(step, i), load(change, i), splat(uniform)
        estimate = estimate_diagonal(gamma, i, 1.0, entry, WIDEST_RATIO)
        entry = if_above(load(gamma.change_squares, i), zero, estimate, entry)
        store(gamma.proposed, i, entry)
        steps = steps + entry * move * move
        changes = changes + if_above(magnitude(move), zero, y / entry * y, zero)
    ratio = inverse * total(steps)
    return ratio, _misfit(ratio, inverse * total(changes))


@kernel
def _looks_separable(step: Vector, change: Vector, n: int) -> bool:
    signs = moved = 0.0
    for i in range(n):
        product = step[i] * change[i]
        signs += int(product > 0.0) - int(product < 0.0)
        moved += step[i] != 0.0
    return signs > SEPARABLE * moved


@kernel
def propose_initial(
    gamma: Gamma, step: Vector, change: Vector, modelled: float, measured: float
) -> tuple[bool, float]:
    """Remember the pair, and put in `proposed` the D that it suggests.

    Returns whether that is a multiple of I, and its misfit.
    """
    proposed, seen, inverse = gamma.proposed, gamma.n_pairs, 1.0 / measured
    steps = changes = initials = zero = splat(0.0)
    for i in range(0, gamma.width, LANES):
        move, y = load(step, i), load(change, i)
        steps, initials = steps + move * move, initials + load(gamma.initial, i) * move * move
        changes = changes + if_above(magnitude(move), zero, inverse * y * y, zero)
    uniform, ratio = measured / total(steps), 1.0
    misfit = _misfit(inverse * total(steps), total(changes))
    if seen:
        rival = _fit_diagonal(gamma, step, change, uniform, inverse)[1]
        gamma.evidence = sqrt(gamma.evidence) * ((misfit + PERFECT) / (rival + PERFECT))
    else:
        gamma.evidence = CONVINCING if _looks_separable(step, change, gamma.n) else 1.0
    remember_pair(gamma, step, change, measured)
    is_uniform = not gamma.evidence >= CONVINCING
    if is_uniform:
        fill(proposed, uniform, gamma.width)
    else:
        ratio, misfit = _fit_diagonal(gamma, step, change, uniform, inverse)

    # A D that fits needs no margin. Where Γ fell short, D goes up towards yᵀD⁻¹y = yᵀδ.
    unfit = 1.0 + misfit
    for _ in range(SHARPNESS):
        unfit *= unfit
    share = BELOW + (1.0 - BELOW) / unfit
    if seen and modelled > 0.0:
        share = max(share, min(BELOW * total(initials) / modelled, 1.0 + misfit))
    assign(proposed, share * (1.0 / ratio), proposed, gamma.width)
    return is_uniform, misfit


@kernel
def initial_is_off(gamma: Gamma, factor: float) -> bool:
    """Whether an entry of D differs from the proposed one by more than `factor`."""
    beyond = splat(0.0)
    for i in range(0, gamma.width, LANES):
        initial, proposed = load(gamma.initial, i), load(gamma.proposed, i)
        beyond = larger(larger(initial, proposed) - factor * smaller(initial, proposed), beyond)
    return any_above(beyond, splat(0.0))


@kernel
def rescale_record(gamma: Gamma, ratio: Vector) -> None:
    """Each variable's unit grows by its `ratio`."""
    for k in range(min(gamma.n_pairs, gamma.history)):
        multiply(gamma.changes[k], gamma.changes[k], ratio, gamma.width)
        for i in range(gamma.n):
            gamma.steps[k][i] /= ratio[i]
    for i in range(gamma.n):
        gamma.initial[i] *= ratio[i] * ratio[i]
    rescale_squares(gamma, ratio)
