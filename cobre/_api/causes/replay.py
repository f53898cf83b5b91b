"""Solves one scenario of some results again, and refuses a case that does not give those results."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from attrs import evolve

from cobre._algorithms.extensive import WholeTree, check_size
from cobre._algorithms.simulation import Scenarios, choose_scenarios, replay_policy
from cobre._api.job import Job
from cobre._api.stored import match, policy_file
from cobre._errors import OutputError
from cobre._lp.program import Status
from cobre._model.graph import Model
from cobre._model.scene import Scene, Subject, slacks_of
from cobre._model.tree import Tree
from cobre._policy.cuts import CutPool
from cobre._policy.evidence import Trouble
from cobre._results.results import Results
from cobre._results.store import CAUSES, read_stored_json
from cobre._solving.complying import Cuts, ExactFuture
from cobre._solving.problem import Problem
from cobre._types import Floats

_SAME = 1e-6


class Question(NamedTuple):
    """A violation, and its amount in the results."""

    subject: Subject
    stage: int
    scenario: int
    amount: float


class Replay(NamedTuple):
    problem: Problem
    scene: Scene
    pools: Sequence[CutPool] | None
    exact_future: ExactFuture | None


def require_same_case(job: Job, results: Results) -> None:
    """Results with no stored digests are checked by the replay alone."""
    if CAUSES not in results.summary["files"]:
        return
    stored, own = read_stored_json(results.path / CAUSES).get("digests", {}), job.parts.digests
    if edited := [part for part in {**stored, **own} if stored.get(part) != own.get(part)]:
        raise _refusal(results, f"these differ: {'; '.join(edited)}")


def replay(job: Job, results: Results, question: Question) -> Replay:
    """The scenario is solved as the run solved it, so that it breaks every tie in the same way."""
    replays = _of_policy if results.summary["method"] == "sddp" else _of_whole_tree
    for found in replays(job, results, question):
        if _agrees(found, results, question):
            return found
    raise _refusal(results, f"stage {question.stage} of scenario {question.scenario} comes out differently")


def _of_policy(job: Job, results: Results, question: Question) -> Iterator[Replay]:
    found = match(job, policy_file(job, results.path))
    if new := [part for part in found.differences if part not in results.summary.get("what_if", ())]:
        raise _refusal(results, f"these differ: {'; '.join(new)}")
    # Results have the bounds of training only if they start from the state that the policy was trained from.
    if found.same_start != results.table("convergence", ["lower_bound"]).lower_bound.notna().any():
        raise _refusal(results, "the initial state differs")
    problem, evidence = Problem.of(found.model, job.solver), found.policy.evidence
    for scenarios in _ways_to_draw(job, found.model, results):
        with job.team(problem, found.policy) as team:
            plan = evidence.plan if evidence else None
            scene = replay_policy(team.worker, scenarios, plan, question.scenario, question.stage)
        yield Replay(problem, scene, team.worker.cuts, None)


def _of_whole_tree(job: Job, results: Results, question: Question) -> Iterator[Replay]:
    model = job.model(results.summary["seed"])
    check_size(model)
    problem, tree = Problem.of(model, job.solver), Tree(model, "--method extensive")
    whole = WholeTree(problem, tree)
    solution = whole.solve(Trouble())
    if solution.status is not Status.OPTIMAL or not _close(whole.plan(solution, Trouble()).cost, results.lower_bound):
        raise _refusal(results, "the optimum differs")
    solution = whole.deferring(job.parts.deferred, solution)
    for scenarios in _ways_to_draw(job, model, results):
        scene, memory = whole.scene(solution, scenarios, question.scenario, question.stage)
        yield Replay(problem, scene, None, _exact_future(problem, scene, memory))


def _ways_to_draw(job: Job, model: Model, results: Results) -> Iterator[Scenarios]:
    """The results say how many scenarios there were, but not whether the case or a flag asked for them."""
    count, settings = results.summary["scenarios"], evolve(job.settings, seed=results.summary["seed"])
    if settings.scenarios == "all" and (model.endless or model.path_count == count):
        yield choose_scenarios(model, settings, job.parts.process.simulation)
    yield choose_scenarios(model, evolve(settings, scenarios=count), job.parts.process.simulation)


def _exact_future(problem: Problem, scene: Scene, memory: Floats) -> ExactFuture | None:
    """Solves the rest of the tree from any state. Its costs count from that of the scene's own state."""
    model, node = problem.model, problem.model.nodes[scene.node]
    if not model.futures[node.future].edges:
        return None
    rest = evolve(model, start=node.future, initial_memory=memory)
    whole = WholeTree(evolve(problem, model=rest), Tree(rest, "--method extensive"))
    if (at_scene := whole.cost_from(scene.values[node.lp.state_out])) is None:
        return None

    def cut_at(state: Floats) -> Cuts | None:
        if (found := whole.cost_from(state)) is None:
            return None
        cost, slopes = found
        return Cuts(np.array([cost - at_scene[0] - slopes @ state]), slopes[None], np.zeros(1, dtype=bool))

    return cut_at


def _agrees(found: Replay, results: Results, question: Question) -> bool:
    model, values = found.problem.model, found.scene.values
    lp, stages = model.nodes[found.scene.node].lp, results.table("stages", ["scenario", "stage", "cost"])
    [cost] = stages.cost[(stages.scenario == question.scenario) & (stages.stage == question.stage)]
    try:
        amount = slacks_of(lp, model.labels, question.subject).amount(values)
    except LookupError:
        return False
    return _close(amount, question.amount) and _close(float(lp.cost_of(values)), cost)


def _close(one: float, other: float) -> bool:
    return bool(np.isclose(one, other, rtol=_SAME, atol=_SAME))


def _refusal(results: Results, reason: str) -> OutputError:
    return OutputError(
        f"{results.path}: these results are not those of this case ({reason}). Give the case, overlays, plugins and "
        "solver that made them, or run the case again"
    )
