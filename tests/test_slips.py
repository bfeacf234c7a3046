"""Habits from SciPy and likely mistakes: each works, or gets an error that says what to do."""

import _thread
import threading
from itertools import count

import numpy as np
import pytest
from numba import TypingError, njit
from test_compiled import valley

import fletcher_lc as fl
from fletcher_lc._drivers import pausing

either_mode = pytest.mark.parametrize("compile", [lambda f: f, njit], ids=["python", "jitted"])


def test_args_as_an_array():
    pair = np.array([2.0, 3.0])
    for fun in (lambda x, a, b: x - [a, b], lambda x, *a: x - a, lambda x, whole: x - whole):
        assert fl.least_squares(fun, [0, 0], args=pair).x == pytest.approx(pair)
        row = {"type": "ineq", "fun": fun, "args": pair}
        assert fl.minimize(lambda x: x @ x, [5, 5], constraints=row).x == pytest.approx(pair)


@either_mode
def test_function_that_returns_what_it_should_fill(compile):
    def fill(x, r):
        r[:2] = x - 2  # the third residual stays zero
        return r

    x, ws, fill = np.ones(2), fl.fit_workspace(3, np.zeros(2), None), compile(fill)
    for fun in (lambda x, r: x - 2, lambda x: x - 2):
        with pytest.raises((TypeError, TypingError), match="must fill r"):
            fl.least_squares(compile(fun), x, ws=ws)
    with pytest.raises(TypeError, match="must fill J"):
        fl.least_squares(fill, x, compile(lambda x, J: J + 1), ws=ws)
    with pytest.raises(TypeError, match="must fill H"):
        fl.solve(valley, x, ws.workspace, (2.0,), hess=compile(lambda x, H, a: H + 1))
    with pytest.raises((TypeError, TypingError), match="must return f alone"):
        fl.solve(compile(lambda x, g: (x.sum(), x)), x, ws.workspace)
    assert list(x) == [1, 1] and fl.least_squares(fill, x, ws=ws).fun == pytest.approx(0, abs=1e-9)


def test_masked_entries_are_never_taken_for_data():
    y = np.ma.masked_equal([1.0, 2.0, 3.0, -999.0], -999)
    with pytest.raises(ValueError, match="fun has masked entries"):
        fl.least_squares(lambda p: p[0] - y, [0])
    with pytest.raises(ValueError, match="parameters has masked entries"):
        fl.solve_batch(valley, [0, 0], fl.workspace([0, 0], 9), y)
    assert fl.least_squares(lambda p: p[0] - y[:3], [0]).x == pytest.approx(2)
    assert fl.minimize(lambda p: ((p[0] - y) ** 2).sum(), [0]).x == pytest.approx(2)
    beyond = fl.minimize(lambda x: (5 + 100 * x - np.ma.log(x)).sum(), [3])  # masked for x <= 0
    assert beyond.x == pytest.approx(0.01, rel=1e-4)


def test_second_thread_is_refused_and_the_first_is_undisturbed():
    ws, errors = fl.workspace([0, 0], 9), []

    def intrude():
        for attempt in (
            lambda: fl.solve(valley, np.zeros(2), ws, (2.0,)),
            lambda: fl.solve_quadratic(None, 1, np.zeros(2), ws),
            lambda: ws.set_limits(upper=0.5),
        ):
            try:
                attempt()
            except ValueError as error:
                errors.append(str(error))

    def fg(x, g):
        if not errors:
            thread = threading.Thread(target=intrude)
            thread.start()
            thread.join()
        return valley(x, g, 1.0)

    x = np.zeros(2)
    assert fl.solve(fg, x, ws).success and x == pytest.approx(1, abs=1e-4)
    assert len(errors) == 3 and all("ws is in use" in error for error in errors)


