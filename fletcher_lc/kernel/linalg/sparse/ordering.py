"""Approximate minimum degree (Amestoy, Davis and Duff, 1996), with dense rows last.

Eliminating a variable joins its neighbours in a clique, which is kept as one list, an *element*.
So the graph never grows. Variables with the same neighbours merge, and are eliminated together.
"""

from math import sqrt

from ...._compiler.jit import kernel
from .state import Analysis

CROWDED = 10.0  # times √size: more neighbours would make the ordering take quadratic time
NONE = -1


@kernel
def _link(a: Analysis, i: int, degree: int) -> None:
    head = a.of_degree[degree]
    a.degree[i], a.following[i], a.preceding[i], a.of_degree[degree] = degree, head, NONE, i
    if head != NONE:
        a.preceding[head] = i
    a.least_degree = min(a.least_degree, degree)


@kernel
def _unlink(a: Analysis, i: int) -> None:
    before, after = a.preceding[i], a.following[i]
    if after != NONE:
        a.preceding[after] = before
    if before != NONE:
        a.following[before] = after
    else:
        a.of_degree[a.degree[i]] = after


@kernel
def _join(a: Analysis, leader: int, i: int) -> None:
    """Variable i leaves the graph, to be eliminated with the leader."""
    a.next_member[a.last_member[leader]] = i
    a.last_member[leader] = a.last_member[i]
    a.weight[i] = a.length[i] = 0


@kernel
def _set_up(a: Analysis) -> int:
    """Put the dense rows at the end of `order`, and the rest in the graph. Returns their number."""
    count, most = a.size, CROWDED * sqrt(a.size)
    for i in range(a.size):
        a.weight[i] = a.first_neighbours[i + 1] - a.first_neighbours[i] <= most
        a.of_degree[i] = a.of_hash[i] = a.next_member[i] = NONE
        a.last_member[i], a.n_elements[i], a.seen[i], a.outside[i] = i, 0, 0, 1
        if not a.weight[i]:
            count -= 1
            a.order[count] = i
    used = a.least_degree = a.comparisons = 0
    for i in range(a.size):
        a.start[i] = used
        for q in range(a.first_neighbours[i], a.first_neighbours[i + 1] if a.weight[i] else 0):
            a.pool[used] = a.neighbours[q]
            used += a.weight[a.neighbours[q]]
        a.length[i] = used - a.start[i]
        if a.weight[i]:
            _link(a, i, a.length[i])
    a.used, a.origin = used, 2
    return count


@kernel
def _compact(a: Analysis) -> None:
    """Close the gaps in the pool. Meanwhile the head of each list names its owner."""
    pool = a.pool
    for i in range(a.size):
        if a.length[i]:
            head = a.start[i]
            a.start[i], pool[head] = pool[head], -1 - i
    q = end = 0
    while q < a.used:
        if pool[q] >= 0:
            q += 1
            continue
        i = -1 - pool[q]
        pool[q], a.start[i] = a.start[i], end
        for k in range(a.length[i]):
            pool[end + k] = pool[q + k]
        q, end = q + a.length[i], end + a.length[i]
    a.used = end


@kernel
def _collect(a: Analysis, first: int, end: int) -> None:
    """Append the variables of a list to the pivot's element, unless they are in it."""
    for q in range(first, end):
        i = a.pool[q]
        if a.weight[i] > 0:
            a.weight[i], a.pool[a.used] = -a.weight[i], i
            a.used += 1
            _unlink(a, i)


@kernel
def _form_element(a: Analysis, pivot: int) -> None:
    """The union of the pivot's variables and its elements, which it absorbs."""
    if a.used + a.degree[pivot] > a.pool_length:
        _compact(a)
    begin, first, a.weight[pivot] = a.used, a.start[pivot], 0
    for q in range(first, first + a.n_elements[pivot]):
        e = a.pool[q]
        _collect(a, a.start[e], a.start[e] + a.length[e])
        a.length[e] = a.outside[e] = 0
    _collect(a, first + a.n_elements[pivot], first + a.length[pivot])
    a.start[pivot], a.length[pivot] = begin, a.used - begin


