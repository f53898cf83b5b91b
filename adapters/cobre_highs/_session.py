"""One LP in HiGHS. highspy raises nothing, so every status is checked."""

import struct
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from cobre import Basis, LinearProgram, Session, Solution, SolveError, Status

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

# The wrapper class `Highs` costs more to make than a small solve.
_CORE: Any = getattr(highspy._core, "_Highs", highspy.Highs)  # noqa: SLF001
_WARM: dict[str, Any] = {
    "output_flag": False,
    "solver": "simplex",
    "presolve": "off",
    "simplex_strategy": 1,
    "simplex_dual_edge_weight_strategy": 1,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
    "simplex_scale_strategy": 4,
    "small_matrix_value": 1e-12,
}
_CAREFUL = {"simplex_dual_edge_weight_strategy": -1, "dual_simplex_cost_perturbation_multiplier": 1.0}
_COLDER: tuple[dict[str, Any], ...] = (
    _CAREFUL | {"simplex_scale_strategy": 2},
    _CAREFUL | {"simplex_scale_strategy": 2, "presolve": "on"},
    _CAREFUL | {"simplex_scale_strategy": 0, "simplex_strategy": 4},
    {"solver": "ipm", "presolve": "on"},
    _CAREFUL | {"presolve": "on", "primal_feasibility_tolerance": 1e-5, "dual_feasibility_tolerance": 1e-5},
)
_STATUS = {
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Status.UNBOUNDED,
}
_BASIS_STATUS = np.array(
    [highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kUpper], dtype=object
)


def option_names() -> list[str]:
    """HiGHS's options, less `threads`: changing that after any solve in the process fails the next one."""
    return [name for name in dir(highspy.HighsOptions) if not name.startswith("_") and name != "threads"]


def _array(numbers: list[float]) -> _Floats:
    """Three times as fast as `np.array`, which counts on a small LP. The result is read-only."""
    return np.frombuffer(struct.pack(f"{len(numbers)}d", *numbers))


def _checked(status: highspy.HighsStatus, doing: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolveError(f"HiGHS refused to {doing}; look for a coefficient of 1e15 or more, or a price of 1e20")


class HighsSession(Session):
    attempts = 1 + len(_COLDER)
    strict_attempts = attempts - 1

    def __init__(self, program: LinearProgram, options: Mapping[str, Any]) -> None:
        self._highs: Any = _CORE()
        rows, columns = program.matrix.shape
        # Without cost perturbation the simplex can stall. The cap turns a stall into a colder attempt.
        self._set(_WARM | {"simplex_iteration_limit": 10_000 + 20 * (rows + columns)} | dict(options))
        matrix = program.matrix
        loaded = self._highs.passModel(
            *(columns, rows, matrix.nnz, int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)),
            *(program.offset, program.cost, program.column_lower, program.column_upper),
            *(program.row_lower, program.row_upper, matrix.indptr, matrix.indices, matrix.data),
            np.zeros(columns, dtype=np.int32),
        )
        _checked(loaded, "load the LP")
        self._last, self._column_upper = Solution(Status.FAILED), program.column_upper

    def set_column_bounds(self, columns: _Ints, lower: _Floats, upper: _Floats) -> None:
        _checked(self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper), "change bounds")

    def set_row_bounds(self, rows: _Ints, lower: _Floats, upper: _Floats) -> None:
        _checked(self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), lower, upper), "change bounds")

    def add_rows(self, matrix: csr_array, lower: _Floats, upper: _Floats) -> None:
        added = self._highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        _checked(added, "add rows")

    def solve(self, attempt: int = 0) -> Solution:
        highs = self._highs
        if attempt:
            colder = _COLDER[attempt - 1]
            before = {name: highs.getOptionValue(name)[1] for name in colder}
            self._set(colder)
            highs.clearSolver()
            highs.run()
            self._set(before)
        else:
            highs.run()
        status = highs.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            return Solution(_STATUS.get(status, Status.FAILED))
        found = highs.getSolution()
        self._last = Solution(
            Status.OPTIMAL,
            highs.getObjectiveValue(),
            _array(found.col_value),
            _array(found.col_dual),
            _array(found.row_dual),
        )
        return self._last

    def basis(self) -> Basis | None:
        # Reading getBasis() makes a Python object for each entry. The signs of the duals say as much, far faster.
        if not self._highs.getNumNz():
            return None
        status, basic = self._highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return None
        # A dual of 0 does not say which bound a column is at. Taking the wrong one would cost the next solve pivots.
        at_upper = (self._last.column_duals < 0) | (self._last.values == self._column_upper)
        columns, rows = (
            np.where(upper, Basis.UPPER, Basis.LOWER).astype(np.int8) for upper in (at_upper, self._last.row_duals < 0)
        )
        columns[basic[basic >= 0]] = Basis.BASIC
        rows[-1 - basic[basic < 0]] = Basis.BASIC
        return Basis(columns, rows)

    def start_from(self, basis: Basis) -> None:
        hint = highspy.HighsBasis()
        hint.col_status = _BASIS_STATUS[basis.columns].tolist()
        hint.row_status = _BASIS_STATUS[basis.rows].tolist()
        basic = np.count_nonzero(basis.columns == Basis.BASIC) + np.count_nonzero(basis.rows == Basis.BASIC)
        hint.alien = bool(basic != len(basis.rows))
        if self._highs.setBasis(hint) == highspy.HighsStatus.kError:
            self._highs.clearSolver()

    def _set(self, options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise ValueError(f"HiGHS does not take {name} = {value!r}")
