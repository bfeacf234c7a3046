"""Letting the units follow x."""

from math import inf, sqrt

from ..._compiler.jit import kernel
from .. import stages
from ..factors.interface import basis_curvature, refactorise
from ..factors.working_set import drop_inactive
from ..linalg.vectors import largest_product
from ..state import State
from ..updates.interface import guess_gamma
from .guess import ALIKE
from .scaling import (
    RESCALE,
    rescale,
    shrink_near_bounds,
    shrink_oversized,
    sizes_have_drifted,
    take_measured_sizes,
    take_present_sizes,
)
from .step_control import open_box

FAR = 1e3  # times the present size: a size that says nothing about x any more
FAR_STIFFER, FAR_SOFTER = 1e6, 1e-15  # Hᵢᵢ·sizeᵢ² beside f; a softer one is no regularisation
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
    return drifted


@kernel
def follow_hessian(w: State) -> None:
    """Take sizes from a Hessian's diagonal, where the guesses are far off.

    A move of √(F/Hᵢᵢ) changes f by its scale F. Only in a QP is a small Hᵢᵢ sure to stay small.
    """
    shortest, longest = w.probe.change, w.survey.blend
    scale, stiffest, softest = abs(w.f), 0.0, inf
    for i in range(w.n):
        shortest[i] = curvature = abs(basis_curvature(w, i))
        if curvature > 0.0:
            effect = curvature * w.region.size[i] * w.region.size[i]
            scale = max(scale, curvature * w.x[i] * w.x[i], w.g[i] / curvature * w.g[i])
            stiffest, softest = max(stiffest, effect), min(softest, effect)
    scale = min(scale, stiffest) or softest
    if stiffest <= FAR_STIFFER * scale and not (w.quadratic and softest < FAR_SOFTER * scale):
        return
    for i in range(w.n):
        longest[i] = sqrt(scale / shortest[i])
        is_far_softer = 0.0 < shortest[i] * w.region.size[i] ** 2 < FAR_SOFTER * scale
        shortest[i] = longest[i] if w.quadratic and is_far_softer else 0.0
        shortest[i] = min(shortest[i], w.limits.upper[i] - w.limits.lower[i])
    if take_measured_sizes(w, shortest, longest):
        restart(w)


@kernel
def _has_come_in(w: State) -> bool:
    """Whether x has come in from a far start, so that every size that it had there is outdated."""
    if w.has_scale or w.region.first_size < FAR:
        return False
    now = max(1.0, largest_product(w.x, w.limits.scale, w.width))
    return FAR * now < largest_product(w.region.size, w.limits.scale, w.width)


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
def review_units(w: State) -> bool:
    """After a step. True if the sizes of a far start have been shed, and Γ with them."""
    outdated = _has_come_in(w)
    if outdated:
        take_present_sizes(w)
        open_box(w, inf)
        restart(w)
    if w.differences or w.nit % REVIEW_EVERY == 0:
        _follow_sizes(w)
    return outdated
