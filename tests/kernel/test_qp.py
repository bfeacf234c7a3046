import numpy as np
import pytest
from judge import around_kkt_point, assert_kkt, highs, problem, quadratic
from pieces import run
from scipy.linalg import null_space

import fletcher_lc as fl
from fletcher_lc._compiler.jit import kernel
from fletcher_lc.kernel.factors.dense.null_space import promote_all
from fletcher_lc.kernel.start import first_point
from fletcher_lc.kernel.subproblem.box import set_box
from fletcher_lc.kernel.subproblem.interface import minimise_model, safeguard
from fletcher_lc.kernel.updates.interface import load_gamma


@kernel
def one_qp(w):
    first_point(w)
    for i in range(w.n):
        w.g[i] = w.linear[i]
    load_gamma(w, w.user_gamma)
    w.region.radius = w.first_radius
    set_box(w, w.region.radius, w.region.size, 1.0)
    minimise_model(w)


@kernel
def only_safeguard(w):
    safeguard(w)


def model_step(H, g, p, radius):
    """δ from one QP at x = 0, the region that it is sought in, and the workspace."""
    ws = fl.workspace(*p.constraints, scale=1, gamma=H, radius=radius)
    ws._fields.linear[:] = g
    run(one_qp, ws)
    box = np.maximum(p.lower, -radius), np.minimum(p.upper, radius)
    return (
        ws._fields.qp.step[: len(g)],
        problem(quadratic(H, g), 0 * g, *box, *p.constraints[2:]),
        ws,
    )


def random_model(seed, kind):
    """Γ, g, and constraints that hold at the origin, many of them with equality."""
    base, rng = around_kkt_point(seed, degenerate=seed % 2), np.random.default_rng(seed)
    n, values = len(base.x), base.A @ base.x
    limits = (
        base.lower - base.x,
        base.upper - base.x,
        base.A,
        base.A_lower - values,
        base.A_upper - values,
    )
    root = rng.normal(size=(n, n))
    H = {
        "convex": root @ root.T,
        "singular": root[:, : n // 2] @ root[:, : n // 2].T,
        "zero": 0 * root,
        "indefinite": root + root.T,
        "concave": -root @ root.T,
    }[kind]
    return H, 3 * rng.normal(size=n), problem(None, np.zeros(n), *limits)


def assert_local_minimum(region, H, x):
    assert_kkt(region, x, 1e-9)
    normals = np.vstack([np.eye(len(x)), region.A])
    slack = np.minimum(
        normals @ x - np.r_[region.lower, region.A_lower],
        np.r_[region.upper, region.A_upper] - normals @ x,
    )
    Z = null_space(np.vstack([normals[slack < 1e-9], 0 * x]))
    assert np.linalg.eigvalsh(Z.T @ H @ Z).min(initial=0) >= -1e-9


every_kind = pytest.mark.parametrize(
    "kind", ["convex", "singular", "zero", "indefinite", "concave"]
)


@every_kind
@pytest.mark.parametrize("seed", range(30))
def test_one_qp_finds_a_local_minimum_in_the_box(seed, kind):
    H, g, p = random_model(seed, kind)
    step, region, _ = model_step(H, g, p, 1.5)
    assert_local_minimum(region, H, np.clip(step, region.lower, region.upper))
    if kind == "zero":
        assert g @ step == pytest.approx(highs(region, g).fun, abs=1e-9)


def best_on_lp_segment(H, g, region):
    segment = np.linspace(0, 1, 2001)[:, None] * highs(region, g).x
    return min(region.fg(point)[0] for point in segment)


def test_safeguard_replaces_poor_local_minima():
    replaced = 0
    for seed in range(300):
        H, g, p = random_model(seed, "indefinite")
        step, region, ws = model_step(H, g, p, 1.5)
        before = region.fg(step)[0]
        run(only_safeguard, ws)
        assert region.fg(step)[0] <= before + 1e-12
        assert_local_minimum(region, H, np.clip(step, region.lower, region.upper))
        if ws._fields.qp.nonconvex:
            assert region.fg(step)[0] <= best_on_lp_segment(H, g, region) + 1e-7
        replaced += region.fg(step)[0] < before - 1e-6
    assert replaced >= 5


@pytest.mark.parametrize("seed", range(10))
def test_safeguard_leaves_a_convex_model_alone(seed):
    H, g, p = random_model(seed, "convex")
    step, region, ws = model_step(H, g, p, 1.5)
    before = step.copy()
    run(only_safeguard, ws)
    assert np.array_equal(step, before) and not ws._fields.qp.saved_step.any()
    assert region.fg(step)[0] <= best_on_lp_segment(H, g, region) + 1e-9


@every_kind
@pytest.mark.parametrize("seed", range(20))
def test_solve_qp(seed, kind):
    H, c, p = random_model(seed, kind)
    p = problem(
        quadratic(H, c),
        5 + p.x0,
        np.maximum(p.lower, -500),
        np.minimum(p.upper, 500),
        *p.constraints[2:],
    )
    result = fl.solve_qp(H, c, *p.constraints, x0=p.x0)
    assert result.success and result.fun == pytest.approx(p.fg(result.x)[0])
    assert_local_minimum(p, H, result.x)
    assert result.bound_multipliers + p.A.T @ result.row_multipliers == pytest.approx(
        p.fg(result.x)[1], abs=1e-7
    )


def test_beales_example_does_not_cycle():
    A = [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]]
    assert fl.solve_qp(
        None, [-0.75, 150, -0.02, 6], 0, None, A, None, [0, 0, 1]
    ).fun == pytest.approx(-0.05)


