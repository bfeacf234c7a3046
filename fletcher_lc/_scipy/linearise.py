"""The coefficients of a constraint that is given as a function, and the proof that it is linear."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .._compiler.views import Matrix, Vector
from .._drivers.arguments import as_floats
from .._drivers.native.buffer import check_size

_EPSILON = float(np.finfo(float).eps)
_TOLERANCE = 1e-10  # of a departure from linearity, relative to the terms
_REACHES = (1e-3, 0.3, 1.0, 1.0, 3.0, 30.0, 1e3)  # of the test points, relative to the start's size
_FAR = 2.0**80  # so long a step swamps any offset, and is still within single precision's range
_SINGLE = 2.0**-22  # twice single precision: what a row that shows any rounding is allowed
_COARSEST = 1e-4  # more scatter than this share of the terms is not rounding
_SHORT_LINE = 0.02  # of the start's size: a cubic follows mild curvature over it


class LinearFunction:
    """function(x) = matrix @ x + offset within the bounds, or a ValueError that says it is not.

    A row may miss by more than double precision only if it shows rounding of that size.
    """

    def __init__(
        self,
        name: str,
        function: Callable[[Vector], Any],
        jac: Any,
        x0: Vector,
        lower: Vector,
        upper: Vector,
    ) -> None:
        self.name, self._function = name, function
        self._base = base = np.clip(x0, lower, upper)
        self._unlimited: Any = False
        first = self._call(base)
        check_size(len(base), len(first))
        self._unlimited = np.isinf(first)  # such as inf - x: a limit that is absent
        self._value = np.where(self._unlimited, 0.0, first)
        size = 2.0 ** np.ceil(np.log2(np.maximum(1.0, np.abs(base))))
        spread = np.random.default_rng(0).uniform(-1, 1, (len(_REACHES), len(base)))
        tests = np.clip(base + np.array(_REACHES)[:, None] * size * spread, lower, upper)

        self._tolerance, self._scatter = np.full(len(first), _TOLERANCE), np.zeros(len(first))
        self._size, self._inside = size, tests[_REACHES.index(1.0)]
        self._rounding_is_known = False

        with np.errstate(all="ignore"):
            samples = [(x, self._values(x)) for x in tests]
            if callable(jac):
                self._adopt_jacobian(jac)
            if not (callable(jac) and self._fits_all(samples)):
                self._measure(lower, upper)
                self._require_fit(samples)
                if callable(jac):
                    warnings.warn(
                        f"the jac of {name} disagrees with its fun, and is ignored", stacklevel=2
                    )
                self._sharpen_matrix()
            self._sharpen_offset()
        self.offset[self._unlimited] = first[self._unlimited]

    def _call(self, x: Vector) -> Vector:
        return as_floats(self._function(x.copy()), f"the value of {self.name}").flatten()

    def _values(self, x: Vector) -> Vector:
        values = self._call(x)
        if values.shape != self._value.shape:
            raise ValueError(f"{self.name} must return the same number of values at every point")
        return np.where(self._unlimited & np.isinf(values), 0.0, values)

    def _terms(self, x: Vector) -> Vector:
        return np.asarray(
            np.abs(self.matrix) @ (np.abs(x) + np.abs(self._base)) + np.abs(self._value)
        )

    def _slope_error(self) -> Vector:
        """For each row, the rounding in a difference: a slope's error is this over its step."""
        relative = np.where(self._scatter > 0.0, self._tolerance, 8 * _EPSILON)
        return np.asarray(relative * self._measured_terms + self._scatter + 1e-300)

    def _fits(self, x: Vector, value: Vector) -> bool:
        move = x - self._base
        allowed = self._tolerance * self._terms(x) + self._scatter
        allowed += self._slope_error() * (self._inverse_steps @ np.abs(move))
        misfit = np.abs(value - self._value - self.matrix @ move)
        return bool(np.isfinite(misfit).all() and (misfit <= allowed).all())

    def _allow_for_rounding(self) -> None:
        """Rounding scatters the values on a short line about a cubic. Curvature does not."""
        self._rounding_is_known = True
        shares = np.sqrt(np.linspace(0.05, 1.0, 16))
        line = _SHORT_LINE * (self._inside - self._base)
        values = np.array([self._values(self._base + t * line) - self._value for t in shares])
        cubics = np.linalg.qr(np.vander(shares, 4))[0]
        scatter = 4.0 * np.abs(values - cubics @ (cubics.T @ values)).max(axis=0)
        share = scatter / self._terms(self._size)
        rounded = (share > 0.01 * _TOLERANCE) & (share <= _COARSEST)
        self._scatter[rounded] = scatter[rounded]
        self._tolerance[rounded] = np.maximum(share[rounded], _SINGLE)

    def _fits_all(self, samples: list[tuple[Vector, Vector]]) -> bool:
        fits = all(self._fits(*sample) for sample in samples)
        if fits or self._rounding_is_known:
            return fits
        self._allow_for_rounding()
        return self._fits_all(samples)

    def _require_fit(self, samples: list[tuple[Vector, Vector]]) -> None:
        if not self._fits_all(samples):
            raise ValueError(
                f"{self.name} is not linear in x, or not finite: "
                "fletcher_lc takes linear constraints only"
            )

    def verify(self, x: Vector) -> None:
        """Check the fit at one more point within the bounds."""
        with np.errstate(all="ignore"):
            self._require_fit([(x, self._values(x))])

    def _adopt_jacobian(self, jac: Any) -> None:
        given = as_floats(jac(self._base.copy()), f"the jac of {self.name}")
        if given.size != len(self._value) * len(self._base):
            raise ValueError(
                f"the jac of {self.name} must have a row for each value, a column for each variable"
            )
        self.matrix: Matrix = (
            given.reshape(len(self._value), len(self._base)) * ~self._unlimited[:, None]
        )
        self._measured_terms = np.zeros_like(self._value)
        self._inverse_steps = np.zeros_like(self._base)

    def _slopes(self, base: Vector, value: Vector, targets: Vector) -> Matrix:
        """The difference quotients from moving each variable to its target."""
        slopes = np.zeros((len(base), len(value)))
        for i in np.flatnonzero(targets != base):
            x = base.copy()
            x[i] = targets[i]
            slopes[i] = (self._values(x) - value) / (targets[i] - base[i])
        return slopes.T

    def _measure(self, lower: Vector, upper: Vector) -> None:
        base = self._base
        up, down = np.minimum(base + self._size, upper), np.maximum(base - self._size, lower)
        targets = np.where(up - base >= base - down, up, down)
        self.matrix = self._slopes(base, self._value, targets)
        self._measured_terms = self._terms(targets)
        self._fixed = targets == base  # its slope is anyone's guess
        self._inverse_steps = np.where(self._fixed, 0.0, 1 / np.abs(targets - base))

    def _sharpen_matrix(self) -> None:
        """Long steps from the origin leave no rounding. They leave the bounds too, where the
        function may fail or differ, so their result counts only if it confirms the first."""
        origin = np.zeros_like(self._size)
        with suppress(Exception), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value = self._values(origin)
            sharp = self._slopes(origin, value, _FAR * self._size)
            agree = np.abs(sharp - self.matrix) <= np.maximum(
                np.outer(self._slope_error(), self._inverse_steps),
                self._tolerance[:, None] * np.abs(sharp),
            )
            rows = (agree | self._fixed).all(axis=1) & np.isfinite(sharp).all(axis=1)
            self.matrix[rows] = sharp[rows]

    def _sharpen_offset(self) -> None:
        self.offset: Vector = self._value - self.matrix @ self._base
        with suppress(Exception), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sharp = self._values(np.zeros_like(self._base))
            relative = np.where(self._scatter > 0.0, self._tolerance, 1e-3 * _TOLERANCE)
            allowed = relative * self._terms(self._base) + self._scatter
            agree = np.abs(sharp - self.offset) <= allowed
            self.offset[agree] = sharp[agree]
