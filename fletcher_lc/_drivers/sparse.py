"""The sparse form: when it is used, and its array, which the patterns of A and H size."""

import numpy as np

from .._build import link
from .._compiler.lanes import LANES
from .._compiler.layout import PLAN, view
from .._compiler.sparse_layout import ANALYSIS, FACTOR, SPARSE, sparse_of
from .._compiler.views import Indices, Vector
from ..kernel import codes
from ..kernel.linalg.sparse.state import PANEL_WIDTH, TILE, Analysis, Factor
from ..kernel.sparse import KRYLOV_DEPTH
from ..kernel.state import State
from .compressed import Compressed
from .native.allocation import blank_header, zeros
from .native.refusals import REFUSALS

SPARSE_FROM = 100  # variables: with fewer, the dense form is about as fast
SPARSE_SHARE = 0.25  # of the entries of H and A: the most that may be other than zero
SPARE_POOL = 1.25  # times the graph: room that keeps compaction rare
GIVEN_UP = (codes.ILL_CONDITIONED, codes.STALLED)  # the dense form may then do better
_FENCES = ("first_columns", "first_rows", "first_values")
_NOT_CONVEX = (
    "H must be positive semidefinite in a problem of this size: an indefinite one needs the dense "
    f"form, with up to {codes.MAX_VARIABLES:,} variables and {codes.MAX_ENTRIES:,} entries in A"
)


def fits_dense_form(n: int, m: int) -> bool:
    return n <= codes.MAX_VARIABLES and m <= codes.MAX_ROWS and n * m <= codes.MAX_ENTRIES


def fits_limited_form(n: int, m: int) -> bool:
    return m <= codes.MAX_LIMITED_ROWS and n * m <= codes.MAX_ENTRIES


def suits_sparse_form(n: int, m: int, entries: int) -> bool:
    return not fits_dense_form(n, m) or (n >= SPARSE_FROM and entries <= SPARSE_SHARE * n * (n + m))


def is_final(w: State) -> bool:
    """Whether the sparse form's outcome stands, or the dense form is to try."""
    if w.status not in GIVEN_UP:
        return True
    if fits_dense_form(w.n, w.m):
        return False
    if sparse_of(w.limits).has_gamma and not sparse_of(w.limits).is_convex:
        raise ValueError(_NOT_CONVEX)
    return True


def rows_of(w: State) -> Compressed:
    return Compressed(w.user_rows, sparse_of(w.limits).row_columns, sparse_of(w.limits).row_starts)


def hessian_of(w: State) -> Compressed:
    return Compressed(w.square, sparse_of(w.limits).gamma_columns, sparse_of(w.limits).gamma_starts)


def check_rows(A: Compressed) -> None:
    is_finite = np.isfinite(A.values)
    if not is_finite.all():
        raise ValueError(f"{REFUSALS[codes.BAD_MATRIX]} (row {A.rows()[is_finite.argmin()]})")


def _whole_lanes(count: int) -> int:
    return (count + LANES - 1) & -LANES


def analyse(size: int, rows: Indices, columns: Indices, pool: int = 0) -> Analysis:
    """Of a symmetric matrix with entries at these places."""
    count = len(rows)
    pool = pool or int(SPARE_POOL * 2 * count) + 2 * size
    head, length = ANALYSIS.plan(
        size=size, fences=size + 1, n_entries=count, n_ends=2 * count, pool_length=pool
    )
    array = np.empty(length)
    array[: len(head)] = head
    a: Analysis = ANALYSIS.view(array)
    a.entry_rows[:], a.entry_columns[:] = rows, columns
    link.analyse(array)
    if a.n_values > codes.MAX_FACTOR:
        raise ValueError(
            f"the problem is too large: the factor of its sparse matrices would take "
            f"{8e-9 * a.n_values:,.2f} GB, and the limit is {8e-9 * codes.MAX_FACTOR:.0f} GB"
        )
    return a if a.n_panel_rows <= pool else analyse(size, rows, columns, a.n_panel_rows)


class Panels:
    """The results of an analysis, without its much larger scratch."""

    def __init__(self, a: Analysis) -> None:
        fences = a.n_panels + 1
        self._arrays = {
            **{name: getattr(a, name).copy() for name in ("order", "panel_of", "places")},
            **{name: getattr(a, name)[:fences].copy() for name in _FENCES},
            "panel_rows": a.pool[: a.n_panel_rows].copy(),
        }
        self._head, self.length = FACTOR.plan(
            size=a.size,
            n_entries=a.n_entries,
            n_panels=a.n_panels,
            fences=fences,
            n_panel_rows=a.n_panel_rows,
            n_values=_whole_lanes(a.n_values + TILE),
            block_length=PANEL_WIDTH**2,
            front_length=int(np.diff(a.first_rows[:fences]).max()) + LANES * TILE,
        )

    def place_in(self, array: Vector) -> Factor:
        """Make a factor in an array that has at least `length` zeros."""
        array[: len(self._head)] = self._head
        f: Factor = FACTOR.view(array)
        for name, indices in self._arrays.items():
            getattr(f, name)[:] = indices
        return f


def _analyse_kkt(A: Compressed, H: Compressed, width: int, size: int) -> Panels:
    rows = np.concatenate([width + A.rows(), H.rows()])
    return Panels(analyse(size, rows, np.concatenate([A.columns, H.columns])))


def sparse_array(A: Compressed, H: Compressed) -> Vector:
    """A workspace's, with these matrices, no limits, and the default settings."""
    n, m = len(H.starts) - 1, len(A.starts) - 1
    check_rows(A)
    slots = blank_header()
    plan = view(slots)
    plan.n, plan.m, plan.memory = n, m, codes.SPARSE
    plan.entries, plan.n_squared = len(A.values), len(H.values)
    link.bind(slots, plan)(codes.MEASURE, 0.0)
    panels = _analyse_kkt(A, H, plan.width, plan.total)
    head, length = SPARSE.plan(
        width=plan.width,
        total=plan.total,
        row_fences=m + 1,
        gamma_fences=n + 1,
        n_row_entries=len(A.values),
        n_gamma_entries=len(H.values),
        n_sides=2,
        depth=KRYLOV_DEPTH,
    )
    whole = plan.length + length + panels.length
    array = zeros(whole, None, whole)
    array[:PLAN] = slots[:PLAN]
    w = view(array)
    link.bind(array, w)(codes.LAY_OUT, 0.0)
    w.sparse_at, w.factor_at, w.length = w.length, w.length + length, whole
    array[w.sparse_at : w.sparse_at + len(head)] = head
    s = SPARSE.view(array[w.sparse_at :])
    w.user_rows[:], s.row_columns[:], s.row_starts[:] = A
    w.square[:], s.gamma_columns[:], s.gamma_starts[:] = H
    panels.place_in(array[w.factor_at :])
    return array
