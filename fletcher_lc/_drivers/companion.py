"""The workspace in which a sparse QP is solved on behalf of another.

A workspace is made before H is known, and has to serve every other kind of solve afterwards. So a
sparse one stands by it in Python, takes its constraints, and hands back the results.
"""

import numpy as np

from .._compiler.views import Vector
from ..kernel import codes
from .compressed import Compressed, compress, values_on
from .native.buffer import call, fields
from .sparse import hessian_of, rows_of, sparse_array, suits_sparse_form
from .workspace import Workspace

_RESULTS = ("point", "gradient", "multipliers", "active", "row_values", "row_residuals")


def _rows(ws: Workspace) -> Compressed:
    w = fields(ws)
    if w.memory == codes.SPARSE:
        return rows_of(w)
    return compress(w.user_rows.reshape(w.m, w.n), "A", w.n)


def _load(ws: Workspace, H: Compressed, A: Compressed | None = None) -> bool:
    """False if a matrix does not fit the pattern of this sparse workspace."""
    w = fields(ws)
    hessian = values_on(hessian_of(w), H)
    rows: Vector | None = w.user_rows if A is None else values_on(rows_of(w), A)
    if hessian is None or rows is None:
        return False
    w.square[:] = hessian
    if A is not None and not np.array_equal(rows, w.user_rows):
        w.user_rows[:], w.new_rows = rows, 1
    return True


def sparse_solver(ws: Workspace, H: Compressed) -> Workspace | None:
    """A sparse workspace with H and the constraints of ws. None if the dense form suits better."""
    w, companion = fields(ws), ws._companion
    if w.memory == codes.SPARSE and _load(ws, H):
        return ws
    is_current = companion is not None and ws._shared_ticket == w.ticket and not w.new_rows
    A = None if is_current else _rows(ws)
    if companion is None or not _load(companion, H, A):
        A = A or _rows(ws)
        if not suits_sparse_form(w.n, w.m, len(A.values) + len(H.values)):
            return None
        companion = ws._companion = Workspace(sparse_array(A, H))
    own = fields(companion)
    call(ws, codes.RECALL_LIMITS, 0.0)
    own.new_lower[:], own.new_upper[:] = w.new_lower, w.new_upper
    own.user_scale[:], own.has_scale, own.max_radius = w.user_scale, w.has_scale, w.max_radius
    call(companion, codes.SET_LIMITS, 0.0)
    own.ticket = w.ticket
    return companion


def hand_back(solver: Workspace, ws: Workspace) -> None:
    """The results become those of ws, which has nothing of its own to start warm from."""
    if solver is ws:
        return
    w, own = fields(ws), fields(solver)
    for name in _RESULTS:
        getattr(w, name)[:] = getattr(own, name)
    w.status, w.fun, w.noise_level = own.status, own.fun, 0.0
    w.can_warm = w.new_rows = w.limits.surveyed = 0
    w.ticket = ws._shared_ticket = own.ticket
