"""A Model made ready for a solver. This is all that a worker needs, beside the cuts."""

from collections.abc import Sequence

import numpy as np
from attrs import evolve, frozen

from cobre._model.coarse import coarse_lp
from cobre._model.graph import Model
from cobre._model.stage_lp import StageLP
from cobre._solving.solver import ChosenSolver
from cobre._types import Bools, Floats

_SLIGHT = 1e-8


@frozen(eq=False)
class Problem:
    """`money` is the $ in one unit of a solver's objective. `floors` bounds each future's cost from below.

    `slight` marks, for each node, the columns whose cost only breaks ties. Leaving it out can only lower an optimum.
    """

    model: Model
    solver: ChosenSolver
    money: float
    floors: Floats
    slight: Sequence[Bools]

    @classmethod
    def of(cls, model: Model, solver: ChosenSolver) -> "Problem":
        ordinary = [_ordinary_costs(node.lp) for node in model.nodes]
        slight = [_slight(node.lp, costs) for node, costs in zip(model.nodes, ordinary, strict=True)]
        return cls(model, solver, _money(ordinary), model.floors, slight)

    def coarse(self, from_stage: int) -> "Problem":
        """The same with coarse LPs from a stage on. The floors stay: they hold for the true costs, as cuts must."""
        nodes = tuple(
            evolve(node, lp=coarse_lp(node.lp)) if node.stage >= from_stage else node for node in self.model.nodes
        )
        slight = [_slight(node.lp, _ordinary_costs(node.lp)) for node in nodes]
        return evolve(self, model=evolve(self.model, nodes=nodes), slight=slight)

    def future_floor(self, future: int, has_cuts: bool) -> float:
        """The future cost's lower bound in an LP. With no floor and no cut yet, the future counts for nothing."""
        return float(self.floors[future]) if has_cuts or self.floors[future] > -np.inf else 0.0


def _ordinary_costs(stage: StageLP) -> Floats:
    costs: Floats = np.abs(stage.program.cost)
    for limit in stage.last_resorts:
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
