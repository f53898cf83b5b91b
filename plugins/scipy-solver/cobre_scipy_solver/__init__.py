"""scipy's `linprog` as a solver. It keeps no basis, so it is short and slow."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cobre import LinearProgram, Session, Solution, Solver, Status, hookimpl

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]

_OPTIONS = ("time_limit", "primal_feasibility_tolerance", "dual_feasibility_tolerance")
_ATTEMPTS = (("highs-ds", False), ("highs-ds", True), ("highs-ipm", True))
_STATUS = {2: Status.INFEASIBLE, 3: Status.UNBOUNDED}


class LinprogSession(Session):
    attempts = len(_ATTEMPTS)

    def __init__(self, program: LinearProgram, options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            if type(value) not in (int, float) or not value > 0:
                raise ValueError(f"{name} takes a number above 0, not {value!r}")
        self._options = {name: float(value) for name, value in options.items()}
        self._cost, self._offset, self._matrix = program.cost, program.offset, program.matrix
        self._columns = np.column_stack([program.column_lower, program.column_upper])
        self._rows = np.column_stack([program.row_lower, program.row_upper])

    def set_column_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._columns[columns] = np.column_stack([lower, upper])

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._rows[rows] = np.column_stack([lower, upper])

    def add_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        self._matrix = sparse.vstack([self._matrix, matrix], format="csr")
        self._rows = np.vstack([self._rows, np.column_stack([lower, upper])])

    def solve(self, attempt: int = 0) -> Solution:
        from scipy.optimize import linprog  # here, so that listing plugins stays quick

        # linprog takes only = and <=, so a lower bound on a row is an upper bound on its negative.
        (lower, upper), (method, presolve) = self._rows.T, _ATTEMPTS[attempt]
        equal = np.flatnonzero(lower == upper)
        capped, floored = (np.flatnonzero(np.isfinite(bound) & (lower != upper)) for bound in (upper, lower))
        found = linprog(  # type: ignore[call-overload]  # the stubs know of no sparse matrix
            self._cost,
            A_ub=sparse.vstack([self._matrix[capped], -self._matrix[floored]]),
            b_ub=np.concatenate([upper[capped], -lower[floored]]),
            A_eq=self._matrix[equal],
            b_eq=upper[equal],
            bounds=self._columns,
            method=method,
            options=self._options | {"presolve": presolve},
        )
        if not found.success:
            return Solution(_STATUS.get(found.status, Status.FAILED))
        row_duals = np.zeros(len(lower))
        row_duals[equal] = found.eqlin.marginals
        row_duals[capped] += found.ineqlin.marginals[: len(capped)]
        row_duals[floored] -= found.ineqlin.marginals[len(capped) :]
        column_duals = self._cost - self._matrix.T @ row_duals
        return Solution(Status.OPTIMAL, found.fun + self._offset, found.x, column_duals, row_duals)


SCIPY = Solver("scipy", LinprogSession, options=lambda: _OPTIONS, help="scipy.optimize.linprog, from cold each time.")


@hookimpl
def cobre_solvers() -> list[Solver]:
    return [SCIPY]
