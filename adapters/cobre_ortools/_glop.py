"""GLOP, the simplex solver that OR-Tools brings of its own."""

from collections.abc import Mapping
from typing import Any

from google.protobuf import json_format, text_format
from ortools.glop.parameters_pb2 import GlopParameters

from cobre import LinearProgram, Solution
from cobre_ortools._simplex import SimplexSession

_WARM: dict[str, Any] = {"use_preprocessing": False, "use_dual_simplex": True}
_COLDER: tuple[dict[str, Any], ...] = (
    {"use_preprocessing": True},
    {"use_dual_simplex": False},
    {"use_scaling": False},
    {"use_preprocessing": True, "use_dual_simplex": False, "solution_feasibility_tolerance": 1e-4},
    {"solution_feasibility_tolerance": 1e-2},
)


def _parameter_text(options: Mapping[str, Any]) -> str:
    try:
        return str(text_format.MessageToString(json_format.ParseDict(dict(options), GlopParameters())))
    except json_format.ParseError as error:
        raise ValueError(f"GLOP does not take these options: {error}") from None


class GlopSession(SimplexSession):
    option_names = tuple(GlopParameters.DESCRIPTOR.fields_by_name)
    attempts = 1 + len(_COLDER)
    strict_attempts = attempts - 2

    def __init__(self, program: LinearProgram, options: Mapping[str, Any]) -> None:
        self._options = _WARM | {"max_number_of_iterations": 10_000 + 20 * sum(program.matrix.shape)} | dict(options)
        self._warm = _parameter_text(self._options)
        super().__init__("GLOP", program)
        self._solver.SetSolverSpecificParametersAsString(self._warm)

    def solve(self, attempt: int = 0) -> Solution:
        if attempt:
            self._forget_basis()
            self._solver.SetSolverSpecificParametersAsString(_parameter_text(self._options | _COLDER[attempt - 1]))
        solution = self._solution(self._solver.Solve())
        if attempt:
            self._solver.SetSolverSpecificParametersAsString(self._warm)
        return solution
