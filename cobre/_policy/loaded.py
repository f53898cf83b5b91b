"""A stage's reduced LP with its future cost, loaded in a solver in one or more independent copies.

A solver call on a small LP is mostly overhead, so several points are solved at once, a copy each. Each copy has the
reduced LP's columns and then the future cost's. The rows are each copy's own, and then each cut's for every copy.
"""

from typing import NamedTuple

import numpy as np
from attrs import frozen
from numpy.typing import NDArray
from scipy.sparse import csr_array

from cobre._lp.program import Basis, LinearProgram, Solution
from cobre._policy.cuts import CutPool
from cobre._policy.problem import Problem
from cobre._policy.reduction import Reduction
from cobre._types import Floats, Ints

_FUTURE_UNIT = 1024.0
"""The future cost's column counts in this many units of money, to keep its coefficient near those of the states."""
_VIOLATED = 1e-10
_CUTS_A_ROUND = 8
_NEWEST_CUTS = 8
_CUTS_KEPT = 48


@frozen(eq=False)
class Start:
    """Where a stage's last solves ended: the cuts that bound them lately and, if the solver gives one, the basis.

    The basis covers the whole stage LP, then the future cost's column, and then the rows of `cuts`.
    """

    cuts: Ints
    columns: NDArray[np.int8]
    rows: NDArray[np.int8]


COLD = Start(np.empty(0, np.intp), np.empty(0, np.int8), np.empty(0, np.int8))


class Optimum(NamedTuple):
    """One solve. Each method gives a row for each copy, in $, and in terms of the whole stage LP."""

    solution: Solution
    lp: "Loaded"

    def objectives(self) -> Floats:
        lp = self.lp
        costs: Floats = lp.by_copy(self.solution.values).dot(lp.cost)
        return (costs + lp.reduction.program.offset) * lp.money

    def future_costs(self) -> Floats:
        return self.lp.by_copy(self.solution.values)[:, -1] * _FUTURE_UNIT * self.lp.money

    def values(self) -> Floats:
        return self.lp.reduction.values(self.lp.by_copy(self.solution.values))

    def by_given(self) -> Floats:
        """The objective's slope by each input and each incoming state."""
        return self.lp.by_copy(self.solution.column_duals[self.lp.given]) * self.lp.money

    def by_memory(self) -> Floats:
        """The objective's slope by the outgoing memory."""
        cuts, duals = self._cut_duals()
        return duals @ self.lp.pool.by_memory[cuts]

    def row_duals(self) -> Floats:
        duals = np.zeros((self.lp.copies, self.lp.stage.program.matrix.shape[0]))
        duals[:, self.lp.reduction.rows] = self._own_duals() * self.lp.money
        return duals

    def worth_waking(self) -> list[int]:
        lp, slopes = self.lp, None
        if lp.reduction.watches_states:
            cuts, duals = self._cut_duals()
            slopes = duals @ lp.pool.by_state[cuts] / lp.money
        return lp.reduction.worth_waking(self._own_duals(), slopes)

    def _own_duals(self) -> Floats:
        return self.lp.by_copy(self.solution.row_duals[: self.lp.first_cut_row])

    def _cut_duals(self) -> tuple[Ints, Floats]:
        duals = self.solution.row_duals[self.lp.first_cut_row :].reshape(-1, self.lp.copies).T
        cuts = self.lp.cuts[: duals.shape[1]]
        return cuts, duals / self.lp.scales[cuts]


