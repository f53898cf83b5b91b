"""The scenario tree: a graph unfolded, with a *visit* for every way of reaching a node with one of its openings."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from attrs import frozen

from cobre._limits import TREE_NODES
from cobre._model.graph import Model, grouped
from cobre._model.inputs import Step
from cobre._types import Floats, Ints


@frozen(eq=False)
class Level:
    """The visits of one stage. The children of a parent are consecutive, in the order of its future's outcomes.

    `first_child` has an entry for each parent. `probability` is that of the whole way from the start.
    """

    parent: Ints
    outcome: Ints
    node: Ints
    noise: Floats
    probability: Floats
    first_child: Ints


class Tree:
    def __init__(self, model: Model, asked_by: str) -> None:
        TREE_NODES.check(model.tree_size, asked_by)
        self.model = model
        self.levels: list[Level] = []
        futures, probability = np.array([model.start]), np.ones(1)
        for _ in range(model.steps):
            level = _unfold(model, futures, probability)
            self.levels.append(level)
            futures, probability = model.future_of[level.node], level.probability

    @cached_property
    def steps(self) -> list[Step]:
        """The inputs and the outgoing memory of every visit."""
        steps, memories = [], self.model.initial_memory[None]
        for level in self.levels:
            groups = list(grouped(level.node))
            parts = [
                self.model.nodes[n].inputs.step(memories[level.parent[own]], level.noise[own]) for n, own in groups
            ]
            in_order = np.argsort(np.concatenate([own for _, own in groups]))
            inputs, memories, responds = (
                np.concatenate([getattr(part, name) for part in parts])[in_order]
                for name in ("inputs", "memory", "responds")
            )
            steps.append(Step(inputs, memories, responds))
        return steps

    def children(self, step: int) -> list[tuple[int, Ints, Ints]]:
        """For each future that leads into a level: the parents that have it, and their (parents, outcomes) visits."""
        futures = self.model.future_of[self.levels[step - 1].node] if step else np.array([self.model.start])
        first_child = self.levels[step].first_child
        return [
            (future, parents, first_child[parents, None] + np.arange(len(self.model.outcomes[future].nodes)))
            for future, parents in grouped(futures)
        ]

    def values(self, costs: Sequence[Floats]) -> tuple[float, list[Floats]]:
        """The risk-adjusted cost of a plan whose visits have these costs: at the start, and from each visit on."""
        discounts = np.array([node.discount for node in self.model.nodes])
        values, later = [], np.zeros(len(costs[-1]))
        for step, level in reversed(list(enumerate(self.levels))):
            values.append(costs[step] + discounts[level.node] * later)
            later = np.empty(len(level.first_child))
            for future, parents, visits in self.children(step):
                outcomes = values[-1][visits]
                weights = self.model.futures[future].risk.weights(outcomes, self.model.outcomes[future].probabilities)
                later[parents] = (weights * outcomes).sum(axis=1)
        return float(later[0]), values[::-1]

    def mean(self, costs: Sequence[Floats]) -> float:
        """The expected discounted cost of the same."""
        present_values = np.array([node.present_value for node in self.model.nodes])
        weights = (level.probability * present_values[level.node] for level in self.levels)
        return float(sum(weight @ cost for weight, cost in zip(weights, costs, strict=True)))

    def outcomes_to(self, leaves: Ints) -> Ints:
        """The (paths, steps) outcomes that lead to some visits of the last level."""
        outcomes, visits = [], leaves
        for level in reversed(self.levels):
            outcomes.append(level.outcome[visits])
            visits = level.parent[visits]
        return np.array(outcomes[::-1]).T

    def visits_of(self, outcomes: Ints) -> list[Ints]:
        """The visit that each path makes in each level, from its (paths, steps) outcomes."""
        found, visits = [], np.zeros(len(outcomes), dtype=np.intp)
        for level, taken in zip(self.levels, outcomes.T, strict=True):
            visits = level.first_child[visits] + taken
            found.append(visits)
        return found


def _unfold(model: Model, futures: Ints, probability: Floats) -> Level:
    """The level below parents that have these futures, and these probabilities."""
    counts = np.array([len(outcomes.nodes) for outcomes in model.outcomes])[futures]
    first_child = np.cumsum(counts) - counts
    parent = np.repeat(np.arange(len(futures)), counts)
    outcome = np.arange(len(parent)) - first_child[parent]
    node, noise, chance = model.draw(futures[parent], outcome)
    return Level(parent, outcome, node, noise, probability[parent] * chance, first_child)
