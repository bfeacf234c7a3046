"""The modules of earlier releases that users' cached functions name.

Numba's cache holds machine code, which calls the kernel as ever, and pickles, which import the
module of each function that was compiled in and of the workspace's type.
"""

import sys
from types import ModuleType

from . import buffer

_WITH_COMPILED_FUNCTIONS = (
    *("_arguments", "_copying", "_solve", "_subproblems", "_workspace"),  # of 0.1.0
    *("_compiler.allocation", "_compiler.copying", "_compiler.twins"),  # of 0.2.0
)
_WITH_THE_TYPE = ("_buffer", "_compiler.buffer")


def install() -> None:
    package = __name__.rsplit(".", 3)[0]
    for name in _WITH_COMPILED_FUNCTIONS:
        sys.modules[f"{package}.{name}"] = ModuleType(f"{package}.{name}")
    for name in _WITH_THE_TYPE:
        sys.modules[f"{package}.{name}"] = buffer
