"""Gradients by the complex step: ∂f/∂xᵢ = Im f(x + i·h·eᵢ) / h, with no cancellation.

Operations such as abs drop the imaginary part without a word, and the gradient is then wrong in a
way that the iteration may never notice. So a solve ends by comparing the complex step with
differences, along a feasible line from the result.
"""

from collections.abc import Callable
from math import isfinite
from typing import Any

import numpy as np

from .._compiler.buffer import call, complex_scratch, fields
from .._compiler.twins import both_modes
from ..kernel import codes

NOT_COMPLEX = 'with jac="cs", fg must take a vector of complex numbers; else use jac=False'
_DROPPED = (
    'with jac="cs", fg must carry imaginary parts through to its result, but it drops some, as '
    "abs, .real, norm and arrays of floats do. Rewrite those, or use jac=False"
)
_EPSILON = 2.0**-52
_TINY_STEP, _LEAST_STEP = 2.0**-80, 2.0**-500  # relative to x, and where x is zero

# Numba raises a negative number to a power in polar form, which leaves rounding error in the
# imaginary part. The step must then be long enough to stand out, as for a central difference.
_LONG_STEP, _LEAST_LONG_STEP = 2.0**-20, 2.0**-36
_BENT = 1e-3  # the relative change in slope, over a long step, that shows a singularity nearby

_NUDGE = 0.1  # of each variable's size or range: how far from the start the line's far end lies
_GOLDEN = 0.6180339887498949  # its multiples spread evenly, so no two nudges cancel
_ALONG = 1e-3  # how far along the line to compare: near the result, but off its singularities

# Truncation error falls with the spacing and noise grows, but a fault stays as it is. The ratios
# are not whole numbers, so that a quantised f cannot give the same quotient twice.
_SPACINGS = (1e-4, 1e-5 * _GOLDEN, 1e-6 * _GOLDEN**2)
_AGREE, _STAYS = 1e-5, 0.1  # shares of the slope, and of the fault
_ROUNDING = 100 * _EPSILON


@both_modes
def prepare(ws: Any) -> None:
    """Before a solve: keep calls in hand, and put the far end of the line in `linear`."""
    w = fields(ws)
    n = w.n
    point, far = w.point, w.linear
    w.maxfev = min(w.maxfev, max(1, w.maxfev - 2 * (2 * n + 1) - 2 * len(_SPACINGS)))
    for i in range(n):
        far[i] = point[i]
    if w.warm and w.m:  # a projection would lose the working set, so the first point serves instead
        return
    call(ws, codes.RECALL_LIMITS, 0.0)
    lower, upper = w.new_lower, w.new_upper
    for i in range(n):
        if isfinite(point[i]):
            inside = min(max(point[i], lower[i]), upper[i])
            nudge = _NUDGE * min(max(1.0, abs(inside)), upper[i] - lower[i])
            nudge *= 0.5 + 0.5 * (_GOLDEN * (i + 1) % 1.0)
            point[i] = inside + (nudge if upper[i] - inside >= inside - lower[i] else -nudge)
    if w.m:
        call(ws, codes.FIND_FEASIBLE, 0.0)
    found = not w.m or w.status == codes.SUCCESS
    for i in range(n):
        point[i], far[i] = far[i], point[i] if found else np.nan


@both_modes
def _along(x: Any, far: Any, t: float, out: Any) -> None:
    for i in range(len(out)):
        out[i] = x[i] + t * (far[i] - x[i]) if t else x[i]


def for_objective(f: Any, compile: Callable[[Any], Any]) -> Any:
    """`evaluate` and `verify` for one objective. f gets a copy of x, which it may overwrite."""

    @compile
    def slopes(ws: Any, t: float, args: Any) -> float:
        """At t = 0 the gradient, in place. Further along the line, the slope along it."""
        w = fields(ws)
        x, far, gradient, z = w.point, w.linear, w.gradient, complex_scratch(ws)
        _along(x, far, t, z)
        base, total = f(z, *args), 0.0
        if not np.iscomplexobj(base):
            raise ValueError(_DROPPED)
        w.nfev += 1
        for i in range(len(z)):
            size = abs(x[i])
            step = _LONG_STEP * max(size, 1.0) if base.imag else max(_TINY_STEP * size, _LEAST_STEP)
            for last_try in (not base.imag or size >= 1.0, True):
                _along(x, far, t, z)
                z[i] += step * 1j
                change = f(z, *args) - base
                w.nfev += 1
                rise = abs(change.imag) + step * abs(base.real)
                if last_try or abs(change.real) <= _BENT * rise:
                    break
                step = max(_LONG_STEP * size, _LEAST_LONG_STEP)
            if t:
                total += (far[i] - x[i]) * change.imag / step
            else:
                gradient[i] = change.imag / step
        return total

    @compile
    def value_at(ws: Any, t: float, args: Any) -> float:
        w = fields(ws)
        y = w.new_lower[: w.n]
        _along(w.point, w.linear, t, y)
        return f(y, *args).real

    @compile
    def evaluate(ws: Any, args: Any) -> float:
        """f at `point`, with the gradient if the kernel wants it."""
        w = fields(ws)
        if w.warm and w.m and w.nfev == 0:
            _along(w.point, w.linear, 0.0, w.linear)
        value = value_at(ws, 0.0, args)
        if isfinite(value) and value <= w.gradient_below:
            slopes(ws, 0.0, args)
        return value

    @compile
    def verify(ws: Any, args: Any) -> None:
        """After a solve, raise if imaginary parts get lost."""
        w = fields(ws)
        ended = w.status in (codes.SUCCESS, codes.STALLED, codes.MAX_ITERATIONS)
        if not (ended and isfinite(w.linear[0])):
            return
        slope, last = slopes(ws, _ALONG, args), np.nan
        for spacing in _SPACINGS:
            ahead, behind = (
                value_at(ws, _ALONG + spacing, args),
                value_at(ws, _ALONG - spacing, args),
            )
            w.nfev += 2
            miss = (ahead - behind) / (2 * spacing) - slope
            blur = (_ROUNDING * abs(ahead) + w.noise_level) / spacing
            shows = ahead != behind and abs(miss) > _AGREE * abs(slope) + blur
            if not shows or abs(miss - last) > _STAYS * abs(miss):
                return
            last = miss
        raise ValueError(_DROPPED)

    return evaluate, verify
