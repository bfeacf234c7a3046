"""A user's program, with cached functions that use what release 0.2.0 added in `@njit`."""

import numpy as np
from numba import njit

import fletcher_lc as fl


@njit
def line(p, r, t, y):
    for k in range(len(t)):
        r[k] = p[0] * t[k] + p[1] - y[k]


@njit
def line_jacobian(p, J, t, y):
    for k in range(len(t)):
        J[k, 0], J[k, 1] = t[k], 1.0


@njit
def bowl(x):
    return ((x - 0.25) * (x - 0.25)).sum()


@njit(cache=True)
def fit(t, y):
    p, q = np.zeros(2), np.zeros(2)
    first, second = fl.fit_workspace(len(t), p, None), fl.fit_workspace(len(t), q, None)
    by_differences = fl.least_squares(line, p, args=(t, y), ws=first)
    return (p, by_differences), (
        q,
        fl.least_squares(line, q, line_jacobian, args=(t, y), ws=second),
    )


@njit(cache=True)
def control(ws, H, row):
    x = np.zeros(ws.n)
    fl.solve_quadratic(H, 0.0, x, ws)
    ws.set_matrix(row)
    fl.solve_quadratic(H, 0.0, x, ws, warm=True)
    return x, ws.noise


@njit(cache=True)
def by_complex_step(n):
    x = np.zeros(n)
    fl.solve(bowl, x, fl.workspace(x, 1.0), jac="cs")
    return x
