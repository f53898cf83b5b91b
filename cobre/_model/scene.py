"""One solved stage of one scenario: all that it takes to explain a violation there."""

from typing import NamedTuple

import numpy as np
from attrs import frozen

from cobre._model.stage_lp import Labels, StageLP
from cobre._types import Floats, Ints


class Subject(NamedTuple):
    """A limit or a variable at one entity, by the names that the results use."""

    name: str
    kind: str
    entity: str


@frozen(eq=False)
class Scene:
    """`unavoidable` is `values` less the bought violations.

    `outlook` is how the stage saw its future. Under a policy it has the level of each cut. In the whole-horizon LP it
    has the slope of the future cost by each outgoing state, in the money of the next stage.
    """

    scenario: int
    node: int
    values: Floats
    unavoidable: Floats
    outlook: Floats


class Slacks(NamedTuple):
    """The columns of one limit at one entity, and the amount in `unit` that 1 in each stands for.

    `fellows` are the columns of the same limit at the other entities.
    """

    columns: Ints
    weights: Floats
    fellows: Ints
    unit: str
    penalty: str

    def amount(self, values: Floats) -> float:
        return float(self.weights @ values[self.columns])


def slacks_of(lp: StageLP, labels: Labels, subject: Subject) -> Slacks:
    """Raises LookupError if the stage has no such slack."""
    entity = list(labels[subject.kind]).index(subject.entity)
    for limit in lp.limits:
        if limit.group.kind != subject.kind:
            continue
        owners = limit.group.entities[limit.cells]
        named = np.array([limit.name_at(owner, labels) == subject.name for owner in owners.tolist()])
        if (own := named & (owners == entity)).any():
            weights = limit.weights[limit.cells[own]]
            return Slacks(limit.columns[own], weights, limit.columns[named & ~own], limit.unit, limit.penalty)
    raise LookupError(subject)
