"""The records that make a case branch: changes to its values, and the outcomes and nodes in which they hold."""

from collections.abc import Mapping
from typing import TypeAlias

from attrs import field, frozen

from cobre._case.fields import PerBlock, Ref, internal, number, signed


@frozen
class Times:
    """Multiplies the value that the case gives."""

    times: float = signed()


NewValue: TypeAlias = PerBlock | Times


@frozen(kw_only=True)
class Change:
    """New values for some keys: of one entity, or else of all that have the key.

    In a file the entity is named by its kind, as in `hydro = "lake"`, and the keys stand beside it.
    """

    kind: str | None = None
    entity: Ref | None = None
    stages: tuple[int, ...] | None = number(None)
    blocks: tuple[int, ...] | None = number(None)
    values: Mapping[str, NewValue]
    origin: str = internal("")


@frozen(kw_only=True)
class Outcome:
    """One thing that may happen in each of some stages, whatever happened before."""

    name: str
    stages: tuple[int, ...] | None = number(None)
    probability: float | None = number(None, most=1.0)
    changes: tuple[Change, ...] = ()
    origin: str = internal("")


@frozen(kw_only=True)
class Node:
    """One state of the world in one stage. `after` has its probability after each node of the stage before.

    `probability` is for the start of the study, and for a stage before that has no nodes.
    """

    name: str
    stage: int = number()
    after: Mapping[str, float] = field(factory=dict)
    probability: float | None = number(None, most=1.0)
    changes: tuple[Change, ...] = ()
    origin: str = internal("")
