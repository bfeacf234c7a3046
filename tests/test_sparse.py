"""QPs and projections with sparse matrices, against HiGHS, planted answers and the dense form."""

import pickle
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from numba import njit
from scipy.optimize import Bounds, LinearConstraint, milp

import fletcher_lc as fl
from fletcher_lc._compiler.sparse_layout import sparse_of
from fletcher_lc._drivers import sparse
from fletcher_lc.kernel import codes

INF = np.inf
HUGE = 12_000  # variables, with more rows than any other form holds


@pytest.fixture
def no_dense_form(monkeypatch):
    """So that no second attempt hides a failure."""
    monkeypatch.setattr(sparse, "fits_dense_form", lambda n, m: False)


def banded(rng, m, n, per_row=3, reach=20):
    rows = np.repeat(np.arange(m), per_row)
    columns = (rows * n // m + rng.integers(0, reach, len(rows))) % n
    return sp.csr_array((rng.normal(size=len(rows)), (rows, columns)), (m, n))


def planted(seed, n=200, m=150, curved=1.0, spread=0.0):
    """Built around a KKT point, with dependent rows and zero multipliers, in odd units."""
    rng = np.random.default_rng(seed)
    A = banded(rng, m - 5, n)
    A = sp.vstack([A, A[:5] + A[5:10]], "csr")
    B = banded(rng, n, n).multiply(rng.random((n, 1)) < curved).tocsr()
    H = B.T @ B + sp.eye(n) * (curved == 1.0)
    x = rng.normal(size=n)
    values, kind = np.r_[x, A @ x], rng.choice(5, n + m, p=[0.2, 0.2, 0.1, 0.3, 0.2])
    lower = values - np.choose(kind, [0, 1, 0, 1, INF])
    upper = values + np.choose(kind, [INF, 0, 0, 2, INF])
    y = np.choose(kind, [1, -1, 1, 0, 0]) * rng.random(n + m) * (rng.random(n + m) < 0.8)
    c = y[:n] + A.T @ y[n:] - H @ x
    unit, of_rows = 10 ** rng.uniform(-spread, spread, n), 10 ** rng.uniform(-spread, spread, m)
    D = sp.diags(unit)
    limits = lower[:n] / unit, upper[:n] / unit, (sp.diags(of_rows) @ A @ D).tocsr()
    limits += lower[n:] * of_rows, upper[n:] * of_rows
    fun = c @ x + x @ H @ x / 2
    return SimpleNamespace(H=(D @ H @ D).tocsr(), c=c * unit, limits=limits, x=x / unit, fun=fun)


def assert_kkt(H, c, limits, x, result):
    lower, upper, A, A_lower, A_upper = limits
    values, terms = np.r_[x, A @ x], np.r_[abs(x), abs(A) @ abs(x)] + 1e-3
    low, high = np.r_[lower, A_lower], np.r_[upper, A_upper]
    z, y = result.bound_multipliers, result.row_multipliers
    assert (lower <= x).all() and (x <= upper).all()
    assert (np.maximum(low - values, values - high) <= 1e-8 * terms).all()
    slack = np.where(np.r_[z, y] > 0, values - low, high - values)
    assert (slack <= 1e-8 * terms)[np.r_[z, y] != 0].all()
    np.testing.assert_allclose(c + H @ x, z + A.T @ y, atol=1e-8 * max(1, abs(c).max()))


def assert_proof(limits, result):
    lower, upper, A, A_lower, A_upper = limits
    z, y = result.bound_multipliers, result.row_multipliers
    both = np.r_[z, y]
    limit = np.where(both > 0, np.r_[lower, A_lower], np.r_[upper, A_upper])
    assert result.status == fl.Status.INFEASIBLE
    assert abs(z + A.T @ y).max() <= 1e-9 * abs(both).max()
    assert both[both != 0] @ limit[both != 0] > 1e-6 * abs(both).max()


def highs(c, lower, upper, A, A_lower, A_upper):
    return milp(c, bounds=Bounds(lower, upper), constraints=LinearConstraint(A, A_lower, A_upper))


@pytest.mark.parametrize("spread", [0, 3])
@pytest.mark.parametrize("curved", [1.0, 0.4, 0.0])
def test_planted_minimum(curved, spread, no_dense_form):
    for seed in range(12):
        p = planted(seed, curved=curved, spread=spread)
        r = fl.solve_qp(p.H, p.c, *p.limits)
        assert r.success and r.fun == pytest.approx(p.fun, rel=1e-9), seed
        if not spread:
            assert_kkt(p.H, p.c, p.limits, r.x, r)
        if curved == 1.0:
            np.testing.assert_allclose(r.x, p.x, rtol=1e-6)


def test_linear_programmes_end_as_highs_says(no_dense_form):
    seen = set()
    for seed in range(45):
        rng = np.random.default_rng(seed)
        A, x = banded(rng, 100, 150), rng.random(150)
        centre = A @ x + (seed % 3 == 1) * rng.normal(size=100)
        room = rng.choice([0, 0.5], 100)
        upper = np.full(150, INF if seed % 3 == 2 else 1.0)
        c, limits = rng.normal(size=150), (np.zeros(150), upper, A, centre - room, centre + room)
        peer, r = highs(c, *limits), fl.solve_qp(None, c, *limits)
        seen.add(r.status)
        if peer.success:
            assert r.success and r.fun == pytest.approx(peer.fun, rel=1e-7), seed
            assert_kkt(0 * sp.eye(150), c, limits, r.x, r)
        elif highs(0 * c, *limits).success:
            assert r.status == fl.Status.UNBOUNDED, seed
        else:
            assert_proof(limits, r)
    assert len(seen) == 3


@pytest.mark.parametrize("gap", [1.0, 1e-5])
def test_a_conflict_along_a_whole_chain_is_proved(gap):
    steps = sp.diags([-1.0, 1.0], [0, 1], (HUGE - 1, HUGE), "csr")
    lower, upper = np.full(HUGE, -INF), np.full(HUGE, INF)
    lower[0], upper[-1] = gap, 0.0
    limits = lower, upper, steps, np.zeros(HUGE - 1), np.full(HUGE - 1, INF)
    assert_proof(limits, fl.find_feasible(np.cos(np.arange(HUGE)), *limits))


def test_the_nearest_point_is_the_dense_forms(no_dense_form):
    lower, upper, A, *rows = planted(1).limits
    start = 3 * np.cos(np.arange(200))
    r = fl.find_feasible(start, lower, upper, A, *rows)
    dense = fl.find_feasible(start, lower, upper, A.toarray(), *rows)
    assert r.success and r.fun == pytest.approx(dense.fun)
    np.testing.assert_allclose(r.x, dense.x, atol=1e-9)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "bsr", "array", "triangle"])
