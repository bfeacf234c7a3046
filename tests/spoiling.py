"""Problems with known solutions, spoilt as real data are, and a judge for any driver's answer."""

from dataclasses import replace

import numpy as np
from judge import assert_feasible, problem, quadratic

import fletcher_lc as fl

STAND_INS = [1e10, 1e15, 1e19, 1e20, 1e25, 1e29]


def round_problem(rng):
    """A convex QP with small integer data: full of zeros, ties and degenerate vertices."""
    n, m = rng.integers(2, 9), rng.integers(1, 9)
    x = rng.integers(-2, 4, n) * (rng.random(n) < 0.6) * 1.0
    A = rng.integers(-2, 3, (m, n)) * (rng.random((m, n)) < 0.5) * 1.0
    A[np.arange(m), rng.integers(n, size=m)] = rng.choice([-1, 1, 2], m)
    normals = np.vstack([np.eye(n), A])
    kind = rng.choice(["loose", "lower", "upper", "equal"], n + m, p=[0.45, 0.25, 0.2, 0.1])
    room = rng.choice([1, 2, np.inf], (2, n + m), p=[0.2, 0.2, 0.6])
    lower = normals @ x - np.where((kind == "lower") | (kind == "equal"), 0, room[0])
    upper = normals @ x + np.where((kind == "upper") | (kind == "equal"), 0, room[1])
    y = rng.integers(0, 3, n + m) * np.select([kind == "upper", kind == "loose"], [-1, 0], 1)
    root = rng.integers(-1, 2, (n, n)) * (rng.random() < 0.5)
    H = root @ root.T + np.eye(n)
    c, start = y @ normals - H @ x, rng.integers(-2, 3, n) * (rng.random(n) < 0.4)
    return problem(quadratic(H, c), start, lower[:n], upper[:n], A, lower[n:], upper[n:], x=x), H, c


def residue(rng, shape, share=0.5):
    level = rng.choice([1e-13, 1e-15, 5e-17, 1e-20, 1e-30, 1e-100, 1e-300, 1e-320], shape)
    level = level if rng.random() < 0.3 else level.flat[0]
    return level * rng.uniform(-1, 1, shape) * (rng.random(shape) < share)


def in_limits(p, rng):
    bounds, rows = residue(rng, len(p.x0)), residue(rng, len(p.A))
    moved = p.lower + bounds, p.upper + bounds, p.A_lower + rows, p.A_upper + rows
    return replace(p, **dict(zip(("lower", "upper", "A_lower", "A_upper"), moved, strict=True)))


def in_start(p, rng):
    return replace(p, x0=p.x0 + residue(rng, len(p.x0), 0.8))


def in_coefficients(p, rng):
    return replace(p, A=p.A + residue(rng, p.A.shape))


def far_start(p, rng):
    far = rng.normal(size=len(p.x0)) * 10 ** rng.uniform(3, 12, rng.choice([1, len(p.x0)]))
    return replace(p, x0=p.x0 + far * (rng.random(len(far)) < rng.choice([0.3, 1])))


def tiny_start(p, rng):
    tiny = rng.normal(size=len(p.x0)) * 10 ** rng.uniform(-12, -3, rng.choice([1, len(p.x0)]))
    return replace(p, x0=p.x0 + tiny)


def stand_ins(p, rng):
    big, limits = rng.choice(STAND_INS), ("lower", "upper", "A_lower", "A_upper")
    return replace(p, **{name: np.clip(getattr(p, name), -big, big) for name in limits})


SPOILERS = [in_limits, in_start, in_coefficients, far_start, stand_ins]


def spoil(p, rng, spoilers=SPOILERS):
    for spoiler in spoilers:
        if rng.random() < 0.45:
            p = spoiler(p, rng)
    return p


def from_afar(p, rng):
    """Large sizes magnify the residue in A until it binds."""
    level = rng.choice([1e-13, 1e-15, 5e-17, 1e-20])
    p = replace(p, A=p.A + level * rng.uniform(-1, 1, p.A.shape) * (rng.random(p.A.shape) < 0.5))
    return spoil(far_start(p, rng), rng, [in_limits, stand_ins])


def from_near_zero(p, rng):
    """Tiny sizes do the same, and hide a variable's effect on f."""
    return spoil(tiny_start(p, rng), rng, [in_limits, in_coefficients, stand_ins])


def by_minimize(p, H, c):
    result = p.minimize()
    return result.status, result.x


def by_values(p, H, c, **keywords):
    result = p.minimize(jac=None, **keywords)
    return result.status, result.x


def by_solve(p, H, c):
    def fg(x, g):
        assert_feasible(p, x)
        f, g[:] = p.fg(x)
        return f

    x = p.x0.copy()
    return fl.solve(fg, x, fl.workspace(*p.constraints)).status, x


def by_solve_qp(p, H, c):
    result = fl.solve_qp(H, c, *p.constraints, x0=p.x0)
    return result.status, result.x


def by_find_feasible(p, H, c):
    result = fl.find_feasible(p.x0, *p.constraints)
    assert not result.fun > np.linalg.norm(p.x - p.x0) * (1 + 1e-9) + 1e-9
    return result.status, result.x


DRIVERS = [by_minimize, by_values, by_solve, by_solve_qp, by_find_feasible]


def spoilt_problem(seed, mixture=spoil):
    rng = np.random.default_rng(seed)
    p, H, c = round_problem(rng)
    return mixture(p, rng), H, c


def fault(driver, seed, mixture=spoil):
    """What is wrong with the driver's answer to a spoilt problem, if anything."""
    p, H, c = spoilt_problem(seed, mixture)
    status, x = driver(p, H, c)
    if status != fl.Status.SUCCESS:
        return fl.Status(status).name
    assert_feasible(p, x)
    return None if driver is by_find_feasible or np.abs(x - p.x).max() <= 1e-4 else "false success"


def spoilt_conflict(seed):
    """One more row contradicts a combination of the others, by 1."""
    rng = np.random.default_rng(seed)
    p = round_problem(rng)[0]
    normals, lower = np.vstack([np.eye(len(p.x0)), p.A]), np.r_[p.lower, p.A_lower]
    y = rng.integers(0, 3, len(lower)) * np.isfinite(lower)
    if not (y @ normals).any():  # residue would be all of that row
        return spoilt_conflict(seed + 10**6)
    return spoil(p.with_rows(y @ normals, -np.inf, y[y > 0] @ lower[y > 0] - 1), rng)
