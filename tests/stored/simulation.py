"""A user's program, with cached functions that use all that release 0.1.0 offered in `@njit`."""

import numpy as np
from numba import njit, prange

import fletcher_lc as fl


@njit
def fg(x, g, a):
    f = 0.0
    for i in range(len(x)):
        g[i] = 2 * (x[i] - a)
        f += (x[i] - a) ** 2
    return f


@njit
def value(x, a):
    return ((x - a) ** 2).sum()


@njit
def hess(x, H, a):
    for i in range(len(x)):
        H[i, i] = 2.0


@njit(cache=True)
def make(n, update):
    return fl.workspace(np.zeros(n), 1.0, [[1.0] * n], None, 1.5, update=update)


@njit(cache=True)
def step(ws, x, a):
    ws.set_limits(A_upper=1.0)
    result = fl.solve(fg, x, ws, a, hess=hess)
    again = fl.solve(value, x.copy(), ws.copy(), (a,), jac=False, warm=True)
    return result, again.status == fl.Status.SUCCESS, ws.gamma, ws.row_multipliers


@njit(cache=True)
def subproblems(H, c):
    return fl.solve_qp(H, c, 0.0, 1.0), fl.find_feasible(c, 0.0, 1.0)


@njit(cache=True, parallel=True)
def sweep(ws, x, targets, out):
    for k in prange(len(targets)):
        out[k] = fl.solve(fg, x[k], ws.copy(), targets[k]).fun
