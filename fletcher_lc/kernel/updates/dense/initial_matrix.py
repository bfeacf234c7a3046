"""The choice of the diagonal matrix D that lies under all the updates.

Directions that no step has explored keep D's curvature, so D decides how soon Γ is of use. It is a
multiple of I, unless dᵢ = √(Σyᵢ²/Σδᵢ²) has predicted the latest pairs better. That estimate
minimises Σ(δᵀDδ + yᵀD⁻¹y), and is exact for a separable f.
"""

from math import sqrt

from ...._compiler.jit import kernel
from ...._compiler.lanes import (
    LANES,
    Lanes,
    any_above,
    if_above,
    larger,
    load,
    magnitude,
    smaller,
    splat,
    square_root,
    store,
    total,
)
from ...._compiler.views import Vector
from ...linalg.vectors import assign, fill, multiply
from ...state import State

FADING = 0.6  # the weight that a pair keeps at each later one
CONVINCING = 4.0  # the evidence that a diagonal needs: noise in it costs more than it gains
AGREEING = 0.8  # the mean sign of δᵢyᵢ that makes a first pair convincing
PERFECT = 1e-6  # a misfit this small says no more than one of zero
WIDEST = 1e40  # the ratio of dᵢ to the mean curvature, so that products stay finite
BELOW = 0.5  # D's share of the curvature measured: from below, SR1 keeps Γ positive definite
SHARPNESS = 3  # squarings of 1 + misfit: that share tends to 1 once the misfit is below 1/8


@kernel
def remember_pair(w: State, step: Vector, change: Vector, measured: float) -> None:
    """Add δ and y, with yᵀδ = `measured` > 0, to the ring and to the sums."""
    place = w.gamma.n_pairs % w.history
    kept_step, kept_change = w.gamma.steps[place], w.gamma.changes[place]
    step_squares, change_squares = w.gamma.step_squares, w.gamma.change_squares
    fading, weight, zero = FADING if w.gamma.n_pairs else 0.0, 1.0 / measured, splat(0.0)
    for i in range(0, w.width, LANES):
        move, y = load(step, i), load(change, i)
        store(kept_step, i, move)
        store(kept_change, i, y)
        for sums, term in ((step_squares, move), (change_squares, y)):
            unmoved = load(sums, i) if w.gamma.n_pairs else zero
            moved = fading * unmoved + weight * term * term
            store(sums, i, if_above(magnitude(move), zero, moved, unmoved))
    w.gamma.n_pairs += 1


@kernel
def _estimate_diagonal(w: State, i: int, uniform: float) -> Lanes:
    """A variable that has shown no curvature gets the `uniform` one."""
    steps, changes = load(w.gamma.step_squares, i), load(w.gamma.change_squares, i)
    estimate = smaller(square_root(changes / steps), splat(uniform * WIDEST))
    estimate = larger(estimate, splat(uniform * (1.0 / WIDEST)))
    return if_above(smaller(steps, changes), splat(0.0), estimate, splat(uniform))


@kernel
def _misfit(steps: float, changes: float) -> float:
    """tan² of the angle between y and Dδ in the metric of D, from δᵀDδ/yᵀδ and yᵀD⁻¹y/yᵀδ."""
    return max(0.0, steps * changes - 1.0)


@kernel
def _fit_diagonal(
    w: State, step: Vector, change: Vector, uniform: float, inverse: float
) -> tuple[float, float]:
    """Put the estimate in `proposed`. Returns δᵀDδ/yᵀδ, and the misfit where x has moved."""
    steps = changes = zero = splat(0.0)
    for i in range(0, w.width, LANES):
        move, y, entry = (load(step, i), load(change, i), _estimate_diagonal(w, i, uniform))
        store(w.gamma.proposed, i, entry)
        steps = steps + entry * move * move
        changes = changes + if_above(magnitude(move), zero, y / entry * y, zero)
    bent = inverse * total(steps)
    return bent, _misfit(bent, inverse * total(changes))


@kernel
def _looks_separable(w: State, step: Vector, change: Vector) -> bool:
    signs = moved = 0.0
    for i in range(w.n):
        product = step[i] * change[i]
        signs += int(product > 0.0) - int(product < 0.0)
        moved += step[i] != 0.0
    return signs > AGREEING * moved


@kernel
def propose_initial(
    w: State, step: Vector, change: Vector, modelled: float, measured: float
) -> tuple[bool, float]:
    """Remember the pair, and put in `proposed` the D that it suggests.

    Returns whether that is a multiple of I, and its misfit.
    """
    proposed, seen, inverse = w.gamma.proposed, w.gamma.n_pairs, 1.0 / measured
    steps = changes = firsts = zero = splat(0.0)
    for i in range(0, w.width, LANES):
        move, y = load(step, i), load(change, i)
        steps, firsts = steps + move * move, firsts + load(w.gamma.initial, i) * move * move
        changes = changes + if_above(magnitude(move), zero, inverse * y * y, zero)
    uniform, bent = measured / total(steps), 1.0
    misfit = _misfit(inverse * total(steps), total(changes))
    if seen:
        advantage = (misfit + PERFECT) / (
            _fit_diagonal(w, step, change, uniform, inverse)[1] + PERFECT
        )
        w.gamma.evidence = sqrt(w.gamma.evidence) * advantage
    else:
        w.gamma.evidence = CONVINCING if _looks_separable(w, step, change) else 1.0
    remember_pair(w, step, change, measured)
    is_uniform = not w.gamma.evidence >= CONVINCING
    if is_uniform:
        fill(proposed, uniform, w.width)
    else:
        bent, misfit = _fit_diagonal(w, step, change, uniform, inverse)

    # A D that fits needs no margin. Where Γ fell short, D goes up towards yᵀD⁻¹y = yᵀδ.
    unfit = 1.0 + misfit
    for _ in range(SHARPNESS):
        unfit *= unfit
    share = BELOW + (1.0 - BELOW) / unfit
    if seen and modelled > 0.0:
        share = max(share, min(BELOW * total(firsts) / modelled, 1.0 + misfit))
    assign(proposed, share * (1.0 / bent), proposed, w.width)
    return is_uniform, misfit


@kernel
def initial_is_off(w: State, factor: float) -> bool:
    """Whether an entry of D differs from the proposed one by more than `factor`."""
    beyond = splat(0.0)
    for i in range(0, w.width, LANES):
        first, proposed = load(w.gamma.initial, i), load(w.gamma.proposed, i)
        beyond = larger(larger(first, proposed) - factor * smaller(first, proposed), beyond)
    return any_above(beyond, splat(0.0))


@kernel
def rescale_record(w: State, ratio: Vector) -> None:
    """Each variable's unit grows by its `ratio`."""
    for k in range(min(w.gamma.n_pairs, w.history)):
        multiply(w.gamma.changes[k], w.gamma.changes[k], ratio, w.width)
        for i in range(w.n):
            w.gamma.steps[k][i] /= ratio[i]
    for i in range(w.n):
        square = ratio[i] * ratio[i]
        w.gamma.step_squares[i] /= square
        w.gamma.change_squares[i] *= square
        w.gamma.initial[i] *= square
