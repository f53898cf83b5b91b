"""The whole scenario tree as one LP."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from attrs import evolve
from scipy.sparse import csr_array

from cobre._algorithms.leaves import FUTURE_UNIT, Leaves
from cobre._algorithms.simulation import Scenarios
from cobre._algorithms.ties import put_off
from cobre._errors import CaseError, SolveError
from cobre._limits import TREE_NODES, TREE_NONZEROS
from cobre._lp.assembly import Assembly
from cobre._lp.program import LinearProgram, Solution, Status
from cobre._model.graph import Model, grouped
from cobre._model.sampling import Paths
from cobre._model.scene import Scene
from cobre._model.stage_lp import NOTICEABLE, group_names
from cobre._model.tree import Tree
from cobre._policy.evidence import Plan, Trouble
from cobre._policy.policy import COLD
from cobre._results.tabulate import Batch, Operated, tabulate
from cobre._solving.avoidance import unavoidable_values
from cobre._solving.problem import Problem
from cobre._types import Floats, Ints

_BROKEN = 1e-11
_MOST_ROUNDS = 2_000


def check_size(model: Model) -> None:
    if model.endless:
        raise CaseError(
            "--method extensive: an endless horizon has no last stage, so no LP holds it all; use --method sddp"
        )
    TREE_NODES.check(model.tree_size, "--method extensive")
    TREE_NONZEROS.check(model.over_tree(lambda node: node.lp.program.matrix.nnz), "--method extensive")


class Copies(NamedTuple):
    """The visits of one level that are at one node, in rising order, and the (visits, ...) columns and rows of each."""

    node: int
    visits: Ints
    columns: Ints
    rows: Ints


class _Measures(NamedTuple):
    """The parents of one level that have one future: each one's measure column, and its children's value columns."""

    future: int
    columns: Ints
    children: Ints


class WholeTree:
    """Each visit has a copy of its node's LP, with its incoming state tied to its parent's outgoing one.

    With no risk aversion, the objective is each copy's cost times its probability and its present value. With it, each
    visit has a column for its value, and the objective is the value of the start:

        value   = own cost + discount x measure
        measure >= weights . the children's values,  for every set of weights that the risk measure can give

    There are too many such sets to list. The LP starts with the probabilities, and `solve` adds each that it breaks.
    So it is with the cuts at an end: a leaf has a column for its future cost, and gets the cuts that it breaks.
    `steps` cuts the tree short after so many stages.
    """

    def __init__(self, problem: Problem, tree: Tree, steps: int | None = None) -> None:
        self._problem, self._model, self._tree = problem, problem.model, tree
        self._levels = tree.levels[:steps]
        self._averse = self._model.risk_averse
        self._money = problem.money / (1.0 if self._averse else np.sqrt(len(self._levels[-1].node)))
        self._lp = Assembly()
        self.copies: list[list[Copies]] = []
        self._value_rows: list[Ints] = []
        self._measures: list[_Measures] = []
        handed_on = None
        for step in range(len(self._levels)):
            handed_on = self._add_level(step, handed_on)
        self._ends = self._add_ends() if len(self._levels) == len(tree.levels) else []
        self._lp.add_columns(1, lower=0.0, upper=0.0)  # no solver is handed an LP without columns
        if self._averse:
            self._add_values()
        self.program = self._lp.program()
        del self._lp

    def solve(self, trouble: Trouble) -> Solution:
        return self._solve(self.program, trouble)

    def cost_from(self, state: Floats) -> tuple[float, Floats] | None:
        """The optimum from another incoming state, and its slope by each part, in the first stage's $; or None."""
        first = self._model.nodes[self.copies[0][0].node]
        incoming = np.vstack([own.columns[:, self._model.nodes[own.node].lp.state_in] for own in self.copies[0]])
        lower, upper = self.program.column_lower.copy(), self.program.column_upper.copy()
        lower[incoming] = upper[incoming] = state
        solution = self._solve(evolve(self.program, column_lower=lower, column_upper=upper), Trouble())
        if solution.status is not Status.OPTIMAL:
            return None
        money = self._money / (1.0 if self._averse else first.present_value)
        return solution.objective * money, solution.column_duals[incoming].sum(axis=0) * money

    def _solve(self, program: LinearProgram, trouble: Trouble) -> Solution:
        session, added = self._problem.solver.open(program, trouble), set[bytes]()
        for _ in range(_MOST_ROUNDS):
            solution = session.solve()
            if solution.status is not Status.OPTIMAL:
                return solution
            measures = self._broken_measures(solution, added)
            broken = [] if measures is None else [(measures, np.zeros(measures.shape[0]))]
            broken += [rows for end in self._ends if (rows := end.broken_cuts(solution.values))]
            if not broken:
                return solution
            for matrix, lower in broken:
                session.add_rows(matrix, lower, np.full(len(lower), np.inf))
        raise SolveError(
            f"the risk measure or the cuts at the end gave new rows in each of {_MOST_ROUNDS} solves of the tree; use "
            "SDDP"
        )

    def deferring(self, names: Collection[str], solution: Solution) -> Solution:
        """An optimum of the same cost, in which the variables of these names come as late as they can.

        earliness of a column = its visit's probability x its hours x the stages from its own to the end
        """
        earliness, movable = np.zeros(len(self.program.cost)), np.zeros(len(self.program.cost), dtype=bool)
        for step, (level, by_node) in enumerate(zip(self._levels, self.copies, strict=True)):
            for index, visits, columns, _ in by_node:
                lp = self._model.nodes[index].lp
                blocks = np.concatenate([np.empty(0, np.intp), *(group.blocks for group in lp.column_groups)])
                hours = np.where(blocks < 0, lp.block_hours.sum(), lp.block_hours[blocks])
                deferred = np.isin(group_names(lp.column_groups), list(names))
                earliness[columns] = np.outer(level.probability[visits], deferred * hours * (len(self._levels) - step))
                movable[columns[:, lp.state_in]] = step > 0
                # The cuts at an end are not all in the LP, so the state that they value must stay.
                movable[columns[:, lp.state_out]] = step < len(self._levels) - 1 or not self._ends
        free = np.flatnonzero(movable | (earliness > 0))
        return put_off(self.program, solution, free, earliness, self._problem.solver)

    def _after_horizon(self, solution: Solution) -> Floats:
        """Each leaf's future cost, in the money of the stage after it."""
        costs = np.zeros(len(self._levels[-1].node))
        for end in self._ends:
            costs[end.visits] = end.costs(solution.values)
        return costs

    def _broken_measures(self, solution: Solution, added: set[bytes]) -> csr_array | None:
        """The rows `measure - weights . children >= 0` that a solution breaks, less those `added` before."""
        columns, coefficients = [], []
        for future, measures, children in self._measures:
            values = solution.values[children]
            weights = self._model.futures[future].risk.weights(values, self._model.outcomes[future].probabilities)
            wanted = (weights * values).sum(axis=1)
            for parent in np.flatnonzero(wanted - solution.values[measures] > _BROKEN * np.abs(wanted)):
                if (key := measures[parent].tobytes() + weights[parent].round(12).tobytes()) not in added:
                    added.add(key)
                    columns.append(np.append(children[parent], measures[parent]))
                    coefficients.append(np.append(-weights[parent], 1.0))
        if not columns:
            return None
        starts = np.cumsum([0, *map(len, columns)])
        rows = csr_array(
            (np.concatenate(coefficients), np.concatenate(columns), starts),
            shape=(len(columns), len(self.program.cost)),
        )
        rows.eliminate_zeros()
        rows.sort_indices()
        return rows

    def plan(self, solution: Solution, trouble: Trouble) -> Plan:
        """The optimal plan. The last resorts that it uses are added to `trouble`."""
        costs, states = [], []
        undecided = any(risk.ignores_outcomes for risk in self._model.risks)
        for step, (level, by_node) in enumerate(zip(self._levels, self.copies, strict=True)):
            # A visit that counts for nothing in the objective may do anything that is feasible.
            decided = solution.row_duals[self._value_rows[step]] > 0 if undecided else np.ones(len(level.node), bool)
            costs.append(np.empty(len(level.node)))
            states.append(np.empty((len(level.node), len(self._model.initial_state))))
            for index, visits, columns, _ in by_node:
                node = self._model.nodes[index]
                values = node.lp.without_rounding(solution.values[columns])
                costs[-1][visits], states[-1][visits] = node.lp.cost_of(values), values[:, node.lp.state_out]
                for limit in node.lp.last_resorts:
                    if used := np.count_nonzero((values[:, limit.columns] > NOTICEABLE).any(axis=1) & decided[visits]):
                        trouble.last_resorts[limit.group.name, node.stage] += int(used)
        costs[-1] += self._model.nodes[-1].discount * self._after_horizon(solution)
        return Plan(
            tuple(states), self._tree.values(costs)[0], np.nan if undecided else self._tree.mean(costs), settled=True
        )

    def simulate(self, solution: Solution, scenarios: Scenarios, trouble: Trouble) -> Iterator[Batch]:
        """The solution holds every decision already, so a scenario is read from it."""
        last, future_costs = self._model.nodes[-1], self._after_horizon(solution)
        for numbers in scenarios.batches():
            paths = scenarios.sampler.paths(numbers)
            after_horizon = last.present_value * last.discount * future_costs[self._tree.visits_of(paths.outcomes)[-1]]
            yield tabulate(self._model, paths, self._operated(solution, paths, trouble), after_horizon)

    def scene(self, solution: Solution, scenarios: Scenarios, scenario: int, stage: int) -> tuple[Scene, Floats]:
        """One stage as `simulate` read it, and the memory that it hands on."""
        numbers = next(batch for batch in scenarios.batches() if scenario in batch)
        paths, row = scenarios.sampler.paths(numbers), numbers.index(scenario)
        visits = self._operated(solution, paths, Trouble())
        done = next(done for done in visits if self._model.nodes[done.node].stage == stage and row in done.paths)
        memory = self._tree.steps[stage].memory[self._tree.visits_of(paths.outcomes)[stage][row]]
        return done.scene(done.paths.tolist().index(row), scenario), memory

    def _operated(self, solution: Solution, paths: Paths, trouble: Trouble) -> Iterator[Operated]:
        for step, visits in enumerate(self._tree.visits_of(paths.outcomes)):
            for copies in self.copies[step]:
                node, own = self._model.nodes[copies.node], np.flatnonzero(paths.nodes[:, step] == copies.node)
                if not len(own):
                    continue
                copy = np.searchsorted(copies.visits, visits[own])
                values = node.lp.without_rounding(solution.values[copies.columns[copy]])
                # A dual is in the objective's money. Over what the visit counts for there, it is in the stage's own $.
                if self._averse:
                    weights = solution.row_duals[self._value_rows[step][visits[own]]]
                else:
                    weights = node.present_value * self._levels[step].probability[visits[own]]
                counts_for = np.where(weights > 0, weights, np.nan)[:, None]
                duals = solution.row_duals[copies.rows[copy]] * self._money / counts_for
                # For an outgoing state:  reduced cost = own cost + discount x the future's slope - coefficients . duals
                program, out = node.lp.program, node.lp.state_out
                reduced = solution.column_duals[copies.columns[copy][:, out]] * self._money / counts_for
                slopes = (reduced - program.cost[out] + (duals @ program.matrix)[:, out]) / node.discount
                least = unavoidable_values(self._problem, node.lp, values, COLD, trouble)
                yield Operated(copies.node, own, values, duals, np.full(len(own), np.nan), least, np.nan_to_num(slopes))

    def _add_level(self, step: int, came_from: Ints | None) -> Ints:
        """Returns the (visits, states) columns that the level hands on. `came_from` is the same for the one before."""
        level, inputs, whole = self._levels[step], self._tree.steps[step].inputs, self._lp
        handed_on = np.empty((len(level.node), len(self._model.initial_state)), dtype=np.intp)
        self.copies.append([])
        for index, visits in grouped(level.node):
            node = self._model.nodes[index]
            lp, program, (height, width) = node.lp, node.lp.program, node.lp.program.matrix.shape
            lower, upper = (np.tile(ends, (len(visits), 1)) for ends in (program.column_lower, program.column_upper))
            lower[:, : len(lp.inputs)] = upper[:, : len(lp.inputs)] = inputs[visits][:, lp.inputs]
            weights = (0.0 if self._averse else node.present_value / self._money) * level.probability[visits]
            columns = whole.add_columns((len(visits), width), np.outer(weights, program.cost), lower, upper)
            whole.offset += program.offset * weights.sum()
            rows, entries = (
                whole.add_rows((len(visits), height), program.row_lower, program.row_upper),
                program.matrix.tocoo(),
            )
            whole.enter(rows[:, entries.row], columns[:, entries.col], entries.data)
            if came_from is not None:
                links = whole.add_rows((len(visits), len(lp.state_in)), 0.0, 0.0)
                whole.enter(links, columns[:, lp.state_in], 1.0)
                whole.enter(links, came_from[level.parent[visits]], -1.0)
            handed_on[visits] = columns[:, lp.state_out]
            self.copies[-1].append(Copies(index, visits, columns, rows))
        return handed_on

    def _add_ends(self) -> list[Leaves]:
        ends, level = [], self._levels[-1]
        for index, visits, columns, _ in self.copies[-1]:
            node = self._model.nodes[index]
            if given := self._model.futures[node.future].given:
                weights = (0.0 if self._averse else node.present_value * node.discount) * level.probability[visits]
                memories = self._tree.steps[-1].memory[visits]
                ends.append(
                    Leaves(self._lp, given, visits, columns[:, node.lp.state_out], memories, weights, self._money)
                )
        return ends

    def _add_values(self) -> None:
        """A visit's value row reads:  value - own cost - discount x the measure of its children's values = 0."""
        whole, discounts = self._lp, np.ones(1)
        parent_rows = whole.add_rows(1, 0.0, 0.0)
        whole.enter(parent_rows, whole.add_columns(1, cost=1.0), 1.0)
        for step, level in enumerate(self._levels):
            nodes = [self._model.nodes[index] for index in level.node]
            offsets = np.array([node.lp.program.offset for node in nodes]) / self._money
            values, rows = whole.add_columns(len(nodes)), whole.add_rows(len(nodes), offsets, offsets)
            whole.enter(rows, values, 1.0)
            for index, visits, columns, _ in self.copies[step]:
                whole.enter(rows[visits, None], columns, -self._model.nodes[index].lp.program.cost / self._money)
            for future, parents, children in self._tree.children(step):
                self._add_measure(future, parent_rows[parents, None], discounts[parents, None], values[children])
            self._value_rows.append(rows)
            parent_rows, discounts = rows, np.array([node.discount for node in nodes])
        for end in self._ends:
            whole.enter(parent_rows[end.visits], end.future_columns, -discounts[end.visits] * FUTURE_UNIT)

    def _add_measure(self, future: int, parent_rows: Ints, discounts: Floats, children: Ints) -> None:
        """`children` has the (parents, outcomes) value columns; the other two are columns of one entry a parent."""
        whole, probabilities = self._lp, self._model.outcomes[future].probabilities
        if not self._model.futures[future].risk.averse:
            whole.enter(parent_rows, children, -discounts * probabilities)
            return
        measures, at_least_the_mean = (
            whole.add_columns((len(children), 1)),
            whole.add_rows((len(children), 1), 0.0, np.inf),
        )
        whole.enter(parent_rows, measures, -discounts)
        whole.enter(at_least_the_mean, measures, 1.0)
        whole.enter(at_least_the_mean, children, -probabilities)
        self._measures.append(_Measures(future, measures[:, 0], children))
