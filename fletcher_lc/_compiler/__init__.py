"""What the kernel is written in: its types and primitives, as Numba and LLVM must know them."""
