"""Mehrotra's predictor and corrector, with proximal terms for z and for the rows' multipliers.

Those keep the matrix quasi-definite whatever the rank of A and G (Friedlander and Orban, 2012).
With the slacks and their duals eliminated, a constraint with value v acts as a spring:
dy = force - stiffness·dv.
"""

from math import inf, sqrt

from ...._compiler.jit import kernel
from ...._compiler.lanes import LANES, highest, if_above, larger, load, splat, store, total
from ...._compiler.sparse_layout import factor_of, sparse_of
from ...._compiler.views import Vector, tail
from ...factors.sparse.kkt import RIGID, factorise_stiffness, softness, times_hessian
from ...linalg.sparse.numeric import solve_panels
from ...linalg.vectors import add, assign, dot, fill, largest, largest_excess
from ...rows.interface import apply_rows
from ...rows.limits import ROUNDING, SMALLEST_X, VANISHING
from ...sparse import Sparse
from ...state import State
from .face import measure_slope

FIRST_REGULARISATION = 1e-6  # for the start, which need not be accurate
TO_BOUNDARY = 0.995  # the share of the way there that a step may go
OVERSHIFT = 1.5  # times the worst violation: what each slack and dual gains at the start
LEAST_SHIFT = 0.1  # of a typical size: the least slack or dual at the start


@kernel
def _sign(side: int) -> float:
    return 1.0 - 2.0 * side


@kernel
def _limits(s: Sparse, side: int) -> Vector:
    return s.upper if side else s.lower


@kernel
def _typical(v: Vector, size: int) -> float:
    return sqrt(dot(v, v, size) / max(size, 1))


@kernel
def _classify(w: State) -> None:
    """Set `equal` and `present`, and move z within its bounds."""
    s = sparse_of(w.limits)
    s.n_inequalities = 0.0
    for k in range(w.total):
        s.equal[k] = s.lower[k] >= s.upper[k]
        for side in range(2):
            s.present[side][k] = abs(_limits(s, side)[k]) < inf and not s.equal[k]
            s.n_inequalities += s.present[side][k]
    for i in range(w.width):
        s.z[i] = min(max(s.z[i], s.lower[i]), s.upper[i])
    fill(s.y, 0.0, w.total)


@kernel
def _solve_springs(w: State) -> None:
    """Set `step` = [dz; -dy], and replace `force` with dv."""
    s = sparse_of(w.limits)
    for i in range(0, w.width, LANES):
        store(s.step, i, (1.0 - load(s.equal, i)) * (load(s.force, i) - load(s.residual, i)))
    for k in range(w.width, w.total, LANES):
        store(s.step, k, load(s.force, k) / load(s.stiffness, k) + load(s.residual, k))
    solve_panels(factor_of(w.limits), s.step)
    for i in range(0, w.width, LANES):
        store(s.force, i, (1.0 - load(s.equal, i)) * load(s.step, i))
    for k in range(w.width, w.total, LANES):
        store(s.force, k, (load(s.force, k) + load(s.step, k)) / load(s.stiffness, k))


@kernel
def begin_interior(w: State) -> None:
    """Minimise with a spring for each inequality, and shift the slacks and duals off zero."""
    s = sparse_of(w.limits)
    _classify(w)
    measure_slope(w, s.z, s.y)
    for k in range(w.total):
        springs = (s.present[0][k] + s.present[1][k]) * s.balance
        s.stiffness[k] = RIGID if s.equal[k] else max(springs, 1.0 / RIGID)
        s.force[k] = s.stiffness[k] * (min(max(s.z[k], s.lower[k]), s.upper[k]) - s.z[k])
        s.residual[k] = s.slope[k] if k < w.width else 0.0
    factorise_stiffness(w, FIRST_REGULARISATION)
    _solve_springs(w)
    add(s.z, 1.0, s.force, w.width)
    apply_rows(w.limits, s.z)
    for k in range(w.width, w.total):
        s.y[k] = -s.equal[k] * s.step[k]
    measure_slope(w, s.z, s.y)
    size = max(_typical(s.z, w.width), SMALLEST_X)
    shift = max(OVERSHIFT * largest_excess(s.z, s.lower, s.upper, 0, w.total), LEAST_SHIFT * size)
    pull = max(OVERSHIFT * largest(s.slope, w.width), LEAST_SHIFT * size * s.balance)
    for side in range(2):
        for k in range(w.total):
            room = max(_sign(side) * (s.z[k] - _limits(s, side)[k]), 0.0)
            s.slacks[side][k] = room + shift if s.present[side][k] else 1.0
            s.duals[side][k] = s.present[side][k] * pull * shift / s.slacks[side][k]
    for k in range(w.width, w.total):
        s.y[k] += s.duals[0][k] - s.duals[1][k]


@kernel
def _complementarity(s: Sparse) -> float:
    return dot(s.slacks[0], s.duals[0], s.total) + dot(s.slacks[1], s.duals[1], s.total)


