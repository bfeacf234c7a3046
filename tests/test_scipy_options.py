"""The options and the results of L-BFGS-B, BFGS, TNC and trust-constr."""

import inspect
import pickle
import sys

import numpy as np
import pytest
from scipy import optimize
from scipy.linalg import null_space
from scipy.optimize import LinearConstraint, rosen, rosen_der, rosen_hess

import fletcher_lc as fl
from fletcher_lc._scipy import inverse_gamma

pytestmark = pytest.mark.filterwarnings("error")
START = np.zeros(6)


def quartic(x):
    return ((x - np.arange(len(x))) ** 4).sum() + 1


def quartic_gradient(x):
    return 4 * (x - np.arange(len(x))) ** 3


@pytest.mark.parametrize(
    "solver",
    [
        optimize._lbfgsb_py._minimize_lbfgsb,
        optimize._optimize._minimize_bfgs,
        optimize._tnc._minimize_tnc,
        optimize._trustregion_constr._minimize_trustregion_constr,
    ],
)
def test_each_methods_defaults_pass_in_silence(solver):
    options = {
        name: parameter.default
        for name, parameter in inspect.signature(solver).parameters.items()
        if parameter.default is not parameter.empty
        and name not in ("args", "jac", "bounds", "callback")
    }
    options = {name: value for name, value in options.items() if type(value) is not object}
    result = optimize.minimize(rosen, START, jac=rosen_der, method=fl.minimize, options=options)
    assert result.success and result.x == pytest.approx(1, abs=1e-4)
    with pytest.warns(optimize.OptimizeWarning, match="options: gtoll$"):
        fl.minimize(rosen, START, jac=rosen_der, options=options, gtoll=1)


@pytest.mark.parametrize("memory", [0, 5])
@pytest.mark.parametrize("jac", [quartic_gradient, None, "cs"])
@pytest.mark.parametrize("norm", [np.inf, 1])
def test_gtol_ends_at_the_first_iterate_that_meets_it(jac, norm, memory):
    result = fl.minimize(quartic, START, jac=jac, gtol=0.1, norm=norm, history=True, memory=memory)
    sizes = [np.linalg.norm(quartic_gradient(r.x), norm) for r in result.history]
    assert result.success and result.status == 0 and "within gtol" in result.message
    assert sizes[-1] <= 0.1 < min(sizes[:-1]) and np.array_equal(result.x, result.history[-1].x)
    assert result.fun == quartic(result.x)


@pytest.mark.parametrize("jac", [quartic_gradient, None])
def test_gtol_leaves_out_what_the_constraints_bear(jac):
    rows = {"A_eq": [0, 0, 1, 1, 0, 0], "b_eq": 3, "A_ub": [0, 0, 0, 0, 1, 1], "b_ub": 5}
    bounds = [(2, 2), (None, 0)] + [(0, None)] * 4
    result = fl.minimize(quartic, START, jac=jac, bounds=bounds, gtol=1e-2, **rows)
    assert "within gtol" in result.message
    assert result.x == pytest.approx([2, 0, 1, 2, 2, 3], abs=1e-3)


def test_gtol_is_not_met_at_a_limit_that_should_be_left():
    for limit in ({"bounds": [(0, 9)] * 2}, {"A_ub": [-1, -1], "b_ub": 0}):
        result = fl.minimize(lambda x: (x - 1) @ (x - 1), [0, 0], gtol=1e-3, **limit)
        assert result.x == pytest.approx(1, abs=1e-3)


def test_tol_is_also_gtol_for_the_methods_that_have_one():
    def logistic(x):  # it has no minimum, so only an absolute test can end the solve soon
        return np.logaddexp(0, -x[0]), -1 / (1 + np.exp(x))

    result = fl.minimize(logistic, [0], jac=True, method="L-BFGS-B", tol=1e-5)
    assert "within gtol" in result.message and 1e-8 < -result.jac[0] <= 1e-5
    assert "gtol" not in fl.minimize(rosen, START, method="SLSQP", tol=1e-5).message


def test_tiny_ftol_leaves_the_end_to_gtol():
    for options in ({}, {"ftol": 0}, {"ftol": 1e-14}):
        result = fl.minimize(rosen, START, jac=rosen_der, gtol=1e-9, **options)
        assert result.success and np.abs(result.jac).max() <= 1e-9
    loose = fl.minimize(quartic, START, jac=quartic_gradient, gtol=1e-30, ftol=1e-3)
    assert loose.success and "before gtol" in loose.message
    assert fl.minimize(quartic, START, jac=quartic_gradient, gtol=0).success


@pytest.mark.parametrize("jac", [rosen_der, None])
def test_maxfun(jac):
    calls = []
    result = fl.minimize(lambda x: calls.append(x) or rosen(x), START, jac=jac, maxfun=10)
    assert result.status == fl.Status.MAX_EVALUATIONS and len(calls) == 10


def test_maxcor_sets_the_pairs_but_not_the_form():
    def path(n, **options):
        return fl.minimize(quartic, np.zeros(n), jac=quartic_gradient, maxiter=12, **options).x

    assert np.array_equal(path(900, maxcor=2), path(900, memory=2))
    assert not np.array_equal(path(900, maxcor=2), path(900))
    assert np.array_equal(path(5, maxcor=2), path(5))


def test_eps_near_our_own_step_changes_nothing():
    def far(x):
        return rosen(x / 1e4)

    plain, hinted = fl.minimize(far, START + 1e3), fl.minimize(far, START + 1e3, eps=1e-8)
    assert hinted.success and hinted.nfev == plain.nfev and np.array_equal(hinted.x, plain.x)


