"""Problems from Hock and Schittkowski, Test Examples for Nonlinear Programming Codes (1981).

Each objective is written once as a formula. Its gradient is the complex-step derivative.
"""

import numpy as np
from judge import problem
from numba import njit

inf, root3 = np.inf, np.sqrt(3)
ENERGIES = np.array(
    [-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179]
)


@njit
def formula(number, x):
    a, b = x[0], x[1]
    if number == 1:
        return 100 * (b - a * a) ** 2 + (1 - a) ** 2
    if number == 4:
        return (a + 1) * (a + 1) * (a + 1) / 3 + b
    if number == 5:
        return np.sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1
    if number == 9:
        return np.sin(np.pi * a / 12) * np.cos(np.pi * b / 16)
    if number == 21:
        return 0.01 * a * a + b * b - 100
    if number == 24:
        return ((a - 3) ** 2 - 9) * b * b * b / (27 * root3)
    c = x[2]
    if number == 28:
        return (a + b) ** 2 + (b + c) ** 2
    if number == 35:
        return 9 - 8 * a - 6 * b - 4 * c + 2 * a * a + 2 * b * b + c * c + 2 * a * b + 2 * a * c
    if number == 36 or number == 37:
        return -a * b * c
    if number == 41:
        return 2 - a * b * c
    if number == 62:
        first = 255 * np.log((a + b + c + 0.03) / (0.09 * a + b + c + 0.03))
        second = 280 * np.log((b + c + 0.03) / (0.07 * b + c + 0.03))
        return -32.174 * (first + second + 290 * np.log((c + 0.03) / (0.13 * c + 0.03)))
    d = x[3]
    if number == 38:
        valleys = 100 * (b - a * a) ** 2 + (1 - a) ** 2 + 90 * (d - c * c) ** 2 + (1 - c) ** 2
        return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)
    if number == 76:
        return a * a + 0.5 * b * b + c * c + 0.5 * d * d - a * c + c * d - a - 3 * b + c - d
    e = x[4]
    if number == 45:
        return 2 - a * b * c * d * e / 120
    if number == 48:
        return (a - 1) ** 2 + (b - c) ** 2 + (d - e) ** 2
    if number == 50:
        return (a - b) ** 2 + (b - c) ** 2 + ((c - d) ** 2) ** 2 + (d - e) ** 2
    if number == 53:
        return (a - b) ** 2 + (b + c - 2) ** 2 + (d - 1) ** 2 + (e - 1) ** 2
    f, total = 0j, x.sum()
    for i in range(10):  # number 112
        f += x[i] * (ENERGIES[i] + np.log(x[i] / total))
    return f


@njit
def compiled_fg(x, g, number):
    z = x.astype(np.complex128)
    for i in range(len(x)):
        z[i] += 1e-30j
        g[i] = formula(number, z).imag * 1e30
        z[i] = x[i]
    return formula(number, z).real


def _problem(number, *data, x=None, f):
    def fg(x):
        g = np.empty(len(x))
        return compiled_fg(x, g, number), g

    return number, problem(fg, *data, x=x, f=f)


ATOMS = [
    [1, 2, 2, 0, 0, 1, 0, 0, 0, 1],
    [0, 0, 0, 1, 2, 1, 1, 0, 0, 0],
    [0, 0, 1, 0, 0, 0, 1, 1, 2, 1],
]
PROBLEMS = dict(
    [
        _problem(1, [-2, 1], [-inf, -1.5], x=[1, 1], f=0),
        _problem(4, [1.125, 0.125], [1, 0], x=[1, 0], f=8 / 3),
        _problem(
            5,
            [0, 0],
            [-1.5, -3],
            [4, 3],
            x=[0.5 - np.pi / 3, -0.5 - np.pi / 3],
            f=-root3 / 2 - np.pi / 3,
        ),
        _problem(9, [0, 0], -inf, inf, [4, -3], 0, 0, f=-0.5),
        _problem(21, [-1, -1], [2, -50], 50, [10, -1], 10, x=[2, 0], f=-99.96),
        _problem(
            24, [1, 0.5], 0, inf, [[1 / root3, -1], [1, root3]], 0, [inf, 6], x=[3, root3], f=-1
        ),
        _problem(28, [-4, 1, 1], -inf, inf, [1, 2, 3], 1, 1, x=[0.5, -0.5, 0.5], f=0),
        _problem(35, [0.5] * 3, 0, inf, [1, 1, 2], -inf, 3, x=[4 / 3, 7 / 9, 4 / 9], f=1 / 9),
        _problem(36, [10] * 3, 0, [20, 11, 42], [1, 2, 2], -inf, 72, x=[20, 11, 15], f=-3300),
        _problem(37, [10] * 3, 0, 42, [1, 2, 2], 0, 72, x=[24, 12, 12], f=-3456),
        _problem(38, [-3, -1, -3, -1], -10, 10, x=[1] * 4, f=0),
        _problem(
            41, [2] * 4, 0, [1, 1, 1, 2], [1, 2, 2, -1], 0, 0, x=[2 / 3, 1 / 3, 1 / 3, 2], f=52 / 27
        ),
        _problem(45, [2] * 5, 0, [1, 2, 3, 4, 5], x=[1, 2, 3, 4, 5], f=1),
        _problem(
            48,
            [3, 5, -3, 2, -2],
            -inf,
            inf,
            [[1] * 5, [0, 0, 1, -2, -2]],
            [5, -3],
            [5, -3],
            x=[1] * 5,
            f=0,
        ),
        _problem(
            50,
            [35, -31, 11, 5, -5],
            -inf,
            inf,
            [[1, 2, 3, 0, 0], [0, 1, 2, 3, 0], [0, 0, 1, 2, 3]],
            6,
            6,
            x=[1] * 5,
            f=0,
        ),
        _problem(
            53,
            [2] * 5,
            -10,
            10,
            [[1, 3, 0, 0, 0], [0, 0, 1, 1, -2], [0, 1, 0, 0, -1]],
            0,
            0,
            x=np.array([-33, 11, 27, -5, 11]) / 43,
            f=176 / 43,
        ),
        _problem(
            62,
            [0.7, 0.2, 0.1],
            0,
            1,
            [1, 1, 1],
            1,
            1,
            x=[0.6178126908, 0.328202223, 0.05398508606],
            f=-26272.51448,
        ),
        _problem(
            76,
            [0.5] * 4,
            0,
            inf,
            [[1, 2, 1, 1], [3, 1, 2, -1], [0, -1, -4, 0]],
            -inf,
            [5, 4, -1.5],
            x=[3 / 11, 23 / 11, 0, 6 / 11],
            f=-103 / 22,
        ),
        # The book prints -47.707579; CUTEst and later solvers agree on this lower value.
        _problem(112, [0.1] * 10, 1e-6, inf, ATOMS, [2, 1, 1], [2, 1, 1], f=-47.76109086),
    ]
)