def test_every_format_is_read_and_left_as_it_was(form, no_dense_form):
    p = planted(2)
    lower, upper, A, *rows = p.limits
    halves = sp.csr_matrix((A.data.repeat(2) / 2, A.indices.repeat(2), 2 * A.indptr), A.shape)
    if form in ("array", "triangle"):
        H, A = (p.H.toarray() if form == "array" else sp.triu(p.H) + sp.triu(p.H, 1)), halves
    else:
        H, A = p.H.asformat(form), A.asformat(form)
    np.testing.assert_allclose(fl.solve_qp(H, p.c, lower, upper, A, *rows).x, p.x, atol=1e-9)
    assert halves.nnz == 2 * p.limits[2].nnz


def test_memory_follows_the_entries():
    p = planted(3, HUGE, HUGE)
    fl.solve_qp(sp.eye(200), np.ones(200))
    tracemalloc.start()
    r = fl.solve_qp(p.H, p.c, *p.limits)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert r.success and r.fun == pytest.approx(p.fun, rel=1e-10) and peak < 60e6


def test_an_indefinite_hessian_gets_a_minimum_or_a_refusal_and_never_a_saddle():
    def saddle(n):
        return fl.solve_qp(sp.diags([1.0, 1.9, 1.0], [-1, 0, 1], (n, n)), np.zeros(n), -1, 1)

    r = saddle(120)
    assert r.success and r.fun < -1
    with pytest.raises(ValueError, match="H must be positive semidefinite"):
        saddle(HUGE)


def test_a_factor_that_does_not_fit_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(codes, "MAX_FACTOR", 10**6)
    A = banded(np.random.default_rng(0), HUGE, HUGE, reach=HUGE)
    with pytest.raises(ValueError, match=r"too large: the factor .* would take [\d.]+ GB"):
        fl.solve_qp(None, np.ones(HUGE), 0, 1, A, 0)


def test_bad_matrices_are_named():
    p = planted(4)
    lower, upper, A, *rows = p.limits
    spoilt, beyond = A.copy(), A.copy()
    spoilt.data[A.indptr[7]], beyond.indices[0] = np.nan, 200
    for H, matrix, words in (
        (p.H, spoilt, r"A must be finite.*row 7"),
        (p.H * np.nan, A, "H and c must be finite"),
        (p.H, A[:, 1:], "A must have one column for each variable"),
        (p.H[1:], A, "H must have a row and a column"),
        (p.H, beyond, "A is a damaged sparse matrix"),
        (p.H * 1j, A, "H must be a regular array of real numbers"),
        (p.H, sp.coo_array((10**10, 200)), "too large"),
    ):
        with pytest.raises(ValueError, match=words):
            fl.solve_qp(H, p.c, lower, upper, matrix, *rows)


