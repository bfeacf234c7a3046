"""The partial derivatives of the elementary functions, as formulas that emit LLVM code."""

import math
import struct
from collections.abc import Callable
from typing import Protocol

from .assembly import lanes, like, splat


class Emitter(Protocol):
    def emit(self, text: str) -> str:
        """Adds an instruction, and returns its register."""

    def call_math(self, name: str, kind: str, arguments: list[str]) -> str: ...


def constant(kind: str, number: float) -> str:
    return splat(kind, "double", "0x" + struct.pack(">d", number).hex().upper())


class Value:
    """A double, or a vector of them, in the code that is being written."""

    def __init__(self, code: Emitter, kind: str, text: str) -> None:
        self.code, self.kind, self.text = code, kind, text

    def __str__(self) -> str:
        return f"{self.kind} {self.text}"

    def lift(self, other: "Operand") -> "Value":
        return other if isinstance(other, Value) else self._new(constant(self.kind, other))

    def _new(self, text: str) -> "Value":
        return Value(self.code, self.kind, text)

    def _binary(self, opcode: str, other: "Operand") -> "Value":
        return self._new(self.code.emit(f"{opcode} {self}, {self.lift(other).text}"))

    def __add__(self, other: "Operand") -> "Value":
        return self._binary("fadd", other)

    def __sub__(self, other: "Operand") -> "Value":
        return self._binary("fsub", other)

    def __mul__(self, other: "Operand") -> "Value":
        return self if other == 1.0 else self._binary("fmul", other)

    def __truediv__(self, other: "Operand") -> "Value":
        return self._binary("fdiv", other)

    def __rsub__(self, other: float) -> "Value":
        return self.lift(other) - self

    def __rtruediv__(self, other: float) -> "Value":
        return self.lift(other) / self

    def __neg__(self) -> "Value":
        return self * -1.0

    __radd__, __rmul__ = __add__, __mul__

    def apply(self, name: str, *others: "Operand") -> "Value":
        arguments = [self.text, *(self.lift(other).text for other in others)]
        return self._new(self.code.call_math(name, self.kind, arguments))

    def equals(self, other: "Operand") -> str:
        """A condition, with its type."""
        return f"{like(self.kind, 'i1')} {self._binary('fcmp oeq', other).text}"

    def zero_if(self, condition: str) -> "Value":
        return self._new(self.code.emit(f"select {condition}, {self.lift(0.0)}, {self}"))

    def each_lane(self, function: Callable[[str], str]) -> "Value":
        """Applies a function that exists only for scalars."""
        whole = "undef" if lanes(self.kind) else function(self.text)
        for k in range(lanes(self.kind)):
            item = function(self.code.emit(f"extractelement {self}, i32 {k}"))
            whole = self.code.emit(f"insertelement {self.kind} {whole}, double {item}, i32 {k}")
        return self._new(whole)


Operand = Value | float
Partial = Callable[..., Operand]  # of the result and then the arguments
LN2, LN10, TWO_BY_ROOT_PI = math.log(2), math.log(10), 2 / math.sqrt(math.pi)


def _unless_overflowed(y: Value, slope: Value) -> Value:
    """Where y has overflowed it is constant, which keeps 1 / (1 + eˣ) clear of 0·∞."""
    return slope.zero_if(y.apply("fabs").equals(math.inf))


def _over_radius_squared(top: Value, a: Value, b: Value) -> Value:
    """top / (a² + b²), scaled against overflow."""
    size = a.apply("fabs") + b.apply("fabs")
    p, q = a / size, b / size
    return (top / size / size / (p * p + q * q)).zero_if(size.equals(0.0))


def _cosine_of_arcsine(x: Value) -> Value:
    return ((1.0 - x) * (1.0 + x)).apply("sqrt")


def _of_base(y: Value, a: Value, b: Value) -> Value:
    return (b * a.apply("pow", b - 1.0)).zero_if(b.equals(0.0))


def _sign(x: Value) -> Value:
    return x.lift(1.0).apply("copysign", x)


