"""The tasks that training hands to workers: operate some points of a node, or make cuts at some points."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from attrs import frozen

from cobre._lp.program import Status
from cobre._model.graph import Node
from cobre._model.inputs import Step
from cobre._policy.cuts import Cut, without_tiny_slopes
from cobre._policy.evidence import Trouble
from cobre._solving.feasibility import Elastic
from cobre._solving.loaded import Optimum
from cobre._solving.node_solver import NodeFailure
from cobre._solving.worker import Lead, Learned, Points, Task, Worker
from cobre._types import Floats, Ints

NO_DISTANCE = 1e-9


class Operation(NamedTuple):
    """A row for each point. `objectives` add the discounted future to `costs`, of which `slight_costs` break ties.

    At an end with given cuts, nothing more is solved, so `costs` hold the future too.
    """

    objectives: Floats
    costs: Floats
    slight_costs: Floats
    states: Floats
    memories: Floats

    def table(self) -> Floats:
        """All but the memories, side by side."""
        return np.column_stack(self[:-1])

    @classmethod
    def of_table(cls, table: Floats, memories: Floats) -> "Operation":
        return cls(table[:, 0], table[:, 1], table[:, 2], table[:, 3:], memories)


@frozen(eq=False)
class Operate:
    lead: Lead
    points: Points
    noise: Floats
    replayed: Floats | None
    planned: Floats | None

    def run(self, worker: Worker) -> tuple[Operation, list[Learned]]:
        node, slight = worker.model.nodes[self.lead.node], worker.problem.slight[self.lead.node]
        lp, at_given_end = node.lp, worker.model.futures[node.future].given is not None
        made = worker.decide(self.lead, self.points, self.noise, self.replayed, self.planned)
        operation = Operation(
            objectives=made.optima.of(Optimum.objectives),
            costs=lp.cost_of(made.values) + (node.discount * made.future_costs if at_given_end else 0.0),
            slight_costs=made.values @ (lp.program.cost * slight),
            states=made.values[:, lp.state_out],
            memories=made.memories,
        )
        return operation, [made.learned]


class Tangents(NamedTuple):
    """The cost of each outcome at each point, and its slopes there. The first two axes are (points, outcomes)."""

    probabilities: Floats
    costs: Floats
    by_state: Floats
    by_memory: Floats


def cuts_from(worker: Worker, index: int, points: Points, parts: Sequence[Tangents]) -> list[tuple[Cut, float]]:
    """A cut on one future at each point, with its value there. Between them, the `parts` have all its outcomes.

    With w the risk measure's weights on the outcomes, and V each outcome's cost at the point (x0, m0):

        future cost(x, m)  >=  sum of w [ V + dV/dx . (x - x0) + dV/dm . (m - m0) ]
    """
    future, states, memories = worker.model.futures[index], points.states, points.memories
    outcomes = Tangents(*(np.concatenate(part, axis=1) for part in zip(*parts, strict=True)))
    weights = future.risk.weights(outcomes.costs, outcomes.probabilities)

    def weighted(by_outcome: Floats) -> Floats:
        return np.asarray((weights[:, None] @ by_outcome)[:, 0])

    by_state, by_memory = weighted(outcomes.by_state), weighted(outcomes.by_memory)
    at_memory = (by_memory * memories).sum(axis=1)
    intercepts = weighted(outcomes.costs[..., None])[:, 0] - (by_state * states).sum(axis=1) - at_memory

    lp = worker.model.nodes[future.edges[0].node].lp
    lower, upper = lp.program.column_lower[lp.state_in], lp.program.column_upper[lp.state_in]
    intercepts, by_state = without_tiny_slopes(intercepts, by_state, lower, upper)
    values = intercepts + (by_state * states).sum(axis=1) + at_memory
    anchors = memories if worker.cuts[index].anchored else memories[:, :0]
    cuts = map(Cut, intercepts.tolist(), by_state, by_memory, anchors)
    return list(zip(cuts, values.tolist(), strict=True))


@frozen(eq=False)
class MakeCuts:
    """All the work of some cuts. `leads` and `tours` go by the future's edges."""

    future: int
    leads: Sequence[Lead]
    tours: Sequence[Ints]
    points: Points
    rough: bool

    def run(self, worker: Worker) -> tuple[list[tuple[Cut, float]], list[Learned]]:
        found = [
            FindTangents(self.future, edge, lead, tour, self.points, self.rough).run(worker)
            for edge, (lead, tour) in enumerate(zip(self.leads, self.tours, strict=True))
        ]
        cuts = cuts_from(worker, self.future, self.points, [tangents for tangents, _ in found])
        return cuts, [learned for _, [learned] in found]


