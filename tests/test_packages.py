"""The packages import one way: drivers, then the build, the kernel, and what that is written in."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest
from test_structure import MODULES

ORDER = ["_version", "_compiler", "kernel", "_build"]  # all else lies above these
DECLARATIONS = (".state", ".codes", "kernel.sparse")
NAMES = {name.removesuffix(".py").replace("/", "."): path for name, path in MODULES.items()}
LOWER = [name for name in sorted(NAMES) if name.split(".")[0] in ORDER]


def imported(name):
    """The package's modules that one imports, within functions too."""
    package = f"fletcher_lc.{name}".rpartition(".")[0]
    for node in ast.walk(ast.parse(NAMES[name].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("fletcher_lc") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            for path in (source, *(f"{source}.{alias.name}" for alias in node.names)):
                if path.startswith("fletcher_lc.") and path.partition(".")[2] in NAMES:
                    yield path.partition(".")[2]


@pytest.mark.parametrize("name", LOWER)
def test_imports_point_down(name):
    """The types in `_compiler` are derived from the kernel's declarations, which hold no code."""
    allowed = ORDER[: ORDER.index(name.split(".")[0]) + 1]
    for other in imported(name):
        is_declaration = other.startswith("kernel.") and other.endswith(DECLARATIONS)
        assert other.split(".")[0] in allowed or is_declaration, other


def test_no_circle_passes_through_the_compiler():
    graph = {name: set(imported(name)) for name in LOWER}
    reached = [name for name in graph if name.startswith("_compiler.")]
    for name in reached:
        reached += graph[name] - set(reached)
    assert "kernel.state" in TopologicalSorter({n: graph[n] for n in reached}).static_order()
