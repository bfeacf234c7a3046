"""The operations on the working set and its factors. `forms` picks their implementation.

The working set is a set of independent constraints, each active at the limit that `side` gives.
N stands for its rows, and its face is the set of directions that keep all of it active.
"""

# mypy: disable-error-code="empty-body"
from ..._compiler.views import Vector
from ..operations import operation
from ..state import State


@operation
def clear_working_set(w: State) -> None:
    """Drop every constraint."""


@operation
def add_constraint(w: State, k: int, side: float) -> bool:
    """Add constraint k at one side, unless it depends on the working set. True if it was added."""


@operation
def drop_constraint(w: State, k: int) -> None:
    """Drop constraint k, which must be in the working set."""


@operation
def refactorise(w: State) -> None:
    """Start afresh from `side`, as after a change to the rows, to Γ or to `side` itself."""


@operation
def face_dimension(w: State) -> int:
    """The number of independent directions that keep the working set."""


@operation
def estimate_multipliers(w: State, v: Vector) -> None:
    """v = Nᵀ·row_weights + remainder, with the remainder least on the free variables."""


@operation
def refine_multipliers(w: State) -> None:
    """Repeat that on the remainder, which recovers the digits that cancellation took."""


@operation
def project_on_face(w: State, v: Vector) -> None:
    """Make a direction keep the working set, by a short change."""


@operation
def correct_rows(w: State, x: Vector) -> None:
    """Compute Ax, first taking the shortest step back to the active rows if x has left them."""


@operation
def complete_working_set(w: State) -> None:
    """See that the working set and its factors are fit to give the directions below."""


@operation
def span_face(w: State, conjugate: bool) -> tuple[int, bool]:
    """Prepare directions that span the face, `conjugate` in Γ if that is asked and possible.

    Returns their number, and whether they are conjugate.
    """


@operation
def face_direction(w: State, out: Vector, k: int, conjugate: bool) -> float:
    """Put direction k in `out`. Returns Γ's curvature along it, or zero if that is unknown.

    A negative answer says that there is no such direction.
    """


@operation
def fit_face(w: State, g: Vector, slopes: Vector, count: int, conjugate: bool) -> None:
    """Change g so that it has these slopes along the `count` directions."""


@operation
def basis_curvature(w: State, i: int) -> float:
    """Γᵢᵢ, or zero if the directions are never conjugate."""


@operation
def edge_direction(w: State, out: Vector, k: int) -> None:
    """The move along which active constraint k alone gains slack, at a rate of one."""


@operation
def longest_edge(w: State) -> float:
    """About the longest move that it takes to change one active row by 1."""


@operation
def equilibrate(w: State, scale: Vector) -> None:
    """For a QP: change a guess at the scale into one that suits the factors."""
