"""Only `_compiler` knows the insides of Numba and LLVM."""

import ast
from pathlib import Path

import pytest

import fletcher_lc as fl

PACKAGE = Path(fl.__file__).parent
PUBLIC = {"numba", "numba.extending", "numba.typed"}
FOR_EXTENSIONS = {"numba.core.cgutils"}  # which Numba's guide to extending uses
PLAIN = {"overload", "overload_attribute", "overload_method", "is_jitted", "register_jitable"}
QUICK_BUILD = {"_compiler/translation.py", "_compiler/loops.py"}  # may fail, as there is a fallback
MODULES = {module.relative_to(PACKAGE).as_posix(): module for module in PACKAGE.rglob("*.py")}


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from ((node.module, alias.name) for alias in node.names)


@pytest.mark.parametrize("name", sorted(set(MODULES) - QUICK_BUILD))
def test_internals_stay_in_their_folder(name):
    tree = ast.parse(MODULES[name].read_text(encoding="utf-8"))
    inside = name.startswith("_compiler/")
    for module, member in imports(tree):
        if module.startswith("numba"):
            assert module in PUBLIC or inside and f"{module}.{member}" in FOR_EXTENSIONS
            assert not member.startswith("_") and member not in ("core", "np", "cpython")
            assert inside or module != "numba.extending" or member in PLAIN
        assert inside or not module.startswith("llvmlite")
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and not inside:
            assert node.value.id not in ("builder", "context", "typing_context"), node.lineno
            assert (node.value.id, node.attr) != ("numba", "core")
