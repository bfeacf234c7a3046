"""The scale of the variables.

`scale` sets the kernel's units. It holds powers of two, so that scaling loses no bit and bounds
stay exact. `size` is each variable's recent magnitude in those units: it shapes the box and the
tolerances, and never falls below `typical`.
"""

from math import inf

from ..._compiler.exponents import exponent, power_of_two
from ..._compiler.jit import kernel
from ..._compiler.lanes import LANES, any_above, larger, load, magnitude, smaller, splat, store
from ..._compiler.views import Vector
from ..linalg.vectors import fill, largest, largest_product, multiply
from ..rows.interface import apply_rows, column_weights, scale_rows
from ..rows.limits import VANISHING, scale_limits
from ..state import State
from ..subproblem.interior import forget_centre
from ..updates.interface import rescale_gamma
from .guess import ALIKE, ROUND_OFF, guess_scale

SIZE_MEMORY = 0.6  # the share of a size that outlives an iteration
RESCALE = 8  # binary orders by which a size may drift from its scale
TINIEST = 1e-30  # in the user's units: f's slopes alone shrink no size below this
LEAST_TYPICAL = 1e-6  # of the guessed scale, for a variable that stays at zero
STRIDE = 4.0  # of the search for a median
POLE_REACH = 100.0  # times its distance from a pole: the size that a variable there keeps


@kernel
def _adopt_scale(w: State, new_rows: bool) -> None:
    """Bring the constraints to `new_scale`, with no regard for x or Γ."""
    for i in range(0, w.width, LANES):
        scale = load(w.region.new_scale, i)
        new_rows |= any_above(magnitude(scale - load(w.limits.scale, i)), splat(0.0))
        store(w.limits.scale, i, scale)
    if new_rows:
        scale_rows(w.limits)
    scale_limits(w.limits)


@kernel
def _take_least_scale(w: State) -> None:
    least = inf
    for i in range(w.n):
        least = min(least, w.region.new_scale[i])
    for i in range(w.n):
        w.region.new_scale[i] = least


@kernel
def choose_scale(w: State, new_rows: bool, uniform: bool) -> None:
    """Set the scale for a cold start. A `uniform` one keeps distances Euclidean."""
    size, typical, scale = w.region.size, w.region.typical, w.region.new_scale
    fill(size, 1.0, w.width)
    fill(typical, 1.0, w.width)
    if w.has_scale:
        fill(scale, 1.0, w.width)
        for i in range(w.n):
            scale[i] = power_of_two(exponent(w.user_scale[i]))
            size[i] = typical[i] = w.user_scale[i] / scale[i]
    else:
        guess_scale(w)
        for i in range(0, w.width, LANES):
            store(
                typical, i, smaller(larger(1.0 / load(scale, i), splat(LEAST_TYPICAL)), splat(1.0))
            )
        if uniform:
            _take_least_scale(w)
    _adopt_scale(w, new_rows)


@kernel
def scale_suits_start_alone(w: State) -> bool:
    """Whether a scale came from a start far larger than x, the feasible point found from it."""
    far = power_of_two(RESCALE)
    for i in range(0 if w.has_scale else w.n):
        scale = w.limits.scale[i]
        if scale > far and far * abs(w.x[i]) < 1.0 < far * abs(w.point[i]) / scale:
            return True
    return False


@kernel
def take_users_sizes(w: State, by_columns: bool) -> None:
    """Size each variable by the user's unit, or `by_columns` so that its coefficients tell."""
    column_weights(w.limits, w.work)
    for i in range(w.n):
        unit = 1.0 / max(w.work[i], TINIEST) if by_columns and w.work[i] > 0.0 else 1.0
        w.region.size[i] = w.region.typical[i] = unit / w.limits.scale[i]


@kernel
def take_given_sizes(w: State) -> None:
    for i in range(w.n):
        w.region.size[i] = w.region.typical[i] = w.user_scale[i] / w.limits.scale[i]


@kernel
def present_size(w: State, i: int) -> float:
    """|xᵢ|. Near zero it is the size, but no guess may exceed the user's unit."""
    least = w.region.size[i] if w.has_scale else min(w.region.size[i], 1.0 / w.limits.scale[i])
    return float(max(abs(w.x[i]), least))


@kernel
def take_present_sizes(w: State) -> None:
    """Forget how large the variables once were."""
    for i in range(0 if w.has_scale else w.n):
        w.region.size[i] = present_size(w, i)
        w.region.typical[i] = min(w.region.typical[i], w.region.size[i])


