"""The interface of Harwell's VE03A and VE03AD, over the same kernel."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._compiler.views import Indices, Matrix, Vector
from .._drivers.arguments import as_matrix, number, update_code
from .._drivers.native.buffer import fields
from .._drivers.solve import NO_BUDGET
from .._drivers.workspace import Workspace, workspace
from .._scipy.minimize import read_start
from .._scipy.objective import SINGLE_PRECISION, Objective, run
from .._status import MESSAGES
from ..kernel import codes
from . import printing
from .constraints import Constraints, read_constraints, read_numbers, read_vector


@dataclass(frozen=True)
class VE03State:
    """What mode 3 goes on from: the place of H, HL and LP. It is opaque."""

    constraints: Constraints
    equalities: Indices
    scale: Vector
    gamma: Matrix
    workspace: Workspace | None  # None once it has been pickled, so that any release can read it

    def __reduce__(self) -> tuple[Any, ...]:
        return _stored_state, (*self.constraints, self.equalities, self.scale, self.gamma)


def _stored_state(bdl: Vector, bdu: Vector, rows: Matrix, d: Vector, *rest: Any) -> VE03State:
    equalities, scale, gamma = rest
    return VE03State(Constraints(bdl, bdu, rows, d), equalities, scale, gamma, None)


_stored_state.__module__ = "fletcher_lc._ve03"


@dataclass
class VE03Result:
    """What `ve03` returns, under the names of VE03's arguments."""

    __module__ = "fletcher_lc"

    x: NDArray[np.floating[Any]]
    f: float
    g: NDArray[np.floating[Any]]
    gm: NDArray[np.floating[Any]] = field(repr=False)
    cn: NDArray[np.floating[Any]]
    k: int
    lt: Indices
    hk: float
    success: bool
    status: int
    message: str
    nit: int
    nfev: int
    state: VE03State | None = field(repr=False)


def _positive(value: Any, name: str, default: float) -> float:
    given = number(value, name, default)
    if not given > 0:
        raise ValueError(f"{name} must be positive, not {value!r}")
    return float(given)


def _check_continuation(state: Any, constraints: Constraints, equalities: Indices) -> None:
    if not isinstance(state, VE03State):
        raise ValueError("mode 3 needs the state of an earlier call that evaluated funct")
    same_equalities = len(equalities) == 0 or set(equalities) == set(state.equalities)
    if not (constraints.is_same(state.constraints) and same_equalities):
        raise ValueError(
            "mode 3 needs the constraints of the earlier call: bdl, bdu, c, d or ke has changed"
        )


def _cold_workspace(
    constraints: Constraints, equalities: Indices, guess: Indices, scale: Vector, gm: Any
) -> Workspace:
    n = len(scale)
    lower, upper = constraints.limits(equalities)
    try:
        limits = lower[:n], upper[:n], constraints.rows, lower[n:], upper[n:]
        ws = workspace(*limits, scale, as_matrix(gm, "gm"), memory=0)
    except ValueError as error:
        raise ValueError(str(error).replace("gamma", "gm")) from None
    places, sides = constraints.locate(guess)
    finite = np.isfinite(np.where(sides < 0, lower[places], upper[places]))
    fields(ws).active[places[finite]], fields(ws).has_guess = sides[finite], 1
    return ws


def _to_single(x: Vector, constraints: Constraints) -> Any:
    """Round to float32 without leaving the bounds."""
    single = x.astype(np.float32)
    single = np.where(single < constraints.bdl, np.nextafter(single, np.float32(inf)), single)
    return np.where(single > constraints.bdu, np.nextafter(single, np.float32(-inf)), single)


