"""Passes through a Model under its cuts: forward along paths or over the whole tree, and backward to add cuts.

A pass that `mends` meets a node with no solution by adding feasibility cuts to the stage before, and stepping back.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from cobre._algorithms.dispatch import Dispatch, rows_of
from cobre._algorithms.sharing_out import shares_of
from cobre._algorithms.tasks import (
    NO_DISTANCE,
    MakeFeasibilityCuts,
    Operation,
)
from cobre._model.graph import grouped
from cobre._model.sampling import Paths
from cobre._model.tree import Level, Tree
from cobre._policy.certificate import ROUNDING
from cobre._policy.cuts import Cut
from cobre._policy.evidence import Plan
from cobre._solving.node_solver import NodeFailure
from cobre._solving.worker import Points
from cobre._types import Bools, Floats, Ints

_IMPROVES = 1e-11
_MENDED_A_TASK = 64


class Trial(NamedTuple):
    """The distinct points at which a pass entered a future."""

    future: int
    points: Points


class Forward(NamedTuple):
    """Each path's discounted cost, what a path pays in slight costs, and where the paths went, the earliest first."""

    costs: Floats
    slight_cost: float
    trials: list[Trial]
    operations: list[Operation]


class _Visits(NamedTuple):
    """What one step of a pass meets, a row each. Rows that are alike have `ranks` that are near, if that is known."""

    nodes: Ints
    points: Points
    noise: Floats
    replayed: Floats | None
    planned: Floats | None
    ranks: Ints | None = None


_Entering: TypeAlias = Callable[[int, Operation | None], _Visits]
"""Gives a step's visits, from the operation of the step before."""


def _nothing(_: object) -> None:
    """For a pass that nobody watches."""


