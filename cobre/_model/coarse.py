"""A coarse LP: a smaller one that never costs more than a stage's own, whatever the incoming state and the inputs.

So a cut that is made from coarse LPs is a true lower bound. Each of three steps keeps every solution, at its cost:

1. The rows of one limit in several blocks become their mean, weighted by hours. What keeps each row keeps the mean.
2. The columns of one variable in several blocks become their mean too, where nothing tells the blocks apart any more.
3. Of a bundle of rows, such as a plant's production planes, only those stay that shape it.

The steps go by the numbers alone, so they serve a plugin's families too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from attrs import evolve
from scipy.sparse import csr_array, diags_array

from cobre._lp.program import LinearProgram
from cobre._model.stage_lp import Affine, Group, Limit, StageLP
from cobre._types import Bools, Floats, Ints

_SAME = 1e-13
_SMALLEST_BUNDLE = 3
_SAMPLES = 128
_BUNDLE_ERROR = 0.0005
"""A thinned bundle gives at most this share of its range in more room, as a mean over the sampled points."""


class _Cells(NamedTuple):
    """For each column or each row: a number for its group and entity, a number that it shares with its likes in the
    other blocks, and its block's share of the hours.
    """

    owner: Ints
    likes: Ints
    share: Floats


def coarse_lp(stage: StageLP) -> StageLP:
    """It serves to make cuts, and has no results."""
    program = stage.program
    rows, columns = (_cells(groups, stage.block_hours) for groups in (stage.row_groups, stage.column_groups))

    # 1. mean row = sum over the blocks of share x row
    mean_row, first_rows = _numbered(rows.likes)
    to_rows = _sums(mean_row, rows.share)
    mean_rows = to_rows @ program.matrix
    row_lower, row_upper = to_rows @ program.row_lower, to_rows @ program.row_upper

    # 2. mean column = sum over the blocks of share x column. It can stand for them all if each has the same
    #    coefficients for a unit of its share, in every row and in the cost.
    per_share = diags_array(1 / columns.share)
    matrix, cost = csr_array(mean_rows @ per_share), program.cost / columns.share
    apart = _differs_from_its_likes(matrix, cost, columns.likes)
    apart[stage.given] = apart[stage.state_out] = True
    stays = np.isin(columns.likes, columns.likes[apart])
    mean_column, first_columns = _numbered(np.where(stays, -1 - np.arange(len(cost)), columns.likes))
    share = np.where(stays, 1.0, columns.share)
    to_columns, from_columns = _sums(mean_column, share), csr_array(diags_array(1 / share))[:, first_columns]
    means = LinearProgram(
        cost=program.cost[first_columns] / share[first_columns],
        column_lower=to_columns @ program.column_lower,
        column_upper=to_columns @ program.column_upper,
        matrix=csr_array(mean_rows @ from_columns),
        row_lower=row_lower,
        row_upper=row_upper,
        offset=program.offset,
    )

    # 3. Leaving out a row can only lower the optimum.
    kept = np.flatnonzero(_shaping_rows(means, rows.owner[first_rows]))
    return evolve(
        stage,
        program=evolve(
            means, matrix=means.matrix[kept].sorted_indices(), row_lower=row_lower[kept], row_upper=row_upper[kept]
        ),
        state_in=mean_column[stage.state_in],
        state_out=mean_column[stage.state_out],
        column_groups=_only(stage.column_groups, first_columns),
        row_groups=_only(stage.row_groups, first_rows[kept]),
        blamable_rows=stage.blamable_rows[first_rows[kept]],
        term_costs=Affine(csr_array(stage.term_costs.matrix @ from_columns), stage.term_costs.constant),
        limits=tuple(_in_mean_columns(limit, mean_column, share) for limit in stage.limits),
        outputs=(),
        reported=Affine(csr_array((0, len(first_columns))), np.empty(0)),
        prices=Affine(csr_array((0, len(kept))), np.empty(0)),
    )


def _cells(groups: Sequence[Group], block_hours: Floats) -> _Cells:
    group = np.repeat(np.arange(len(groups)), [len(own.entities) for own in groups])
    entity = np.concatenate([np.empty(0, np.intp), *(own.entities for own in groups)])
    block = np.concatenate([np.empty(0, np.intp), *(own.blocks for own in groups)])
    owner = _combined(group, entity)
    # An owner may have several rows in a block. Its first in each block are alike, its second are, and so on.
    likes = _combined(owner, _places(_combined(owner, block + 1)))
    return _Cells(owner, likes, np.where(block < 0, 1.0, block_hours[block] / block_hours.sum()))


def _combined(first: Ints, second: Ints) -> Ints:
    """A number for each distinct pair."""
    return np.asarray(first * (second.max(initial=0) + 1) + second)


def _places(keys: Ints) -> Ints:
    """How many of the same key come before each one."""
    order, places = np.argsort(keys, kind="stable"), np.empty(len(keys), dtype=np.intp)
    places[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return places


def _numbered(keys: Ints) -> tuple[Ints, Ints]:
    """Each key's number in the order of first appearance, and the position at which each number first appears."""
    _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[kinds], np.sort(firsts)