@kernel
def _measure_elements(a: Analysis, pivot: int) -> None:
    """Set `outside` for each element that meets the pivot's."""
    pool, outside = a.pool, a.outside
    origin = a.origin = a.origin + a.size + 1
    for q in range(a.start[pivot], a.used):
        i = pool[q]
        for r in range(a.start[i], a.start[i] + a.n_elements[i]):
            e = pool[r]
            if outside[e]:
                whole = outside[e] if outside[e] >= origin else origin + a.degree[e]
                outside[e] = whole + a.weight[i]


@kernel
def _update_variable(a: Analysis, pivot: int, i: int) -> None:
    """Prune i's list, add the pivot's element, and bound the degree outside that."""
    pool, first = a.pool, a.start[i]
    end, degree, key = first, 0, 0
    for q in range(first, first + a.n_elements[i]):
        e = pool[q]
        if a.outside[e] > a.origin:
            pool[end], end, degree, key = e, end + 1, degree + a.outside[e] - a.origin, key + e
        else:  # the pivot's element covers it
            a.length[e] = a.outside[e] = 0
    boundary = end
    for q in range(first + a.n_elements[i], first + a.length[i]):
        j = pool[q]
        if a.weight[j] > 0:
            pool[end], end, degree, key = j, end + 1, degree + a.weight[j], key + j
    if degree == 0:
        _join(a, pivot, i)
        return
    pool[end] = pool[boundary]  # there is room: the pivot, or an element of its, has gone
    pool[boundary] = pool[first]
    pool[first] = pivot
    a.n_elements[i], a.length[i] = boundary - first + 1, end - first + 1
    a.degree[i], key = min(a.degree[i], degree), key % a.size
    a.following[i], a.preceding[i], a.of_hash[key] = a.of_hash[key], key, i


@kernel
def _is_twin(a: Analysis, i: int, j: int) -> bool:
    """Whether j has the list of i, which is marked in `seen`."""
    if a.length[j] != a.length[i] or a.n_elements[j] != a.n_elements[i]:
        return False
    q, end = a.start[j], a.start[j] + a.length[j]
    while q < end and a.seen[a.pool[q]] == a.comparisons:
        q += 1
    return q == end


@kernel
def _merge_twins(a: Analysis, key: int) -> None:
    i, a.of_hash[key] = a.of_hash[key], NONE
    while i != NONE and a.following[i] != NONE:
        a.comparisons += 1
        for q in range(a.start[i], a.start[i] + a.length[i]):
            a.seen[a.pool[q]] = a.comparisons
        before, j = i, a.following[i]
        while j != NONE:
            if _is_twin(a, i, j):
                a.weight[i] += a.weight[j]
                _join(a, i, j)
                a.following[before] = a.following[j]
            else:
                before = j
            j = a.following[j]
        i = a.following[i]


@kernel
def _finish_element(a: Analysis, pivot: int, remaining: int) -> None:
    """Return its variables to the lists by degree."""
    first, pool, whole = a.start[pivot], a.pool, 0
    for q in range(first, a.used):
        whole -= a.weight[pool[q]]
    end = first
    for q in range(first, a.used):
        i = pool[q]
        if a.weight[i]:
            a.weight[i], pool[end], end = -a.weight[i], i, end + 1
            _link(a, i, min(a.degree[i] + whole, remaining) - a.weight[i])
    a.degree[pivot], a.length[pivot], a.used = whole, end - first, end


@kernel
def order_by_degree(a: Analysis) -> None:
    """Set `order` from the graph."""
    count, done = _set_up(a), 0
    while done < count:
        while a.of_degree[a.least_degree] == NONE:
            a.least_degree += 1
        pivot = a.of_degree[a.least_degree]
        _unlink(a, pivot)
        _form_element(a, pivot)
        _measure_elements(a, pivot)
        for q in range(a.start[pivot], a.used):
            _update_variable(a, pivot, a.pool[q])
        for q in range(a.start[pivot], a.used):
            if a.weight[a.pool[q]]:
                _merge_twins(a, a.preceding[a.pool[q]])
        member = pivot
        while member != NONE:
            a.order[done], done, member = member, done + 1, a.next_member[member]
        _finish_element(a, pivot, count - done)
