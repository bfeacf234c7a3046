"""Each function of math, cmath, NumPy and np.linalg that has a derivative has the right one."""

import numpy as np
from by_differences import check_each

SHARED = "exp expm1 log log2 log10 log1p sqrt sin cos tan sinh cosh tanh fabs floor ceil trunc"
SHARED += " degrees radians"
MATH = f"{SHARED} asin acos atan asinh atanh erf erfc gamma lgamma"
NUMPY = f"{SHARED} arcsin arccos arctan arcsinh arctanh exp2 cbrt square reciprocal rint sign sinc"
PAIRS = "arctan2 hypot power float_power fmod remainder floor_divide copysign logaddexp logaddexp2"
PAIRS += " maximum minimum fmax fmin nextafter"


def test_scalar_functions():
    expressions = [f"b * math.{name}(a)" for name in MATH.split()]
    expressions += [f"a * math.{name}(a, b)" for name in ("atan2", "hypot", "pow", "copysign")]
    expressions += [f"b * np.{name}(a)" for name in NUMPY.split()]
    expressions += [f"a * np.{name}(a, b)" for name in PAIRS.split()]
    expressions += ["math.acosh(1 + a)", "math.ldexp(a * b, 3)", "math.frexp(9 * a)[0]", "-a / b"]
    expressions += ["math.gamma(b - 3)", "math.lgamma(40 * a)", "math.sin(a) * math.cos(a)"]
    expressions += ["a % b", "b % a", "a // b", "divmod(7 * a, b)[1]", "abs(b)", "np.cbrt(b)"]
    expressions += ["a ** 3", "b ** -2", "a ** (k - 80)", "a ** 0.5", "2 ** b", "10.0 ** b"]
    expressions += ["max(a, b)", "min(a, b, 0.4)", "a * int(9 * b)", "a * round(9 * b)"]
    expressions += ["a * np.signbit(b)", "a * math.isfinite(b)", "a * math.isinf(b)"]
    check_each(expressions, [[0.31, 0.73], [0.62, -1.37]], "a, b = x[0], x[1]")


def test_loops_that_llvm_vectorises():
    sums = ["np.exp(x) / x[0]", "np.where(x > 0.5, np.sqrt(x), -x)", "np.maximum(x, x[::-1])"]
    expressions = [f"({text}).sum()" for text in [*sums, "np.signbit(x - 0.5) * x"]]
    x = np.random.default_rng(0).permutation(np.linspace(0.1, 0.9, 78))
    check_each([*expressions, "(0.5 + x).prod()"], [x], fastmath=True)


def test_sorting_and_statistics():
    expressions = ["np.sort(x)[1]", "np.var(x)", "np.cumsum(x)[3] ** 2"]
    expressions += ["np.interp(x[0], np.array([0.0, x[1], 1.0]), x[2:])"]
    check_each(expressions, [[0.31, 0.73, -0.2, 0.5, 1.4]])


def test_complex_arithmetic():
    names = "exp log sqrt sin cos tan sinh cosh tanh asin acos atan asinh atanh"
    numbers = [f"cmath.{name}(z)" for name in names.split()]
    numbers += ["z * w", "z / w", "z ** 2", "z ** 3", "z ** w", "z.conjugate()", "np.exp(z)"]
    numbers += ["np.sqrt(z)", "np.log(z)", "np.tanh(z)", "cmath.rect(x[0], x[1])"]
    expressions = [f"({text} * (1 + 2j)).real" for text in numbers] + ["abs(z)", "cmath.phase(z)"]
    points = [[0.31, 0.73, -0.2, 0.5], [0.31, 0.0, 2.0, 0.0]]  # the second on the real axis
    check_each(expressions, points, "z, w = complex(x[0], x[1]), complex(x[2], x[3])")


def test_starts_that_land_on_a_shortcut_of_numbas():
    expressions = [
        "np.logaddexp(0.0, x[0])",
        "np.logaddexp(x[0], x[1])",
        "np.logaddexp2(x[0], x[1])",
    ]
    expressions += ["np.logaddexp(0.0, -3 * x).sum()", "np.logaddexp(x[0] + 2, 2.0)"]
    expressions += ["np.interp(x[0], np.array([-1.0, 0.0, 2.0]), np.array([-3.0, 0.0, 6.0]))"]
    check_each(expressions, [[0.0, 0.0]])
    check_each(expressions, [[0.0, 0.0]], fastmath=True, forceinline=True)


MATRICES = """
A, B, v = x[:9].reshape(3, 3), x[9:15].reshape(3, 2), x[15:18]
C = np.cos(np.arange(6.0)).reshape(2, 3)
"""
LINEAR_ALGEBRA = [
    "(A @ v)[1] + (v @ B)[0] ** 2 + (C @ v)[1] + v @ v",
    "(A @ B)[2, 1] * (B.T @ A.T)[0, 1] + (C @ A)[1, 2] + (A.T @ C.T)[2, 0]",
    "np.linalg.solve(A, B)[2, 1] + np.linalg.solve(A.T, v)[0]",
    "np.linalg.inv(A)[0, 2]",
    "np.linalg.det(A) + np.linalg.slogdet(A)[1]",
    "np.linalg.cholesky(A @ np.conj(A.T))[2, 1] + np.linalg.cholesky(A @ np.conj(A.T))[2, 2]",
    "np.linalg.norm(v) + np.linalg.norm(B) + np.linalg.norm(A[:, 1]) + np.linalg.norm(A, 1)",
]


def test_linear_algebra():
    check_each(LINEAR_ALGEBRA, np.random.default_rng(1).normal(size=(3, 18)), MATRICES)


def test_complex_linear_algebra():
    prelude = MATRICES.replace("x[", "z[").replace("np.cos(", "np.exp(1j * ")
    expressions = [f"(({text}) * (1 + 2j)).real" for text in [*LINEAR_ALGEBRA, "np.vdot(v, A[0])"]]
    points = np.random.default_rng(2).normal(size=(2, 36))
    check_each(expressions, points, "z = x[:18] + 1j * x[18:]" + prelude)
