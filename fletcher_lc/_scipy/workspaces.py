"""The workspace for a call of `minimize`: a new one, or for a small problem a spare of its shape.

Making a workspace from Python takes longer than most small solves.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._compiler.views import Vector
from .._drivers.native.buffer import call, contents, fields
from .._drivers.pairs import expand_gamma, seed_gamma
from .._drivers.workspace import Workspace, workspace
from ..kernel import codes
from . import options as _options
from .constraints import Region
from .large_result import stored_gamma

_LONGEST = 2**16  # slots: beyond this the solve takes far longer than the workspace
_SHAPES = 8  # so the spares hold 8 MB at most


class Spare(NamedTuple):
    shape: tuple[int, ...]
    ws: Workspace
    unused: Vector  # its contents before any solve


_spares: dict[tuple[int, ...], Spare] = {}  # one in use is not here, so calls may nest or overlap


def _reload(spare: Spare, region: Region) -> None:
    ws, n = spare.ws, len(region.lower)
    contents(ws)[:] = spare.unused
    w = fields(ws)
    lower, upper = w.new_lower, w.new_upper
    lower[:n], upper[:n], A, lower[n:], upper[n:] = region
    w.user_rows[:] = A.reshape(-1)
    call(ws, codes.LOAD, 0.0)


def keep(spare: Spare | None) -> None:
    if spare is not None:
        if len(_spares) >= _SHAPES:
            _spares.clear()
        _spares[spare.shape] = spare


def _warm(region: Region, settings: dict[str, Any], earlier: Any) -> Workspace:
    """A workspace that starts with an earlier result's Γ, from either form to either form."""
    n, stored = len(region.lower), stored_gamma(earlier)
    gamma = earlier.get("gamma", ()) if isinstance(earlier, Mapping) and not stored else ()
    if (np.shape(stored[0]) * 2 if stored else np.shape(gamma)) != (n, n):
        raise ValueError(
            f"warm_start must be a result of minimize that evaluated f, with {n} variables"
        )
    settings.pop("gamma", None)
    if stored or settings.get("memory"):
        ws = workspace(*region, **settings)
        if fields(ws).memory:
            seed_gamma(ws, *stored or _diagonal_only(gamma))
            return ws
    return workspace(*region, gamma=expand_gamma(*stored) if stored else gamma, **settings)


def _diagonal_only(gamma: Any) -> tuple[Vector, Vector, Vector]:
    diagonal = np.abs(np.diagonal(gamma))
    none = np.zeros((0, len(diagonal)))
    return np.where(diagonal > 0.0, diagonal, diagonal.max() or 1.0), none, none


def prepare(
    region: Region, options: dict[str, Any], has_hessian: bool
) -> tuple[Workspace, Spare | None]:
    """The workspace, and what to hand to `keep` once it is no longer needed."""
    settings = _options.method(options) if options else {}
    if has_hessian:
        if settings.get("memory"):
            raise ValueError("hess and hessp need a dense Γ, so memory must be 0 or None")
        settings["memory"] = 0
    pairs = _options.pairs(options) if options else 0
    ws, spare = _make(region, settings, options.get("warm_start"))
    w = fields(ws)
    if pairs and w.automatic and w.memory not in (0, pairs):  # maxcor does not choose the form
        ws, spare = _make(region, {**settings, "memory": pairs}, options.get("warm_start"))
        fields(ws).automatic = 1
    return ws, spare


def _make(region: Region, settings: dict[str, Any], earlier: Any) -> tuple[Workspace, Spare | None]:
    if earlier is not None:
        return _warm(region, settings, earlier), None
    if settings:
        return workspace(*region, **settings), None
    spare = _spares.pop(region.A.shape, None)
    if spare is not None:
        _reload(spare, region)
        return spare.ws, spare
    ws = workspace(*region)
    return ws, Spare(region.A.shape, ws, contents(ws).copy()) if len(
        contents(ws)
    ) <= _LONGEST else None
