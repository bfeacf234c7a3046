"""The kernel function behind each binary. Each is imported only when it is needed."""

from functools import cache
from typing import Any

from .._compiler import symbols


@cache
def source_of(binary: str) -> Any:
    """The kernel function behind a symbol."""
    from ..kernel import entry

    if binary == symbols.FIT:
        from ..kernel.fit.entry import run_fit

        return run_fit
    if binary == symbols.ENTRY:
        return entry.run
    from ..kernel import forms

    if binary == symbols.SPARSE:
        from ..kernel.sparse_entry import run_sparse

        return forms.in_form(forms.SPARSE, run_sparse)
    return forms.in_form(forms.LIMITED if binary == symbols.LIMITED else forms.DENSE, entry.advance)
