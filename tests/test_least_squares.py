"""fl.least_squares from Python, against SciPy, closed forms and the KKT conditions."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from judge import around_kkt_point, assert_feasible, problem
from scipy import optimize
from scipy.linalg import null_space
from scipy.optimize import Bounds, LinearConstraint

import fletcher_lc as fl

inf = np.inf
t = np.linspace(0, 4, 30)
y = 2.5 * np.exp(-1.3 * t) + 0.5 + 0.05 * np.random.default_rng(0).normal(size=30)
spoilt = y + 2.0 * (np.arange(30) % 7 == 3)
TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}


def decay(p, y=y):
    return p[0] * np.exp(-p[1] * t) + p[2] - y


def decay_jac(p, y=y):
    return np.c_[np.exp(-p[1] * t), -p[0] * t * np.exp(-p[1] * t), np.ones_like(t)]


def fit(p, residuals, jac="2-point", **keywords):
    """Under the constraints of a `Problem`, insisting that every call is feasible."""

    def watched(x):
        assert_feasible(p, x.real)
        return residuals(x)

    rows = LinearConstraint(p.A, p.A_lower, p.A_upper) if len(p.A) else None
    return fl.least_squares(watched, p.x0, jac, (p.lower, p.upper), constraints=rows, **keywords)


@pytest.mark.parametrize("jac", [decay_jac, "2-point", "3-point", "cs"])
@pytest.mark.parametrize("bounds", [(-inf, inf), (0, [inf, 1.1, inf]), Bounds([0.6] * 3, 9)])
def test_same_result_as_scipy(jac, bounds):
    reference = optimize.least_squares(decay, [1, 1, 1], decay_jac, bounds, **TIGHT)
    result = fl.least_squares(decay, [1, 1, 1], jac, bounds)
    assert result.success and set(result) >= set(reference)
    for key in ("x", "cost", "fun", "jac", "grad", "active_mask"):
        assert result[key] == pytest.approx(reference[key], abs=2e-6), key


def own_loss(z):
    return np.array([3 * (1 + z) ** (1 / 3) - 3, (1 + z) ** (-2 / 3), -2 / 3 * (1 + z) ** (-5 / 3)])


@pytest.mark.parametrize("jac", [decay_jac, "2-point"])
@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan", own_loss])
def test_robust_losses_as_in_scipy(jac, loss):
    keywords = {"loss": loss, "f_scale": 0.1, "kwargs": {"y": spoilt}}
    reference = optimize.least_squares(decay, [2, 1, 1], decay_jac, **keywords, **TIGHT)
    result = fl.least_squares(decay, [2, 1, 1], jac, **keywords)
    assert result.success and result.nfev < 40
    for key in ("x", "cost", "fun", "jac"):
        assert result[key] == pytest.approx(reference[key], abs=2e-5), key


@pytest.mark.parametrize("seed", range(60))
def test_differences_under_random_degenerate_constraints(seed):
    """The target is placed so that a chosen point, with chosen multipliers, is the solution."""
    p = around_kkt_point(seed, degenerate=seed % 3 > 0)
    pull = p.fg(p.x)[1]
    result = fit(p, lambda x: np.r_[x - p.x + pull, np.sin(x - p.x) ** 2 / 9])
    assert result.success and result.x == pytest.approx(p.x, abs=2e-5)


def test_thin_cone():
    """Convex regression from a start at which every row is active."""
    s = np.linspace(-1, 1, 25)
    data = s**2 + 0.1 * np.random.default_rng(1).normal(size=25)
    p = problem(None, np.zeros(25), A=np.diff(np.eye(25), 2, axis=0), A_lower=0)
    hinges = np.c_[np.ones(25), s, np.maximum(s[:, None] - s[1:-1], 0)]
    weights = optimize.lsq_linear(hinges, data, ([-inf] * 2 + [0] * 23, inf), "bvls").x
    result = fit(p, lambda x: x - data)
    assert result.success and result.x == pytest.approx(hinges @ weights, abs=1e-6)
    assert result.nfev < 15 and result.jac == pytest.approx(np.eye(25), abs=1e-5)


@pytest.mark.parametrize("angle", [1e-2, 1e-5])
def test_needle_from_its_tip(angle):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    sides = np.array([[angle, 1, 0], [angle, -1, 0], [angle, 0, 1], [angle, 0, -1]])
    p = problem(None, np.zeros(3), A=sides @ turn, A_lower=0)
    result = fit(p, lambda x: turn @ x - [2, 1, -1])
    along = (2 + 2 * angle) / (1 + 2 * angle**2)
    assert result.success
    assert turn @ result.x == pytest.approx(along * np.array([1, angle, -angle]), rel=1e-5)


def test_bounds_written_as_rows_hold_exactly():
    rows = {"type": "ineq", "fun": lambda x: x}
    with np.errstate(invalid="raise"):
        result = fl.least_squares(
            lambda x: np.sqrt(x) ** 2 - [-1, 0.3, 0.9],
            [0, 0, 1],
            constraints=rows,
            A_eq=[1] * 3,
            b_eq=1,
        )
    assert result.success and result.x == pytest.approx([0, 0.2, 0.8], abs=1e-7)


def test_slopes_across_equalities_are_unknown():
    A = [[1, -1, 0, 0], [1, -1, 0, 0], [0, 0, 1, 0]]
    p = problem(None, np.ones(4), [0, 0, 0, 1], [9, 9, 9, 1], A, [0, -inf, -inf], [inf, 0, 2])
    result = fit(p, lambda x: x - [1, 3, 5, 7])
    assert result.x == pytest.approx([2, 2, 2, 1]) and np.isnan(result.jac[:, 3]).all()
    assert result.row_multipliers == pytest.approx([np.nan, np.nan, -3], nan_ok=True)


@pytest.mark.parametrize("jac", ["cs", "2-point"])
def test_large_residuals_converge_fast(jac):
    """Brown and Dennis's function, on which Gauss-Newton takes hundreds of steps."""
    s = np.arange(1, 21) / 5

    def residuals(x):
        return (x[0] + s * x[1] - np.exp(s)) ** 2 + (x[2] + x[3] * np.sin(s) - np.cos(s)) ** 2

    result = fl.least_squares(residuals, [25, 5, -5, -1], jac)
    assert result.success and 2 * result.cost == pytest.approx(85822.2016, rel=1e-9)
    assert result.nfev < 60


