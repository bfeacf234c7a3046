"""The constructs that authors of simulations use, alone and in seeded random programs."""

import math
import os
import random
from collections import namedtuple

import numpy as np
import pytest
from by_differences import check, value_and_gradient
from llvmlite import binding
from numba import float64, njit, typed, types
from numba.experimental import jitclass, structref

from fletcher_lc._autodiff.assembly import with_fixed_vectors

X = [0.31, 0.73, -0.2, 0.5]


@njit
def power(a, k):
    return 1.0 if k == 0 else a * power(a, k - 1)


@njit
def ping(a, k):
    return a if k == 0 else pong(math.sin(a), k - 1)


@njit
def pong(a, k):
    return a if k == 0 else ping(2 * a, k - 1)


@njit
def pair(a, b):
    return a * b, (a - b, 3)


@pytest.mark.filterwarnings("ignore:First-class function")
def test_recursion_tuples_defaults_and_functions_as_arguments():
    @njit
    def f(x, helper, k, weight=2.0):
        product, (difference, three) = helper(x[0], x[1])
        try:
            ratio = x[2] / (x[3] - x[3])
        except Exception:
            ratio = x[2]
        return weight * power(product, k) + three * ping(difference, k) + ratio

    check(f, X, pair, 4)


def test_a_given_signature_and_an_integer_result():
    check(njit("float64(float64[:])")(lambda x: x[0] * x[1]), X)
    value, g = value_and_gradient(njit(lambda x: len(x)), X)
    assert value == 4 and not g.any()