class Loaded:
    """Holds only the cuts that bound lately, and adds any other that a solution breaks.

    A cut is the row `future - slopes . state >= level`, scaled so that its largest slope is at most 1.
    `levels` has each cut's value at a state of zero, a row for each copy. `rough` leaves out the slight costs.
    """

    def __init__(
        self,
        problem: Problem,
        index: int,
        pool: CutPool,
        reduction: Reduction,
        start: Start,
        levels: Floats,
        rough: bool,
    ) -> None:
        self.stage, self.pool, self.reduction, self.money = problem.stages[index], pool, reduction, problem.money
        self.copies = len(levels)
        self.first_cut_row = self.copies * len(reduction.rows)
        self._firsts = (len(reduction.columns) + 1) * np.arange(self.copies)[:, None]
        self.given: Ints = (self._firsts + reduction.position[self.stage.given]).ravel()
        state = reduction.position[self.stage.state_out]
        self._cut_columns = self._firsts + np.concatenate([state[state >= 0], [len(reduction.columns)]])
        self._slopes = np.full((self._cut_columns.shape[1], pool.count), _FUTURE_UNIT)
        self._slopes[:-1] = pool.by_state.T[state >= 0] / -self.money
        self.scales: Floats = np.abs(self._slopes[:-1]).max(axis=0, initial=1.0)
        self._fixed_part = pool.by_state @ reduction.fixed[self.stage.state_out]
        cost = reduction.program.cost * ~problem.slight[index][reduction.columns] if rough else reduction.program.cost
        self.cost: Floats = np.concatenate([cost, [problem.discounts[index] * _FUTURE_UNIT]])
        floor = problem.future_floor(index, pool.count > 0) / (self.money * _FUTURE_UNIT)
        # With no floor, only a cut that holds at a point keeps its LP bounded, and an anchored one holds at one only.
        newest = pool.count if pool.anchored and floor == -np.inf else _NEWEST_CUTS
        fresh = sorted(set(range(max(0, pool.count - newest), pool.count)).difference(start.cuts.tolist()))
        self.cuts: Ints = np.concatenate([np.array(fresh, dtype=np.intp), start.cuts])
        self._note_levels(levels)
        self.session = problem.solver.load(self._program(floor))
        self._solutions: list[Solution] = []
        if len(start.columns):
            columns = np.concatenate([start.columns[reduction.columns], start.columns[-1:]] * self.copies)
            of_cuts = np.concatenate(
                [np.full(len(fresh), Basis.BASIC, np.int8), start.rows[len(start.rows) - len(start.cuts) :]]
            )
            self.session.start_from(
                Basis(
                    columns, np.concatenate([start.rows[reduction.rows]] * self.copies + [of_cuts.repeat(self.copies)])
                )
            )

    def by_copy(self, vector: Floats) -> Floats:
        return vector.reshape(self.copies, len(vector) // self.copies)

    def fix(self, givens: Floats) -> None:
        flat = givens.ravel()
        self.session.set_column_bounds(self.given, flat, flat)

    def set_levels(self, levels: Floats) -> None:
        self._note_levels(levels)
        lower = self._lower(self.cuts)
        self.session.set_row_bounds(self.first_cut_row + np.arange(len(lower)), lower, np.full(len(lower), np.inf))

    def add_broken_cuts(self, solution: Solution) -> bool:
        """Load the cuts that a solution breaks most. False if it breaks none, and so is optimal under them all."""
        self._solutions.append(solution)
        if len(self.cuts) == self.pool.count:
            return False
        points = solution.values[self._cut_columns]
        points[:, -1] += _VIOLATED * (np.abs(points[:, -1]) + 1 / _FUTURE_UNIT)
        shortfalls = self._unloaded - points.dot(self._slopes)
        if shortfalls.flat[shortfalls.argmax()] <= 0:
            return False
        worst: dict[int, None] = {}
        for own in shortfalls:
            broken = (own > 0).nonzero()[0]
            worst |= dict.fromkeys(broken[np.argsort(-own[broken], kind="stable")[:_CUTS_A_ROUND]].tolist())
        added = np.array(list(worst))
        lower = self._lower(added)
        matrix = csr_array(self._entries(added), shape=(len(lower), self.copies * len(self.cost)))
        self.session.add_rows(matrix, lower, np.full(len(lower), np.inf))
        self._unloaded[:, added] = -np.inf
        self.cuts = np.concatenate([self.cuts, added])
        return True

    def start(self) -> Start:
        """Where to start next time: the first copy's basis, and the cuts that bound a solve here or lately."""
        basis, reduction = self.session.basis(), self.reduction
        duals = np.zeros((len(self._solutions), len(self.cuts) * self.copies))
        for row, solution in zip(duals, self._solutions, strict=True):
            row[: len(solution.row_duals) - self.first_cut_row] = solution.row_duals[self.first_cut_row :]
        binding = (duals > 0).any(axis=0).reshape(-1, self.copies).any(axis=1)
        if basis is not None:
            binding |= basis.rows[self.first_cut_row :: self.copies] != Basis.BASIC
        kept = np.argsort(~binding, kind="stable")[: max(int(np.count_nonzero(binding)), _CUTS_KEPT)]
        if basis is None:
            return Start(self.cuts[kept], COLD.columns, COLD.rows)
        height, width = self.stage.program.matrix.shape
        columns, rows = np.full(width + 1, Basis.LOWER, np.int8), np.full(height, Basis.BASIC, np.int8)
        columns[reduction.columns], columns[-1] = basis.columns[: len(self.cost) - 1], basis.columns[len(self.cost) - 1]
        rows[reduction.rows] = basis.rows[: len(reduction.rows)]
        return Start(
            self.cuts[kept], columns, np.concatenate([rows, basis.rows[self.first_cut_row :: self.copies][kept]])
        )

    def _program(self, floor: float) -> LinearProgram:
        program, matrix, copies = self.reduction.program, self.reduction.program.matrix, self.copies
        values, columns, starts = self._entries(self.cuts)
        own_starts = (matrix.indptr[:-1] + matrix.nnz * np.arange(copies)[:, None]).ravel()
        entries = (
            np.concatenate([matrix.data] * copies + [values]),
            np.concatenate([(self._firsts + matrix.indices).ravel(), columns], dtype=np.int32),
            np.concatenate([own_starts, matrix.nnz * copies + starts], dtype=np.int32),
        )
        cut_lower = self._lower(self.cuts)
        return LinearProgram(
            cost=np.concatenate([self.cost] * copies),
            column_lower=np.concatenate([program.column_lower, [floor]] * copies),
            column_upper=np.concatenate([program.column_upper, [np.inf]] * copies),
            matrix=csr_array(entries, shape=(self.first_cut_row + len(cut_lower), copies * len(self.cost))),
            row_lower=np.concatenate([program.row_lower] * copies + [cut_lower]),
            row_upper=np.concatenate([program.row_upper] * copies + [np.full(len(cut_lower), np.inf)]),
        )

    def _note_levels(self, levels: Floats) -> None:
        self._levels = (levels + self._fixed_part) / self.money
        self._unloaded = self._levels.copy()
        self._unloaded[:, self.cuts] = -np.inf

    def _lower(self, cuts: Ints) -> Floats:
        return np.asarray((self._levels[:, cuts] / self.scales[cuts]).T.ravel())

    def _entries(self, cuts: Ints) -> tuple[Floats, NDArray[np.int32], NDArray[np.int32]]:
        dense = (self._slopes[:, cuts] / self.scales[cuts]).T.repeat(self.copies, axis=0)
        rows, places = dense.nonzero()
        starts = rows.searchsorted(np.arange(len(dense) + 1)).astype(np.int32)
        return dense[rows, places], self._cut_columns[rows % self.copies, places].astype(np.int32), starts
