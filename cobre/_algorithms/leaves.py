"""The given cuts at the end of the whole-horizon LP. Of thousands, a leaf gets only those that it breaks."""

import numpy as np
from scipy.sparse import csr_array

from cobre._lp.assembly import Assembly
from cobre._model.graph import GivenCuts
from cobre._types import Floats, Ints

FUTURE_UNIT = 1024.0
"""A future cost's column counts in this many units of the LP's money."""
_FIRST_CUTS = 20
_BROKEN = 1e-10


class Leaves:
    """Some `visits` of the last stage that share their cuts. Each cut is a row, scaled so that no slope is above 1:

        future cost - slopes . state >= intercept + slopes . memory

    `states` has each leaf's columns, and `weights` what a $ of its future counts for in the objective.
    """

    def __init__(
        self,
        lp: Assembly,
        given: GivenCuts,
        visits: Ints,
        states: Ints,
        memories: Floats,
        weights: Floats,
        money: float,
    ) -> None:
        self.visits, self._states, self._for_cost = visits, states, ~given.for_feasibility
        self.future_columns = lp.add_columns(len(visits), weights * FUTURE_UNIT)
        self._by_state = given.rows[:, 1 : 1 + states.shape[1]]
        self._levels = given.rows[:, 0] + memories @ given.rows[:, 1 + states.shape[1] :].T
        self._columns = np.column_stack([states, self.future_columns])
        self._slopes = np.column_stack([-self._by_state, self._for_cost * FUTURE_UNIT * money])
        largest = np.abs(self._by_state).max(axis=1, initial=0.0)
        self._scales = np.where(self._for_cost, np.maximum(largest, money), np.where(largest > 0, largest, 1.0))

        self._loaded = np.zeros(self._levels.shape, dtype=bool)
        self._loaded[:, given.for_feasibility] = self._loaded[:, np.flatnonzero(self._for_cost)[-_FIRST_CUTS:]] = True
        leaves, cuts = np.nonzero(self._loaded)
        rows = lp.add_rows(len(cuts), self._levels[leaves, cuts] / self._scales[cuts], np.inf)
        lp.enter(rows[:, None], self._columns[leaves], self._slopes[cuts] / self._scales[cuts, None])

    def costs(self, values: Floats) -> Floats:
        """Each leaf's future cost in $, by the cuts. Its column may be higher where it counts for nothing."""
        return np.asarray((self._levels + values[self._states] @ self._by_state.T)[:, self._for_cost].max(axis=1))

    def broken_cuts(self, values: Floats) -> tuple[csr_array, Floats] | None:
        """For each leaf, the row that a solution breaks most; and those rows' lower bounds."""
        shortfalls = np.where(self._loaded, -np.inf, self._levels - values[self._columns] @ self._slopes.T)
        leaves = np.flatnonzero(shortfalls.max(axis=1) > _BROKEN * np.abs(self.costs(values)))
        if not len(leaves):
            return None
        cuts = shortfalls[leaves].argmax(axis=1)
        self._loaded[leaves, cuts] = True
        entries = self._slopes[cuts] / self._scales[cuts, None]
        rows = np.repeat(np.arange(len(leaves)), entries.shape[1])
        matrix = csr_array((entries.ravel(), (rows, self._columns[leaves].ravel())), shape=(len(leaves), len(values)))
        matrix.eliminate_zeros()
        return matrix, self._levels[leaves, cuts] / self._scales[cuts]