@kernel
def measure_interior(w: State) -> tuple[float, float, float]:
    """Set `gaps` and `residual`. Returns the relative errors: primal, dual and complementary."""
    s, zero, soft = sparse_of(w.limits), splat(0.0), softness(sparse_of(w.limits))
    terms = max(measure_slope(w, s.z, s.y), largest(s.y, w.total), 1.0 / RIGID)
    for k in range(0, w.total, LANES):
        value, equal = load(s.z, k) + soft * load(s.y, k), load(s.equal, k)
        for side in range(2):
            gap = _sign(side) * (value - load(_limits(s, side), k)) - load(s.slacks[side], k)
            store(s.gaps[side], k, if_above(load(s.present[side], k), zero, gap, zero))
        if k < w.width:
            slope = load(s.slope, k) - load(s.duals[0], k) + load(s.duals[1], k)
            store(s.residual, k, (1.0 - equal) * slope)
        else:
            store(s.residual, k, if_above(equal, zero, load(s.lower, k) - value, zero))
    size = max(largest(s.z, w.width), SMALLEST_X)
    primal = largest(tail(s.residual, w.width), w.total - w.width)
    for side in range(2):
        for k in range(0, w.total, LANES):
            beyond = larger(load(s.gaps[side], k), zero - load(s.gaps[side], k))
            primal = max(primal, highest(beyond - ROUNDING * load(s.slacks[side], k)))
    terms = max(terms, soft * size)
    products = _complementarity(s) / max(s.n_inequalities, 1.0)
    return primal / size, largest(s.residual, w.width) / terms, products / (size * terms)


@kernel
def _find_direction(w: State, target: float, is_corrector: bool) -> tuple[float, float]:
    """Aim each product of a slack and its dual at the target. Returns the longest steps."""
    s, zero = sparse_of(w.limits), splat(0.0)
    fill(s.force, 0.0, w.total)
    for side in range(2):
        slacks, duals, gaps = s.slacks[side], s.duals[side], s.gaps[side]
        for k in range(0, w.total, LANES):
            product = load(s.slack_steps[side], k) * load(s.dual_steps[side], k)
            aim = load(s.present[side], k) * (target - product) if is_corrector else zero
            change = (aim - load(duals, k) * load(gaps, k)) / load(slacks, k) - load(duals, k)
            store(s.dual_steps[side], k, change)
            store(s.force, k, load(s.force, k) + _sign(side) * change)
    _solve_springs(w)
    primal = dual = splat(1.0 / RIGID)
    for side in range(2):
        slacks, duals, gaps = s.slacks[side], s.duals[side], s.gaps[side]
        for k in range(0, w.total, LANES):
            move = _sign(side) * load(s.present[side], k) * load(s.force, k)
            inverse = 1.0 / load(slacks, k)
            change = load(s.dual_steps[side], k) - load(duals, k) * inverse * move
            store(s.slack_steps[side], k, move + load(gaps, k))
            store(s.dual_steps[side], k, change)
            primal = larger((zero - move - load(gaps, k)) * inverse, primal)
            dual = larger((zero - change) / larger(load(duals, k), splat(VANISHING)), dual)
    return 1.0 / highest(primal), 1.0 / highest(dual)


@kernel
def _complementarity_after(s: Sparse, primal: float, dual: float) -> float:
    products = splat(0.0)
    for side in range(2):
        for k in range(0, s.total, LANES):
            slacks = load(s.slacks[side], k) + primal * load(s.slack_steps[side], k)
            products = products + slacks * (
                load(s.duals[side], k) + dual * load(s.dual_steps[side], k)
            )
    return total(products)


@kernel
def _rebalance(w: State) -> None:
    """Let the units of regularisation follow the sizes of z, the slope and the multipliers."""
    s = sparse_of(w.limits)
    size = max(_typical(s.z, w.width), SMALLEST_X)
    times_hessian(w, s.step, s.z)
    slope = max(_typical(s.linear, w.width), _typical(s.step, w.width))
    pull = _typical(tail(s.y, w.width), w.total - w.width)
    s.balance = slope / size or s.balance
    s.row_balance = max(pull / size, s.balance)


@kernel
def step_interior(w: State, regularisation: float, least_share: float) -> None:
    """After `measure_interior`. Aims to keep at least this share of the complementarity."""
    s = sparse_of(w.limits)
    for k in range(0, w.total, LANES):
        springs = load(s.duals[0], k) / load(s.slacks[0], k) + load(s.duals[1], k) / load(
            s.slacks[1], k
        )
        store(s.stiffness, k, springs + RIGID * load(s.equal, k) + 1.0 / RIGID)
    _rebalance(w)
    factorise_stiffness(w, regularisation)
    primal, dual = _find_direction(w, 0.0, False)
    if s.n_inequalities:
        now = _complementarity(s)
        share = min(_complementarity_after(s, min(primal, 1.0), min(dual, 1.0)) / now, 1.0)
        target = max(share**3, least_share) * now / s.n_inequalities
        primal, dual = _find_direction(w, target, True)
    primal, dual = min(TO_BOUNDARY * primal, 1.0), min(TO_BOUNDARY * dual, 1.0)
    add(s.z, primal, s.force, w.width)
    for side in range(2):
        add(s.slacks[side], primal, s.slack_steps[side], w.total)
        add(s.duals[side], dual, s.dual_steps[side], w.total)
    for k in range(w.width, w.total, LANES):
        of_equality = load(s.y, k) - dual * load(s.step, k)
        store(s.y, k, load(s.equal, k) * of_equality + load(s.duals[0], k) - load(s.duals[1], k))


@kernel
def guess_face(w: State) -> None:
    """Active is where the last step cut the slack by a larger share than its dual (Tapia)."""
    s, sides = sparse_of(w.limits), w.working.side
    assign(sides, -1.0, s.equal, w.total)
    for side in range(2):
        slacks, duals = s.slacks[side], s.duals[side]
        for k in range(w.total):
            is_active = s.slack_steps[side][k] * duals[k] < s.dual_steps[side][k] * slacks[k]
            is_nearer = slacks[k] <= s.slacks[1 - side][k] or not s.present[1 - side][k]
            if s.present[side][k] and is_active and is_nearer:
                sides[k] = -_sign(side)