@frozen(eq=False)
class FindTangents:
    """Solves some openings of one edge's node at each point. `rough` leaves out the costs that only break ties."""

    future: int
    edge: int
    lead: Lead
    tour: Ints
    points: Points
    rough: bool

    def run(self, worker: Worker) -> tuple[Tangents, list[Learned]]:
        """The openings are solved in the order of the tour: there for one point, and back for the next."""
        lead, tour, points = self.lead, self.tour, self.points
        node, count = worker.model.nodes[lead.node], len(tour)
        openings = np.concatenate([tour[:: -1 if point % 2 else 1] for point in range(len(points))])
        names = [f"{points.names[row // count]}, opening {opening}" for row, opening in enumerate(openings.tolist())]
        step = node.inputs.step(points.memories.repeat(count, axis=0), node.noise[openings])
        optima, _, _, learned = worker.solve(lead, step, points.states.repeat(count, axis=0), names, self.rough)

        by_given, uncertain = optima.of(Optimum.by_given), len(node.lp.inputs)
        by_memory = step.memory  # which has no columns, unless inflows have lags
        if by_memory.size:
            by_memory = _by_incoming_memory(node, step, by_given, optima.of(Optimum.by_memory), learned.trouble)
        probabilities = worker.model.futures[self.future].edges[self.edge].probability * node.probabilities[openings]
        flat = probabilities, optima.of(Optimum.objectives), by_given[:, uncertain:], by_memory
        return Tangents(*(part.reshape(len(points), count, *part.shape[1:]) for part in flat)), [learned]


@frozen(eq=False)
class MakeFeasibilityCuts:
    """For each row of `points` and `noise`: None if the node has a solution there, or else a cut against that state.

    With D the distance from a state to the nearest one that has a solution:

        0  >=  D(x, m)  >=  D + dD/dx . (x - x0) + dD/dm . (m - m0)
    """

    node: int
    points: Points
    noise: Floats

    def run(self, worker: Worker) -> tuple[list[Cut | None], Trouble]:
        node, points, trouble = worker.model.nodes[self.node], self.points, Trouble()
        lp, pool, step = node.lp, worker.cuts[node.future], node.inputs.step(points.memories, self.noise)
        lower, upper = lp.program.column_lower[lp.state_in], lp.program.column_upper[lp.state_in]
        elastic = Elastic(worker.problem, self.node, pool, moves_state=True)
        cuts: list[Cut | None] = [None] * len(points)
        givens, levels = worker.givens(self.node, step, points.states), pool.levels(step.memory)
        for row, (state, memory) in enumerate(zip(points.states, points.memories, strict=True)):
            found = elastic.distance(givens[row], levels[row])
            if found is Status.INFEASIBLE:
                raise NodeFailure(self.node, found, givens[row], levels[row], points.names[row], from_any_state=True)
            if isinstance(found, Status) or found.value <= NO_DISTANCE:
                continue
            own = Step(step.inputs[[row]], step.memory[[row]], step.responds[[row]])
            [by_memory] = _by_incoming_memory(node, own, found.by_given[None], found.by_memory[None], trouble)
            by_state = found.by_given[len(lp.inputs) :]
            intercept = found.value - by_state @ state - by_memory @ memory
            [intercept], [by_state] = without_tiny_slopes(np.array([intercept]), by_state[None], lower, upper)
            cuts[row] = Cut(
                float(intercept), by_state, by_memory, memory if pool.anchored else memory[:0], found.reasons
            )
        return cuts, trouble


@frozen(eq=False)
class OnCoarseLPs:
    task: Task[Any]

    def run(self, worker: Worker) -> Any:
        assert worker.coarse
        return self.task.run(worker.coarse)


def _by_incoming_memory(node: Node, step: Step, by_given: Floats, by_outgoing: Floats, trouble: Trouble) -> Floats:
    by_input = np.zeros(step.inputs.shape)
    by_input[:, node.lp.inputs] = by_given[:, : len(node.lp.inputs)]
    trouble.bent_cuts += node.inputs.bends(by_input)
    return node.inputs.pull_back(step, by_input, by_outgoing)
