"""Solves one stage, with its future cost, at one point after another."""

from typing import NamedTuple

import numpy as np
from attrs import frozen
from numpy.typing import NDArray
from scipy.sparse import csr_array

from cobre._lp.program import Basis, LinearProgram, Solution, Status
from cobre._policy.cuts import CutPool
from cobre._policy.problem import Problem, solve_with_retries
from cobre._policy.reduction import Reduction, reduce
from cobre._types import Bools, Floats, Ints

_FUTURE_UNIT = 1024.0
"""The future cost's column counts in this many units of money, to keep its coefficient near those of the states."""
_VIOLATED = 1e-10
_CUTS_A_ROUND = 4
_NEWEST_CUTS = 4
_CUTS_KEPT = 32


class StageFailure(Exception):
    """A stage LP has no optimum that the solver can find. `scenario` is filled in by whoever knows it."""

    def __init__(self, stage: int, status: Status, given: Floats, levels: Floats, scenario: str = "") -> None:
        super().__init__(stage, status, given, levels, scenario)
        self.stage, self.status, self.given, self.levels, self.scenario = stage, status, given, levels, scenario


@frozen(eq=False)
class Start:
    """Where a stage's last solves ended: the cuts that bound them lately and, if the solver gives one, the basis.

    The basis covers the whole stage LP, then the future cost's column, and then the rows of `cuts`.
    """

    cuts: Ints
    columns: NDArray[np.int8]
    rows: NDArray[np.int8]


COLD = Start(np.empty(0, np.intp), np.empty(0, np.int8), np.empty(0, np.int8))


class _Layout(NamedTuple):
    """What is loaded in the solver: the reduced LP, the future cost's column, and the rows of `cuts`."""

    reduction: Reduction
    money: float
    given: Ints
    cuts: Ints
    cut_scales: Floats


class Outcome(NamedTuple):
    """An optimum. Its properties are in $, and refer to the whole stage LP."""

    solution: Solution
    layout: _Layout

    @property
    def objective(self) -> float:
        return self.solution.objective * self.layout.money

    @property
    def future_cost(self) -> float:
        return float(self.solution.values[-1]) * _FUTURE_UNIT * self.layout.money

    @property
    def values(self) -> Floats:
        return self.layout.reduction.values(self.solution)

    @property
    def by_given(self) -> Floats:
        """The objective's slope by each input and each incoming state."""
        return self.solution.column_duals[self.layout.given] * self.layout.money

    @property
    def cut_duals(self) -> Floats:
        return self.solution.row_duals[len(self.layout.reduction.rows) :] / self.layout.cut_scales

    def row_duals(self, rows: int) -> Floats:
        duals, kept = np.zeros(rows), self.layout.reduction.rows
        duals[kept] = self.solution.row_duals[: len(kept)] * self.layout.money
        return duals


