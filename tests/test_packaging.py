"""What pip is told, and the commands that users and workflows are given."""

import re
from pathlib import Path

import pytest
from packaging.requirements import Requirement

tomllib = pytest.importorskip("tomllib")

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def commands(page):
    """The lines that make a virtual environment."""
    return set(re.findall(r"\w+ -m venv \.venv .*", (ROOT / page).read_text(encoding="utf-8")))


@pytest.mark.parametrize(
    "system, machine, bounded",
    [("darwin", "x86_64", True), ("darwin", "arm64", False), ("linux", "x86_64", False)],
)
def test_only_intel_macs_are_held_to_the_last_numba_with_wheels_there(system, machine, bounded):
    there = {"sys_platform": system, "platform_machine": machine}
    limits = [
        needed.specifier
        for needed in map(Requirement, PROJECT["dependencies"])
        if needed.name == "numba" and (not needed.marker or needed.marker.evaluate(there))
    ]
    assert all("0.62.1" in limit for limit in limits)
    assert all("0.63.0" in limit for limit in limits) != bounded


def test_classifiers_begin_at_the_oldest_python():
    pythons = [name.rpartition(" ")[2] for name in PROJECT["classifiers"] if ":: 3." in name]
    assert PROJECT["requires-python"] == f">={pythons[0]}" and PROJECT["keywords"]


@pytest.mark.skipif(not (ROOT / ".github").exists(), reason="the sdist has no workflow")
def test_workflow_runs_the_commands_that_users_are_given():
    given = commands("docs/platforms.md")
    assert len(given) == 4 and commands("README.md") <= given
    assert commands(".github/workflows/platforms.yml") == given
