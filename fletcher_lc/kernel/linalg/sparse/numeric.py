"""Left-looking LDLᵀ by panels, with no pivoting, and solves with it."""

from ...._compiler.jit import kernel
from ...._compiler.lanes import LANES, first_lanes, load, magnitude, splat, store
from ...._compiler.views import Vector, tail
from ..vectors import add, dot, fill
from .ordering import NONE
from .state import TILE, Factor
from .symbolic import stride_of

BLOCKED_FROM = 48  # width times rows of an update, from which a product of blocks pays
LOST = 1e-15  # of the terms that were subtracted from a pivot: their rounding error
GATHERED_FROM = 12  # rows of a panel, from which a solve with it pays for a dense copy


@kernel
def _shape(f: Factor, panel: int) -> tuple[int, int, int]:
    """Its columns, its rows, and its stride."""
    width = f.first_columns[panel + 1] - f.first_columns[panel]
    height = f.first_rows[panel + 1] - f.first_rows[panel]
    return width, height, stride_of(width, height)


@kernel
def _multiply_tile(out: Vector, left: Vector, stride: int, right: Vector, depth: int) -> None:
    """TILE rows of `left`, by columns, times LANES columns of `right`, by rows."""
    a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0.0)
    for k in range(depth):
        top, bottom = load(left, k * stride), load(left, k * stride + LANES)
        a, b = right[LANES * k], right[LANES * k + 1]
        c, d = right[LANES * k + 2], right[LANES * k + 3]
        a0, a1, b0, b1 = a0 + a * top, a1 + a * bottom, b0 + b * top, b1 + b * bottom
        c0, c1, d0, d1 = c0 + c * top, c1 + c * bottom, d0 + d * top, d1 + d * bottom
    store(out, 0, a0)
    store(out, LANES, a1)
    store(out, TILE, b0)
    store(out, TILE + LANES, b1)
    store(out, 2 * TILE, c0)
    store(out, 2 * TILE + LANES, c1)
    store(out, 3 * TILE, d0)
    store(out, 3 * TILE + LANES, d1)


@kernel
def _update_by_blocks(f: Factor, target: Vector, spacing: int, source: int, end: int) -> None:
    width, height, stride = _shape(f, source)
    begin, rows, tile = f.progress[source], f.first_rows[source], f.front
    values, pivots = tail(f.values, f.first_values[source]), tail(f.pivots, f.first_columns[source])
    for j in range(begin, end, LANES):
        packed = tail(f.block, (j - begin) * width)
        for k in range(width):
            store(packed, LANES * k, pivots[k] * load(values, k * stride + j))
    for i in range(begin, height, TILE):
        count, top = min(TILE, height - i), f.local_row[f.panel_rows[rows + i]]
        is_run = count == TILE and f.local_row[f.panel_rows[rows + i + TILE - 1]] == top + TILE - 1
        for j in range(begin, min(end, i + TILE), LANES):
            _multiply_tile(tile, tail(values, i), stride, tail(f.block, (j - begin) * width), width)
            for c in range(min(LANES, end - j)):
                column = tail(target, f.local_row[f.panel_rows[rows + j + c]] * spacing)
                if is_run:
                    add(tail(column, top), -1.0, tail(tile, c * TILE), TILE)
                    continue
                for r in range(count):
                    column[f.local_row[f.panel_rows[rows + i + r]]] -= tile[c * TILE + r]


@kernel
def _update_by_entries(f: Factor, target: Vector, spacing: int, source: int, end: int) -> None:
    width, height, stride = _shape(f, source)
    rows = f.first_rows[source]
    for k in range(width):
        values = tail(f.values, f.first_values[source] + k * stride)
        pivot = f.pivots[f.first_columns[source] + k]
        for j in range(f.progress[source], end):
            column = tail(target, f.local_row[f.panel_rows[rows + j]] * spacing)
            share = pivot * values[j]
            for i in range(j, height):
                column[f.local_row[f.panel_rows[rows + i]]] -= share * values[i]


@kernel
def _enlist(f: Factor, panel: int, progress: int) -> None:
    """Let a panel wait for the one that has its next row as a column."""
    f.progress[panel], at = progress, f.first_rows[panel] + progress
    if at < f.first_rows[panel + 1]:
        due = f.panel_of[f.panel_rows[at]]
        f.next_waiting[panel], f.waiting[due] = f.waiting[due], panel


@kernel
def _take_updates(f: Factor, panel: int) -> None:
    """Subtract LDLᵀ for the earlier panels that have rows among this one's columns."""
    _, height, spacing = _shape(f, panel)
    target, source = tail(f.values, f.first_values[panel]), f.waiting[panel]
    for i in range(height if source != NONE else 0):
        f.local_row[f.panel_rows[f.first_rows[panel] + i]] = i
    while source != NONE:
        width, height, _ = _shape(f, source)
        rows, end, later = f.first_rows[source], f.progress[source] + 1, f.next_waiting[source]
        while end < height and f.panel_rows[rows + end] < f.first_columns[panel + 1]:
            end += 1
        if width > 1 and width * (height - f.progress[source]) >= BLOCKED_FROM:
            _update_by_blocks(f, target, spacing, source, end)
        else:
            _update_by_entries(f, target, spacing, source, end)
        _enlist(f, source, end)
        source = later