@kernel
def take_measured_sizes(w: State, shortest: Vector, longest: Vector) -> bool:
    """Bring each size that is far outside its measured range into it. True if there was one.

    A curvature beside a bound may be a pole's, which holds only within that distance.
    """
    far, changed = power_of_two(ALIKE), False
    for i in range(0 if w.has_scale else w.n):
        size = w.region.size[i]
        room = min(w.x[i] - w.limits.lower[i], w.limits.upper[i] - w.x[i])
        is_by_pole = room < longest[i] and w.x[i] != 0.0 and not w.quadratic
        measured = max(size if is_by_pole else min(size, longest[i]), shortest[i])
        if size > far * max(measured, abs(w.x[i])) > 0.0 or inf > measured > far * size:
            w.region.typical[i], w.region.size[i] = measured, max(measured, abs(w.x[i]))
            changed = True
    return changed


@kernel
def note_first_size(w: State) -> None:
    """The size of the first point in the user's units, from which growth is counted."""
    scale = w.limits.scale
    w.region.first_size = max(1.0, largest(scale, w.width), largest_product(scale, w.x, w.width))


@kernel
def track_sizes(w: State) -> None:
    if not w.has_scale:
        for i in range(0, w.width, LANES):
            recent = larger(magnitude(load(w.x, i)), SIZE_MEMORY * load(w.region.size, i))
            store(w.region.size, i, larger(recent, load(w.region.typical, i)))


@kernel
def shrink_oversized(w: State, unless_zero: bool) -> None:
    """Lower the size of a variable whose typical change would move f far more than any other's.

    Before any step, a variable at zero is left alone: nothing but its slope speaks for that.
    """
    if w.has_scale:
        return
    effects = w.work
    for i in range(w.width):
        effects[i] = abs(w.g[i]) + w.errors.curvatures[i] * w.region.size[i]
    level = max(abs(w.f), largest_product(effects, w.x, w.width))
    if largest_product(effects, w.region.typical, w.width) <= 2**ALIKE * level:
        return
    while level < inf:  # up to the median effect, in case f and x are zero by chance
        above = below = 0
        for i in range(w.n):
            above += effects[i] * w.region.size[i] > level
            below += 0.0 < effects[i] * w.region.size[i] <= level
        if above <= below:
            break
        level = max(STRIDE * level, TINIEST * largest(effects, w.n), VANISHING)
    for i in range(w.n):
        at_zero = unless_zero and abs(w.x[i]) <= ROUND_OFF * w.region.size[i]
        if effects[i] * w.region.typical[i] > 2**ALIKE * level and not at_zero:
            w.region.size[i] = w.region.typical[i] = max(
                level / effects[i], min(TINIEST / w.limits.scale[i], w.region.typical[i])
            )


@kernel
def shrink_near_bounds(w: State) -> None:
    """Where f is singular on a bound, a variable's size follows its distance from there."""
    if w.has_scale:
        return
    for i in range(w.n):
        reach = POLE_REACH * min(w.x[i] - w.limits.lower[i], w.limits.upper[i] - w.x[i])
        if 0.0 < reach < w.region.typical[i]:
            least = LEAST_TYPICAL * w.region.first_size / w.limits.scale[i]  # or differences drown
            w.region.typical[i] = min(max(reach, least), w.region.typical[i])
            w.region.size[i] = max(w.region.typical[i], abs(w.x[i]))


@kernel
def sizes_have_drifted(w: State, orders: int) -> bool:
    limit, beyond = power_of_two(orders), splat(0.0)
    for i in range(0, w.width, LANES):
        size = load(w.region.size, i)
        beyond = larger(larger(size - limit, 1.0 - limit * size), beyond)
    return any_above(beyond, splat(0.0))


@kernel
def rescale(w: State) -> None:
    """Change units so that every size is near 1. The factors must be rebuilt afterwards."""
    ratio, inverse = w.work, w.other_work
    fill(ratio, 1.0, w.width)
    fill(inverse, 1.0, w.width)
    for i in range(w.n):
        ratio[i] = power_of_two(exponent(w.region.size[i]))
        inverse[i] = 1.0 / ratio[i]
    for v in (w.limits.scale, w.g, w.errors.curvatures, w.errors.curvatures):
        multiply(v, v, ratio, w.width)
    for v in (w.x, w.region.size, w.region.typical):
        multiply(v, v, inverse, w.width)
    rescale_gamma(w, ratio)
    scale_rows(w.limits)
    scale_limits(w.limits)
    apply_rows(w.limits, w.x)
    forget_centre(w.limits)