@pytest.mark.parametrize("name", ["gtol", "maxfun", "maxcor", "norm", "hess_inv0"])
def test_bad_value_is_named(name):
    with pytest.raises(ValueError, match=name):
        fl.minimize(rosen, START, **{"gtol": 1, name: -2 if name == "gtol" else 0})


def test_return_all_and_hess_inv0():
    weights = np.array([1.0, 100.0])
    result = fl.minimize(
        lambda x: (weights @ x**2 / 2, weights * x), [0.01, 0.01], jac=True,
        return_all=True, hess_inv0=np.diag(1 / weights), radius=10,
    )  # fmt: skip
    assert np.array(result.allvecs[:2]) == pytest.approx(np.array([[0.01, 0.01], [0, 0]]))


@pytest.mark.parametrize("rows", [{}, {"A_eq": np.ones(6), "b_eq": 4}])
def test_workers_share_the_differences_and_leave_the_path(rows):
    groups = []

    def workers(function, points):
        groups.append(len(points))
        return map(function, points)

    serial, shared = (fl.minimize(rosen, START, workers=w, **rows) for w in (None, workers))
    assert np.array_equal(shared.x, serial.x) and shared.nfev == sum(groups) <= 1.2 * serial.nfev
    assert len(groups) < serial.nfev / 2
    groups.clear()
    assert fl.minimize(rosen, START, workers=workers, maxfun=17).nfev == sum(groups) == 17


@pytest.mark.filterwarnings("ignore:.*fork")
def test_workers_as_a_number_of_processes():
    serial = fl.minimize(rosen, [0, 0])
    for fun in (rosen, lambda x: rosen(x)):  # the second cannot be sent to a process
        assert np.array_equal(fl.minimize(fun, [0, 0], workers=2).x, serial.x)


def test_hess_inv_serves_as_an_array_and_as_an_operator():
    result = fl.minimize(rosen, START, jac=rosen_der, hess=rosen_hess)
    expected = np.linalg.inv(rosen_hess(result.x))
    for found in (result.hess_inv, pickle.loads(pickle.dumps(result))["hess_inv"]):
        assert isinstance(found, np.ndarray) and found.todense() == pytest.approx(expected)
        assert found.matvec(np.ones(6)) == pytest.approx(expected.sum(axis=1))
    assert type(dict(result)["hess_inv"] * 2) is np.ndarray
    assert np.isnan(fl.minimize(lambda x: np.nan, [0]).hess_inv).all()


@pytest.mark.parametrize("memory", [0, 4])
def test_hess_inv_inverts_gamma_on_the_face(memory):
    weights, row = np.arange(1.0, 7), np.array([1.0, 2, 0, 1, 1, 3])
    result = fl.minimize(
        lambda x: (weights @ (x - 1) ** 2, 2 * weights * (x - 1)), START, jac=True,
        bounds=[(None, -1)] + [(None, None)] * 5, A_ub=[row, -row], b_ub=[2, 9], memory=memory,
    )  # fmt: skip
    Z = null_space([np.eye(6)[0], row])
    expected = pytest.approx(Z @ np.linalg.inv(Z.T @ result.gamma @ Z) @ Z.T, abs=1e-9)
    assert result.hess_inv.todense() == expected and np.asarray(result.hess_inv) == expected
    assert result.hess_inv @ np.eye(6) == expected and np.eye(6) @ result.hess_inv == expected
    assert result.hess_inv.diagonal() == pytest.approx(np.diag(result.hess_inv))


def test_hess_inv_of_a_large_problem_stays_an_operator(tmp_path):
    result = fl.minimize(lambda x: (x @ x, 2 * x), np.linspace(1, 2, 10_001), jac=True)
    assert result.hess_inv @ np.ones(10_001) == pytest.approx(0.5, rel=1e-3)
    np.savez(tmp_path / "result", **result)
    with pytest.raises(ValueError, match="10,000 variables at most"):
        result.hess_inv.todense()


def test_hess_inv_is_not_computed_until_it_is_read(monkeypatch):
    monkeypatch.setattr(inverse_gamma, "null_space", None)
    result = pickle.loads(pickle.dumps(fl.minimize(rosen, START, jac=rosen_der)))
    assert "hess_inv" in result and "success" in repr(result)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_fields_and_callback_of_trust_constr():
    problem = {
        "jac": rosen_der,
        "bounds": [(0, 9), (0, 9), (0.2, 9)],
        "constraints": [
            LinearConstraint([[1, 1, 0], [0, 1, 1]], ub=[1, 9]),
            LinearConstraint([1, 0, 0], 0),
        ],
    }
    theirs = optimize.minimize(rosen, [0.3] * 3, method="trust-constr", tol=1e-12, **problem)
    ours = fl.minimize(rosen, [0.3] * 3, **problem)
    assert ours.grad == pytest.approx(theirs.grad, abs=1e-2) and ours.niter == ours.nit
    for mine, other in zip(ours.v, theirs.v, strict=True):
        assert mine == pytest.approx(other, abs=1e-2)
    assert ours.constr_violation < 1e-12
    assert fl.minimize(rosen, START, callback=lambda x, state: state.nit == 2).nit == 2


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")
def test_callback_annotated_with_a_name_for_type_checkers():
    seen = []

    def callback(intermediate_result: Unimported):  # noqa: F821
        seen.append(intermediate_result.fun)

    assert fl.minimize(rosen, [0, 0], callback=callback).fun == seen[-1]
