"""A copy of a session's LP, against which an answer is checked without trust in the solver that gave it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from cobre import LinearProgram, Solution, Status

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

_RESIDUAL = 1e-8
"""How far a row may pass its bound, or a dual have the wrong sign, as a share of the terms that add up to it."""
_GAP = 1e-9
"""What all errors together may be worth, as a share of the cost. A run calls a gap of 1e-7 proved."""
_SMALLEST_COST = 1e-3
"""A cost near zero has no share to speak of, so it counts as this much."""


class _Side(NamedTuple):
    """The columns or the rows of an answer."""

    levels: _Floats
    duals: _Floats
    lower: _Floats
    upper: _Floats

    def excess(self) -> _Floats:
        """How far each level lies outside its bounds."""
        return np.abs(self.levels - np.clip(self.levels, self.lower, self.upper))

    def priced_bounds(self) -> _Floats:
        """The bound that each dual says is binding. An infinite one means that the dual should be zero."""
        return np.where(self.duals > 0, self.lower, self.upper)

    def stray_duals(self) -> _Floats:
        return np.where(np.isinf(self.priced_bounds()), np.abs(self.duals), 0.0)

    def gaps(self) -> _Floats:
        """Each one's part of the primal objective less the dual objective."""
        bounds = self.priced_bounds()
        return self.duals * (self.levels - np.where(np.isinf(bounds), 0.0, bounds))


class CheckedProgram:
    """An LP that follows the changes made to a session."""

    def __init__(self, program: LinearProgram) -> None:
        self.cost, self.offset = program.cost, program.offset
        self.column_lower, self.column_upper = program.column_lower.astype(float), program.column_upper.astype(float)
        self.row_lower, self.row_upper = program.row_lower.astype(float), program.row_upper.astype(float)
        self._set_matrix(program.matrix.copy())

    def set_column_bounds(self, columns: _Ints, lower: _Floats, upper: _Floats) -> None:
        self.column_lower[columns], self.column_upper[columns] = lower, upper

    def set_row_bounds(self, rows: _Ints, lower: _Floats, upper: _Floats) -> None:
        self.row_lower[rows], self.row_upper[rows] = lower, upper

    def add_rows(self, matrix: csr_array, lower: _Floats, upper: _Floats) -> None:
        self._set_matrix(vstack([self.matrix, matrix], format="csr"))
        self.row_lower, self.row_upper = np.append(self.row_lower, lower), np.append(self.row_upper, upper)

    def bounds_cross(self) -> bool:
        return bool((self.column_lower > self.column_upper).any() or (self.row_lower > self.row_upper).any())

    def verified(self, values: _Floats, row_duals: _Floats) -> Solution:
        """An optimum if the values and the duals are both feasible and leave no gap, and otherwise a failure.

        The parts of the gap are added without their signs, so that one error cannot hide another.
        """
        values = np.clip(values, self.column_lower, self.column_upper)
        stray = np.isinf(np.where(row_duals > 0, self.row_lower, self.row_upper))
        row_duals = np.where(stray, 0.0, row_duals)
        column_duals = self.cost - self._transposed @ row_duals
        columns = _Side(values, column_duals, self.column_lower, self.column_upper)
        rows = _Side(self.matrix @ values, row_duals, self.row_lower, self.row_upper)

        row_sizes = 1 + self._sizes @ np.abs(values)
        dual_sizes = 1 + np.abs(self.cost) + self._transposed_sizes @ np.abs(row_duals)
        cost_size = max(float(np.abs(self.cost) @ np.abs(values)), _SMALLEST_COST)
        primal_feasible = (rows.excess() <= _RESIDUAL * row_sizes).all()
        dual_feasible = (columns.stray_duals() <= _RESIDUAL * dual_sizes).all()
        no_gap = np.abs(columns.gaps()).sum() + np.abs(rows.gaps()).sum() <= _GAP * cost_size
        if not (primal_feasible and dual_feasible and no_gap):
            return Solution(Status.FAILED)
        return Solution(Status.OPTIMAL, float(self.cost @ values + self.offset), values, column_duals, row_duals)

    def _set_matrix(self, matrix: csr_array) -> None:
        self.matrix, self._sizes = matrix, abs(matrix)
        self._transposed, self._transposed_sizes = matrix.T, self._sizes.T
