"""A smaller LP with the same optimum: slacks that are rarely worth their price are left out until they are.

Without its slack, a soft limit on one variable is a bound, many variables become constants, and many rows can never
bind. The duals of the smaller LP give each dormant slack's reduced cost. While none is negative they are optimal for
the whole LP too, so answers and cuts are exact. Otherwise the slack is woken and the LP is solved again.
"""

import numpy as np
from attrs import frozen
from scipy.sparse import csr_array

from cobre._lp.compiled import StageLP
from cobre._lp.program import LinearProgram
from cobre._plugins.declarations import Category
from cobre._types import Bools, Floats, Ints

_DENSE_UP_TO = 20_000
_LARGE_ROWS = 200
_PRICED_OUT = 1e-9


def dormant_at_first(stage: StageLP) -> Bools:
    """Slacks of last resort and, in a large LP, the slacks whose absence takes a row away."""
    program = stage.program
    dormant, optional = np.zeros((2, len(program.cost)), dtype=bool)
    for limit in stage.limits:
        dormant[limit.columns] = limit.category is Category.LAST_RESORT
        optional[limit.columns] = limit.category is Category.VIOLATION
    if program.matrix.shape[0] >= _LARGE_ROWS:
        freed = ~_Analysis(stage, dormant | optional).rows
        dormant |= optional & (abs(program.matrix).T @ freed > 0)
    return dormant


class _Analysis:
    """Which rows and columns are left without the dormant slacks, and the bounds that lone-variable rows give."""

    def __init__(self, stage: StageLP, dormant: Bools) -> None:
        program, matrix = stage.program, stage.program.matrix
        self.lower, self.upper = program.column_lower.copy(), np.where(dormant, 0.0, program.column_upper)
        given = np.zeros(len(dormant), dtype=bool)
        given[stage.given] = True
        protected = np.zeros(matrix.shape[0], dtype=bool)
        protected[stage.prices.matrix.indices] = True
        row_of = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        live = ~dormant[matrix.indices]
        lone = (np.bincount(row_of[live], minlength=matrix.shape[0]) == 1) & ~protected
        entries = np.flatnonzero(live & lone[row_of] & ~given[matrix.indices])
        rows, columns, slopes = row_of[entries], matrix.indices[entries].astype(np.intp), matrix.data[entries]
        ends = program.row_lower[rows] / slopes, program.row_upper[rows] / slopes
        least, most = np.minimum(*ends), np.maximum(*ends)
        np.maximum.at(self.lower, columns, least)
        np.minimum.at(self.upper, columns, most)
        crossed = self.lower > self.upper
        self.lower[crossed], self.upper[crossed] = program.column_lower[crossed], program.column_upper[crossed]
        self.sources: list[tuple[Ints, Ints, Floats]] = []
        for bound, own, end in ((self.lower, program.column_lower, least), (self.upper, program.column_upper, most)):
            binding = np.flatnonzero((end == bound[columns]) & (end != own[columns]))
            binding = binding[np.unique(columns[binding], return_index=True)[1]]
            self.sources.append((rows[binding], columns[binding], slopes[binding]))
        ends = matrix.data * self.lower[matrix.indices], matrix.data * self.upper[matrix.indices]
        lowest, highest = (np.bincount(row_of, end, matrix.shape[0]) for end in (np.minimum(*ends), np.maximum(*ends)))
        self.rows: Bools = protected | (lowest < program.row_lower) | (highest > program.row_upper)
        self.rows[rows[~crossed[columns]]] = False
        self.impossible: Bools = self.rows & ((highest < program.row_lower) | (lowest > program.row_upper))
        self.impossible[rows[crossed[columns]]] = True
        self.columns: Bools = given | (self.lower < self.upper)


