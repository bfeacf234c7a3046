"""What every part of the state sees of the whole.

A function that takes one part, such as `w.limits`, reaches that part's fields and these, and no
others. They are declared, and stored, in `State`.
"""

from .._compiler.views import Vector


class Part:
    n: int
    m: int
    width: int
    total: int
    max_sparse: int
    history: int
    memory: int
    rank: int
    gram_order: int
    limited_rows: int

    # ---- Scratch.
    weights: Vector
    work: Vector
    other_work: Vector
    long_work: Vector
