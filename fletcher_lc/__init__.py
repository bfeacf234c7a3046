"""Smooth minimisation under bounds and linear constraints, by Fletcher's method, on Numba."""

from . import _known_answers  # noqa: F401 (it gives each binary its check)
from ._batch import BatchFitResult, BatchResult, solve_batch
from ._drivers.automatic import differentiate
from ._drivers.gamma import update_gamma
from ._drivers.quadratic import solve_quadratic
from ._drivers.sensitivity import Sensitivity, sensitivity
from ._drivers.solve import SolveResult, solve
from ._drivers.subproblems import Solution, find_feasible, solve_qp
from ._drivers.workspace import Workspace, workspace
from ._fits.compiled import FitResult
from ._fits.curve_fit import curve_fit
from ._fits.least_squares import least_squares
from ._fits.workspace import fit_workspace
from ._scipy.gradient_check import GradientCheck, check_gradient
from ._scipy.minimize import minimize
from ._scipy.result import Result
from ._status import Status
from ._ve03.driver import VE03Result, ve03
from ._version import __version__

__all__ = [
    "BatchFitResult",
    "BatchResult",
    "FitResult",
    "GradientCheck",
    "Result",
    "Sensitivity",
    "Solution",
    "SolveResult",
    "Status",
    "VE03Result",
    "Workspace",
    "__version__",
    "check_gradient",
    "curve_fit",
    "differentiate",
    "find_feasible",
    "fit_workspace",
    "least_squares",
    "minimize",
    "sensitivity",
    "solve",
    "solve_batch",
    "solve_qp",
    "solve_quadratic",
    "update_gamma",
    "ve03",
    "workspace",
]