@pytest.mark.parametrize("jac", ["cs", "2-point", "3-point"])
@pytest.mark.parametrize(
    "merge",
    [
        lambda p: [p[0] * p[3], p[1], p[2]],
        lambda p: [p[0], p[1] + p[3], p[2]],
        lambda p: [p[0], p[1], p[2] + 0 * p[3]],
        lambda p: [p[0], p[1], (p[2] + 1e3 + p[3]) - 1e3],
    ],
)
def test_rank_deficient_jacobian_converges_and_has_no_covariance(merge, jac):
    result = fl.least_squares(lambda p: decay(merge(p)), [1, 0.7, 1, 0.4], jac)
    best = optimize.least_squares(decay, [1, 1, 1], **TIGHT)
    assert result.success and merge(result.x) == pytest.approx(best.x, rel=1e-5)
    assert np.isnan(result.covariance).all() and "singular" in result.message


def test_fewer_residuals_than_variables():
    result = fl.least_squares(lambda x: x @ x - 4, [1, 2, 3])
    assert result.success and result.cost < 1e-20 and np.isnan(result.covariance).all()


@pytest.mark.parametrize("jac", ["cs", "2-point"])
def test_covariance_is_that_of_curve_fit(jac):
    _, reference = optimize.curve_fit(lambda _, *p: decay(p, 0), t, y, [1, 1, 1], **TIGHT)
    assert fl.least_squares(decay, [1, 1, 1], jac).covariance == pytest.approx(reference, rel=1e-5)


