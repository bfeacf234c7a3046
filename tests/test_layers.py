"""The kernel's layers import one way, and reach a form only through an interface."""

import ast
from collections import defaultdict
from importlib.util import resolve_name
from pathlib import Path

import pytest

import fletcher_lc as fl
from fletcher_lc._compiler.jit import is_kernel, kernel_callees, python_function
from fletcher_lc.kernel import entry, forms
from fletcher_lc.kernel.rows import dense, interface

KERNEL = Path(fl.__file__).parent / "kernel"
LAYERS = [  # each imports only from those before it, and from SHARED
    *("linalg", "rows", "gamma", "factors", "updates", "subproblem"),
    *("region", "derivatives", "termination", "fit objectives", "exchange start"),
    *("iteration", "entry sparse_entry", "forms"),
]
ENFORCED = ("linalg", "rows", "gamma", "factors", "updates", "subproblem", "entry", "forms")
SHARED = {
    "codes",
    "stages",
    "state",
    "sparse",
    "part",
    "operations",
    "__init__",
}  # they only declare
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}
OF_ONE_FORM = {"dense", "limited", "lists", "sparse", "sparse_entry"}
TREES = {
    path.relative_to(KERNEL).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted(KERNEL.rglob("*.py"))
}
CHECKED = [module for module in TREES if module[0] in ENFORCED]
LAYERED = [m for m in TREES if m[0] in RANK and m != ("exchange", "subproblems")]


def kernel_imports(module):
    """The path within the kernel of each name that a module imports from it."""
    package = ".".join(("fletcher_lc", "kernel", *module[:-1]))
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package).split(".")
            if source[:2] == ["fletcher_lc", "kernel"]:
                yield from ((*source[2:], alias.name) for alias in node.names)


def test_every_module_has_a_layer():
    assert {module[0] for module in TREES} <= {*RANK, *SHARED}


@pytest.mark.parametrize("module", LAYERED, ids="/".join)
def test_imports_point_one_way(module):
    for path in kernel_imports(module):
        assert path[0] in SHARED or RANK[path[0]] <= RANK[module[0]], path


@pytest.mark.parametrize("module", [m for m in TREES if not OF_ONE_FORM & set(m)], ids="/".join)
def test_shared_code_names_no_form(module):
    assert not [path for path in kernel_imports(module) if OF_ONE_FORM & set(path[:-1])]
    if module[0] in ENFORCED:
        read = {node.attr for node in ast.walk(TREES[module]) if isinstance(node, ast.Attribute)}
        assert not read & {"rows", "user_rows", "matrix", "curved", "flat", "pairs", "face"}


def test_a_constant_has_one_value():
    values = defaultdict(set)
    for module in CHECKED:
        for node in TREES[module].body:
            for target in getattr(node, "targets", ()):
                for name in getattr(target, "elts", [target]):
                    values[name.id].add(ast.unparse(node.value))
    assert len(values) > 50 and not {
        name: found for name, found in values.items() if len(found) > 1
    }


def reachable(function, found):
    if function not in found:
        found.add(function)
        for callee in kernel_callees(function).values():
            reachable(callee, found)
    return found


@pytest.mark.parametrize("form, other", [(forms.DENSE, "limited"), (forms.LIMITED, "dense")])
def test_a_form_binds_every_operation_to_its_own_code(form, other):
    for function in map(python_function, reachable(forms.in_form(form, entry.advance), set())):
        layer, *rest = function.__module__.split(".")[2:]
        assert other not in rest or (layer, other) == ("rows", "dense")
        for callee in map(function.__globals__.get, function.__code__.co_names):
            assert is_kernel(callee) or not getattr(callee, "__module__", "").endswith("interface")


def test_a_missing_operation_fails_the_build(monkeypatch):
    from fletcher_lc._build import sources
    from fletcher_lc._compiler import symbols

    monkeypatch.delattr(dense, "column_weights")
    with pytest.raises(NotImplementedError, match=r"no implementation of rows\.column_weights"):
        sources.source_of.__wrapped__(symbols.WIDE)


def test_a_wrong_signature_fails_the_build(monkeypatch):
    monkeypatch.setattr(dense, "apply_rows", dense.scale_rows)
    with pytest.raises(TypeError, match="apply_rows does not match its interface"):
        forms.in_form(forms.DENSE, entry.advance)


def test_an_unbound_operation_does_not_run():
    with pytest.raises(NotImplementedError, match="scale_rows must be bound"):
        interface.scale_rows(fl.workspace([0], [1])._fields.limits)
