"""The Jacobian by differences of the residuals, at feasible points only.

A variable's reach R is the change in it that would alter r by the size of r's other terms. r is
taken to bend over a length L: |x|, unless R shows x to be nearly zero, or a far-off position such
as a date. Rounding then balances truncation at a step of L·(ε(R + |x|)/L)^(1/2), or with the power
1/3 for three points. The last Jacobian gives R; if the new one belies it, it is taken again.
"""

from math import inf, nan, sqrt

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from ..linalg.vectors import add, assign, assign_sum, dot, fill, is_finite
from ..state import State
from .moves import plan_moves
from .state import EPSILON, GIVEN, LAST_BITS, Fit

LONGEST = 0.01  # of a step, beside L; and of L beside R, for a variable near zero
FLOOR = 1e-4  # of L, beside the start: near r = 0 and x = 0, constants within r hide their rounding
FARTHEST, NEAREST = 10.0, 1e-9  # the most that L is beside R, and the least beside |x|
MISFIT = 100.0  # a step this many times too long or short is taken again
ROUNDS = 4
DRIFT = 0.01  # of L: how far the gradient's rounding error alone may move a variable
MOST_DAMPED = 0.1  # of a column that is well measured
BOTH_WAYS, AHEAD, BEHIND = range(3)  # along a move; each is tried if the last was not finite


@kernel
def _unit(fit: Fit, i: int) -> float:
    return fit.units[i] if fit.units[i] > 0.0 else 1.0


@kernel
def forget_reaches(fit: Fit, x: Vector) -> None:
    for i in range(fit.n):
        size = fit.reaches[i] = abs(x[i]) if x[i] != 0.0 else _unit(fit, i)
        fit.floors[i], fit.anchor[i] = FLOOR * min(size, _unit(fit, i)), nan


@kernel
def is_at_anchor(fit: Fit, tol: float) -> bool:
    """Whether J was measured within `tol` of x. Measuring it again would only stir its rounding
    error, and the gradient would never settle."""
    near = True
    for i in range(fit.n):
        near &= abs(fit.x[i] - fit.anchor[i]) <= tol * fit.lengths[i]
    return near


@kernel
def column_length(fit: Fit, i: int) -> float:
    return sqrt(dot(fit.columns[i], fit.columns[i], fit.depth))


@kernel
def size_of_terms(fit: Fit) -> float:
    level = sqrt(dot(fit.r, fit.r, fit.depth))
    for i in range(fit.n):
        level += abs(fit.x[i]) * column_length(fit, i)
    return level


@kernel
def note_reaches(fit: Fit) -> None:
    level = size_of_terms(fit)
    if not level < inf:
        forget_reaches(fit, fit.x)
    elif level > 0.0:
        for i in range(fit.n):
            fit.reaches[i] = max(0.0, level / column_length(fit, i) - abs(fit.x[i]))


@kernel
def choose_steps(fit: Fit) -> bool:
    """Set the lengths and the steps. True if some step changed by more than MISFIT."""
    changed, longest = False, max(LONGEST, sqrt(fit.coarseness * fit.precision))
    for i in range(fit.n):
        size, reach = abs(fit.x[i]), fit.reaches[i] + abs(fit.x[i])
        length = max(min(size, FARTHEST * fit.reaches[i]), max(NEAREST * size, fit.floors[i]))
        length = max(length, min(_unit(fit, i), LONGEST * reach))
        rounding = fit.coarseness * fit.precision * max(reach / length, 1.0)
        step = length * min(rounding ** (1.0 / 3.0) if fit.central else sqrt(rounding), longest)
        changed |= not step / MISFIT < fit.steps[i] < step * MISFIT
        fit.lengths[i], fit.steps[i] = length, step
    return changed


@kernel
def noise_per_precision(fit: Fit) -> float:
    """The error in the cost, if the residuals' terms had independent errors of their own size."""
    return size_of_terms(fit) * sqrt(dot(fit.pull, fit.pull, fit.depth) / fit.k)


