"""Copies Numba with its private names changed, as a later release might change them.

    python tests/renamed_numba.py FOLDER && PYTHONPATH=FOLDER python -m pytest ...

With names after the folder, only those are changed.
"""

import re
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

PRIVATE = """
    AbstractTemplate AttributeTemplate BaseFunction CompilerBase JITCodeLibrary NativeLowering
    _final_module _get_module_for_linking _linking_libraries _tm call_internal_no_propagate
    cpu_target get_call_template global_compiler_lock impl_ret_borrowed infer_global load_item
    lower_constant magic_tuple make_array make_concrete_template make_intrinsic_template
    populate_array
""".split()  # noqa: SIM905


def copy_renamed(folder, names=PRIVATE):
    source, copy = Path(find_spec("numba").origin).parent, Path(folder, "numba")
    shutil.copytree(source, copy, ignore=shutil.ignore_patterns("tests", "__pycache__"))
    for libraries in source.parent.glob("numba.libs"):
        shutil.copytree(libraries, copy.with_name(libraries.name))
    pattern = re.compile(rf"\b({'|'.join(names)})\b".encode())
    for module in copy.rglob("*.py"):
        module.write_bytes(pattern.sub(rb"\1_renamed", module.read_bytes()))


if __name__ == "__main__":
    copy_renamed(sys.argv[1], sys.argv[2:] or PRIVATE)
