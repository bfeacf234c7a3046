"""Short feasible moves from x that span the directions within the feasible set.

Away from the rows they are the axes. Otherwise, in units of each variable's step, they are a basis
of the face that the nearby constraints leave, and then moves that leave it. For those, phase 1
projects a vector u that is normal to all moves so far, and -u, on the constraints. A projection d
has dᵀu ≥ |d|², so it is a new direction however thin the cone is. If both vanish, the feasible set
has no width along u.
"""

from math import inf, sqrt

from ..._compiler.bridges import run_entry
from ..._compiler.fit_layout import workspace_at
from ..._compiler.jit import kernel
from ..._compiler.layout import view
from ..._compiler.views import Vector, tail
from .. import codes
from ..linalg.matrices import add_outer, products
from ..linalg.vectors import assign, dot, fill, multiply
from ..rows.bounds import own_index
from ..state import State
from .basis import append_free, append_normal, orthogonalise
from .state import Fit

ON_ROW = 1e-10  # a slack below this share of a row's terms is none
NO_ROOM = 1e-6  # nor is one below this share of a step
NO_WIDTH = 1e-8  # a shorter projection of a unit vector is rounding error
WIDE = 0.5  # after a projection this long, the opposite one cannot be much better


@kernel
def _room(slack: float, step: float) -> float:
    """Half of a slack, so that rounding cannot cross the limit, in steps. Infinite from one on."""
    if slack >= 2.0 * step:
        return inf
    return 0.5 * slack / step if slack > NO_ROOM * step else 0.0


@kernel
def _localise(fit: Fit, w: State, cone: State) -> bool:
    """Give `cone` the constraints on a move from x, in steps. True if a row is within reach."""
    n, x, steps, near = fit.n, fit.x, fit.steps, False
    lower, upper = w.limits.user_lower, w.limits.user_upper
    below, above = cone.new_lower, cone.new_upper
    for i in range(n):
        below[i], above[i] = -_room(x[i] - lower[i], steps[i]), _room(upper[i] - x[i], steps[i])
    for k in range(n, w.constraints):
        given, row = tail(w.user_rows, (k - n) * n), tail(cone.user_rows, (k - n) * n)
        value = terms = length = 0.0
        for i in range(n):
            value, terms = value + given[i] * x[i], terms + abs(given[i] * x[i])
            length += abs(given[i] * steps[i])
        for i in range(n):
            row[i] = given[i] * steps[i] / length if length > 0.0 else 0.0
        below[k], above[k] = -inf, inf
        if length > 0.0:
            low, high = lower[own_index(w.limits, k)], upper[own_index(w.limits, k)]
            rounding = inf if low == high else ON_ROW * terms
            below[k] = -_room(value - low - rounding, length)
            above[k] = _room(high - value - rounding, length)
            near |= below[k] > -inf or above[k] < inf
    return near


@kernel
def _along_axes(fit: Fit, cone: State) -> int:
    count = 0
    for i in range(fit.n):
        below, above = min(-cone.new_lower[i], 1.0), min(cone.new_upper[i], 1.0)
        move = (fit.x[i] + (above if above >= below else -below) * fit.steps[i]) - fit.x[i]
        if move != 0.0:
            fill(fit.moves[count], 0.0, fit.width)
            fill(fit.duals[count], 0.0, fit.width)
            fit.moves[count][i], fit.duals[count][i] = move, 1.0 / move
            fit.two_sided[count] = 1.0 if below == above else 0.0
            count += 1
    return count


@kernel
def _project(fit: Fit, cone: State, u: Vector, out: Vector) -> float:
    """The longer projection of ±u, and its length: negative if phase 1 failed."""
    n, longest = fit.n, 0.0
    fill(out, 0.0, fit.width)
    for attempt in range(2):
        for i in range(n):
            cone.point[i] = -u[i] if attempt else u[i]
        answer = run_entry(workspace_at(fit.cone), codes.FIND_FEASIBLE, 0.0)
        if answer != codes.DONE or cone.status != codes.SUCCESS:
            return -1.0
        squares = 0.0
        for i in range(n):
            squares += cone.point[i] * cone.point[i]
        if sqrt(squares) > longest:
            longest = sqrt(squares)
            for i in range(n):
                out[i] = cone.point[i]
        if longest > WIDE:
            break
    return longest