# Straight, or straight in pieces.
LINEAR: dict[str, tuple[Partial | None, ...]] = {
    "fadd": (lambda y, a, b: 1.0, lambda y, a, b: 1.0),
    "fsub": (lambda y, a, b: 1.0, lambda y, a, b: -1.0),
    "fneg": (lambda y, x: -1.0,),
    "fabs": (lambda y, x: _sign(x),),
    "copysign": (lambda y, a, b: _sign(a) * _sign(b), None),
    "fmod": (lambda y, a, b: 1.0, lambda y, a, b: ((y - a) / b).apply("rint")),
    "remainder": (lambda y, a, b: 1.0, lambda y, a, b: ((y - a) / b).apply("rint")),
    "nextafter": (lambda y, a, b: 1.0, None),
    "canonicalize": (lambda y, x: 1.0,),
}

# The first two arguments are factors.
PRODUCTS: dict[str, tuple[Partial | None, ...]] = {
    "fmul": (lambda y, a, b: b, lambda y, a, b: a),
    "fma": (lambda y, a, b, c: b, lambda y, a, b, c: a, lambda y, a, b, c: 1.0),
    "fdiv": (lambda y, a, b: 1.0 / b, lambda y, a, b: -y * (1.0 / b)),
}

SMOOTH: dict[str, tuple[Partial | None, ...]] = {
    "exp": (lambda y, x: _unless_overflowed(y, y),),
    "exp2": (lambda y, x: _unless_overflowed(y, LN2 * y),),
    "exp10": (lambda y, x: _unless_overflowed(y, LN10 * y),),
    "expm1": (lambda y, x: _unless_overflowed(y, x.apply("exp")),),
    "log": (lambda y, x: 1.0 / x,),
    "log2": (lambda y, x: (1 / LN2) / x,),
    "log10": (lambda y, x: (1 / LN10) / x,),
    "log1p": (lambda y, x: 1.0 / (1.0 + x),),
    "sin": (lambda y, x: x.apply("cos"),),
    "cos": (lambda y, x: -x.apply("sin"),),
    "tan": (lambda y, x: 1.0 + y * y,),
    "atan": (lambda y, x: 1.0 / (1.0 + x * x),),
    "atan2": (
        lambda y, a, b: _over_radius_squared(b, a, b),
        lambda y, a, b: _over_radius_squared(-a, a, b),
    ),
    "sinh": (lambda y, x: _unless_overflowed(y, x.apply("cosh")),),
    "cosh": (lambda y, x: _unless_overflowed(y, x.apply("sinh")),),
    "tanh": (lambda y, x: (1.0 / x.apply("cosh")).apply("pow", 2.0),),
    "asinh": (lambda y, x: 1.0 / y.apply("cosh"),),
    "atanh": (lambda y, x: 1.0 / ((1.0 - x) * (1.0 + x)),),
    "hypot": (
        lambda y, a, b: (a / y).zero_if(y.equals(0.0)),
        lambda y, a, b: (b / y).zero_if(y.equals(0.0)),
    ),
    "erf": (lambda y, x: TWO_BY_ROOT_PI * (-x * x).apply("exp"),),
    "erfc": (lambda y, x: -TWO_BY_ROOT_PI * (-x * x).apply("exp"),),
    "lgamma": (lambda y, x: x.apply("digamma"),),
    "tgamma": (lambda y, x: y * x.apply("digamma"),),
}

# These can have a finite value and an infinite slope.
ROOTS: dict[str, tuple[Partial | None, ...]] = {
    "sqrt": (lambda y, x: 0.5 / y.apply("fabs"),),
    "cbrt": (lambda y, x: (1 / 3) / (y * y),),
    "pow": (_of_base, lambda y, a, b: (y * a.apply("log")).zero_if(y.equals(0.0))),
    "asin": (lambda y, x: 1.0 / _cosine_of_arcsine(x),),
    "acos": (lambda y, x: -1.0 / _cosine_of_arcsine(x),),
    "acosh": (lambda y, x: 1.0 / y.apply("sinh"),),
}

PARTIALS = LINEAR | PRODUCTS | SMOOTH | ROOTS

# The result is one of the arguments.
CHOICES = {"minnum", "maxnum", "minimum", "maximum", "minimumnum", "maximumnum", "fmin", "fmax"}

# The result is constant in pieces.
STEPS = {"floor", "ceil", "trunc", "rint", "nearbyint", "round", "roundeven", "lround", "llround"}
STEPS |= {"lrint", "llrint", "fcmp", "fptosi", "fptoui", "is", "signbit", "isnan", "isinf"}

SYNONYMS = {"frem": "fmod", "fixed_fmod": "fmod", "fmuladd": "fma", "gamma": "tgamma"}
