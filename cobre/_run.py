"""Check, train, simulate and write: the way from a case to its results."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import attrs

from cobre._case.model import Run
from cobre._case.structure import structure
from cobre._errors import CaseError, OutputError, SolveError, UsageError
from cobre._limits import TREE_NODES
from cobre._lp.program import Status
from cobre._policy.checkpoint import Checkpoint, checkpointing, load_policy, save_policy
from cobre._policy.diagnosis import explained, explained_tree
from cobre._policy.extensive import WholeTree
from cobre._policy.problem import Problem
from cobre._policy.sddp import Iteration, Trainer, Training, needs_anchors
from cobre._policy.simulation import simulate_policy, simulate_tree
from cobre._policy.solving import choose_solver, solve_with_retries
from cobre._policy.stage_solver import StageFailure
from cobre._policy.team import Team, assemble, available_cores
from cobre._policy.worker import Worker
from cobre._progress import bar
from cobre._results.results import Results
from cobre._results.store import POLICY, RESULTS_FORMAT, Store, write_summary
from cobre._results.tabulate import Batch
from cobre._results.writer import write_csv_copies, write_simulation, write_study
from cobre._scenarios.noise import SIMULATION
from cobre._scenarios.sampler import Sampler
from cobre._study.checking import RuleBook
from cobre._study.fingerprint import fingerprint
from cobre._study.study import StrPath, Study, as_study

_USUAL_SCENARIOS = 100
_WORTH_WORKERS = 3_000_000
_SOLVES_A_SIMULATED_STAGE = 4
_CROSSED = 1e-6


def run(
    case: Study | StrPath,
    out: StrPath,
    *,
    solver: str | None = None,
    method: Literal["sddp", "extensive"] | None = None,
    rules: StrPath | None = None,
    iterations: int | None = None,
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
    flags = {"method": method, "iterations": iterations, "scenarios": scenarios, "workers": workers}
    job = Job(as_study(case), solver, rules, flags | {"seed": seed, "time_limit_seconds": time_limit}, csv, progress)
    folder, checkpoint = Path(out), None
    if resume and (overwrite or job.settings.method == "extensive"):
        raise UsageError("--resume goes on with an SDDP run; leave out --overwrite and --method extensive")
    if job.settings.method == "extensive":
        return job.solve_whole_tree(folder, overwrite)
    if resume and (folder / POLICY).exists():
        checkpoint = load_policy(folder, job.study, job.fingerprint)
        if seed not in (None, checkpoint.seed):
            raise UsageError(f"{folder} was trained with the seed {checkpoint.seed}; leave out --seed to go on with it")
        job.settings = attrs.evolve(job.settings, seed=checkpoint.seed)
    elif resume:
        job.notes.append(f"{folder} held no policy to resume, so training started afresh")
    return job.train(folder, overwrite, checkpoint)


def simulate(
    case: Study | StrPath,
    policy: StrPath,
    out: StrPath | None = None,
    *,
    solver: str | None = None,
    rules: StrPath | None = None,
    scenarios: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    csv: bool = False,
    progress: bool = False,
) -> Results:
    """Simulate the policy in the folder `policy`. The results go to `out`, or else beside the policy.

    `seed` draws other scenarios; the opening tree stays the policy's own.
    """
    job = Job(as_study(case), solver, rules, {"scenarios": scenarios, "seed": seed, "workers": workers}, csv, progress)
    source = Path(policy).parent if Path(policy).is_file() else Path(policy)
    checkpoint = load_policy(Path(policy), job.study, job.fingerprint)
    if scenarios == 0:
        raise UsageError("there is nothing to do with 0 scenarios; ask for 1 or more")
    settings = job.settings
    job.settings = attrs.evolve(
        settings, seed=checkpoint.seed if seed is None else seed, scenarios=settings.scenarios or None
    )
    folder = source if out is None else Path(out)
    beside = folder.resolve() == source.resolve()
    if beside and (folder / "simulation" / "stages.parquet").exists() and not overwrite:
        raise OutputError(f"{folder}: holds a simulation already; choose another --out, or replace it with --overwrite")
    return job.simulate(Store(folder, replace=overwrite or beside, keep_policy=beside), checkpoint, not beside)


class Job:
    """One run of a checked study."""

    def __init__(
        self,
        study: Study,
        solver: str | None,
        rules: StrPath | None,
        flags: Mapping[str, Any],
        csv: bool,
        progress: bool,
    ) -> None:
        given = {key: value for key, value in flags.items() if value is not None}
        try:
            checked = structure(given, Run, "bad argument")
        except CaseError as error:
            raise UsageError(str(error)) from None
        self.study, self._csv, self._progress = study, csv, progress
        self.settings = attrs.evolve(study.case.run, **{key: getattr(checked, key) for key in given})
        self.notes = list(study.notes)
        self.solver = choose_solver(study, solver, self.notes)
        self._rules = RuleBook(study, rules)
        self._findings = self._rules.findings()
        self._rules.enforce(self._findings)
        self.fingerprint = fingerprint(study)
        self._began = time.perf_counter()

    def train(self, folder: Path, overwrite: bool, checkpoint: Checkpoint | None) -> Results:
        seed, iterations = self.settings.seed, self.settings.iterations
        problem = Problem.of(self.study, self.solver, seed, checkpoint.tree if checkpoint else None)
        training = checkpoint.training if checkpoint else Training.fresh(problem, bool(needs_anchors(problem)))

        def save(done: Training) -> None:
            store.clear_old()
            save_policy(folder, self.study, self.fingerprint, Checkpoint(done, seed, problem.tree))

        def after_each(done: Training) -> None:
            keep(done)
            advance(1, f"lower bound {done.history[-1].lower_bound:,.0f} $")

        with self._team(problem, training, folder, iterations - len(training.history)) as team:
            trainer = Trainer(problem, self.settings, training, team)
            store = Store(folder, replace=overwrite or checkpoint is not None, keep_policy=checkpoint is not None)
            with (
                bar(self._progress, "Training", iterations, len(training.history)) as advance,
                checkpointing(save) as keep,
            ):
                reason = trainer.train(after_each)
            return self._finish_policy(store, team, training, reason)

    def simulate(self, store: Store, checkpoint: Checkpoint, copy_policy: bool) -> Results:
        problem = Problem.of(self.study, self.solver, checkpoint.seed, checkpoint.tree)
        with self._team(problem, checkpoint.training, store.path, 0) as team:
            team.take_on(Worker(problem, checkpoint.training.pools))
            if copy_policy:
                store.clear_old()
                save_policy(store.path, self.study, self.fingerprint, checkpoint)
            return self._finish_policy(store, team, checkpoint.training, "the policy was given")

    def solve_whole_tree(self, folder: Path, overwrite: bool) -> Results:
        problem = Problem.of(self.study, self.solver, self.settings.seed)
        tree = WholeTree(problem)
        sampler, scenarios = self._sampler(problem)
        if self.settings.time_limit_seconds is not None:
            raise UsageError(
                "the whole-horizon LP has no answer until it is solved; leave out the time limit, or use SDDP"
            )
        if scenarios and ((problem.cvar_weight == 1) & (problem.cvar_alpha < 1)).any():
            scenarios = 0
            self.notes.append(
                "no simulation: at a cvar_weight of 1 this LP leaves nodes outside the tail undecided; use SDDP"
            )
        if scenarios and not sampler.in_sample:
            place = self.study.case.place_of("run.simulation")
            raise CaseError(f"{place}: the whole-horizon LP has no decision off its tree; use --scenarios 0, or SDDP")
        store = Store(folder, replace=overwrite, keep_policy=False)
        with problem.solver.blamed():
            solution, retries = solve_with_retries(problem.solver.load(tree.program()))
            if solution.status is not Status.OPTIMAL:
                raise explained_tree(problem, solution.status, folder)
        optimum = tree.optimum(solution)
        row = Iteration(1, optimum, optimum, optimum, time.perf_counter() - self._began, 0, 1, retries)
        facts = {"method": "extensive", "stopped_by": "the optimum", "bound_is_valid": True, "workers": 1}
        with problem.solver.blamed((OSError,)):
            return self._finish(
                store, problem, [row], facts, scenarios, simulate_tree(problem, tree, solution, sampler, scenarios)
            )

    def _finish_policy(self, store: Store, team: Team, training: Training, reason: str) -> Results:
        problem = team.worker.problem
        valid = training.pools[0].anchored or needs_anchors(problem) is False
        if not valid:
            self.notes.append(
                "inflows are truncated under a model with lags, which is not convex, so lower_bound is an estimate; "
                'the method "penalty" gives a true bound'
            )
        if training.history[-1].gap < -_CROSSED:
            valid = False
            self.notes.append("the lower bound passed the upper one, so a cut is wrong; narrow the range of the prices")
        if training.pools[0].anchored:
            self.notes.append(
                "truncated inflows make cuts hold for one history only, so each pass walked the whole tree"
            )
        sampler, scenarios = self._sampler(problem)
        facts = {"method": "sddp", "stopped_by": reason, "bound_is_valid": valid, "workers": team.size}
        return self._finish(
            store, problem, training.history, facts, scenarios, simulate_policy(team, sampler, scenarios, training.plan)
        )

    def _finish(
        self,
        store: Store,
        problem: Problem,
        history: list[Iteration],
        facts: dict[str, Any],
        scenarios: int,
        batches: Iterator[Batch],
    ) -> Results:
        study, last = self.study, history[-1]
        summary = {
            "format": RESULTS_FORMAT,
            "version": version("cobre-penalties"),
            "case": study.case.name,
            "solver": self.solver.solver.name,
            "seed": self.settings.seed,
            "lower_bound": last.lower_bound,
            "upper_bound": last.upper_bound,
            "iterations": last.iteration,
            "training_seconds": last.elapsed_seconds,
            **facts,
            "stages": [
                {"start": str(s.start), "end": str(s.end), "hours": sum(s.block_hours or ())} for s in study.case.stages
            ],
            "notes": self.notes,
        }
        findings = self._findings
        with store.staging() as scratch:
            write_study(scratch, study, history)
            if scenarios:
                with bar(self._progress, "Simulating", scenarios) as advance:
                    summary |= write_simulation(scratch, problem, batches, scenarios, advance)
                if self.settings.scenarios == "all":
                    summary["simulated_cost_std_error"] = 0.0
                write_summary(scratch, summary)
                findings = sorted(
                    [*findings, *self._rules.findings(Results(scratch))], key=lambda f: f.severity != "error"
                )
            if self._csv:
                write_csv_copies(scratch)
            write_summary(scratch, summary | {"findings": [attrs.asdict(finding) for finding in findings]})
        return Results(store.path)

    def _sampler(self, problem: Problem) -> tuple[Sampler, int]:
        wanted = self.settings.scenarios
        sampler = Sampler(
            problem.process.noise,
            problem.tree,
            SIMULATION,
            self.settings.simulation,
            self.settings.seed,
            wanted == "all",
        )
        if wanted == "all":
            TREE_NODES.check(problem.node_count, 'run.scenarios = "all"')
            return sampler, sampler.path_count
        if wanted is None:
            return sampler, 1 if sampler.in_sample and sampler.path_count == 1 else _USUAL_SCENARIOS
        return sampler, wanted

    @contextmanager
    def _team(self, problem: Problem, training: Training, folder: Path, iterations: int) -> Iterator[Team]:
        """Unless told, use every core, but only where there is enough work in parallel to pay for starting them."""
        workers, scenarios = self.settings.workers, self._sampler(problem)[1]
        if workers is None:
            passes = self.settings.forward_passes if self.settings.forward_passes != "all" else available_cores()
            lanes = Trainer.lanes(problem, passes) if iterations > 0 else 1
            training_solves = iterations * passes * sum(map(len, problem.tree)) if lanes > 1 else 0
            solves = training_solves + _SOLVES_A_SIMULATED_STAGE * scenarios * len(problem.stages)
            worth_it = solves * problem.stage_size > _WORTH_WORKERS
            workers = min(available_cores(), max(lanes, scenarios // 4)) if worth_it else 1
        try:
            with assemble(workers) as team:
                yield team
        except StageFailure as failure:
            with problem.solver.blamed():
                error = explained(problem, training.pools, failure, folder)
            kept = (
                f" The cuts of {len(training.history)} iteration(s) are kept there."
                if (folder / POLICY).exists() and training.history
                else ""
            )
            raise SolveError(f"{error}{kept}") from None