class Passes:
    """`rise` adds up how far backward passes have raised the cuts: a mean over the points of each trial."""

    def __init__(self, dispatch: Dispatch) -> None:
        self._dispatch, self._team, self._model = dispatch, dispatch.team, dispatch.team.worker.model
        self.rise = 0.0

    def start(self, names: Sequence[str]) -> Points:
        states, memories = (
            np.tile(own, (len(names), 1)) for own in (self._model.initial_state, self._model.initial_memory)
        )
        return Points(names, states, memories)

    def forward(
        self,
        paths: Paths,
        name: str,
        tree_memories: bool = False,
        mends: bool = False,
        first: int = 0,
        begun: Sequence[Floats] = (),
        after_step: Callable[[Sequence[Operation]], None] = _nothing,
    ) -> Forward:
        """With `tree_memories`, a trial has the inflow history of the path's openings, and not the one that it met.

        `first` is the first path's number in messages. `begun` has the tables of the steps that an earlier run took.
        """
        model, start = self._model, self.start([f"{name} {first + path}" for path in range(len(paths.numbers))])

        def entering(step: int, before: Operation | None) -> _Visits:
            points = start if before is None else Points(start.names, before.states, before.memories)
            replayed = None if paths.replayed is None else paths.replayed[:, step]
            return _Visits(paths.nodes[:, step], points, paths.noise[:, step], replayed, None)

        discounts, present_value = (
            np.array([node.discount for node in model.nodes]),
            model.nodes_of(model.start)[0].present_value,
        )
        steps = paths.nodes.shape[1]
        remembered, costs, slight_cost, trials = start.memories.copy(), np.zeros(len(start)), 0.0, []
        walked = self._walk(entering, steps, mends, self._recalled(begun, entering), after_step)
        for step, (nodes, done) in enumerate(zip(paths.nodes.T, walked, strict=True)):
            # A path through an endless horizon has to stop. The cuts stand for all that it leaves out.
            costs += present_value * (done.objectives if model.endless and step == steps - 1 else done.costs)
            present_value *= discounts[nodes[0]]
            slight_cost += float(done.slight_costs.mean())
            for node, own in grouped(nodes) if tree_memories else ():
                remembered[own] = model.nodes[node].inputs.step(remembered[own], paths.opening_noise[own, step]).memory
            trials += self._trials(
                nodes, Points(start.names, done.states, remembered if tree_memories else done.memories)
            )
        return Forward(costs, slight_cost, trials, walked)

    def _recalled(self, tables: Sequence[Floats], entering: _Entering) -> list[Operation]:
        """Memories take most of the room, and depend on no decision. So they are worked out again, and not stored."""
        done: list[Operation] = []
        for step, table in enumerate(tables):
            nodes, points, noise, replayed, *_ = entering(step, done[-1] if done else None)
            memories = np.empty(points.memories.shape)
            for node, own in grouped(nodes):
                inputs = self._model.nodes[node].inputs
                memories[own] = inputs.step(points.memories[own], noise[own], rows_of(replayed, own)).memory
            done.append(Operation.of_table(table, memories))
        return done

    def measure(self, tree: Tree, name: str, following: Sequence[Floats] | None = None, mends: bool = False) -> Plan:
        """Run the policy once at every visit of the tree, or else price the states that an earlier plan handed on."""
        by_level = self._walk(self._entering(tree, name, following), len(tree.levels), mends)
        costs = [done.costs for done in by_level]
        cost, values = tree.values(costs)
        # Where every outcome has weight, bounds that meet at the start meet everywhere.
        settled = not any(risk.ignores_outcomes for risk in self._model.risks) or all(
            (value - done.objectives <= ROUNDING * np.maximum(np.abs(value), 1.0)).all()
            for value, done in zip(values, by_level, strict=True)
        )
        return Plan(tuple(done.states for done in by_level), cost, tree.mean(costs), settled)

    def states_before_the_leaves(self, tree: Tree, name: str) -> tuple[Floats, ...]:
        """All of a plan that a backward pass needs. The leaves, which are most of a tree, are not solved. It mends."""
        by_level = self._walk(self._entering(tree, name), len(tree.levels) - 1, mends=True)
        return tuple(done.states for done in by_level)

    def _entering(self, tree: Tree, name: str, following: Sequence[Floats] | None = None) -> _Entering:
        def entering(step: int, before: Operation | None) -> _Visits:
            level, parents = tree.levels[step], before or self.start([name])
            names = [f"{name}, branch {visit}" for visit in range(len(level.node))]
            points = Points(names, parents.states[level.parent], parents.memories[level.parent])
            planned = None if following is None else following[step]
            return _Visits(
                level.node, points, level.noise, None, planned, self._ranks(level) if self._dispatch.is_large else None
            )

        return entering

    def _ranks(self, level: Level) -> Ints:
        """Parent by parent, each node's visits in the order of its tour. A visit then starts near its optimum."""
        ranks = np.empty(len(level.node), dtype=np.intp)
        for node, own in grouped(level.node):
            tour = self._dispatch.tour(node)
            ranks[own.reshape(-1, len(tour))[:, tour].ravel()] = np.arange(len(own))
        return ranks

    def trials_of(self, tree: Tree, plan_states: Sequence[Floats], name: str) -> list[Trial]:
        trials = []
        for level, step, states in zip(tree.levels, tree.steps, plan_states, strict=False):
            names = [f"{name}, branch {visit}" for visit in range(len(states))]
            trials += self._trials(level.node, Points(names, states, step.memory))
        return trials

    def backward(self, trials: Sequence[Trial], rough: bool, after_step: Callable[[int], None] = _nothing) -> bool:
        """From the last future to the first, so that each cut rests on the new ones after it. It mends.

        False if it had to stop at a future whose cost nothing bounds yet, since a cut before that would be no bound.
        `after_step` is told how many trials are left.
        """
        for left in reversed(range(len(trials))):
            future, tried = trials[left]
            points, made = self._cuts_where_feasible(future, tried, rough)
            if made:
                self._add_those_that_improve(future, points, made)
            elif not self.is_bounded(future):
                return False
            after_step(left)
        return True

    def is_bounded(self, future: int) -> bool:
        """Whether a floor or a cut bounds a future's cost. If not, an LP counts it as 0, which is no bound."""
        worker = self._team.worker
        return bool(worker.problem.floors[future] > -np.inf or worker.cuts[future].bounds_cost)

    def _add_those_that_improve(self, future: int, points: Points, made: Sequence[tuple[Cut, float]]) -> None:
        pool = self._team.worker.cuts[future]
        floor = -np.inf if pool.anchored else self._team.worker.problem.floors[future]
        known = np.maximum(pool.heights(points.states, points.memories), floor)
        self.rise += float(np.maximum([value for _, value in made] - known, 0.0).mean())
        for point, (cut, value) in enumerate(made):
            if value - _IMPROVES * abs(value) > known[point]:
                self._team.add_cut(future, cut)
                known = np.maximum(known, pool.heights(points.states, points.memories, pool.count - 1))

    def _cuts_where_feasible(self, future: int, points: Points, rough: bool) -> tuple[Points, list[tuple[Cut, float]]]:
        """The points that get a cut on the cost, and those cuts. Each other point gets a feasibility cut."""
        try:
            return points, self._dispatch.cuts_at(future, points, rough)
        except NodeFailure:
            outcomes = len(self._model.outcomes[future].nodes)
            point, outcome = np.divmod(np.arange(len(points) * outcomes), outcomes)
            nodes, noise, _ = self._model.draw(np.full(len(point), future), outcome)
            names = [f"{points.names[own]}, opening {opening}" for own, opening in zip(point, outcome, strict=True)]
            infeasible = self._mend(nodes, Points(names, points.states[point], points.memories[point]), noise)
            if not infeasible.any():
                raise
        left = points[np.setdiff1d(point, point[infeasible])]
        return left, self._dispatch.cuts_at(future, left, rough)

    def _walk(
        self,
        entering: _Entering,
        steps: int,
        mends: bool,
        begun: Sequence[Operation] = (),
        after_step: Callable[[Sequence[Operation]], None] = _nothing,
    ) -> list[Operation]:
        """Each step's operation."""
        done = list(begun)
        while len(done) < steps:
            nodes, points, noise, replayed, planned, ranks = entering(len(done), done[-1] if done else None)
            met = [table for table in (noise, replayed, planned) if table is not None]
            firsts, alike = _distinct(nodes[:, None], points.states, points.memories, *met)
            distinct = nodes[firsts], points[firsts], noise[firsts]
            try:
                operation = self._dispatch.operate(
                    *distinct,
                    rows_of(replayed, firsts),
                    rows_of(planned, firsts),
                    ranks=None if ranks is None else ranks[firsts],
                )
            except NodeFailure:
                before = self.feasibility_cuts
                if mends and done:
                    self._mend(*distinct)
                if self.feasibility_cuts == before:
                    raise
                done.pop()
            else:
                done.append(Operation(*(column[alike] for column in operation)))
                after_step(done)
        return done

    def _mend(self, nodes: Ints, points: Points, noise: Floats) -> Bools:
        """Which rows have no solution. Each future that leads to such a row's node gets a cut against its state."""
        shares = [(node, share) for node, own in grouped(nodes) for share in shares_of(own, _MENDED_A_TASK)]
        answers = self._team.map([MakeFeasibilityCuts(node, points[share], noise[share]) for node, share in shares])
        found = []
        for (node, share), (cuts, trouble) in zip(shares, answers, strict=True):
            self._dispatch.effort.trouble.add(trouble)
            for row, cut in zip(share.tolist(), cuts, strict=True):
                if cut:
                    distance = cut.intercept + cut.by_state @ points.states[row] + cut.by_memory @ points.memories[row]
                    found.append((distance, row, node, cut))
        for distance, row, node, cut in sorted(found, key=lambda own: -own[0]):  # the deepest may make others needless
            for index, future in enumerate(self._model.futures):
                if any(edge.node == node for edge in future.edges):
                    [known] = self._team.worker.cuts[index].heights(
                        points.states[[row]], points.memories[[row]], feasibility=True
                    )
                    if distance > max(known, 0.0) + NO_DISTANCE:
                        self._team.add_cut(index, cut)
        return np.isin(np.arange(len(nodes)), [row for _, row, _, _ in found])

    @property
    def feasibility_cuts(self) -> int:
        return sum(len(pool.reasons) for pool in self._team.worker.cuts)

    def lower_bound(self, lanes: int = 1) -> float:
        """The risk measure of the first stage's outcomes, each with its future cost under the cuts."""
        model = self._model
        outcomes, edges = model.outcomes[model.start], model.futures[model.start].edges
        order = np.concatenate([np.flatnonzero(outcomes.nodes == node)[self._dispatch.tour(node)] for node, _ in edges])
        nodes, noise, probabilities = model.draw(np.full(len(order), model.start), order)
        points = self.start([f"opening {opening}" for opening in outcomes.openings[order]])
        costs = self._dispatch.operate(nodes, points, noise, fewest_a_task=math.ceil(len(order) / lanes)).objectives
        return float(model.futures[model.start].risk.weights(costs, probabilities) @ costs)

    def _trials(self, nodes: Ints, points: Points) -> list[Trial]:
        return [
            Trial(future, points[own[_distinct(points.states[own], points.memories[own])[0]]])
            for future, own in grouped(self._model.future_of[nodes])
            if self._model.futures[future].edges
        ]


def _distinct(*tables: Floats | Ints) -> tuple[Ints, Ints]:
    """The first row of each distinct kind, and each row's position among those."""
    seen: dict[bytes, int] = {}
    kinds = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in np.hstack(tables)])
    return np.unique(kinds, return_index=True)[1], kinds