@kernel
def _stretch(fit: Fit, cone: State, move: Vector, length: float) -> None:
    """Lengthen a projection to a whole step, as far as the limits that have some room allow."""
    n, factor = fit.n, 1.0 / length
    for k in range(cone.constraints):
        rate = move[k] if k < n else 0.0
        for i in range(0 if k < n else n):
            rate += cone.user_rows[(k - n) * n + i] * move[i]
        room = cone.new_upper[k] if rate > 0.0 else -cone.new_lower[k]
        if 0.0 < room < factor * abs(rate):
            factor = room / abs(rate)
    assign(move, factor, move, fit.width)


@kernel
def _along_face(fit: Fit, w: State, cone: State) -> int:
    """Begin `basis` with the equalities' normals and then the face. Returns the rows filled."""
    n, below, above, rank = fit.n, cone.new_lower, cone.new_upper, 0
    for k in range(w.constraints):
        if below[k] == above[k]:
            rank = append_normal(fit, rank, w, k, fit.steps)
    equalities = rank
    for k in range(w.constraints):
        if below[k] < above[k] and (below[k] > -inf or above[k] < inf):
            rank = append_normal(fit, rank, w, k, fit.steps)
    for j in range(rank, n):
        append_free(fit, j)
    for j in range(n - rank):
        for matrix_row in (fit.moves[j], fit.duals[j], fit.basis[equalities + j]):
            assign(matrix_row, 1.0, fit.basis[rank + j], fit.width)
        fit.two_sided[j] = 1.0
    fit.n_moves = n - rank
    return equalities + n - rank


@kernel
def _off_face(fit: Fit, cone: State, filled: int) -> bool:
    """Complete the moves, and keep the duals dual to them. False if phase 1 failed."""
    width = fit.width
    cone.tol, cone.maxiter, cone.maxfev, cone.warm = 0.0, 1, 1, 0
    if filled < fit.n and run_entry(workspace_at(fit.cone), codes.LOAD, 0.0) != codes.DONE:
        return False
    for j in range(filled, fit.n):
        append_free(fit, j)
        count, u = fit.n_moves, fit.basis[j]
        move, dual = fit.moves[count], fit.duals[count]
        length = _project(fit, cone, u, move)
        if length < 0.0:
            return False
        if length > NO_WIDTH and abs(dot(move, u, width)) > NO_WIDTH * length:
            _stretch(fit, cone, move, length)
            assign(u, 1.0, move, width)
            assign(dual, 1.0 / orthogonalise(fit, j), u, width)
            products(fit.work, fit.duals, count, move)
            add_outer(fit.duals, count, -1.0, fit.work, dual)
            fit.two_sided[count], fit.n_moves = 0.0, count + 1
    return True


@kernel
def plan_moves(fit: Fit, w: State) -> None:
    """Set the moves and their duals for the present steps."""
    cone = view(workspace_at(fit.cone))
    if not _localise(fit, w, cone):
        fit.n_moves = _along_axes(fit, cone)
    elif not _off_face(fit, cone, _along_face(fit, w, cone)):
        fit.n_moves = -1
    else:
        for j in range(fit.n_moves):
            multiply(fit.moves[j], fit.moves[j], fit.steps, fit.width)
            for i in range(fit.n):
                fit.duals[j][i] /= fit.steps[i]


@kernel
def is_unmoved(fit: Fit, w: State, k: int) -> bool:
    """Whether no move changes the user's constraint k, which is then an equality in effect."""
    n = fit.n
    for j in range(fit.n_moves):
        move = fit.moves[j]
        rate = terms = move[k] if k < n else 0.0
        for i in range(0 if k < n else n):
            term = w.user_rows[(k - n) * n + i] * move[i]
            rate, terms = rate + term, terms + abs(w.user_rows[(k - n) * n + i] * fit.steps[i])
        if abs(rate) > NO_WIDTH * abs(terms):
            return False
    return True
