"""What `minimize` does at each iterate: the table, the history, the callback and `gtol`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._drivers.objectives import signature
from ..kernel import codes
from ..kernel.state import State
from .result import Result


def _form_of(callback: Any) -> str:
    """What a callback takes: "x", the "result", or as for trust-constr "both"."""
    try:
        parameters = signature(callback).parameters
    except (TypeError, ValueError):  # a built-in such as list.append may have no signature
        return "x"
    if set(parameters) == {"intermediate_result"}:
        return "result"
    required = sum(p.default is p.empty and p.kind < p.VAR_POSITIONAL for p in parameters.values())
    return "both" if required == 2 else "x"


class Progress:
    def __init__(
        self,
        w: State,
        callback: Any,
        table: bool,
        keep_history: bool,
        is_solved: Callable[[State], bool] | None = None,
    ) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, not {type(callback).__name__}")
        self._w, self._callback, self._table, self._is_solved = w, callback, table, is_solved
        self._form = None if callback is None else _form_of(callback)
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

    def _asks_to_stop(self) -> bool:
        x = self._w.point[: self._w.n].copy()
        try:
            if self._form == "both":
                return bool(self._callback(x, self.iterate()))
            if self._form == "result":
                self._callback(intermediate_result=self.iterate())
            else:
                self._callback(x)
        except StopIteration:
            return True
        return False

    def __call__(self) -> int | None:
        """The status with which to end the solve at this iterate, if any."""
        w = self._w
        if self._calls and w.nit == 0:  # the last iterate again
            return None
        if self._table:
            if w.nit == 0:
                print("  NIT     FC           OBJFUN  KKT ERROR     RADIUS ACTIVE")
            print(
                f"{self._steps + w.nit:5} {self._calls + w.nfev:6} {w.fun:16.8e} "
                f"{w.optimality:10.2e} {w.region.radius:10.2e} {np.count_nonzero(w.active):6}"
            )
        if self.history is not None:
            self.history.append(self.iterate())
        if self._callback is not None and w.nit > 0 and self._asks_to_stop():
            return codes.STOPPED
        return codes.SUCCESS if self._is_solved and self._is_solved(w) else None


def print_summary(result: Result) -> None:
    print(f"{result.message}    (Exit mode {result.status})")
    print(f"            Current function value: {result.fun}")
    print(f"            Iterations: {result.nit}")
    print(f"            Function evaluations: {result.nfev}")
    print(f"            Gradient evaluations: {result.njev}")
