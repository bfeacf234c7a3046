"""From a pattern to the order of elimination, the panels of L, and each entry's place in them.

The size of L is known in about the time that it takes to read the pattern. Once the ordering is
done, its arrays serve as scratch.
"""

from ...._compiler.jit import kernel
from ...._compiler.lanes import LANES
from .ordering import NONE, order_by_degree
from .state import PANEL_WIDTH, Analysis

PADDING = 0.15  # the share of a panel that may be zeros, for the speed of wider blocks


@kernel
def _build_graph(a: Analysis) -> None:
    first, ends, neighbours = a.first_neighbours, a.start, a.neighbours
    for i in range(a.size):
        ends[i], a.seen[i] = 0, NONE
    for e in range(a.n_entries):
        ends[a.entry_rows[e]] += 1
        ends[a.entry_columns[e]] += 1
    filled = 0
    for i in range(a.size):
        ends[i], filled = filled, filled + ends[i]
    for e in range(a.n_entries):
        i, j = a.entry_rows[e], a.entry_columns[e]
        neighbours[ends[i]] = j
        ends[i] += 1
        neighbours[ends[j]] = i
        ends[j] += 1
    begin = kept = 0
    for i in range(a.size):  # without loops and repeats
        first[i], a.seen[i] = kept, i
        for q in range(begin, ends[i]):
            j = neighbours[q]
            if a.seen[j] != i:
                a.seen[j], neighbours[kept], kept = i, j, kept + 1
        begin = ends[i]
    first[a.size] = kept


@kernel
def _find_tree(a: Analysis) -> None:
    """A column's parent is the first row below its diagonal (Liu, 1986)."""
    ancestor = a.following
    for k in range(a.size):
        a.position[a.order[k]] = k
    for k in range(a.size):
        a.parent[k] = ancestor[k] = NONE
        for q in range(a.first_neighbours[a.order[k]], a.first_neighbours[a.order[k] + 1]):
            j = a.position[a.neighbours[q]]
            while NONE < j < k:
                above, ancestor[j] = ancestor[j], k
                if above == NONE:
                    a.parent[j] = k
                j = above


@kernel
def _postorder(a: Analysis) -> None:
    """Renumber so that each subtree is a run that ends in its root. Leaves its size in `weight`."""
    sizes, room, new, parents = a.length, a.start, a.following, a.preceding
    for k in range(a.size):
        sizes[k] = 1
    for k in range(a.size):
        if a.parent[k] != NONE:
            sizes[a.parent[k]] += sizes[k]
    end = a.size
    for k in range(a.size - 1, -1, -1):
        above = a.parent[k]
        if above == NONE:
            new[k], end = end - 1, end - sizes[k]
        else:
            new[k] = room[above] - 1
            room[above] -= sizes[k]
        room[k] = new[k]
        parents[new[k]] = NONE if above == NONE else new[above]
        a.position[a.order[k]], a.weight[new[k]] = new[k], sizes[k]
    for i in range(a.size):
        a.order[a.position[i]], a.parent[i] = i, parents[i]


@kernel
def _root(a: Analysis, k: int) -> int:
    """Of the finished subtree that holds k. Halves the path there."""
    ancestor = a.following
    while ancestor[k] != k:
        ancestor[k] = ancestor[ancestor[k]]
        k = ancestor[k]
    return k


@kernel
def _count_columns(a: Analysis) -> None:
    """Row i of L is a subtree with root i, and a column counts the subtrees that hold it.

    Each gets +1 at its leaves, and -1 where two leaves in turn meet and above its root. Sums over
    descendants then give the counts (Gilbert, Ng and Peyton, 1994).
    """
    counts, last_leaf = a.counts, a.preceding
    for k in range(a.size):
        a.following[k], last_leaf[k], counts[k] = k, NONE, a.weight[k] == 1
    for k in range(a.size):
        for q in range(a.first_neighbours[a.order[k]], a.first_neighbours[a.order[k] + 1]):
            i = a.position[a.neighbours[q]]
            if i > k and last_leaf[i] <= k - a.weight[k]:
                counts[k] += 1
                if last_leaf[i] != NONE:
                    counts[_root(a, last_leaf[i])] -= 1
                last_leaf[i] = k
        if a.parent[k] != NONE:
            a.following[k] = a.parent[k]
            counts[a.parent[k]] += counts[k] - 1


@kernel
def stride_of(width: int, height: int) -> int:
    """The distance between a panel's columns, which are whole lanes if there are several."""
    return height if width == 1 else (height + LANES - 1) & -LANES


@kernel
def _form_panels(a: Analysis) -> None:
    """A column joins its child's panel if that adds few zeros."""
    panel = first = entries = 0
    a.first_columns[0] = a.first_rows[0] = a.first_values[0] = 0
    for k in range(a.size):
        a.panel_of[k], width, entries = panel, k + 1 - first, entries + a.counts[k]
        if a.parent[k] == k + 1 and width < PANEL_WIDTH:
            stored = (width + 1) * a.counts[k + 1] + width * (width + 1) // 2
            if entries + a.counts[k + 1] >= (1.0 - PADDING) * stored:
                continue
        height = width + a.counts[k] - 1
        a.first_rows[panel + 1] = a.first_rows[panel] + height
        a.first_values[panel + 1] = a.first_values[panel] + width * stride_of(width, height)
        panel, first, entries = panel + 1, k + 1, 0
        a.first_columns[panel] = first
    a.n_panels, a.n_panel_rows, a.n_values = panel, a.first_rows[panel], a.first_values[panel]


@kernel
def _list_rows(a: Analysis) -> None:
    """Row k is in each panel on the paths from its entries up to its own."""
    ends, last_row = a.start, a.seen
    for panel in range(a.n_panels):
        ends[panel], last_row[panel] = a.first_rows[panel], NONE
    for k in range(a.size):
        own = a.panel_of[k]
        a.pool[ends[own]], last_row[own] = k, k
        ends[own] += 1
        for q in range(a.first_neighbours[a.order[k]], a.first_neighbours[a.order[k] + 1]):
            panel = a.panel_of[min(a.position[a.neighbours[q]], k)]
            while last_row[panel] != k:
                a.pool[ends[panel]], last_row[panel] = k, k
                ends[panel] += 1
                panel = a.panel_of[a.parent[a.first_columns[panel + 1] - 1]]


@kernel
def _place_entries(a: Analysis) -> None:
    for e in range(a.n_entries):
        i, j = a.position[a.entry_rows[e]], a.position[a.entry_columns[e]]
        row, column = max(i, j), min(i, j)
        panel = a.panel_of[column]
        first, low, high = a.first_columns[panel], a.first_rows[panel], a.first_rows[panel + 1]
        stride = stride_of(a.first_columns[panel + 1] - first, high - low)
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if a.pool[middle] <= row else (low, middle)
        a.places[e] = a.first_values[panel] + (column - first) * stride + low - a.first_rows[panel]


@kernel
def analyse(a: Analysis) -> None:
    """Set the results. Unless `pool` has room for `n_panel_rows`, only the sizes are known."""
    _build_graph(a)
    order_by_degree(a)
    _find_tree(a)
    _postorder(a)
    _count_columns(a)
    _form_panels(a)
    if a.n_panel_rows <= a.pool_length:
        _list_rows(a)
        _place_entries(a)
