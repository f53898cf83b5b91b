"""A node's reduced LP with its future cost, loaded in a solver in one or more independent copies.

A solver call on a small LP is mostly overhead, so several points are solved at once, a copy each.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from cobre._lp.program import Basis, LinearProgram, Solution
from cobre._policy.cuts import CutPool
from cobre._policy.evidence import Trouble
from cobre._policy.policy import COLD, Start
from cobre._solving.problem import Problem
from cobre._solving.reduction import Reduction
from cobre._types import Floats, Ints

_FUTURE_UNIT = 1024.0
"""The future cost's column counts in this many units of money, to keep its coefficient near those of the states."""
_VIOLATED = 1e-10
_CUTS_A_ROUND = 8
_NEWEST_CUTS = 8
_CUTS_KEPT = 48


class Layout:
    """Where things are in the loaded LP. With two copies and two cuts:

    columns:  copy 0 | its future cost | copy 1 | its future cost
    rows:     copy 0 | copy 1 | cut 0 for copy 0, for copy 1 | cut 1 for copy 0, for copy 1
    """

    def __init__(self, copies: int, own_columns: int, own_rows: int) -> None:
        self.copies, self.own_rows = copies, own_rows
        self.width = own_columns + 1
        self.first_cut_row = copies * own_rows

    def in_each_copy(self, columns: Any) -> Ints:
        """(copies, columns): where some columns of one copy stand."""
        return np.asarray(self.width * np.arange(self.copies)[:, None] + columns)

    def columns(self, by_column: Any) -> Any:
        """A vector over all columns, as (copies, width). The future cost comes last."""
        return by_column.reshape(self.copies, self.width)

    def rows(self, by_row: Any) -> Any:
        """A vector over all rows, as (copies, own rows)."""
        return by_row[: self.first_cut_row].reshape(self.copies, self.own_rows)

    def rows_of_cuts(self, by_row: Any) -> Any:
        """A vector over all rows, as (copies, cuts)."""
        return by_row[self.first_cut_row :].reshape(-1, self.copies).T


class Optimum(NamedTuple):
    """One solve. Each method gives a row for each copy, in $, and in terms of the whole stage LP."""

    solution: Solution
    lp: "Loaded"

    def objectives(self) -> Floats:
        lp = self.lp
        costs: Floats = lp.layout.columns(self.solution.values).dot(lp.cost)
        return (costs + lp.reduction.program.offset) * lp.money

    def future_costs(self) -> Floats:
        return np.asarray(self.lp.layout.columns(self.solution.values)[:, -1] * _FUTURE_UNIT * self.lp.money)

    def values(self) -> Floats:
        return self.lp.reduction.values(self.lp.layout.columns(self.solution.values))

    def by_given(self) -> Floats:
        """The objective's slope by each input and each incoming state."""
        return self.solution.column_duals[self.lp.given] * self.lp.money

    def by_memory(self) -> Floats:
        """The objective's slope by the outgoing memory."""
        cuts, duals = self._cut_duals()
        return duals @ self.lp.pool.by_memory[cuts]

    def row_duals(self) -> Floats:
        lp = self.lp
        duals = np.zeros((lp.layout.copies, lp.stage.program.matrix.shape[0]))
        duals[:, lp.reduction.rows] = lp.layout.rows(self.solution.row_duals) * lp.money
        return duals

    def worth_waking(self) -> list[int]:
        lp, slopes = self.lp, None
        if lp.reduction.watches_states:
            cuts, duals = self._cut_duals()
            slopes = duals @ lp.pool.by_state[cuts] / lp.money
        return lp.reduction.worth_waking(lp.layout.rows(self.solution.row_duals), slopes)

    def _cut_duals(self) -> tuple[Ints, Floats]:
        """The cuts that were loaded at the time of this solve, and their duals as if they were not scaled."""
        duals = self.lp.layout.rows_of_cuts(self.solution.row_duals)
        cuts = self.lp.cuts[: duals.shape[1]]
        return cuts, duals / self.lp.scales[cuts]


