"""Stochastic dual dynamic programming: forward to find trial points, backward to put cuts there.

With sampled passes, an iteration is a forward pass and then a backward one. Where a pass covers the whole tree, the
order is turned round. The forward pass then comes last, under the very cuts that are saved, so its cost is theirs.

Where the LPs are large, the first cuts come from coarse ones: see `coarse_start`.

Many passes are taken in batches. After any step of a long iteration, training can be saved or stopped, and go on later.

In an endless horizon a path goes several times round the stages that repeat. Each round of a backward pass takes the
bound closer to the optimum by that round's discount, so a bound with a few cuts is far too low, and still valid.
"""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from attrs import evolve

from cobre._algorithms.coarse_start import MOST_ROUNDS_ON_A_TREE, CoarseStart
from cobre._algorithms.dispatch import Dispatch, Effort
from cobre._algorithms.passes import Passes, Trial
from cobre._algorithms.schedule import Schedule
from cobre._algorithms.stopping import has_stalled, reason_to_stop, sample_is_due
from cobre._algorithms.tasks import Operation
from cobre._model.convexity import Sharing
from cobre._model.sampling import Paths, Sampler, Scheme
from cobre._model.tree import Tree
from cobre._policy.certificate import UNSEEN_WEIGHT
from cobre._policy.evidence import Evidence, Sample, Trouble
from cobre._policy.policy import Iteration, Policy
from cobre._policy.unfinished import Unfinished
from cobre._solving.node_solver import NodeFailure
from cobre._types import Floats
from cobre._workers.team import Team

_TESTING_STREAM = 3
_ROUGH_SHARE = 1e-4
_ROUGH_PROGRESS = 100
_ROUGH_WINDOW = 10
_TESTED_AT_ONCE = 200
_BRIEF_SECONDS = 3.0
"""An iteration is not cut short within this time, and its policy is handed over at most this often."""
_FORWARD_SHARE = 0.25
"""About this much of a batch's time goes to its forward pass."""


class Position(NamedTuple):
    """Where training is: the iterations that are finished, the share of the present one, and that in words."""

    finished: int
    share: float
    doing: str


class _OutOfTime(Exception):
    pass


