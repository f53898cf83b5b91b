"""Runs a policy down some paths, a batch of scenarios at a time."""

from collections.abc import Iterator, Sequence

import numpy as np
from attrs import evolve, frozen

from cobre._lp.program import Solution, Status
from cobre._policy.avoidance import unavoidable_values
from cobre._policy.extensive import WholeTree
from cobre._policy.loaded import COLD, Optimum
from cobre._policy.problem import Problem
from cobre._policy.solving import solve_with_retries
from cobre._policy.team import Team
from cobre._policy.worker import Learned, Worker
from cobre._results.tabulate import Batch, Operated, tabulate
from cobre._scenarios.sampler import Paths, Sampler
from cobre._types import Floats

_BATCH_SIZE = 100_000
_MOST_A_BATCH = 100


@frozen(eq=False)
class Visit:
    """One stage, solved for each path: a row each."""

    givens: Floats
    levels: Floats
    values: Floats
    duals: Floats
    future_costs: Floats
    learned: Learned


def walk(
    worker: Worker, paths: Paths, hints: Sequence[Learned] | None, planned: Sequence[Floats] | None
) -> Iterator[Visit]:
    """`planned` has the state for each path to hand on in each stage, where one is known to be optimal."""
    problem = worker.problem
    states, memories = problem.stages[0].initial_state, problem.process.initial_memory
    for stage, lp in enumerate(problem.stages):
        solver = (
            worker.solver(stage, hints[stage].dormant, hints[stage].start)
            if hints
            else worker.solver(stage, None, COLD)
        )
        replayed_m3s = None if paths.replayed_m3s is None else paths.replayed_m3s[:, stage]
        step = problem.process.step(stage, memories, paths.noise[:, stage], replayed_m3s)
        givens, levels = worker.givens(stage, step, states), worker.pools[stage].levels(step.memory)
        optima, values = worker.decisions(stage, solver, givens, levels, [f"scenario {n}" for n in paths.numbers])
        future_costs = optima.of(Optimum.future_costs)
        if planned is not None:
            values = _following(problem, stage, values, planned[stage])
            heights = levels + values[:, lp.state_out] @ worker.pools[stage].by_state.T
            future_costs = heights.max(axis=1, initial=problem.future_floor(stage, heights.size > 0))
        states, memories = values[:, lp.state_out], step.memory
        duals = optima.of(Optimum.row_duals)
        yield Visit(givens, levels, values, duals, future_costs, Learned.by(solver))


def _following(problem: Problem, stage: int, values: Floats, states: Floats) -> Floats:
    """The best decisions that hand on the planned states.

    Cuts are exact only where training has been. Another vertex that ties under them may be far dearer in truth, so
    a proven plan is followed. It is optimal for the same LP, whose duals therefore hold for it too.
    """
    lp, values = problem.stages[stage], values.copy()
    astray = np.flatnonzero((values[:, lp.state_out] != states).any(axis=1))
    if len(astray):
        session = problem.solver.load(evolve(lp.program, cost=lp.program.cost / problem.money))
        columns = np.union1d(lp.given, lp.state_out)
        for path in astray:
            wanted = values[path].copy()
            wanted[lp.state_out] = states[path]
            session.set_column_bounds(columns, wanted[columns], wanted[columns])
            if (solution := solve_with_retries(session)[0]).status is Status.OPTIMAL:
                values[path] = solution.values
    return values


def planned_states(problem: Problem, plan: Sequence[Floats] | None, paths: Paths) -> list[Floats] | None:
    return (
        None
        if plan is None
        else [own[nodes] for own, nodes in zip(plan, problem.nodes_of(paths.openings), strict=True)]
    )


def operated(problem: Problem, stage: int, visit: Visit) -> Operated:
    least = unavoidable_values(problem, stage, visit.values, visit.learned.start)
    return Operated(visit.values, visit.duals, visit.future_costs, least)


@frozen(eq=False)
class _Pilot:
    """One path, whose bases every batch then starts from."""

    paths: Paths

    def run(self, worker: Worker) -> list[Learned]:
        return [visit.learned for visit in walk(worker, self.paths, None, None)]


@frozen(eq=False)
class _Simulate:
    paths: Paths
    hints: Sequence[Learned]
    planned: Sequence[Floats] | None

    def run(self, worker: Worker) -> Batch:
        visits = enumerate(walk(worker, self.paths, self.hints, self.planned))
        return tabulate(
            worker.problem, self.paths.numbers, ((t, operated(worker.problem, t, visit)) for t, visit in visits)
        )


def _batches(problem: Problem, scenarios: int) -> list[range]:
    size = min(max(_BATCH_SIZE // problem.stage_size, 1), _MOST_A_BATCH)
    return [range(start, min(start + size, scenarios)) for start in range(0, scenarios, size)]


def simulate_policy(team: Team, sampler: Sampler, scenarios: int, plan: Sequence[Floats] | None) -> Iterator[Batch]:
    problem, plan = team.worker.problem, plan if sampler.in_sample else None
    [hints] = team.map([_Pilot(sampler.paths([0]))])
    batches = _batches(problem, scenarios)
    for first in range(0, len(batches), team.size):
        drawn = map(sampler.paths, batches[first : first + team.size])
        yield from team.map([_Simulate(paths, hints, planned_states(problem, plan, paths)) for paths in drawn])


def simulate_tree(
    problem: Problem, tree: WholeTree, solution: Solution, sampler: Sampler, scenarios: int
) -> Iterator[Batch]:
    """The whole-horizon LP holds every node's decision already, so a scenario is read from its solution."""

    def stages(paths: Paths) -> Iterator[tuple[int, Operated]]:
        for stage, nodes in enumerate(problem.nodes_of(paths.openings)):
            values, duals = tree.nodes(solution, stage, nodes)
            yield (
                stage,
                Operated(values, duals, np.full(len(nodes), np.nan), unavoidable_values(problem, stage, values, COLD)),
            )

    for numbers in _batches(problem, scenarios):
        yield tabulate(problem, numbers, stages(sampler.paths(numbers)))
