"""A finished stage LP: plain arrays that can be sent to a worker, with the labels to read a solution by."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from attrs import evolve, frozen
from scipy.sparse import coo_array, csr_array

from cobre._lp.algebra import Axis, Expression
from cobre._lp.draft import Draft, Group
from cobre._lp.program import LinearProgram
from cobre._plugins.declarations import Category
from cobre._types import Bools, Floats, Ints

Labels: TypeAlias = Mapping[str, Sequence[str]]
"""The unique name of each entity, by kind."""

RESOURCE = "resource"
"""The category of a cost that is no penalty."""
_ITEMISED = "constraint"
_NEGLIGIBLE = 1e-12


@frozen(eq=False)
class Affine:
    """`matrix @ x + constant`."""

    matrix: csr_array
    constant: Floats

    def of(self, values: Floats) -> Floats:
        """The result for each row of `values`."""
        return np.asarray((self.matrix @ values.T).T + self.constant)


@frozen(eq=False)
class Output:
    """A column of the results: a slice of `StageLP.reported`, or of `StageLP.prices` for a dual."""

    name: str
    unit: str
    axis: Axis
    by_block: bool
    cells: slice
    dual: bool


@frozen(eq=False)
class Limit:
    """The slack columns of one soft limit. Column i belongs to cell `cells[i]` of the group.

    A cell's value times its weight is an amount in `unit`.
    """

    group: Group
    penalty: str
    category: Category
    physical: bool
    unit: str
    columns: Ints
    cells: Ints
    weights: Floats
    taken: frozenset[str]

    def name_at(self, entity: int, labels: Labels) -> str:
        """A user's constraint goes by its own name."""
        return _own_name(labels[_ITEMISED][entity], self.taken) if self.group.kind == _ITEMISED else self.group.name


@frozen(eq=False)
class StageLP:
    """The bounds of the `inputs` and `state_in` columns in `program` are their ranges; a solve fixes them."""

    index: int
    block_hours: Floats
    program: LinearProgram
    inputs: Ints
    state_in: Ints
    state_out: Ints
    initial_state: Floats
    state_groups: tuple[Group, ...]
    column_groups: tuple[Group, ...]
    row_groups: tuple[Group, ...]
    blamable_rows: Bools
    terms: Mapping[str, str]
    term_costs: Affine
    limits: tuple[Limit, ...]
    outputs: tuple[Output, ...]
    reported: Affine
    prices: Affine

    @property
    def given(self) -> Ints:
        """The columns that a solve fixes: the uncertain inputs, then the incoming state."""
        return np.concatenate([np.arange(len(self.inputs)), self.state_in])

    def least_cost(self) -> float:
        """A lower bound on the stage's cost from the column bounds alone; it may be minus infinity."""
        lp = self.program
        ends = np.where(lp.cost > 0, lp.column_lower, np.where(lp.cost < 0, lp.column_upper, 0.0))
        return float(lp.offset + lp.cost @ ends)

    def named(self, labels: Labels) -> LinearProgram:
        return evolve(
            self.program,
            column_names=list(names_of(self.column_groups, labels)),
            row_names=list(names_of(self.row_groups, labels)),
        )


def names_of(groups: Sequence[Group], labels: Labels) -> Iterator[str]:
    for group in groups:
        for entity, block in zip(group.entities.tolist(), group.blocks.tolist(), strict=True):
            yield f"{group.name}[{labels[group.kind][entity]}{'' if block < 0 else f',{block}'}]"


def compile_stage(draft: Draft, index: int, block_hours: Floats, labels: Labels) -> StageLP:
    lower, upper = draft.column_bounds()
    width = len(lower)
    kept = [_needed(draft, position) for position in range(len(draft.rows))]
    rows = _stack([r.difference for r in draft.rows], width, kept)
    counts = [int(mask.sum()) for mask in kept]
    at_least, at_most, physical = (
        np.repeat(np.array([getattr(r, flag) for r in draft.rows], dtype=bool), counts)
        for flag in ("at_least", "at_most", "physical")
    )
    terms, term_costs = _term_costs(draft, width, labels)
    program = LinearProgram(
        cost=np.asarray(term_costs.matrix.sum(axis=0)),
        column_lower=lower,
        column_upper=upper,
        matrix=rows.matrix,
        row_lower=np.where(at_least, -rows.constant, -np.inf),
        row_upper=np.where(at_most, -rows.constant, np.inf),
        offset=float(term_costs.constant.sum()),
    )
    shown = {name: variable for name, variable in draft.variables.items() if variable.report}
    starts = dict(zip(map(id, draft.rows), zip(np.cumsum([0, *counts]).tolist(), kept, strict=False), strict=True))
    prices = []
    for dual in draft.duals:
        start, mask = starts[id(dual.rows)]
        cells = np.flatnonzero(mask)
        price = Expression(np.zeros(mask.shape), cells, start + np.arange(len(cells)), dual.scale[mask])
        prices.append(evolve(price, axis=dual.rows.difference._axis))
    states = draft.states.values()
    return StageLP(
        index=index,
        block_hours=block_hours,
        program=program,
        inputs=np.flatnonzero(np.concatenate(draft.inputs)),
        state_in=np.concatenate([np.empty(0, np.intp), *(state.incoming for state in states)]),
        state_out=np.concatenate([np.empty(0, np.intp), *(state.outgoing for state in states)]),
        initial_state=np.concatenate([np.empty(0), *(state.initial for state in states)]),
        state_groups=tuple(Group.of(n, s.axis, np.ones(len(s.initial), bool)) for n, s in draft.states.items()),
        column_groups=tuple(draft.column_groups),
        row_groups=tuple(Group.of(r.name, _axis(r.difference), mask) for r, mask in zip(draft.rows, kept, strict=True)),
        blamable_rows=~physical,
        terms=terms,
        term_costs=term_costs,
        limits=tuple(_limits(draft)),
        outputs=(
            *_outputs([(name, v.unit, v.expression) for name, v in shown.items()], dual=False),
            *_outputs([(d.name, d.unit, p) for d, p in zip(draft.duals, prices, strict=True)], dual=True),
        ),
        reported=_stack([variable.expression for variable in shown.values()], width),
        prices=_stack(prices, len(at_least)),
    )


