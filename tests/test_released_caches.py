"""Users' functions that Numba cached under release 0.1.0 run as they are."""

import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest
from test_processes import output, start

import fletcher_lc as fl

RELEASE = "1b0bd22"
COMPILE = """
import fletcher_lc as fl, simulation as s
from numba import types as t
assert hasattr(fl, "_link")
fl._link.load = lambda: None  # nothing runs, so the old kernel is not needed
ws, vector, matrix = fl.Workspace._numba_type_, t.float64[::1], t.float64[:, ::1]
s.make.compile((t.int64, t.unicode_type))
s.step.compile((ws, vector, t.float64))
s.subproblems.compile((matrix, vector))
s.sweep.compile((ws, matrix, vector, vector))
"""
RUN = """
import numpy as np, pytest, fletcher_lc as fl, simulation as s
from pytest import approx
assert not hasattr(fl, "_link")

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


def test_cached_functions_are_loaded_and_right(tmp_path):
    archive, here = tmp_path / "release.tar", Path(__file__).parent
    command = ["git", "-C", here.parent, "archive", "-o", archive, RELEASE, "fletcher_lc"]
    if not shutil.which("git") or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("needs the git history")
    with tarfile.open(archive) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(tmp_path / "release")
    shutil.copy(here / "stored" / "simulation.py", tmp_path)
    output(start(tmp_path, "-c", COMPILE, PYTHONPATH=str(tmp_path / "release")))
    current = str(Path(fl.__file__).parents[1])
    assert output(start(tmp_path, "-c", RUN, PYTHONPATH=current)).split() == ["1", "0"] * 4
