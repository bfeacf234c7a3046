"""Gradients by the complex step: ∂f/∂xᵢ = Im f(x + i·h·eᵢ) / h, with no cancellation.

Operations such as abs drop the imaginary part without a word, and the gradient is then wrong in a
way that the iteration may never notice. So a solve ends by comparing the complex step with
differences, along a feasible line from the result.
"""

from collections.abc import Callable
from math import isfinite
from typing import Any

import numpy as np

from ..kernel import codes
from .native.buffer import call, complex_scratch, fields
from .native.twins import both_modes

NOT_COMPLEX = 'with jac="cs", fg must take a vector of complex numbers; else use jac=False'
DROPPED = (
    'with jac="cs", fg must carry imaginary parts through to its result, but it drops some, as '
    "abs, .real, norm and arrays of floats do. Rewrite those, or use jac=False"
)
_EPSILON = 2.0**-52
_TINY_STEP, _LEAST_STEP = 2.0**-80, 2.0**-500  # relative to x, and where x is zero

# Numba raises a negative number to a power in polar form, which leaves rounding error in the
# imaginary part. The step must then be long enough to stand out, as for a central difference.
_LONG_STEP, _LEAST_LONG_STEP = 2.0**-20, 2.0**-36
_CURVED = 1e-3  # the relative change in slope, over a long step, that shows a singularity nearby

_PERTURBATION = 0.1  # of each variable's size or range: from the start to the line's far end
_GOLDEN = 0.6180339887498949  # its multiples spread evenly, so no two moves cancel
_ALONG = 1e-3  # how far along the line to compare: near the result, but off its singularities

# Truncation error falls with the spacing and noise grows, but a fault stays as it is. The ratios
# are not whole numbers, so that a quantised f cannot give the same quotient twice.
_SPACINGS = (1e-4, 1e-5 * _GOLDEN, 1e-6 * _GOLDEN**2)
_AGREE, _STAYS = 1e-5, 0.1  # shares of the slope, and of the fault
_ROUNDING = 100 * _EPSILON


@both_modes
def calls_in_hand(n: int, comparisons: int) -> int:
    """The most that one gradient and some comparisons with differences take."""
    return (1 + comparisons) * (2 * n + 1) + comparisons * 2 * len(_SPACINGS)


@both_modes
def prepare(ws: Any) -> None:
    """Before a solve: keep calls in hand, and put the far end of the line in `linear`."""
    w = fields(ws)
    n = w.n
    point, far = w.point, w.linear
    w.maxfev = min(w.maxfev, max(1, w.maxfev - calls_in_hand(n, 1)))
    for i in range(n):
        far[i] = point[i]
    if w.warm and w.m:  # a projection would lose the working set, so the first point serves instead
        return
    call(ws, codes.RECALL_LIMITS, 0.0)
    lower, upper = w.new_lower, w.new_upper
    for i in range(n):
        if isfinite(point[i]):
            inside = min(max(point[i], lower[i]), upper[i])
            move = _PERTURBATION * min(max(1.0, abs(inside)), upper[i] - lower[i])
            move *= 0.5 + 0.5 * (_GOLDEN * (i + 1) % 1.0)
            point[i] = inside + (move if upper[i] - inside >= inside - lower[i] else -move)
    if w.m:
        call(ws, codes.FIND_FEASIBLE, 0.0)
    found = not w.m or w.status == codes.SUCCESS
    for i in range(n):
        point[i], far[i] = far[i], point[i] if found else np.nan


@both_modes
def _along(x: Any, far: Any, t: float, out: Any) -> None:
    for i in range(len(out)):
        out[i] = x[i] + t * (far[i] - x[i]) if t else x[i]


def for_function(f: Any, compile: Callable[[Any], Any]) -> Any:
    """`slopes` and `disagrees` for an f that gives a number, or in Python a vector.

    Both work on the line from x to `far`, and count their calls in `tally.nfev`. f gets the
    complex z or the real y, which it may overwrite.
    """

    @compile
    def slopes(tally: Any, x: Any, far: Any, t: float, z: Any, out: Any, args: Any) -> Any:
        """At t = 0, put the derivative by each variable in `out`. Else give the line's slope."""
        _along(x, far, t, z)
        base, total = f(z, *args), 0.0
        tally.nfev += 1
        if not np.iscomplexobj(base):
            raise ValueError(DROPPED)
        is_polar = np.any(base.imag != 0.0)
        for i in range(len(z)):
            size = abs(x[i])
            step = _LONG_STEP * max(size, 1.0) if is_polar else max(_TINY_STEP * size, _LEAST_STEP)
            for last_try in (not is_polar or size >= 1.0, True):
                _along(x, far, t, z)
                z[i] += step * 1j
                change = f(z, *args) - base
                tally.nfev += 1
                rise = abs(change.imag) + step * abs(base.real)
                if last_try or np.all(abs(change.real) <= _CURVED * rise):
                    break
                step = max(_LONG_STEP * size, _LEAST_LONG_STEP)
            if t:
                total = total + (far[i] - x[i]) * change.imag / step
            else:
                out[i] = change.imag / step
        return total

    @compile
    def disagrees(tally: Any, x: Any, far: Any, z: Any, y: Any, noise: float, args: Any) -> bool:
        """Whether differences show another slope, and the same one at every spacing."""
        slope, last, is_wrong = slopes(tally, x, far, _ALONG, z, y, args), np.nan, True
        for spacing in _SPACINGS:
            _along(x, far, _ALONG + spacing, y)
            ahead = f(y, *args).real
            _along(x, far, _ALONG - spacing, y)
            behind = f(y, *args).real
            tally.nfev += 2
            miss = (ahead - behind) / (2 * spacing) - slope
            error = (_ROUNDING * abs(ahead) + noise) / spacing
            shows = (ahead != behind) & (abs(miss) > _AGREE * abs(slope) + error)
            is_wrong = is_wrong & shows & np.logical_not(abs(miss - last) > _STAYS * abs(miss))
            if not np.any(is_wrong):
                return False
            last = miss
        return True

    return slopes, disagrees


def for_objective(f: Any, compile: Callable[[Any], Any]) -> Any:
    """`evaluate` and `verify` for a solve in a workspace that `prepare` has seen."""
    slopes, disagrees = for_function(f, compile)

    @compile
    def evaluate(ws: Any, args: Any) -> float:
        """f at `point`, with the gradient if the kernel wants it."""
        w = fields(ws)
        x, far, y = w.point, w.linear, w.new_lower[: w.n]
        if w.warm and w.m and w.nfev == 0:
            _along(x, far, 0.0, far)
        _along(x, far, 0.0, y)
        value = f(y, *args).real
        if isfinite(value) and value <= w.gradient_below:
            slopes(w, x, far, 0.0, complex_scratch(ws), w.gradient, args)
        return value

    @compile
    def verify(ws: Any, args: Any) -> None:
        """After a solve, raise if imaginary parts get lost."""
        w = fields(ws)
        far, z, y = w.linear, complex_scratch(ws), w.new_lower[: w.n]
        ended = w.status in (codes.SUCCESS, codes.STALLED, codes.MAX_ITERATIONS)
        if ended and isfinite(far[0]) and disagrees(w, w.point, far, z, y, w.noise_level, args):
            raise ValueError(DROPPED)

    return evaluate, verify
