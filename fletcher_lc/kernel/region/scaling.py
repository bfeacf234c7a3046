"""The scale of the variables.

`scale` sets the kernel's units. It holds powers of two, so that scaling loses no bit and bounds
stay exact. `size` is each variable's recent magnitude in those units: it shapes the box and the
tolerances, and never falls below `typical`. Magnitudes that differ by little are treated as equal,
because such differences say more about the start than about the problem.
"""

from ..._compiler.exponents import exponent, power_of_two
from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, highest, larger, load, magnitude, splat, store
from ..._compiler.views import tail
from ..dense import fill, largest, largest_product, multiply
from ..feasibility.rows import absorb_violations, apply_rows, scale_limits, scale_rows
from ..gamma.model import rescale_gamma
from ..state import State

ALIKE = 5  # binary orders of magnitude within which sizes count as equal
SIZE_MEMORY = 0.6  # the share of a size that outlives an iteration
RESCALE = 8  # binary orders by which a size may drift from its scale


@kernel
def _sizes_from_rows(w: State) -> None:
    """Set `work` to the exponent at which each variable's terms match the others in its rows.

    `other_work` holds the magnitudes of the start. Zero is the answer where nothing is known.
    """
    sums, counts, start = w.work, w.weights, w.other_work
    fill(sums, 0.0, w.width)
    fill(counts, 0.0, w.width)
    for j in range(w.m):
        row = tail(w.user_rows, j * w.n)
        level, top = max(w.limits.user_lower[w.n + j], -w.limits.user_upper[w.n + j], 0.0), 0.0
        for i in range(w.n):
            level = max(level, abs(row[i]) * start[i])
            top = max(top, abs(row[i]))
        power = exponent(level if level > 0.0 else top)
        for i in range(w.n):
            if abs(row[i]) > 1e-13 * top:
                sums[i] += power - exponent(row[i])
                counts[i] += 1.0
    for i in range(w.n):
        sums[i] /= max(1.0, counts[i])


@kernel
def _guess_scale(w: State) -> None:
    """Set `new_scale` from the start, the bounds and the rows."""
    start, powers = w.other_work, w.work
    for i in range(w.n):
        start[i] = abs(min(max(w.point[i], w.limits.user_lower[i]), w.limits.user_upper[i]))
        if 0.0 < start[i] == w.limits.user_lower[i] < 1e-6 * min(1.0, w.limits.user_upper[i]):
            start[i] = 0.0  # on a floor that only keeps it positive
    _sizes_from_rows(w)
    mean = 0.0
    for i in range(w.n):
        # A start near zero may be no sign of a small variable, nor wide bounds of a large one.
        power = powers[i] if abs(powers[i]) > ALIKE else 0.0
        power = max(min(power, 0.0 if start[i] > 0.0 else 20.0), exponent(start[i]))
        extent = max(w.limits.user_upper[i] - w.limits.user_lower[i], 1e-3 * start[i])
        powers[i] = max(-300.0, min(power, exponent(extent) if extent > 0.0 else 0.0, 300.0))
        mean += powers[i] / w.n
    for i in range(w.n):
        w.region.new_scale[i] = power_of_two(
            int(powers[i] if abs(powers[i] - mean) > ALIKE else mean)
        )


@kernel
def choose_scale(w: State) -> None:
    """Set the scale for a cold start, and bring the constraints to it."""
    if not w.has_scale:
        _guess_scale(w)
    changed = False
    fill(w.region.size, 1.0, w.width)
    fill(w.region.typical, 1.0, w.width)
    for i in range(w.n):
        if w.has_scale:
            w.region.new_scale[i] = power_of_two(exponent(w.user_scale[i]))
            w.region.size[i] = w.region.typical[i] = w.user_scale[i] / w.region.new_scale[i]
        else:
            w.region.typical[i] = min(1.0, max(1e-6, 1.0 / w.region.new_scale[i]))
        changed |= w.region.scale[i] != w.region.new_scale[i]
        w.region.scale[i] = w.region.new_scale[i]
    if changed:
        scale_rows(w)
    scale_limits(w)


@kernel
def choose_uniform_scale(w: State) -> None:
    """Give all variables one scale, as a user could, so that distances stay Euclidean."""
    _guess_scale(w)
    least = w.region.new_scale[0]
    for i in range(w.n):
        least = min(least, w.region.new_scale[i])
    fill(w.user_scale, least, w.width)
    w.has_scale = 1


@kernel
def track_sizes(w: State) -> None:
    if not w.has_scale:
        for i in range(0, w.width, LANES):
            recent = larger(magnitude(load(w.x, i)), SIZE_MEMORY * load(w.region.size, i))
            store(w.region.size, i, larger(recent, load(w.region.typical, i)))


@kernel
def shrink_oversized(w: State) -> None:
    """Lower the size of a variable whose typical change would move f far more than any other's."""
    if w.has_scale:
        return
    effects = w.work
    for i in range(0, w.width, LANES):
        store(effects, i, magnitude(load(w.g, i)) + load(w.verdict.sensitivity, i))
    level = max(abs(w.f), largest_product(effects, w.x, w.width))
    if largest_product(effects, w.region.typical, w.width) <= 2**ALIKE * level:
        return
    while level < 1e300:  # up to the median effect, in case f and x are zero by chance
        above = below = 0
        for i in range(w.n):
            above += effects[i] * w.region.size[i] > level
            below += 0.0 < effects[i] * w.region.size[i] <= level
        if above <= below:
            break
        level = max(4.0 * level, 1e-30 * largest(effects, w.n))
    for i in range(w.n):
        if effects[i] * w.region.typical[i] > 2**ALIKE * level:
            w.region.size[i] = w.region.typical[i] = max(level / effects[i], 1e-30)


@kernel
def shrink_near_bounds(w: State) -> None:
    """Where f is singular on a bound, a variable's size follows its distance from there."""
    if w.has_scale:
        return
    for i in range(w.n):
        reach = 100.0 * min(w.x[i] - w.limits.lower[i], w.limits.upper[i] - w.x[i])
        if 0.0 < reach < w.region.typical[i]:
            least = (
                1e-6 * w.region.first_size / w.region.scale[i]
            )  # or differences drown in rounding error
            w.region.typical[i] = min(max(reach, least), w.region.typical[i])
            w.region.size[i] = max(w.region.typical[i], abs(w.x[i]))


@kernel
def sizes_have_drifted(w: State, orders: int) -> bool:
    limit, beyond = power_of_two(orders), splat(0.0)
    for i in range(0, w.width, LANES):
        size = load(w.region.size, i)
        beyond = larger(larger(size - limit, 1.0 - limit * size), beyond)
    return highest(beyond) > 0.0


@kernel
def rescale(w: State) -> None:
    """Change units so that every size is near 1. The factors must be rebuilt afterwards."""
    ratio, inverse = w.work, w.other_work
    fill(ratio, 1.0, w.width)
    fill(inverse, 1.0, w.width)
    for i in range(w.n):
        ratio[i] = power_of_two(exponent(w.region.size[i]))
        inverse[i] = 1.0 / ratio[i]
    for v in (w.region.scale, w.g, w.verdict.sensitivity, w.slopes.gradient_noise):
        multiply(v, v, ratio, w.width)
    for v in (w.x, w.region.size, w.region.typical):
        multiply(v, v, inverse, w.width)
    rescale_gamma(w, ratio)
    scale_rows(w)
    scale_limits(w)
    apply_rows(w, w.x)
    absorb_violations(w, w.x)
    w.slopes.n_stencil = -1