class Trainer:
    """The team's worker must start with the policy's cuts. It adds to its own pools, so a policy never changes.

    `keep` is given the policy after each iteration, and now and then inside a long one. `show` is called at each step.
    """

    def __init__(
        self,
        team: Team,
        schedule: Schedule,
        policy: Policy,
        keep: Callable[[Policy], None] = lambda _: None,
        show: Callable[[Position], None] = lambda _: None,
    ) -> None:
        self._began = self._iteration_began = self._last_kept = time.perf_counter()
        self._team, self._schedule, self._run = team, schedule, schedule.run
        self._effort, self._hints = Effort(), policy.hints.copy()
        exact = Dispatch(team, self._hints, self._run.parallel_tasks, self._effort)
        self._passes, self._coarse = Passes(exact), CoarseStart.of(exact, schedule, policy)
        self.policy, self._keep, self._show = policy, keep, show
        self._seconds_before = policy.history[-1].elapsed_seconds if policy.history else 0.0
        self._finished = policy.history[:-1] if policy.unfinished else policy.history
        self._paths_drawn, self._bound_is_stale = policy.paths_drawn, False

    def train(self) -> str:
        """Iterate until a rule says stop, and return which. Only the time limit stops inside an iteration."""
        try:
            if self.policy.unfinished and len(self._finished) < self._run.iterations:
                self._iterate(self.policy.unfinished)
            elif self.policy.history:
                self._measure_resumed()
            while not (reason := self._reason_to_stop(time.perf_counter() - self._began)):
                self._iterate(None)
        except _OutOfTime:
            return "time limit"
        return reason

    @property
    def _training_passes(self) -> Passes:
        return self._coarse.passes if self._coarse else self._passes

    def _iterate(self, begun: Unfinished | None) -> None:
        """`begun` is how far an earlier run came. With other passes, its cuts stay and the iteration restarts."""
        tree, effort = self._schedule.tree, self._effort
        effort.solves, effort.trouble = self.policy.history[-1].solves if begun else 0, Trouble()
        self._began_coarse = bool(self._coarse or (begun and self.policy.history[-1].coarse))
        self._trouble_before, self._trouble_begun = (
            self.policy.trouble,
            self.policy.last_trouble if begun else Trouble(),
        )
        self._iteration_began = self._last_kept = time.perf_counter()
        start = begun if begun and self._schedule.takes_up(begun) else self._schedule.beginning()
        if tree:
            self._iterate_on_tree(tree, len(self._finished) + 1, start)
        else:
            self._iterate_on_paths(len(self._finished) + 1, start)

    def _reason_to_stop(self, seconds: float) -> str | None:
        evidence = self.policy.evidence
        if evidence is None:
            return None
        # A plan that was measured after sampled training is set aside, as it is in a run that never stopped.
        evidence = evidence if self._schedule.tree else evolve(evidence, plan=None)
        return reason_to_stop(self._run, self.policy.history, evidence, seconds)

    def _measure_resumed(self) -> None:
        evidence = self.policy.evidence or Evidence(self._passes.lower_bound())
        if self._schedule.tree and not evidence.plan:
            with suppress(NodeFailure):  # the next iteration mends that
                evidence = evolve(evidence, plan=self._passes.measure(self._schedule.tree, "the stored policy"))
        self.policy = evolve(self.policy, evidence=evidence, trouble=self.policy.trouble + self._effort.trouble)

    def _iterate_on_tree(self, tree: Tree, number: int, start: Unfinished) -> None:
        passes, effort, name = self._passes, self._effort, f"iteration {number}, forward pass 0"
        plan = self.policy.evidence and self.policy.evidence.plan
        if not self._coarse:
            states = start.steps or (plan or passes.measure(tree, name, mends=True)).states
            self._back_through(tree, passes, name, evolve(start, steps=states))
        elif not self._coarse_rounds_on(tree, name, start):
            states = passes.measure(tree, name, mends=True).states
            self._back_through(tree, passes, name, evolve(self._schedule.beginning(), steps=states))
        lower_bound = passes.lower_bound(self._schedule.passes)
        earlier, effort.trouble = effort.trouble, Trouble()
        cuts_before = passes.feasibility_cuts
        measured = passes.measure(tree, name, mends=True)
        if passes.feasibility_cuts > cuts_before:
            lower_bound = passes.lower_bound(self._schedule.passes)
        self._paths_drawn += self._schedule.passes
        self._record(Evidence(lower_bound, measured), measured.mean_cost, earlier + effort.trouble, effort.trouble)

    def _coarse_rounds_on(self, tree: Tree, name: str, at: Unfinished) -> bool:
        """Whether they made this iteration's cuts. If not, the exact LPs must."""
        try:
            while coarse := self._coarse:
                states = at.steps or coarse.passes.states_before_the_leaves(tree, name)
                self._end_coarse_round(self._back_through(tree, coarse.passes, name, evolve(at, steps=states)))
                at, self._bound_is_stale = self._schedule.beginning(), True
        except NodeFailure:  # the exact LPs have the last word on that
            self._coarse = None
            return False
        return not self._passes.feasibility_cuts

    def _back_through(self, tree: Tree, passes: Passes, name: str, at: Unfinished) -> list[Trial]:
        """The rest of a backward pass from the states in `at`. Returns all its trials."""
        trials = passes.trials_of(tree, at.steps, name)

        def after_step(left: int) -> None:
            share, doing = 1 - left / len(trials), "backward"
            if self._coarse:
                rounds = self._coarse.rounds
                share, doing = min((rounds + share) / MOST_ROUNDS_ON_A_TREE, 1.0), f"coarse round {rounds + 1}"
            position = Position(len(self._finished), (1 - _FORWARD_SHARE) * share, doing)
            self._stepped(position, lambda: evolve(at, trials_left=left), may_stop=True)

        passes.backward(trials[: at.trials_left], False, after_step)
        return trials

    def _end_coarse_round(self, trials: Sequence[Trial]) -> None:
        if self._coarse and not self._coarse.goes_on_after(trials):
            self._coarse = None

    def _iterate_on_paths(self, number: int, at: Unfinished) -> None:
        schedule, effort = self._schedule, self._effort
        while at.passes_done < at.passes:
            size = schedule.batch(number, at.passes_done, self._paths_drawn)
            paths = schedule.sampler.paths(range(self._paths_drawn, self._paths_drawn + size), schedule.steps(number))
            cost_sum = at.cost_sum + float(self._take_batch(paths, number, at).sum())
            at = Unfinished(passes=at.passes, passes_done=at.passes_done + size, cost_sum=cost_sum)
            self._paths_drawn += size
            self._bound_is_stale = True
        sample = self._test_sample(number) if sample_is_due(self._run, number) else None
        evidence = Evidence(self._training_passes.lower_bound(schedule.passes), sample=sample)
        self._record(evidence, at.cost_sum / at.passes, effort.trouble, self._trouble_begun + effort.trouble)

    def _take_batch(self, paths: Paths, number: int, at: Unfinished) -> Floats:
        """The cost of each path."""
        afresh, costs = evolve(at, steps=(), trials_left=None, in_sample=True), None
        if not self._schedule.sampler.scheme.in_sample and not at.in_sample:
            # Off the tree, a limit that cannot be kept says nothing of the Model. The paths' openings stand in.
            with suppress(NodeFailure):
                costs = self._there_and_back(paths, number, at)
            at = afresh
        while costs is None:
            on_the_tree = evolve(paths, noise=paths.opening_noise, replayed=None)
            try:
                costs = self._there_and_back(on_the_tree, number, evolve(at, in_sample=True))
            except NodeFailure:
                if not self._coarse:
                    raise
                self._coarse = None  # the exact LPs have the last word on that
            at = afresh
        return costs

    def _there_and_back(self, paths: Paths, number: int, at: Unfinished) -> Floats | None:
        """The cost of each path. None if both passes are to be made again, as when the backward one stopped short."""
        size, steps = paths.nodes.shape
        passes = self._training_passes

        def stepped(done: Sequence[Operation], left: int | None, share: float, way: str) -> None:
            doing = f"passes {at.passes_done + 1}-{at.passes_done + size} of {at.passes}, {way}"
            self._stepped(
                Position(number - 1, (at.passes_done + share * size) / at.passes, doing),
                lambda: evolve(at, steps=tuple(step.table() for step in done), trials_left=left),
                may_stop=self._paths_drawn > 0,  # until one batch is back, the first stages have no cuts
            )

        # A replayed or fresh history lies off the tree, where truncation may bite and make a cut too high.
        tree_memories = self.policy.sharing is Sharing.ON_THE_TREE and not at.in_sample
        costs, slight_cost, trials, operations = passes.forward(
            paths,
            f"iteration {number}, forward pass",
            tree_memories,
            mends=at.in_sample,
            first=at.passes_done,
            begun=at.steps,
            after_step=lambda done: stepped(done, None, _FORWARD_SHARE * len(done) / steps, "forward"),
        )
        reached_the_start = passes.backward(
            trials[: at.trials_left],
            self._can_be_rough(slight_cost, float(costs.mean())),
            lambda left: stepped(operations, left, 1 - (1 - _FORWARD_SHARE) * left / len(trials), "backward"),
        )
        try:
            self._end_coarse_round(trials)
        except NodeFailure:  # the exact LPs must mend that, or report it
            self._coarse = None
            return None
        return costs if reached_the_start else None

    def _stepped(self, position: Position, so_far: Callable[[], Unfinished], may_stop: bool) -> None:
        """Between two steps of a pass. Whether the policy is handed over here changes nothing that follows."""
        self._show(position)
        now, limit = time.perf_counter(), self._run.time_limit_seconds
        is_long = now - self._iteration_began >= _BRIEF_SECONDS
        stops = may_stop and is_long and limit is not None and now - self._began >= limit
        if not (stops or now - self._last_kept >= _BRIEF_SECONDS):
            return
        model, passes, evidence = self._team.worker.model, self._passes, self.policy.evidence
        if not all(passes.is_bounded(node.future) for node in model.nodes_of(model.start)):
            return
        if stops or evidence is None or self._bound_is_stale:  # cuts only raise a bound, so an earlier one holds too
            evidence = Evidence(Passes(Dispatch(self._team, self._hints.copy())).lower_bound())
        at = so_far()
        forward_cost = at.cost_sum / at.passes_done if at.passes_done else math.nan
        trouble = self._effort.trouble
        self._record(Evidence(evidence.lower_bound), forward_cost, trouble, self._trouble_begun + trouble, at)
        if stops:
            raise _OutOfTime

    def _can_be_rough(self, slight_cost: float, forward_cost: float) -> bool:
        """Costs that only break ties take over half of the pivots, and a cut made without them is still valid.

        They are left out of the backward pass while the bound rises by far more than they amount to. Once it
        stalls they are back, so it ends at the true optimum.
        """
        bounds = [row.lower_bound for row in self._finished[-_ROUGH_WINDOW - 1 :]]
        rising = len(bounds) < 3 or bounds[-1] - bounds[0] > _ROUGH_PROGRESS * slight_cost
        return rising and 0 < slight_cost < _ROUGH_SHARE * abs(forward_cost)

    def _test_sample(self, number: int) -> Sample | None:
        """The policy's cost on paths of the tree that neither training nor an earlier test has drawn.

        None if the policy had to be mended on the way, so that the costs are not those of one policy.
        """
        count = self._run.stop.statistical_scenarios
        aside = Passes(Dispatch(self._team, self._hints.copy(), effort=self._effort))
        sampler = Sampler(self._team.worker.model, Scheme(), (self._run.seed, _TESTING_STREAM, number))
        batches = (range(first, min(first + _TESTED_AT_ONCE, count)) for first in range(0, count, _TESTED_AT_ONCE))
        name = f"the test after iteration {number}, scenario"
        cuts_before, steps = aside.feasibility_cuts, sampler.model.steps_until(UNSEEN_WEIGHT)
        costs = np.concatenate(
            [aside.forward(sampler.paths(batch, steps), name, mends=True).costs for batch in batches]
        )
        if aside.feasibility_cuts > cuts_before:
            return None
        return Sample("tree", count, float(costs.mean()), float(costs.std(ddof=1)) / math.sqrt(count))

    def _record(
        self, evidence: Evidence, forward_cost: float, trouble: Trouble, latest: Trouble, at: Unfinished | None = None
    ) -> None:
        """`trouble` is that of this run's part of the iteration. `latest` speaks for the policy as it now is."""
        policy, worker = self.policy, self._team.worker
        cuts = tuple(
            pool.snapshot() if future.edges else empty
            for future, pool, empty in zip(worker.model.futures, worker.cuts, policy.cuts, strict=True)
        )
        row = Iteration(
            iteration=len(self._finished) + 1,
            lower_bound=evidence.lower_bound,
            forward_cost=forward_cost,
            upper_bound=evidence.plan.cost if evidence.plan else None,
            elapsed_seconds=self._seconds_before + time.perf_counter() - self._began,
            cuts=sum(pool.count for pool in cuts),
            solves=self._effort.solves,
            retries=self._trouble_begun.retries + trouble.retries,
            coarse=self._began_coarse,
        )
        if not at and has_stalled(self._run.stop, (*self._finished, row), row.lower_bound):
            self._coarse = None
        self.policy = evolve(
            policy,
            sharing=Sharing.UNPROVEN if trouble.bent_cuts and policy.sharing is Sharing.FREELY else policy.sharing,
            cuts=cuts,
            evidence=evidence,
            history=(*self._finished, row),
            paths_drawn=self._paths_drawn,
            hints=self._hints.copy(),
            trouble=self._trouble_before + trouble,
            last_trouble=latest,
            unfinished=at,
            coarse=self._coarse.progress() if self._coarse else None,
        )
        self._finished = self._finished if at else self.policy.history
        self._keep(self.policy)
        self._last_kept, self._bound_is_stale = time.perf_counter(), False