def factorisations(ws):
    return sparse_of((ws._companion or ws)._fields.limits).factorisations


@pytest.mark.parametrize("n", [200, HUGE])
def test_warm_solves_follow_every_change(n, no_dense_form):
    p, x, rng = planted(5, n, n // 2), np.zeros(n), np.random.default_rng(0)
    lower, upper, A, A_lower, A_upper = p.limits
    A_lower, A_upper, H, c = A_lower - 0.1, A_upper + 0.1, p.H, p.c + rng.normal(size=n)
    ws = fl.workspace(lower, upper, A, A_lower, A_upper)
    with pytest.raises(ValueError, match="earlier solve"):
        fl.solve_quadratic(H, c, x, ws, warm=True)
    assert fl.solve_quadratic(H, c, x, ws).success
    cold = factorisations(ws)
    assert fl.solve_quadratic(H, c * (1 + 1e-9), x, ws, warm=True).success
    assert factorisations(ws) == 0
    for change in ("c", "limits", "A", "H", "pattern", "copy", "pickle"):
        if change == "c":
            c = c + 1e-3 * rng.normal(size=n)
        elif change == "limits":
            ws.set_limits(A_upper=(A_upper := A_upper + 1e-3))
        elif change == "A":
            ws.set_matrix(A := A * 1.001)
        elif change in ("H", "pattern"):
            H = H * 1.001 if change == "H" else sp.diags(H.diagonal())
        else:
            ws = ws.copy() if change == "copy" else pickle.loads(pickle.dumps(ws))
        assert fl.solve_quadratic(H, c, x, ws, warm=True).success, change
        assert_kkt(H, c, (lower, upper, A, A_lower, A_upper), x, ws)
        assert change not in ("c", "H") or factorisations(ws) < cold / 2
        np.testing.assert_allclose(ws.row_values, A @ x, atol=1e-9)


def test_a_workspace_serves_other_solves_in_between():
    p, x = planted(6, 120, 60), np.zeros(120)
    lower, upper, A, A_lower, A_upper = p.limits
    ws = fl.workspace(*p.limits)

    def fg(x, g):
        g[:] = p.c + p.H @ x
        return x @ (p.c + g) / 2

    assert fl.solve_quadratic(p.H, p.c, x, ws).fun == pytest.approx(p.fun)
    njit(lambda ws, A: ws.set_matrix(A))(ws, 2 * A.toarray())
    ws.set_limits(A_lower=2 * A_lower, A_upper=2 * A_upper)
    for solve in (fl.solve, fl.solve_quadratic, fl.solve):
        x[:] = 0.0
        objective = (fg,) if solve is fl.solve else (p.H, p.c)
        assert solve(*objective, x, ws, warm=True).fun == pytest.approx(p.fun)


def test_what_a_huge_workspace_cannot_do_is_refused():
    A = sp.eye(HUGE, format="csr")
    ws, x = fl.workspace(None, None, A, 1, 2), np.zeros(HUGE)
    with pytest.raises(ValueError, match="serves only solve_quadratic"):
        fl.solve(lambda x, g: 0.0, x, ws)
    with pytest.raises(ValueError, match="where the workspace's first A had them"):
        ws.set_matrix(sp.eye(HUGE, k=1))
    with pytest.raises(ValueError, match="from Python only"):
        njit(lambda ws, A: ws.set_matrix(A))(ws, np.ones((2, 2)))
    assert fl.solve_quadratic(None, np.ones(HUGE), x, ws).fun == pytest.approx(HUGE)


def test_a_singular_qp_has_a_minimum_just_if_highs_finds_no_ray(no_dense_form):
    """Now and then a ray is not found. The solve must then give up, and not succeed."""
    with_ray, without = [], []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        A, B, c = banded(rng, 100, 150), banded(rng, 10 + 5 * seed, 150), rng.normal(size=150)
        lower, values = np.where(rng.random(150) < 0.05, -INF, 0.0), A @ rng.random(150)
        has_ray = highs(c, np.maximum(lower, -1), 1, sp.vstack([A, B]), 0, 0).fun < -1e-7
        r = fl.solve_qp(B.T @ B, c, lower, None, A, values, values)
        (with_ray if has_ray else without).append(r.status)
    assert set(without) == {fl.Status.SUCCESS}
    assert set(with_ray) <= {fl.Status.UNBOUNDED, fl.Status.ILL_CONDITIONED}
    assert with_ray.count(fl.Status.UNBOUNDED) >= 0.9 * len(with_ray) > 0
