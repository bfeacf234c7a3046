"""Kinks and jumps in f. One that is shallow counts as noise; a deep one ends the solve STALLED.

When a step fails, f₊ misses its tangent by a misfit. On a far shorter step the misfit of a smooth f
falls with the square of the length, that of a kink in proportion, and that of a jump not at all.
"""

from math import inf

from ..._compiler.jit import kernel
from ..state import State
from .noise import CLEARLY_MORE, SHALLOW, adopt_level, smooth_curvature

SHORT_STEP = 1e-4  # beyond this the curvature can hide a jag
CAUGHT = 1e-11  # a step this short has nowhere to go
FAR_SHORTER, FAR_LESS = 30.0, 10.0  # in length and in gᵀδ: enough to tell the three apart


@kernel
def forget_jags(w: State) -> None:
    w.slopes.misfit_length = w.slopes.jump = w.slopes.turn = 0.0


@kernel
def note_misfit(w: State) -> None:
    """A step has failed. A wrong gradient misleads as a kink does, but does not turn."""
    s, misfit, length = w.slopes, w.trial_f - w.f + w.fall, w.step_length
    # In a narrow valley the box cuts a step's length, but not the part that climbs the wall.
    shorter = FAR_SHORTER * length <= s.misfit_length and FAR_LESS * w.fall <= s.misfit_fall
    if length > SHORT_STEP:
        forget_jags(w)
    elif CLEARLY_MORE * s.band < misfit < inf and (shorter or s.misfit_length == 0.0):
        if s.misfit_length > 0.0:
            turns = w.has_gradient != 0 and w.curvature > 0.5 * misfit
            if w.differences:  # there is no g₊, so f itself must rise
                turns = FAR_LESS * (w.trial_f - w.f) > misfit
            kinked = turns and CLEARLY_MORE * misfit / length > s.misfit / s.misfit_length
            s.jump = misfit if CLEARLY_MORE * misfit > s.misfit else 0.0
            s.turn = misfit / length if kinked and s.jump == 0.0 else 0.0
        s.misfit, s.misfit_length, s.misfit_fall = misfit, length, w.fall


@kernel
def is_caught_in_jag(w: State) -> bool:
    """Whether steps have shrunk to nothing beside a confirmed jag."""
    s = w.slopes
    return s.turn + s.jump > 0.0 and w.step_length < CAUGHT and not w.region.singular


@kernel
def count_jag_as_noise(w: State) -> bool:
    """At a stall, take a shallow jag for noise. A turn t in the slope hides about t²/curvature.

    A pole of the slope looks like a kink, but is none.
    """
    s = w.slopes
    variation = smooth_curvature(w)
    depth = s.jump + s.turn * max(s.turn / variation, SHORT_STEP)
    shallow = CLEARLY_MORE * s.error < depth <= SHALLOW * variation and not w.region.singular
    if shallow:
        adopt_level(w, depth)
        s.jagged = 1
    forget_jags(w)
    return shallow
