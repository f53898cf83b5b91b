"""The kinds of field that the case model is made of."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NewType, TypeAlias

from attrs import NOTHING, Attribute, field, frozen

Ref: TypeAlias = str | int
"""An entity's name, or its id."""
Members: TypeAlias = str | tuple[str, ...]
"""The name of a kind or of a group, or the names of some entities."""

Group: TypeAlias = tuple[str, ...] | Mapping[str, tuple[Ref, ...]]
"""The names of some entities, bare or under their kind."""

UNREAD = -(2**62)
"""Stands in for a reference that could not be read, while the reading goes on to look for more faults."""
PerStage: TypeAlias = float | tuple[float, ...]
"""One number, or one a stage."""
PerBlock: TypeAlias = float | tuple[float | tuple[float, ...], ...]
"""One number, or one a stage, of which any may be one a block."""


@frozen
class PerMWh:
    """A price in $/MWh. It is converted to the penalty's own unit, for each entity and stage."""

    per_mwh: float


Cost: TypeAlias = float | PerMWh


@frozen
class Segment:
    """A step of a rising price. Its depth is in the limit's unit, or a share of the load. The last one has none."""

    cost: Cost
    depth_mw: float | None = None
    depth: float | None = None
    depth_share: float | None = None


Price: TypeAlias = float | PerMWh | tuple[Segment, ...]
Prices = NewType("Prices", MappingProxyType[str, Price])
"""Penalties by name."""


def frozen_prices(prices: Mapping[str, Price] | None = None) -> Prices:
    return Prices(MappingProxyType(dict(prices or {})))


def number(default: Any = NOTHING, *, least: float = 0.0, most: float = math.inf, above: float | None = None) -> Any:
    """A field whose numbers lie in a range. It may be infinite only if its default is."""
    return field(default=default, metadata={"least": least, "most": most, "above": above})


def zero_to_infinite() -> Any:
    """A maximum that is 0 unless given, and that may be lifted with `inf`."""
    return field(default=0.0, metadata={"least": 0.0, "infinite": True})


def signed(default: Any = NOTHING) -> Any:
    return number(default, least=-math.inf)


def reference(kind: str, default: Any = NOTHING, *, differs_from: str | None = None) -> Any:
    return field(default=default, metadata={"refers": kind, "differs_from": differs_from})


def variant(tag: str, *values: str, default: Any = None, needed: bool = True, **limits: float) -> Any:
    """A field that belongs to a record only if its key `tag` has one of these values."""
    return field(default=default, metadata={"tag": tag, "values": values, "needed": needed, **limits})


def internal(default: Any = NOTHING, *, factory: Any = None) -> Any:
    """Bookkeeping that no file holds."""
    return field(default=default, factory=factory, eq=False, repr=False, metadata={"internal": True})


def varies_by_block(attribute: "Attribute[Any]") -> bool | None:
    """True for a field that may vary by stage and block, False by stage alone, and None for any other."""
    if attribute.type in (PerBlock, PerBlock | None):
        return True
    return False if attribute.type in (PerStage, PerStage | None) else None