class Loaded:
    """Holds only the cuts that bound lately, and adds any other that a solution breaks.

    A cut is the row `future - slopes . state >= level`, scaled so that its largest slope is at most 1.
    A feasibility cut is the same without the future.
    `levels` has each cut's value at a state of zero, a row for each copy. `rough` leaves out the slight costs.
    The cuts `kept` are loaded besides those of the start.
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
        trouble: Trouble,
        kept: Sequence[int] = (),
    ) -> None:
        node = problem.model.nodes[index]
        self.stage, self.pool, self.reduction, self.money = node.lp, pool, reduction, problem.money
        self.layout = Layout(len(levels), len(reduction.columns), len(reduction.rows))
        self.given = self.layout.in_each_copy(reduction.position[self.stage.given])

        # A cut has a coefficient for each state that can still vary, and one for the future cost. The rest is fixed.
        states = reduction.position[self.stage.state_out]
        varies = states >= 0
        self._cut_columns = self.layout.in_each_copy(np.concatenate([states[varies], [self.layout.width - 1]]))
        self._slopes = np.full((self._cut_columns.shape[1], pool.count), _FUTURE_UNIT)
        self._slopes[:-1] = pool.by_state.T[varies] / -self.money
        self.scales: Floats = np.abs(self._slopes[:-1]).max(axis=0, initial=1.0)
        if pool.reasons:
            own = pool.for_feasibility
            self._slopes[-1, own] = 0.0
            largest = np.abs(self._slopes[:, own]).max(axis=0)
            self.scales[own] = np.where(largest > 0, largest, 1 / self.money)
        self._fixed_part = pool.by_state @ reduction.fixed[self.stage.state_out]

        cost = reduction.program.cost * ~problem.slight[index][reduction.columns] if rough else reduction.program.cost
        self.cost: Floats = np.concatenate([cost, [node.discount * _FUTURE_UNIT]])
        floor = problem.future_floor(node.future, pool.bounds_cost) / (self.money * _FUTURE_UNIT)
        self.cuts = self._first_cuts(start, floor, kept)
        self._note_levels(levels)
        self.session = problem.solver.open(self._program(floor), trouble)
        self._solutions: list[Solution] = []
        if len(start.columns):
            self.session.start_from(self._basis(start))

    def fix(self, givens: Floats) -> None:
        flat = givens.ravel()
        self.session.set_column_bounds(self.given.ravel(), flat, flat)

    def set_levels(self, levels: Floats) -> None:
        self._note_levels(levels)
        lower = self._lower(self.cuts)
        rows = self.layout.first_cut_row + np.arange(len(lower))
        self.session.set_row_bounds(rows, lower, np.full(len(lower), np.inf))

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
        matrix = csr_array(self._entries(added), shape=(len(lower), self.layout.copies * self.layout.width))
        self.session.add_rows(matrix, lower, np.full(len(lower), np.inf))
        self._unloaded[:, added] = -np.inf
        self.cuts = np.concatenate([self.cuts, added])
        return True

    def start(self) -> Start:
        """Where to start next time: the first copy's basis, and the cuts that bound a solve here or lately."""
        basis, layout, reduction = self.session.basis(), self.layout, self.reduction
        binding = self._ever_binding()
        if basis is not None:
            binding |= layout.rows_of_cuts(basis.rows)[0] != Basis.BASIC
        binding_first = np.argsort(~binding, kind="stable")
        kept = binding_first[: max(int(np.count_nonzero(binding)), _CUTS_KEPT)]
        if basis is None:
            return Start(self.cuts[kept], COLD.columns, COLD.rows)
        height, width = self.stage.program.matrix.shape
        columns, rows = np.full(width + 1, Basis.LOWER, np.int8), np.full(height, Basis.BASIC, np.int8)
        first_copy = layout.columns(basis.columns)[0]
        columns[reduction.columns], columns[-1] = first_copy[:-1], first_copy[-1]
        rows[reduction.rows] = layout.rows(basis.rows)[0]
        return Start(self.cuts[kept], columns, np.concatenate([rows, layout.rows_of_cuts(basis.rows)[0, kept]]))

    def _ever_binding(self) -> NDArray[np.bool_]:
        """The loaded cuts that had a dual in any solve. An early solve had fewer of them."""
        first = self.layout.first_cut_row
        duals = np.zeros((len(self._solutions), first + len(self.cuts) * self.layout.copies))
        for row, solution in zip(duals, self._solutions, strict=True):
            row[first : len(solution.row_duals)] = solution.row_duals[first:]
        return np.asarray(self.layout.rows_of_cuts((duals > 0).any(axis=0)).any(axis=0))

    def _first_cuts(self, start: Start, floor: float, kept: Sequence[int]) -> Ints:
        """The newest cuts and those kept, and then those of the start."""
        count = self.pool.count
        # With no floor, the LP is bounded only by a cut on the cost that holds at this point, and few may do so.
        newest = count if (self.pool.anchored or self.pool.reasons) and floor == -np.inf else _NEWEST_CUTS
        fresh = sorted({*kept, *range(max(0, count - newest), count)}.difference(start.cuts.tolist()))
        return np.concatenate([np.array(fresh, dtype=np.intp), start.cuts])

    def _basis(self, start: Start) -> Basis:
        """The start's basis in every copy. A cut that it did not have is basic, which is to say slack."""
        copies, height = self.layout.copies, self.stage.program.matrix.shape[0]
        columns = np.concatenate([start.columns[self.reduction.columns], start.columns[-1:]] * copies)
        of_fresh_cuts = np.full(len(self.cuts) - len(start.cuts), Basis.BASIC, np.int8)
        of_cuts = np.concatenate([of_fresh_cuts, start.rows[height:]])
        return Basis(columns, np.concatenate([start.rows[self.reduction.rows]] * copies + [of_cuts.repeat(copies)]))

    def _program(self, floor: float) -> LinearProgram:
        program, matrix, layout = self.reduction.program, self.reduction.program.matrix, self.layout
        copies = layout.copies
        values, columns, starts = self._entries(self.cuts)
        own_starts = (matrix.indptr[:-1] + matrix.nnz * np.arange(copies)[:, None]).ravel()
        entries = (
            np.concatenate([matrix.data] * copies + [values]),
            np.concatenate([layout.in_each_copy(matrix.indices).ravel(), columns], dtype=np.int32),
            np.concatenate([own_starts, matrix.nnz * copies + starts], dtype=np.int32),
        )
        cut_lower = self._lower(self.cuts)
        return LinearProgram(
            cost=np.concatenate([self.cost] * copies),
            column_lower=np.concatenate([program.column_lower, [floor]] * copies),
            column_upper=np.concatenate([program.column_upper, [np.inf]] * copies),
            matrix=csr_array(entries, shape=(layout.first_cut_row + len(cut_lower), copies * layout.width)),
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
        """The rows of some cuts, for every copy, as the three arrays of a CSR matrix."""
        copies = self.layout.copies
        dense = (self._slopes[:, cuts] / self.scales[cuts]).T.repeat(copies, axis=0)
        rows, places = dense.nonzero()
        starts = rows.searchsorted(np.arange(len(dense) + 1)).astype(np.int32)
        return dense[rows, places], self._cut_columns[rows % copies, places].astype(np.int32), starts
