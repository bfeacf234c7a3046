"""The Hessian that a fit hands to the iteration.

The Gauss-Newton matrix Jᵀ·diag(ρ')·J leaves out the bend of the loss, which is known, and that of
the residuals, which a secant matrix S estimates (Dennis, Gay and Welsch, 1981). Without them a fit
with large residuals converges slowly. They are added if they explain the last step better.
"""

from ..._compiler.jit import kernel
from ..._compiler.views import Matrix, Vector
from ..linalg.matrices import add_outer, products
from ..linalg.vectors import add, assign, assign_sum, dot, fill, multiply
from ..state import State
from .differences import column_errors, damping
from .state import LINEAR, Fit

FAST_FALL = 0.8  # while a step leaves less of the cost than this, Gauss-Newton is doing well
CLEAR_IMAGE = 1e3  # times the error in Jd


@kernel
def _gram(fit: Fit, out: Matrix, weights: Vector) -> None:
    """out = Jᵀ·diag(weights)·J"""
    for i in range(fit.n):
        multiply(fit.weighted, fit.columns[i], weights, fit.depth)
        products(out[i], fit.columns, i + 1, fit.weighted)
        for j in range(i):
            out[j][i] = out[i][j]


@kernel
def _along_step(fit: Fit, matrix: Matrix) -> float:
    """δᵀMδ, with Mδ in `work`."""
    products(fit.work, matrix, fit.n, fit.step)
    return dot(fit.step, fit.work, fit.width)


@kernel
def _update_bends(fit: Fit) -> None:
    """Shrink S to the curvature seen, then change it least so that Sδ = (J₊ - J)ᵀ·pull."""
    n, width, step, change, miss = fit.n, fit.width, fit.step, fit.change, fit.miss
    products(miss, fit.kept_columns, n, fit.pull)
    assign_sum(miss, fit.gradient, -1.0, miss, width)
    seen, modelled = abs(dot(step, miss, width)), abs(_along_step(fit, fit.bends))
    share = seen / modelled if seen < modelled else 1.0
    for i in range(n):
        assign(fit.bends[i], share, fit.bends[i], width)
    curvature = dot(step, change, width)
    if curvature > 0.0:
        add(miss, -share, fit.work, width)
        assign(change, 1.0 / curvature, change, width)
        add(miss, -0.5 * dot(miss, step, width), change, width)
        add_outer(fit.bends, n, 1.0, miss, change)
        add_outer(fit.bends, n, 1.0, change, miss)


@kernel
def _learn_from_step(fit: Fit, model: Matrix, of_loss: Matrix) -> None:
    """Decide whether the last step bears out the two bends, and update S."""
    assign_sum(fit.step, fit.x, -1.0, fit.kept_x, fit.width)
    assign_sum(fit.change, fit.gradient, -1.0, fit.kept_gradient, fit.width)
    unexplained = dot(fit.step, fit.change, fit.width) - _along_step(fit, model)
    explained = _along_step(fit, fit.bends)
    if fit.loss != LINEAR:
        explained += _along_step(fit, of_loss)
    fit.is_bent = abs(unexplained - explained) < abs(unexplained)
    _update_bends(fit)


@kernel
def put_hessian(fit: Fit, w: State) -> None:
    """For the trial point, which is about to be kept."""
    n, model, of_loss = fit.n, fit.square, fit.basis
    _gram(fit, model, fit.secant)
    if not fit.cost >= FAST_FALL * fit.kept_cost:
        fit.is_bent = 0
        for i in range(n):
            fill(fit.bends[i], 0.0, fit.width)
    else:
        if fit.loss != LINEAR:
            _gram(fit, of_loss, fit.excess)
        if not fit.is_borrowed:
            _learn_from_step(fit, model, of_loss)
    damping(fit, fit.work)
    for i in range(n):
        if fit.is_bent:
            add(model[i], 1.0, fit.bends[i], fit.width)
        if fit.is_bent and fit.loss != LINEAR:
            add(model[i], 1.0, of_loss[i], fit.width)
        for j in range(n):
            w.square[i * n + j] = model[i][j]
        w.square[i * n + i] += fit.work[i]


@kernel
def find_gradient(fit: Fit) -> None:
    """Jᵀ·pull. If J is borrowed from a point nearby, S makes up for its change since."""
    products(fit.gradient, fit.columns, fit.n, fit.pull)
    if fit.is_borrowed and fit.is_bent:
        assign_sum(fit.step, fit.x, -1.0, fit.anchor, fit.width)
        products(fit.work, fit.bends, fit.n, fit.step)
        add(fit.gradient, 1.0, fit.work, fit.width)


@kernel
def multiply_by_hessian(fit: Fit, w: State) -> float:
    """Put Jᵀ·diag(ρ')·(Jd) in `gradient`, for the kept J and the d in `point`.

    Returns the least dᵀHd that the error in J leaves three digits of.
    """
    image, error = fit.weighted, 0.0
    fill(image, 0.0, fit.depth)
    column_errors(fit, fit.miss)
    for i in range(fit.n):
        add(image, w.point[i], fit.kept_columns[i], fit.depth)
        error += abs(w.point[i]) * fit.miss[i]
    multiply(image, image, fit.kept_secant, fit.depth)
    products(fit.work, fit.kept_columns, fit.n, image)
    for i in range(fit.n):
        w.gradient[i] = fit.work[i]
    return (CLEAR_IMAGE * error) ** 2