@kernel
def column_errors(fit: Fit, out: Vector) -> None:
    """The least error to expect in each column."""
    fill(out, 0.0, fit.width)
    in_difference = LAST_BITS * EPSILON * size_of_terms(fit)
    for i in range(fit.n):
        given = LAST_BITS * fit.precision * column_length(fit, i)
        out[i] = given if fit.scheme == GIVEN else in_difference / fit.steps[i]


@kernel
def damping(fit: Fit, out: Vector) -> None:
    """The curvature that holds each variable to DRIFT, even along a direction that r ignores."""
    fill(out, 0.0, fit.width)
    if fit.scheme != GIVEN:
        rounding = fit.precision * noise_per_precision(fit)
        column_errors(fit, out)
        for i in range(fit.n):
            most = (MOST_DAMPED * column_length(fit, i) + out[i] / MOST_DAMPED) ** 2
            out[i] = min(rounding / fit.steps[i] / (DRIFT * fit.lengths[i]), most)


@kernel
def _offset_and_weight(fit: Fit) -> tuple[float, float]:
    if fit.way == BOTH_WAYS:
        return (-1.0, -0.5) if fit.sample else (1.0, 0.5)
    sign = 1.0 if fit.way == AHEAD else -1.0
    if not fit.central:
        return sign, sign
    return (0.5 * sign, 4.0 * sign) if fit.sample else (sign, -sign)


@kernel
def _place_sample(fit: Fit, w: State) -> None:
    offset, move = _offset_and_weight(fit)[0], fit.moves[fit.move]
    if fit.sample == 0:
        fill(fit.changes[fit.move], 0.0, fit.depth)
    for i in range(fit.n):
        inside = max(fit.x[i] + offset * move[i], w.limits.user_lower[i])
        fit.point[i] = min(inside, w.limits.user_upper[i])


@kernel
def _assemble(fit: Fit) -> None:
    for i in range(fit.n):
        fill(fit.columns[i], 0.0, fit.depth)
        for j in range(fit.n_moves):
            if fit.duals[j][i] != 0.0:
                add(fit.columns[i], fit.duals[j][i], fit.changes[j], fit.depth)
    if fit.n_moves < 0:
        fit.columns[0][0] = nan
    assign(fit.anchor, 1.0, fit.x, fit.width)
    note_reaches(fit)


@kernel
def _begin_move(fit: Fit, w: State) -> bool:
    """Place the first sample along the present move, of this round or of a further one."""
    while fit.move >= fit.n_moves:
        _assemble(fit)
        fit.round += 1
        if fit.round == ROUNDS or not choose_steps(fit):
            return False
        plan_moves(fit, w)
        fit.move = 0
    fit.way, fit.sample = BOTH_WAYS if fit.central and fit.two_sided[fit.move] else AHEAD, 0
    _place_sample(fit, w)
    return True


@kernel
def begin_differences(fit: Fit, w: State) -> bool:
    """Start on the columns at x. False if no sample is needed."""
    choose_steps(fit)
    plan_moves(fit, w)
    fit.round = fit.move = 0
    return _begin_move(fit, w)


@kernel
def take_sample(fit: Fit, w: State) -> bool:
    """Take in r at the point placed, and place the next. False once the columns are complete."""
    change = fit.changes[fit.move]
    assign_sum(fit.weighted, fit.values, -1.0, fit.r, fit.depth)
    add(change, _offset_and_weight(fit)[1], fit.weighted, fit.depth)
    if fit.central and fit.sample == 0:
        fit.sample = 1
    elif fit.two_sided[fit.move] and fit.way != BEHIND and not is_finite(change, fit.depth):
        fit.way, fit.sample = fit.way + 1, 0
    else:
        fit.move += 1
        return _begin_move(fit, w)
    _place_sample(fit, w)
    return True
