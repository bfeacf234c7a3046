"""Held constraints that all but depend on each other, so that their edges are long.

Such an edge puts a vast multiplier into g. If only round-off keeps the constraints apart,
they also pin a variable that is really free, and no sample would show its slope. In our units
round-off can look like any other small coefficient, so it is told by the edge in the user's.
"""

from ..._compiler.jit import kernel
from ..factors.interface import (
    add_constraint,
    clear_working_set,
    drop_constraint,
    edge_direction,
    longest_edge,
    refactorise,
)
from ..linalg.vectors import assign, largest, largest_product
from ..rows.checks import users_normal
from ..rows.limits import NO_COEFFICIENT
from ..state import State
from ..subproblem.interior import restore_limits

# Lengths in our units, for each unit of slack.
ORDINARY_EDGE = 30.0  # shows that our units suit the coefficients, however unlike those are
LONG_EDGE = 1e8  # a slope has only about eight digits to magnify

SHORT, LONG, BY_ROUND_OFF = range(3)
FIXED, EQUALITY, IMPLICIT, INEQUALITY = range(4)  # of near dependents, the last gives way


@kernel
def _grade(length: float, users_length: float) -> int:
    if length > ORDINARY_EDGE and NO_COEFFICIENT * users_length > 1.0:
        return BY_ROUND_OFF
    return SHORT if length <= LONG_EDGE else LONG


@kernel
def _grade_edge(w: State, k: int) -> int:
    edge_direction(w, w.qp.direction, k)
    users_length = largest_product(w.qp.direction, w.limits.scale, w.width) * users_normal(
        w.limits, k
    )
    return _grade(largest(w.qp.direction, w.width), users_length)


@kernel
def has_edge(w: State, grade: int) -> bool:
    """Whether any is of this grade or worse. The duals bound them all, which mostly settles it."""
    length, normal = longest_edge(w), 0.0
    for j in range(w.working.n_active):
        normal = max(normal, users_normal(w.limits, w.working.active_rows[j]))
    worst = _grade(length, length * largest(w.limits.scale, w.width) * normal)
    for k in range(w.total if worst >= grade else 0):
        if w.working.side[k] and _grade_edge(w, k) >= grade:
            return True
    return False


@kernel
def _kind(w: State, k: int) -> int:
    if w.limits.given_lower[k] < w.limits.given_upper[k]:
        return INEQUALITY if w.limits.margin[k] > 0.0 else IMPLICIT
    return EQUALITY if k >= w.width else FIXED


@kernel
def _add_if_apart(w: State, k: int, side: float, too_long: int) -> None:
    """An implicit equality that is left out is an inequality again, which the QP may leave."""
    if add_constraint(w, k, side) and _grade_edge(w, k) >= too_long:
        drop_constraint(w, k)
        refactorise(w)
    if not w.working.side[k]:
        restore_limits(w.limits, k)


@kernel
def shed_long_edges(w: State) -> None:
    """Hold only what is well apart, but every equality that is apart by more than round-off."""
    if not has_edge(w, LONG):
        return
    sides = w.working.saved_side
    assign(sides, 1.0, w.working.side, w.total)
    clear_working_set(w)
    for kind in range(INEQUALITY + 1):
        for k in range(w.total):
            side = -1.0 if w.limits.lower[k] == w.limits.upper[k] else sides[k]
            if side and _kind(w, k) == kind:
                _add_if_apart(w, k, side, LONG if kind == INEQUALITY else BY_ROUND_OFF)
