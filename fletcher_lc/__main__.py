"""`python -m fletcher_lc`: compile all of the kernel, and solve one problem through both drivers.

The problem is number 112 of Hock and Schittkowski: the chemical equilibrium of hydrazine and
oxygen, as ten amounts that minimise the Gibbs energy while conserving three elements.
"""

import argparse
import os
import sys
import time

import numpy as np
from numba import config, njit

import fletcher_lc as fl

from ._build import build, link
from ._build.rehearsal import second_process
from ._compiler import symbols
from ._compiler.views import Vector

ENERGIES = np.array(
    [-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179]
)
ATOMS = np.array(
    [[1, 2, 2, 0, 0, 1, 0, 0, 0, 1], [0, 0, 0, 1, 2, 1, 1, 0, 0, 0], [0, 0, 1, 0, 0, 0, 1, 1, 2, 1]]
)
ELEMENTS = np.array([2.0, 1.0, 1.0])
LEAST_ENERGY = -47.76109086

_FOR_SECOND_CORE = (symbols.LIMITED, symbols.FIT)  # they take about as long as the others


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


def _load(*binaries: str) -> None:
    build.on_request = True
    for name in binaries:
        link.BINARIES[name].load()


def compile_everything() -> None:
    """A second process, if there is a core for it, leaves its share in the cache."""
    share = [name for name in _FOR_SECOND_CORE if not build.is_stored(name)]
    if share and (os.cpu_count() or 1) > 1:
        with second_process(f"from fletcher_lc.__main__ import _load; _load(*{share})") as second:
            _load(*(name for name in symbols.BINARIES if name not in share))
            if second:
                second.wait()
    _load(*symbols.BINARIES)


def main() -> int:
    print(f"fletcher_lc {fl.__version__}", flush=True)
    if not config.DISABLE_JIT:
        began = time.perf_counter()
        compile_everything()
        print(f"The compiled kernel was ready after {time.perf_counter() - began:.2f} s.")

    print("\nChemical equilibrium (Hock-Schittkowski 112), by fl.minimize with a Python function:")
    x = np.full(10, 0.1)
    result = fl.minimize(gibbs, x, jac=True, bounds=[(1e-6, None)] * 10, A_eq=ATOMS, b_eq=ELEMENTS)
    print(result)

    print("\nThe same, by fl.solve with a compiled function:")
    ws = fl.workspace(np.full(10, 1e-6), None, ATOMS, ELEMENTS, ELEMENTS)
    compiled = fl.solve(compiled_gibbs, x, ws)
    print(compiled)
    if all(r.success and abs(r.fun - LEAST_ENERGY) < 1e-6 for r in (result, compiled)):
        return 0
    print(f"\nThat is wrong: the minimum is {LEAST_ENERGY}.", file=sys.stderr)
    return 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m fletcher_lc", description="Compile the kernel.")
    parser.add_argument("--all", action="store_true", help=argparse.SUPPRESS)  # now the default
    parser.parse_args()
    sys.exit(main())
