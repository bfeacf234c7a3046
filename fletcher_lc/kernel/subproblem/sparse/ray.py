"""A direction along which a convex QP falls without end, for `has_ray` to check."""

from math import inf

from ...._compiler.jit import kernel
from ...._compiler.sparse_layout import sparse_of
from ...factors.sparse.kkt import factorise_face
from ...gamma.sparse import times_gamma
from ...linalg.vectors import assign, dot, largest, weighted_dot
from ...rows.limits import ROUNDING
from ...state import State
from .active_set import adopt_face
from .face import move_onto_face, refine
from .programme import solve_programme

NO_RAY, RAY, UNDECIDED = range(3)
SLIGHT_PART = 1e-9  # of the longest: an entry of a ray that is taken for zero
GENTLER = 1e-4  # the share of g that then remains: the curved part shrinks with it, and a ray not
CLEANINGS = 3


@kernel
def _reaches_box(w: State) -> bool:
    z, count = sparse_of(w.limits).z, 0
    for i in range(w.n):
        count += abs(z[i]) >= w.qp.reach[i]
    return count > 0


@kernel
def _clean(w: State) -> None:
    """Each row must hold to the rounding error of its own terms, however small they are."""
    s, side = sparse_of(w.limits), w.working.side
    noise = SLIGHT_PART * largest(s.z, w.width)
    for k in range(w.total):
        if abs(s.z[k]) <= noise and (k < w.width or s.lower[k] == 0.0 or s.upper[k] == 0.0):
            s.lower[k], s.upper[k], side[k] = 0.0, 0.0, -1.0
    move_onto_face(w)
    factorise_face(w)
    refine(w)
    refine(w)
    adopt_face(w)


@kernel
def find_ray(w: State) -> int:
    """With the model posed: minimise over the directions that no limit ever blocks.

    If only the box stops that, the curved part of the result is shed, and `z` may be a ray.
    """
    s = sparse_of(w.limits)
    for k in range(w.total):
        s.lower[k] = s.lower[k] if w.limits.lower[k] == -inf else 0.0
        s.upper[k] = s.upper[k] if w.limits.upper[k] == inf else 0.0
    for turn in range(2):
        if not solve_programme(w, turn > 0):
            return UNDECIDED
        if not _reaches_box(w):
            return NO_RAY
        share = 0.0 if turn else GENTLER
        assign(s.linear, share, s.linear, w.width)
        assign(s.y, share, s.y, w.total)
    for _ in range(CLEANINGS):
        _clean(w)
    times_gamma(w, s.slope, s.z)
    terms = weighted_dot(s.z, s.z, s.gamma_diagonal, w.width)
    is_flat = dot(s.slope, s.z, w.width) <= ROUNDING * terms
    return RAY if is_flat and dot(w.g, s.z, w.width) < 0.0 else UNDECIDED
