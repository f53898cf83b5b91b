"""Chooses among the optimal plans of a whole tree: the one that puts off some variables for as long as it can.

One LP over all stages is indifferent to when it pays a price that is the same in each. So a second, small LP moves
the deferred variables and the states, by a step `d` from the optimum `x`. Every other decision stays as it is.

    minimise    earliness . d
    such that   x + d keeps every row and bound, and  cost . d <= 0

Then `x + d` is optimal too, and the duals of `x` hold for it.
"""

import numpy as np
from attrs import evolve
from scipy.sparse import csr_array, vstack

from cobre._lp.program import LinearProgram, Solution, Status
from cobre._model.stage_lp import NOTICEABLE
from cobre._policy.evidence import Trouble
from cobre._solving.solver import ChosenSolver
from cobre._types import Floats, Ints

_SAME_COST = 1e-12


def put_off(program: LinearProgram, optimum: Solution, free: Ints, earliness: Floats, solver: ChosenSolver) -> Solution:
    """Only the columns `free` may move. `earliness` has a weight for each column. If it fails, `optimum` stands."""
    if not (optimum.values[earliness > 0] > NOTICEABLE).any():
        return optimum
    steps, trouble = _steps_from(program, optimum.values, free, earliness), Trouble()
    found = solver.open(steps, trouble).solve()
    if found.status is not Status.OPTIMAL or trouble.loose_answers or found.objective > -NOTICEABLE:
        return optimum
    if program.cost[free] @ found.values > _SAME_COST * (np.abs(program.cost) @ np.abs(optimum.values)):
        return optimum
    values = optimum.values.copy()
    values[free] += found.values
    return evolve(optimum, values=values)


def _steps_from(program: LinearProgram, values: Floats, free: Ints, earliness: Floats) -> LinearProgram:
    matrix = program.matrix[:, free]
    rows = np.flatnonzero(np.diff(matrix.indptr))
    row_lower, row_upper = _room(program.row_lower[rows], program.row_upper[rows], (program.matrix @ values)[rows])
    column_lower, column_upper = _room(program.column_lower[free], program.column_upper[free], values[free])
    cost = program.cost[free] / (np.abs(program.cost[free]).max() or 1.0)
    return LinearProgram(
        cost=earliness[free] / earliness.max(),
        column_lower=column_lower,
        column_upper=column_upper,
        matrix=csr_array(vstack([matrix[rows], csr_array(cost[None, :])])),
        row_lower=np.append(row_lower, -np.inf),
        row_upper=np.append(row_upper, 0.0),
    )


def _room(lower: Floats, upper: Floats, now: Floats) -> tuple[Floats, Floats]:
    """How far each may fall and rise. Staying is always allowed, even where the solver has rounded past a bound."""
    return np.minimum(lower - now, 0.0), np.maximum(upper - now, 0.0)
