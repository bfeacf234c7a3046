"""The limited-memory form: the same iteration, with these functions in place of the dense ones.

It is compiled apart, and only once a workspace of that form runs.
"""

from .._compiler.jit import kernel
from .._compiler.views import Vector
from . import entry
from .feasibility import limited as limited_phase1
from .feasibility import phase1, rows
from .gamma import model, update
from .gamma.limited import compact
from .gamma.limited import update as limited_update
from .qp import directions, minimise, safeguard, working_set
from .qp.limited import minimise as limited_minimise
from .qp.limited import working_set as limited_set
from .slopes import directions as slopes
from .slopes import limited as limited_slopes
from .state import State


@kernel
def _no_matrix_to_load(w: State, matrix: Vector) -> None:
    """A Γ or a Hessian that is given as a matrix keeps the dense form."""
    return


@kernel
def _needless(w: State) -> None:
    pass


REPLACEMENTS = {
    # Γ
    model.reset_gamma: limited_update.reset_gamma,
    model.guess_gamma: limited_update.guess_gamma,
    model.rescale_gamma: limited_update.rescale_gamma,
    model.load_gamma: _no_matrix_to_load,
    update.learn_curvature: limited_update.learn_curvature,
    directions.times_gamma: compact.times_gamma,
    model.export_gamma: _needless,
    entry.export_gamma_row: compact.export_gamma_row,
    # The working set
    working_set.clear: limited_set.clear,
    working_set.hold: limited_set.hold,
    working_set.release: limited_set.release,
    working_set.rebuild: limited_set.rebuild,
    working_set.split: limited_set.split,
    working_set.refine_split: limited_set.refine_split,
    working_set.correct_rows: limited_set.correct_rows,
    working_set.face_dimension: limited_set.face_dimension,
    # The QP, whose model is convex, and phase 1
    minimise.minimise_model: limited_minimise.minimise_model,
    safeguard.safeguard: _needless,
    phase1.project: limited_phase1.project,
    # Rows of very many terms
    rows.apply_rows: limited_phase1.apply_rows,
    rows.rounding_error: limited_phase1.rounding_error,
    # The directions of differences
    slopes.complete_working_set: limited_set.prefer_equalities,
    slopes.longest_dual: limited_slopes.longest_dual,
    slopes.stiffness: limited_slopes.stiffness,
    slopes.span_face: limited_slopes.span_face,
    slopes.face_direction: limited_slopes.face_direction,
    slopes.edge_direction: limited_slopes.edge_direction,
    slopes.fit_face: limited_slopes.fit_face,
}
