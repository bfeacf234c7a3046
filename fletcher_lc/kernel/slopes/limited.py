"""The directions that differences follow in the limited-memory form, made one at a time.

There is no room for a basis of the face. Each free variable's axis, moved back onto the held rows,
serves instead: the slope along it is that variable's entry of g, less the rows' multipliers.
"""

from math import sqrt

from ..._compiler.jit import kernel
from ..dense import fill, largest
from ..feasibility.rows import apply_rows
from ..qp.limited.gram import DEPENDENT
from ..qp.limited.working_set import add_shortest_move, face_dimension, settle, split
from ..state import State

CORRECTIONS = 2  # the second recovers the digits that the rows' Gram matrix costs the first


@kernel
def longest_dual(w: State) -> float:
    """TN is orthonormal in the metric, so the entries of T bound the moves, as measured there."""
    settle(w)
    longest = 0.0
    for place in range(w.held.n_active):
        longest = max(longest, largest(w.face.basis[place], place + 1))
    return longest * sqrt(largest(w.face.counted, w.width))


@kernel
def stiffness(w: State, i: int) -> float:
    """These directions owe nothing to Γ."""
    return 0.0


@kernel
def span_face(w: State, has_gamma: bool) -> int:
    """Prepare the face's directions, and return their number."""
    count = 0
    for i in range(w.n if face_dimension(w) else 0):
        if w.held.free[i]:
            w.face.free_variables[count] = i
            count += 1
    return count


@kernel
def _change_only(w: State, k: int, rate: float) -> None:
    """Put in `direction` a move that changes constraint k, and none of those held beside it."""
    d, gaps = w.qp.direction, w.face.along_rows
    fill(d, 0.0, w.width)
    if k < w.width:
        d[k] = rate
    for _ in range(CORRECTIONS if w.held.n_active else 0):
        apply_rows(w, d)
        for place in range(w.held.n_active):
            row = w.held.active_rows[place]
            gaps[place] = (rate if row == k else 0.0) - d[row]
        add_shortest_move(w, d, gaps)


@kernel
def face_direction(w: State, k: int) -> float:
    """Put direction k in `direction`. Returns -1 if the held rows fix its variable, and else 0."""
    _change_only(w, w.face.free_variables[k], 1.0)
    return 0.0 if largest(w.qp.direction, w.width) > DEPENDENT else -1.0


@kernel
def edge_direction(w: State, k: int) -> None:
    _change_only(w, k, -w.held.side[k])


@kernel
def fit_face(w: State) -> None:
    """Give `trial_g` the measured `face_slopes`."""
    split(w, w.trial_g)
    for k in range(w.slopes.face_count):
        i = w.face.free_variables[k]
        w.trial_g[i] += w.slopes.face_slopes[k] - w.held.remainder[i]
