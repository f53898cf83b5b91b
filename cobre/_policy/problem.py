"""The multistage problem, stripped to what a worker needs."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from attrs import frozen

from cobre._case.grids import as_series
from cobre._lp.compiled import Labels, StageLP
from cobre._plugins.declarations import Category
from cobre._policy.solving import ChosenSolver
from cobre._scenarios.process import Process, Step
from cobre._scenarios.sampler import draw_tree
from cobre._types import Bools, Floats, Ints

if TYPE_CHECKING:
    from cobre._study.study import Study

_SLIGHT = 1e-8


@frozen(eq=False)
class Problem:
    """`money` is the $ in one unit of a solver's objective. `floors[t]` bounds the cost after stage t from below.

    `slight[t]` marks the columns whose cost only breaks ties. Leaving it out can only lower a stage's optimum.
    """

    stages: Sequence[StageLP]
    process: Process
    tree: tuple[Floats, ...]
    discounts: Floats
    present_value: Floats
    floors: Floats
    cvar_alpha: Floats
    cvar_weight: Floats
    money: float
    slight: Sequence[Bools]
    solver: ChosenSolver
    labels: Labels

    @classmethod
    def of(cls, study: "Study", solver: ChosenSolver, seed: int, tree: tuple[Floats, ...] | None = None) -> "Problem":
        stages, count = study._lps, study.stage_count
        floors = np.zeros(count)
        for t in range(count - 2, -1, -1):
            floors[t] = stages[t + 1].least_cost() + study._discounts[t + 1] * floors[t + 1]
        ordinary = [_ordinary_costs(lp) for lp in stages]
        return cls(
            stages=stages,
            process=study._process,
            tree=tree or draw_tree(study._process.noise, seed),
            discounts=study._discounts,
            present_value=study.present_value,
            floors=floors,
            cvar_alpha=as_series(study.case.risk.cvar_alpha, count),
            cvar_weight=as_series(study.case.risk.cvar_weight, count),
            money=_money(ordinary),
            slight=[_slight(lp, costs) for lp, costs in zip(stages, ordinary, strict=True)],
            solver=solver,
            labels=study._labels,
        )

    @property
    def stage_size(self) -> int:
        """The coefficients of the largest stage LP."""
        return max(stage.program.matrix.nnz for stage in self.stages) + 1

    @property
    def node_count(self) -> int:
        nodes = 0
        for openings in reversed(self.tree):
            nodes = len(openings) * (1 + nodes)
        return nodes

    def steps(self) -> Iterator[Step]:
        """Each stage's inputs at every node. Node n is opening n mod J of node n // J in the stage before."""
        memories = self.process.initial_memory[None]
        for stage, openings in enumerate(self.tree):
            step = self.process.step(
                stage, memories.repeat(len(openings), axis=0), np.tile(openings, (len(memories), 1))
            )
            memories = step.memory
            yield step

    def nodes_of(self, openings: Ints) -> Iterator[Ints]:
        """Each stage's node on some paths, from their (paths, stages) openings."""
        nodes = np.zeros(len(openings), dtype=np.intp)
        for stage, own in enumerate(self.tree):
            nodes = nodes * len(own) + openings[:, stage]
            yield nodes

    def future_floor(self, stage: int, has_cuts: bool) -> float:
        """The future cost's lower bound in a stage LP. With no floor and no cut yet, the future counts for nothing."""
        return float(self.floors[stage]) if has_cuts or self.floors[stage] > -np.inf else 0.0

    def risk_weights(self, stage: int, costs: Floats) -> Floats:
        """A stage's equally likely outcomes, along the last axis, reweighted by its risk measure."""
        alpha, weight, count = self.cvar_alpha[stage], self.cvar_weight[stage], costs.shape[-1]
        weights = np.full(costs.shape, 1 / count)
        if weight:
            tail = np.diff(np.minimum(np.arange(count + 1) / count, alpha)) / alpha
            np.put_along_axis(
                weights, np.argsort(-costs, axis=-1, kind="stable"), (1 - weight) / count + weight * tail, -1
            )
        return weights


def _ordinary_costs(stage: StageLP) -> Floats:
    costs: Floats = np.abs(stage.program.cost)
    for limit in stage.limits:
        if limit.category is Category.LAST_RESORT:
            costs[limit.columns] = 0.0
    return costs


def _money(costs: Sequence[Floats]) -> float:
    """A power of two midway, on a log scale, between the least and the greatest cost coefficient."""
    most = max(own.max(initial=0.0) for own in costs)
    least = min(own[own > 0].min(initial=np.inf) for own in costs)
    return float(2.0 ** np.round(np.log2(max(least, most * 1e-12) * most) / 2)) if most else 1.0


def _slight(stage: StageLP, ordinary_costs: Floats) -> Bools:
    cost, largest = stage.program.cost, float(ordinary_costs.max(initial=0.0))
    return (cost > 0) & (cost < _SLIGHT * largest) & (stage.program.column_lower >= 0)
