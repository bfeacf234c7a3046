"""Smooth minimisation under bounds and linear constraints, by Fletcher's method, on Numba."""

from ._batch import BatchResult, solve_batch
from ._gradient_check import GradientCheck, check_gradient
from ._minimize import minimize
from ._result import Result
from ._solve import SolveResult, solve
from ._status import Status
from ._subproblems import Solution, find_feasible, solve_qp
from ._ve03 import VE03Result, ve03
from ._version import __version__
from ._workspace import Workspace, workspace

__all__ = [
    "BatchResult",
    "GradientCheck",
    "Result",
    "Solution",
    "SolveResult",
    "Status",
    "VE03Result",
    "Workspace",
    "__version__",
    "check_gradient",
    "find_feasible",
    "minimize",
    "solve",
    "solve_batch",
    "solve_qp",
    "ve03",
    "workspace",
]
