"""A smaller LP with the same optimum: slacks that are rarely worth their price are left out until they are.

Without its slack, a soft limit on one variable is a bound, many variables become constants, and many rows can never
bind. The duals of the smaller LP give each dormant slack's reduced cost. While none is negative they are optimal for
the whole LP too, so answers and cuts are exact. Otherwise the slack is woken and the LP is solved again.
"""

from typing import NamedTuple

import numpy as np
from attrs import frozen
from scipy.sparse import csr_array

from cobre._lp.program import LinearProgram
from cobre._model.stage_lp import Limit, StageLP
from cobre._penalty import Category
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
        freed_rows = ~_analyse(stage, dormant | optional).rows
        dormant |= optional & _columns_in(program.matrix, freed_rows)
    return dormant


class _Lone(NamedTuple):
    """Rows with one variable left. Row `rows[i]` is `slopes[i]` times the column `columns[i]`, so it only bounds it."""

    rows: Ints
    columns: Ints
    slopes: Floats

    def only(self, chosen: Ints) -> "_Lone":
        return _Lone(self.rows[chosen], self.columns[chosen], self.slopes[chosen])


class _Analysis(NamedTuple):
    """A stage LP without its dormant slacks: its bounds, the rows that gave them, and which rows and columns are left.

    `impossible` marks the rows that can never hold as long as their slacks are dormant.
    """

    lower: Floats
    upper: Floats
    lower_from: _Lone
    upper_from: _Lone
    rows: Bools
    columns: Bools
    impossible: Bools


def _analyse(stage: StageLP, dormant: Bools) -> _Analysis:
    program, matrix = stage.program, stage.program.matrix
    given, priced = np.zeros(len(dormant), dtype=bool), np.zeros(matrix.shape[0], dtype=bool)
    given[stage.given] = priced[stage.prices.matrix.indices] = True  # a row whose dual is reported must stay a row
    row_of_entry = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))

    # 1. A row with one variable left is a bound:  row_lower / slope <= x <= row_upper / slope, or the reverse.
    live = ~dormant[matrix.indices]
    is_lone = (np.bincount(row_of_entry[live], minlength=matrix.shape[0]) == 1) & ~priced
    entries = np.flatnonzero(live & is_lone[row_of_entry] & ~given[matrix.indices])
    lone = _Lone(row_of_entry[entries], matrix.indices[entries].astype(np.intp), matrix.data[entries])
    ends = program.row_lower[lone.rows] / lone.slopes, program.row_upper[lone.rows] / lone.slopes
    least, most = np.minimum(*ends), np.maximum(*ends)
    lower, upper = program.column_lower.copy(), np.where(dormant, 0.0, program.column_upper)
    np.maximum.at(lower, lone.columns, least)
    np.minimum.at(upper, lone.columns, most)
    crossed = lower > upper
    lower[crossed], upper[crossed] = program.column_lower[crossed], program.column_upper[crossed]

    # 2. Any other row stays only if it can be broken within those bounds.
    ends = matrix.data * lower[matrix.indices], matrix.data * upper[matrix.indices]
    lowest, highest = (
        np.bincount(row_of_entry, end, matrix.shape[0]) for end in (np.minimum(*ends), np.maximum(*ends))
    )
    rows = priced | (lowest < program.row_lower) | (highest > program.row_upper)
    rows[lone.rows[~crossed[lone.columns]]] = False
    impossible = rows & ((highest < program.row_lower) | (lowest > program.row_upper))
    impossible[lone.rows[crossed[lone.columns]]] = True
    return _Analysis(
        lower=lower,
        upper=upper,
        lower_from=_setting(lone, least, lower, program.column_lower),
        upper_from=_setting(lone, most, upper, program.column_upper),
        rows=rows,
        columns=given | (lower < upper),
        impossible=impossible,
    )


def _setting(lone: _Lone, offered: Floats, bounds: Floats, own_bounds: Floats) -> _Lone:
    """For each column whose bound comes from a lone row, one such row."""
    setting = np.flatnonzero((offered == bounds[lone.columns]) & (offered != own_bounds[lone.columns]))
    first_of_each = np.unique(lone.columns[setting], return_index=True)[1]
    return lone.only(setting[first_of_each])