@pytest.mark.parametrize("jac", ["cs", "2-point"])
def test_covariance_on_the_face_of_the_active_constraints(jac):
    rng = np.random.default_rng(2)
    X, data = rng.normal(size=(40, 5)), rng.normal(size=40)
    data += X @ [-3, 2, 2, 1, 0]
    A = [[1, 1, 1, 1, 1], [2, 2, 2, 2, 2], [0, 1, 1, 0, 0], [0, 0, 0, 1, 0]]
    p = problem(None, np.zeros(5), [0] + [-inf] * 4, inf, A, [1, 2, -inf, -99], [1, 2, 1, 99])
    result = fit(p, lambda x: X @ x - data, jac)
    Z = null_space([np.eye(5)[0], A[0], A[2]])
    expected = 2 * result.cost / (40 - 2) * Z @ np.linalg.inv(Z.T @ X.T @ X @ Z) @ Z.T
    assert result.covariance == pytest.approx(expected, abs=1e-9)


def test_robust_standard_errors_match_the_scatter_of_repeated_fits():
    rng, X = np.random.default_rng(3), np.c_[np.ones(100), np.linspace(-1, 1, 100)]
    results = [
        fl.least_squares(lambda p, d=d: X @ p - d, [0, 0], lambda p: X, loss="soft_l1")
        for d in rng.standard_t(2, (200, 100))
    ]
    errors = np.sqrt(np.mean([np.diag(r.covariance) for r in results], axis=0))
    assert errors == pytest.approx(np.std([r.x for r in results], axis=0), rel=0.15)


def test_nearly_exact_data_are_fitted_to_their_last_digits():
    exact = decay([2.5, 1.3, 0.5], 0)
    result = fl.least_squares(decay, [1, 1, 1], args=(exact + 1e-10 * (y - exact),))
    linear = np.linalg.lstsq(decay_jac([2.5, 1.3, 0.5]), y - exact, rcond=None)[1][0]
    assert result.success and 2e20 * result.cost == pytest.approx(linear, rel=1e-3)


@pytest.mark.parametrize("start", [[1, 1, 0], [1, 1, 1e-17], [0, 1, 0]])
@pytest.mark.parametrize("units", [[1, 1, 1], [1e6, 1e-6, 1e6], [1e-7, 1e5, 1e-7]])
def test_steps_of_differences_suit_any_units_and_start(units, start):
    best = optimize.least_squares(decay, [1, 1, 1], **TIGHT).x
    result = fl.least_squares(
        lambda p: decay(p / units), np.multiply(start, units), bounds=(0, inf)
    )
    assert result.success and result.x / units == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("jac", ["cs", "2-point"])
def test_peak_at_a_julian_date(jac):
    def from_origin(origin):
        data = np.exp(-((t - 2) ** 2)) + y - decay([2.5, 1.3, 0.5], 0)
        return fl.least_squares(
            lambda p: p[0] * np.exp(-(((origin + t - p[1]) / p[2]) ** 2)) - data,
            [1.3, origin + 1.5, 0.8],
            jac,
        )

    near, far = from_origin(0), from_origin(2.46e6)
    assert far.x - [0, 2.46e6, 0] == pytest.approx(near.x, abs=1e-3)
    assert "complex" not in far.message


def test_residuals_in_single_precision():
    result = fl.least_squares(lambda p: decay(np.float32(p)).astype(np.float32), [1, 1, 1])
    best = fl.least_squares(decay, [1, 1, 1])
    assert result.success and result.x == pytest.approx(best.x, rel=1e-3)


