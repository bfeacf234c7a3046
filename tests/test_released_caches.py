"""Users' functions that Numba cached under an earlier release run as they are."""

import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest
from test_processes import output, start

import fletcher_lc as fl

COMPILE = """
import fletcher_lc as fl, simulation as s
from numba import types as t
assert "release" in fl.__file__
link = fl._link if hasattr(fl, "_link") else fl._compiler.link
link.load = lambda: None  # nothing runs, so the old kernel is not needed
ws, vector, matrix = fl.Workspace._numba_type_, t.float64[::1], t.float64[:, ::1]
s.make.compile((t.int64, t.unicode_type))
s.step.compile((ws, vector, t.float64))
s.subproblems.compile((matrix, vector))
s.sweep.compile((ws, matrix, vector, vector))
"""
RUN = """
import os, numpy as np, pytest, fletcher_lc as fl, simulation as s
from pytest import approx
assert "release" not in fl.__file__.split(os.sep)

for n, ws in [
    (2, s.make(2, "bfgs")),
    (400, fl.workspace(np.zeros(400), 1, np.ones(400))),  # for which the solver chooses the form
]:
    x = np.zeros(n)
    result, again, gamma, multipliers = s.step(ws, x, 2.0)
    assert result.success and again and x == approx(1 / n) and multipliers == approx(2 / n - 4)
    assert np.allclose(gamma, 2 * np.eye(n)) and ws.row_multipliers == multipliers

ws, out = s.make(2, "sr1"), np.zeros(3)
s.sweep(ws, np.zeros((3, 2)), np.array([0.5, 1, -1]), out)
assert out == approx([0, 0.125, 2])
minimum, nearest = s.subproblems(np.eye(2), np.array([-0.5, 2]))
assert minimum.x == approx([0.5, 0]) and nearest.x == approx([0, 1])
with pytest.raises(ValueError, match="must be finite"):
    s.step(ws, np.array([np.nan, 0]), 2.0)
for function in (s.make, s.step, s.subproblems, s.sweep):
    print(len(function.stats.cache_hits), len(function.stats.cache_misses))
"""
COMPILE_LATER = """
import later_simulation as later
link.FIT.load = link.load
later.fit.compile((vector, vector))
later.control.compile((ws, matrix, vector))
later.by_complex_step.compile((t.int64,))
"""
RUN_LATER = """
import later_simulation as later
t = np.arange(9.0)
y = 2 + 3 * t + np.cos(t)
line, covariance = np.polyfit(t, y, 1, cov=True)
for p, found in later.fit(t, y):
    assert found.success and p == approx(line) and found.covariance == approx(covariance, rel=1e-4)
for n in (3, 400):
    ws = fl.workspace(np.zeros(n), 1, np.ones(n), 1, 1)
    x, noise = later.control(ws, np.eye(n), np.full(n, 2.0))
    assert x == approx(0.5 / n) and noise == 0
    assert later.by_complex_step(n) == approx(0.25, abs=1e-5)
for function in (later.fit, later.control, later.by_complex_step):
    print(len(function.stats.cache_hits), len(function.stats.cache_misses))
"""


@pytest.mark.parametrize(
    "release, compile, run, functions",
    [("1b0bd22", COMPILE, RUN, 4), ("c26db4d", COMPILE + COMPILE_LATER, RUN + RUN_LATER, 7)],
    ids=["0.1.0", "0.2.0"],
)
def test_cached_functions_are_loaded_and_right(tmp_path, release, compile, run, functions):
    archive, here = tmp_path / "release.tar", Path(__file__).parent
    command = ["git", "-C", here.parent, "archive", "-o", archive, release, "fletcher_lc"]
    if not shutil.which("git") or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("needs the git history")
    with tarfile.open(archive) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(tmp_path / "release")
    for program in (here / "stored").glob("*.py"):
        shutil.copy(program, tmp_path)
    output(start(tmp_path, "-c", compile, PYTHONPATH=str(tmp_path / "release")))
    current = str(Path(fl.__file__).parents[1])
    assert output(start(tmp_path, "-c", run, PYTHONPATH=current)).split() == ["1", "0"] * functions
