"""The work that any process can do: solve some nodes of one stage, or make cuts at some trial points."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from attrs import frozen

from cobre._lp.program import Status
from cobre._policy.cuts import Cut, CutPool, without_tiny_slopes
from cobre._policy.loaded import Optimum, Start
from cobre._policy.problem import Problem
from cobre._policy.reduction import Reduction, dormant_at_first, reduce
from cobre._policy.stage_solver import Optima, StageFailure, StageSolver
from cobre._scenarios.process import Step
from cobre._types import Bools, Floats, Ints

_Result = TypeVar("_Result", covariant=True)
_STATE_TOLERANCE = 1e-6


class Task(Protocol[_Result]):
    """A task's result depends on the task and on the cuts alone, so any worker may run it."""

    def run(self, worker: "Worker") -> _Result: ...


class Worker:
    def __init__(self, problem: Problem, pools: Sequence[CutPool]) -> None:
        self.problem = problem
        self.pools = pools
        self._reductions: dict[int, Reduction] = {}

    def solver(self, stage: int, dormant: Bools | None, start: Start, rough: bool = False) -> StageSolver:
        lp, known = self.problem.stages[stage], self._reductions.get(stage)
        if dormant is None or known is None or not np.array_equal(known.dormant, dormant):
            known = reduce(lp, dormant_at_first(lp) if dormant is None else dormant, self.problem.money)
            self._reductions[stage] = known
        return StageSolver(self.problem, stage, self.pools[stage], known, start, rough)

    def givens(self, stage: int, step: Step, states: Floats) -> Floats:
        inputs = step.inputs[:, self.problem.stages[stage].inputs]
        return np.hstack([inputs, np.broadcast_to(states, (len(inputs), states.shape[-1]))])

    def decisions(
        self, stage: int, solver: StageSolver, givens: Floats, levels: Floats, names: Sequence[str]
    ) -> tuple[Optima, Floats]:
        """The optima and their values. A state is clipped to its bounds, but only within a solver's tolerance."""
        lp, optima = self.problem.stages[stage], solver.solve(givens, levels, names)
        values = optima.of(Optimum.values)
        found = values[:, lp.state_out]
        states = found.clip(lp.program.column_lower[lp.state_out], lp.program.column_upper[lp.state_out])
        for point in (np.abs(states - found) > _STATE_TOLERANCE * (100 + np.abs(states))).nonzero()[0]:
            raise StageFailure(stage, Status.FAILED, givens[point], levels[point], names[point])
        values[:, lp.state_out] = states
        return optima, values


@frozen(eq=False)
class Learned:
    """What a task found out that helps the stage's next one."""

    dormant: Bools
    start: Start
    solves: int
    retries: int

    @classmethod
    def by(cls, solver: StageSolver) -> "Learned":
        return cls(solver.reduction.dormant, solver.start, solver.solves, solver.retries)


class Solved(NamedTuple):
    objectives: Floats
    costs: Floats
    slight_costs: Floats
    states: Floats
    memories: Floats


@frozen(eq=False)
class SolveNodes:
    """Arrays have a row for each node."""

    stage: int
    dormant: Bools | None
    start: Start
    names: Sequence[str]
    states: Floats
    memories: Floats
    noise: Floats
    replayed_m3s: Floats | None

    def run(self, worker: Worker) -> tuple[Solved, Learned]:
        problem, solver = worker.problem, worker.solver(self.stage, self.dormant, self.start)
        step = problem.process.step(self.stage, self.memories, self.noise, self.replayed_m3s)
        givens, levels = worker.givens(self.stage, step, self.states), worker.pools[self.stage].levels(step.memory)
        optima, values = worker.decisions(self.stage, solver, givens, levels, self.names)
        lp, slight = problem.stages[self.stage], problem.slight[self.stage]
        objectives = optima.of(Optimum.objectives)
        costs, slight_costs = values @ lp.program.cost + lp.program.offset, values @ (lp.program.cost * slight)
        return Solved(objectives, costs, slight_costs, values[:, lp.state_out], step.memory), Learned.by(solver)


@frozen(eq=False)
class MakeCuts:
    """One cut for the stage before at each trial point, with its value there.

    The openings are solved in the order `tour`, there and back. `rough` leaves out the costs that only break ties.
    """

    stage: int
    dormant: Bools | None
    start: Start
    names: Sequence[str]
    states: Floats
    memories: Floats
    tour: Ints
    rough: bool

    def run(self, worker: Worker) -> tuple[list[tuple[Cut, float]], Learned]:
        problem, pool = worker.problem, worker.pools[self.stage]
        lp, before = problem.stages[self.stage], problem.stages[self.stage - 1]
        solver = worker.solver(self.stage, self.dormant, self.start, self.rough)
        points, count = len(self.states), len(self.tour)
        openings = np.concatenate([self.tour[:: -1 if point % 2 else 1] for point in range(points)])
        step = problem.process.step(self.stage, self.memories.repeat(count, axis=0), problem.tree[self.stage][openings])
        givens = worker.givens(self.stage, step, self.states.repeat(count, axis=0))
        names = [f"{self.names[node // count]}, opening {opening}" for node, opening in enumerate(openings.tolist())]
        optima = solver.solve(givens, pool.levels(step.memory), names)

        costs, by_given = optima.of(Optimum.objectives), optima.of(Optimum.by_given)
        weights = problem.risk_weights(self.stage, costs.reshape(points, count))

        def weighted(by_node: Floats) -> Floats:
            return np.asarray((weights[:, None] @ by_node.reshape(points, count, by_node.shape[1]))[:, 0])

        by_state, by_memory = weighted(by_given[:, len(lp.inputs) :]), self.memories
        if self.memories.size:
            by_input = np.zeros(step.inputs.shape)
            by_input[:, lp.inputs] = by_given[:, : len(lp.inputs)]
            by_later = optima.of(Optimum.by_memory)
            by_memory = weighted(problem.process.pull_back(self.stage, step.responds, by_input, by_later))
        at_memory = (by_memory * self.memories).sum(axis=1)
        intercepts = weighted(costs[:, None])[:, 0] - (by_state * self.states).sum(axis=1) - at_memory
        lower, upper = before.program.column_lower[before.state_out], before.program.column_upper[before.state_out]
        intercepts, by_state = without_tiny_slopes(intercepts, by_state, lower, upper)
        values = intercepts + (by_state * self.states).sum(axis=1) + at_memory
        anchors = self.memories if pool.anchored else self.memories[:, :0]
        cuts = map(Cut, intercepts.tolist(), by_state, by_memory, anchors)
        return list(zip(cuts, values.tolist(), strict=True)), Learned.by(solver)
