"""The Model: nodes, and the futures that join them.

    cost of a node   = min (its LP's cost + its discount x the cost of its future, at the state that it hands on)
    cost of a future = the risk measure of its nodes' costs, over every opening of every node

A chain of stages is the simplest graph: each future leads to one node. A future with several nodes is a fork, as in a
tree. Nodes that share a future share its cuts, as Markov states and outcomes with their own prices do.
A future that leads back to an earlier stage makes the horizon endless. An end may hold cuts from another study.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

from cobre._model.inputs import Inputs
from cobre._model.risk import Risk
from cobre._model.stage_lp import Labels, StageLP, names_of
from cobre._types import Bools, Floats, Ints

_MOST_STEPS = 10_000


@frozen(eq=False)
class Node:
    """One LP, and the openings that it may meet: a row of `noise` each, with its probability.

    `discount` is what a $ of its future counts for here, and `present_value` what a $ here counts for at the start, the
    first time that it is reached. `names` has each opening's node and outcome in the case, "" for none.
    """

    stage: int
    lp: StageLP
    inputs: Inputs
    noise: Floats
    probabilities: Floats
    discount: float
    present_value: float
    future: int
    names: tuple[tuple[str, str], ...]


class Edge(NamedTuple):
    node: int
    probability: float


@frozen(eq=False)
class GivenCuts:
    """Another study's cuts. A row is the intercept, the slopes by state, and the slopes by memory.

    `floor` is the least that they allow, whatever the state. It may be minus infinity.
    """

    rows: Floats
    for_feasibility: Bools
    floor: float


@frozen(eq=False)
class Future:
    """What may come next. With no edges it is an end, which costs what its `given` cuts say, or else nothing."""

    edges: tuple[Edge, ...] = ()
    risk: Risk = Risk()
    given: GivenCuts | None = None


class Outcomes(NamedTuple):
    """Every opening of every node of a future, in the order of its edges."""

    nodes: Ints
    openings: Ints
    probabilities: Floats


@frozen(eq=False)
class Model:
    """Nodes are listed by stage, and every path from `start` to an end passes one node of each stage.

    An endless model is counted, and unfolded into a tree, up to its last stage: as far as its first *round* goes.

    All nodes have the same states, the same inputs, and a memory of the same size.
    """

    nodes: tuple[Node, ...]
    futures: tuple[Future, ...]
    start: int
    initial_state: Floats
    initial_memory: Floats
    memory_names: tuple[str, ...]
    labels: Labels
    plurals: Mapping[str, str]

    @cached_property
    def outcomes(self) -> tuple[Outcomes, ...]:
        """Those of each future."""
        found = []
        for future in self.futures:
            rows = [
                (node, opening, chance * probability)
                for node, chance in future.edges
                for opening, probability in enumerate(self.nodes[node].probabilities.tolist())
            ]
            nodes, openings, probabilities = np.array(rows).reshape(-1, 3).T
            found.append(Outcomes(nodes.astype(np.intp), openings.astype(np.intp), probabilities))
        return tuple(found)

    @cached_property
    def future_of(self) -> Ints:
        """Each node's future."""
        return np.array([node.future for node in self.nodes])

    @cached_property
    def steps(self) -> int:
        """The nodes on a path, up to the last stage."""
        return self.nodes[-1].stage + 1 - self.nodes_of(self.start)[0].stage

    @cached_property
    def repeated(self) -> list[Node]:
        """One node of each stage that repeats; none if the horizon ends."""
        again = self.nodes_of(self.nodes[-1].future)
        return list({node.stage: node for node in self.nodes if again and node.stage >= again[0].stage}.values())

    @property
    def endless(self) -> bool:
        return bool(self.repeated)

    @property
    def certain(self) -> bool:
        """Whether there is one path, however long."""
        return all(len(outcomes.nodes) <= 1 for outcomes in self.outcomes)

    @property
    def round_discount(self) -> float:
        """What a $ counts for one round of the repeated stages earlier."""
        return math.prod(node.discount for node in self.repeated)

    def steps_until(self, weight: float) -> int:
        """The nodes on a path of whole rounds, after which a $ counts for this share of what it did after the first."""
        if not self.endless:
            return self.steps
        rounds = math.ceil(math.log(weight) / min(math.log(self.round_discount), -1e-12))
        return self.steps + len(self.repeated) * max(1, min(rounds, _MOST_STEPS // len(self.repeated)))

    def weight_after(self, steps: int) -> float:
        """The same share, after a path of so many nodes. It is 0 if the horizon ends."""
        return float(self.round_discount ** ((steps - self.steps) // len(self.repeated))) if self.endless else 0.0

    @cached_property
    def tree_size(self) -> int:
        """The nodes of the scenario tree that the graph unfolds into."""
        return self.over_tree(lambda _: 1)

    def over_tree(self, size: Callable[[Node], int]) -> int:
        """The sum of a size over that tree, without building it."""
        sums = [0] * len(self.futures)
        for index in self._last_first():
            sums[index] = sum(len(node.noise) * (size(node) + sums[node.future]) for node in self.nodes_of(index))
        return sums[self.start]

    @cached_property
    def path_count(self) -> int:
        counts = [1] * len(self.futures)
        for index in self._last_first():
            counts[index] = sum(len(node.noise) * counts[node.future] for node in self.nodes_of(index))
        return counts[self.start]

    @cached_property
    def floors(self) -> Floats:
        """A lower bound on each future's cost, whatever the state. It may be negative, or minus infinity."""
        floors = np.array([future.given.floor if future.given else 0.0 for future in self.futures])
        if self.endless:  # a round costs at least the sum of its stages' least costs, and rounds go on for ever
            one_round = 0.0
            for own in reversed(self.repeated):
                least = min(node.lp.least_cost() for node in self.nodes if node.stage == own.stage)
                one_round = least + own.discount * one_round
            floors[[node.future for node in self.nodes if node.stage == self.nodes[-1].stage]] = one_round / (
                1 - self.round_discount
            )
        for index in self._last_first():
            floors[index] = min(n.lp.least_cost() + n.discount * floors[n.future] for n in self.nodes_of(index))
        return floors

    @cached_property
    def lp_size(self) -> int:
        """The coefficients of the largest LP."""
        return max(node.lp.program.matrix.nnz for node in self.nodes) + 1

    @property
    def risks(self) -> list[Risk]:
        """The risk measures that have more than one outcome to weigh."""
        return [f.risk for f, outcomes in zip(self.futures, self.outcomes, strict=True) if len(outcomes.nodes) > 1]

    @property
    def risk_averse(self) -> bool:
        return any(risk.averse for risk in self.risks)

    @property
    def state_names(self) -> tuple[str, ...]:
        return tuple(names_of(self.nodes[0].lp.state_groups, self.labels))

    @property
    def futures_by_name(self) -> tuple[dict[str, int], ...]:
        """For each stage, the future of each of its nodes, by the name that the case gives it."""
        by_stage: dict[int, dict[str, int]] = {}
        for node in self.nodes:
            by_stage.setdefault(node.stage, {}).update((name, node.future) for name, _ in node.names)
        return tuple(by_stage.values())

    def with_openings(self, noise: Sequence[Floats]) -> "Model":
        return evolve(self, nodes=tuple(evolve(node, noise=own) for node, own in zip(self.nodes, noise, strict=True)))

    def nodes_of(self, future: int) -> list[Node]:
        return [self.nodes[edge.node] for edge in self.futures[future].edges]

    def draw(self, futures: Ints, outcomes: Ints) -> tuple[Ints, Floats, Floats]:
        """The node, the noise and the probability of one outcome of each of some futures."""
        nodes, openings = np.empty((2, len(futures)), dtype=np.intp)
        probabilities, noise = np.empty(len(futures)), np.empty((len(futures), self.nodes[0].noise.shape[1]))
        for future, own in grouped(futures):
            nodes[own], openings[own], probabilities[own] = (part[outcomes[own]] for part in self.outcomes[future])
        for node, own in grouped(nodes):
            noise[own] = self.nodes[node].noise[openings[own]]
        return nodes, noise, probabilities

    def _last_first(self) -> list[int]:
        """The futures that are not ends, each after all that follow it."""
        open_futures = [index for index, future in enumerate(self.futures) if future.edges]
        return sorted(open_futures, key=lambda index: -self.nodes_of(index)[0].stage)


def grouped(keys: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct key, such as a node or a future, with the positions that have it."""
    for key in sorted(set(keys.tolist())):
        yield key, np.flatnonzero(keys == key)
