"""The way into and out of minimize, with Γ in the limited-memory form."""

import copy
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from judge import distance_to, quadratic
from scipy.optimize import LinearConstraint, OptimizeResult

import fletcher_lc as fl

N = 30
H = np.diag(np.logspace(0, 2, N))
READERS = {
    "key": lambda r: r["gamma"],
    "attribute": lambda r: r.gamma,
    "get": lambda r: r.get("gamma"),
    "items": lambda r: dict(r.items())["gamma"],
    "values": lambda r: list(r.values())[list(r).index("gamma")],
    "dict": lambda r: dict(r)["gamma"],
    "unpacked": lambda r: {**r}["gamma"],
    "copy": lambda r: r.copy()["gamma"],
    "union": lambda r: (r | {})["gamma"],
    "pop": lambda r: r.pop("gamma"),
    "SciPy's": lambda r: OptimizeResult(r).gamma,
    "pickle": lambda r: pickle.loads(pickle.dumps(r)).gamma,
    "deepcopy": lambda r: copy.deepcopy(r).gamma,
}


def solve(x0=(0,) * N, shift=1.0, **keywords):
    return fl.minimize(quadratic(H, -shift * H.sum(axis=0)), x0, jac=True, **keywords)


@pytest.mark.parametrize("name", READERS)
def test_gamma_is_an_array_however_it_is_read(name):
    def fg(x, g):
        g[:] = H @ x - H.sum(axis=0)
        return quadratic(H, -H.sum(axis=0))(x)[0]

    result, ws = solve(memory=8, maxiter=5), fl.workspace(np.full(N, -np.inf), None, memory=8)
    fl.solve(fg, np.zeros(N), ws, maxiter=5)
    gamma = READERS[name](result)
    assert isinstance(result, OptimizeResult) and isinstance(result, fl.Result)
    assert type(gamma) is np.ndarray and gamma == pytest.approx(ws.gamma, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("before", [0, 40])
@pytest.mark.parametrize("after", [0, 40, None])
def test_warm_start_from_either_form_to_either(before, after):
    first = pickle.loads(pickle.dumps(solve(memory=before)))
    cold, warm = (solve(first.x, 1.1, memory=after, warm_start=given) for given in (None, first))
    assert warm.success and warm.x == pytest.approx(1.1, abs=1e-4) and warm.nfev < cold.nfev
    with pytest.raises(ValueError, match="warm_start"):
        fl.minimize(lambda x: x @ x, [1, 2], warm_start=first)


def test_the_dense_form_takes_over_an_ill_conditioned_problem():
    n, rng, calls = 200, np.random.default_rng(0), []
    turn, centre = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=n)
    bowl = quadratic(turn * np.geomspace(1, 1e6, n) @ turn.T, np.zeros(n))

    def fg(x):
        calls.append(0)
        return bowl(x - centre)

    result = fl.minimize(fg, np.zeros(n), jac=True, history=True)
    assert result.success and result.x == pytest.approx(centre, abs=1e-4)
    assert result.nfev == len(calls) and [r.nit for r in result.history] == [*range(result.nit + 1)]
    assert fl.minimize(fg, np.zeros(n), jac=True, maxiter=510).nit == 510


def test_a_hessian_keeps_the_dense_form():
    n = 400
    result = fl.minimize(distance_to(1.0), np.zeros(n), jac=True, hess=lambda x: np.eye(n))
    assert result.success and np.array_equal(result.gamma, np.eye(n))
    with pytest.raises(ValueError, match="memory"):
        solve(hess=lambda x: H, memory=5)
    with pytest.raises(ValueError, match="hess_inv"):
        fl.minimize(pytest.fail, np.zeros(20_000), hess_inv=True)


def test_memory_and_constraint_calls_do_not_grow_with_the_square():
    n, calls = 20_000, []

    def pin(x):
        calls.append(0)
        return x[0] - 2

    halves = scipy.sparse.csr_array(np.kron(np.eye(2), np.ones(n // 2)))
    keywords = {
        "jac": True,
        "bounds": [(0, None)] * n,
        "constraints": [
            LinearConstraint(halves, ub=[n / 16, n]),
            {"type": "eq", "fun": pin, "jac": lambda x: np.eye(1, n)},
        ],
    }
    fg = distance_to(np.cos(np.arange(n)))
    solve(memory=5)  # so that no compilation is traced
    tracemalloc.start()
    first = fl.minimize(fg, np.zeros(n), **keywords)
    text, stored = repr(first), pickle.loads(pickle.dumps(first))
    second = fl.minimize(fg, first.x, warm_start=stored, **keywords)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert second.success and second.x[0] == 2 and second.x[: n // 2].sum() == pytest.approx(n / 16)
    assert peak < 3000 * n and len(calls) < 25 and len(text) < 3000 and " more" in text
