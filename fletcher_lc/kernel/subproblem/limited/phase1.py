"""Phase 1 in the limited-memory form: one projection, by the method of the QP."""

from ...._compiler.jit import kernel
from ...._compiler.views import Vector
from ... import codes
from ...factors.limited.working_set import correct_rows, refactorise
from ...linalg.vectors import assign, fill, is_finite, largest
from ...rows.limits import is_accurate
from ...state import State
from .projection import export_conflict, project_within

NEGLIGIBLE = 1e-30  # terms of a row below this share of the largest variable count as zero


@kernel
def project(w: State, x: Vector) -> int:
    """Move x onto the working set and from there to a feasible point.

    With only equalities held on entry, that is the nearest one. Returns SUCCESS, INFEASIBLE with
    the proof in `coefficients`, or ILL_CONDITIONED.
    """
    lower, upper = w.limits.lower, w.limits.upper
    for i in range(w.n):
        if w.working.side[i]:
            x[i] = lower[i] if w.working.side[i] < 0 else upper[i]
    correct_rows(w, x)
    for attempt in range(3):  # a repeat has fresh factors, and starts nearer
        assign(w.face.unclipped, 1.0, x, w.width)
        fill(w.face.multipliers, 0.0, w.limited_rows)
        status = project_within(w, x, lower, upper, NEGLIGIBLE * largest(x, w.width))
        if status == codes.SUCCESS and is_finite(x, w.total) and is_accurate(w.limits, x):
            return codes.SUCCESS
        if status == codes.INFEASIBLE and attempt:
            export_conflict(w)
            return codes.INFEASIBLE
        refactorise(w)
    return codes.ILL_CONDITIONED