def ve03(
    funct: Callable[[Any], Any],
    x: ArrayLike,
    bdl: ArrayLike | None = None,
    bdu: ArrayLike | None = None,
    c: Any = None,
    d: ArrayLike | None = None,
    gm: ArrayLike | None = None,
    k: int = 0,
    ke: int = 0,
    lt: ArrayLike | None = None,
    s: ArrayLike | None = None,
    hk: float | None = None,
    hh: float | None = None,
    eps: float | None = None,
    maxfn: int | None = None,
    iprint: int = 0,
    mode: int = 1,
    state: VE03State | None = None,
    *,
    update: str = "psb",
) -> VE03Result:
    """Minimise f subject to ``bdl <= x <= bdu`` and ``c.T @ x >= d``, with VE03's arguments.

    ``funct(x)`` returns ``(f, g)``. Mode 1 starts from a feasible x, mode 2 finds a feasible
    point, and mode 3 goes on from the `state` of an earlier result. A float32 x selects single
    precision. No argument is overwritten. docs/ve03.md describes each argument.

    Examples
    --------
    >>> import fletcher_lc as fl
    >>> r = fl.ve03(lambda x: (x @ x, 2 * x), [3, 3], c=[[1], [1]], d=[1])
    >>> r.x, r.lt
    (array([0.5, 0.5]), array([5]))
    """
    if mode not in (1, 2, 3):
        raise ValueError(f"mode must be 1, 2 or 3, not {mode!r}")
    if not callable(funct):
        raise TypeError(f"funct must be callable, not {type(funct).__name__}")
    point = read_start(x, "x")
    n, single = len(point), np.asarray(x).dtype == np.float32
    constraints = read_constraints(bdl, bdu, c, d, n)
    if mode == 1 and (k != 0 or ke != 0):
        raise ValueError("mode 1 needs k == 0 and ke == 0: use mode 2 for equalities or a guess")
    if mode == 1 and not constraints.holds_at(point, 10 * SINGLE_PRECISION if single else 1e-9):
        raise ValueError("mode 1 needs a feasible x: use mode 2 to find one")
    numbers = read_numbers(lt, k, ke, constraints)
    equalities, guess, scale, ws = numbers[:ke], numbers[ke:], read_vector(s, "s", n, 1.0), None
    if not (np.isfinite(scale) & (scale > 0)).all():
        raise ValueError("s must be positive and finite")
    if mode == 3:
        _check_continuation(state, constraints, equalities)
        assert state is not None
        equalities, guess, gm = state.equalities, guess[:0], state.gamma
        scale = state.scale if s is None else scale
        if state.workspace is not None and np.array_equal(scale, state.scale):
            ws = state.workspace.copy()
    warm = ws is not None
    ws = ws or _cold_workspace(constraints, equalities, guess, scale, gm)

    accuracy = _positive(eps, "eps", 1e-4 if single else 1e-6)
    radius = _positive(hk, "hk", 0.1 * max(1.0, np.abs(point / scale).max()))
    calls, every = number(maxfn, "maxfn", 10_000 + 100 * n), number(iprint, "iprint", 0)
    if calls < 1 or every < 0:
        raise ValueError("maxfn must be at least 1, and iprint must not be negative")
    w = fields(ws)
    w.first_radius, w.max_radius = max(radius, 2 * accuracy), _positive(hh, "hh", inf)
    w.update, w.precision = update_code(update), SINGLE_PRECISION if single else np.finfo(float).eps

    def out(array: Any) -> Any:
        return np.asarray(array, np.float32 if single else float)

    def rounded(x: Vector) -> Any:
        return _to_single(x, constraints) if single else x

    def observe() -> None:
        if w.nit % every == 0:
            printing.print_iterate(w.nit, w.nfev, w.fun, w.point[:n], w.gradient[:n])

    objective = Objective((lambda x: funct(rounded(x))) if single else funct, (), True)
    if every:
        printing.print_entry()
    # The kernel stops at steps of ten times its tolerance.
    run(objective, point, ws, (0.1 * accuracy, NO_BUDGET, calls), warm, observe if every else None)

    solution, gamma = rounded(point), ws.gamma
    active = constraints.numbers(
        w.active, equalities if w.status != codes.INFEASIBLE else equalities[:0]
    )
    evaluated = np.isfinite(w.fun) and w.can_warm
    result = VE03Result(
        x=solution,
        f=out(w.fun)[()],
        g=out(ws.jac),
        gm=out(gamma),
        cn=out(constraints.rows @ solution - constraints.d),
        k=len(active),
        lt=active,
        hk=out(w.region.radius if evaluated else radius)[()],
        success=w.status == codes.SUCCESS,
        status=w.status,
        message=MESSAGES[w.status].replace("maxfev", "maxfn").replace("raise tol", "raise eps"),
        nit=w.nit,
        nfev=w.nfev,
        state=VE03State(constraints, equalities, scale, gamma.copy(), ws) if evaluated else None,
    )
    if every and result.status == codes.INFEASIBLE:
        printing.print_infeasible()
    elif every:
        printing.print_iterate(result.nit, result.nfev, result.f, result.x, result.g)
        printing.print_numbers(result.cn)
    return result
