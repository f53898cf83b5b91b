"""Stochastic dual dynamic programming: forward to find trial points, backward to put cuts there.

With sampled passes, an iteration is a forward pass and then a backward one. Where a pass covers the whole tree, the
order is turned round. The forward pass then comes last, under the very cuts that are saved, so its cost is theirs.

In an endless horizon a path goes several times round the stages that repeat. Each round of a backward pass takes the
bound closer to the optimum by that round's discount, so a bound with a few cuts is far too low, and still valid.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from attrs import evolve

from cobre._algorithms.passes import Passes
from cobre._algorithms.stopping import check_rules, reason_to_stop, sample_is_due
from cobre._case.model import Run
from cobre._errors import CaseError
from cobre._limits import DRAWS
from cobre._model.convexity import Sharing
from cobre._model.graph import Model
from cobre._model.sampling import Paths, Sampler, Scheme
from cobre._model.tree import Tree
from cobre._policy.certificate import UNSEEN_ON_ONE_PATH, UNSEEN_WEIGHT
from cobre._policy.evidence import Evidence, Sample, Trouble
from cobre._policy.policy import Iteration, Policy
from cobre._solving.node_solver import NodeFailure
from cobre._workers.team import Team

_TRAINING_STREAM, _TESTING_STREAM = 1, 3
_ROUGH_SHARE = 1e-4
_ROUGH_PROGRESS = 100
_ROUGH_WINDOW = 10
_TESTED_AT_ONCE = 200


class Schedule:
    """The passes that training takes: the whole `tree`, or else `passes` paths from `sampler`.

    Making one checks the settings, before anything is solved or written.
    """

    def __init__(self, model: Model, run: Run, scheme: Scheme, sharing: Sharing) -> None:
        self.run, self.tree, self.notes = run, None, []
        every = run.forward_passes == "all"
        if every and scheme.fresh:
            raise CaseError(
                'run.training: forward_passes = "all" cannot list fresh draws; train in_sample, or give a number'
            )
        if every and model.endless and not scheme.series:
            raise CaseError('run.forward_passes: "all" cannot list the paths of an endless horizon; give a number')
        if sharing is Sharing.NEVER:
            unused = "" if scheme.in_sample else ", and [run.training] was not used"
            self.notes.append(
                f"truncated or negative inflows make cuts hold for one history only, "
                f"so each pass walked the whole tree{unused}"
            )
        if sharing is Sharing.NEVER or (scheme.in_sample and not model.endless and (every or model.path_count == 1)):
            self.tree = Tree(model, 'run.forward_passes = "all"')
            self.passes = model.path_count
        else:
            self.passes = len(scheme.series.labels) if every and scheme.series else int(run.forward_passes)
            self.passes = 1 if scheme.in_sample and model.certain else self.passes
        DRAWS.check(
            self.passes * model.steps_until(UNSEEN_WEIGHT) * model.nodes[0].noise.shape[1], "run.forward_passes"
        )
        check_rules(run, self.tree is not None, model.risk_averse)
        self.sampler = Sampler(model, scheme, (run.seed, _TRAINING_STREAM, run.training.seed or 0))

    def steps(self, iteration: int) -> int:
        """The length of an iteration's paths. Most are short, and a few reach the states that only many rounds do.

        The rest of an endless horizon counts for 1/2, then 1/4, 1/2, 1/16, 1/2, 1/4, 1/2, 1/256, and so on, down
        to what a simulation leaves out.
        """
        halvings = iteration & -iteration  # the largest power of 2 that divides it
        model = self.sampler.model
        least = UNSEEN_ON_ONE_PATH if model.certain else UNSEEN_WEIGHT
        return model.steps_until(max(0.5 ** min(halvings, 64), least))


class Trainer:
    """The team's worker must start with the policy's cuts. It adds to its own pools, so a policy never changes."""

    def __init__(self, team: Team, schedule: Schedule, policy: Policy, after_each: Callable[[Policy], None]) -> None:
        self._team, self._schedule, self._run = team, schedule, schedule.run
        self._passes = Passes(team, policy.hints.copy())
        self.policy, self._after_each = policy, after_each
        self._began = time.perf_counter()
        self._seconds_before = policy.history[-1].elapsed_seconds if policy.history else 0.0

    def train(self) -> str:
        """Iterate until a rule says stop, and return which. `policy` is then the last finished iteration's."""
        if self.policy.history:
            self._measure_resumed()
        while not (reason := self._reason_to_stop(time.perf_counter() - self._began)):
            self._passes.solves, self._passes.trouble = 0, Trouble()
            number = len(self.policy.history) + 1
            if tree := self._schedule.tree:
                self._iterate_on_tree(tree, number)
            else:
                self._iterate_on_paths(number)
        return reason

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
        self.policy = evolve(self.policy, evidence=evidence, trouble=self.policy.trouble + self._passes.trouble)

    def _iterate_on_tree(self, tree: Tree, number: int) -> None:
        passes, name = self._passes, f"iteration {number}, forward pass 0"
        plan = (self.policy.evidence and self.policy.evidence.plan) or passes.measure(tree, name, mends=True)
        passes.backward(passes.trials_of(tree, plan, name), rough=False)
        lower_bound = passes.lower_bound(self._schedule.passes)
        earlier, passes.trouble = passes.trouble, Trouble()
        cuts_before = passes.feasibility_cuts
        measured = passes.measure(tree, name, mends=True)
        if passes.feasibility_cuts > cuts_before:
            lower_bound = passes.lower_bound(self._schedule.passes)
        self._record(Evidence(lower_bound, measured), measured.mean_cost, earlier)

    def _iterate_on_paths(self, number: int) -> None:
        passes, sampler, first = self._passes, self._schedule.sampler, self.policy.paths_drawn
        paths = sampler.paths(range(first, first + self._schedule.passes), self._schedule.steps(number))
        name, forward_cost = f"iteration {number}, forward pass", None
        if not sampler.scheme.in_sample:
            # Off the tree, a limit that cannot be kept says nothing of the Model. The paths' openings stand in.
            with suppress(NodeFailure):
                forward_cost = self._there_and_back(paths, name, in_sample=False)
        while forward_cost is None:
            forward_cost = self._there_and_back(
                evolve(paths, noise=paths.opening_noise, replayed=None), name, in_sample=True
            )
        sample = self._test_sample(number) if sample_is_due(self._run, number) else None
        self._record(Evidence(passes.lower_bound(self._schedule.passes), sample=sample), forward_cost, Trouble())

    def _there_and_back(self, paths: Paths, name: str, in_sample: bool) -> float | None:
        """The mean cost of the forward pass. None if the backward pass stopped short, and both are to be made again."""
        # A replayed or fresh history lies off the tree, where truncation may bite and make a cut too high.
        tree_memories = self.policy.sharing is Sharing.ON_THE_TREE and not in_sample
        forward = self._passes.forward(paths, name, tree_memories, mends=in_sample)
        cost = float(forward.costs.mean())
        return cost if self._passes.backward(forward.trials, self._can_be_rough(forward.slight_cost, cost)) else None

    def _can_be_rough(self, slight_cost: float, forward_cost: float) -> bool:
        """Costs that only break ties take over half of the pivots, and a cut made without them is still valid.

        They are left out of the backward pass while the bound rises by far more than they amount to. Once it
        stalls they are back, so it ends at the true optimum.
        """
        bounds = [row.lower_bound for row in self.policy.history[-_ROUGH_WINDOW - 1 :]]
        rising = len(bounds) < 3 or bounds[-1] - bounds[0] > _ROUGH_PROGRESS * slight_cost
        return rising and 0 < slight_cost < _ROUGH_SHARE * abs(forward_cost)

    def _test_sample(self, number: int) -> Sample | None:
        """The policy's cost on paths of the tree that neither training nor an earlier test has drawn.

        None if the policy had to be mended on the way, so that the costs are not those of one policy.
        """
        count, aside = self._run.stop.statistical_scenarios, Passes(self._team, self._passes.hints.copy())
        sampler = Sampler(self._team.worker.model, Scheme(), (self._run.seed, _TESTING_STREAM, number))
        batches = (range(first, min(first + _TESTED_AT_ONCE, count)) for first in range(0, count, _TESTED_AT_ONCE))
        name = f"the test after iteration {number}, scenario"
        cuts_before, steps = aside.feasibility_cuts, sampler.model.steps_until(UNSEEN_WEIGHT)
        costs = np.concatenate(
            [aside.forward(sampler.paths(batch, steps), name, mends=True).costs for batch in batches]
        )
        self._passes.solves += aside.solves
        self._passes.trouble.add(aside.trouble)
        if aside.feasibility_cuts > cuts_before:
            return None
        return Sample("tree", count, float(costs.mean()), float(costs.std(ddof=1)) / math.sqrt(count))

    def _record(self, evidence: Evidence, forward_cost: float, earlier: Trouble) -> None:
        """`earlier` is the iteration's trouble before the passes that speak for the policy as it now is."""
        policy, passes = self.policy, self._passes
        worker, trouble = self._team.worker, earlier + passes.trouble
        cuts = tuple(
            pool.snapshot() if future.edges else empty
            for future, pool, empty in zip(worker.model.futures, worker.cuts, policy.cuts, strict=True)
        )
        row = Iteration(
            iteration=len(policy.history) + 1,
            lower_bound=evidence.lower_bound,
            forward_cost=forward_cost,
            upper_bound=evidence.plan.cost if evidence.plan else None,
            elapsed_seconds=self._seconds_before + time.perf_counter() - self._began,
            cuts=sum(pool.count for pool in cuts),
            solves=passes.solves,
            retries=trouble.retries,
        )
        self.policy = evolve(
            policy,
            sharing=Sharing.UNPROVEN if trouble.bent_cuts and policy.sharing is Sharing.FREELY else policy.sharing,
            cuts=cuts,
            evidence=evidence,
            history=(*policy.history, row),
            paths_drawn=policy.paths_drawn + self._schedule.passes,
            hints=passes.hints.copy(),
            trouble=policy.trouble + trouble,
            last_trouble=passes.trouble,
        )
        self._after_each(self.policy)