@kernel
def _update_within(f: Factor, values: Vector, stride: int, first: int, j: int) -> None:
    """Subtract from column j of a panel what the columns before it contribute."""
    column, shares = tail(values, j * stride), f.block
    for k in range(j):
        shares[k] = f.pivots[first + k] * values[k * stride + j]
    for i in range(j & -LANES, stride, LANES):
        even, odd = load(column, i), splat(0.0)
        for k in range(1, j, 2):
            even = even - shares[k - 1] * load(values, (k - 1) * stride + i)
            odd = odd - shares[k] * load(values, k * stride + i)
        if j & 1:
            even = even - shares[j - 1] * load(values, (j - 1) * stride + i)
        store(column, i, even + odd)


@kernel
def _choose_pivot(f: Factor, k: int, computed: float, sign: float) -> float:
    """Where cancellation has left only rounding error, a pivot of about that size stands in."""
    noise = LOST * f.pivot_terms[k]
    f.wrong_pivots += not sign * computed >= -noise
    return sign * max(abs(computed), noise)


@kernel
def _eliminate(f: Factor, panel: int, diagonal: Vector) -> None:
    width, height, stride = _shape(f, panel)
    first, values = f.first_columns[panel], tail(f.values, f.first_values[panel])
    rows, terms = f.first_rows[panel], f.front
    if width == 1:
        added = diagonal[f.order[first]]
        pivot = _choose_pivot(f, first, values[0] + added, 1.0 if added > 0.0 else -1.0)
        f.pivots[first], values[0], inverse = pivot, 0.0, 1.0 / pivot
        for i in range(1, height):
            f.pivot_terms[f.panel_rows[rows + i]] += abs(values[i] * inverse * values[i])
            values[i] *= inverse
        return
    fill(terms, 0.0, stride)
    for j in range(width):
        column, added = tail(values, j * stride), diagonal[f.order[first + j]]
        _update_within(f, values, stride, first, j)
        f.pivot_terms[first + j] += terms[j]
        pivot = _choose_pivot(f, first + j, column[j] + added, 1.0 if added > 0.0 else -1.0)
        f.pivots[first + j], inverse = pivot, 1.0 / pivot
        for i in range(j & -LANES, stride, LANES):
            entries = load(column, i)
            entries = entries - first_lanes(entries, j + 1 - i)
            store(column, i, inverse * entries)
            store(terms, i, load(terms, i) + magnitude(inverse * entries * entries))
    for i in range(width, height):
        f.pivot_terms[f.panel_rows[rows + i]] += terms[i]


@kernel
def clear_entries(f: Factor) -> None:
    """Before K's entries are added to `values`, at their `places`."""
    fill(f.values, 0.0, f.n_values)


@kernel
def factorise_panels(f: Factor, diagonal: Vector) -> None:
    """Factorise the entries plus a diagonal, whose signs the pivots are made to have."""
    f.wrong_pivots = 0
    fill(f.pivot_terms, 0.0, f.size)
    for panel in range(f.n_panels):
        f.waiting[panel] = NONE
    for panel in range(f.n_panels):
        _take_updates(f, panel)
        _eliminate(f, panel, diagonal)
        _enlist(f, panel, f.first_columns[panel + 1] - f.first_columns[panel])


@kernel
def _gather(f: Factor, panel: int, height: int, stride: int) -> None:
    store(f.front, stride - LANES, splat(0.0))
    for i in range(height):
        f.front[i] = f.permuted[f.panel_rows[f.first_rows[panel] + i]]


@kernel
def _forward(f: Factor, panel: int) -> None:
    width, height, stride = _shape(f, panel)
    v, rows, values = f.permuted, f.first_rows[panel], tail(f.values, f.first_values[panel])
    if width == 1 or height < GATHERED_FROM:
        for j in range(width):
            known = v[f.first_columns[panel] + j]
            for i in range(j + 1, height):
                v[f.panel_rows[rows + i]] -= known * values[j * stride + i]
        return
    _gather(f, panel, height, stride)
    for j in range(width):
        i = j & -LANES
        add(tail(f.front, i), -f.front[j], tail(values, j * stride + i), stride - i)
    for i in range(height):
        v[f.panel_rows[rows + i]] = f.front[i]


@kernel
def _backward(f: Factor, panel: int) -> None:
    width, height, stride = _shape(f, panel)
    v, rows, values = f.permuted, f.first_rows[panel], tail(f.values, f.first_values[panel])
    first = f.first_columns[panel]
    if width == 1 or height < GATHERED_FROM:
        for j in range(width - 1, -1, -1):
            value = v[first + j] / f.pivots[first + j]
            for i in range(height - 1, j, -1):
                value -= values[j * stride + i] * v[f.panel_rows[rows + i]]
            v[first + j] = value
        return
    _gather(f, panel, height, stride)
    for j in range(width - 1, -1, -1):
        column, whole = tail(values, j * stride), (j + LANES) & -LANES
        value = v[first + j] / f.pivots[first + j]
        value -= dot(tail(column, whole), tail(f.front, whole), stride - whole)
        for i in range(whole - 1, j, -1):
            value -= column[i] * f.front[i]
        v[first + j] = f.front[j] = value


@kernel
def solve_panels(f: Factor, v: Vector) -> None:
    """v = K⁻¹v"""
    for k in range(f.size):
        f.permuted[k] = v[f.order[k]]
    for panel in range(f.n_panels):
        _forward(f, panel)
    for panel in range(f.n_panels - 1, -1, -1):
        _backward(f, panel)
    for k in range(f.size):
        v[f.order[k]] = f.permuted[k]
