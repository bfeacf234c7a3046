"""Problems, and checks on a solution that share no code with the solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, lsq_linear, nnls

import fletcher_lc as fl


@dataclass
class Problem:
    fg: Callable
    x0: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    A: np.ndarray
    A_lower: np.ndarray
    A_upper: np.ndarray
    x: np.ndarray | None = None  # the solution, where it is known and unique
    f: float | None = None

    @property
    def constraints(self):
        return self.lower, self.upper, self.A, self.A_lower, self.A_upper

    def minimize(self, jac=True, **keywords):
        """Run fl.minimize, and insist that every evaluation is feasible."""

        def watched(x):
            assert_feasible(self, x)
            with np.errstate(all="ignore"):
                return self.fg(x) if jac else self.fg(x)[0]

        rows = [LinearConstraint(self.A, self.A_lower, self.A_upper)] if len(self.A) else []
        bounds = Bounds(self.lower, self.upper)
        return fl.minimize(watched, self.x0, jac=jac, bounds=bounds, constraints=rows, **keywords)

    def in_units(self, f=1.0, x=1.0, rows=1.0):
        """The same problem with f, the variables and the rows multiplied by these factors."""

        def fg(y):
            value, gradient = self.fg(y / x)
            return f * value, f * gradient / x

        A = (self.A.T * rows).T / x
        limits = self.lower * x, self.upper * x, A, self.A_lower * rows, self.A_upper * rows
        return Problem(fg, self.x0 * x, *limits)

    def with_rows(self, A, A_lower, A_upper):
        limits = {"A_lower": np.r_[self.A_lower, A_lower], "A_upper": np.r_[self.A_upper, A_upper]}
        return replace(self, A=np.vstack([self.A, A]), **limits)


def problem(fg, x0, lower=-np.inf, upper=np.inf, A=(), A_lower=-np.inf, A_upper=np.inf, **known):
    x0 = np.array(x0, float)
    A = np.array(A, float).reshape(-1, len(x0))
    bounds = [np.full(len(x0), limit, float) for limit in (lower, upper)]
    limits = [np.full(len(A), limit, float) for limit in (A_lower, A_upper)]
    return Problem(fg, x0, *bounds, A, *limits, **known)


def distance_to(target):
    return lambda x: (0.5 * (x - target) @ (x - target), x - target)


def quadratic(H, c):
    return lambda x: (c @ x + 0.5 * x @ H @ x, c + H @ x)


def rosenbrock(x):
    bend, miss = x[1:] - x[:-1] ** 2, 1 - x[:-1]
    g = np.r_[-400 * bend * x[:-1] - 2 * miss, 0] + np.r_[0, 200 * bend]
    return 100 * bend @ bend + miss @ miss, g


def assert_feasible(p, x):
    assert (p.lower <= x).all() and (x <= p.upper).all()
    allowed = 1e-9 * np.maximum(np.abs(p.A) @ np.abs(x), np.abs(p.A).max(axis=1))
    assert (p.A_lower - p.A @ x <= allowed).all() and (p.A @ x - p.A_upper <= allowed).all()


def kkt_residual(p, x):
    """The distance of g from the cone of the active normals, relative to max(1, |g|)."""
    normals, g = np.vstack([np.eye(len(x)), p.A]), p.fg(x)[1]
    near = 1e-8 * np.maximum(np.abs(normals) @ np.abs(x), np.abs(normals).max(axis=1))
    below = normals @ x - np.r_[p.lower, p.A_lower] <= near
    above = np.r_[p.upper, p.A_upper] - normals @ x <= near
    cone = np.vstack([normals[below], -normals[above], np.zeros(len(x))]).T
    cone = cone / np.maximum(np.linalg.norm(cone, axis=0), 1e-300)
    weights, claimed = nnls(cone, g, maxiter=100 * cone.size)
    if np.linalg.norm(g - cone @ weights) > claimed + 1e-9 * np.linalg.norm(g):  # as in SciPy 1.15
        weights = lsq_linear(cone, g, (0, np.inf), "bvls", tol=1e-14).x
    return np.abs(g - cone @ weights).max() / max(1, np.abs(g).max())


def assert_kkt(p, x, tolerance=1e-5):
    assert_feasible(p, x)
    assert kkt_residual(p, x) <= tolerance


def assert_proves_infeasibility(p, result):
    """Farkas: the multipliers combine the constraints into 0 >= something positive."""
    y = np.r_[result.bound_multipliers, result.row_multipliers]
    normals, used = np.vstack([np.eye(len(p.x0)), p.A]), y != 0
    assert np.abs(y @ normals).max() <= 1e-9 * max(1e-300, (np.abs(y) @ np.abs(normals)).max())
    limits = np.where(y > 0, np.r_[p.lower, p.A_lower], np.r_[p.upper, p.A_upper])
    assert y[used] @ limits[used] > 0
    assert np.array_equal(np.r_[result.active_bounds, result.active_rows], -np.sign(y))


def highs(p, c):
    below, above = np.isfinite(p.A_lower), np.isfinite(p.A_upper)
    A, b = np.vstack([-p.A[below], p.A[above]]), np.r_[-p.A_lower[below], p.A_upper[above]]
    return linprog(c, A, b, bounds=np.c_[p.lower, p.upper])


def around_kkt_point(seed, degenerate=False, convex=True):
    """A problem built around a chosen KKT point, which is its only minimum if it is convex."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 14))
    m = int(rng.integers(0, 4 * n if degenerate else n))
    x, A = rng.normal(size=n), rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.7)
    if degenerate and m > 2:
        A[-1] = A[0] - 2 * A[1]
    normals = np.vstack([np.eye(n), A])
    kind = rng.choice(["loose", "lower", "upper", "equal"], n + m, p=[0.5, 0.22, 0.22, 0.06])
    room = rng.choice([0.5, 3.0, np.inf] if convex else [0.5, 3.0], (2, n + m))
    lower = normals @ x - np.where((kind == "lower") | (kind == "equal"), 0, room[0])
    upper = normals @ x + np.where((kind == "upper") | (kind == "equal"), 0, room[1])
    y = rng.uniform(0.1, 2, n + m) * np.select([kind == "upper", kind == "loose"], [-1, 0], 1)
    if degenerate:
        y *= rng.random(n + m) < 0.5
    root, g = rng.normal(size=(n, n)), y @ normals
    H = root @ root.T / n + 0.1 * np.eye(n) if convex else root + root.T

    def fg(z):
        d = z - x
        return g @ d + d @ H @ d / 2 + (d**4).sum() / 4, g + H @ d + d**3

    start = x + 3 * rng.normal(size=n)
    return Problem(fg, start, lower[:n], upper[:n], A, lower[n:], upper[n:], x, 0.0)
