"""Runs a policy down some paths, a batch of scenarios at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from attrs import frozen

from cobre._case.model import Run
from cobre._errors import CaseError
from cobre._model.graph import Model, grouped
from cobre._model.sampling import Paths, Sampler, Scheme
from cobre._model.scene import Scene
from cobre._model.tree import Tree
from cobre._policy.certificate import UNSEEN_ON_ONE_PATH, UNSEEN_WEIGHT
from cobre._policy.evidence import Plan, Trouble
from cobre._results.tabulate import Batch, Operated, tabulate
from cobre._solving.avoidance import unavoidable_values
from cobre._solving.loaded import Optimum
from cobre._solving.problem import Problem
from cobre._solving.worker import Decisions, Lead, Points, Worker
from cobre._types import Floats, Ints
from cobre._workers.team import Team

_SIMULATION_STREAM = 2
_USUAL_SCENARIOS = 100
_BATCH_SIZE = 100_000
_MOST_A_BATCH = 100


@frozen(eq=False)
class Scenarios:
    """The paths to simulate. Those of an endless horizon go past its last stage, to measure what comes after it."""

    sampler: Sampler
    count: int
    drawn_from: Literal["whole-tree", "tree", "elsewhere"]
    notes: tuple[str, ...] = ()

    @property
    def steps(self) -> int:
        return self.sampler.model.steps_until(UNSEEN_ON_ONE_PATH if self.drawn_from == "whole-tree" else UNSEEN_WEIGHT)

    def batches(self) -> Sequence[Sequence[int]]:
        size = min(max(_BATCH_SIZE // self.sampler.model.lp_size, 1), _MOST_A_BATCH)
        return [range(first, min(first + size, self.count)) for first in range(0, self.count, size)]


def choose_scenarios(model: Model, run: Run, scheme: Scheme) -> Scenarios:
    stream, wanted = (run.seed, _SIMULATION_STREAM, run.simulation.seed or 0), run.scenarios
    if scheme.series:
        return _replays(model, scheme, stream, wanted)
    if wanted == "all" and model.endless:
        if not model.certain:
            raise CaseError('run.scenarios: "all" cannot list the paths of an endless horizon; give a number')
        wanted = 1
    tree = Tree(model, 'run.scenarios = "all"') if wanted == "all" else None
    sampler = Sampler(model, scheme, stream, tree)
    if wanted == "all":
        return Scenarios(sampler, model.path_count, "whole-tree" if scheme.in_sample else "elsewhere")
    if scheme.in_sample and model.certain:
        return Scenarios(sampler, 1 if wanted is None else wanted, "whole-tree")
    return Scenarios(
        sampler, _USUAL_SCENARIOS if wanted is None else wanted, "tree" if scheme.in_sample else "elsewhere"
    )


def _replays(model: Model, scheme: Scheme, stream: tuple[int, ...], wanted: int | Literal["all"] | None) -> Scenarios:
    """Each series is replayed once. More rounds make sense only if something else varies, such as the load."""
    assert scheme.series
    listed, notes = len(scheme.series.labels), []
    more_varies = any(len(future.edges) > 1 for future in model.futures) or (model.endless and not model.certain)
    for node in model.nodes:
        replayed = np.flatnonzero(~np.isnan(scheme.series.inflows[:, node.stage]).any(axis=0))
        moves = np.abs(node.inputs.scale) + np.ptp(node.inputs.moves(node.noise), axis=0)
        more_varies |= bool(np.delete(moves, replayed).any())
    if wanted is None or wanted == "all":
        count = listed
    elif wanted > listed and not more_varies:
        count = listed
        notes.append(f"{wanted} scenarios were asked for, and there are {listed} series, so each is replayed once")
    else:
        count = wanted
    return Scenarios(
        Sampler(model, scheme, stream, in_order=count if count >= listed else 0), count, "elsewhere", tuple(notes)
    )


class Visit(NamedTuple):
    """One node, solved for the paths in the rows `paths`."""

    step: int
    node: int
    paths: Ints
    decisions: Decisions


def walk(worker: Worker, paths: Paths, leads: Mapping[int, Lead], planned: Sequence[Floats] | None) -> Iterator[Visit]:
    """`planned` has, for each step, the state that each path is to hand on."""
    model, names = worker.model, [f"scenario {number}" for number in paths.numbers]
    states, memories = (np.tile(own, (len(names), 1)) for own in (model.initial_state, model.initial_memory))
    for step, nodes in enumerate(paths.nodes.T):
        for node, own in grouped(nodes):
            decisions = worker.decide(
                leads.get(node, Lead(node)),
                Points(names, states, memories)[own],
                paths.noise[own, step],
                None if paths.replayed is None else paths.replayed[own, step],
                None if planned is None else planned[step][own],
                eases=True,
            )
            states[own], memories[own] = decisions.values[:, model.nodes[node].lp.state_out], decisions.memories
            yield Visit(step, node, own, decisions)


def operated(problem: Problem, visit: Visit, trouble: Trouble) -> Operated:
    made, node = visit.decisions, problem.model.nodes[visit.node]
    trouble.add(made.learned.trouble)
    least = unavoidable_values(problem, node.lp, made.values, made.learned.lead.start, trouble)
    duals = made.optima.of(Optimum.row_duals)
    return Operated(visit.node, visit.paths, made.values, duals, made.future_costs, least, made.levels)


@frozen(eq=False)
class _Pilot:
    """One path, whose bases every batch then starts from."""

    paths: Paths

    def run(self, worker: Worker) -> dict[int, Lead]:
        return {visit.node: visit.decisions.learned.lead for visit in walk(worker, self.paths, {}, None)}


@frozen(eq=False)
class _Simulate:
    paths: Paths
    leads: Mapping[int, Lead]
    planned: Sequence[Floats] | None

    def run(self, worker: Worker) -> tuple[Batch, Trouble]:
        model, trouble = worker.model, Trouble()
        after_horizon = np.zeros(len(self.paths.numbers))

        def listed_stages() -> Iterator[Operated]:
            """What lies past them is added up on the way, in the money of stage 0."""
            present_value = np.cumprod([1.0, *(model.nodes[node].discount for node in self.paths.nodes[0])])
            for visit in walk(worker, self.paths, self.leads, self.planned):
                made = visit.decisions
                if visit.step < model.steps:
                    yield operated(worker.problem, visit, trouble)
                else:
                    trouble.add(made.learned.trouble)
                    after_horizon[visit.paths] += present_value[visit.step] * model.nodes[visit.node].lp.cost_of(
                        made.values
                    )
                if visit.step == len(present_value) - 2:
                    after_horizon[visit.paths] += present_value[-1] * made.future_costs

        return tabulate(model, self.paths, listed_stages(), after_horizon), trouble


def simulate_policy(team: Team, scenarios: Scenarios, plan: Plan | None, trouble: Trouble) -> Iterator[Batch]:
    """In sample, the scenarios follow `plan`. What goes less than well is added to `trouble`."""
    sampler, batches = scenarios.sampler, scenarios.batches()
    planned = _planner(sampler, plan)
    [leads] = team.map([_Pilot(sampler.paths([0]))])
    for first in range(0, len(batches), team.size):
        drawn = (sampler.paths(numbers, scenarios.steps) for numbers in batches[first : first + team.size])
        for batch, own in team.map([_Simulate(paths, leads, planned(paths)) for paths in drawn]):
            trouble.add(own)
            yield batch


def replay_policy(worker: Worker, scenarios: Scenarios, plan: Plan | None, scenario: int, stage: int) -> Scene:
    """One stage as `simulate_policy` solved it: in the same batch and from the same bases, which settle any tie."""
    numbers = next(batch for batch in scenarios.batches() if scenario in batch)
    paths, row = scenarios.sampler.paths(numbers, scenarios.steps), numbers.index(scenario)
    leads = _Pilot(scenarios.sampler.paths([0])).run(worker)
    visits = walk(worker, paths, leads, _planner(scenarios.sampler, plan)(paths))
    visit = next(visit for visit in visits if visit.step == stage and row in visit.paths)
    return operated(worker.problem, visit, Trouble()).scene(visit.paths.tolist().index(row), scenario)


def _planner(sampler: Sampler, plan: Plan | None) -> Callable[[Paths], list[Floats] | None]:
    """Gives the states that some paths are to hand on, for `walk`."""
    tree = (sampler.tree or Tree(sampler.model, "the plan")) if plan and sampler.scheme.in_sample else None

    def planned(paths: Paths) -> list[Floats] | None:
        if plan is None or tree is None:
            return None
        return [states[visits] for states, visits in zip(plan.states, tree.visits_of(paths.outcomes), strict=True)]

    return planned
