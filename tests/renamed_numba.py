"""Copies Numba with its private names changed, as a later release might change them.

    python tests/renamed_numba.py FOLDER && PYTHONPATH=FOLDER python -m pytest ...

The names are those that our source uses. With names after the folder, only those are changed.
"""

import ast
import re
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

NUMBA = Path(find_spec("numba").origin).parent
PACKAGE = Path(__file__).parents[1] / "fletcher_lc"
# The objects that Numba hands to an extension, by the names that our source gives them.
HANDED_OVER = {"context", "typing_context", "c"}
# No extension can do without these. If one goes, the user gets an error that says so.
ESSENTIAL = """
    box builder can_convert cast cgutils compile_internal context get_constant get_constant_undef
    get_dummy_value get_value_type incref make_helper make_tuple nrt unbox unpack_value
    pyapi call_function_objargs decref object_getattr_string serialize_object unserialize
    _getvalue _numba_type_
""".split()  # noqa: SIM905


def _root(node):
    while isinstance(node, ast.Attribute | ast.Call):
        node = node.value if isinstance(node, ast.Attribute) else node.func
    return getattr(node, "id", None)


def _looks_inside(node):
    asks = isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("getattr", "hasattr")
    return asks and _root(node.args[0]) in HANDED_OVER


def _strings(tree):
    return (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))


def _used(tree):
    """Names that a module may take from the insides of Numba."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("numba.core"):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.Attribute):
            if _root(node) in HANDED_OVER or re.match("_[a-z]", node.attr):
                yield node.attr
        elif isinstance(node, ast.Call) and _root(node) == "private":
            yield from _strings(node)
        elif isinstance(node, ast.FunctionDef) and any(map(_looks_inside, ast.walk(node))):
            yield from _strings(node)  # the name may reach `getattr` by way of a variable


def _defined(source):
    """Names that a module of Numba gives to a function, a class, an attribute or a global."""
    return re.findall(r"(?:\bdef |\bclass |\bself\.(?=\w+ = )|^(?=\w+ = ))(\w+)", source, re.M)


def _is_distinctive(name):
    """Single words, such as `Var` or `_call`, have other meanings too, and must stay."""
    return bool(re.search("[a-z0-9](_|[A-Z])", name))


def private_names(package=PACKAGE):
    def read(folder):
        return [module.read_text(encoding="utf-8") for module in folder.rglob("*.py")]

    used = {name for source in read(package) for name in _used(ast.parse(source))}
    defined = {name for source in read(NUMBA / "core") for name in _defined(source)}
    modules = {module.stem for module in NUMBA.rglob("*.py")}
    return sorted(filter(_is_distinctive, used & defined - modules - set(ESSENTIAL)))


def copy_renamed(folder, names=()):
    copy = Path(folder, "numba")
    shutil.copytree(NUMBA, copy, ignore=shutil.ignore_patterns("tests", "__pycache__"))
    for libraries in NUMBA.parent.glob("numba.libs"):
        shutil.copytree(libraries, copy.with_name(libraries.name))
    pattern = re.compile(rf"\b({'|'.join(names or private_names())})\b".encode())
    for module in copy.rglob("*.py"):
        module.write_bytes(pattern.sub(rb"\1_renamed", module.read_bytes()))


if __name__ == "__main__":
    copy_renamed(sys.argv[1], sys.argv[2:])