class StageSolver:
    """Loads only the cuts that bound lately, and adds any other that a solution breaks, so answers are exact.

    They depend on the arguments and on the calls made alone, whichever process this runs in.
    """

    def __init__(
        self, problem: Problem, index: int, pool: CutPool, reduction: Reduction, start: Start, rough: bool = False
    ) -> None:
        self._problem, self._index, self._stage, self._pool = problem, index, problem.stages[index], pool
        self._has_memory = pool.by_memory.shape[1] > 0
        self._start, self._rough = start, rough
        self._outcomes: list[Outcome] = []
        self._loaded = False
        self.reduction = reduction
        self.solves = self.retries = 0

    def solve(self, given: Floats, levels: Floats) -> Outcome:
        """`given` fixes the inputs and the incoming state; `levels` are the cuts' values at a state of zero."""
        if not self._loaded:
            self._load(levels)
        elif self._has_memory and len(self._layout.cuts):
            self._set_levels(levels)
            cuts = self._layout.cuts
            rows = len(self.reduction.rows) + np.arange(len(cuts))
            self._session.set_row_bounds(rows, self._levels[cuts] / self._scales[cuts], np.full(len(cuts), np.inf))
        self._session.set_column_bounds(self._layout.given, given, given)
        while True:
            solution = self._session.solve(0)
            self.solves += 1
            if solution.status is not Status.OPTIMAL:
                solution = self._recover(solution, given, levels)
            point = solution.values[self._cut_columns]
            shortfalls = self._unloaded - np.dot(self._rows, point)
            tolerance = _VIOLATED * (abs(point[-1]) * _FUTURE_UNIT + 1)
            if len(shortfalls) and shortfalls[shortfalls.argmax()] > tolerance:
                self._add_cuts(shortfalls, tolerance)
                continue
            outcome = Outcome(solution, self._layout)
            self._outcomes.append(outcome)
            if not (woken := self._worth_waking(outcome)):
                return outcome
            self._start = self.start()
            self._wake(woken, given, levels)

    def start(self) -> Start:
        """Where to start next time: from the cuts that bound a solve here, then the others, the newest first."""
        if not self._loaded:
            return self._start
        basis, reduction, cuts = self._session.basis(), self.reduction, self._layout.cuts
        first_cut = len(reduction.rows)
        duals = np.zeros((len(self._outcomes) + 1, len(cuts)))
        for row, outcome in zip(duals, self._outcomes, strict=False):
            row[: len(outcome.layout.cuts)] = outcome.solution.row_duals[first_cut:]
        binding = (duals > 0).any(axis=0) | (False if basis is None else basis.rows[first_cut:] != Basis.BASIC)
        kept = np.argsort(~binding, kind="stable")[: max(int(np.count_nonzero(binding)), _CUTS_KEPT)]
        if basis is None:
            return Start(cuts[kept], COLD.columns, COLD.rows)
        height, width = self._stage.program.matrix.shape
        columns, rows = np.full(width + 1, Basis.LOWER, np.int8), np.full(height, Basis.BASIC, np.int8)
        columns[reduction.columns], columns[-1] = basis.columns[:-1], basis.columns[-1]
        rows[reduction.rows] = basis.rows[:first_cut]
        return Start(cuts[kept], columns, np.concatenate([rows, basis.rows[first_cut:][kept]]))

    def _load(self, levels: Floats) -> None:
        """A cut is the row `future - slopes . state >= level`, scaled so that its largest slope is at most 1."""
        problem, reduction, start, pool = self._problem, self.reduction, self._start, self._pool
        program, matrix = reduction.program, reduction.program.matrix
        state = reduction.position[self._stage.state_out]
        self._cut_columns = np.concatenate([state[state >= 0], [matrix.shape[1]]])
        self._rows = np.full((pool.count, len(self._cut_columns)), _FUTURE_UNIT)
        self._rows[:, :-1] = pool.by_state[:, state >= 0] / -problem.money
        self._scales = np.abs(self._rows[:, :-1].T.copy()).max(axis=0, initial=1.0)
        self._fixed_part = pool.by_state @ reduction.fixed[self._stage.state_out]
        floor = problem.floors[self._index] / (problem.money * _FUTURE_UNIT)
        # With no floor, only a cut that holds at a point keeps its LP bounded, and an anchored one holds at one only.
        newest = pool.count if pool.anchored and floor == -np.inf else _NEWEST_CUTS
        wanted = set(range(max(0, pool.count - newest), pool.count)).difference(start.cuts.tolist())
        cuts = np.concatenate([np.array(sorted(wanted), dtype=np.intp), start.cuts])
        given = reduction.position[self._stage.given]
        self._layout = _Layout(reduction, problem.money, given, cuts, self._scales[cuts])
        self._set_levels(levels)
        values, columns, starts = self._entries(cuts)
        entries = (
            np.concatenate([matrix.data, values]),
            np.concatenate([matrix.indices, columns]),
            np.concatenate([matrix.indptr, matrix.nnz + starts[1:]]),
        )
        cost = program.cost * ~problem.slight[self._index][reduction.columns] if self._rough else program.cost
        self._session = problem.solver.load(
            LinearProgram(
                cost=np.concatenate([cost, [problem.discounts[self._index] * _FUTURE_UNIT]]),
                column_lower=np.concatenate([program.column_lower, [floor if pool.count or floor > -np.inf else 0.0]]),
                column_upper=np.concatenate([program.column_upper, [np.inf]]),
                matrix=csr_array(entries, shape=(matrix.shape[0] + len(cuts), matrix.shape[1] + 1)),
                row_lower=np.concatenate([program.row_lower, self._levels[cuts] / self._scales[cuts]]),
                row_upper=np.concatenate([program.row_upper, np.full(len(cuts), np.inf)]),
                offset=program.offset,
            )
        )
        if len(start.columns):
            added = np.full(len(wanted), Basis.BASIC, np.int8)
            rows = np.concatenate(
                [start.rows[reduction.rows], added, start.rows[self._stage.program.matrix.shape[0] :]]
            )
            self._session.start_from(
                Basis(np.concatenate([start.columns[reduction.columns], start.columns[-1:]]), rows)
            )
        self._outcomes, self._loaded = [], True

    def _set_levels(self, levels: Floats) -> None:
        self._levels = (levels + self._fixed_part) / self._problem.money
        self._unloaded = self._levels.copy()
        self._unloaded[self._layout.cuts] = -np.inf

    def _entries(self, cuts: Ints) -> tuple[Floats, NDArray[np.int32], NDArray[np.int32]]:
        dense = self._rows[cuts] / self._scales[cuts, None]
        rows, places = dense.nonzero()
        starts = rows.searchsorted(np.arange(len(cuts) + 1)).astype(np.int32)
        return dense[rows, places], self._cut_columns[places].astype(np.int32), starts

    def _add_cuts(self, shortfalls: Floats, tolerance: float) -> None:
        broken = (shortfalls > tolerance).nonzero()[0]
        added = broken[np.argsort(-shortfalls[broken], kind="stable")[:_CUTS_A_ROUND]]
        matrix = csr_array(self._entries(added), shape=(len(added), len(self.reduction.columns) + 1))
        self._session.add_rows(matrix, self._levels[added] / self._scales[added], np.full(len(added), np.inf))
        self._unloaded[added] = -np.inf
        cuts = np.concatenate([self._layout.cuts, added])
        self._layout = self._layout._replace(cuts=cuts, cut_scales=self._scales[cuts])

    def _worth_waking(self, outcome: Outcome) -> list[int]:
        reduction = self.reduction
        slopes = None
        if reduction.watches_states:
            slopes = outcome.cut_duals @ self._pool.by_state[outcome.layout.cuts] / self._problem.money
        return reduction.worth_waking(outcome.solution.row_duals[: len(reduction.rows)], slopes)

    def _wake(self, slacks: list[int] | Bools, given: Floats, levels: Floats) -> None:
        dormant = self.reduction.dormant.copy()
        dormant[slacks] = False
        self.reduction = reduce(self._stage, dormant, self._problem.money)
        self._load(levels)
        self._session.set_column_bounds(self._layout.given, given, given)

    def _recover(self, solution: Solution, given: Floats, levels: Floats) -> Solution:
        """Retry colder. If the LP may be infeasible for want of a dormant slack, wake those that the whole LP uses."""
        dormant = self.reduction.dormant
        if solution.status is not Status.INFEASIBLE or not dormant.any():
            solution = self._retry()
        if solution.status is not Status.OPTIMAL and dormant.any():
            nothing_dormant = reduce(self._stage, dormant & False, self._problem.money)
            whole = StageSolver(self._problem, self._index, self._pool, nothing_dormant, self._start, self._rough)
            used = whole.solve(given, levels).values > 0
            self._start = whole.start()
            for slacks in (dormant & used, dormant):
                self._wake(slacks, given, levels)
                if (solution := self._retry()).status is Status.OPTIMAL:
                    break
        if solution.status is not Status.OPTIMAL:
            raise StageFailure(self._index, solution.status, given, levels)
        return solution

    def _retry(self) -> Solution:
        solution, retries = solve_with_retries(self._session)
        self.solves += 1
        self.retries += retries
        return solution
