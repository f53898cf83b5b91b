"""CLP, the simplex solver of COIN-OR. It can call a poor answer optimal, so each one is checked."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from ortools.linear_solver.pywraplp import MPSolverParameters
from scipy.sparse import csr_array

from cobre import LinearProgram, Solution, Status
from cobre_ortools._checking import CheckedProgram
from cobre_ortools._simplex import SimplexSession

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]


class _Settings(NamedTuple):
    method: int
    presolve: int
    tolerance: float

    def parameters(self) -> Any:
        parameters = MPSolverParameters()
        parameters.SetIntegerParam(parameters.LP_ALGORITHM, self.method)
        parameters.SetIntegerParam(parameters.PRESOLVE, self.presolve)
        parameters.SetDoubleParam(parameters.PRIMAL_TOLERANCE, self.tolerance)
        parameters.SetDoubleParam(parameters.DUAL_TOLERANCE, self.tolerance)
        return parameters


_ATTEMPTS = (
    _Settings(MPSolverParameters.DUAL, MPSolverParameters.PRESOLVE_OFF, 1e-9),
    _Settings(MPSolverParameters.DUAL, MPSolverParameters.PRESOLVE_ON, 1e-9),
    _Settings(MPSolverParameters.PRIMAL, MPSolverParameters.PRESOLVE_OFF, 1e-9),
    _Settings(MPSolverParameters.DUAL, MPSolverParameters.PRESOLVE_OFF, 1e-11),
    _Settings(MPSolverParameters.PRIMAL, MPSolverParameters.PRESOLVE_ON, 1e-11),
)


class ClpSession(SimplexSession):
    option_names: tuple[str, ...] = ()  # OR-Tools passes none on to CLP
    attempts = strict_attempts = len(_ATTEMPTS)

    def __init__(self, program: LinearProgram, options: Mapping[str, Any]) -> None:
        super().__init__("CLP", program)
        self._lp = CheckedProgram(program)

    def set_column_bounds(self, columns: _Ints, lower: _Floats, upper: _Floats) -> None:
        super().set_column_bounds(columns, lower, upper)
        self._lp.set_column_bounds(columns, lower, upper)

    def set_row_bounds(self, rows: _Ints, lower: _Floats, upper: _Floats) -> None:
        super().set_row_bounds(rows, lower, upper)
        self._lp.set_row_bounds(rows, lower, upper)

    def add_rows(self, matrix: csr_array, lower: _Floats, upper: _Floats) -> None:
        super().add_rows(matrix, lower, upper)
        self._lp.add_rows(matrix, lower, upper)

    def solve(self, attempt: int = 0) -> Solution:
        if self._lp.bounds_cross():
            return Solution(Status.INFEASIBLE)
        if not len(self._lp.row_lower):
            return self._without_rows()
        if attempt:
            self._forget_basis()
        found = self._solution(self._solver.Solve(_ATTEMPTS[attempt].parameters()))
        return self._lp.verified(found.values, found.row_duals) if found.status is Status.OPTIMAL else found

    def _without_rows(self) -> Solution:
        """CLP fails on an LP that has no rows. Each column just goes to its cheaper bound."""
        lp = self._lp
        values = np.select([lp.cost > 0, lp.cost < 0], [lp.column_lower, lp.column_upper], default=0.0)
        return Solution(Status.UNBOUNDED) if np.isinf(values).any() else lp.verified(values, np.empty(0))