def _columns_in(matrix: csr_array, rows: Bools) -> Bools:
    return np.asarray(abs(matrix).T @ rows > 0)


@frozen(eq=False)
class Reduction:
    """`program` has the kept `columns` and `rows` of the stage LP, with its costs in units of `money`.

    `position` has each column's place in it, or -1 if it is `fixed`. `last_resorts` are those that are awake.
    """

    dormant: Bools
    program: LinearProgram
    columns: Ints
    rows: Ints
    fixed: Floats
    position: Ints
    last_resorts: tuple[Limit, ...]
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

        `state_slopes` are the cuts' slopes weighted by their duals. For any column,

            reduced cost = cost - its coefficients . the rows' duals + the future's slope by it

        A row that became a bound has no dual here. Its dual is the reduced cost of the column that it bounds, over its
        slope: so those columns are watched too, after the sleepers.
        """
        count = len(self._sleepers)
        if not count:
            return []
        reduced = self._watched_cost - self._by_row.dot(row_duals.T)
        if self._by_state is not None and state_slopes is not None:
            reduced += self._by_state @ state_slopes.T
        of_sleepers, of_bounded = reduced[:count], reduced[count:]
        if len(of_bounded):
            at_lower, at_upper = of_bounded.clip(min=0), of_bounded.clip(max=0)
            of_sleepers = of_sleepers - self._by_lower @ at_lower - self._by_upper @ at_upper
        if of_sleepers.flat[of_sleepers.argmin()] >= 0:
            return []
        return list(self._sleepers[(of_sleepers < -_PRICED_OUT * self._watched_cost[:count]).any(axis=1)].tolist())


def reduce(stage: StageLP, dormant: Bools, money: float) -> Reduction:
    program, matrix = stage.program, stage.program.matrix
    analysis = _analyse(stage, dormant)
    while (needed := dormant & _columns_in(matrix, analysis.impossible)).any():
        dormant = dormant & ~needed
        analysis = _analyse(stage, dormant)
    columns, rows = np.flatnonzero(analysis.columns), np.flatnonzero(analysis.rows)
    fixed = np.where(analysis.columns, 0.0, analysis.lower)
    position = np.where(analysis.columns, np.cumsum(analysis.columns) - 1, -1)
    kept_rows = matrix[rows]
    shift = kept_rows @ fixed

    sleepers = np.flatnonzero(dormant)
    by_sleeper = matrix[:, sleepers]
    has_sleeper = np.diff(by_sleeper.indptr) > 0
    sources = analysis.lower_from, analysis.upper_from
    bounded = np.unique(np.concatenate([lone.columns[has_sleeper[lone.rows]] for lone in sources]))
    watched = np.concatenate([sleepers, bounded])

    def through(lone: _Lone) -> csr_array | Floats:
        """(sleepers, bounded): a sleeper's coefficient in a lone row, over the slope of the column that it bounds."""
        places = np.arange(len(lone.rows)), lone.columns
        dual_by_column = csr_array((1 / lone.slopes, places), shape=(len(lone.rows), len(dormant)))
        return _quickest(by_sleeper[lone.rows].T @ dual_by_column[:, bounded])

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
        position=position,
        last_resorts=tuple(limit for limit in stage.last_resorts if not dormant[limit.columns].all()),
        sleepers=sleepers,
        watched_cost=program.cost[watched, None] / money,
        by_row=_quickest(kept_rows[:, watched].T),
        by_state=_quickest(by_state) if by_state.nnz else None,
        by_lower=through(analysis.lower_from),
        by_upper=through(analysis.upper_from),
    )


def _quickest(matrix: object) -> csr_array | Floats:
    sparse: csr_array = csr_array(matrix)  # type: ignore[call-overload]
    return sparse.toarray() if sparse.shape[0] * sparse.shape[1] <= _DENSE_UP_TO else sparse
