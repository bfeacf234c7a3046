"""Phase 1, the QP and the LP safeguard. `forms` picks their implementation."""

# mypy: disable-error-code="empty-body"
from ..._compiler.views import Vector
from ..operations import operation
from ..state import State

PHASE1_ATTEMPTS = 3  # each has fresh factors, and starts nearer


@operation
def project(w: State, x: Vector) -> int:
    """Move x onto the working set and from there to a feasible point.

    With only equalities active on entry, that is the nearest one. Returns SUCCESS, INFEASIBLE with
    the multipliers in `coefficients`, or ILL_CONDITIONED. All this is in our units, and yet to be
    checked in the user's.
    """


@operation
def minimise_model(w: State) -> None:
    """After `set_box`: minimise gᵀδ + ½δᵀΓδ, with δ in `step` and Γδ in `gamma_step`."""


@operation
def safeguard(w: State) -> None:
    """Then see that δ gains as much as the best step towards the LP's solution."""
