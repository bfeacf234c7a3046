"""The primal-dual active-set method (Hintermüller, Ito and Kunisch, 2002).

It minimises on the face, and then at once adds all that is violated and drops all that has a
multiplier of the wrong sign. From a good guess that takes few factorisations, or none. From a poor
one it may cycle, so it gives up unless the changes grow fewer.
"""

from ...._compiler.jit import kernel
from ...._compiler.sparse_layout import sparse_of
from ...factors.sparse.kkt import factorise_face
from ...linalg.vectors import assign
from ...state import State
from .face import accelerate, move_onto_face, refine

CLOSE = 0.01  # of the tolerances: what refinement aims at
BRISK, STEADY = 0.1, 0.5  # shares of the error that a correction, or an acceleration, may leave
DOUBT = 10.0  # times the error of a first correction: a fault that is sure to be one
MOST_CORRECTIONS, MOST_ACCELERATIONS = 8, 8
MOST_ROUNDS, SETBACKS = 25, 2  # the latter are rounds with no fewer changes than the best so far


@kernel
def _revise(w: State, error: float) -> int:
    """Change the working set where this error cannot explain a fault. Returns the changes."""
    s, side, changes = sparse_of(w.limits), w.working.side, 0
    near, level = error * s.row_tolerance, error * s.slope_tolerance
    for k in range(w.total):
        if side[k]:
            multiplier = s.slope[k] if k < w.width else s.face_y[k]
            if side[k] * multiplier > level and s.lower[k] < s.upper[k]:
                side[k], changes = 0.0, changes + 1
        elif s.lower[k] - s.face_z[k] > near:
            side[k], changes = -1.0, changes + 1
        elif s.face_z[k] - s.upper[k] > near:
            side[k], changes = 1.0, changes + 1
    return changes


@kernel
def _converge(w: State, error: float) -> float:
    for _ in range(MOST_CORRECTIONS):
        if error <= CLOSE:
            return error
        before, error = error, refine(w)
        if error > BRISK * before:
            break
    for _ in range(MOST_ACCELERATIONS):
        if error <= 1.0:
            break
        before, error = error, accelerate(w, CLOSE)
        if error > STEADY * before:
            break
    return error


@kernel
def _try_face(w: State) -> int:
    """Returns the changes that its minimum calls for, or -1 if there is no way on."""
    error = move_onto_face(w)
    if error > 1.0:
        factorise_face(w)
        error = refine(w)
        changes = _revise(w, max(1.0, DOUBT * error))
        if changes:
            return changes
        error = _converge(w, error)
    if error <= 1.0:
        return _revise(w, 1.0)
    move_onto_face(w)  # there is no minimum, and a proximal step points to the cause
    refine(w)
    return _revise(w, 1.0) or -1


@kernel
def find_face(w: State) -> bool:
    """From the working set, `z` and `y`. Those two change only if the solution is found."""
    s, side = sparse_of(w.limits), w.working.side
    for k in range(w.total):
        side[k] = side[k] or -1.0 * (s.lower[k] == s.upper[k])
    fewest, setbacks = w.total + 1, 0
    for _ in range(MOST_ROUNDS):
        changes = _try_face(w)
        if changes == 0:
            return True
        setbacks, fewest = setbacks + (changes >= fewest), min(changes, fewest)
        if changes < 0 or setbacks > SETBACKS:
            break
    return False


@kernel
def adopt_face(w: State) -> None:
    s = sparse_of(w.limits)
    assign(s.z, 1.0, s.face_z, w.total)
    assign(s.y, 1.0, s.face_y, w.total)
