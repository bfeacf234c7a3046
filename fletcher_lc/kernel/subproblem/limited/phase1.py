"""Phase 1 in the limited-memory form: one projection, by the method of the QP."""

from ...._compiler.jit import kernel
from ...._compiler.views import Vector
from ... import codes
from ...factors.limited.working_set import refactorise
from ...factors.working_set import move_onto_working_set
from ...linalg.vectors import assign, fill, is_finite, largest
from ...rows.limits import is_accurate
from ...state import State
from ..interface import PHASE1_ATTEMPTS
from .projection import export_conflict, project_within

NO_TERM = 1e-30  # terms of a row below this share of the largest variable count as zero


@kernel
def project(w: State, x: Vector) -> int:
    lower, upper = w.limits.lower, w.limits.upper
    move_onto_working_set(w, x)
    for attempt in range(PHASE1_ATTEMPTS):
        assign(w.face.unclipped, 1.0, x, w.width)
        fill(w.face.multipliers, 0.0, w.limited_rows)
        status = project_within(w, x, lower, upper, NO_TERM * largest(x, w.width))
        if status == codes.SUCCESS and is_finite(x, w.total) and is_accurate(w.limits, x):
            return codes.SUCCESS
        if status == codes.INFEASIBLE and attempt:
            export_conflict(w.working, w.face)
            return codes.INFEASIBLE
        refactorise(w)
    return codes.ILL_CONDITIONED
