"""The output that VE03's IPRINT asks for."""

import numpy as np
from numpy.typing import ArrayLike


def print_entry() -> None:
    print("\fENTRY TO VE03")


def print_numbers(numbers: ArrayLike) -> None:
    """Eight to a line."""
    values = np.atleast_1d(numbers)
    for first in range(0, len(values), 8):
        print(" ".join(f"{value:15.7E}" for value in values[first : first + 8]))


def print_iterate(iterations: int, calls: int, f: float, x: ArrayLike, g: ArrayLike) -> None:
    print(f"{iterations:7} {calls:7}")
    for numbers in (f, x, g):
        print_numbers(numbers)


def print_infeasible() -> None:
    print("NO FEASIBLE POINT")
