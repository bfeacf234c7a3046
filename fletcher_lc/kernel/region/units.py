"""Letting the units follow x."""

from ..._compiler.jit import kernel
from .. import stages
from ..derivatives.differences import distrust_slopes
from ..derivatives.noise import estimate_noise
from ..factors.interface import refactorise
from ..factors.working_set import drop_inactive
from ..linalg.vectors import largest_product
from ..state import State
from ..termination.progress import forget_sensitivity
from ..updates.interface import guess_gamma
from .guess import ALIKE
from .scaling import (
    RESCALE,
    find_present_sizes,
    rescale,
    shrink_near_bounds,
    shrink_oversized,
    sizes_have_drifted,
    take_present_sizes,
)
from .step_control import open_box

FAR = 1e3  # times the present size: a size that says nothing about x any more
LONG_SOLVE = 50  # steps, beyond the two for each variable that Γ needs to learn
VERY_LONG, VERY_LONG_FOR_EACH = 200, 20  # steps, and for each variable: multiples of REVIEW_EVERY
REVIEW_EVERY = 4  # steps


@kernel
def restart(w: State) -> None:
    """Go on from x with a new guess for Γ, in units that suit the present sizes."""
    drop_inactive(w, w.x)
    if not w.has_scale:
        rescale(w)
    refactorise(w)
    if not (w.exact_hessian or w.quadratic):
        guess_gamma(w, w.region.radius, w.region.size)


@kernel
def mend_units(w: State) -> bool:
    """Before a step has succeeded. True if the units were at fault, and have been changed."""
    shrink_oversized(w, w.stage == stages.FIRST_VALUE)
    drifted = sizes_have_drifted(w, ALIKE)
    if drifted:
        restart(w)
        distrust_slopes(w)
    return drifted


@kernel
def _has_come_in(w: State) -> bool:
    """Whether x has come in from a far start, so that every size that it had there is outdated."""
    if w.has_scale or w.region.first_size < FAR:
        return False
    now = max(1.0, largest_product(w.x, w.limits.scale, w.width))
    return FAR * now < largest_product(w.region.size, w.limits.scale, w.width)


@kernel
def _shed_old_sizes(w: State) -> None:
    take_present_sizes(w)
    open_box(w)
    restart(w)
    distrust_slopes(w)
    forget_sensitivity(w)
    estimate_noise(w)


@kernel
def shed_sizes_of_far_start(w: State) -> None:
    if _has_come_in(w):
        _shed_old_sizes(w)


@kernel
def has_outdated_size(w: State) -> bool:
    """Whether a variable that is free, or seems to have no room, has far too large a size."""
    find_present_sizes(w, w.x)
    for i in range(w.n):
        shut_in = w.differences and not w.limits.margin[i]
        if w.region.size[i] > FAR * w.region.present[i] and (w.working.free[i] or shut_in):
            return True
    return False


@kernel
def renew_sizes(w: State) -> bool:
    """Before a verdict from differences, as an outdated size can make round-off in a row bind."""
    outdated = w.m > 0 and has_outdated_size(w)
    if outdated:
        _shed_old_sizes(w)
    return outdated


@kernel
def _follow_sizes(w: State) -> None:
    """A very long solve also sheds its Γ now and then, which may hold curvature from far away that
    no update will remove."""
    if w.nit % REVIEW_EVERY == 0:
        shrink_oversized(w, False)
    if w.nit % (VERY_LONG + VERY_LONG_FOR_EACH * w.n) == 0 and not (w.exact_hessian or w.quadratic):
        restart(w)
    if w.region.singular and (w.differences or w.nit > LONG_SOLVE + 2 * w.n):
        shrink_near_bounds(w)
    if sizes_have_drifted(w, ALIKE if w.differences else RESCALE):
        rescale(w)
        refactorise(w)


@kernel
def review_units(w: State) -> None:
    """After a step."""
    shed_sizes_of_far_start(w)
    if w.differences or w.nit % REVIEW_EVERY == 0:
        _follow_sizes(w)
