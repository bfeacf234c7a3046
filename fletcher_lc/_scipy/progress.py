"""What `minimize` does at each iterate: the table, the history and the callback."""

import inspect
from typing import Any

import numpy as np

from ..kernel.state import State
from .result import Result


def _takes_result(callback: Any) -> bool:
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # a built-in such as list.append may have no signature
        return False


class Progress:
    def __init__(self, w: State, callback: Any, table: bool, keep_history: bool) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, not {type(callback).__name__}")
        self._w, self._callback, self._table = w, callback, table
        self._takes_result = callback is not None and _takes_result(callback)
        self.history: list[Result] | None = [] if keep_history else None
        self._steps = self._calls = 0  # in an earlier workspace

    def go_on_in(self, w: State) -> None:
        self._steps, self._calls, self._w = self._w.nit, self._w.nfev, w

    def iterate(self) -> Result:
        w, n = self._w, self._w.n
        return Result(
            x=w.point[:n].copy(),
            fun=float(w.fun),
            jac=w.gradient[:n].copy(),
            optimality=float(w.optimality),
            nit=self._steps + w.nit,
            nfev=self._calls + w.nfev,
            box=w.region.radius * w.region.size[:n] * w.limits.scale[:n],
        )

    def __call__(self) -> bool:
        """True if the callback asks to stop."""
        w = self._w
        if self._calls and w.nit == 0:  # the last iterate again
            return False
        if self._table:
            if w.nit == 0:
                print("  NIT     FC           OBJFUN  KKT ERROR     RADIUS ACTIVE")
            print(
                f"{self._steps + w.nit:5} {self._calls + w.nfev:6} {w.fun:16.8e} "
                f"{w.optimality:10.2e} {w.region.radius:10.2e} {np.count_nonzero(w.active):6}"
            )
        if self.history is not None:
            self.history.append(self.iterate())
        if self._callback is not None and w.nit > 0:
            try:
                if self._takes_result:
                    self._callback(intermediate_result=self.iterate())
                else:
                    self._callback(w.point[: w.n].copy())
            except StopIteration:
                return True
        return False


def print_summary(result: Result) -> None:
    print(f"{result.message}    (Exit mode {result.status})")
    print(f"            Current function value: {result.fun}")
    print(f"            Iterations: {result.nit}")
    print(f"            Function evaluations: {result.nfev}")
    print(f"            Gradient evaluations: {result.njev}")
