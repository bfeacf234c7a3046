"""Bad input is refused by name, and ordinary input just works."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from judge import distance_to
from numba import njit
from numba.core.errors import TypingError
from scipy.optimize import Bounds, LinearConstraint

import fletcher_lc as fl

nan, inf = np.nan, np.inf
TARGET = distance_to(np.array([1.0, 2.0]))


@njit
def bowl(x, g):
    for i in range(len(x)):
        g[i] = x[i] - (i + 1)
    return 0.5 * (g * g).sum()


@njit
def solve_compiled(x, lower, upper, A, A_lower, A_upper, warm=False):
    return fl.solve(bowl, x, fl.workspace(lower, upper, A, A_lower, A_upper), warm=warm)


GOOD = {
    "x": [0, 0],
    "lower": [0, 0],
    "upper": [9, 9],
    "A": [[1, 1]],
    "A_lower": [0],
    "A_upper": [1],
}


@pytest.mark.parametrize("solve", [solve_compiled, solve_compiled.py_func])
@pytest.mark.parametrize(
    "name, value, message",
    [
        ("x", [0, 0, 0], "x must have one entry"),
        ("x", [0], "x must have one entry"),
        ("x", [nan, 0], "x must be finite"),
        ("upper", [9], "upper must have one entry"),
        ("lower", [0, nan], "lower and upper must not be NaN"),
        ("lower", [0, inf], "lower and upper must not be NaN"),
        ("lower", [0, 10], "lower must not exceed upper"),
        ("A", [[1, 1, 1]], "A must have one column"),
        ("A", [[1, inf]], "A must be finite"),
        ("A_lower", [0, 0], "A_lower must have one entry"),
        ("A_upper", [], "A_upper must have one entry"),
        ("A_upper", [nan], "A_upper must not be NaN"),
        ("A_lower", [2], "A_lower must not exceed A_upper"),
    ],
)
def test_solve_refuses_bad_data(solve, name, value, message):
    arguments = {key: np.array(data, float) for key, data in {**GOOD, name: value}.items()}
    before = arguments["x"].copy()
    with pytest.raises(ValueError, match=message):
        solve(**arguments)
    assert np.array_equal(arguments["x"], before, equal_nan=True)


@pytest.mark.parametrize("solve", [solve_compiled, solve_compiled.py_func])
def test_warm_start_needs_an_earlier_solve(solve):
    with pytest.raises(ValueError, match="warm=True needs an earlier solve"):
        solve(*(np.array(data, float) for data in GOOD.values()), True)


@pytest.mark.parametrize(
    "x", [(0.0, 0.0), np.zeros(2, int), np.zeros((2, 1)), np.broadcast_to(0.0, 2)]
)
def test_solve_refuses_an_x_that_it_cannot_overwrite(x):
    with pytest.raises(ValueError, match="x is overwritten"):
        fl.solve(bowl, x, fl.workspace([0, 0], None))


def test_wrong_types_are_named_at_compile_time():
    with pytest.raises(TypingError, match="x is overwritten"):
        njit(lambda ws: fl.solve(bowl, np.zeros(2, np.int64), ws))(fl.workspace([0, 0], None))
    with pytest.raises(TypingError, match="A must be a real matrix"):
        njit(lambda v: fl.workspace(v, v, v.reshape(1, 1, 2)))(np.zeros(2))


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"x0": [0, nan]}, "x0 must be finite"),
        ({"x0": [[0, 0], [0, 0]]}, "x0 must have one dimension"),
        ({"x0": []}, "x0"),
        ({"x0": [1j, 0]}, "x0 must be a regular array of real"),
        ({"x0": ["a", "b"]}, "x0"),
        ({"bounds": [(0, 1)] * 3}, "bounds must have limits for each variable"),
        ({"bounds": [(0, 1), (2, 1)]}, "bounds: variable 1 has a lower limit above"),
        ({"bounds": [(0, nan), (0, 1)]}, "bounds: variable 0 .* NaN"),
        ({"bounds": [(0, 1, 2), (0, 1, 2)]}, "bounds must be"),
        ({"bounds": [(inf, inf), (0, 1)]}, "bounds"),
        (
            {"constraints": LinearConstraint([1, 1, 1], 0, 1)},
            r"constraints\[0\] must have a column",
        ),
        (
            {"constraints": [LinearConstraint([1, 1]), LinearConstraint([1, nan])]},
            r"constraints\[1\]",
        ),
        ({"constraints": {"type": "less", "fun": sum}}, r"constraints\[0\] must have the type"),
        ({"constraints": {"type": "eq"}}, r"constraints\[0\] must have a function"),
        ({"constraints": [3]}, r"constraints\[0\] must be a dict"),
        ({"A_ub": [[1, 1]]}, "A_ub and b_ub"),
        ({"A_eq": [[1, 1]], "b_eq": [1, 2]}, "b_eq"),
        ({"A_ub": [[1, 1], [1]], "b_ub": [1, 2]}, "A_ub"),
        ({"tol": -1}, "tol"),
        ({"ftol": nan}, "ftol"),
        ({"maxiter": -1}, "maxiter"),
        ({"maxfev": "many"}, "maxfev"),
        ({"scale": [1, 0]}, "scale must be positive"),
        ({"scale": [1, 1, 1]}, "scale must have"),
        ({"gamma": [[1, 2], [3, 4]]}, "gamma must be finite and symmetric"),
        ({"gamma": np.eye(3)}, "gamma must have"),
        ({"update": "dfp"}, "update must be one of"),
        ({"radius": 0}, "radius"),
        ({"jac": "exact"}, "jac"),
        ({"jac": None}, "pass jac=True"),
        ({"jac": None, "eps": -1}, "eps"),
        ({"hess": lambda x: np.eye(3)}, "hess must return"),
        ({"callback": 3}, "callback"),
        ({"warm_start": {}}, "warm_start"),
        ({"fun": 3}, "fun must be callable"),
        ({"fun": lambda x: 1.0}, r"fun must return \(f, gradient\)"),
        ({"fun": lambda x: (x, x)}, "fun must return a scalar"),
        ({"fun": lambda x: None, "jac": None}, "fun must return a scalar"),
        ({"fun": lambda x: (1.0, 2.0)}, "gradient .* one entry for each variable"),
        ({"fun": njit(lambda x: (1.0, x[:1]))}, "gradient .* one entry for each variable"),
    ],
)
def test_minimize_refuses_bad_input(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fl.minimize(**{"fun": TARGET, "x0": [0, 0], "jac": True, **keywords})


def test_oversized_problem_is_refused_before_allocating():
    many = np.broadcast_to(0.0, 10**7 + 1)
    for attempt in (
        lambda: fl.minimize(TARGET, many),
        lambda: fl.workspace(many, many),
        lambda: njit(lambda v: fl.workspace(v, v))(many),
        lambda: fl.minimize(
            TARGET, many[:5000], A_ub=scipy.sparse.coo_array((10**6, 5000)), b_ub=many[: 10**6]
        ),
    ):
        with pytest.raises(ValueError, match="too large: the limits are 10,000 variables"):
            attempt()


def read_only(data):
    array = np.array(data, float)
    array.flags.writeable = False
    return array


ARRAYS = {
    "integers": np.array,
    "float32": lambda data: np.array(data, np.float32),
    "strided": lambda data: np.repeat(np.array(data, float), 2, axis=-1)[..., ::2],
    "fortran": lambda data: np.array(data, float, order="F"),
    "read-only": read_only,
}
FORMS = {
    **ARRAYS,
    "lists": list,
    "pandas": lambda data: (
        pd.DataFrame(data) if np.ndim(data) == 2 else pd.Series(data, index=range(7, 7 + len(data)))
    ),
    "sparse": lambda data: scipy.sparse.csr_matrix(data) if np.ndim(data) == 2 else data,
}
DATA = [0, -5], [9, 9], [[1, 1], [1, 0]], [-9, -9], [2, 7]  # the solution is (0.5, 1.5)


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_input_in_python(form):
    lower, upper, A, A_lower, A_upper = map(FORMS[form], DATA)
    x0, x = FORMS[form]([3, 3]), [0, 0] if form == "lists" else np.zeros(2)
    result = fl.minimize(TARGET, x0, jac=True, bounds=Bounds(lower, upper), A_ub=A, b_ub=A_upper)
    assert result.x == pytest.approx([0.5, 1.5]) and list(x0) == [3, 3]
    assert fl.solve(bowl, x, fl.workspace(lower, upper, A, A_lower, A_upper)).success
    assert x == pytest.approx([0.5, 1.5])


@pytest.mark.parametrize("form", ARRAYS)
def test_ordinary_input_in_compiled_code(form):
    x = ARRAYS[form]([3, 3]) if form in ("float32", "strided") else np.zeros(2)
    assert solve_compiled(x, *map(ARRAYS[form], DATA)).success
    assert x == pytest.approx([0.5, 1.5])


def test_lists_numbers_and_none_in_compiled_code():
    x = np.zeros(2)
    assert njit(lambda x: fl.solve(bowl, x, fl.workspace([0, 0], None, [[1, 1]], None, 2)).success)(
        x
    )
    assert x == pytest.approx([0.5, 1.5])


@pytest.mark.parametrize(
    "no_limit", [(None, None), (-1e30, 1e30), (-inf, inf), (np.float32(-1e30), None)]
)
def test_ways_to_say_no_limit(no_limit):
    result = fl.minimize(lambda x: (x[0], np.ones(1)), [0], jac=True, bounds=[no_limit])
    assert result.status == fl.Status.UNBOUNDED


def test_refused_limits_leave_the_old_ones_in_force():
    ws, x = fl.workspace([0, 0], [0.5, 0.5]), np.zeros(2)
    for bad in ({"upper": [-1, 9]}, {"lower": [0.4, 0.4], "upper": [1, 1, 1]}):
        with pytest.raises(ValueError):
            ws.set_limits(**bad)
    ws.set_limits(upper=[0.25, 0.5])
    fl.solve(bowl, x, ws)
    assert list(x) == [0.25, 0.5]
