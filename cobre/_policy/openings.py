"""In which order, and in which groups, the backward pass solves a stage's openings."""

import os
from collections.abc import Sequence
from functools import cache

import numpy as np

from cobre._policy.problem import Problem
from cobre._types import Floats, Ints


class Openings:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.tour = cache(self._tour)
        self._groups = cache(self._split)

    def sweeps(self, iteration: int, exhaustive: bool) -> list[Sequence[Sequence[Ints]]]:
        plan = eval(os.environ.get("PLAN", "[[999]]"))
        return [
            [self._groups(t, n) for t in range(len(self._problem.stages))] for n in plan[min(iteration, len(plan)) - 1]
        ]

    def _shifts(self, stage: int) -> Floats:
        return np.asarray(self._problem.tree[stage] * self._problem.process.scale[stage])

    def _tour(self, stage: int) -> Ints:
        return _nearest_first(np.sign(s := self._shifts(stage)) * np.abs(s) ** float(os.environ.get("POW", 1)))

    def _split(self, stage: int, count: int) -> list[Ints]:
        tour = self.tour(stage)
        if count >= len(tour):
            return list(tour[:, None])
        shifts = self._shifts(stage)
        groups = [np.arange(len(tour))]
        while len(groups) < count:
            widest = groups.pop(int(np.argmax([len(g) * shifts[g].var(axis=0).sum() for g in groups])))
            centred = shifts[widest] - shifts[widest].mean(axis=0)
            side = np.linalg.svd(centred, full_matrices=False)[0][:, 0] > 0
            groups += [widest[side], widest[~side]]
        return [groups[i] for i in _nearest_first(np.array([shifts[g].mean(axis=0) for g in groups]))]


def _nearest_first(points: Floats) -> Ints:
    """A short tour: start from the lowest total, and always go to the nearest point not yet visited."""
    left = np.arange(len(points))
    tour = [int(np.argmin(points.sum(axis=1)))]
    while len(left := left[left != tour[-1]]):
        tour.append(int(left[np.argmin(np.abs(points[left] - points[tour[-1]]).sum(axis=1))]))
    return np.array(tour)
