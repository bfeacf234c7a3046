"""The directions that differences follow: the working set's own (Gill and Murray's scheme).

Directions within the face keep every held constraint. Where Γ is positive on the face they are the
conjugate rows of C, so that one step length suits them all and no ill-conditioning magnifies their
errors. The edge of a held constraint leaves it alone, and its slope is the multiplier.
"""

from ..._compiler.jit import kernel
from ..factors.interface import basis_curvature, span_face
from ..state import State

STIFFEST = 1e12  # beyond this a conjugate basis would leave a slope under two digits


@kernel
def stiffness(w: State, i: int) -> float:
    """Γ's curvature in xᵢ, over f's variation. Conjugate slopes magnify gᵢ's error by its root."""
    return basis_curvature(w, i) * w.region.size[i] * w.region.size[i] / w.slopes.variation


@kernel
def _stiffest_free(w: State) -> float:
    stiffest = 0.0
    for i in range(w.n):
        if w.working.free[i]:
            stiffest = max(stiffest, stiffness(w, i))
    return stiffest


@kernel
def choose_directions(w: State, has_gamma: bool) -> None:
    """Prepare the face's directions, which are conjugate if Γ allows."""
    conjugate = has_gamma and _stiffest_free(w) <= STIFFEST
    w.slopes.face_count, w.slopes.conjugate = span_face(w, conjugate)
