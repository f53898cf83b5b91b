"""Tells the violations that a stage could not avoid from those that it bought.

For each broken limit the stage is solved again, from the same state and inputs, for the least priced violation of
that limit. Cost, load and the future count for nothing. That limit may get no worse anywhere, and neither may any
slack that bends physics. What remains was unavoidable; the rest was bought.
"""

import numpy as np
from attrs import evolve

from cobre._lp.compiled import Limit
from cobre._lp.program import Basis, Status
from cobre._plugins.declarations import Category
from cobre._policy.loaded import Start
from cobre._policy.problem import Problem
from cobre._policy.reduction import Reduction, reduce
from cobre._policy.solving import solve_with_retries
from cobre._types import Bools, Floats

NOTICEABLE = 1e-6
"""A slack below this is a solver's rounding, not a violation."""
_ROOM = 1e-9


def unavoidable_values(problem: Problem, stage: int, values: Floats, start: Start) -> Floats:
    """`values` with each slack lowered to what was unavoidable; NaN where the re-solve failed."""
    lp, least = problem.stages[stage], values.copy()
    broken = [limit for limit in lp.limits if (values[:, limit.columns] > NOTICEABLE).any()]
    if not broken:
        return least
    held = np.zeros(values.shape[1], dtype=bool)
    for limit in lp.limits:
        held[limit.columns] = limit.physical or limit.category is Category.LAST_RESORT
    reduction = reduce(lp, held & (values <= 0).all(axis=0), problem.money)
    for limit in broken:
        least[:, limit.columns] = _least(problem, stage, reduction, limit, held, values, start)
    return least


def _least(
    problem: Problem, stage: int, reduction: Reduction, limit: Limit, held: Bools, values: Floats, start: Start
) -> Floats:
    lp, program = problem.stages[stage], reduction.program
    cost, capped, given = np.zeros(len(held)), held.copy(), np.zeros(len(held), dtype=bool)
    prices = lp.program.cost[limit.columns]
    cost[limit.columns] = np.maximum(prices / (prices.max() or 1.0), 1e-4)
    capped[limit.columns] = given[lp.given] = True
    changed = np.flatnonzero((capped | given)[reduction.columns])
    columns = reduction.columns[changed]
    session = problem.solver.load(evolve(program, cost=cost[reduction.columns], offset=0.0))
    if len(start.columns):
        session.start_from(Basis(start.columns[reduction.columns], start.rows[reduction.rows]))
    least = values[:, limit.columns]
    for scenario in np.flatnonzero((least > NOTICEABLE).any(axis=1)):
        found = values[scenario, columns]
        lower = np.where(given[columns], found, program.column_lower[changed])
        upper = np.where(given[columns], found, np.maximum(found * (1 + _ROOM), lower))
        session.set_column_bounds(changed, lower, upper)
        solution, _ = solve_with_retries(session)
        solved = solution.status is Status.OPTIMAL
        least[scenario] = (
            np.clip(reduction.values(solution.values)[limit.columns], 0, least[scenario]) if solved else np.nan
        )
    return least
