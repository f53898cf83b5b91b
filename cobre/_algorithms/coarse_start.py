"""Training starts on coarse LPs, whose cuts are valid and several times cheaper. This says for how long."""

import hashlib
from collections.abc import Sequence

import numpy as np
from attrs import evolve

from cobre._algorithms.dispatch import Dispatch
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
_PROBES = 6
_ROUNDS_GROW_BY = 4
_NO_RISE = 1e-6


class CoarseStart:
    """Its `passes` solve coarse LPs. They count in the effort of `exact`, and add to the same cuts.

    With `only_leaves`, the stages before the last keep their exact LPs.
    """

    def __init__(self, exact: Dispatch, tasks_wanted: int, progress: CoarseProgress, only_leaves: bool) -> None:
        self._exact, self._progress, self.only_leaves = exact, progress, only_leaves
        self._coarse = Dispatch(exact.team, progress.hints.copy(), tasks_wanted, exact.effort, coarse=True)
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
        problem = worker.problem.coarse(from_stage=model.nodes[-1].stage if only_leaves else 0)
        coarse_size, size = (own.nodes[-1].lp.program.matrix.nnz for own in (problem.model, model))
        if not run.coarse_start and coarse_size > _WORTH_IT * size:
            return None
        worker.take_coarse(problem)
        fresh = CoarseProgress(layout=_layout_of(problem.model))
        progress = policy.coarse if policy.coarse and policy.coarse.layout == fresh.layout else fresh
        return cls(exact, run.parallel_tasks, progress, only_leaves)

    @property
    def rounds(self) -> int:
        return self._progress.rounds

    def progress(self) -> CoarseProgress:
        return evolve(self._progress, hints=self._coarse.hints.copy(), rise=self.passes.rise)

    def goes_on_after(self, trials: Sequence[Trial]) -> bool:
        """Ends a round. Another is worth taking as long as

            the mean rise of the cuts at a trial  >  what a path costs less on coarse LPs

        For until then, the cuts are low mostly because they are few. Coarse LPs may not see that a state has no
        solution, so they end with the first feasibility cut too. Raises NodeFailure if an exact LP has no solution.
        """
        rise, self.passes.rise = self.passes.rise / len(trials), 0.0
        self._progress = evolve(self._progress, rounds=self.rounds + 1)
        if self.passes.feasibility_cuts:
            return False
        if self.rounds == 1:
            self._try_hard_limits(trials)
        # Measuring takes exact solves. So it is done ever more rarely, and before an old figure would end the rounds.
        if _is_power(self.rounds, _ROUNDS_GROW_BY) or rise <= self._progress.left_out:
            self._progress = evolve(self._progress, left_out=self._left_out(trials))
        future, points = trials[0]
        height = self._exact.team.worker.cuts[future].heights(points.states, points.memories).max()
        return bool(rise > max(self._progress.left_out, _NO_RISE * abs(height)))

    def _try_hard_limits(self, trials: Sequence[Trial]) -> None:
        """A hard limit may fail in one block, and hold in the mean. So each exact LP that has any is tried."""
        model = self._exact.team.worker.model
        entered = dict([Trial(model.start, self.passes.start(trials[0].points.names[:1])), *trials])
        probes = [
            (Trial(future, points), int(np.argmax(model.outcomes[future].nodes == node)))
            for future, points in entered.items()
            for node, _ in model.futures[future].edges
            if model.nodes[node].lp.blamable_rows.any()
        ]
        if probes:
            _costs(self._exact, probes)

    def _left_out(self, trials: Sequence[Trial]) -> float:
        """Both LPs are solved after a few of the trials, and their mean difference is counted for each step."""
        model = self._exact.team.worker.model
        evenly = np.unique(np.linspace(0, len(trials) - 1, _PROBES).round().astype(np.intp)).tolist()
        probes = [(trials[at], (self.rounds + at) % len(model.outcomes[trials[at].future].nodes)) for at in evenly]
        return model.steps * float((_costs(self._exact, probes) - _costs(self._coarse, probes)).mean())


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


def _is_power(number: int, base: int) -> bool:
    while not number % base:
        number //= base
    return number == 1


def _layout_of(model: Model) -> str:
    """A digest of what each column and each row stands for. In coarse LPs that depends on the case's numbers."""
    digest = hashlib.sha256()
    for node in model.nodes:
        for group in (*node.lp.column_groups, *node.lp.row_groups):
            digest.update(group.name.encode() + np.array([group.entities, group.blocks], dtype="<i8").tobytes())
    return digest.hexdigest()[:16]
