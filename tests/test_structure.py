"""Only a few folders know the insides of Numba and LLVM, and each part owns its state."""

import ast
from pathlib import Path

import pytest

import fletcher_lc as fl

PACKAGE = Path(fl.__file__).parent
PUBLIC = {"numba", "numba.extending", "numba.typed"}
FOR_EXTENSIONS = {"numba.core.cgutils"}  # which Numba's guide to extending uses
PLAIN = {"overload", "overload_attribute", "overload_method", "is_jitted", "register_jitable"}
QUICK_BUILD = {"_build/translation.py", "_build/loops.py"}  # may fail, as there is a fallback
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
    inside = name.startswith(("_autodiff/", "_build/", "_compiler/", "_drivers/native/"))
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


OWNERS = {
    "limits": ("rows", "subproblem"),
    "gamma": ("gamma", "updates"),
    "pairs": ("gamma", "updates"),
    "working": ("factors", "subproblem"),
    "face": ("factors",),
    "qp": ("subproblem",),
    "slopes": ("derivatives",),
    "errors": ("derivatives",),
    **dict.fromkeys(("verdict", "recent", "basis", "survey", "probe"), ("termination",)),
}


def scalars_assigned(function):
    """(part, field) for each `w.part.field = ...`, also by way of a name for `w.part`."""
    aliases = {part: f"w.{part}" for part in OWNERS}  # a part that is passed keeps its name
    for node in ast.walk(function):
        if isinstance(node, ast.Assign):
            sides = (getattr(side, "elts", [side]) for side in (node.targets[0], node.value))
            for target, value in zip(*sides, strict=False):
                if isinstance(target, ast.Name):
                    aliases[target.id] = ast.unparse(value)
    for node in ast.walk(function):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            owner = ast.unparse(node.value)
            root, _, part = aliases.get(owner, owner).partition(".")
            if root == "w" and part:
                yield part, node.attr


@pytest.mark.parametrize("name", [name for name in sorted(MODULES) if name.startswith("kernel/")])
def test_only_its_owner_assigns_a_part(name):
    for function in ast.parse(MODULES[name].read_text(encoding="utf-8")).body:
        for part, field in scalars_assigned(function):
            assert name.split("/")[1] in OWNERS.get(part, (part,)), f"{part}.{field}"


@pytest.mark.parametrize("name", [name for name in sorted(MODULES) if name.startswith("kernel/")])
def test_no_function_is_a_docstring_alone(name):
    """Numba cannot compile such a one with NUMBA_DEBUGINFO=1."""
    for node in ast.parse(MODULES[name].read_text(encoding="utf-8")).body:
        if isinstance(node, ast.FunctionDef) and not name.endswith("/interface.py"):
            assert len(node.body) > (ast.get_docstring(node) is not None), node.name
