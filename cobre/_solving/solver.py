"""The engine's side of a solver plugin: every call into it is watched, and a solve that fails is retried."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from attrs import frozen
from scipy.sparse import csr_array

from cobre._blame import blame
from cobre._errors import PluginError
from cobre._lp.program import Basis, LinearProgram, Session, Solution, Solver, Status
from cobre._policy.evidence import Trouble
from cobre._types import Floats, Ints

_Answer = TypeVar("_Answer")
_INFEASIBLE_VERDICTS = 3


@frozen
class ChosenSolver:
    solver: Solver
    options: Mapping[str, Any]
    plugin: str

    def open(self, program: LinearProgram, trouble: Trouble) -> "Watched":
        """Retries are added to `trouble`."""
        return Watched(self, program, trouble)


class Watched:
    """A solver's session. What it raises, and an answer of the wrong shape, is put on its plugin; nothing else is."""

    def __init__(self, chosen: ChosenSolver, program: LinearProgram, trouble: Trouble) -> None:
        self._chosen, self._trouble = chosen, trouble
        self._height, self._width = program.matrix.shape
        self._session: Session = self._call(lambda: chosen.solver.load(program, chosen.options))

    def set_column_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._call(lambda: self._session.set_column_bounds(columns, lower, upper))

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._call(lambda: self._session.set_row_bounds(rows, lower, upper))

    def add_rows(self, matrix: csr_array, lower: Floats, upper: Floats) -> None:
        self._call(lambda: self._session.add_rows(matrix, lower, upper))
        self._height += len(lower)

    def start_from(self, basis: Basis) -> None:
        self._call(lambda: self._session.start_from(basis))

    def basis(self) -> Basis | None:
        return self._call(self._checked_basis)

    def solve_once(self, attempt: int = 0) -> Solution:
        return self._call(lambda: self._checked(self._session.solve(attempt)))

    def solve(self) -> Solution:
        """Colder and colder, until there is an optimum. Infeasible is believed once colder attempts say so too."""
        attempts = self._call(lambda: range(self._session.attempts))
        verdicts = []
        for attempt in attempts:
            self._trouble.retries += attempt > 0
            solution = self.solve_once(attempt)
            if solution.status is Status.OPTIMAL:
                self._trouble.loose_answers += attempt >= getattr(self._session, "strict_attempts", 1)
                return solution
            verdicts.append(solution.status)
            if verdicts.count(Status.INFEASIBLE) == _INFEASIBLE_VERDICTS:
                break
        return Solution(next((v for v in (Status.INFEASIBLE, Status.UNBOUNDED) if v in verdicts), Status.FAILED))

    def _checked(self, solution: Solution) -> Solution:
        if solution.status is Status.OPTIMAL:
            shapes = solution.values.shape, solution.column_duals.shape, solution.row_duals.shape
            if shapes != ((self._width,), (self._width,), (self._height,)):
                raise ValueError(
                    "an optimal Solution needs a value and a dual for each column, and a dual for each row"
                )
            if math.isnan(solution.values.dot(solution.column_duals)):
                raise ValueError("an optimal Solution holds NaN")
        elif not isinstance(solution.status, Status):
            raise TypeError(f"the status {solution.status!r} is not a cobre.Status")
        return solution

    def _checked_basis(self) -> Basis | None:
        basis = self._session.basis()
        if basis is not None and (basis.columns.shape, basis.rows.shape) != ((self._width,), (self._height,)):
            raise ValueError("a Basis needs an entry for each column and each row")
        return basis

    def _call(self, call: Callable[[], _Answer]) -> _Answer:
        try:
            return call()
        except (Exception, SystemExit) as error:
            blamed: PluginError | None = blame(error, self._chosen.plugin, f"in solver {self._chosen.solver.name!r}")
            if blamed is None:
                raise
            raise blamed from error
