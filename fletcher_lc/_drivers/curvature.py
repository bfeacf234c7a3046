"""The curvature of f along a face Z at a solution, by differences, in Python and compiled alike.

H is measured with two lengths of step, and once more where a Newton step leads. It is accepted only
if the three agree in every direction, the flattest included. The last one exposes a minimum that is
singular, such as that of x⁴, though x is not exactly on it.
"""

from collections.abc import Callable
from math import inf, isfinite, nan, sqrt
from typing import Any, NamedTuple

import numpy as np

from .._compiler.views import Matrix, Vector
from .algebra import (
    clipped,
    combination,
    eigenpairs,
    inner,
    largest,
    magnitudes,
    numerical,
    put_row,
    times,
)
from .native.compact import keep_small

TRUSTED_ERROR = 0.05  # relative, in any direction: the most at which an inverse is given
FIRST_STEP = 1e-4  # beside x, or beside this same number for an x that is smaller
LONGEST_STEP = 0.1  # beside max(1, |x|)
SHARE_OF_ROOM = 0.19  # two steps of twice the length, and the Newton step, then stay feasible
RUNGS = 16  # the most doublings of doublings, or halvings of halvings, in search of a step
GOOD_STEP, GOOD_MATRIX = 1e-6, 1e-4  # relative errors at which a search ends
ROUNDS = 3  # each after the first measures along the eigenvectors of the last

Compiler = Callable[[Any], Any]  # makes a closure callable in the mode that is wanted


class Surface(NamedTuple):
    """Where f may be sampled around x, and how well."""

    x: Vector
    lower: Vector
    upper: Vector
    A: Matrix
    slacks: Vector  # of the bounds and then the rows; infinite for those that the face keeps
    precision: float  # relative


class Curvature(NamedTuple):
    """Z(ZᵀHZ)⁻¹Zᵀ is MᵀM, for the moves M. All else is meaningless unless it was `found`."""

    found: bool
    moves: Matrix
    products: Matrix  # MH, if there is a gradient
    newton: Vector  # the step to the minimum on the face


@numerical
def within_bounds(surface: Surface, x: Vector, t: float, move: Vector) -> Vector:
    """x + t·move, less any rounding error that breaks a bound."""
    return clipped(combination(1.0, x, t, move), surface.lower, surface.upper)


@numerical
def room(surface: Surface, move: Vector) -> float:
    """The largest multiple of a move that may serve as a step, either way."""
    keep_small()
    n, rates, most = len(move), times(surface.A, move), inf
    for k in range(n + len(rates)):
        rate = abs(move[k] if k < n else rates[k - n])
        if rate > 0.0:
            longest = LONGEST_STEP * max(1.0, abs(surface.x[k])) if k < n else inf
            most = min(most, min(SHARE_OF_ROOM * surface.slacks[k], longest) / rate)
    return most


@numerical
def first_step(x: Vector, move: Vector) -> float:
    keep_small()
    rate = 0.0
    for i in range(len(x)):
        rate = max(rate, abs(move[i]) / max(abs(x[i]), FIRST_STEP))
    return FIRST_STEP / rate


@numerical
def _from_gradients(surface: Surface, steps: Matrix, ahead: Matrix, behind: Matrix) -> Any:
    keep_small()
    products = combination(0.5, ahead, -0.5, behind)
    curvature = inner(steps, products)
    rounding = inner(magnitudes(steps), magnitudes(ahead))
    spread = times(magnitudes(products), magnitudes(surface.x))  # from the rounding of x
    for i in range(len(steps)):
        for j in range(len(steps)):
            rounding[i, j] = surface.precision * (rounding[i, j] + 2.0 * spread[i])
    return combination(0.5, curvature, 0.5, curvature.T), rounding, products


def measure_by_gradients(gradient: Any, compile: Compiler) -> Any:
    """A `measure` for `curvature_finder`, from `gradient(x, args)`, which returns a new vector."""

    @compile
    def measure(surface: Surface, args: Any, steps: Matrix, x: Vector) -> Any:
        keep_small()
        ahead, behind = np.empty(steps.shape), np.empty(steps.shape)
        for k in range(len(steps)):
            forward = gradient(within_bounds(surface, x, 1.0, steps[k]), args)
            backward = gradient(within_bounds(surface, x, -1.0, steps[k]), args)
            put_row(ahead, k, 1.0, forward)
            put_row(behind, k, 1.0, backward)
        return _from_gradients(surface, steps, ahead, behind)

    return measure


