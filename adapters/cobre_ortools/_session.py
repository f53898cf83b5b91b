"""One LP in GLOP, through pywraplp, whose re-solves are about ten times faster than MathOpt's."""

from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np
from google.protobuf import json_format, text_format
from numpy.typing import NDArray
from ortools.glop.parameters_pb2 import GlopParameters
from ortools.linear_solver import linear_solver_pb2, pywraplp
from scipy.sparse import csr_array

from cobre import LinearProgram, Session, Solution, SolveError, Status

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

_WARM: dict[str, Any] = {"use_preprocessing": False, "use_dual_simplex": True}
_COLDER: tuple[dict[str, Any], ...] = (
    {"use_preprocessing": True},
    {"use_dual_simplex": False},
    {"use_scaling": False},
    {"use_preprocessing": True, "use_dual_simplex": False, "solution_feasibility_tolerance": 1e-4},
    {"solution_feasibility_tolerance": 1e-2},
)
_STATUS = {pywraplp.Solver.INFEASIBLE: Status.INFEASIBLE, pywraplp.Solver.UNBOUNDED: Status.UNBOUNDED}


def _parameter_text(options: Mapping[str, Any]) -> str:
    try:
        return str(text_format.MessageToString(json_format.ParseDict(dict(options), GlopParameters())))
    except json_format.ParseError as error:
        raise ValueError(f"GLOP does not take these options: {error}") from None


class GlopSession(Session):
    attempts = 1 + len(_COLDER)
    strict_attempts = attempts - 2

    def __init__(self, program: LinearProgram, options: Mapping[str, Any]) -> None:
        self._options = _WARM | {"max_number_of_iterations": 10_000 + 20 * sum(program.matrix.shape)} | dict(options)
        self._warm = _parameter_text(self._options)
        model = linear_solver_pb2.MPModelProto(objective_offset=program.offset)
        bounds = program.column_lower.tolist(), program.column_upper.tolist()
        for cost, lower, upper in zip(program.cost.tolist(), *bounds, strict=True):
            model.variable.add(lower_bound=lower, upper_bound=upper, objective_coefficient=cost)
        starts, columns, values = (
            a.tolist() for a in (program.matrix.indptr, program.matrix.indices, program.matrix.data)
        )
        for row, (lower, upper) in enumerate(zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)):
            terms = slice(starts[row], starts[row + 1])
            model.constraint.add(
                lower_bound=lower, upper_bound=upper, var_index=columns[terms], coefficient=values[terms]
            )
        self._open(model)

    def set_column_bounds(self, columns: _Ints, lower: _Floats, upper: _Floats) -> None:
        for column, least, most in zip(columns.tolist(), lower.tolist(), upper.tolist(), strict=True):
            self._columns[column].SetBounds(least, most)

    def set_row_bounds(self, rows: _Ints, lower: _Floats, upper: _Floats) -> None:
        for row, least, most in zip(rows.tolist(), lower.tolist(), upper.tolist(), strict=True):
            self._rows[row].SetBounds(least, most)

    def add_rows(self, matrix: csr_array, lower: _Floats, upper: _Floats) -> None:
        for row, (least, most) in enumerate(zip(lower.tolist(), upper.tolist(), strict=True)):
            added = self._solver.Constraint(least, most)
            terms = slice(matrix.indptr[row], matrix.indptr[row + 1])
            for column, value in zip(matrix.indices[terms].tolist(), matrix.data[terms].tolist(), strict=True):
                added.SetCoefficient(self._columns[column], value)
            self._rows.append(added)

    def solve(self, attempt: int = 0) -> Solution:
        if attempt:
            model = linear_solver_pb2.MPModelProto()
            self._solver.ExportModelToProto(model)
            self._open(model)
            self._solver.SetSolverSpecificParametersAsString(_parameter_text(self._options | _COLDER[attempt - 1]))
        status = self._solver.Solve()
        solution = (
            self._solution() if status == pywraplp.Solver.OPTIMAL else Solution(_STATUS.get(status, Status.FAILED))
        )
        if attempt:
            self._solver.SetSolverSpecificParametersAsString(self._warm)
        return solution

    def _solution(self) -> Solution:
        found = linear_solver_pb2.MPSolutionResponse()
        self._solver.FillSolutionResponseProto(found)
        vectors = (np.array(vector) for vector in (found.variable_value, found.reduced_cost, found.dual_value))
        return Solution(Status.OPTIMAL, found.objective_value, *vectors)

    def _open(self, model: Any) -> None:
        """Loading silently skips a row without bounds, which would shift the others, so it is freed afterwards."""
        free = [
            row for row, limit in enumerate(model.constraint) if limit.lower_bound == -inf and limit.upper_bound == inf
        ]
        for row in free:
            model.constraint[row].lower_bound = 0.0
        self._solver = pywraplp.Solver.CreateSolver("GLOP")
        if refusal := self._solver.LoadModelFromProto(model):
            raise SolveError(f"GLOP refused to load the LP: {refusal}")
        self._solver.SetSolverSpecificParametersAsString(self._warm)
        self._columns = self._solver.variables()
        self._rows = self._solver.constraints()
        for row in free:
            self._rows[row].SetLb(-inf)
