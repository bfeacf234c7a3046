"""The two records of a sparse factorisation. Each lies in a flat array, as `State` does.

A *panel* is a run of columns of L that share their rows, and is stored as a dense block.
"""

from typing import Annotated

from ...._compiler.views import Indices, Vector

PANEL_WIDTH = 64  # columns at most, so that a block of their products stays in the first cache
TILE = 8  # rows of a panel that one product of blocks covers


class Analysis:
    """What a pattern alone decides. It is needed only until a `Factor` has taken the results."""

    # ---- The pattern. An entry may be in either triangle, and may be repeated.
    size: int
    n_entries: int
    entry_rows: Annotated[Indices, "n_entries"]
    entry_columns: Annotated[Indices, "n_entries"]

    # ---- More extents.
    fences: int  # size + 1
    n_ends: int  # 2·n_entries
    pool_length: int

    # ---- The results, which mean what they do in `Factor`.
    n_panels: int
    n_panel_rows: int  # they are in `pool`, if it has room
    n_values: int
    order: Annotated[Indices, "size"]
    panel_of: Annotated[Indices, "size"]
    first_columns: Annotated[Indices, "fences"]
    first_rows: Annotated[Indices, "fences"]
    first_values: Annotated[Indices, "fences"]
    places: Annotated[Indices, "n_entries"]

    # ---- The graph.
    first_neighbours: Annotated[Indices, "fences"]
    neighbours: Annotated[Indices, "n_ends"]
    seen: Annotated[Indices, "size"]

    # ---- The quotient graph. A node is a variable until it is eliminated, and then an element.
    pool: Annotated[Indices, "pool_length"]  # a variable lists its elements, and then variables
    used: int
    start: Annotated[Indices, "size"]
    length: Annotated[Indices, "size"]
    n_elements: Annotated[Indices, "size"]
    weight: Annotated[Indices, "size"]  # the variables that it stands for; negated in the pivot's
    degree: Annotated[Indices, "size"]  # for an element, the weight of its variables
    outside: Annotated[Indices, "size"]  # `origin` + that outside the pivot's; 0 once absorbed
    origin: int
    comparisons: int
    least_degree: int
    of_degree: Annotated[Indices, "fences"]  # the heads of lists
    of_hash: Annotated[Indices, "size"]
    following: Annotated[Indices, "size"]
    preceding: Annotated[Indices, "size"]  # or the hash, in the pivot's element
    next_member: Annotated[Indices, "size"]  # of the variables that are eliminated together
    last_member: Annotated[Indices, "size"]

    # ---- The elimination tree, by position in `order`.
    position: Annotated[Indices, "size"]
    parent: Annotated[Indices, "size"]
    counts: Annotated[Indices, "size"]  # of each column of L, with its diagonal


class Factor:
    """PKPᵀ = LDLᵀ."""

    size: int
    n_entries: int
    n_panels: int
    fences: int  # n_panels + 1
    n_panel_rows: int
    n_values: int  # with room for a tile beyond the last panel
    block_length: int  # PANEL_WIDTH²
    front_length: int  # the tallest panel's rows, and a tile more

    order: Annotated[Indices, "size"]  # the index in K of each column of L
    panel_of: Annotated[Indices, "size"]
    first_columns: Annotated[Indices, "fences"]
    first_rows: Annotated[Indices, "fences"]
    first_values: Annotated[Indices, "fences"]
    panel_rows: Annotated[Indices, "n_panel_rows"]  # ascending, from the panel's own columns on
    places: Annotated[Indices, "n_entries"]  # of the pattern's entries in `values`
    values: Annotated[Vector, "n_values"]  # by columns: K's lower triangle, and then L - I
    pivots: Annotated[Vector, "size"]
    wrong_pivots: int  # those whose sign was wrong by more than rounding error

    # ---- Scratch.
    waiting: Annotated[Indices, "n_panels"]  # the first earlier panel that is due to update this
    next_waiting: Annotated[Indices, "n_panels"]
    progress: Annotated[Indices, "n_panels"]  # the rows whose columns have had their updates
    pivot_terms: Annotated[Vector, "size"]
    local_row: Annotated[Indices, "size"]
    block: Annotated[Vector, "block_length"]
    front: Annotated[Vector, "front_length"]
    permuted: Annotated[Vector, "size"]
