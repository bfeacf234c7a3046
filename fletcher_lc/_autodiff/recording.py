"""The small LLVM functions that rewritten code calls, for scalars and for vectors of any length.

Pointers are typed, as the oldest LLVM that Numba uses needs. Later ones read them as opaque.
"""

from .assembly import lanes, like, splat
from .layout import INDEX_BITS, OFFSETS, TOO_LONG

TAPE = "i8* %$tape"


def _place(field: str, kind: str = "i64") -> str:
    return f"""
  %{field}.byte = getelementptr i8, {TAPE}, i64 {OFFSETS[field]}
  %{field}.place = bitcast i8* %{field}.byte to {kind}*"""


def _load(field: str, kind: str = "i64") -> str:
    return f"{_place(field, kind)}\n  %{field} = load {kind}, {kind}* %{field}.place"


def _spread(name: str, kind: str) -> str:
    """Defines `name.all`, which has an integer in each lane."""
    if not lanes(kind):
        return f"\n  {name}.all = bitcast i64 {name} to i64"
    ids = like(kind, "i64")
    return f"""
  {name}.one = insertelement {ids} undef, i64 {name}, i32 0
  {name}.all = shufflevector {ids} {name}.one, {ids} undef, {like(kind, "i32")} zeroinitializer"""


def _any(name: str, kind: str, ids: str) -> str:
    """Defines `name`, which says whether any of these entries is not 0."""
    mask, width = like(kind, "i1"), max(lanes(kind), 1)
    return f"""
  {name}.each = icmp ne {like(kind, "i64")} {ids}, zeroinitializer
  {name}.bits = bitcast {mask} {name}.each to i{width}
  {name} = icmp ne i{width} {name}.bits, 0"""


def _store(name: str, array: str, element: str, index: str, kind: str, value: str) -> str:
    whole = like(kind, element)
    return f"""
  %{name}.item = getelementptr {element}, {element}* %{array}, i64 {index}
  %{name}.items = bitcast {element}* %{name}.item to {whole}*
  store {whole} {value}, {whole}* %{name}.items, align 8"""


def entry_of(kind: str) -> tuple[str, str, str]:
    """The entry in a box, or 0 for an ordinary number. Like the rest: result, parameters, body."""
    ids = like(kind, "i64")
    body = f"""{_load("tag")}{_load("count")}{_spread("%tag", kind)}{_spread("%count", kind)}
  %loose = bitcast {kind} %number to {ids}
  %bits = freeze {ids} %loose
  %index = sub {ids} %bits, %tag.all
  %boxed = icmp ult {ids} %index, %count.all
  %entry = select {like(kind, "i1")} %boxed, {ids} %index, {ids} zeroinitializer
  ret {ids} %entry"""
    return ids, f"{kind} %number", body


def value_of(kind: str) -> tuple[str, str, str]:
    ids = like(kind, "i64")
    body = f"""{_any("%boxed", kind, "%entry")}
  br i1 %boxed, label %fetch, label %plain
plain:
  ret {kind} %number
fetch:{_load("values", "double*")}"""
    fetched = "undef"
    for k in range(max(lanes(kind), 1)):
        index = f"extractelement {ids} %entry, i32 {k}" if lanes(kind) else "add i64 %entry, 0"
        body += f"""
  %index{k} = {index}
  %item{k} = getelementptr double, double* %values, i64 %index{k}
  %value{k} = load double, double* %item{k}"""
        if lanes(kind):
            body += f"\n  %lanes{k} = insertelement {kind} {fetched}, double %value{k}, i32 {k}"
        fetched = f"%lanes{k}" if lanes(kind) else "%value0"
    body += f"""
  %value = select {like(kind, "i1")} %boxed.each, {kind} {fetched}, {kind} %number
  ret {kind} %value"""
    return kind, f"{kind} %number, {ids} %entry", body


def box(kind: str) -> tuple[str, str, str]:
    ids = like(kind, "i64")
    body = f"""{_load("tag")}{_spread("%tag", kind)}
  %bits = add {ids} %tag.all, %entry
  %box = bitcast {ids} %bits to {kind}
  %varies = icmp ne {ids} %entry, zeroinitializer
  %number = select {like(kind, "i1")} %varies, {kind} %box, {kind} %value
  ret {kind} %number"""
    return kind, f"{kind} %value, {ids} %entry", body


