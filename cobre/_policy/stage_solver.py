"""Solves one stage, with its future cost, at one point after another."""

import numpy as np
from attrs import frozen
from numpy.typing import NDArray
from scipy.sparse import csr_array

from cobre._lp.program import Basis, LinearProgram, Solution, Status
from cobre._policy.cuts import CutPool
from cobre._policy.problem import Problem, solve_with_retries
from cobre._policy.reduction import Reduction, reduce
from cobre._types import Bools, Floats, Ints

FUTURE_UNIT = 1024.0
"""The future cost's column counts in this many units of money, to keep its coefficient near those of the states."""
_VIOLATED = 1e-10
_CUTS_A_ROUND = 4
_RECENT_CUTS = 8


class StageFailure(Exception):
    """A stage LP has no optimum that the solver can find. `scenario` is filled in by whoever knows it."""

    def __init__(self, stage: int, status: Status, given: Floats, levels: Floats, scenario: str = "") -> None:
        super().__init__(stage, status, given, levels, scenario)
        self.stage, self.status, self.given, self.levels, self.scenario = stage, status, given, levels, scenario


@frozen(eq=False)
class Start:
    """Where a stage's last solves ended: the cuts that bound them and, if the solver gives one, the basis.

    The basis covers the whole stage LP, then the future cost's column, and then the rows of `cuts`.
    """

    cuts: Ints
    columns: NDArray[np.int8]
    rows: NDArray[np.int8]


COLD = Start(np.empty(0, np.intp), np.empty(0, np.int8), np.empty(0, np.int8))


@frozen(eq=False)
class Outcome:
    """An optimum, in $. `cut_duals` weigh the cuts `cuts`."""

    objective: float
    future_cost: float
    state: Floats
    by_given: Floats
    cuts: Ints
    cut_duals: Floats
    solution: Solution
    reduction: Reduction

    def row_duals(self, rows: int, money: float) -> Floats:
        duals = np.zeros(rows)
        duals[self.reduction.rows] = self.solution.row_duals[: len(self.reduction.rows)] * money
        return duals


