"""`cobre.Study`: what users and plugins see of a study."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from os import PathLike
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from cobre._case.model import Case
from cobre._display import html_card
from cobre._penalty import Penalty
from cobre._study.entities import READ_ONLY, Entities
from cobre._study.production import down_the_river
from cobre._study.study import Resolved
from cobre._study.timeline import Timeline
from cobre._types import HM3_PER_M3S_HOUR, Bools, Floats


class Study(ABC):
    """A checked case as arrays, with its prices resolved. Get one from `cobre.load`. It is read-only.

    Attributes:
        case: The case as read, with its overlays applied.
        buses, hydros, thermals, ...: The `Entities` of each kind, under its plural.
        penalties: Every declared penalty, by name.
        hours: The hours of each stage.
        present_value: What a $ spent in each stage counts for in stage 0.
        timeline: The hours, the discounts and the order of the stages, and of any after the study.
        hard_families: The families that `[families]` makes hard.
        notes: Input that was accepted but not used, and what the model fits have to say.
    """

    case: Case
    penalties: Mapping[str, Penalty]
    stage_count: int
    hours: Floats
    present_value: Floats
    timeline: Timeline
    hard_families: tuple[str, ...]
    notes: tuple[str, ...]
    buses: Entities
    lines: Entities
    hydros: Entities
    thermals: Entities
    sources: Entities
    constraints: Entities
    _resolved: Resolved

    def __init__(self, resolved: Resolved, hard_families: tuple[str, ...], notes: tuple[str, ...]) -> None:
        hours = resolved.block_hours.sum(axis=1)
        present_value = resolved.present_value
        hours.flags.writeable = present_value.flags.writeable = False
        vars(self).update({plural: resolved.entities[kind] for kind, plural in resolved.case.PLURALS.items()})
        vars(self).update(
            _resolved=resolved,
            case=resolved.case,
            penalties=MappingProxyType(dict(resolved.penalties)),
            stage_count=len(hours),
            hours=hours,
            present_value=present_value,
            timeline=resolved.timeline,
            hard_families=hard_families,
            notes=notes,
        )

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(READ_ONLY.format(name))

    if TYPE_CHECKING:

        def __getattr__(self, plural: str) -> Entities: ...

    def __repr__(self) -> str:
        return f"<Study {self.case.name!r}: {'; '.join(f'{label} {text}' for label, text in self._facts())}>"

    def _repr_html_(self) -> str:
        return html_card(f"Study {self.case.name}", self._facts(), self.notes)

    def _facts(self) -> list[tuple[str, str]]:
        stages, entities = self.case.stages, self._resolved.entities
        counts = [
            (plural, str(len(entities[kind]))) for kind, plural in self.case.PLURALS.items() if len(entities[kind])
        ]
        return [("stages", f"{len(stages)}, from {stages[0].start} to {stages[-1].end}"), *counts]

    @abstractmethod
    def variant(self, *overlays: str | PathLike[str] | Mapping[str, Any]) -> "Study":
        """A new study: this one under some overlays, each a path or a dict, and with the same plugins."""

    @property
    @abstractmethod
    def unit_mismatches(self) -> tuple[str, ...]:
        """A sentence on each place where a family joins amounts of different units."""

    @property
    @abstractmethod
    def hard_limits(self) -> tuple[str, ...]:
        """Each limit that the case or a plugin makes hard, and that could be broken, as messages name it."""

    def entities(self, kind: str) -> Entities:
        """The entities of a kind such as "hydro"."""
        return self._resolved.entities[kind]

    def price(self, penalty: Penalty | str) -> Floats:
        """A penalty's resolved value as a (stages, entities) array, NaN where it has none."""
        return self._resolved.cascade.values(self._resolved.penalty(penalty).name)

    def tier(self, penalty: Penalty | str) -> Any:
        """Which tier gave each of those values: "stage", "entity", "global" or "default"."""
        return self._resolved.cascade.tiers(self._resolved.penalty(penalty).name)

    def global_price(self, penalty: Penalty | str) -> float | None:
        """What the case gives under this very key at the global tier, whether or not it wins anywhere."""
        return self._resolved.cascade.global_value(self._resolved.penalty(penalty).name)

    @abstractmethod
    def applies(self, penalty: Penalty | str) -> Bools:
        """Where the stage LP has something that this penalty prices, as a (stages, entities) array."""

    def mwh_per_unit(self, penalty: Penalty | str) -> Floats:
        """The energy that one unit of what a penalty prices stands for: divide the price by it to get $/MWh.

        Water counts for the productivity of the plants in service from the hydro down, or of the hydro alone if the
        penalty says so. NaN where the unit has no such meaning, or the water can generate nothing.
        """
        declared = self._resolved.penalty(penalty)
        shape = self.price(declared).shape
        if declared.amount_unit == "MWh":
            return np.ones(shape)
        by_flow = declared.hourly and declared.amount_unit.startswith("m3/s")
        if declared.entity != "hydro" or not (by_flow or declared.amount_unit == "hm3"):
            return np.full(shape, np.nan)
        own, river = self._productivities
        rate = (own if declared.productivity == "plant" else river) / (1.0 if by_flow else HM3_PER_M3S_HOUR)
        return np.where(rate > 0, rate, np.nan)

    @abstractmethod
    def stages(self) -> Iterator[Any]:
        """Build each `Stage` afresh with every family, to look at its variables."""

    @cached_property
    def _productivities(self) -> tuple[Floats, Floats]:
        hydros = self.hydros
        running = hydros.in_service & (hydros.max_turbined_m3s > 0) & (hydros.max_generation_mw > 0)
        own = np.where(running, np.nan_to_num(hydros.productivity_mw_per_m3s), 0.0)
        return own, down_the_river(own, hydros.downstream)
