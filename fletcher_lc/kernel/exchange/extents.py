"""The extents of the buffers, from the size of the problem."""

from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES
from ..._compiler.layout import place_buffers
from ..state import State

SPARSE_SHARE = 8  # rows count as sparse when at most one entry in this many is not zero


@kernel
def lay_out(w: State, with_offsets: bool) -> None:
    """Complete a header that holds n and m. The buffers need not exist yet."""
    n, m = w.n, w.m
    width, m_padded = (n + LANES - 1) & -LANES, (m + LANES - 1) & -LANES
    w.width = w.order = width
    w.m_padded = m_padded
    w.history = min(32, 2 * width)
    w.total = width + m_padded
    w.constraints = n + m
    w.n_squared = n * n
    w.table = 2 * LANES
    w.entries = m * n
    w.max_active = min(width, m_padded)
    w.max_sparse = m * width // SPARSE_SHARE
    w.length = place_buffers(w, with_offsets)
