"""The whole scenario tree as one LP."""

from typing import Any

import numpy as np
from attrs import frozen
from scipy import sparse

from cobre._limits import TREE_NODES, TREE_NONZEROS
from cobre._lp.program import LinearProgram, Solution
from cobre._policy.problem import Problem
from cobre._types import Floats, Ints


@frozen(eq=False)
class Level:
    """The nodes of one stage."""

    nodes: int
    first_column: int
    first_row: int
    value_rows: Ints | None
    weight: float


class WholeTree:
    """Each node has a copy of its stage's LP, with its incoming state tied to its parent's outgoing one.

    Under risk aversion each node also has a value: its own cost, plus the discounted risk measure of its children's
    values. CVaR is the least, over a threshold, of that threshold plus the mean excess over it divided by alpha.
    """

    def __init__(self, problem: Problem) -> None:
        TREE_NODES.check(problem.node_count, "--method extensive")
        counts = np.cumprod([len(openings) for openings in problem.tree]).tolist()
        TREE_NONZEROS.check(
            sum(n * lp.program.matrix.nnz for n, lp in zip(counts, problem.stages, strict=True)), "--method extensive"
        )
        self._problem = problem
        self._averse = bool(((problem.cvar_weight > 0) & (problem.cvar_alpha < 1)).any())
        self._money = problem.money / (1.0 if self._averse else np.sqrt(counts[-1]))
        self._columns: list[tuple[Floats, Floats, Floats]] = []
        self._rows: list[tuple[Floats, Floats]] = []
        self._entries: list[tuple[Any, Any, Any]] = []
        self._width = self._height = 0
        self._offset = 0.0
        self.levels: list[Level] = []
        self._lay_out(counts)
        if self._averse:
            self._add_risk()

    def program(self) -> LinearProgram:
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        where = rows.astype(np.int32), columns.astype(np.int32)
        matrix = sparse.coo_array((values, where), shape=(self._height, self._width)).tocsr()
        cost, lower, upper = (np.concatenate(part) for part in zip(*self._columns, strict=True))
        row_lower, row_upper = (np.concatenate(part) for part in zip(*self._rows, strict=True))
        return LinearProgram(cost, lower, upper, matrix, row_lower, row_upper, self._offset)

    def optimum(self, solution: Solution) -> float:
        return float(solution.objective * self._money)

    def nodes(self, solution: Solution, stage: int, nodes: Ints) -> tuple[Floats, Floats]:
        """The values of some nodes' columns, and the duals of their rows in that stage's own $."""
        level = self.levels[stage]
        height, width = self._problem.stages[stage].program.matrix.shape
        values = solution.values[level.first_column + nodes[:, None] * width + np.arange(width)]
        duals = solution.row_duals[level.first_row + nodes[:, None] * height + np.arange(height)]
        weights = np.full(len(nodes), level.weight)
        if level.value_rows is not None:
            weights = solution.row_duals[level.value_rows[nodes]]
        return values, duals * self._money / np.where(weights > 0, weights, np.nan)[:, None]

    def _lay_out(self, counts: list[int]) -> None:
        problem = self._problem
        for t, (nodes, lp, step) in enumerate(zip(counts, problem.stages, problem.steps(), strict=True)):
            program, (height, width) = lp.program, lp.program.matrix.shape
            lower, upper = np.tile(program.column_lower, (nodes, 1)), np.tile(program.column_upper, (nodes, 1))
            lower[:, : len(lp.inputs)] = upper[:, : len(lp.inputs)] = step.inputs[:, lp.inputs]
            weight = 0.0 if self._averse else problem.present_value[t] / nodes
            columns = self._add_columns(
                np.tile(program.cost, nodes) * weight / self._money, lower.ravel(), upper.ravel()
            )
            self._offset += program.offset * weight * nodes / self._money
            level = Level(nodes, self._width - len(columns), self._height, None, weight)
            self._add_rows(np.tile(program.row_lower, nodes), np.tile(program.row_upper, nodes))
            block, node = program.matrix.tocoo(), np.arange(nodes)[:, None]
            self._enter(
                level.first_row + node * height + block.row, level.first_column + node * width + block.col, block.data
            )
            if t:
                before = problem.stages[t - 1]
                links = self._add_rows(*np.zeros((2, nodes * len(lp.state_in)))).reshape(nodes, len(lp.state_in))
                parents = self.levels[-1].first_column + node // len(problem.tree[t]) * len(before.program.cost)
                self._enter(links, level.first_column + node * width + lp.state_in, 1.0)
                self._enter(links, parents + before.state_out, -1.0)
            self.levels.append(level)
        self._add_columns(np.zeros(1), np.zeros(1), np.zeros(1))  # no solver is handed an LP without columns

    def _add_risk(self) -> None:
        problem = self._problem
        parents = self._add_rows(np.zeros(1), np.zeros(1))
        self._enter(parents, self._free_columns(1, cost=1.0), 1.0)
        for t, (level, lp) in enumerate(zip(list(self.levels), problem.stages, strict=True)):
            count, alpha, weight = len(problem.tree[t]), problem.cvar_alpha[t], problem.cvar_weight[t]
            discount, node = problem.discounts[t - 1] if t else 1.0, np.arange(level.nodes)
            values = self._free_columns(level.nodes)
            own = self._add_rows(*np.full((2, level.nodes), lp.program.offset / self._money))
            priced = np.flatnonzero(lp.program.cost)
            self._enter(own, values, 1.0)
            self._enter(
                own[:, None],
                level.first_column + node[:, None] * len(lp.program.cost) + priced,
                -lp.program.cost[priced] / self._money,
            )
            self._enter(parents[node // count], values, -discount * (1 - weight) / count)
            if weight:
                thresholds = self._free_columns(len(parents))
                excesses = self._add_columns(np.zeros(level.nodes), np.zeros(level.nodes), np.full(level.nodes, np.inf))
                tails = self._add_rows(np.zeros(level.nodes), np.full(level.nodes, np.inf))
                for columns, sign in ((excesses, 1.0), (thresholds[node // count], 1.0), (values, -1.0)):
                    self._enter(tails, columns, sign)
                self._enter(parents, thresholds, -discount * weight)
                self._enter(parents[node // count], excesses, -discount * weight / (alpha * count))
            self.levels[t], parents = Level(level.nodes, level.first_column, level.first_row, own, 0.0), own

    def _free_columns(self, count: int, cost: float = 0.0) -> Ints:
        return self._add_columns(np.full(count, cost), np.full(count, -np.inf), np.full(count, np.inf))

    def _add_columns(self, cost: Floats, lower: Floats, upper: Floats) -> Ints:
        self._columns.append((cost, lower, upper))
        self._width += len(cost)
        return np.arange(self._width - len(cost), self._width)

    def _add_rows(self, lower: Floats, upper: Floats) -> Ints:
        self._rows.append((lower, upper))
        self._height += len(lower)
        return np.arange(self._height - len(lower), self._height)

    def _enter(self, rows: Any, columns: Any, values: Any) -> None:
        rows, columns, values = (array.ravel() for array in np.broadcast_arrays(rows, columns, values))
        self._entries.append((rows[values != 0], columns[values != 0], values[values != 0]))
