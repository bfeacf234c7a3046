"""fl.minimize in the place of SLSQP."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse
from judge import distance_to, rosenbrock
from scipy import optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

import fletcher_lc as fl
from fletcher_lc._scipy.linearise import LinearFunction

inf = np.inf
fg = distance_to(np.array([1.0, 2, 3]))


def f(x):
    return fg(x)[0]


def through_scipy(*arguments, **keywords):
    return optimize.minimize(*arguments, method=fl.minimize, **keywords)


def directly(*arguments, **keywords):
    return fl.minimize(*arguments, method="SLSQP", **keywords)


either_way = pytest.mark.parametrize("minimize", [through_scipy, directly])
BUDGET = {"type": "eq", "fun": lambda x: x.sum() - 1}
CONSTRAINTS = {
    "dict": BUDGET,
    "tuple": (BUDGET, {"type": "INEQ", "fun": lambda x: x[0] - 0.2}),
    "vector": [{"type": "ineq", "fun": lambda x: np.array([1 - x[1], 4 - x[0], 2 - x[1] - x[2]])}],
    "args and jac": {
        "type": "ineq",
        "fun": lambda x, a, b: a - b * x[2],
        "jac": lambda x, a, b: [0, 0, -b],
        "args": (1, 2),
    },
    "mixed": [
        {"type": "ineq", "fun": lambda x: [x[0] - 2]},
        LinearConstraint([[0, 1, 0], [0, 0, 1]], [3, -1], [5, 1]),
    ],
    "equalities and inequalities in one": [
        LinearConstraint([[1, 0, 0], [0, 1, 0]], [0, 3], [0, inf]),
        {"type": "ineq", "fun": lambda x: 1 - x[2]},
    ],
    "NonlinearConstraint": NonlinearConstraint(
        lambda x: [x[0] + x[1] + 5, x[2]], [-inf, 4], [6, 9]
    ),
    "sparse": LinearConstraint(scipy.sparse.csr_array([[1.0, 1, 1]]), ub=1),
}


@either_way
@pytest.mark.filterwarnings("ignore:Equality and inequality constraints")
@pytest.mark.parametrize("name", CONSTRAINTS)
def test_same_solution_and_multipliers_as_slsqp(minimize, name):
    keywords = {"constraints": CONSTRAINTS[name], "bounds": [(-5, None), (None, 9), (None, None)]}
    reference = optimize.minimize(fg, np.zeros(3), jac=True, method="SLSQP", tol=1e-14, **keywords)
    result, differenced = (
        minimize(fg, np.zeros(3), jac=True, **keywords),
        minimize(f, np.zeros(3), **keywords),
    )
    assert result.success and differenced.success and set(result) >= set(reference)
    assert result.x == pytest.approx(reference.x, abs=1e-6)
    assert differenced.x == pytest.approx(reference.x, abs=1e-6)
    if "multipliers" in reference:
        assert result.multipliers == pytest.approx(reference.multipliers, abs=1e-5)


@pytest.mark.parametrize("x0", [0.0, 0.3, 1e9])
@pytest.mark.parametrize("width", [0, 1e-7, inf])
def test_coefficients_are_recovered_to_full_precision(x0, width):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(3, 4)) * np.logspace(-6, 6, 4), rng.normal(size=3) * [1e-9, 1, 1e9]
    start = np.full(4, x0)
    found = LinearFunction("c", lambda x: A @ x - b, None, start, start - width, start + width)
    assert found.matrix == pytest.approx(A, rel=1e-15, abs=0) and np.array_equal(found.offset, -b)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: 1 - x @ x,
        lambda x: 1 - x[0] * x[1],
        lambda x: 9 - np.abs(x).sum(),
        lambda x: 1 - x[0] - 1e-9 * x[1] ** 2,
        lambda x: 1 - x.max(),
        lambda x: np.sqrt(x[0]),
        lambda x: [x[0], np.sin(x[1])],
        lambda x: 9 - x[0] + (abs(x[2] - 3) < 1e-3),  # only the solution shows it
    ],
)
def test_nonlinear_constraint_is_refused_by_name(function):
    for constraint in ({"type": "ineq", "fun": function}, NonlinearConstraint(function, 0, inf)):
        with pytest.raises(ValueError, match=r"constraints\[1\] is not linear"):
            fl.minimize(f, np.ones(3), constraints=[LinearConstraint([1, 0, 0], -9), constraint])


def test_constraint_that_is_linear_only_within_the_bounds():
    def guarded(x):
        assert (x >= 0).all() and (x <= 1).all()
        return x.sum() - 1

    for function in (guarded, lambda x: np.abs(x).sum() - 1):
        result = fl.minimize(
            f, [0.2] * 3, bounds=[(0, 1)] * 3, constraints={"type": "eq", "fun": function}
        )
        assert result.x == pytest.approx([0, 0, 1], abs=1e-7)


def test_wrong_constraint_jacobian_does_not_change_the_problem():
    with pytest.warns(UserWarning, match=r"jac of constraints\[0\] disagrees"):
        result = fl.minimize(f, np.zeros(3), constraints={**BUDGET, "jac": lambda x: [1, 1, 0]})
    assert result.x.sum() == pytest.approx(1)


def test_constraint_function_with_an_infinite_limit():
    limits = np.array([0.5, inf, 1])
    result = fl.minimize(f, np.zeros(3), constraints={"type": "ineq", "fun": lambda x: limits - x})
    assert result.x == pytest.approx([0.5, 2, 1])


@either_way
def test_scalar_start_bare_args_and_array_valued_f(minimize):
    result = minimize(lambda x, a: (x - a) ** 2, 0, args=3.0, bounds=Bounds(-1, 2))
    assert result.x.shape == (1,) and result.x == 2 and type(result.fun) is float


@either_way
def test_tolerances_act(minimize):
    def calls(**keywords):
        return minimize(
            lambda x: (np.cosh(x).sum(), np.sinh(x)), [1, 2, 3], jac=True, **keywords
        ).nfev

    assert calls(tol=1e-2) < calls() < calls(tol=1e-12)
    assert (
        calls(options={"ftol": 1})
        < calls(options={"ftol": 1e-6})
        == calls()
        < calls(options={"ftol": 1e-18})
    )


@either_way
def test_unknown_option_warns(minimize):
    with pytest.warns(optimize.OptimizeWarning, match="Unknown solver options: speed"):
        assert minimize(f, np.zeros(3), options={"speed": 11, "iprint": 1, "workers": None}).success


@either_way
def test_both_forms_of_callback(minimize):
    points, results = [], []
    result = minimize(rosenbrock, [0, 0], jac=True, callback=points.append)
    minimize(
        rosenbrock,
        [0, 0],
        jac=True,
        callback=lambda intermediate_result: results.append(intermediate_result),
    )
    assert len(points) == result.nit and np.array_equal(points[-1], result.x)
    assert (
        np.array_equal([r.x for r in results], points)
        and results[3].fun == rosenbrock(points[3])[0]
    )


@either_way
def test_stop_iteration(minimize):
    def stop(intermediate_result):
        if intermediate_result.nit == 3:
            raise StopIteration

    result = minimize(rosenbrock, [0, 0], jac=True, callback=stop)
    assert (result.status, result.success, result.nit) == (99, False, 3)
    assert result.fun == rosenbrock(result.x)[0] < 1


@either_way
@pytest.mark.parametrize(
    "keywords",
    [
        {"hess": optimize.rosen_hess},
        {"hess": lambda x: scipy.sparse.csr_array(optimize.rosen_hess(x))},
        {"hess": lambda x: aslinearoperator(optimize.rosen_hess(x))},
        {"hessp": optimize.rosen_hess_prod},
    ],
)
@pytest.mark.parametrize("jac", [optimize.rosen_der, None])
def test_exact_hessian(minimize, keywords, jac):
    result = minimize(optimize.rosen, [0, 1, 0], jac=jac, **keywords)
    assert result.success and result.x == pytest.approx(1, abs=1e-5)
    assert result.gamma == pytest.approx(optimize.rosen_hess(result.x))


def test_exact_hessian_leaves_a_saddle():
    def saddle(x):
        return x[0] ** 2 - x[1] ** 2, np.array([2, -2]) * x

    result = fl.minimize(
        saddle, [1, 0], jac=True, hess=lambda x: np.diag([2, -2]), bounds=[(-1, 1), (-1, 0)]
    )
    assert result.x == pytest.approx([0, -1])


def test_result_behaves_like_scipys():
    result = fl.minimize(
        fg, np.zeros(3), jac=True, bounds=[(0, 0.25)] + [(0, 9)] * 2, A_ub=[0, 1, 1], b_ub=1
    )
    assert (
        isinstance(result, optimize.OptimizeResult)
        and result["x"] is result.x
        and "nfev" in dir(result)
    )
    assert (
        type(result.success) is bool and type(result.status) is int and not hasattr(result, "hess")
    )
    result.note = "mine"
    for clone in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert clone.note == "mine" and repr(clone) == repr(result)
    assert {("A_ub", "upper", "-2"), ("x[0]", "upper", "-0.75")} <= {
        tuple(line.split()) for line in str(result).splitlines()
    }


def test_disp_and_history(capsys):
    fl.minimize(rosenbrock, [0, 0], jac=True)
    assert capsys.readouterr().out == ""
    result = fl.minimize(rosenbrock, [0, 0], jac=True, options={"disp": True, "history": True})
    header, *lines = capsys.readouterr().out.splitlines()
    table = np.array([line.split() for line in lines[: result.nit + 1]], float)
    assert header.split()[:3] == ["NIT", "FC", "OBJFUN"] and lines[result.nit + 1].startswith(
        result.message
    )
    assert table[:, :3] == pytest.approx(np.array([(r.nit, r.nfev, r.fun) for r in result.history]))
    for before, after in zip(result.history, result.history[1:], strict=False):
        assert (np.abs(after.x - before.x) <= before.box * (1 + 1e-12)).all()


def test_as_the_local_method_of_shgo():
    result = optimize.shgo(
        lambda x: np.cos(3 * x[0]) + (x[1] - x[0]) ** 2,
        [(0, 4), (0, 4)],
        constraints={"type": "ineq", "fun": lambda x: 2 - x.sum()},
        minimizer_kwargs={"method": fl.minimize},
    )
    best = optimize.minimize_scalar(lambda a: np.cos(3 * a) + (2 - 2 * a) ** 2, (0.9, 1.1))
    assert result.x == pytest.approx([best.x, 2 - best.x], abs=1e-5)


@pytest.mark.parametrize("stated", [None, 1e-6])
def test_noise_is_reported(stated):
    rng = np.random.default_rng(0)
    result = fl.minimize(lambda x: f(x) + 1e-6 * rng.normal(), np.zeros(3), noise=stated)
    assert result.success and f(result.x) < 2e-5 and 2e-7 < result.noise < 5e-6
    assert f"noise in f is about {result.noise:.1e}" in result.message
    clean = fl.minimize(f, np.zeros(3))
    assert clean.noise == 0 and clean.message == "Optimization terminated successfully"
    with pytest.raises(ValueError, match="noise"):
        fl.minimize(f, np.zeros(3), noise=-1)


def test_a_call_owes_nothing_to_earlier_ones_of_its_shape():
    def solve():
        return fl.minimize(rosenbrock, np.zeros(7), jac=True, A_ub=np.ones(7), b_ub=2)

    def nested(x):
        return np.float32(solve().fun + x @ x)

    first = solve()
    kept = copy.deepcopy(first)
    fl.minimize(nested, np.ones(7), A_eq=np.arange(7), b_eq=1, eps=1e-3, noise=1e-3, maxfev=9)
    for other in (first, solve()):
        assert all(np.array_equal(other[key], kept[key]) for key in kept)
