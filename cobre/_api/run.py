"""Check, train, simulate and write: the way from a case to its results."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from attrs import evolve

from cobre._algorithms.diagnosis import explained_tree
from cobre._algorithms.dispatch import Dispatch
from cobre._algorithms.extensive import WholeTree, check_size
from cobre._algorithms.passes import Passes
from cobre._algorithms.schedule import Schedule
from cobre._algorithms.sddp import Trainer
from cobre._algorithms.sharing_out import points_a_task
from cobre._algorithms.simulation import Scenarios, choose_scenarios, simulate_policy
from cobre._api.given import Request
from cobre._api.job import Job
from cobre._api.loading import loaded
from cobre._api.publishing import Outcome, Publisher
from cobre._api.sources import Source, StrPath
from cobre._api.stored import OUTDATED, match, policy_file, untrained
from cobre._api.time_left import TimeLeft
from cobre._errors import CaseError, OutputError, SolveError, UsageError
from cobre._lp.program import Status
from cobre._model.convexity import Sharing
from cobre._model.graph import Model
from cobre._model.tree import Tree
from cobre._policy.checkpoints import checkpointing
from cobre._policy.evidence import Evidence, Trouble
from cobre._policy.policy import Iteration, Policy
from cobre._policy.storage import save_policy
from cobre._progress import bar
from cobre._results.results import Results
from cobre._results.store import SIMULATION, opened
from cobre._solving.node_solver import NodeFailure
from cobre._solving.problem import Problem
from cobre._study.face import Study
from cobre._workers.team import Team, available_cores

_WORTH_WORKERS = 3_000_000
_SOLVES_A_SIMULATED_STAGE = 4
_MEASURED_UNASKED = 20_000


def run(
    case: Study | Source,
    out: StrPath,
    *,
    solver: str | None = None,
    method: Literal["sddp", "extensive"] | None = None,
    rules: StrPath | None = None,
    iterations: int | None = None,
    forward_passes: int | Literal["all"] | None = None,
    scenarios: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    time_limit: float | None = None,
    resume: bool = False,
    overwrite: bool = False,
    csv: bool = False,
    progress: bool = False,
) -> Results:
    """Check a case, train a policy, simulate it, and write everything to the folder `out`.

    An argument left as None comes from the case. `iterations` is the total, those before a `resume` included, and
    `time_limit` is in seconds. Raises RuleViolation before anything is written if a rule finds an error in the study.
    What rules find in the results is in `summary["findings"]`.
    """
    flags = {"method": method, "iterations": iterations, "forward_passes": forward_passes}
    flags |= {"scenarios": scenarios, "seed": seed, "workers": workers}
    job = Job(loaded(case), solver, rules, flags | {"time_limit_seconds": time_limit})
    switches = {"resume": bool(resume), "overwrite": bool(overwrite), "csv": bool(csv)}
    job.request = Request({"solver": solver, "rules": rules, **flags, "time_limit": time_limit, **switches})
    if resume and (overwrite or job.settings.method == "extensive"):
        raise UsageError("--resume goes on with an SDDP run; leave out --overwrite and --method extensive")
    if forward_passes is not None and job.settings.method == "extensive":
        raise UsageError("the whole-horizon LP takes no passes; leave out --forward-passes, or use SDDP")
    _spare_the_future(job, Path(out))
    with opened(Path(out)) as store:
        publisher = Publisher(job, store, csv, progress)
        if resume and (checkpoint := store.latest_checkpoint):
            found = match(job, checkpoint)
            found.require_same_model()
            trained_with = found.policy.origin.seed
            if seed not in (None, trained_with):
                raise UsageError(f"{out} was trained with the seed {trained_with}; leave out --seed to go on with it")
            if not found.same_start:
                job.notes.append(f"the first {len(found.policy.history)} iteration(s) were from another initial state")
            _keep_the_seed(job, trained_with)
            return _train(publisher, found.model, found.policy, checkpoint)
        store.require_room(overwrite)
        model = job.model(job.settings.seed)
        if job.settings.method == "extensive":
            return _solve_whole_tree(publisher, model)
        if resume:
            job.notes.append(f"{out} held no policy to resume, so training started afresh")
        return _train(publisher, model, untrained(job, model), store.new_checkpoint())


def simulate(
    case: Study | Source,
    policy: StrPath,
    out: StrPath | None = None,
    *,
    solver: str | None = None,
    rules: StrPath | None = None,
    scenarios: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    what_if: bool = False,
    overwrite: bool = False,
    csv: bool = False,
    progress: bool = False,
) -> Results:
    """Simulate the policy in the folder `policy`. The results go to `out`, or else beside the policy.

    `seed` draws other scenarios; the opening tree stays the policy's own. The case may start from another state, and
    replay other series. If it differs in more than that, the policy runs only as a `what_if`, which has no bound.
    """
    flags = {"scenarios": scenarios, "seed": seed, "workers": workers}
    job = Job(loaded(case), solver, rules, flags)
    source = policy_file(job, policy)
    switches = {"what_if": bool(what_if), "overwrite": bool(overwrite), "csv": bool(csv)}
    job.request = Request({"solver": solver, "rules": rules, **flags, **switches}, source)
    if scenarios == 0:
        raise UsageError("there is nothing to do with 0 scenarios; ask for 1 or more")
    _spare_the_future(job, source.parent if out is None else Path(out))
    with opened(source.parent if out is None else Path(out)) as store:
        if store.path.resolve() != source.parent.resolve():
            store.require_room(overwrite)
        elif (store.path / SIMULATION / "stages.parquet").exists() and not overwrite:
            raise OutputError(
                f"{store.path}: holds a simulation already; choose another --out, or replace it with --overwrite"
            )
        found = match(job, source)
        if not what_if and not found.same_case:
            found.require_same_model("simulate it as it is with --what-if, ")
        if found.outdated:
            job.notes.append(f"{OUTDATED}; train again to get one")
        if not found.same_start and not found.differences:
            job.notes.append("the policy was trained from another initial state, so its bound was worked out again")
        if seed is None:
            _keep_the_seed(job, found.policy.origin.seed)
        job.settings = evolve(job.settings, scenarios=job.settings.scenarios or None)
        chosen = choose_scenarios(found.model, job.settings, job.parts.process.simulation)
        workers = workers_for(job, found.model, chosen, passes=0)
        with job.team(Problem.of(found.model, job.solver), found.policy, workers, store.path) as team:
            measured = measured_policy(team, found.policy, chosen)
            outcome = _outcome(team, measured, chosen, "the policy was given")
            outcome = evolve(outcome, differences=found.differences, own_history=found.same_start)
            return Publisher(job, store, csv, progress).publish(outcome, source)


def _keep_the_seed(job: Job, trained_with: int) -> None:
    if job.settings.seed != trained_with:
        job.notes.append(
            f"the policy's seed, {trained_with}, was used, and not the case's run.seed, {job.settings.seed}; "
            "for other openings, train again from the start"
        )
    job.settings = evolve(job.settings, seed=trained_with)


def _spare_the_future(job: Job, out: Path) -> None:
    cuts = job.study.case.future_cuts
    if cuts and Path(cuts.origin).resolve() == (out / "cuts.parquet").resolve():
        raise OutputError(f"{out}: holds the run that horizon.future names, which would be lost; choose another --out")


def _train(publisher: Publisher, model: Model, policy: Policy, checkpoint: Path) -> Results:
    job, done = publisher.job, len(policy.history) - bool(policy.unfinished)
    schedule = Schedule(model, job.settings, job.parts.process.training, policy.sharing)
    scenarios = choose_scenarios(model, job.settings, job.parts.process.simulation)
    workers = workers_for(job, model, scenarios, schedule.passes, job.settings.iterations - done)
    job.notes += schedule.notes
    if policy.unfinished and not schedule.takes_up(policy.unfinished) and done < job.settings.iterations:
        job.notes.append(f"iteration {done + 1} was begun with other passes, so it started again; its cuts were kept")
    saved = [policy] if policy.history else []

    def save(latest: Policy) -> None:
        save_policy(checkpoint, latest)
        saved[:] = [latest]

    problem = Problem.of(model, job.solver)
    with _saying_what_is_kept(saved, checkpoint), job.team(problem, policy, workers, checkpoint.parent) as team:
        team.worker.follow(checkpoint)
        with bar(publisher.progress, "Training", job.settings.iterations, done) as advance, checkpointing(save) as keep:
            time_left = TimeLeft(advance, job.settings, policy)

            def keep_and_show(latest: Policy) -> None:
                keep(latest)
                time_left.kept(latest)

            trainer = Trainer(team, schedule, policy, keep_and_show, time_left.show)
            reason = trainer.train()
        measured = measured_policy(team, trainer.policy, scenarios)
        if measured is not saved[0]:
            save(measured)
        return publisher.publish(_outcome(team, measured, scenarios, reason), checkpoint)


@contextmanager
def _saying_what_is_kept(saved: list[Policy], checkpoint: Path) -> Iterator[None]:
    def kept() -> str:
        begun = bool(saved[0].unfinished)
        whose = f"{len(saved[0].history) - begun} iteration(s){', and of a part of the next,' * begun}"
        return f"The cuts of {whose} are kept in {checkpoint}: go on with --resume."

    try:
        yield
    except (SolveError, OutputError) as error:
        if not saved:
            raise
        raise type(error)(f"{str(error).rstrip('.')}. {kept()}") from None
    except KeyboardInterrupt as interrupt:
        if saved:
            interrupt.add_note(kept())
        raise


def measured_policy(team: Team, policy: Policy, scenarios: Scenarios) -> Policy:
    """The policy with a lower bound and, if the simulation is about as much work as the whole tree, its exact cost."""
    dispatch = Dispatch(team, policy.hints.copy())
    model, passes, trouble = team.worker.model, Passes(dispatch), dispatch.effort.trouble
    asked = scenarios.count > 0 and scenarios.drawn_from == "whole-tree"
    cheap = model.tree_size <= min(scenarios.count * model.steps, _MEASURED_UNASKED)
    evidence = policy.evidence or Evidence(passes.lower_bound())
    last_trouble = policy.last_trouble if policy.evidence else trouble
    if not evidence.plan and not model.endless and (asked or cheap):
        try:
            evidence = evolve(
                evidence, plan=passes.measure(scenarios.sampler.tree or Tree(model, "the policy"), "the whole tree")
            )
            last_trouble = trouble
        except NodeFailure as failure:
            if asked:
                raise
            evidence = evolve(evidence, stuck_in=model.nodes[failure.node].stage)
    if evidence is policy.evidence:
        return policy
    return evolve(policy, evidence=evidence, trouble=policy.trouble + trouble, last_trouble=last_trouble)


def _outcome(team: Team, policy: Policy, scenarios: Scenarios, reason: str) -> Outcome:
    assert policy.evidence
    afterwards = Trouble()
    return Outcome(
        model=team.worker.model,
        policy=policy,
        evidence=policy.evidence,
        convex=policy.sharing is not Sharing.UNPROVEN,
        history=policy.history,
        stopped_by=reason,
        workers=team.size,
        scenarios=scenarios,
        batches=simulate_policy(team, scenarios, policy.evidence.plan, afterwards),
        trouble=(policy.trouble, policy.last_trouble, afterwards),
    )


def _solve_whole_tree(publisher: Publisher, model: Model) -> Results:
    job, began = publisher.job, time.perf_counter()
    if job.settings.time_limit_seconds is not None:
        raise UsageError("the whole-horizon LP has no answer until it is solved; leave out the time limit, or use SDDP")
    check_size(model)
    scenarios = choose_scenarios(model, job.settings, job.parts.process.simulation)
    if scenarios.count and any(risk.ignores_outcomes for risk in model.risks):
        scenarios = evolve(scenarios, count=0, notes=())
        job.notes.append(
            "no simulation: where the risk measure gives an outcome no weight, as at a cvar_weight of 1, this LP "
            "leaves the nodes after it undecided; use SDDP"
        )
    if scenarios.count and scenarios.drawn_from == "elsewhere":
        place = job.study.case.place_of("run.simulation")
        raise CaseError(f"{place}: the whole-horizon LP has no decision off its tree; use --scenarios 0, or SDDP")
    problem, tree = Problem.of(model, job.solver), scenarios.sampler.tree or Tree(model, "--method extensive")
    whole, trouble, afterwards = WholeTree(problem, tree), Trouble(), Trouble()
    solution = whole.solve(trouble)
    if solution.status is not Status.OPTIMAL:
        raise explained_tree(problem, tree, whole, solution.status, publisher.store.path)
    solution = whole.deferring(job.parts.deferred, solution)
    plan = whole.plan(solution, trouble)
    outcome = Outcome(
        model=model,
        policy=None,
        evidence=Evidence(plan.cost, plan),
        convex=True,
        history=(Iteration(1, plan.cost, plan.cost, plan.cost, time.perf_counter() - began, 0, 1, trouble.retries),),
        stopped_by="the optimum",
        workers=1,
        scenarios=scenarios,
        batches=whole.simulate(solution, scenarios, afterwards),
        trouble=(trouble, trouble, afterwards),
    )
    return publisher.publish(outcome, None)


def workers_for(job: Job, model: Model, scenarios: Scenarios, passes: int, iterations: int = 0) -> int:
    """Unless told, use every core, but only where there is enough work in parallel to pay for starting them."""
    if job.settings.workers is not None:
        return job.settings.workers
    lanes = math.ceil((passes if model.endless else min(passes, model.path_count)) / points_a_task(model))
    if points_a_task(model) == 1 and not model.certain:  # the openings are shared out too
        lanes = max(lanes, job.settings.parallel_tasks)
    lanes = lanes if iterations > 0 else 1
    training_solves = iterations * passes * sum(len(node.noise) for node in model.nodes) if lanes > 1 else 0
    solves = training_solves + scenarios.count * ((_SOLVES_A_SIMULATED_STAGE - 1) * model.steps + scenarios.steps)
    return min(available_cores(), max(lanes, scenarios.count // 4)) if solves * model.lp_size > _WORTH_WORKERS else 1
