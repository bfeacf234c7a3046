"""The entry of the sparse form's binary, which also analyses patterns for the drivers."""

from .._compiler.jit import kernel
from .._compiler.sparse_layout import view_analysis
from .._compiler.views import Vector
from . import codes
from .entry import advance
from .linalg.sparse.symbolic import analyse


@kernel
def run_sparse(buffer: Vector, operation: int, value: float) -> int:
    if operation == codes.START:
        return codes.ONLY_QUADRATIC
    if operation != codes.ANALYSE:
        return advance(buffer, operation, value)
    analyse(view_analysis(buffer))
    return codes.DONE
