"""The Newton step on the face, by Woodbury's identity.

Let P project on the face in Γ's metric. With K = M - WPWᵀ and c = K⁻¹WP·slope, the step is
p = -P(slope + Wᵀc)/σ, and Γp = σDp + Wᵀc. K is M for the parts of the pairs that the face leaves
out, so it is factorised as M is.
"""

from ...._compiler.jit import kernel
from ...._compiler.lanes import LANES, load, store
from ...gamma.state import Pairs
from ...linalg.ldl import factorise_ldl, solve_ldl
from ...linalg.matrices import add_combination, four_products, products
from ...linalg.vectors import add_product, assign_product, assign_sum, dot, fill, largest, multiply
from ...rows.interface import apply_rows
from ...state import State
from ..state import Face, WorkingSet
from ..working_set import NO_RATE
from .gram import in_basis
from .working_set import face_dimension, remove_active_rows

REFINEMENTS = 3  # of a direction that drifts off the active rows
CLEAN = 0.01  # of NO_RATE: a drift off the active rows that needs no correction


@kernel
def _factorise_on_face(pairs: Pairs, working: WorkingSet, face: Face) -> bool:
    coupling = face.coupling
    for a in range(2 * pairs.count):
        in_basis(working, face, coupling[a], a)
        row = face.reduced[a]
        assign_sum(row, pairs.middle[a], -1.0, face.gram[a], a + 1)
        for b in range(0, a + 1 if working.n_active else 0, LANES):
            store(row, b, load(row, b) + four_products(coupling, b, coupling[a], working.n_active))
    return factorise_ldl(face.reduced, 2 * pairs.count, pairs.mix)


@kernel
def newton_direction(w: State) -> float:
    """Set `direction` and `gamma_direction` from the slope's `remainder`. Returns pᵀΓp.

    Destroys the multipliers, unless the face is a point.
    """
    if face_dimension(w) == 0:
        return 0.0
    p, gamma_p, rest = w.face.direction, w.face.gamma_direction, w.face.unclipped
    order, sigma, mix = 2 * w.pairs.count, w.pairs.sigma, w.pairs.mix
    fill(gamma_p, 0.0, w.width)
    if _factorise_on_face(w.pairs, w.working, w.face):
        multiply(p, w.working.remainder, w.face.counted, w.width)
        products(mix, w.pairs.vectors, order, p)
        solve_ldl(w.face.reduced, order, mix)
        add_combination(gamma_p, 1.0, mix, w.pairs.vectors, order)
    assign_sum(rest, w.working.remainder, 1.0, gamma_p, w.width)
    for _ in range(REFINEMENTS):
        remove_active_rows(w, rest, w.face.correction)
        assign_product(p, -1.0 / sigma, w.face.counted, rest, w.width)
        apply_rows(w.limits, p)
        drift = 0.0
        for place in range(w.working.n_active):
            k = w.working.active_rows[place]
            drift, p[k] = max(drift, abs(p[k])), 0.0
        if drift == 0.0 or drift <= CLEAN * NO_RATE * largest(p, w.width):
            break
    add_product(gamma_p, sigma, w.pairs.stiffness, p, w.width)
    return -dot(w.working.remainder, p, w.width)
