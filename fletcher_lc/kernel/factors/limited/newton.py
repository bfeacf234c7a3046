"""The Newton step on the face, by Woodbury's identity.

Let P project on the face in Γ's metric. With K = M - WPWᵀ and c = K⁻¹WP·slope, the step is
p = -P(slope + Wᵀc)/σ, and Γp = σDp + Wᵀc. K is M for the parts of the pairs that the face leaves
out, so it is factorised as M is.
"""

from ...._compiler.jit import kernel
from ...._compiler.lanes import LANES, load, store
from ...gamma.limited import factorise_middle, solve_middle
from ...linalg.matrices import add_combination, four_products, products
from ...linalg.vectors import assign_sum, dot, fill, largest, multiply
from ...rows.interface import apply_rows
from ...state import State
from .gram import in_basis
from .working_set import face_dimension, remove_active_rows

PARALLEL = 1e-11  # a rate below this share of the direction's size is rounding error
REFINEMENTS = 3  # of a direction that drifts off the held rows
CLEAN = 0.01  # of PARALLEL: a drift off the held rows that needs no correction


@kernel
def _factorise_on_face(w: State) -> bool:
    coupling = w.face.coupling
    for a in range(2 * w.pairs.count):
        in_basis(w, coupling[a], a)
        row = w.face.reduced[a]
        assign_sum(row, w.pairs.middle[a], -1.0, w.face.gram[a], a + 1)
        for b in range(0, a + 1 if w.working.n_active else 0, LANES):
            store(
                row, b, load(row, b) + four_products(coupling, b, coupling[a], w.working.n_active)
            )
    return factorise_middle(w.face.reduced, 2 * w.pairs.count, w.pairs.mix)


@kernel
def newton_direction(w: State) -> float:
    """Set `direction` and `gamma_direction` from the split slope. Returns pᵀΓp.

    Destroys the split, unless the face is a point.
    """
    if face_dimension(w) == 0:
        return 0.0
    p, gamma_step, rest, mix = (
        w.face.direction,
        w.face.gamma_direction,
        w.face.unclipped,
        w.pairs.mix,
    )
    order, sigma = 2 * w.pairs.count, w.pairs.sigma
    fill(gamma_step, 0.0, w.width)
    if _factorise_on_face(w):
        multiply(p, w.working.remainder, w.face.counted, w.width)
        products(mix, w.pairs.vectors, order, p)
        solve_middle(w.face.reduced, order, mix)
        add_combination(gamma_step, 1.0, mix, w.pairs.vectors, order)
    assign_sum(rest, w.working.remainder, 1.0, gamma_step, w.width)
    for _ in range(REFINEMENTS):
        remove_active_rows(w, rest, w.face.correction)
        for i in range(0, w.width, LANES):
            store(p, i, (-1.0 / sigma) * (load(w.face.counted, i) * load(rest, i)))
        apply_rows(w.limits, p)
        drift = 0.0
        for place in range(w.working.n_active):
            k = w.working.active_rows[place]
            drift, p[k] = max(drift, abs(p[k])), 0.0
        if drift == 0.0 or drift <= CLEAN * PARALLEL * largest(p, w.width):
            break
    for i in range(0, w.width, LANES):
        store(
            gamma_step, i, load(gamma_step, i) + sigma * (load(w.pairs.stiffness, i) * load(p, i))
        )
    return -dot(w.working.remainder, p, w.width)