def _sums(into: Ints, weights: Floats) -> csr_array:
    """The matrix that adds up a vector's weighted entries, each `into` its place."""
    return csr_array((weights, (into, np.arange(len(into)))), shape=(into.max(initial=-1) + 1, len(into)))


def _differs_from_its_likes(matrix: csr_array, cost: Floats, likes: Ints) -> Bools:
    number, firsts = _numbered(likes)
    first = firsts[number]
    beyond_rounding = (abs(matrix - matrix[:, first]) - _SAME * abs(matrix)) > 0
    return np.asarray((beyond_rounding.sum(axis=0) > 0) | (np.abs(cost - cost[first]) > _SAME * np.abs(cost)))


def _shaping_rows(program: LinearProgram, owner: Ints) -> Bools:
    """Every row, but for those of a bundle that add little. A bundle is an owner's rows that have one side each.

    At a point, a bundle leaves as much room as its tightest row does. Rows are chosen one by one, each the one that
    takes away most room at some sampled points, until those chosen leave little more than the whole bundle.
    """
    has_upper = np.isfinite(program.row_upper)
    one_sided = np.flatnonzero(has_upper != np.isfinite(program.row_lower))
    _, bundle, sizes = np.unique(owner[one_sided], return_inverse=True, return_counts=True)
    points, kept = _sampled_points(program), np.ones(len(owner), dtype=bool)
    for size in np.unique(sizes[sizes >= _SMALLEST_BUNDLE]):  # bundles of one size are thinned side by side
        members = np.flatnonzero(sizes[bundle] == size)
        rows = one_sided[members[np.argsort(bundle[members], kind="stable")]]
        activity = program.matrix[rows] @ points
        room = np.where(
            has_upper[rows, None], program.row_upper[rows, None] - activity, activity - program.row_lower[rows, None]
        )
        kept[rows] = _chosen(room.reshape(-1, size, _SAMPLES)).ravel()
    return kept


def _sampled_points(program: LinearProgram) -> Floats:
    """(columns, samples), thickest near the bounds, where an LP's solutions lie. An endless range keeps to its end."""
    lower, upper = program.column_lower, program.column_upper
    start = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
    width = np.where(np.isfinite(upper), upper - start, 0.0)
    shares = np.sin(np.pi / 2 * np.random.default_rng(0).random((len(lower), _SAMPLES))) ** 2
    return np.asarray(start[:, None] + width[:, None] * shares)


def _chosen(room: Floats) -> Bools:
    """`room` is (bundles, rows, samples), and the answer is (bundles, rows)."""
    least = room.min(axis=1)
    enough = least.mean(axis=1) + _BUNDLE_ERROR * np.ptp(least, axis=1)
    chosen, left = np.zeros(room.shape[:2], dtype=bool), np.full(least.shape, np.inf)
    for _ in range(room.shape[1]):
        wanting = np.flatnonzero(left.mean(axis=1) > enough)
        if not len(wanting):
            break
        best = np.minimum(left[wanting, None], room[wanting]).mean(axis=2).argmin(axis=1)
        chosen[wanting, best] = True
        left[wanting] = np.minimum(left[wanting], room[wanting, best])
    return chosen


def _only(groups: Sequence[Group], positions: Ints) -> tuple[Group, ...]:
    """The groups with their members at some rising positions alone. A mean goes by the name of its first block."""
    ends = np.cumsum([len(group.entities) for group in groups], dtype=np.intp)
    by_group = np.split(positions, positions.searchsorted(ends))
    places = [own - (end - len(group.entities)) for group, end, own in zip(groups, ends, by_group, strict=False)]
    return tuple(
        evolve(group, entities=group.entities[own], blocks=group.blocks[own])
        for group, own in zip(groups, places, strict=True)
    )


def _in_mean_columns(limit: Limit, mean_column: Ints, share: Floats) -> Limit:
    columns, firsts = np.unique(mean_column[limit.columns], return_index=True)
    weights = limit.weights.copy()
    weights[limit.cells] = limit.weights[limit.cells] / share[limit.columns]
    return evolve(limit, columns=columns, cells=limit.cells[firsts], weights=weights)