@pytest.mark.parametrize(
    "H, lower, upper, least",
    [
        ([[-2]], -1, 0, -1),
        ([[-2]], 0, 1, -1),
        ([[0, 1], [1, 0]], -1, 1, -1),
        ([[0, -1], [-1, 0]], 0, 1, -1),
    ],
)
def test_solve_qp_leaves_a_stationary_start(H, lower, upper, least):
    assert fl.solve_qp(H, np.zeros(len(H)), lower, upper).fun == pytest.approx(least)


def test_solve_qp_failures():
    assert fl.solve_qp(np.diag([1, -1]), [0, 1]).status == fl.Status.UNBOUNDED
    assert fl.solve_qp(np.diag([1, 0]), [0, 1]).status == fl.Status.UNBOUNDED
    assert fl.solve_qp(None, [1], 0, 1, [[1]], 2).status == fl.Status.INFEASIBLE
    for H, c in (([[np.nan]], [1]), ([[1]], [np.inf]), (np.eye(2), [1])):
        with pytest.raises(ValueError, match="H "):
            fl.solve_qp(H, c)


@kernel
def factorise(w):
    first_point(w)
    load_gamma(w, w.user_gamma)
    promote_all(w)


@pytest.mark.parametrize("seed", range(10))
def test_rounding_error_on_the_curved_variables_is_no_curvature(seed):
    """The rows tie the only curved variables to zero, so H vanishes on the whole face."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(6, 6)) @ np.vstack([np.eye(3, 12), rng.normal(size=(3, 12))])
    H = np.diag(np.arange(12) < 3).astype(float)
    ws = fl.workspace(np.full(12, -np.inf), None, A, 0, 0, scale=1, gamma=H)
    run(factorise, ws)
    assert (ws._fields.working.n_curved, ws._fields.working.n_flat) == (0, 6)


@pytest.mark.parametrize("rank", [0, 5, 14])
@pytest.mark.parametrize("seed", range(5))
def test_factors_without_rows(seed, rank):
    rng = np.random.default_rng(seed)
    root, fixed = rng.normal(size=(14, rank)), rng.permutation(14) < 3
    H, reach = root @ root.T, np.where(fixed, 0, 1.0)
    ws = fl.workspace(-reach, reach, scale=1, gamma=H)
    run(factorise, ws)
    held = ws._fields.working
    C, F = held.curved[: held.n_curved, :14], held.flat[: held.n_flat, :14]
    assert len(C) == min(rank, 11) and pytest.approx(np.eye(len(C)), abs=1e-8) == C @ H @ C.T
    assert np.linalg.matrix_rank(np.vstack([C, F, np.eye(14)[fixed]])) == 14 == len(C) + len(F) + 3


@pytest.mark.parametrize(("n", "rough", "solves_lp"), [(20, 1, False), (20, 0, True), (8, 1, True)])
def test_large_guess_whose_decrease_is_proved_is_spared_the_lp(n, rough, solves_lp):
    """The LP starts from fresh factors, which is how it shows."""
    free = problem(None, np.zeros(n))
    *_, ws = model_step(np.diag(np.r_[-1.0, np.full(n - 1, 10.0)]), np.ones(n), free, 1.0)
    w = ws._fields
    assert w.qp.nonconvex and w.working.pivots
    w.gamma.rough = rough
    run(only_safeguard, ws)
    assert (w.working.pivots == 0) == solves_lp
