import ctypes
import sys
import threading

import numpy as np
import pytest
from numba import njit
from test_compiled import valley, valley_value

import fletcher_lc as fl

TARGETS = np.linspace(0.5, 2, 300)


@pytest.fixture
def ws():
    return fl.workspace([0, 0], [9, 9], [[1, 1]], None, [4])


@pytest.mark.parametrize("fg, jac", [(valley, True), (valley_value, False), (valley.py_func, True)])
def test_results_equal_serial_ones(ws, fg, jac):
    starts = np.random.default_rng(0).uniform(-1, 3, (300, 2))
    given = starts.copy()
    batch = fl.solve_batch(fg, given, ws, TARGETS, jac=jac, workers=3)
    assert np.array_equal(given, starts) and batch.success.all()
    for k, x in enumerate(starts):
        serial = fl.solve(fg, x, ws, args=(TARGETS[k],), jac=jac)
        assert np.array_equal(x, batch.x[k]) and serial == tuple(field[k] for field in batch[1:])


def test_many_starts_each_with_its_status(ws):
    batch = fl.solve_batch(valley, [[1, 1], [0, 3]], ws, args=(1.0,), maxiter=3)
    assert list(batch.status) == [fl.Status.SUCCESS, fl.Status.MAX_ITERATIONS]
    assert fl.solve_batch(valley, [0, 0], ws, []).x.shape == (0, 2)


def test_progress(ws, capsys):
    seen = []
    fl.solve_batch(
        valley, [0, 0], ws, TARGETS, progress=lambda done, total: seen.append((done, total))
    )
    assert len(seen) > 10 and seen == sorted(seen) and seen[-1] == (300, 300)
    fl.solve_batch(valley, [0, 0], ws, TARGETS, progress=True)
    assert capsys.readouterr().err.endswith("solved 300 of 300\n")


def test_exception_reaches_the_caller(ws):
    with pytest.raises(ZeroDivisionError):
        fl.solve_batch(njit(lambda x, g, a: valley(x, g, 1 / a)), [0, 0], ws, [1.0, 0.0, 2.0])


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"x0": [0, 0, 0]}, "x0 must have shape"),
        ({"x0": [np.nan, 0]}, "x0 must be finite"),
        ({"x0": np.zeros((7, 2))}, "x0 has 7 starts"),
        ({"parameters": 3.0}, "parameters"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_input(ws, keywords, message):
    with pytest.raises(ValueError, match=message):
        fl.solve_batch(**{"fg": valley, "x0": [0, 0], "ws": ws, "parameters": TARGETS, **keywords})


if sys.platform == "win32":
    SLEEP, MILLISECOND = ("Sleep", ctypes.CDLL("kernel32")), 1
else:
    SLEEP, MILLISECOND = ("usleep", ctypes.CDLL(None)), 1000
sleep = ctypes.CFUNCTYPE(None, ctypes.c_uint)(SLEEP)


@njit
def waits_for_python(x, g, flags):
    flags[0] = 1
    for _ in range(10_000):
        sleep(MILLISECOND)  # opaque to the compiler, which must therefore read the flags again
        if flags[1]:
            flags[2] = 1
            break
    return valley(x, g, 1.0)


def test_solve_releases_the_gil(ws):
    flags = np.zeros(3)
    solving = threading.Thread(
        target=fl.solve, args=(waits_for_python, np.zeros(2), ws, (flags,)), kwargs={"maxfev": 1}
    )
    solving.start()
    while not flags[0]:
        solving.join(0.001)
    flags[1] = 1  # reached during the evaluation only if the GIL is free
    solving.join()
    assert flags[2] == 1
