"""The quick build's `range`: one index and one comparison.

Numba's own counts its turns apart from the index, which costs a short loop a third of its time.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, models, register_model, type_callable


class _SpanType(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("fletcher_lc.Span", types.intp)


_SPAN = _SpanType()


@register_model(_SpanType)
class _SpanModel(models.StructModel):
    def __init__(self, manager: Any, kind: _SpanType) -> None:
        index = types.EphemeralPointer(types.intp)
        super().__init__(
            manager, kind, [("index", index), ("stop", types.intp), ("step", types.intp)]
        )


def span(*limits: int) -> range:
    return range(*limits)


def with_lean_loops(copy: Any) -> Any:
    """Make a copy of a function call `span` for `range`. Numba lets no global have that name."""
    names = tuple("_span" if name == "range" else name for name in copy.__code__.co_names)
    copy.__code__, copy.__globals__["_span"] = copy.__code__.replace(co_names=names), span
    return copy


@type_callable(span)
def _type_span(context: Any) -> Any:
    def typer(first: Any, second: Any = None, third: Any = None) -> Any:
        given = [limit for limit in (first, second, third) if limit is not None]
        whole = all(isinstance(limit, types.Integer | types.Boolean) for limit in given)
        return _SPAN(*[types.intp] * len(given)) if whole else None

    return typer


@lower_builtin(span, types.VarArg(types.intp))
def _emit_span(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    integer = args[0].type
    start, stop = (integer(0), args[0]) if len(args) == 1 else args[:2]
    state = context.make_helper(builder, _SPAN)
    state.index = cgutils.alloca_once_value(builder, start)
    state.stop, state.step = stop, args[2] if len(args) == 3 else integer(1)
    return state._getvalue()


@lower_builtin("iternext", _SpanType)
@iternext_impl(RefType.UNTRACKED)
def _emit_next(context: Any, builder: Any, sig: Any, args: Any, result: Any) -> None:
    place, stop, step = (builder.extract_value(args[0], k) for k in range(3))
    index, rising = builder.load(place), builder.icmp_signed(">", step, step.type(0))
    below, above = (builder.icmp_signed(way, index, stop) for way in "<>")
    result.set_valid(builder.select(rising, below, above))
    result.yield_(index)
    builder.store(builder.add(index, step, flags=("nsw",)), place)
