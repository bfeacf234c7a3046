"""The cache, and Numba's switches: each needs processes of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fletcher_lc as fl
from fletcher_lc._compiler import link as _link

COMPILING = "compiling the kernel"
PROBE = """
from fletcher_lc._compiler import build, link
build.quick_build = lambda binary: exit(print("compiles"))
link.load()
"""
SIMULATION = """
import numpy as np, fletcher_lc as fl
from numba import njit, prange

@njit(cache=True)
def fg(x, g, a):
    g[0] = 2 * (x[0] - a)
    return (x[0] - a) ** 2

@njit(cache=True, parallel={parallel})
def simulate(count):
    x = np.zeros((count, 1))
    for k in prange(count):
        ws = fl.workspace(np.zeros(1), np.full(1, 2.0))
        fl.solve(fg, x[k], ws, args=(1.0 * k,))
        x[k, 0] += ws.active_bounds[0]
    return x.sum()

print(round(simulate(4), 6), sum(simulate.stats.cache_hits.values()))
"""
ALLOCATIONS = """
import numpy as np, fletcher_lc as fl
from numba import njit
from numba.core.runtime import rtsys

@njit
def value(x, a):
    return (x[0] - a) ** 4 + (x[1] - x[0]) ** 2

@njit
def fg(x, g, a):
    g[0], g[1] = 4 * (x[0] - a) ** 3 - 2 * (x[1] - x[0]), 2 * (x[1] - x[0])
    return value(x, a)

@njit
def simulate(steps):
    x, ws, total = np.zeros(2), fl.workspace(np.zeros(2), None, np.ones((1, 2)), None, 3.0), 0.0
    for k in range(steps):
        ws.set_limits(A_upper=3.0 + k)
        total += fl.solve(fg, x, ws, (1.0 * k,), k % 2 == 1).fun + ws.row_multipliers[0]
        total += fl.solve(value, x, ws, (k + 0.5,), jac=False).fun
    return total

simulate(0)
for steps in (0, 50):
    before = rtsys.get_allocation_stats()
    simulate(steps)
    after = rtsys.get_allocation_stats()
    print(after.alloc - before.alloc, after.free - before.free)
"""


def start(folder, *arguments, **environment):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    command = [sys.executable, "-W", "error::UserWarning", *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen(command, cwd=folder, env=inherited | environment, **pipes)


def output(process):
    text = process.communicate(timeout=600)[0]
    assert process.returncode == 0, text
    return text


def test_cache_survives_races_read_only_folders_damage_and_edits(tmp_path):
    package = tmp_path / "fletcher_lc"
    shutil.copytree(Path(fl.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (
        package / "kernel" / "__pycache__"
    ).touch()  # a file in its place: not even root can write there
    home = {"XDG_CACHE_HOME": str(tmp_path / "cache")}

    def demo(**more):
        return start(tmp_path, "-m", "fletcher_lc", **home | more)

    for process in [demo(), demo()]:
        assert COMPILING in output(process)
    (stored,) = (tmp_path / "cache" / "fletcher_lc").iterdir()
    assert COMPILING not in output(demo())

    # An installation that carries the cache needs no other place.
    (package / "kernel" / "__pycache__").unlink()
    (package / "kernel" / "__pycache__").mkdir()
    shipped = Path(shutil.move(stored, package / "kernel" / "__pycache__"))
    assert COMPILING not in output(demo(XDG_CACHE_HOME=os.devnull))

    intact = shipped.read_bytes()
    shipped.write_bytes(intact[:-100])
    assert "compiles" in output(start(tmp_path, "-c", PROBE, **home))
    shipped.write_bytes(intact)
    assert "compiles" in output(start(tmp_path, "-c", PROBE, NUMBA_BOUNDSCHECK="1", **home))
    with (package / "kernel" / "dense.py").open("a") as deepest_file:
        deepest_file.write("# an edit\n")
    assert "compiles" in output(start(tmp_path, "-c", PROBE, **home))


@pytest.mark.parametrize("parallel", [False, True])
def test_users_cached_simulation_runs_in_a_new_process(tmp_path, parallel):
    _link.load()
    (tmp_path / "simulation.py").write_text(SIMULATION.format(parallel=parallel))
    assert output(start(tmp_path, "simulation.py")).split() == ["6.0", "0"]
    assert output(start(tmp_path, "simulation.py")).split() == ["6.0", "1"]


def test_solve_allocates_nothing_and_leaks_nothing(tmp_path):
    without, with_solves = output(
        start(tmp_path, "-c", ALLOCATIONS, NUMBA_NRT_STATS="1")
    ).splitlines()
    allocated, freed = map(int, with_solves.split())
    assert without == with_solves and allocated == freed > 0


def test_runs_uncompiled_and_without_scipy(tmp_path):
    demo = "import sys; sys.modules['scipy'] = None; from fletcher_lc.__main__ import main; main()"
    assert output(start(tmp_path, "-c", demo, NUMBA_DISABLE_JIT="1")).count("-47.76109") == 2
