"""`python -m fletcher_lc`: compile the kernel, and solve one problem through both drivers.

The problem is number 112 of Hock and Schittkowski: the chemical equilibrium of hydrazine and
oxygen, as ten amounts that minimise the Gibbs energy while conserving three elements.
"""

import argparse
import sys
import time

import numpy as np
from numba import config, njit

import fletcher_lc as fl

from ._compiler import build, link
from ._compiler.views import Vector

ENERGIES = np.array(
    [-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179]
)
ATOMS = np.array(
    [[1, 2, 2, 0, 0, 1, 0, 0, 0, 1], [0, 0, 0, 1, 2, 1, 1, 0, 0, 0], [0, 0, 1, 0, 0, 0, 1, 1, 2, 1]]
)
ELEMENTS = np.array([2.0, 1.0, 1.0])


def gibbs(x: Vector) -> tuple[float, Vector]:
    potentials = ENERGIES + np.log(x / x.sum())
    return x @ potentials, potentials


@njit
def compiled_gibbs(x: Vector, g: Vector) -> float:
    f, total = 0.0, x.sum()
    for i in range(len(x)):
        g[i] = ENERGIES[i] + np.log(x[i] / total)
        f += x[i] * g[i]
    return f


def main(everything: bool = False) -> int:
    print(f"fletcher_lc {fl.__version__}", flush=True)
    if not config.DISABLE_JIT:
        began = time.perf_counter()
        build.always_announce = True
        dense, others = [link.WIDE, *link.NARROW.values()], [link.LIMITED, link.FIT]
        for binary in [link.ENTRY, *dense, *(others if everything else [])]:
            binary.load()
        print(f"The compiled kernel was ready after {time.perf_counter() - began:.2f} s.")

    print("\nChemical equilibrium (Hock-Schittkowski 112), by fl.minimize with a Python function:")
    x = np.full(10, 0.1)
    result = fl.minimize(gibbs, x, jac=True, bounds=[(1e-6, None)] * 10, A_eq=ATOMS, b_eq=ELEMENTS)
    print(result)

    print("\nThe same, by fl.solve with a compiled function:")
    ws = fl.workspace(np.full(10, 1e-6), None, ATOMS, ELEMENTS, ELEMENTS)
    compiled = fl.solve(compiled_gibbs, x, ws)
    print(compiled)
    return 0 if result.success and compiled.success else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m fletcher_lc", description="Compile the kernel.")
    parser.add_argument("--all", action="store_true", help="also for large problems and fits")
    sys.exit(main(parser.parse_args().all))
