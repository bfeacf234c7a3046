"""A point in the relative interior of the feasible set, and the inequalities that have none.

Every limit moves inwards by a margin, and phase 1 runs. Where the moved limits conflict, its
multipliers y give a weighted sum of slacks Σ|yₖ|·slackₖ that is the same at all feasible points.
If that sum is zero, those constraints are implicit equalities; if not, their margins are cut
to fit it. One that takes part only through round-off is never taken for an equality.
"""

from ..._compiler.jit import kernel
from ..._compiler.views import Vector
from .. import codes
from ..factors.interface import clear_working_set, refactorise
from ..factors.state import WorkingSet
from ..factors.working_set import add_equalities, users_weight
from ..linalg.vectors import assign, assign_sum, largest
from ..rows.checks import CANCELLED, FEASIBLE
from ..rows.limits import no_slack, scale_limits
from ..rows.state import Limits
from ..state import State
from .interface import project

DEPTH = 0.1  # of the interior point that differences tilt towards, in scaled variables
OUTGROWN = 30.0  # times its first distance from x: a centre that far away is renewed
WIDEST_MARGIN = 0.25  # of the gap between two limits, so that their margins leave half of it
INVOLVED = 1e-9  # of the largest multiplier of a conflict: a smaller one is rounding error
SLIVER = 1e-20  # a margin that can conflict with nothing, and yet marks an inequality
NO_INTERIOR = 0.01  # of what the rows may miss by: less room than this is an implicit equality
SPARE_FITS = 100  # beyond two for each constraint, against a cycle that rounding keeps up


@kernel
def _proved_margin(limits: Limits, working: WorkingSet, x: Vector, k: int) -> float:
    """What x shows to be possible, on the side of constraint k that is in the conflict."""
    below, above = x[k] - limits.lower[k], limits.upper[k] - x[k]
    slack = limits.margin[k] + (below if working.coefficients[k] > 0.0 else above)
    return 0.5 * slack if slack > FEASIBLE else 0.0


@kernel
def _fit_margins(w: State) -> None:
    y, margin = w.working.coefficients, w.limits.margin
    room = terms = count = 0.0
    for k in range(w.total):
        if y[k] != 0.0:
            term = y[k] * (w.limits.lower[k] if y[k] > 0.0 else w.limits.upper[k])
            room += abs(y[k]) * margin[k] - term
            terms += FEASIBLE * abs(term) + abs(y[k]) * no_slack(w.limits, w.limits.centre)
            count += margin[k] > 0.0
    least, users_least = INVOLVED * largest(y, w.total), 0.0
    for k in range(w.total):
        users_least = max(users_least, CANCELLED * users_weight(w, k))
    for k in range(w.total):
        if y[k] != 0.0 and margin[k] > 0.0:
            share = 0.5 * room / (count * abs(y[k])) if room > NO_INTERIOR * terms else 0.0
            involved = abs(y[k]) > least and users_weight(w, k) > users_least
            fitted = min(
                margin[k],
                max(
                    share, _proved_margin(w.limits, w.working, w.x, k), 0.0 if involved else SLIVER
                ),
            )
            w.limits.lower[k] -= margin[k] - fitted
            w.limits.upper[k] += margin[k] - fitted
            margin[k] = fitted
            if fitted == 0.0:
                w.limits.lower[k] = w.limits.upper[k] = (
                    w.limits.lower[k] if y[k] > 0.0 else w.limits.upper[k]
                )


@kernel
def find_centre(w: State, near: Vector, depth: float) -> None:
    """Set `centre` by `near`, and `margin` ≤ `depth` inside each limit (zero for an equality).

    The working set is kept, with its directions flat.
    """
    assign(w.working.saved_side, 1.0, w.working.side, w.total)
    scale_limits(w.limits)
    for k in range(w.total):
        margin = min(depth, WIDEST_MARGIN * (w.limits.upper[k] - w.limits.lower[k]))
        w.limits.margin[k] = margin
        w.limits.lower[k] += margin
        w.limits.upper[k] -= margin
    assign(w.limits.centre, 1.0, near, w.total)
    clear_working_set(w)
    add_equalities(w)
    for _ in range(SPARE_FITS + 2 * w.total):
        if project(w, w.limits.centre) != codes.INFEASIBLE:
            break
        _fit_margins(w)
    scale_limits(w.limits)
    assign(w.working.side, 1.0, w.working.saved_side, w.total)
    refactorise(w)
    w.limits.centre_distance = 0.0


@kernel
def restore_limits(limits: Limits, k: int) -> None:
    """No longer treat constraint k as an equality, unless it was given as one."""
    inverse = 1.0 / limits.scale[k]
    limits.lower[k] = inverse * limits.given_lower[k]
    limits.upper[k] = inverse * limits.given_upper[k]


@kernel
def forget_centre(limits: Limits) -> None:
    limits.centre_distance = 0.0


@kernel
def renew_centre(w: State, x: Vector) -> None:
    """See that `centre` is not far from x, and that implicit equalities are treated as such."""
    assign_sum(w.work, w.limits.centre, -1.0, x, w.width)
    distance = w.limits.centre_distance
    if distance == 0.0 or (w.m and largest(w.work, w.width) > OUTGROWN * distance):
        find_centre(w, x, DEPTH)
        assign_sum(w.work, w.limits.centre, -1.0, x, w.width)
        w.limits.centre_distance = max(DEPTH, largest(w.work, w.width))
    lower, upper, found = w.limits.lower, w.limits.upper, False
    for k in range(w.total):
        if w.limits.margin[k] == 0.0 and lower[k] < upper[k]:
            lower[k] = upper[k] = lower[k] if x[k] - lower[k] < upper[k] - x[k] else upper[k]
            found = True
    if found:
        clear_working_set(w)
        add_equalities(w)