@njit
def intruding(x, g, ws, outcomes):
    """Makes the call that a second thread would, at a moment when the first is sure to be busy."""
    if outcomes[0] < 0:
        raise ZeroDivisionError
    try:
        fl.solve_quadratic(None, 1.0, x.copy(), ws)
    except Exception:
        outcomes[0] += 1
    return valley(x, g, 1.0)


def test_compiled_code_refuses_a_workspace_in_use_and_frees_it_after_an_exception():
    solve = njit(lambda x, ws, outcomes: fl.solve(intruding, x, ws, (ws, outcomes)))
    x, ws, refused = np.zeros(2), fl.workspace([0, 0], 9), np.zeros(1)
    with pytest.raises(ZeroDivisionError):
        solve(x, ws, -np.ones(1))
    with pytest.raises(ValueError, match="must be finite"):
        solve(x * np.nan, ws, refused)
    result = solve(x, ws, refused)
    assert result.success and x == pytest.approx(1, abs=1e-4) and refused[0] == result.nfev


@njit
def slow(x, g, calls):
    """Stands for a model that takes milliseconds, and needs thousands of calls."""
    calls[0] += 1
    for k in range(1_000_000):
        calls[1] = np.cos(calls[1] + k)
    f, g[:] = 0.0, 0.0
    for i in range(len(x) - 1):
        u = x[i + 1] - x[i] ** 2
        f += 100 * u * u + (1 - x[i]) ** 2
        g[i + 1] += 200 * u
        g[i] -= 400 * x[i] * u + 2 * (1 - x[i])
    return f


@pytest.mark.parametrize("driver", ["solve", "minimize", "solve_batch"])
def test_ctrl_c_ends_a_compiled_solve(driver):
    calls, x, ws = np.zeros(2), np.full(900, -1.0), fl.workspace(np.full(900, -9), 9)

    def press():
        while not calls[0]:
            threading.Event().wait(0.01)
        _thread.interrupt_main()

    threading.Thread(target=press, daemon=True).start()
    problem = {"args": (calls,), "maxfev": 2000} | ({} if driver == "minimize" else {"ws": ws})
    with pytest.raises(KeyboardInterrupt):
        getattr(fl, driver)(slow, x, **problem)
    assert calls[0] < 500 and (x == -1).all()
    assert fl.solve(slow, x, ws, (calls,), maxfev=1).nfev == 1


def test_pauses_change_nothing(monkeypatch):
    def fill(x, r, a):
        r[:] = 10 * (x[1] - x[0] ** 2), a - x[0]

    def results():
        ws, fit, x, y = fl.workspace([0, 0], 9), fl.fit_workspace(2, [0, 0], 9), *np.zeros((2, 2))
        return [
            fl.solve(valley, x, ws, (1.0,)),
            fl.least_squares(fill, y, args=(1.0,), ws=fit).nfev,
            [*x, *y],
            fl.solve_batch(
                valley.py_func, [0, 0], ws, [1.0, 2.0], upper=[[9, 9], [1, 1]]
            ).x.tolist(),
            fl.solve_batch(fill, [0, 0], fit, [1.0, 2.0]).x.tolist(),
        ]

    expected = results()
    monkeypatch.setattr(pausing, "seconds", count(1).__next__)
    assert results() == expected


def first_lines(error):
    return "".join(str(error.value).splitlines()[:3])


def test_hint_for_a_driver_that_needs_python():
    square = njit(lambda x: x[0] ** 2)
    with pytest.raises(TypingError) as error:
        njit(lambda x: fl.minimize(square, x, bounds=[(0, 1)]))(np.ones(1))
    assert "fl.minimize cannot be called inside @njit: use fl.solve" in first_lines(error)


@either_mode
def test_hint_for_a_function_of_x_alone(compile):
    with pytest.raises((TypeError, TypingError)) as error:
        fl.solve(compile(lambda x: x[0] ** 2), np.ones(1), fl.workspace([0], [1]))
    assert "pass jac=False" in first_lines(error)