@pytest.mark.parametrize("name", ["float32 x", "six decimals", "random", "offset"])
def test_noise_in_the_residuals_lengthens_the_steps(name):
    rng = np.random.default_rng(0)
    noisy = {
        "float32 x": lambda p: decay(np.float32(p).astype(float)),
        "six decimals": lambda p: np.round(decay(p), 6),
        "random": lambda p: decay(p) + 1e-6 * rng.normal(size=30),
        "offset": lambda p: (decay(p) + 1e7) - 1e7,
    }
    result, best = fl.least_squares(noisy[name], [1, 1, 1]), fl.least_squares(decay, [1, 1, 1])
    assert result.success and result.x == pytest.approx(best.x, rel=3e-4)
    assert result.covariance == pytest.approx(best.covariance, rel=0.02)


def test_residuals_that_are_not_finite_beyond_a_hidden_wall():
    result = fl.least_squares(lambda x: np.where(x > 1, np.nan, x - 0.25), [1.0, 1.0])
    assert result.success and result.x == pytest.approx(0.25)


def test_complex_step_gives_way_where_a_part_is_dropped():
    result = fl.least_squares(lambda p: decay([p[0], abs(p[1]), p[2]]), [1, 1, 1], "cs")
    assert result.x == pytest.approx(fl.least_squares(decay, [1, 1, 1]).x, rel=1e-6)
    assert "complex step" in result.message


def test_endings_other_than_success():
    infeasible = fl.least_squares(pytest.fail, [0, 0], bounds=(0, 1), A_eq=[1, 1], b_eq=3)
    assert infeasible.status == fl.Status.INFEASIBLE and len(infeasible.conflict) == 3
    assert fl.least_squares(lambda x: x * np.nan, [1]).status == fl.Status.NOT_FINITE
    short = fl.least_squares(decay, [9, 9, 9], max_nfev=3)
    assert short.status == fl.Status.MAX_EVALUATIONS and short.nfev == 3
    assert "max_nfev" in short.message and np.isnan(short.covariance).all()
    assert np.array_equal(short.fun, decay(short.x))


def test_callback_counts_printing_and_pickling(capsys):
    calls, seen = [], []

    def stop(intermediate_result):
        seen.append(intermediate_result)
        if intermediate_result.nit == 3:
            raise StopIteration

    def sparse(p):
        return scipy.sparse.csr_array(decay_jac(p))

    result = fl.least_squares(
        lambda p: calls.append(p) or decay(p), [9, 9, 9], sparse, callback=stop, verbose=2
    )
    assert result.status == fl.Status.STOPPED and result.nfev == len(calls)
    assert np.array_equal(seen[1].fun, decay(seen[1].x)) and seen[1].cost > seen[2].cost
    assert "final cost" in capsys.readouterr().out
    assert "cost" in repr(result) and repr(pickle.loads(pickle.dumps(result))) == repr(result)


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"bounds": [(0, 1)] * 3}, "bounds"),
        ({"bounds": (1, 0)}, "bounds"),
        ({"jac": "5-point"}, "jac"),
        ({"jac": lambda p: decay_jac(p).T}, "jac"),
        ({"loss": "l1"}, "loss"),
        ({"loss": np.sqrt}, "loss"),
        ({"f_scale": 0}, "f_scale"),
        ({"x_scale": [1, 2]}, "x_scale"),
        ({"max_nfev": 0}, "max_nfev"),
        ({"xtol": -1}, "xtol"),
        ({"diff_step": -1}, "diff_step"),
        ({"fun": lambda p: np.ones((2, 2))}, "fun"),
        ({"fun": lambda p: None}, "fun"),
        ({"fun": lambda p: decay(p)[: 5 + (p[0] != 1)]}, "same number"),
        ({"ws": fl.workspace}, "ws"),
    ],
)
def test_bad_input_is_named(keywords, named):
    with pytest.raises((ValueError, TypeError), match=named):
        fl.least_squares(**{"fun": decay, "x0": [1, 1, 1], **keywords})