def _axis(expression: Expression) -> Axis:
    assert expression._axis is not None
    return expression._axis


def _needed(draft: Draft, position: int) -> Bools:
    """The rows that the bounds of their variables do not already keep."""
    rows = draft.rows[position]
    difference = rows.difference
    with np.errstate(invalid="ignore"):
        least, most = difference._range(*draft.column_bounds())
    breakable = (rows.at_least & (least < 0)) | (rows.at_most & (most > 0))
    return rows.where & breakable & np.isfinite(difference._constant)


def _stack(expressions: Sequence[Expression], width: int, masks: Sequence[Bools] | None = None) -> Affine:
    rows, columns, values, constants = [np.empty(0, np.intp)], [np.empty(0, np.intp)], [np.empty(0)], [np.empty(0)]
    height = 0
    for position, expression in enumerate(expressions):
        mask = masks[position].ravel() if masks else np.ones(expression._constant.size, dtype=bool)
        kept = mask[expression._cells]
        rows.append(height + (np.cumsum(mask, dtype=np.intp) - 1)[expression._cells[kept]])
        columns.append(expression._columns[kept])
        values.append(expression._coefficients[kept])
        constants.append(expression._constant.ravel()[mask])
        height += int(mask.sum())
    where = np.concatenate(rows).astype(np.int32), np.concatenate(columns).astype(np.int32)
    matrix = coo_array((np.concatenate(values), where), shape=(height, width)).tocsr()
    matrix.data[np.abs(matrix.data) <= _NEGLIGIBLE] = 0.0
    matrix.eliminate_zeros()
    return Affine(matrix, np.concatenate(constants))


def _taken(draft: Draft) -> frozenset[str]:
    return frozenset([*(charge.term for charge in draft.charges), *(slack.name for slack in draft.slacks)])


def _own_name(constraint: str, taken: frozenset[str]) -> str:
    """A constraint called "deficit" must not be added to the deficit."""
    return f"{_ITEMISED} {constraint}" if constraint in taken else constraint


def _term_costs(draft: Draft, width: int, labels: Labels) -> tuple[dict[str, str], Affine]:
    """The category and the cost of each term. A user's constraint is a term of its own, under its own name."""
    taken = _taken(draft)
    terms: dict[str, int] = {}
    categories: dict[str, str] = {}
    placed = []
    for charge in draft.charges:
        money = charge.money.sum_blocks()
        used = money._constant != 0
        used[money._cells] = True
        if charge.penalty and charge.penalty.entity == _ITEMISED:
            names = [labels[_ITEMISED][member] for member in _axis(money).members]
            names = [_own_name(name, taken) for name in names]
        else:
            names = [charge.term] * len(used)
        groups = [terms.setdefault(name, len(terms)) if use else -1 for name, use in zip(names, used, strict=True)]
        categories |= dict.fromkeys(names, charge.penalty.category.value if charge.penalty else RESOURCE)
        placed.append((money, groups))
    total = Expression(np.zeros(len(terms)))
    for money, groups in placed:
        total = total + money.sum_by(groups, len(terms))
    return {term: categories[term] for term in terms}, _stack([total], width)


def _limits(draft: Draft) -> Iterator[Limit]:
    taken = _taken(draft)
    for slack in draft.slacks:
        expression, penalty = slack.expression, slack.penalty
        live = np.zeros(expression.shape, dtype=bool)
        live.flat[expression._cells] = True
        if live.any():
            group = Group.of(slack.name, _axis(expression), live)
            about = penalty.name, penalty.category, penalty.physical, penalty.amount_unit
            yield Limit(
                group, *about, expression._columns, (np.cumsum(live) - 1)[expression._cells], slack.weight[live], taken
            )


def _outputs(columns: Sequence[tuple[str, str, Expression]], dual: bool) -> Iterator[Output]:
    start = 0
    for name, unit, expression in columns:
        end = start + expression._constant.size
        yield Output(name, unit, _axis(expression), len(expression.shape) == 2, slice(start, end), dual)
        start = end
