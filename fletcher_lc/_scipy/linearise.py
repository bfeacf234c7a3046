"""The coefficients of a constraint that is given as a function, and the proof that it is linear."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .._compiler.views import Matrix, Vector
from .._drivers.arguments import as_floats

_EPSILON = float(np.finfo(float).eps)
_TOLERANCE = 1e-10  # of a departure from linearity, relative to the terms
_REACHES = (1e-3, 0.3, 1.0, 1.0, 3.0, 30.0, 1e3)  # of the test points, relative to the start's size
_FAR = 2.0**80


class LinearFunction:
    """function(x) = matrix @ x + offset within the bounds, or a ValueError that says it is not."""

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
        self._unlimited = np.isinf(first)  # such as inf - x: a limit that is absent
        self._value = np.where(self._unlimited, 0.0, first)
        size = 2.0 ** np.ceil(np.log2(np.maximum(1.0, np.abs(base))))
        spread = np.random.default_rng(0).uniform(-1, 1, (len(_REACHES), len(base)))
        tests = np.clip(base + np.array(_REACHES)[:, None] * size * spread, lower, upper)

        with np.errstate(all="ignore"):
            values = [self._values(x) for x in tests]
            if not (callable(jac) and self._adopt_jacobian(jac, tests, values)):
                self._measure(size, lower, upper)
                for x, value in zip(tests, values, strict=True):
                    self._require_fit(x, value)
                if callable(jac):
                    warnings.warn(
                        f"the jac of {name} disagrees with its fun, and is ignored", stacklevel=2
                    )
                self._sharpen_matrix(size)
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

    def _fits(self, x: Vector, value: Vector) -> bool:
        move = x - self._base
        allowed = _TOLERANCE * self._terms(x) + self._error @ np.abs(move)
        misfit = np.abs(value - self._value - self.matrix @ move)
        return bool(np.isfinite(misfit).all() and (misfit <= allowed).all())

    def _require_fit(self, x: Vector, value: Vector) -> None:
        if not self._fits(x, value):
            raise ValueError(
                f"{self.name} is not linear in x, or not finite: "
                "fletcher_lc takes linear constraints only"
            )

    def verify(self, x: Vector) -> None:
        """Check the fit at one more point within the bounds."""
        self._require_fit(x, self._values(x))

    def _adopt_jacobian(self, jac: Any, tests: Matrix, values: list[Vector]) -> bool:
        given = as_floats(jac(self._base.copy()), f"the jac of {self.name}")
        if given.size != len(self._value) * len(self._base):
            raise ValueError(
                f"the jac of {self.name} must have a row for each value, a column for each variable"
            )
        self.matrix: Matrix = (
            given.reshape(len(self._value), len(self._base)) * ~self._unlimited[:, None]
        )
        self._error: Matrix = np.zeros_like(self.matrix)
        return all(map(self._fits, tests, values))

    def _slopes(self, base: Vector, value: Vector, targets: Vector) -> Matrix:
        """The difference quotients from moving each variable to its target."""
        slopes = np.zeros((len(base), len(value)))
        for i in np.flatnonzero(targets != base):
            x = base.copy()
            x[i] = targets[i]
            slopes[i] = (self._values(x) - value) / (targets[i] - base[i])
        return slopes.T

    def _measure(self, size: Vector, lower: Vector, upper: Vector) -> None:
        base = self._base
        up, down = np.minimum(base + size, upper), np.maximum(base - size, lower)
        targets = np.where(up - base >= base - down, up, down)
        self.matrix = self._slopes(base, self._value, targets)
        # Rounding, over the length of the step. A fixed variable's slope is anyone's guess.
        self._error = np.outer(
            8 * _EPSILON * self._terms(targets) + 1e-300, 1 / np.abs(targets - base)
        )
        self._fixed = targets == base
        self._error[:, self._fixed] = 0.0

    def _sharpen_matrix(self, size: Vector) -> None:
        """Long steps from the origin leave no rounding. They leave the bounds too, where the
        function may fail or differ, so their result counts only if it confirms the first."""
        origin = np.zeros_like(size)
        with suppress(Exception), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value = self._values(origin)
            sharp = self._slopes(origin, value, _FAR * size)
            agree = np.abs(sharp - self.matrix) <= np.maximum(
                self._error, _TOLERANCE * np.abs(sharp)
            )
            rows = (agree | self._fixed).all(axis=1) & np.isfinite(sharp).all(axis=1)
            self.matrix[rows] = sharp[rows]

    def _sharpen_offset(self) -> None:
        self.offset: Vector = self._value - self.matrix @ self._base
        with suppress(Exception), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sharp = self._values(np.zeros_like(self._base))
            agree = np.abs(sharp - self.offset) <= 1e-3 * _TOLERANCE * self._terms(self._base)
            self.offset[agree] = sharp[agree]
