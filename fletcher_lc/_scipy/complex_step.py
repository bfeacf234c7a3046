"""Derivatives by the complex step, and the check that a function allows it.

∂f/∂xᵢ = Im f(x + ih·eᵢ)/h has no cancellation, so h can be tiny. It is wrong if some operation in
f drops or mangles the imaginary part, and `abs` does that silently. So it is compared with real
differences, along moves into the interior of the feasible set.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._compiler.views import Vector
from .._drivers.subproblems import find_feasible
from .constraints import Region

STEP = 2.0**-300
AGREEMENT = 1e-6  # with differences, beside the slope and the bend over a variable's size
SETTLED = 10.0  # times the change from the last difference: its likely error
SPAN = 1e-4  # of the longest real difference, beside the variables' sizes
SHARES = (1.0, 2.0**-4, 2.0**-8, 2.0**-12)  # of the span, until the differences settle
MARGINS = (0.1, 1e-3, 0.0)  # inside each limit, beside the span, until one leaves room
CALLS_TO_CHECK = 2 * 2 * len(SHARES)  # at most: two moves, two samples for each share
DROPPED = "fun drops or alters imaginary parts, as abs and float do"


class NotAnalytic(Exception):
    """The complex step does not suit the function, for the reason given."""

    @property
    def note(self) -> str:
        return f"Differences took the place of the complex step, as {self}."


def _inward_move(x: Vector, region: Region, spans: Vector) -> Vector:
    """An irregular feasible move of about `spans`, off each limit that can be left."""
    lower, upper, A, A_lower, A_upper = region
    target, units = np.cos(np.arange(1.0, len(x) + 1) ** 2), np.where(spans > 0, spans, np.inf)
    with np.errstate(all="ignore"):
        rows = A * spans
        lengths = np.maximum(np.abs(rows).max(axis=1), 1e-300)
        equal = A_lower == A_upper
        below = np.r_[(lower - x) / units, np.where(equal, 0.0, A_lower - A @ x) / lengths]
        above = np.r_[(upper - x) / units, np.where(equal, 0.0, A_upper - A @ x) / lengths]
    below, above = np.minimum(np.nan_to_num(below), 0.0), np.maximum(np.nan_to_num(above), 0.0)
    for margin in MARGINS:
        inset = np.minimum(margin, 0.25 * above - 0.25 * below)
        low, high, n = 0.5 * below + inset / 2, 0.5 * above - inset / 2, len(x)
        found = find_feasible(target, low[:n], high[:n], rows / lengths[:, None], low[n:], high[n:])
        if found.success:
            return found.x * spans
    return np.zeros_like(x)


class ComplexStep:
    """For `function(x)`, which gives a number or a vector. `calls` counts the calls made here."""

    def __init__(self, function: Callable[[Any], Any], region: Region) -> None:
        self._function, self._region = function, region
        self.calls = 0
        self._checked = False

    def _call(self, x: Any) -> Any:
        self.calls += 1
        return np.asarray(self._function(x)).reshape(-1)

    def derivatives(self, x: Vector, value: Any) -> Any:
        """A row for each variable, at x where the function is `value`. The first are checked."""
        rows = np.empty((len(x), np.size(value)))
        with warnings.catch_warnings():
            warnings.simplefilter("error", np.exceptions.ComplexWarning)
            for i in range(len(x)):
                point = x.astype(complex)
                point.imag[i] = STEP
                try:
                    rows[i] = self._call(point).astype(complex).imag / STEP
                except Exception as error:  # it has just taken the real x, so the type is at fault
                    reason = f"fun cannot take complex numbers ({type(error).__name__})"
                    raise NotAnalytic(reason) from None
        if (np.abs(rows) * STEP**0.5 > 1.0 + np.abs(value)).any():  # rounding error, magnified
            raise NotAnalytic(DROPPED)
        if not self._checked and np.isfinite(rows).all():
            self._checked = True
            self.check(x, value, rows)
        return rows

    def check(self, x: Vector, value: Any, rows: Any) -> None:
        """Moves in proportion to x suit any units, and those of at least 1 reach the zeros too."""
        for sizes in (np.abs(x), np.maximum(np.abs(x), 1.0)):
            move = _inward_move(x, self._region, SPAN * sizes)
            if move.any() and self._disagrees(x, value, rows, move):
                raise NotAnalytic(DROPPED)

    def _disagrees(self, x: Vector, value: Any, rows: Any, move: Vector) -> bool:
        """Whether differences settle on another slope. Beside a singularity they never settle."""
        claimed, terms = move @ rows, np.abs(move) @ np.abs(rows)
        rounding = 40 * np.finfo(float).eps * (np.abs(value) + np.abs(x) @ np.abs(rows))
        last = np.nan
        for share in SHARES:
            near, far = (
                self._call(np.clip(x + t * move, *self._region[:2])).real
                for t in (share / 2, share)
            )
            with np.errstate(all="ignore"):
                slope = (4 * (near - value) - (far - value)) / share
                bend = 4 * np.abs(far - 2 * near + value) / share**2
                miss = np.abs(slope - claimed)
                doubt = SETTLED * np.abs(slope - last) + AGREEMENT * terms + rounding / share
                if ((miss > doubt) & (SETTLED * np.abs(slope - last) <= np.abs(slope))).any():
                    return True
                if (miss <= AGREEMENT * (terms + bend / SPAN) + rounding / share).all():
                    return False
            last = slope
        return False
