"""The contract between the engine and a solver: one sparse LP in, values and duals out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import Enum
from typing import Any, ClassVar

import numpy as np
from attrs import field, frozen
from numpy.typing import NDArray
from scipy.sparse import csr_array

from cobre._declaring import is_function, is_name
from cobre._types import Floats, Ints


@frozen(eq=False)
class LinearProgram:
    """Minimise `cost @ x + offset` with `row_lower <= matrix @ x <= row_upper` and x within its bounds.

    A missing bound is a true infinity. The names are for people, and may be empty.
    """

    cost: Floats
    column_lower: Floats
    column_upper: Floats
    matrix: csr_array
    row_lower: Floats
    row_upper: Floats
    offset: float = 0.0
    column_names: Sequence[str] = ()
    row_names: Sequence[str] = ()


class Status(Enum):
    """How a solve ended."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "failed"


@frozen(eq=False)
class Solution:
    """The end of a solve. Only an optimal one has numbers.

    `objective` includes the offset. A dual is the objective's rise for a unit rise of the bound that binds.
    """

    status: Status
    objective: float = float("nan")
    values: Floats = np.empty(0)
    column_duals: Floats = np.empty(0)
    row_duals: Floats = np.empty(0)


@frozen(eq=False)
class Basis:
    """A simplex basis: LOWER, BASIC or UPPER for each column and each row."""

    LOWER: ClassVar[int] = 0
    BASIC: ClassVar[int] = 1
    UPPER: ClassVar[int] = 2

    columns: NDArray[np.int8]
    rows: NDArray[np.int8]


class Session(ABC):
    """One LP, kept loaded in a solver between solves. The same calls must give the same answers."""

    attempts = 1
    """How many settings `solve` knows."""
    strict_attempts = 1
    """How many of them, from the first, keep the usual tolerances. A run reports an answer from any later one."""

    @abstractmethod
    def set_column_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Change the bounds of some columns, given in rising order."""

    @abstractmethod
    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Change the bounds of some rows, given in rising order."""

    @abstractmethod
    def add_rows(self, matrix: csr_array, lower: Floats, upper: Floats) -> None:
        """Append rows."""

    @abstractmethod
    def solve(self, attempt: int = 0) -> Solution:
        """Attempt 0 is the fast, warm solve. After a failure the engine tries 1, 2, ..., each colder."""

    def basis(self) -> Basis | None:
        """The basis of the last optimal solve, if this solver has one."""
        return None

    def start_from(self, basis: Basis) -> None:  # noqa: B027
        """A hint for the next solve. It may be singular or hold the wrong number of basic entries."""


@frozen
class Solver:
    """An LP solver.

    Args:
        load: Opens a session on an LP, with the user's `[solver]` options. It raises ValueError for a bad value.
        options: Returns the names that `[solver]` may set.
        default: Used when nothing names a solver.
    """

    name: str = field(validator=is_name)
    load: Callable[[LinearProgram, Mapping[str, Any]], Session] = field(validator=is_function)
    options: Callable[[], Iterable[str]] = field(default=tuple, kw_only=True)
    help: str = field(default="", kw_only=True)
    default: bool = field(default=False, kw_only=True)
