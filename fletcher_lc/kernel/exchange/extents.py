"""The form of Γ and the extents of the buffers, from the size of the problem."""

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES
from ..._compiler.layout import place_buffers
from .. import codes
from ..codes import FEW_ROWS, SOME_ROWS
from ..state import State

SPARSE_SHARE = 8  # rows count as sparse when at most one entry in this many is not zero
SPARSE_ROW = 3  # entries that each row counts as, for the cost of its loop
HISTORY = 32  # the most pairs that the dense Γ can replay
MOST_DIRECTIONS, LEAST_DIRECTIONS = 64, 8  # that a measurement of the curvature keeps
BASIS_ENTRIES = 32_768  # with limited memory they number less where this many entries would not do
RING_FROM = 1024  # variables: from here on a few recent steps tell too little to be worth keeping

# The choice of form, from the measurements in docs/benchmarks.md.
PAIRS = 10
LIMITED_FROM = 200  # variables
VARIABLES_PER_ROW = 4  # with fewer, the rows' Gram matrix costs nearly as much as a dense Γ


@kernel
def _whole_lanes(count: int) -> int:
    return (count + LANES - 1) & -LANES


@kernel
def narrow_rows(n: int, m: int) -> int:
    """The rows that a narrow layout has room for, or 0 if the problem fits neither.

    Each has its own copy of the dense iteration, with every offset and length compiled in.
    """
    if n > LANES or m > SOME_ROWS:
        return 0
    return FEW_ROWS if m <= FEW_ROWS else SOME_ROWS


@kernel
def choose_memory(n: int, m: int) -> int:
    """The pairs to keep, or 0 for the dense form."""
    suits = n >= LIMITED_FROM and VARIABLES_PER_ROW * m <= n and m <= codes.MAX_LIMITED_ROWS
    return PAIRS if suits or n > codes.MAX_VARIABLES else 0


@kernel
def _set_counts(w: State, n: int, m: int) -> None:
    w.constraints = n + m
    if w.memory != codes.SPARSE:
        w.entries, w.n_squared = m * n, 0 if w.memory > 0 else n * n


@kernel
def _set_extents(w: State, n: int, m: int, memory: int) -> None:
    _set_counts(w, n, m)
    width, m_padded = _whole_lanes(n), _whole_lanes(m)
    w.width, w.m_padded, w.total, w.table = width, m_padded, width + m_padded, 2 * LANES
    w.max_sparse = max(0, m * width // SPARSE_SHARE - SPARSE_ROW * m)
    affordable = max(LEAST_DIRECTIONS, BASIS_ENTRIES // width & -LANES)
    w.directions = min(width, MOST_DIRECTIONS, affordable if memory > 0 else width)
    w.ring = min(2 * width, HISTORY) if width < RING_FROM else 0
    w.dense_rows = 0 if memory == codes.SPARSE else m_padded
    if memory == codes.SPARSE:
        w.order = w.max_active = w.history = w.max_sparse = w.directions = w.ring = 0
        w.rank = w.gram_order = w.limited_rows = w.limited_total = 0
    elif memory > 0:
        w.order = w.max_active = w.history = 0
        w.rank = _whole_lanes(2 * memory)
        w.gram_order = _whole_lanes(2 * memory) + m_padded
        w.limited_rows, w.limited_total = m_padded, width + m_padded
    else:
        w.order, w.max_active, w.history = width, min(width, m_padded), min(HISTORY, 2 * width)
        w.rank = w.gram_order = w.limited_rows = w.limited_total = 0


@kernel
def lay_out(w: State, with_offsets: bool) -> None:
    """Complete a header that holds n, m and `memory`. The buffers need not exist yet.

    LLVM takes offsets and extents for constants, so the operation that sets them must read none.
    """
    n, m = w.n, w.m
    if w.memory == codes.AUTOMATIC:
        w.memory = choose_memory(n, m)
    rows = 0 if w.memory else narrow_rows(n, m)
    if rows == FEW_ROWS:  # spelt out, so that the offsets become constants
        _set_extents(w, LANES, FEW_ROWS, 0)
        place_buffers(w, LANES, FEW_ROWS, with_offsets)
    elif rows == SOME_ROWS:
        _set_extents(w, LANES, SOME_ROWS, 0)
        place_buffers(w, LANES, SOME_ROWS, with_offsets)
    else:
        _set_extents(w, n, m, w.memory)
        place_buffers(w, n, m, with_offsets)
    _set_counts(w, n, m)
