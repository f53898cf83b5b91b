"""Training starts on coarse LPs, whose cuts are valid and several times cheaper. This says for how long."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np
from attrs import evolve

from cobre._algorithms.dispatch import Coarse, Dispatch
from cobre._algorithms.passes import Passes, Trial
from cobre._algorithms.schedule import Schedule
from cobre._model.graph import Model
from cobre._policy.policy import CoarseProgress, Policy
from cobre._solving.worker import Points
from cobre._types import Floats

_WORTH_IT = 0.5
"""Unless the user asks for them, coarse LPs must have at most this share of the coefficients."""
_MOSTLY = 0.9
"""Where this share of a tree is leaves, the rest costs little to solve exactly."""
MOST_ROUNDS_ON_A_TREE = 30
_PROBING_STREAM = 5
_FIRST_PROBES = 6
_SOLVES_A_PROBE = 200
"""A probe takes as long as some 20 coarse solves, so probes take about a tenth of the time."""
_NO_RISE = 1e-6


class CoarseStart:
    """Its `passes` solve coarse LPs from a stage on. They count in the effort of `exact`, and add to the same cuts."""

    def __init__(self, exact: Dispatch, schedule: Schedule, progress: CoarseProgress, from_stage: int) -> None:
        self._exact, self._schedule, self._progress = exact, schedule, progress
        self._model, self._hints = exact.team.worker.model, progress.hints.copy()
        tasks_wanted = schedule.run.parallel_tasks
        self._coarse = Dispatch(exact.team, exact.hints, tasks_wanted, exact.effort, Coarse(from_stage, self._hints))
        self.passes = Passes(self._coarse)
        self.passes.rise = progress.rise

    @classmethod
    def of(cls, exact: Dispatch, schedule: Schedule, policy: Policy) -> "CoarseStart | None":
        """None if training is past it, or has no use for it. Call it before the team's first task."""
        worker, run, tree = exact.team.worker, schedule.run, schedule.tree
        model = worker.model
        wanted = exact.is_large if run.coarse_start is None else run.coarse_start
        makes_cuts = any(model.futures[node.future].edges for node in model.nodes)
        untrained = not policy.history and not any(pool.count for pool in policy.cuts)
        if not (wanted and makes_cuts and (untrained or policy.coarse)):
            return None
        only_leaves = tree is not None and len(tree.levels[-1].node) >= _MOSTLY * model.tree_size
        from_stage = model.nodes[-1].stage if only_leaves else 0
        problem = worker.problem.coarse(from_stage)
        coarse_size, size = (own.nodes[-1].lp.program.matrix.nnz for own in (problem.model, model))
        if not run.coarse_start and coarse_size > _WORTH_IT * size:
            return None
        worker.take_coarse(problem)
        fresh = CoarseProgress(layout=_layout_of(problem.model))
        progress = policy.coarse if policy.coarse and policy.coarse.layout == fresh.layout else fresh
        return cls(exact, schedule, progress, from_stage)

    @property
    def rounds(self) -> int:
        return self._progress.rounds

    def progress(self) -> CoarseProgress:
        return evolve(self._progress, hints=self._hints.copy(), rise=self.passes.rise)

    def goes_on_after(self, trials: Sequence[Trial]) -> bool:
        """Ends a round. With sampled passes, another is worth taking as long as

            the mean rise of the cuts at a trial  >  what a path costs less on coarse LPs

        For until then, the cuts are low mostly because they are few. On a tree all rounds are in the first iteration,
        which goes on to solve every exact LP. Coarse LPs may not see that a state has no solution, so they end with
        the first feasibility cut too.

        Raises NodeFailure if an exact LP has no solution.
        """
        rise, self.passes.rise = self.passes.rise, 0.0
        self._progress = evolve(self._progress, rounds=self.rounds + 1)
        future, points = trials[0]
        height = self._exact.team.worker.cuts[future].heights(points.states, points.memories).max()
        if self.passes.feasibility_cuts:
            return False
        if self._schedule.tree:
            worth_a_round = max(_NO_RISE, self._schedule.run.stop.relative_gap or 0.0) * abs(height)
            return bool(rise > worth_a_round and self.rounds < MOST_ROUNDS_ON_A_TREE)
        if not self._progress.probes:
            self._try_hard_limits(trials)
        self._probe(trials)
        left_out_of_a_path = self._model.steps * self._progress.left_out / self._progress.probes
        return bool(rise / len(trials) > max(left_out_of_a_path, _NO_RISE * abs(height)))

    def _try_hard_limits(self, trials: Sequence[Trial]) -> None:
        """A hard limit may fail in one block, and hold in the mean. So each exact LP that has any is tried."""
        model = self._model
        entered = dict([Trial(model.start, self.passes.start(trials[0].points.names[:1])), *trials])
        probes = [
            (Trial(future, points), int(np.argmax(model.outcomes[future].nodes == node)))
            for future, points in entered.items()
            for node, _ in model.futures[future].edges
            if model.nodes[node].lp.blamable_rows.any()
        ]
        if probes:
            _costs(self._exact, probes)

    def _probe(self, trials: Sequence[Trial]) -> None:
        """Both LPs are solved at a few random points of the round. A shortage at the peak is rare, so all are kept."""
        progress, outcomes = self._progress, [len(self._model.outcomes[future].nodes) for future, _ in trials]
        solves = sum(len(points) * count for (_, points), count in zip(trials, outcomes, strict=True))
        count = max(math.ceil(solves / _SOLVES_A_PROBE), _FIRST_PROBES - progress.probes)
        random, probes = np.random.default_rng((self._schedule.run.seed, _PROBING_STREAM, self.rounds)), []
        for place in random.integers(len(trials), size=count):
            future, points = trials[place]
            point = points[random.integers(len(points), size=1)]
            probes.append((Trial(future, point), int(random.integers(outcomes[place]))))
        left_out = float((_costs(self._exact, probes) - _costs(self._coarse, probes)).sum())
        self._progress = evolve(progress, probes=progress.probes + count, left_out=progress.left_out + left_out)


def _costs(lps: Dispatch, probes: Sequence[tuple[Trial, int]]) -> Floats:
    """A probe is a trial and one outcome of its future. This is its cost from the trial's first point on."""
    tried, outcomes = zip(*probes, strict=True)
    nodes, noise, _ = lps.team.worker.model.draw(np.array([future for future, _ in tried]), np.array(outcomes))
    points = Points(
        [own.names[0] for _, own in tried],
        np.array([own.states[0] for _, own in tried]),
        np.array([own.memories[0] for _, own in tried]),
    )
    return lps.operate(nodes, points, noise).objectives


def _layout_of(model: Model) -> str:
    """A digest of what each column and each row stands for. In coarse LPs that depends on the case's numbers."""
    digest = hashlib.sha256()
    for node in model.nodes:
        for group in (*node.lp.column_groups, *node.lp.row_groups):
            digest.update(group.name.encode() + np.array([group.entities, group.blocks], dtype="<i8").tobytes())
    return digest.hexdigest()[:16]
