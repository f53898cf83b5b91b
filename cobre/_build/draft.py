"""The pieces that families have added to a stage, before they are laid out as one LP."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from attrs import define, frozen

from cobre._errors import suggest
from cobre._build.algebra import Axis, Expression, axis_of, of_columns
from cobre._model.stage_lp import Group
from cobre._penalty import Penalty
from cobre._types import Bools, Floats, Ints


def group_of(name: str, axis: Axis, live: Bools) -> Group:
    *blocks, entities = np.nonzero(live)
    return Group(name, axis.kind, axis.members[entities], blocks[0] if blocks else np.full(len(entities), -1))


@frozen(eq=False)
class Variable:
    expression: Expression
    unit: str
    report: bool

    @property
    def axis(self) -> Axis:
        return axis_of(self.expression)


@frozen(eq=False)
class State:
    axis: Axis
    incoming: Ints
    outgoing: Ints
    initial: Floats


@define(eq=False)
class Rows:
    """`sign` is -1 where `difference` is the written limit turned round."""

    name: str
    difference: Expression
    at_least: bool
    at_most: bool
    where: Bools
    physical: bool
    soft: bool = False
    sign: float = 1.0


@frozen(eq=False)
class Slack:
    name: str
    penalty: Penalty
    expression: Expression
    weight: Floats


@frozen(eq=False)
class Charge:
    term: str
    money: Expression
    penalty: Penalty | None


@frozen(eq=False)
class Dual:
    name: str
    unit: str
    rows: Rows
    scale: Floats


Ranges: TypeAlias = Mapping[str, tuple[Floats, Floats]]
"""The least and the most of each state or input, by its name."""


class Draft:
    """`handed` has the range of each incoming state. Where it is None, a state comes in at its initial value."""

    def __init__(self, index: int, block_hours: Floats, handed: Ranges | None) -> None:
        self.index, self.block_hours, self.handed = index, block_hours, handed
        self.column_groups: list[Group] = []
        self.variables: dict[str, Variable] = {}
        self.states: dict[str, State] = {}
        self.rows: list[Rows] = []
        self.slacks: list[Slack] = []
        self.charges: list[Charge] = []
        self.duals: list[Dual] = []
        self.inputs: dict[str, Expression] = {}
        self.uncertain: list[Bools] = []
        self.priced: dict[str, Ints] = {}
        self.unpriced: dict[str, int] = {}
        self.makers: dict[tuple[str, str], str] = {}
        self._lower: Floats = np.empty(0)
        self._upper: Floats = np.empty(0)

    def add_columns(
        self, name: str, axis: Axis, lower: Floats, upper: Floats, *, keep_fixed: bool = False
    ) -> Expression:
        """Columns for the cells that can vary; the others become constants."""
        live = (lower < upper) | keep_fixed
        expression = of_columns(live, len(self._lower), lower, axis)
        self.column_groups.append(group_of(name, axis, live))
        self._lower = np.concatenate([self._lower, lower[live]])
        self._upper = np.concatenate([self._upper, upper[live]])
        return expression

    def add_input(self, name: str, axis: Axis, lower: Floats, upper: Floats) -> None:
        """Uncertain inputs are the first columns of a stage. Each solve fixes them at its draw."""
        self.uncertain.append(lower < upper)
        self.inputs[name] = self.add_columns(name, axis, lower, upper)

    def claim(self, what: str, name: str, family: str) -> None:
        """Note which family makes the variable or limit `name`. No other may make one of that name."""
        if (maker := self.makers.setdefault((what, name), family)) != family:
            raise ValueError(f"the {what} {name!r} is made by the family {maker!r} already; rename one")

    def column_bounds(self) -> tuple[Floats, Floats]:
        return self._lower, self._upper

    def handed_on(self) -> Ranges:
        return {name: (self._lower[s.outgoing], self._upper[s.outgoing]) for name, s in self.states.items()}

    def named_rows(self, name: str) -> Rows:
        found = [rows for rows in self.rows if rows.name == name]
        if len(found) > 1:
            raise LookupError(f"{name!r} names several limits")
        if not found:
            raise LookupError(f"no limit {name!r} yet; {suggest(name, (rows.name for rows in self.rows))}")
        return found[0]

    def note_priced(self, penalty: Penalty, entities: Ints) -> None:
        self.priced[penalty.name] = np.union1d(self.priced.get(penalty.name, entities), entities)
