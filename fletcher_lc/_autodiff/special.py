"""The one special function that a derivative needs and C lacks."""

from math import log, pi, tan

from .tape import Tape, runtime

_ASYMPTOTIC = 10.0  # from here on, the series below is good to rounding error
_SERIES = (1 / 12, -691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12)  # B₂ₖ/2k, k = 7 to 1


@runtime
def digamma(tape: Tape, x: float) -> float:
    """The derivative of lgamma."""
    total = 0.0
    if x <= 0.0:
        total, x = -pi / tan(pi * (x % 1.0)), 1.0 - x
    while x < _ASYMPTOTIC:
        total, x = total - 1.0 / x, x + 1.0
    series = 0.0
    for coefficient in _SERIES:
        series = (series + coefficient) / (x * x)
    return total + log(x) - 0.5 / x - series
