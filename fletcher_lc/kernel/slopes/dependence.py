"""Held constraints that all but depend on each other, so that their edges are long.

Such an edge puts a vast multiplier into g. If only rounding residue keeps the constraints apart,
they also pin a variable that is really free, and no sample would show its slope. In our units
residue can look like any other small coefficient, so it is told by the edge in the user's.
"""

from ..._compiler.jit import kernel
from ..dense import assign, largest, largest_product
from ..feasibility.interior import restore_limits
from ..feasibility.rows import NO_COEFFICIENT
from ..qp.working_set import clear, hold, rebuild, release
from ..state import State
from ..verdict.checks import users_normal
from .directions import edge_direction, longest_dual

# Lengths in our units, for each unit of slack.
ORDINARY_EDGE = 30.0  # shows that our units suit the coefficients, however unlike those are
LONG_EDGE = 1e8  # a slope has only about eight digits to magnify

SHORT, LONG, BY_RESIDUE = range(3)
FIXED, EQUALITY, DISGUISED, INEQUALITY = range(4)  # of near dependents, the last gives way


@kernel
def _grade(length: float, users_length: float) -> int:
    if length > ORDINARY_EDGE and NO_COEFFICIENT * users_length > 1.0:
        return BY_RESIDUE
    return SHORT if length <= LONG_EDGE else LONG


@kernel
def _grade_edge(w: State, k: int) -> int:
    edge_direction(w, k)
    users_length = largest_product(w.qp.direction, w.region.scale, w.width) * users_normal(w, k)
    return _grade(largest(w.qp.direction, w.width), users_length)


@kernel
def has_edge(w: State, grade: int) -> bool:
    """Whether any is of this grade or worse. The duals bound them all, which mostly settles it."""
    length, normal = longest_dual(w), 0.0
    for j in range(w.held.n_active):
        normal = max(normal, users_normal(w, w.held.active_rows[j]))
    worst = _grade(length, length * largest(w.region.scale, w.width) * normal)
    for k in range(w.total if worst >= grade else 0):
        if w.held.side[k] and _grade_edge(w, k) >= grade:
            return True
    return False


@kernel
def _kind(w: State, k: int) -> int:
    if w.limits.given_lower[k] < w.limits.given_upper[k]:
        return INEQUALITY if w.limits.margin[k] > 0.0 else DISGUISED
    return EQUALITY if k >= w.width else FIXED


@kernel
def _hold_if_apart(w: State, k: int, side: float, too_long: int) -> None:
    """An equality in disguise that is left out is an inequality again, which the QP may leave."""
    if hold(w, k, side) and _grade_edge(w, k) >= too_long:
        release(w, k)
        rebuild(w)
    if not w.held.side[k]:
        restore_limits(w, k)


@kernel
def shed_long_edges(w: State) -> None:
    """Hold only what is well apart, but every equality that is apart by more than residue."""
    if not has_edge(w, LONG):
        return
    sides = w.held.saved_side
    assign(sides, 1.0, w.held.side, w.total)
    clear(w)
    for kind in range(INEQUALITY + 1):
        for k in range(w.total):
            side = -1.0 if w.limits.lower[k] == w.limits.upper[k] else sides[k]
            if side and _kind(w, k) == kind:
                _hold_if_apart(w, k, side, LONG if kind == INEQUALITY else BY_RESIDUE)
