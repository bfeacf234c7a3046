"""The independent check on automatic gradients: extrapolated central differences of f itself."""

import cmath
import math

import numpy as np
from numba import njit

from fletcher_lc import differentiate


def differences(f, x, *args, step=1e-4):
    def central(move):
        return (f(x + move, *args) - f(x - move, *args)) / (2 * move.sum())

    return np.array([(4 * central(m) - central(2 * m)) / 3 for m in step * np.eye(len(x))])


def value_and_gradient(f, x, *args):
    g = np.full(len(x), 7.0)
    return differentiate(f)(np.array(x, float), g, *args), g


def check(f, x, *args, label=""):
    x = np.array(x, float)
    value, g = value_and_gradient(f, x, *args)
    np.testing.assert_allclose(value, f(x.copy(), *args), rtol=1e-13, atol=1e-14, err_msg=label)
    wanted = differences(f, x, *args)
    assert np.isfinite(wanted).all(), label
    np.testing.assert_allclose(g, wanted, atol=1e-7 * max(1, abs(wanted).max()), err_msg=label)


def chooser(expressions, prelude="", **options):
    """`f(x, k)`, which returns the kth expression, so that one compilation serves them all."""
    lines = [f"    {line}" for line in prelude.strip().splitlines()]
    lines += [f"    if k == {k}: return {text}" for k, text in enumerate(expressions)]
    scope = {"np": np, "math": math, "cmath": cmath}
    exec("\n".join(["def f(x, k):", *lines, "    return 0.0"]), scope)
    return njit(**options)(scope["f"])


def check_each(expressions, points, prelude="", **options):
    f = chooser(expressions, prelude, **options)
    for x in points:
        for k, text in enumerate(expressions):
            check(f, x, k, label=f"{text} at {x}")
