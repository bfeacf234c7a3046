"""The directions that differences follow: the working set's own (Gill and Murray's scheme).

Directions within the face keep every held constraint. Where Γ is positive on the face they are the
conjugate rows of C, so that one step length suits them all and no ill-conditioning magnifies their
errors. The edge of a held constraint leaves it alone, and its slope is the multiplier.
"""

from ..._compiler.jit import kernel
from ..dense import add, add_combination, assign, fill, largest, products
from ..qp.directions import promote_all, times_gamma
from ..qp.working_set import rebuild
from ..state import State

FITS = 2  # CΓCᵀ = I holds only roughly, so the fit is repeated
STIFFEST = 1e12  # beyond this a conjugate basis would leave a slope under two digits


@kernel
def complete_working_set(w: State) -> None:
    """See that the factors are fit to give directions."""
    if w.held.stale:
        rebuild(w)


@kernel
def longest_dual(w: State) -> float:
    """About the longest move that it takes to change one held row by 1."""
    longest = 0.0
    for j in range(w.held.n_active):
        longest = max(longest, largest(w.held.duals[j], w.width))
    return longest


@kernel
def stiffness(w: State, i: int) -> float:
    """Γ's curvature in xᵢ, over f's variation. Conjugate slopes magnify gᵢ's error by its root."""
    return w.gamma.matrix[i][i] * w.region.size[i] * w.region.size[i] / w.slopes.variation


@kernel
def _stiffest_free(w: State) -> float:
    stiffest = 0.0
    for i in range(w.n):
        if w.held.free[i]:
            stiffest = max(stiffest, stiffness(w, i))
    return stiffest


@kernel
def span_face(w: State, has_gamma: bool) -> int:
    """Prepare the face's directions, and return their number."""
    has_gamma = has_gamma and _stiffest_free(w) <= STIFFEST
    if has_gamma:
        promote_all(w)
    w.slopes.conjugate = has_gamma and w.held.n_flat == 0 < w.held.n_curved
    if not w.slopes.conjugate:
        rebuild(w)
    return w.held.n_curved + w.held.n_flat


@kernel
def face_direction(w: State, k: int) -> float:
    """Put direction k in `direction`. Returns Γ's curvature along it, or zero if that is unknown.

    A negative answer would say that there is no such direction.
    """
    assign(w.qp.direction, 1.0, w.held.curved[k] if w.slopes.conjugate else w.held.flat[k], w.width)
    return float(w.slopes.conjugate)


@kernel
def edge_direction(w: State, k: int) -> None:
    """Put in `direction` the edge along which held constraint k gains slack at a rate of one."""
    edge, side = w.qp.direction, w.held.side[k]
    fill(edge, 0.0, w.width)
    for j in range(w.held.n_active):
        w.weights[j] = w.held.normals[j][k] if k < w.width else -1.0 * (w.held.active_rows[j] == k)
    add_combination(edge, side, w.weights, w.held.duals, w.held.n_active)
    if k < w.width:
        edge[k] = -side


@kernel
def fit_face(w: State) -> None:
    """Give `trial_g` the measured `face_slopes`, by the least change in the basis's metric."""
    basis, count = w.held.curved if w.slopes.conjugate else w.held.flat, w.slopes.face_count
    for _ in range(FITS):
        products(w.weights, basis, count, w.trial_g)
        for k in range(count):
            w.weights[k] = w.slopes.face_slopes[k] - w.weights[k]
        fill(w.work, 0.0, w.width)
        add_combination(w.work, 1.0, w.weights, basis, count)
        if w.slopes.conjugate:
            times_gamma(w, w.other_work, w.work)
        add(w.trial_g, 1.0, w.other_work if w.slopes.conjugate else w.work, w.width)
