"""The tape's layout, which the recording code and the sweeps share."""

import numpy as np

# Users' cached functions hold a whole copy of the recording code, and share only the pool. So a
# change here needs a new name for it. Numba's cache does not see this file: touch its users.
POOL = "fletcher_lc_tapes_1"
TAPES = 1024  # in the pool. One is taken for each call in progress, and grows only if it is used.

_FIELDS = (
    "count",  # the slots in use. A slot holds a link, and an entry's index is that of its first.
    "room",  # the slots that may be used before `grow` must be asked
    "tag",  # the bits of this tape's box for entry 0, which stands for every constant
    "values",  # the addresses of four arrays, with an item for each slot
    "partials",
    "links",
    "marks",
    "capacity",
    "limit",  # in bytes
    "fault",  # the first reason why the derivatives cannot be trusted
    "singular",  # whether a singular matrix was factorised
    "settled",  # a count of the boxes that were turned back into numbers
    "ends",  # the address of the function's inputs and outputs
    "ends_capacity",
    "products",  # the address of the stack of matrix products
    "products_size",
    "products_capacity",
)
SIZE = 256  # bytes. `busy` has a cache line to itself, since other threads read it.
OFFSETS = {name: 8 * k for k, name in enumerate(_FIELDS)} | {"busy": SIZE - 64}
HEADER = np.dtype(
    {
        "names": list(OFFSETS),
        "formats": [np.int64] * len(OFFSETS),
        "offsets": list(OFFSETS.values()),
        "itemsize": SIZE,
        "aligned": True,
    }
)
SLOT_BYTES = 25

# A link is one word: the parent's index, the child's index, and the sides.
INDEX_BITS = 28
INDEX_MASK = 2**INDEX_BITS - 1
SIDES_SHIFT = 2 * INDEX_BITS

# The sides show where an entry is not linear in its parents, which matters only if their slopes are
# infinite. Each product in an entry has a pair of bits, one for the parents of each factor. Any
# other curved function sets both.
PAIRS = 3
LEFT, RIGHT, CURVED = 1, 2, 3
ALL_LEFT = 0b010101

BOX = 0x7FFD << 48  # a quiet NaN that no arithmetic makes. The 20 bits below it name the tape.

TOO_LONG, UNKNOWN_BLAS, FIRST_OWN_FAULT = 1, 2, 3  # the values of `fault`
