"""The drivers' complex step, for callers that go on with differences if it does not suit f.

It is compared with differences at the first point and at the last, as a term that is lost may have
had no slope at one of them.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._compiler.views import Vector
from .._drivers.complex_step import for_function
from .._drivers.subproblems import find_feasible
from .constraints import Region

LINES = 2  # along which `check` compares
SPAN = 0.1  # of each line, beside the variables' sizes
MARGINS = (0.1, 1e-3, 0.0)  # inside each limit, beside the span, until one leaves room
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
    """For `function(x)`, which gives a number or a vector. `nfev` counts the calls made here."""

    def __init__(self, function: Callable[[Any], Any], region: Region) -> None:
        self._function, self._region = function, region
        self._slopes, self._disagrees = for_function(self._call, lambda function: function)
        self.nfev = 0
        self._checked = False

    def _call(self, x: Any) -> Any:
        np.clip(x.real, *self._region[:2], out=x.real)
        if not np.iscomplexobj(x):
            return np.array(self._function(x.copy())).reshape(-1)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", np.exceptions.ComplexWarning)
                return np.array(self._function(x.copy()), complex).reshape(-1)
        except Exception as error:  # it has just taken the real x, so the type is at fault
            self.nfev += 1
            raise NotAnalytic(f"fun cannot take complex numbers ({type(error).__name__})") from None

    def derivatives(self, x: Vector, count: int) -> Any:
        """A row of `count` for each variable. The first finite ones are checked."""
        rows = np.empty((len(x), count))
        self._slopes(self, x, x, 0.0, x.astype(complex), rows, ())
        if not self._checked and np.isfinite(rows).all():
            self._checked = True
            self.check(x)
        return rows

    def check(self, x: Vector) -> None:
        """Moves in proportion to x suit any units, and those of at least 1 reach the zeros too."""
        for sizes in (np.abs(x), np.maximum(np.abs(x), 1.0)):
            move = _inward_move(x, self._region, SPAN * sizes)
            with np.errstate(all="ignore"):
                scratch = x.astype(complex), x.copy()
                if move.any() and self._disagrees(self, x, x + move, *scratch, 0.0, ()):
                    raise NotAnalytic(DROPPED)