@frozen(eq=False)
class Reduction:
    """`program` has the kept `columns` and `rows` of the stage LP, with its costs in units of `money`."""

    dormant: Bools
    program: LinearProgram
    columns: Ints
    rows: Ints
    fixed: Floats
    position: Ints
    _sleepers: Ints
    _watched_cost: Floats
    _by_row: csr_array | Floats
    _by_state: csr_array | Floats | None
    _by_lower: csr_array | Floats
    _by_upper: csr_array | Floats

    def values(self, kept: Floats) -> Floats:
        """The whole LP's values, from those of the kept columns. The last axis is the column."""
        values = np.empty((*kept.shape[:-1], len(self.fixed)))
        values[...] = self.fixed
        values[..., self.columns] = kept[..., : len(self.columns)]
        return values

    @property
    def watches_states(self) -> bool:
        return self._by_state is not None

    def worth_waking(self, row_duals: Floats, state_slopes: Floats | None) -> list[int]:
        """The dormant slacks with a negative reduced cost in any of some solves, a row each.

        `state_slopes` are the cuts' slopes weighted by their duals.
        """
        count = len(self._sleepers)
        if not count:
            return []
        reduced = self._watched_cost - self._by_row.dot(row_duals.T)
        if self._by_state is not None and state_slopes is not None:
            reduced += self._by_state @ state_slopes.T
        if len(reduced) > count:
            bounded = reduced[count:]
            reduced = reduced[:count] - self._by_lower @ bounded.clip(min=0) - self._by_upper @ bounded.clip(max=0)
        if reduced.flat[reduced.argmin()] >= 0:
            return []
        return list(self._sleepers[(reduced < -_PRICED_OUT * self._watched_cost[:count]).any(axis=1)].tolist())


def reduce(stage: StageLP, dormant: Bools, money: float) -> Reduction:
    program, matrix = stage.program, stage.program.matrix
    analysis = _Analysis(stage, dormant)
    while (needed := dormant & (abs(matrix).T @ analysis.impossible > 0)).any():
        dormant = dormant & ~needed
        analysis = _Analysis(stage, dormant)
    columns, rows = np.flatnonzero(analysis.columns), np.flatnonzero(analysis.rows)
    fixed = np.where(analysis.columns, 0.0, analysis.lower)
    kept_rows = matrix[rows]
    shift = kept_rows @ fixed
    sleepers = np.flatnonzero(dormant)
    by_sleeper = matrix[:, sleepers]
    bounded = np.unique(np.concatenate([c[np.diff(by_sleeper.indptr)[r] > 0] for r, c, _ in analysis.sources]))
    watched = np.concatenate([sleepers, bounded])
    by_lower, by_upper = (
        by_sleeper[r].T @ csr_array((1 / slopes, (np.arange(len(r)), c)), shape=(len(r), len(dormant)))[:, bounded]
        for r, c, slopes in analysis.sources
    )
    states = len(stage.state_out)
    by_state = csr_array((np.ones(states), (stage.state_out, np.arange(states))), shape=(len(dormant), states))[watched]
    return Reduction(
        dormant=dormant,
        program=LinearProgram(
            cost=program.cost[columns] / money,
            column_lower=analysis.lower[columns],
            column_upper=analysis.upper[columns],
            matrix=kept_rows[:, columns],
            row_lower=program.row_lower[rows] - shift,
            row_upper=program.row_upper[rows] - shift,
            offset=float(program.offset + program.cost @ fixed) / money,
        ),
        columns=columns,
        rows=rows,
        fixed=fixed,
        position=np.where(analysis.columns, np.cumsum(analysis.columns) - 1, -1),
        sleepers=sleepers,
        watched_cost=program.cost[watched, None] / money,
        by_row=_quickest(kept_rows[:, watched].T),
        by_state=_quickest(by_state) if by_state.nnz else None,
        by_lower=_quickest(by_lower),
        by_upper=_quickest(by_upper),
    )


def _quickest(matrix: object) -> csr_array | Floats:
    sparse: csr_array = csr_array(matrix)  # type: ignore[call-overload]
    return sparse.toarray() if sparse.shape[0] * sparse.shape[1] <= _DENSE_UP_TO else sparse
