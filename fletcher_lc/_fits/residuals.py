"""Residuals and their Jacobian in SciPy's forms, as a fit asks for them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._compiler.views import Matrix, Vector
from .._drivers.arguments import as_floats
from .._drivers.automatic import jacobian_of_returned
from .._drivers.objectives import signature
from .._scipy.complex_step import ComplexStep
from .._scipy.constraints import Region
from .._scipy.objective import SINGLE_PRECISION
from ..kernel.fit.state import EPSILON, Fit

_SCHEMES = ("2-point", "3-point", "auto", "cs")


class Residuals:
    def __init__(self, fun: Any, jac: Any, args: tuple[Any, ...], kwargs: Any, region: Region):
        if not (callable(jac) or jac is None or (isinstance(jac, str) and jac in _SCHEMES)):
            raise ValueError(f"jac must be a function or one of {_SCHEMES}")
        if not (kwargs is None or isinstance(kwargs, Mapping)):
            raise TypeError("kwargs must be a dict")
        keywords = kwargs or {}
        self._fun = lambda x: fun(x, *args, **keywords)
        self._jac = lambda x: jac(x, *args, **keywords)
        self.complex_step = ComplexStep(self._fun, region) if jac == "cs" else None
        self._automatic = jacobian_of_returned(fun) if jac == "auto" else None
        self._args = args
        if self._automatic and keywords:  # compiled code passes everything by position
            bound = signature(fun).bind(None, *args, **keywords)
            bound.apply_defaults()
            self._args = tuple(bound.arguments.values())[1:]
        self.has_jacobian = callable(jac) or jac in ("auto", "cs")
        self.precision, self.calls = EPSILON, 0
        self._waiting: Vector | None = None  # the x of `_last`, if the fit has yet to ask for it

    def _values(self, x: Vector) -> Vector:
        self.calls += 1
        given = self._fun(x.copy())
        if getattr(given, "dtype", None) == np.float32:
            self.precision = SINGLE_PRECISION
        values = as_floats(given, "the value of fun")
        if values.ndim > 1 or values.size == 0 or given is None:
            raise ValueError(f"fun must return a vector of residuals, not {given!r:.60}")
        return values.reshape(-1)

    def count(self, x: Vector) -> int:
        """The number of residuals, from a call at the first point."""
        self._last, self._waiting = self._values(x).copy(), x.copy()
        return len(self._last)

    def fill(self, x: Vector, out: Vector) -> None:
        is_known = self._waiting is not None and np.array_equal(x, self._waiting)
        values, self._waiting = self._last if is_known else self._values(x), None
        if len(values) != len(out):
            raise ValueError(
                f"fun must return the same number of residuals at every point: "
                f"got {len(values)} after {len(out)}"
            )
        out[:] = values

    def fill_jacobian(self, x: Vector, out: Matrix) -> None:
        if self.complex_step:
            out[:] = self.complex_step.derivatives(x, len(out)).T
            return
        if self._automatic:
            self._automatic(x, out, *self._args)
            return
        given = self._jac(x.copy())
        J = as_floats(given @ np.eye(len(x)) if hasattr(given, "matvec") else given, "jac")
        if J.shape != out.shape and not (J.ndim < 2 and 1 in out.shape and J.size == out.size):
            raise ValueError(f"jac must return a matrix of shape {out.shape}, not {J.shape}")
        out[:] = J.reshape(out.shape)


def weigh_by(loss: Any, fit: Fit) -> None:
    """Set the cost and the weights by the user's loss, which gives ρ, ρ' and ρ'' of z."""
    k = fit.k
    z = (fit.r[:k] / fit.f_scale) ** 2
    rho = as_floats(loss(z.copy()), "the value of loss")
    if rho.shape != (3, k):
        raise ValueError(f"loss must return an array of shape {(3, k)}, not {rho.shape}")
    fit.cost = 0.5 * fit.f_scale**2 * rho[0].sum()
    fit.secant[:k], fit.excess[:k], fit.pull[:k] = rho[1], 2.0 * z * rho[2], rho[1] * fit.r[:k]
