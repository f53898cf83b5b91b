"""PDLP, a first-order method. It only approaches an optimum, so an answer counts once it has been checked.

No attempt is a loose one: a cut from a loose answer could lie above the true cost, and the run be called proved.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from google.protobuf import json_format
from numpy.typing import NDArray
from ortools.pdlp import solve_log_pb2, solvers_pb2
from ortools.pdlp.python import pdlp
from scipy.sparse import csc_matrix, csr_array

from cobre import LinearProgram, Session, Solution, Status
from cobre_ortools._checking import CheckedProgram

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

_STDOUT = 1
_ITERATION_LIMIT = 200_000
_PRESOLVE = {"presolve_options": {"use_glop": True}}
_ATTEMPTS: tuple[tuple[float, dict[str, Any]], ...] = (
    (1e-12, {}),
    (1e-13, _PRESOLVE),
    (1e-14, {"primal_weight_update_smoothing": 0.1}),
    (1e-14, _PRESOLVE | {"primal_weight_update_smoothing": 0.1}),
)
"""The tolerance at which PDLP stops, and its other parameters."""
_STATUS = {
    solve_log_pb2.TERMINATION_REASON_PRIMAL_INFEASIBLE: Status.INFEASIBLE,
    solve_log_pb2.TERMINATION_REASON_DUAL_INFEASIBLE: Status.UNBOUNDED,
}


@contextmanager
def _stdout_discarded() -> Iterator[None]:
    """PDLP writes warnings to the process's stdout at any verbosity, where they would spoil `--format json`."""
    try:
        stdout = os.dup(_STDOUT)
    except OSError:  # the process has none
        yield
        return
    try:
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, _STDOUT)
        os.close(nowhere)
        yield
    finally:
        os.dup2(stdout, _STDOUT)
        os.close(stdout)


class PdlpSession(Session):
    option_names = ("iteration_limit",)
    attempts = strict_attempts = len(_ATTEMPTS)

    def __init__(self, program: LinearProgram, options: Mapping[str, Any]) -> None:
        self._limit = options.get("iteration_limit", _ITERATION_LIMIT)
        if type(self._limit) is not int or not 0 < self._limit < 2**31:
            raise ValueError(f"iteration_limit is a whole number from 1 to {2**31 - 1:,}, not {self._limit!r}")
        self._lp = CheckedProgram(program)

    def set_column_bounds(self, columns: _Ints, lower: _Floats, upper: _Floats) -> None:
        self._lp.set_column_bounds(columns, lower, upper)

    def set_row_bounds(self, rows: _Ints, lower: _Floats, upper: _Floats) -> None:
        self._lp.set_row_bounds(rows, lower, upper)

    def add_rows(self, matrix: csr_array, lower: _Floats, upper: _Floats) -> None:
        self._lp.add_rows(matrix, lower, upper)

    def solve(self, attempt: int = 0) -> Solution:
        lp = self._lp
        if lp.bounds_cross():
            return Solution(Status.INFEASIBLE)
        with _stdout_discarded():
            result = pdlp.primal_dual_hybrid_gradient(self._problem(), self._parameters(attempt))
        if status := _STATUS.get(result.solve_log.termination_reason):
            return Solution(status)
        values, row_duals = np.array(result.primal_solution), np.array(result.dual_solution)
        if (len(row_duals), len(values)) != lp.matrix.shape:
            return Solution(Status.FAILED)
        return lp.verified(values, row_duals)  # also at the iteration limit, where the answer may be good enough

    def _problem(self) -> Any:
        lp, problem = self._lp, pdlp.QuadraticProgram()
        problem.objective_vector, problem.constraint_matrix = lp.cost, csc_matrix(lp.matrix)
        problem.variable_lower_bounds, problem.variable_upper_bounds = lp.column_lower, lp.column_upper
        problem.constraint_lower_bounds, problem.constraint_upper_bounds = lp.row_lower, lp.row_upper
        return problem

    def _parameters(self, attempt: int) -> Any:
        tolerance, others = _ATTEMPTS[attempt]
        stop = {
            "simple_optimality_criteria": {"eps_optimal_absolute": tolerance, "eps_optimal_relative": tolerance},
            "iteration_limit": self._limit,
        }
        parameters = others | {"termination_criteria": stop, "num_threads": 1}
        return json_format.ParseDict(parameters, solvers_pb2.PrimalDualHybridGradientParams())
