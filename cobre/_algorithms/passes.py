"""Passes through a Model under its cuts: forward along paths or over the whole tree, and backward to add cuts."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cobre._algorithms.tasks import MakeCuts, Operate, Operation
from cobre._model.graph import Model, grouped
from cobre._model.sampling import Paths
from cobre._model.tree import Tree
from cobre._policy.certificate import ROUNDING
from cobre._policy.cuts import Cut
from cobre._policy.evidence import Plan, Trouble
from cobre._policy.policy import COLD, Hints
from cobre._solving.worker import Lead, Learned, Points
from cobre._types import Floats, Ints
from cobre._workers.team import Team

_IMPROVES = 1e-11
_TASK_SIZE = 20_000
_MOST_A_TASK = 16
_LONGEST_TOUR = 200


class Trial(NamedTuple):
    """The distinct points at which a pass entered a future."""

    future: int
    points: Points


class Forward(NamedTuple):
    """Each path's discounted cost, what a path pays in slight costs, and where the paths went, the earliest first."""

    costs: Floats
    slight_cost: float
    trials: list[Trial]


def points_a_task(model: Model) -> int:
    """Small LPs share a task, since loading one costs as much as solving it.

    Work is split by the size of the case, never by the number of workers, which thus cannot change a result.
    """
    return min(max(_TASK_SIZE // model.lp_size, 1), _MOST_A_TASK)


class Passes:
    """Updates `hints` as it goes, and counts its `solves` and its `trouble`."""

    def __init__(self, team: Team, hints: Hints) -> None:
        self._team, self._model, self.hints = team, team.worker.model, hints
        self._per_task = points_a_task(self._model)
        self._tours: dict[int, Ints] = {}
        self.solves, self.trouble = 0, Trouble()

    def start(self, names: Sequence[str]) -> Points:
        states, memories = (
            np.tile(own, (len(names), 1)) for own in (self._model.initial_state, self._model.initial_memory)
        )
        return Points(names, states, memories)

    def forward(self, paths: Paths, name: str, tree_memories: bool = False) -> Forward:
        """With `tree_memories`, a trial has the inflow history of the path's openings, and not the one that it met."""
        model = self._model
        present_values = np.array([node.present_value for node in model.nodes])
        points = self.start([f"{name} {path}" for path in range(len(paths.numbers))])
        remembered, costs, slight_cost, trials = points.memories, np.zeros(len(points)), 0.0, []
        for step, nodes in enumerate(paths.nodes.T):
            noise = paths.noise[:, step]
            replayed = None if paths.replayed is None else paths.replayed[:, step]
            met = [noise] if replayed is None else [noise, replayed]
            firsts, alike = _distinct(nodes[:, None], points.states, points.memories, *met)
            done = self._operate(nodes[firsts], points[firsts], noise[firsts], _rows(replayed, firsts))
            points = Points(points.names, done.states[alike], done.memories[alike])
            costs += present_values[nodes] * done.costs[alike]
            slight_cost += float(done.slight_costs[alike].mean())
            if tree_memories:
                remembered = remembered.copy()
                for node, own in grouped(nodes):
                    remembered[own] = (
                        model.nodes[node].inputs.step(remembered[own], paths.opening_noise[own, step]).memory
                    )
            trials += self._trials(nodes, Points(points.names, points.states, remembered) if tree_memories else points)
        return Forward(costs, slight_cost, trials)

    def measure(self, tree: Tree, name: str, following: Sequence[Floats] | None = None) -> Plan:
        """Run the policy once at every visit of the tree, or else price the states that an earlier plan handed on."""
        points, by_level = self.start([name]), []
        for step, level in enumerate(tree.levels):
            names = [f"{name}, branch {visit}" for visit in range(len(level.node))]
            came = Points(names, points.states[level.parent], points.memories[level.parent])
            planned = None if following is None else following[step]
            met = [level.noise] if planned is None else [level.noise, planned]
            firsts, alike = _distinct(level.node[:, None], came.states, came.memories, *met)
            done = self._operate(level.node[firsts], came[firsts], level.noise[firsts], planned=_rows(planned, firsts))
            by_level.append(Operation(*(column[alike] for column in done)))
            points = Points(names, by_level[-1].states, by_level[-1].memories)
        costs = [done.costs for done in by_level]
        cost, values = tree.values(costs)
        # Where every outcome has weight, bounds that meet at the start meet everywhere.
        settled = not any(risk.ignores_outcomes for risk in self._model.risks) or all(
            (value - done.objectives <= ROUNDING * np.maximum(np.abs(value), 1.0)).all()
            for value, done in zip(values, by_level, strict=True)
        )
        return Plan(tuple(done.states for done in by_level), cost, tree.mean(costs), settled)

    def trials_of(self, tree: Tree, plan: Plan, name: str) -> list[Trial]:
        trials = []
        for level, step, states in zip(tree.levels, tree.steps, plan.states, strict=True):
            names = [f"{name}, branch {visit}" for visit in range(len(states))]
            trials += self._trials(level.node, Points(names, states, step.memory))
        return trials

    def backward(self, trials: Sequence[Trial], rough: bool) -> None:
        """From the last future to the first, so that each cut rests on the new ones after it."""
        for future, points in reversed(trials):
            pool = self._team.worker.cuts[future]
            floor = -np.inf if pool.anchored else self._team.worker.problem.floors[future]
            made = self.cuts_at(future, points, rough)
            known = np.maximum(pool.heights(points.states, points.memories), floor)
            for point, (cut, value) in enumerate(made):
                if value - _IMPROVES * abs(value) > known[point]:
                    self._team.add_cut(future, cut)
                    known = np.maximum(known, pool.heights(points.states, points.memories, pool.count - 1))

    def cuts_at(self, future: int, points: Points, rough: bool = False) -> list[tuple[Cut, float]]:
        nodes = [edge.node for edge in self._model.futures[future].edges]
        tours = [self._tour(node) for node in nodes]
        tasks = [
            MakeCuts(future, [self._lead(node, lane, rough) for node in nodes], tours, points[share], rough)
            for lane, share in enumerate(_shares(np.arange(len(points)), self._per_task))
        ]
        return [cut for cuts in self._run(tasks, range(len(tasks)), rough) for cut in cuts]

    def lower_bound(self, lanes: int = 1) -> float:
        """The risk measure of the first stage's outcomes, each with its future cost under the cuts."""
        model = self._model
        outcomes, edges = model.outcomes[model.start], model.futures[model.start].edges
        order = np.concatenate([np.flatnonzero(outcomes.nodes == node)[self._tour(node)] for node, _ in edges])
        nodes, noise, probabilities = model.draw(np.full(len(order), model.start), order)
        points = self.start([f"opening {opening}" for opening in outcomes.openings[order]])
        per_task = max(self._per_task, math.ceil(len(order) / lanes))
        costs = self._operate(nodes, points, noise, per_task=per_task).objectives
        return float(model.futures[model.start].risk.weights(costs, probabilities) @ costs)

    def _operate(
        self,
        nodes: Ints,
        points: Points,
        noise: Floats,
        replayed: Floats | None = None,
        planned: Floats | None = None,
        per_task: int = 0,
    ) -> Operation:
        shares = [
            (node, lane, share)
            for node, own in grouped(nodes)
            for lane, share in enumerate(_shares(own, per_task or self._per_task))
        ]
        tasks = [
            Operate(self._lead(node, lane), points[share], noise[share], _rows(replayed, share), _rows(planned, share))
            for node, lane, share in shares
        ]
        parts = self._run(tasks, [lane for _, lane, _ in shares])
        in_order = np.argsort(np.concatenate([share for _, _, share in shares]))
        return Operation(*(np.concatenate(column)[in_order] for column in zip(*parts, strict=True)))

    def _trials(self, nodes: Ints, points: Points) -> list[Trial]:
        return [
            Trial(future, points[own[_distinct(points.states[own], points.memories[own])[0]]])
            for future, own in grouped(self._model.future_of[nodes])
            if self._model.futures[future].edges
        ]

    def _lead(self, node: int, lane: int, rough: bool = False) -> Lead:
        starts, keys = self.hints.starts, ((node, lane, int(rough)), (node, lane, 0), (node, 0, 0))
        return Lead(node, self.hints.dormant.get(node), next((starts[key] for key in keys if key in starts), COLD))

    def _run(self, tasks: Sequence[Any], lanes: Sequence[int], rough: bool = False) -> list[Any]:
        answers: list[tuple[Any, list[Learned]]] = self._team.map(tasks)
        for lane, (_, lessons) in zip(lanes, answers, strict=True):
            for (node, dormant, start), solves, trouble in lessons:
                assert dormant is not None
                self.hints.starts[node, lane, int(rough)] = start
                self.hints.dormant[node] = dormant & self.hints.dormant.get(node, dormant)
                self.solves += solves
                self.trouble.add(trouble)
        return [result for result, _ in answers]

    def _tour(self, index: int) -> Ints:
        if index not in self._tours:
            node = self._model.nodes[index]
            self._tours[index] = _tour(node.noise * node.inputs.scale)
        return self._tours[index]


def _shares(rows: Ints, per_task: int) -> list[Ints]:
    return [rows[first : first + per_task] for first in range(0, len(rows), per_task)]


def _rows(table: Floats | None, rows: Ints) -> Floats | None:
    return None if table is None else table[rows]


def _tour(points: Floats) -> Ints:
    """An order in which each opening is near the one before, so that its solve takes few pivots."""
    left = np.arange(len(points))
    tour = [int(np.argmin(points.sum(axis=1)))]
    if len(points) > _LONGEST_TOUR:
        return np.argsort(points.sum(axis=1), kind="stable")
    while len(left := left[left != tour[-1]]):
        tour.append(int(left[np.argmin(np.abs(points[left] - points[tour[-1]]).sum(axis=1))]))
    return np.array(tour)


def _distinct(*tables: Floats | Ints) -> tuple[Ints, Ints]:
    """The first row of each distinct kind, and each row's position among those."""
    seen: dict[bytes, int] = {}
    kinds = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in np.hstack(tables)])
    return np.unique(kinds, return_index=True)[1], kinds