def record(kind: str, terms: int, grow: str) -> tuple[str, str, str]:
    """A new entry in each lane, unless all its parents are constants or the tape is full.

    A link to a constant is written like the others, and then overwritten, which spares a branch.
    """
    ids, width = like(kind, "i64"), max(lanes(kind), 1)
    steps = "<" + ", ".join(f"i64 {k}" for k in range(width)) + ">" if lanes(kind) else "0"
    parameters, body, parents = f"{kind} %value", "", "zeroinitializer"
    for k in range(terms):
        parameters += f", {ids} %parent{k}, {kind} %partial{k}, {ids} %sides{k}"
        body += f"\n  %parents{k} = or {ids} {parents}, %parent{k}"
        parents = f"%parents{k}"
    body += f"""{_any("%varies", kind, parents)}
  br i1 %varies, label %check, label %constant
constant:
  ret {ids} zeroinitializer
check:{_load("count")}{_load("room")}
  %wanted = add i64 %count, {terms * width}
  %fits = icmp ule i64 %wanted, %room
  %likely = call i1 @llvm.expect.i1(i1 %fits, i1 true)
  br i1 %likely, label %write, label %full
full:
  %grown = call i64 {grow}(i64 %wanted, {TAPE}) cold
  %failed = icmp eq i64 %grown, 0
  br i1 %failed, label %constant, label %write
write:{_load("values", "double*")}{_load("partials", "double*")}{_load("links", "i64*")}
  {_spread("%count", kind)}
  %child = add {ids} %count.all, {steps}
  %high = shl {ids} %child, {splat(kind, "i64", INDEX_BITS)}
  %slot0 = add i64 %count, 0{_store("value", "values", "double", "%count", kind, "%value")}"""
    for k in range(terms):
        body += f"""
  %ends{k} = or {ids} %high, %parent{k}
  %link{k} = or {ids} %ends{k}, %sides{k}
  {_store(f"link{k}", "links", "i64", f"%slot{k}", kind, f"%link{k}")}
  {_store(f"partial{k}", "partials", "double", f"%slot{k}", kind, f"%partial{k}")}
  {_any(f"%kept{k}", kind, f"%parent{k}")}
  %step{k} = select i1 %kept{k}, i64 {width}, i64 0
  %slot{k + 1} = add i64 %slot{k}, %step{k}"""
    body += f"""
  store i64 %slot{terms}, i64* %count.place
  %entry = select {like(kind, "i1")} %varies.each, {ids} %child, {ids} zeroinitializer
  ret {ids} %entry"""
    return ids, parameters, body


def fault(kind: str) -> tuple[str, str, str]:
    """Notes a fault, if the number depends on x and there has been none before."""
    body = f"""{_any("%varies", kind, "%entry")}
  br i1 %varies, label %note, label %done
note:{_load("fault")}
  %none = icmp eq i64 %fault, 0
  %first = select i1 %none, i64 %code, i64 %fault
  store i64 %first, i64* %fault.place
  br label %done
done:
  ret void"""
    return "void", f"{like(kind, 'i64')} %entry, i64 %code", body


def adapter(target: str, returns: str, kinds: list[str]) -> tuple[str, str, str]:
    """Calls a jitted function of (tape, ...) as if it were C. It can fail only for want of memory.

    LAPACK's status is then 1, at which Numba raises an exception.
    """
    parameters = ", ".join(f"{kind} %argument{k}" for k, kind in enumerate(kinds))
    failure = {"void": "void", "double": "double 0.0"}.get(returns, f"{returns} 1")
    body = f"""
  %result = alloca i64
  %exception = alloca i8*
  %status = call i32 {target}(i64* %result, i8** %exception, {TAPE}, {parameters})
  %failed = icmp sgt i32 %status, 0
  br i1 %failed, label %fail, label %done
fail:{_place("fault")}
  store i64 {TOO_LONG}, i64* %fault.place
  ret {failure}
done:"""
    if returns == "void":
        return returns, parameters, body + "\n  ret void"
    body += f"""
  %typed = bitcast i64* %result to {returns}*
  %answer = load {returns}, {returns}* %typed
  ret {returns} %answer"""
    return returns, parameters, body


def failure(code: int) -> tuple[str, str, str]:
    """Stands for a LAPACK routine that has no rule. Numba raises an exception at the status 1."""
    body = f"""{_place("fault")}
  store i64 {code}, i64* %fault.place
  ret i32 1"""
    return "i32", "i64 %unused", body
