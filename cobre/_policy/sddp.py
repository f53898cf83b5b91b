"""Stochastic dual dynamic programming: forward to find trial points, backward to put cuts there."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from attrs import define, field, frozen

from cobre._case.model import Run
from cobre._errors import CaseError
from cobre._limits import DRAWS, TREE_NODES
from cobre._policy.cuts import CutPool
from cobre._policy.loaded import COLD, Start
from cobre._policy.problem import Problem
from cobre._policy.team import Team
from cobre._policy.worker import Learned, MakeCuts, Solved, SolveNodes, Worker
from cobre._scenarios.noise import TRAINING
from cobre._scenarios.sampler import Sampler
from cobre._types import Bools, Floats, Ints

_BOUNDS_MEET = 1e-9
_ROUGH_SHARE = 1e-4
_ROUGH_PROGRESS = 100
_ROUGH_WINDOW = 10
_IMPROVES = 1e-11
_EXACT_TREE_SIZE = 3_000_000
_EXACT_TREE_NODES = 5_000
_TASK_SIZE = 20_000
_MOST_A_TASK = 16
_LONGEST_TOUR = 200


@frozen
class Iteration:
    """One row of the convergence table. `upper_bound` exists only when the forward pass covers the whole tree."""

    iteration: int
    lower_bound: float
    forward_cost: float
    upper_bound: float | None
    elapsed_seconds: float
    cuts: int
    solves: int
    retries: int

    @property
    def gap(self) -> float:
        """The upper bound less the lower, as a share of the lower."""
        return (
            math.inf
            if self.upper_bound is None
            else (self.upper_bound - self.lower_bound) / max(abs(self.lower_bound), 1.0)
        )

    @property
    def bounds_meet(self) -> bool:
        return self.gap <= _BOUNDS_MEET


@define
class Training:
    """Everything that an iteration starts from, so that a resumed run goes on exactly as if it had not stopped.

    `starts` is keyed by stage, task and roughness: a basis suits the costs that it was found under.
    """

    pools: list[CutPool]
    dormant: list[Bools | None]
    starts: dict[tuple[int, int, int], Start] = field(factory=dict)
    history: list[Iteration] = field(factory=list)
    paths_drawn: int = 0
    plan: list[Floats] | None = None
    """Once the bounds meet: the state that each node of each stage handed on in the pass that proved it."""

    @classmethod
    def fresh(cls, problem: Problem, anchored: bool) -> "Training":
        sizes = len(problem.stages[0].state_out), len(problem.process.initial_memory)
        return cls([CutPool(*sizes, anchored) for _ in problem.stages], [None] * len(problem.stages))

    def snapshot(self) -> "Training":
        pools = [pool.frozen() for pool in self.pools]
        return Training(pools, list(self.dormant), dict(self.starts), list(self.history), self.paths_drawn, self.plan)


def needs_anchors(problem: Problem) -> bool | None:
    """Whether truncation bites in the tree, so that cuts cannot be shared between inflow histories.

    None if it may, but the tree is too large to walk: cuts are then shared, and the bound is an estimate.
    """
    if not problem.process.truncates_lags or problem.node_count == len(problem.stages):
        return False
    if problem.node_count > min(_EXACT_TREE_NODES, _EXACT_TREE_SIZE / problem.stage_size):
        return None
    return any(stage and not step.responds.all() for stage, step in enumerate(problem.steps()))


class Trainer:
    def __init__(self, problem: Problem, run: Run, training: Training, team: Team) -> None:
        self._problem, self._run, self.training, self._team = problem, run, training, team
        team.take_on(Worker(problem, training.pools))
        sampler = Sampler(problem.process.noise, problem.tree, TRAINING, run.training, run.seed)
        whole_tree = run.forward_passes == "all" or training.pools[0].anchored
        self._exhaustive = whole_tree or (sampler.in_sample and sampler.path_count == 1)
        if run.forward_passes == "all" and not sampler.in_sample:
            raise CaseError(
                'run.training: forward_passes = "all" walks the opening tree; train in_sample, or give a number'
            )
        if whole_tree:
            TREE_NODES.check(problem.node_count, 'run.forward_passes = "all"')
        if self._exhaustive:
            sampler = Sampler(
                problem.process.noise, problem.tree, TRAINING, type(run.training)(), run.seed, enumerated=True
            )
        elif run.stop.gap is not None or run.stop.relative_gap is not None:
            raise CaseError(
                'run.stop: a gap needs an upper bound, which sampled passes lack; set forward_passes = "all"'
            )
        self._sampler = sampler
        self._passes = sampler.path_count if self._exhaustive else int(run.forward_passes)
        DRAWS.check(self._passes * len(problem.stages) * problem.process.noise.width, "run.forward_passes")
        self._per_task = _points_a_task(problem)
        self._tours = [_tour(noise * scale) for noise, scale in zip(problem.tree, problem.process.scale, strict=True)]
        self._handed_on: list[Floats] = []
        self._solves = self._retries = 0

    @staticmethod
    def lanes(problem: Problem, passes: int) -> int:
        """How many tasks of one stage can run side by side."""
        return 1 if problem.node_count == len(problem.stages) else math.ceil(passes / _points_a_task(problem))

    def train(self, after_each: Callable[[Training], None]) -> str:
        """Iterate until a rule says stop, and return which."""
        history = self.training.history
        began = time.perf_counter()
        before = history[-1].elapsed_seconds if history else 0.0
        while not (reason := self._reason_to_stop(time.perf_counter() - began)):
            self._solves = self._retries = 0
            number = len(history) + 1
            forward_cost, upper_bound = self._iterate(number)
            lower_bound = self._lower_bound()
            elapsed, cuts = before + time.perf_counter() - began, sum(pool.count for pool in self.training.pools)
            history.append(
                Iteration(number, lower_bound, forward_cost, upper_bound, elapsed, cuts, self._solves, self._retries)
            )
            self.training.plan = self._handed_on if history[-1].bounds_meet else None
            after_each(self.training)
        return reason

    def _reason_to_stop(self, seconds: float) -> str | None:
        run, stop, history = self._run, self._run.stop, self.training.history
        if not history:
            return None
        last = history[-1]
        size = max(abs(last.lower_bound), 1.0)
        met = {}
        if window := stop.stall_iterations:
            met["the bound stalled"] = (
                len(history) > window
                and abs(last.lower_bound - history[-1 - window].lower_bound) < stop.stall_tolerance * size
            )
        if stop.gap is not None or stop.relative_gap is not None:
            met["the gap closed"] = last.gap <= max((stop.gap or 0.0) / size, stop.relative_gap or 0.0)
        if stop.seconds is not None:
            met["time limit"] = seconds >= stop.seconds
        if last.bounds_meet:
            return "the bounds met"
        if met and (all if stop.when == "all" else any)(met.values()):
            return " and ".join(reason for reason, is_met in met.items() if is_met)
        if last.iteration >= run.iterations:
            return "iteration limit"
        return "time limit" if seconds >= (run.time_limit_seconds or math.inf) else None

    def _iterate(self, number: int) -> tuple[float, float | None]:
        costs, slight_cost, trials = self._forward(number)
        forward_cost = float(np.mean(costs @ self._problem.present_value))
        rough = self._can_be_rough(slight_cost, forward_cost)
        for stage in range(len(trials), 0, -1):
            self._backward(stage, rough, *trials[stage - 1])
        return forward_cost, self._tree_cost(costs) if self._exhaustive else None

    def _can_be_rough(self, slight_cost: float, forward_cost: float) -> bool:
        """Costs that only break ties take over half of the pivots, and a cut made without them is still valid.

        They are left out of the backward pass while the bound rises by far more than they amount to. Once it
        stalls they are back, so it ends at the true optimum.
        """
        bounds = [row.lower_bound for row in self.training.history[-_ROUGH_WINDOW - 1 :]]
        rising = len(bounds) < 3 or bounds[-1] - bounds[0] > _ROUGH_PROGRESS * slight_cost
        return rising and not self._exhaustive and 0 < slight_cost < _ROUGH_SHARE * abs(forward_cost)

    def _forward(self, number: int) -> tuple[Floats, float, list[tuple[list[str], Floats, Floats]]]:
        """Each path's cost by stage, what a path pays in slight costs, and the distinct points that stages hand on."""
        problem = self._problem
        first = 0 if self._exhaustive else self.training.paths_drawn
        paths = self._sampler.paths(range(first, first + self._passes))
        self.training.paths_drawn += self._passes
        states = np.tile(problem.stages[0].initial_state, (self._passes, 1))
        memories = np.tile(problem.process.initial_memory, (self._passes, 1))
        names = np.array([f"iteration {number}, forward pass {path}" for path in range(self._passes)])
        costs, slight_cost, trials = np.empty((self._passes, len(problem.stages))), 0.0, []
        self._handed_on = []
        for stage in range(len(problem.stages)):
            replayed = None if paths.replayed_m3s is None else paths.replayed_m3s[:, stage]
            nodes, node_of = _distinct(
                states, memories, paths.noise[:, stage], *([] if replayed is None else [replayed])
            )
            rows = (
                states[nodes],
                memories[nodes],
                paths.noise[nodes, stage],
                None if replayed is None else replayed[nodes],
            )
            solved = self._solve(stage, names[nodes].tolist(), *rows)
            states, memories, costs[:, stage] = solved.states[node_of], solved.memories[node_of], solved.costs[node_of]
            slight_cost += float(solved.slight_costs[node_of].mean())
            if self._exhaustive:
                self._handed_on.append(states[:: math.prod(map(len, problem.tree[stage + 1 :]))].copy())
            points, _ = _distinct(states, memories)
            trials.append((names[points].tolist(), states[points], memories[points]))
        return costs, slight_cost, trials[:-1]

    def _backward(self, stage: int, rough: bool, names: list[str], states: Floats, memories: Floats) -> None:
        shares = self._shares(len(names), self._per_task)
        tasks = [
            MakeCuts(*self._lead(stage, lane, rough), names[s], states[s], memories[s], self._tours[stage], rough)
            for lane, s in enumerate(shares)
        ]
        made = [cut for cuts in self._run_tasks(stage, tasks, rough) for cut in cuts]
        pool = self.training.pools[stage - 1]
        floor = -np.inf if pool.anchored else self._problem.floors[stage - 1]
        known = np.maximum(pool.heights(states, memories), floor)
        for point, (cut, value) in enumerate(made):
            if value - _IMPROVES * abs(value) > known[point]:
                self._team.add_cut(stage - 1, cut)
                known = np.maximum(known, pool.heights(states, memories, pool.count - 1))

    def _lower_bound(self) -> float:
        problem = self._problem
        order = self._tours[0]
        count = len(order)
        states = np.tile(problem.stages[0].initial_state, (count, 1))
        memories = np.tile(problem.process.initial_memory, (count, 1))
        names = [f"opening {opening}" for opening in order]
        per_task = max(self._per_task, math.ceil(count / self._passes))
        costs = self._solve(0, names, states, memories, problem.tree[0][order], None, per_task).objectives
        return float(problem.risk_weights(0, costs) @ costs)

    def _tree_cost(self, costs: Floats) -> float:
        """The risk-adjusted cost of the whole tree, from each path's cost by stage."""
        problem, later = self._problem, np.zeros(len(costs))
        for stage in range(len(problem.stages) - 1, -1, -1):
            count = len(problem.tree[stage])
            values = (costs[:: len(costs) // len(later), stage] + problem.discounts[stage] * later).reshape(-1, count)
            later = (problem.risk_weights(stage, values) * values).sum(axis=1)
        return float(later[0])

    def _solve(
        self,
        stage: int,
        names: list[str],
        states: Floats,
        memories: Floats,
        noise: Floats,
        replayed: Floats | None,
        per_task: int = 0,
    ) -> Solved:
        tasks = [
            SolveNodes(
                *self._lead(stage, lane),
                names[s],
                states[s],
                memories[s],
                noise[s],
                None if replayed is None else replayed[s],
            )
            for lane, s in enumerate(self._shares(len(names), per_task or self._per_task))
        ]
        parts = self._run_tasks(stage, tasks)
        return Solved(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def _shares(self, count: int, per_task: int) -> list[slice]:
        """Work is split by the size of the case, never by the number of workers, which thus cannot change a result."""
        return [slice(start, start + per_task) for start in range(0, count, per_task)]

    def _lead(self, stage: int, lane: int, rough: bool = False) -> tuple[int, Bools | None, Start]:
        starts, keys = self.training.starts, ((stage, lane, rough), (stage, lane, 0), (stage, 0, 0))
        return stage, self.training.dormant[stage], next((starts[key] for key in keys if key in starts), COLD)

    def _run_tasks(self, stage: int, tasks: Sequence[Any], rough: bool = False) -> list[Any]:
        results: list[tuple[Any, Learned]] = self._team.map(tasks)
        for lane, (_, learned) in enumerate(results):
            self.training.starts[stage, lane, int(rough)] = learned.start
            self._solves += learned.solves
            self._retries += learned.retries
        self.training.dormant[stage] = np.logical_and.reduce([learned.dormant for _, learned in results])
        return [result for result, _ in results]


def _points_a_task(problem: Problem) -> int:
    """Small LPs share a task, since loading one costs as much as solving it."""
    return min(max(_TASK_SIZE // problem.stage_size, 1), _MOST_A_TASK)


def _tour(points: Floats) -> Ints:
    """An order in which each opening is near the one before, so that its solve takes few pivots."""
    left = np.arange(len(points))
    tour = [int(np.argmin(points.sum(axis=1)))]
    if len(points) > _LONGEST_TOUR:
        return np.argsort(points.sum(axis=1), kind="stable")
    while len(left := left[left != tour[-1]]):
        tour.append(int(left[np.argmin(np.abs(points[left] - points[tour[-1]]).sum(axis=1))]))
    return np.array(tour)


def _distinct(*tables: Floats) -> tuple[Ints, Ints]:
    """The first row of each distinct kind, and each row's position among those."""
    seen: dict[bytes, int] = {}
    kinds = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in np.hstack(tables)])
    return np.unique(kinds, return_index=True)[1], kinds
