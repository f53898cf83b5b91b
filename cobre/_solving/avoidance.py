"""Tells the violations that a stage could not avoid from those that it bought.

For each broken limit the stage is solved again, from the same state and inputs, for the least priced violation of
that limit. Cost, load and the future count for nothing. That limit may get no worse anywhere, and neither may any
slack that bends physics. What remains was unavoidable; the rest was bought. Each of a user's constraints is a limit.
"""

import numpy as np
from attrs import evolve

from cobre._lp.program import Basis, Status
from cobre._model.stage_lp import ITEMISED, NOTICEABLE, Labels, StageLP
from cobre._penalty import Category
from cobre._policy.evidence import Trouble
from cobre._policy.policy import Start
from cobre._solving.problem import Problem
from cobre._solving.reduction import Reduction, reduce
from cobre._types import Bools, Floats, Ints

_ROOM = 1e-9


def unavoidable_values(problem: Problem, lp: StageLP, values: Floats, start: Start, trouble: Trouble) -> Floats:
    """`values` with each slack lowered to what was unavoidable; NaN where the re-solve failed."""
    least = values.copy()
    broken = _broken_limits(lp, problem.model.labels, values.max(axis=0) > NOTICEABLE)
    if not broken:
        return least
    held = held_columns(lp)
    reduction = reduce(lp, held & (values <= 0).all(axis=0), problem.money)
    for slacks in broken:
        least[:, slacks] = _least(problem, lp, reduction, slacks, held, values, start, trouble)
    return least


def held_columns(lp: StageLP) -> Bools:
    """The slacks that may not grow to keep another limit."""
    held = np.zeros(len(lp.program.cost), dtype=bool)
    for limit in lp.limits:
        held[limit.columns] = limit.physical or limit.category is Category.LAST_RESORT
    return held


def _broken_limits(lp: StageLP, labels: Labels, in_use: Bools) -> list[Ints]:
    """The slack columns of each broken limit. Users' constraints share one block of columns, and are parted by name."""
    broken = []
    for limit in (limit for limit in lp.limits if in_use[limit.columns].any()):
        if limit.group.kind != ITEMISED:
            broken.append(limit.columns)
            continue
        names = np.array([limit.name_at(entity, labels) for entity in limit.group.entities[limit.cells].tolist()])
        broken += [limit.columns[names == name] for name in np.unique(names[in_use[limit.columns]])]
    return broken


def _least(
    problem: Problem,
    lp: StageLP,
    reduction: Reduction,
    slacks: Ints,
    held: Bools,
    values: Floats,
    start: Start,
    trouble: Trouble,
) -> Floats:
    program = reduction.program
    cost, capped, given = np.zeros(len(held)), held.copy(), np.zeros(len(held), dtype=bool)
    prices = lp.program.cost[slacks]
    cost[slacks] = np.maximum(prices / (prices.max() or 1.0), 1e-4)
    capped[slacks] = given[lp.given] = True
    changed = np.flatnonzero((capped | given)[reduction.columns])
    columns = reduction.columns[changed]
    session = problem.solver.open(evolve(program, cost=cost[reduction.columns], offset=0.0), trouble)
    if len(start.columns):
        session.start_from(Basis(start.columns[reduction.columns], start.rows[reduction.rows]))
    least = values[:, slacks]
    for scenario in np.flatnonzero((least > NOTICEABLE).any(axis=1)):
        found = values[scenario, columns]
        lower = np.where(given[columns], found, program.column_lower[changed])
        upper = np.where(given[columns], found, np.maximum(found * (1 + _ROOM), lower))
        session.set_column_bounds(changed, lower, upper)
        if (solution := session.solve()).status is Status.OPTIMAL:
            least[scenario] = np.clip(reduction.values(solution.values)[slacks], 0, least[scenario])
        else:
            least[scenario] = np.nan
            trouble.failed_verdicts += 1
    return least
