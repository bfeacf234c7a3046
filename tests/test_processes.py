"""The cache, and Numba's switches: each needs processes of its own."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numba
import pytest
from renamed_numba import copy_renamed

import fletcher_lc as fl
from fletcher_lc._build import build, cache, link
from fletcher_lc._compiler import symbols

# Loads the kernel's entry, which is quick to compile, and prints a word if it had to.
LOAD = """
from fletcher_lc._build import build, link
quick_build = build.quick_build
build.quick_build = lambda binary: print("compiles") or {action}
link.load()
"""
COMPILE, PROBE = LOAD.format(action="quick_build(binary)"), LOAD.format(action="exit()")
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
    A, H = np.ones((1, 2)), np.eye(2)
    x, ws, total = np.zeros(2), fl.workspace(np.zeros(2), None, np.ones((1, 2)), None, 3.0), 0.0
    for k in range(steps):
        ws.set_limits(A_upper=3.0 + k)
        total += fl.solve(fg, x, ws, (1.0 * k,), k % 2 == 1).fun + ws.row_multipliers[0]
        total += fl.solve(value, x, ws, (k + 0.5,), jac=False).fun
        ws.set_matrix(A)
        total += fl.solve(value, x, ws, (k + 0.7,), jac="cs").fun
        total += fl.solve_quadratic(H, A[0], x, ws, warm=k % 2 == 0).fun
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


def copy_package(folder):
    package = folder / "fletcher_lc"
    shutil.copytree(Path(fl.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    return package


def test_cache_survives_races_read_only_folders_damage_and_edits(tmp_path):
    package = copy_package(tmp_path)
    own_cache = package / "kernel" / "__pycache__"
    own_cache.touch()  # a file in its place: not even root can write there
    home = {"XDG_CACHE_HOME": str(tmp_path / "cache")}

    def compiles(**more):
        return "compiles" in output(start(tmp_path, "-c", PROBE, **home | more))

    racing = [start(tmp_path, "-c", COMPILE, **home) for _ in range(2)]
    assert "compiles" in "".join(map(output, racing))
    (stored,) = (tmp_path / "cache" / "fletcher_lc").glob("*.bin")
    assert not compiles()

    # An installation that carries the cache needs no other place.
    own_cache.unlink()
    own_cache.mkdir()
    shipped = Path(shutil.move(stored, own_cache))
    assert not compiles(XDG_CACHE_HOME=os.devnull)

    intact = shipped.read_bytes()
    shipped.write_bytes(intact[:-100])
    assert compiles()
    shipped.write_bytes(intact)
    for setting in ({"NUMBA_BOUNDSCHECK": "1"}, {"NUMBA_OPT": "0"}, {"NUMBA_DEBUGINFO": "1"}):
        assert compiles(**setting)
    with (package / "kernel" / "factors" / "limited" / "gram.py").open("a") as deepest_file:
        deepest_file.write("# an edit\n")
    assert compiles()


@pytest.mark.parametrize("sources", [True, False])
def test_upgrade_of_a_zipped_or_sourceless_package_changes_the_digest(tmp_path, sources):
    package, digests = copy_package(tmp_path), []
    for changed in (None, None, "_version.py", "kernel/subproblem/dense/moves.py"):
        if changed:
            with (package / changed).open("a") as file:
                file.write("__version__ = '99'\n")
        with zipfile.PyZipFile(tmp_path / "app.zip", "w") as archive:
            if sources:
                for module in package.rglob("*.py"):
                    archive.write(module, module.relative_to(tmp_path))
            else:
                archive.writepy(package)
        code = "import sys; sys.path.insert(0, 'app.zip'); from fletcher_lc._build import cache"
        location, digest = output(
            start(tmp_path, "-c", f"{code}; print(cache.__file__, cache.digest())")
        ).split()
        assert "app.zip" in location
        digests.append(digest)
    assert digests[0] == digests[1] and len(set(digests)) == 3


def test_kernel_first_compiled_within_a_fastmath_function_still_sees_nan(tmp_path):
    code = """if True:
        import numba, numpy as np, pytest, fletcher_lc as fl
        with pytest.raises(ValueError, match="must not be NaN"):
            numba.njit(lambda v: fl.workspace(v, None).n, fastmath=True)(np.full(1, np.nan))
    """
    output(start(tmp_path, "-c", code, NUMBA_CACHE_DIR=str(tmp_path)))


@pytest.mark.parametrize("place", ["terminal", "notebook", "pipe"])
def test_compiling_is_announced_to_people_only(place, monkeypatch, capsys):
    monkeypatch.setattr(cache, "read", lambda name: None)
    monkeypatch.setattr(build, "quick_build", sys.exit)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: place == "terminal")
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    if place == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", None)
    for binary in (symbols.ENTRY, symbols.WIDE):
        with pytest.raises(SystemExit):
            build.kernel_address(binary, print)
    lines = capsys.readouterr().err.splitlines()
    assert ["compiling" in line for line in lines] == [True] * (place != "pipe")


def test_quick_build_that_fails_late_falls_back_with_one_warning_and_is_cached(tmp_path):
    copy_renamed(tmp_path, ["call_internal_no_propagate"])
    code = f"""{COMPILE}
import numba
from fletcher_lc._build import portable
print("hits", *(function.cache_hits for function in portable._c_functions))
"""
    command = ["-W", "always::RuntimeWarning", "-c", code]
    first, second = (
        output(start(tmp_path, *command, NUMBA_CACHE_DIR=str(tmp_path / "cache"))) for _ in range(2)
    )
    for text in (first, second):
        assert text.count(f"quick build with Numba {numba.__version__}") == 1
    assert "compiles" in first and "compiles" not in second
    assert set(second.partition("hits")[2].split()) == {"1"}


@pytest.mark.parametrize("parallel", [False, True])
def test_users_cached_simulation_runs_in_a_new_process(tmp_path, parallel):
    link.load()
    link.NARROW[4].load()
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


def test_other_forms_and_drivers_run_uncompiled(tmp_path):
    code = """if True:
        import numpy as np, fletcher_lc as fl
        for memory, jac in [(3, False), (3, "cs"), (0, False)]:
            x, ws = np.zeros(3), fl.workspace(0, 1, [1, 1, 1], 1, 1, memory=memory)
            assert fl.solve(lambda x: (x**2 / [1, 1, 2]).sum(), x, ws, jac=jac).success
            assert np.allclose(x, [0.25, 0.25, 0.5]) and ws.gamma.shape == (3, 3)
        assert fl.solve_quadratic(np.eye(3), 0, x, ws, warm=True).success and np.allclose(x, 1 / 3)
    """
    output(start(tmp_path, "-c", code, NUMBA_DISABLE_JIT="1"))