def test_lists_and_dicts_that_grow():
    @njit
    def f(x):
        plain, table, items = [x[0]], {0: x[1]}, typed.List([x[2]])
        for k in range(1, 40):
            plain.append(math.sin(plain[-1]) + x[k % 4])
            table[k] = table[k - 1] * 0.9 + plain[k // 2]
            items.append(table[k] * items[0])
        return items.pop() + plain.pop(7) + table[30]

    check(f, X)


@jitclass([("level", float64), ("history", float64[:])])
class Tank:
    def __init__(self):
        self.level, self.history = 0.0, np.zeros(4)

    def pour(self, k, amount):
        self.level = 0.5 * self.level + amount**2
        self.history[k] = self.level


@structref.register
class ValveType(types.StructRef):
    pass


class Valve(structref.StructRefProxy):
    pass


structref.define_proxy(Valve, ValveType, ["flow"])
Scratch = namedtuple("Scratch", "column waves")
PACKED = np.dtype([("flag", "i1"), ("mass", "f8")])


def test_every_kind_of_argument_holds_ordinary_numbers_afterwards():
    @njit
    def f(x, scratch, tank, valve, records, record, items, table, fails):
        tank.level = 0.0
        for k in range(4):
            scratch.column[k], scratch.waves[k] = x[k] ** 2, x[k] * (1 + 2j)
            tank.pour(k, x[k])
            records[k].mass = 3 * x[k]
        valve.flow, record.mass, items[1], table["a"][0] = x[0], x[1], x[2], x[3]
        if fails:
            raise ValueError("as asked")
        total = scratch.column[1] * scratch.waves[2].imag + tank.history.sum() + records[3].mass
        return total + valve.flow * record.mass + items[1] * table["a"][0]

    def arguments():
        scratch = Scratch(np.zeros((4, 3))[::-1, 1], np.zeros(4, complex))
        table = typed.Dict()
        table["a"] = np.zeros(1)
        records, record = np.zeros(4, PACKED), np.zeros(1, PACKED)[0]
        return scratch, Tank(), Valve(0.0), records, record, typed.List([0.0, 0.0]), table

    def contents(scratch, tank, valve, records, record, items, table):
        parts = [*scratch, tank.level, tank.history, flow(valve), records["mass"], record["mass"]]
        return np.hstack([*parts, list(items), table["a"]])

    flow = njit(lambda valve: valve.flow)
    plain, returned, raised = arguments(), arguments(), arguments()
    check(f, X, *arguments(), False)
    f(np.array(X), *plain, False)
    value_and_gradient(f, X, *returned, False)
    with pytest.raises(ValueError, match="as asked"):
        value_and_gradient(f, X, *raised, True)
    np.testing.assert_array_equal(contents(*returned), contents(*plain))
    np.testing.assert_array_equal(contents(*raised), contents(*plain))


def test_f_may_overwrite_x_and_print(capsys):
    @njit
    def f(x):
        x *= 2
        print("first", x[0])
        return x[0] * x[1]

    value, g = value_and_gradient(f, [1, 2])
    assert (value, *g) == (8, 8, 4) and capsys.readouterr().out == "first 2.0\n"


def random_program(rng):
    """Each number stays of the order of one, so that differences can judge the gradient."""

    def number(depth):
        if depth == 0:
            return rng.choice(["a", "b", "c", "x[i]", "v[i]", "v[n - 1 - i]", "data[i]", "0.7"])
        p, q, r = (number(rng.randrange(depth)) for _ in range(3))
        return rng.choice(
            [f"({p} + {q})", f"({p} - {q})", f"({p} * {q})", f"({p} / (2 + {q} ** 2))"]
            + [f"math.sin({p})", f"math.sqrt(1 + {p} ** 2)", f"math.exp(-abs({p}))", f"(-{p})"]
            + [f"max({p}, {q} + 0.013)", f"({p} if {q} > 0.1234 else {r})", f"pair({p}, {q})[0]"]
            + [f"math.hypot({p}, 1.0)", f"(complex({p}, {q}) * complex({r}, 1)).imag"]
        )

    def statement():
        target, value = rng.choice(["a", "b", "c", "v[i]"]), number(3)
        return rng.choice(
            [f"{target} = math.tanh({value})", f"total += {value}", f"v[i] = 0.3 * {value}"]
            + ["a, b, c = b, c, a", f"if {number(1)} > 0.2345: {target} = math.cos({value})"]
            + ["v[i], v[0] = v[0], v[i]"]
        )

    lines = ["n, a, b, c, total = len(x), x[0], x[1], 0.5, 0.0", "for i in range(n): v[i] = x[i]"]
    for _ in range(4):
        lines.append(rng.choice(["for i in range(n):", "for i in range(n - 1, 0, -2):"]))
        lines += ["    " + statement() for _ in range(rng.randint(1, 4))]
    lines += ["for i in range(n): total += v[i] * data[i]", "return total + a * b - c"]
    return "\n    ".join(["def f(x, v, data):", *lines])


@pytest.mark.parametrize("seed", range(int(os.environ.get("RANDOM_PROGRAMS", 4))))
def test_random_programs(seed):
    source, scope = random_program(random.Random(seed)), {"math": math, "pair": pair}
    exec(source, scope)
    f = njit(fastmath=seed % 2 == 1, error_model=["python", "numpy"][seed % 3 > 0])(scope["f"])
    x, data = np.random.default_rng(seed).uniform(-1, 1, (2, 37))
    check(f, x, np.zeros(37), data, label=source)


def test_arms_scalable_vectors_become_fixed_ones():
    text = with_fixed_vectors("""
declare i64 @llvm.vscale.i64()
declare <2 x double> @llvm.sqrt.v2f64(<2 x double>)
declare <vscale x 2 x double> @llvm.sqrt.nxv2f64(<vscale x 2 x double>)
define i64 @f(<vscale x 2 x double> %a) {
  %root = call <vscale x 2 x double> @llvm.sqrt.nxv2f64(<vscale x 2 x double> %a)
  %scale = tail call i64 @llvm.vscale.i64()
  ret i64 %scale
}""")
    module = binding.parse_assembly(text)
    module.verify()
    assert "vscale" not in str(module.get_function("f")) and "%scale = add i64 0, 1" in text