def step_finder(errors: Any, compile: Compiler) -> Any:
    """A search for the step whose difference agrees best with that over twice the length.

    `errors(context, step)` gives their relative disagreement, and their known rounding error.
    """

    @compile
    def find_step(context: Any, first: float, longest: float) -> float:
        keep_small()
        best, least, first_rounding = first, inf, nan
        for way in (4.0, 0.25):
            step, rounding = first, first_rounding
            for rung in range(way < 1.0, RUNGS):
                step = first * way**rung
                if least <= GOOD_STEP or step > longest or (way < 1.0 and not rounding < least / 4):
                    break
                disagreement, rounding = errors(context, step)
                error = disagreement + rounding if isfinite(disagreement + rounding) else inf
                if rung == 0:
                    first_rounding = rounding
                if error < least:
                    best, least = step, error
                elif least < TRUSTED_ERROR and error > 10 * least:
                    break
        return best

    return find_step


@numerical
def _size(whitening: Matrix, change: Matrix) -> float:
    """The 2-norm of a change in the curvature, where that is the identity."""
    whitened = inner(inner(whitening, change), whitening)
    return largest(eigenpairs(whitened)[0]) if isfinite(largest(whitened)) else nan


@numerical
def _whiten(near: Matrix, far: Matrix, rounding: Matrix) -> tuple[Matrix, float, bool]:
    """W with W·SHSᵀ·Wᵀ = ±I, the relative error in that, and whether all the signs are plus."""
    keep_small()
    k, curvature = len(near), combination(4 / 3, near, -1 / 12, far)  # Richardson's extrapolation
    units = np.empty(k)
    for i in range(k):
        units[i] = sqrt(abs(near[i, i]))
    blur = 0.0
    for i in range(k):
        for j in range(k):
            curvature[i, j] /= units[i] * units[j]
            blur = max(blur, rounding[i, j] / (units[i] * units[j]))
    if not isfinite(largest(curvature)):
        return curvature, nan, False
    values, whitening = eigenpairs(curvature)
    least = inf
    for i in range(k):
        least = min(least, values[i])
        for j in range(k):
            whitening[i, j] /= units[j] * sqrt(abs(values[i]))
    error = _size(whitening, combination(1.0, near, -0.25, far))
    return whitening, error + blur / abs(least), least > 0.0


def curvature_finder(measure: Any, slopes: Any, compile: Compiler) -> Any:
    """`find(surface, args, face)`, which gives a `Curvature` for the moves in the rows of `face`.

    For steps S, `measure(surface, args, S, x)` gives SHSᵀ at x, its rounding errors, and SH.
    `slopes(surface, args, S)` gives Sg at the solution.
    """

    @compile
    def errors(context: Any, length: float) -> tuple[float, float]:
        surface, args, move = context
        near, rounding, _ = measure(surface, args, combination(length, move, 0.0, move), surface.x)
        far = measure(surface, args, combination(length, move, length, move), surface.x)[0]
        return abs(far[0, 0] / 4 / near[0, 0] - 1.0), rounding[0, 0] / abs(near[0, 0])

    find_step = step_finder(errors, compile)

    @compile
    def find(surface: Surface, args: Any, face: Matrix) -> Curvature:
        keep_small()
        x, moves = surface.x, face
        if len(face) == 0:
            return Curvature(True, face, face, np.zeros(len(x)))
        for _ in range(ROUNDS):
            steps = np.empty(moves.shape)
            for k in range(len(moves)):
                longest = room(surface, moves[k])
                first = min(first_step(x, moves[k]), longest)
                length = find_step((surface, args, moves[k : k + 1]), first, longest)
                put_row(steps, k, length, moves[k])
            near, rounding, near_products = measure(surface, args, steps, x)
            far, _, far_products = measure(surface, args, combination(1.0, steps, 1.0, steps), x)
            whitening, error, positive = _whiten(near, far, rounding)
            moves = inner(whitening, steps.T)
            if not error > GOOD_MATRIX:
                break
        if not (error <= TRUSTED_ERROR and positive):
            return Curvature(False, face, face, np.zeros(len(x)))
        products = combination(4 / 3, near_products, -1 / 6, far_products)
        ascent = times(moves.T, times(whitening, slopes(surface, args, steps)))
        newton, drift = combination(-1.0, ascent, 0.0, ascent), 0.0
        if largest(newton) != 0.0:
            there = combination(1.0, x, min(1.0, room(surface, newton)), newton)
            moved = measure(surface, args, steps, there)[0]
            drift = _size(whitening, combination(1.0, moved, -1.0, near))
        return Curvature(drift <= 2 * TRUSTED_ERROR, moves, inner(whitening, products.T), newton)

    return find
