"""No gradient is wrong in silence: singular points, refusals, threads and the tape's limit."""

import ctypes
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from by_differences import check, chooser, differentiate, value_and_gradient
from numba import TypingError, cfunc, njit, objmode, prange

nan, inf = math.nan, math.inf


def test_zero_times_infinity_is_right_or_nan():
    cases = {  # at x = (0, 3)
        "np.where(x > 0, np.exp(np.sqrt(x)), 0.0)[0] + x[1]": (0, 1),
        "max(np.log(x[0]), x[1])": (0, 1),
        "(x[0] > 0) * math.sqrt(x[0]) + x[1]": (0, 1),
        "x[0] * math.sqrt(x[0]) * x[1] + x[1]": (0, 1),
        "x[0] ** 1.5 + x[0] ** (x[1] - 1) + x[1]": (0, 1),
        "math.sqrt(x[0] ** 2 + (x[1] - 3) ** 2) ** 2": (0, 0),
        "1 / (1 + math.exp(400 * x[1])) + x[0]": (1, 0),
        "math.sqrt(x[0]) + x[1]": (inf, 1),
        "math.sqrt(x[0]) ** 2 + x[1]": (nan, 1),  # these three have a slope, and it is not 0
        "math.cos(math.sqrt(x[0])) + x[1]": (nan, 1),
        "math.exp(np.log(x)[0]) + x[1]": (nan, 1),
        "math.sqrt(x[0]) * math.sqrt(2 * x[0]) + x[1]": (nan, 1),
        "math.sqrt(-x[1]) + x[0]": (nan, nan),
    }
    f, x = chooser(cases), np.array([0.0, 3.0])
    for k, (text, wanted) in enumerate(cases.items()):
        value, g = value_and_gradient(f, x, k)
        np.testing.assert_array_equal([value, *g], [f(x, k), *wanted], err_msg=text)


@pytest.mark.parametrize("fastmath", [False, True])
def test_true_nans_stay_nans(fastmath):
    @njit(fastmath=fastmath)
    def f(x, data, misses):
        total = 0.0
        for k in range(len(data)):
            misses[k] = data[k] - x[0]
            if k != 1 if fastmath else not np.isnan(data[k]):
                total += misses[k] ** 2
        return total

    data, misses = np.array([1.0, nan, 4.0]), np.zeros(3)
    value, g = value_and_gradient(f, [2.0], data, misses)
    assert (value, g[0]) == (5, -2)
    np.testing.assert_array_equal(misses, [-1, nan, 2])


def test_the_determinant_of_a_singular_matrix_has_no_false_zero_slope():
    f = njit(lambda x: np.linalg.det(x.reshape(2, 2)))
    value, g = value_and_gradient(f, [1, 2, 2, 4])
    assert value == 0 and np.isnan(g).all()


cube = cfunc("float64(float64)")(lambda a: a**3).ctypes
first = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)(lambda address: 0.0)


def in_objmode(x):
    with objmode(y="float64"):
        y = x[0] ** 2
    return y


def in_parallel(x):
    total = 0.0
    for i in prange(len(x)):
        total += x[i] ** 2
    return total


@pytest.mark.parametrize(
    "f, words",
    [
        (lambda x: x[0], "not a jitted function"),
        (njit(lambda x: x), "must return a real number"),
        (njit(lambda x: cube(x[0])), "foreign function"),
        (njit(lambda x: first(x.ctypes)), "foreign function"),
        (njit(in_objmode), "objmode"),
        (njit(parallel=True)(in_parallel), "prange"),
        (njit(lambda x: np.linalg.eigvalsh(x.reshape(2, 2))[0]), "eigvalsh"),
        (njit(lambda x: np.linalg.norm(x.reshape(2, 2), 2)), "2-norm"),
        (njit(lambda x: 2.0 * np.float32(x[0])), "float32"),
        (njit(lambda x: 1e-18 * (x.view(np.int64)[0] + 1)), "bits"),
        (njit(lambda x: 1.0 * hash(x[0])), "bits"),
    ],
)
def test_what_cannot_be_followed_is_named(f, words):
    with pytest.raises((TypeError, TypingError), match=words):
        value_and_gradient(f, [1, 2, 2, 5])


def test_foreign_functions_and_float32_may_work_on_constants():
    f = njit(lambda x, data, single: x[0] * cube(data[0]) + x[1] * np.float32(data[0]) * single[0])
    check(f, [1, 2], np.array([3.0]), np.ones(1, np.float32))


@njit
def chain(x, scratch, row, length):
    for k in range(len(x)):
        scratch[row, k] = x[k]
    for k in range(length):
        scratch[row, k % 3] = math.sin(scratch[row, (k + 1) % 3]) + x[k % 3]
    return scratch[row, 0]


def test_threads_and_prange_may_share_an_array():
    fg, points = differentiate(chain), np.random.default_rng(0).normal(size=(64, 3))
    wanted = [value_and_gradient(chain, x, np.zeros((1, 3)), 0, 3000)[1] for x in points]

    @njit(parallel=True)
    def all_at_once(points, G, scratch):
        for k in prange(len(points)):
            fg(points[k], G[k], scratch, np.int64(k), 3000)

    def in_threads(points, G, scratch):
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(lambda k: fg(points[k], G[k], scratch, k, 3000), range(len(points))))

    for run in (all_at_once, in_threads):
        G, scratch = np.zeros((2, 64, 3))
        run(points, G, scratch)
        np.testing.assert_array_equal(G, wanted)
        assert np.isfinite(scratch).all()


def test_a_tape_beyond_the_limit_is_an_error_that_frees_it(monkeypatch):
    monkeypatch.setenv("FLETCHER_LC_TAPE_MB", "0.1")
    f, scratch = njit(chain.py_func), np.zeros((1, 3))
    for _ in range(1100):  # more than there are tapes
        with pytest.raises(MemoryError, match="limit of 0.1 MB.*FLETCHER_LC_TAPE_MB"):
            value_and_gradient(f, [1, 2, 3], scratch, 0, 5000)
    assert np.isfinite(scratch).all()
    check(f, [1, 2, 3], scratch, 0, 10)


def test_the_tape_grows_once():
    from fletcher_lc._autodiff.tape import begin, release, tape_at

    @njit
    def storage():
        tape = tape_at(begin(np.zeros(1), 1, 2**30)[0])
        found = tape.capacity, tape.values, tape.links
        release(tape)
        return found

    seen = set()
    for length in (50_000, 10, 50_000):
        value_and_gradient(chain, [1, 2, 3], np.zeros((1, 3)), 0, length)
        seen.add(storage())
    assert len(seen) == 1 and seen.pop()[0] >= 100_000


@pytest.mark.parametrize("g", [np.zeros(2), np.zeros(3, int)])
def test_g_must_have_room_for_the_gradient(g):
    with pytest.raises(ValueError, match="g must be"):
        differentiate(chain)(np.ones(3), g, np.zeros((1, 3)), 0, 1)