class StageSolver:
    """Its answers depend on its arguments and on the calls made to it alone, whichever process it runs in."""

    def __init__(self, problem: Problem, index: int, pool: CutPool, reduction: Reduction, start: Start) -> None:
        self._problem, self._index, self._stage, self._pool = problem, index, problem.stages[index], pool
        self._slopes = pool.by_state
        self._useful = np.zeros(pool.count, dtype=bool)
        self._has_memory = pool.by_memory.shape[1] > 0
        self.solves = self.retries = 0
        self.reduction = reduction
        self._start = start
        self._loaded = False

    def solve(self, given: Floats, levels: Floats) -> Outcome:
        """`given` fixes the inputs and the incoming state; `levels` are the cuts' values at a state of zero."""
        if not self._loaded:
            self._load(levels)
        elif self._has_memory and len(self._cuts):
            self._session.set_row_bounds(
                self._cut_rows, self._cut_lower(self._cuts, levels), np.full(len(self._cuts), np.inf)
            )
        self._session.set_column_bounds(self._given, given, given)
        money = self._problem.money
        while True:
            solution = self._session.solve(0)
            self.solves += 1
            if solution.status is not Status.OPTIMAL:
                solution = self._recover(solution, given, levels)
            state = self._fixed_state + solution.values[self._state] * self._state_is_free
            future = solution.values[-1] * FUTURE_UNIT * money
            if self._add_violated(levels + self._slopes @ state, future, levels):
                continue
            rows = len(self.reduction.rows)
            cut_duals = solution.row_duals[rows:] / self._scales[self._cuts]
            woken = self.reduction.worth_waking(solution.row_duals[:rows], cut_duals @ self._loaded_slopes)
            if len(woken):
                self._wake(woken, given, levels)
                continue
            self._useful[self._cuts[cut_duals > 0]] = True
            by_given = solution.column_duals[self._given] * money
            return Outcome(
                solution.objective * money, future, state, by_given, self._cuts, cut_duals, solution, self.reduction
            )

    def start(self) -> Start:
        """Where to start next time."""
        if not self._loaded:
            return self._start
        basis, reduction = self._session.basis(), self.reduction
        if basis is None:
            return Start(np.flatnonzero(self._useful), COLD.columns, COLD.rows)
        height, width = self._stage.program.matrix.shape
        columns, rows = np.full(width + 1, Basis.LOWER, np.int8), np.full(height, Basis.BASIC, np.int8)
        columns[reduction.columns], columns[-1] = basis.columns[:-1], basis.columns[-1]
        rows[reduction.rows] = basis.rows[: len(reduction.rows)]
        of_cuts = basis.rows[len(reduction.rows) :]
        kept = self._useful[self._cuts] | (of_cuts != Basis.BASIC)
        return Start(self._cuts[kept], columns, np.concatenate([rows, of_cuts[kept]]))

    def _load(self, levels: Floats) -> None:
        problem, reduction, start = self._problem, self.reduction, self._start
        position = reduction.position[self._stage.state_out]
        self._given = reduction.position[self._stage.given]
        self._state, self._state_is_free = position, position >= 0
        self._fixed_state = reduction.fixed[self._stage.state_out]
        self._scales = np.maximum(
            np.abs(self._slopes * self._state_is_free).max(axis=1, initial=0.0) / problem.money, 1.0
        )
        recent = np.arange(max(0, self._pool.count - _RECENT_CUTS), self._pool.count)
        if self._pool.anchored:
            recent = np.arange(self._pool.count) if problem.floors[self._index] == -np.inf else recent[:0]
        self._set_cuts(np.concatenate([start.cuts, recent[~np.isin(recent, start.cuts)]]))
        starts, columns, values = self._cut_entries(self._cuts)
        program, matrix = reduction.program, reduction.program.matrix
        floor = problem.floors[self._index] / (problem.money * FUTURE_UNIT)
        entries = (
            np.concatenate([matrix.data, values]),
            np.concatenate([matrix.indices, columns]),
            np.concatenate([matrix.indptr, matrix.nnz + starts[1:]]),
        )
        self._session = problem.solver.load(
            LinearProgram(
                cost=np.append(program.cost, problem.discounts[self._index] * FUTURE_UNIT),
                column_lower=np.append(program.column_lower, floor if self._pool.count or floor > -np.inf else 0.0),
                column_upper=np.append(program.column_upper, np.inf),
                matrix=csr_array(entries, shape=(matrix.shape[0] + len(self._cuts), matrix.shape[1] + 1)),
                row_lower=np.concatenate([program.row_lower, self._cut_lower(self._cuts, levels)]),
                row_upper=np.concatenate([program.row_upper, np.full(len(self._cuts), np.inf)]),
                offset=program.offset,
            )
        )
        if len(start.columns):
            height = self._stage.program.matrix.shape[0]
            added = np.full(len(self._cuts) - len(start.cuts), Basis.BASIC, np.int8)
            rows = np.concatenate([start.rows[reduction.rows], start.rows[height:], added])
            self._session.start_from(Basis(np.append(start.columns[reduction.columns], start.columns[-1]), rows))
        self._loaded = True

    def _set_cuts(self, cuts: Ints) -> None:
        self._cuts = cuts
        self._cut_rows = len(self.reduction.rows) + np.arange(len(cuts))
        self._loaded_slopes = self._slopes[cuts] / self._problem.money

    def _cut_entries(self, cuts: Ints) -> tuple[NDArray[np.int32], NDArray[np.int32], Floats]:
        """The rows `future - slopes . state >= level`, each scaled so that its largest slope is at most 1."""
        free = self._state_is_free
        dense = np.full((len(cuts), np.count_nonzero(free) + 1), FUTURE_UNIT)
        dense[:, :-1] = self._slopes[cuts][:, free] / -self._problem.money
        dense /= self._scales[cuts, None]
        rows, places = np.nonzero(dense)
        starts = np.searchsorted(rows, np.arange(len(cuts) + 1)).astype(np.int32)
        columns = np.append(self._state[free], len(self.reduction.columns)).astype(np.int32)
        return starts, columns[places], dense[rows, places]

    def _cut_lower(self, cuts: Ints, levels: Floats) -> Floats:
        return np.asarray(
            (levels[cuts] + self._slopes[cuts] @ self._fixed_state) / (self._problem.money * self._scales[cuts])
        )

    def _add_violated(self, heights: Floats, future: float, levels: Floats) -> bool:
        heights[self._cuts] = -np.inf
        enough = future + _VIOLATED * (abs(future) + self._problem.money)
        if not len(heights) or heights.max() <= enough:
            return False
        added = np.argsort(-heights, kind="stable")[:_CUTS_A_ROUND]
        added = added[heights[added] > enough]
        starts, columns, values = self._cut_entries(added)
        matrix = csr_array((values, columns, starts), shape=(len(added), len(self.reduction.columns) + 1))
        self._session.add_rows(matrix, self._cut_lower(added, levels), np.full(len(added), np.inf))
        self._set_cuts(np.concatenate([self._cuts, added]))
        return True

    def _wake(self, slacks: Ints | Bools, given: Floats, levels: Floats, keep_basis: bool = True) -> None:
        if keep_basis:
            self._useful[self._cuts] = True
            self._start = self.start()
        dormant = self.reduction.dormant.copy()
        dormant[slacks] = False
        self.reduction = reduce(self._stage, dormant, self._problem.money)
        self._load(levels)
        self._session.set_column_bounds(self._given, given, given)

    def _recover(self, solution: Solution, given: Floats, levels: Floats) -> Solution:
        """Retry colder. If the LP may be infeasible for want of a dormant slack, wake those that the whole LP uses."""
        dormant = self.reduction.dormant
        if solution.status is not Status.INFEASIBLE or not dormant.any():
            solution = self._retry()
        if solution.status is not Status.OPTIMAL and dormant.any():
            whole = StageSolver(
                self._problem,
                self._index,
                self._pool,
                reduce(self._stage, dormant & False, self._problem.money),
                self._start,
            )
            outcome = whole.solve(given, levels)
            self._start = whole.start()
            for slacks in (dormant & (outcome.reduction.values(outcome.solution) > 0), dormant):
                self._wake(slacks, given, levels, keep_basis=False)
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
