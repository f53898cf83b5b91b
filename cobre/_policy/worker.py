"""The work that any process can do: solve some nodes of one stage, or make cuts at some trial points."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol, TypeVar

import numpy as np
from attrs import frozen

from cobre._lp.program import Status
from cobre._policy.cuts import Cut, CutPool
from cobre._policy.problem import Problem
from cobre._policy.reduction import Reduction, dormant_at_first, reduce
from cobre._policy.stage_solver import Outcome, StageFailure, StageSolver, Start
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

    def solver(self, stage: int, dormant: Bools | None, start: Start) -> StageSolver:
        lp, known = self.problem.stages[stage], self._reductions.get(stage)
        if dormant is None or known is None or not np.array_equal(known.dormant, dormant):
            known = reduce(lp, dormant_at_first(lp) if dormant is None else dormant, self.problem.money)
            self._reductions[stage] = known
        return StageSolver(self.problem, stage, self.pools[stage], known, start)

    def givens(self, stage: int, step: Step, states: Floats) -> Floats:
        inputs = step.inputs[:, self.problem.stages[stage].inputs]
        return np.hstack([inputs, np.broadcast_to(states, (len(inputs), states.shape[-1]))])

    def handed_on(self, stage: int, outcome: Outcome, given: Floats, levels: Floats) -> Floats:
        """The outgoing state, clipped to its bounds. More than a solver's tolerance outside them is a failure."""
        lp = self.problem.stages[stage]
        state = np.clip(outcome.state, lp.program.column_lower[lp.state_out], lp.program.column_upper[lp.state_out])
        if (np.abs(state - outcome.state) > _STATE_TOLERANCE * (100 + np.abs(state))).any():
            raise StageFailure(stage, Status.FAILED, given, levels)
        return state


@contextmanager
def during(scenario: str) -> Iterator[None]:
    try:
        yield
    except StageFailure as failure:
        raise StageFailure(failure.stage, failure.status, failure.given, failure.levels, scenario) from None


@frozen(eq=False)
class Learned:
    """What a task found out that helps the stage's next one."""

    dormant: Bools
    start: Start
    solves: int
    retries: int

    @classmethod
    def by(cls, solver: StageSolver) -> "Learned":
        return cls(solver.reduction.dormant, solver.start(), solver.solves, solver.retries)


@frozen(eq=False)
class Solved:
    objectives: Floats
    costs: Floats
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
        objectives, futures, states = np.empty(len(givens)), np.empty(len(givens)), np.empty(self.states.shape)
        for node, name in enumerate(self.names):
            with during(name):
                outcome = solver.solve(givens[node], levels[node])
                states[node] = worker.handed_on(self.stage, outcome, givens[node], levels[node])
            objectives[node], futures[node] = outcome.objective, outcome.future_cost
        costs = objectives - problem.discounts[self.stage] * futures
        return Solved(objectives, costs, states, step.memory), Learned.by(solver)


@frozen(eq=False)
class MakeCuts:
    """One cut for the stage before, at each trial point. `groups` lists the openings to solve, in order.

    A group of several is solved once, at their mean. The cost is convex in the inputs, so the cut stays valid.
    """

    stage: int
    dormant: Bools | None
    start: Start
    names: Sequence[str]
    states: Floats
    memories: Floats
    groups: Sequence[Ints]

    def run(self, worker: Worker) -> tuple[list[tuple[Cut, float]], Learned]:
        solver = worker.solver(self.stage, self.dormant, self.start)
        tree = worker.problem.tree[self.stage]
        mixing = np.zeros((len(self.groups), len(tree)))
        for row, group in zip(mixing, self.groups, strict=True):
            row[group] = 1 / len(group)
        cuts = [self._cut(worker, solver, mixing, point) for point in range(len(self.states))]
        return cuts, Learned.by(solver)

    def _cut(self, worker: Worker, solver: StageSolver, mixing: Floats, point: int) -> tuple[Cut, float]:
        """The cut, and its value at the trial point."""
        problem, pool, lp = worker.problem, worker.pools[self.stage], worker.problem.stages[self.stage]
        state, memory = self.states[point], self.memories[point]
        each = problem.process.step(self.stage, memory, problem.tree[self.stage])
        step = Step(mixing @ each.inputs, mixing @ each.memory, each.responds)
        givens, levels = worker.givens(self.stage, step, state), pool.levels(step.memory)
        outcomes: dict[int, Outcome] = {}
        order = range(len(givens)) if point % 2 == 0 else range(len(givens) - 1, -1, -1)
        for group in order:
            try:
                outcomes[group] = solver.solve(givens[group], levels[group])
            except StageFailure:
                with during(f"{self.names[point]}, opening {', '.join(map(str, self.groups[group]))}"):
                    raise
        solved = [outcomes[group] for group in range(len(givens))]
        costs, by_given = np.array([o.objective for o in solved]), np.array([o.by_given for o in solved])
        weights = problem.risk_weights(self.stage, costs, np.count_nonzero(mixing, axis=1) / mixing.shape[1])
        by_state, by_memory = weights @ by_given[:, len(lp.inputs) :], memory
        if len(memory):
            by_input = np.zeros(step.inputs.shape)
            by_input[:, lp.inputs] = by_given[:, : len(lp.inputs)]
            by_later = np.array([o.cut_duals @ pool.by_memory[o.cuts] for o in solved])
            by_memory = weights @ problem.process.pull_back(self.stage, mixing @ each.responds, by_input, by_later)
        value = float(weights @ costs)
        before = problem.stages[self.stage - 1]
        anchor = memory if pool.anchored else memory[:0]
        cut = Cut(value - float(by_state @ state + by_memory @ memory), by_state, by_memory, anchor)
        cut = cut.without_tiny_slopes(
            *(end[before.state_out] for end in (before.program.column_lower, before.program.column_upper))
        )
        return cut, cut.intercept + float(cut.by_state @ state + by_memory @ memory)
