"""Letting the units follow x."""

from ..._compiler.jit import kernel
from ..gamma.model import guess_gamma
from ..qp.working_set import rebuild, release_inactive
from ..state import State
from .guess import ALIKE
from .scaling import RESCALE, rescale, shrink_near_bounds, shrink_oversized, sizes_have_drifted

REVIEW_EVERY = 8  # steps


@kernel
def restart(w: State) -> None:
    """Go on from x with a new guess for Γ, in units that suit the present sizes."""
    release_inactive(w, w.x)
    if not w.has_scale:
        rescale(w)
    rebuild(w)
    if not (w.exact_hessian or w.quadratic):
        guess_gamma(w)


@kernel
def mend_units(w: State) -> bool:
    """The first step has failed. True if the units were at fault, and have been changed."""
    shrink_oversized(w)
    drifted = sizes_have_drifted(w, ALIKE)
    if drifted:
        restart(w)
    return drifted


@kernel
def review_units(w: State) -> None:
    """After a step. A very long solve also sheds its Γ now and then, which may hold curvature from
    far away that no update will remove."""
    if w.nit % REVIEW_EVERY == 0:
        shrink_oversized(w)
    if w.nit % (200 + 20 * w.n) == 0 and not (w.exact_hessian or w.quadratic):
        restart(w)
    if w.region.singular and (w.differences or w.nit > 50 + 2 * w.n):
        shrink_near_bounds(w)
    if sizes_have_drifted(w, ALIKE if w.differences else RESCALE):
        rescale(w)
        rebuild(w)
