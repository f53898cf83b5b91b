"""What is calibrated: one penalty at some entities, the overlay that prices it, and the prices worth trying."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from attrs import asdict, frozen

from cobre._api.explaining import chosen_entity, unit_at
from cobre._api.loading import loaded
from cobre._api.sweep import keys_priced_by, overrides_at, require_own_price
from cobre._case.fields import Ref
from cobre._case.model import CASE_FORMAT, Override
from cobre._errors import UsageError
from cobre._model.graph import Model
from cobre._model.stage_lp import Limit, StageLP
from cobre._penalty import Penalty
from cobre._study.face import Study
from cobre._types import Bools, Floats

_BELOW_THE_CHEAPEST, _ABOVE_THE_DEAREST = 1e-2, 1e4
_MOST_A_CASE_TAKES = 1e14


@frozen(eq=False)
class Target:
    """`keys` are the penalty and the directional ones that fall back on it. A `position` of None is every entity."""

    study: Study
    penalty: Penalty
    keys: tuple[str, ...]
    position: int | None

    @classmethod
    def of(cls, study: Study, name: str, entity: dict[str, Ref | None]) -> "Target":
        parts = loaded(study)
        penalty, position = parts.resolved.penalty(name), chosen_entity(parts.resolved, name, entity)
        require_own_price(study, name, position)
        target = cls(study, penalty, tuple(keys_priced_by(study, name)), position)
        if not any(any(target.slacks(lp)) for branches in parts.built.by_branch for lp in branches):
            where = "in this case" if position is None else f"at {penalty.entity} {target.label!r}"
            raise UsageError(
                f"{name} prices no limit that can be broken {where}, so there is nothing to calibrate; "
                "name the penalty of a soft limit that the case has"
            )
        return target

    @property
    def label(self) -> str | None:
        return None if self.position is None else loaded(self.study).resolved.labels[self.penalty.entity][self.position]

    @property
    def unit(self) -> str:
        """A constraint's price is by the hour or not, as that constraint says."""
        if self.position is None:
            return self.penalty.unit
        return unit_at(self.study, self.penalty, self.position)

    def slacks(self, lp: StageLP) -> Iterator[tuple[Limit, Bools]]:
        """Each limit that the target prices, and which of its columns are at the target's entities."""
        for limit in lp.limits:
            if limit.penalty in self.keys:
                entities = limit.group.entities[limit.cells]
                ours = np.full(len(entities), True) if self.position is None else entities == self.position
                if ours.any():
                    yield limit, ours

    def limit_names(self, model: Model) -> set[str]:
        """Its limits, as the table of slacks names them."""
        return {
            limit.name_at(entity, model.labels)
            for node in model.nodes
            for limit, ours in self.slacks(node.lp)
            for entity in set(limit.group.entities[limit.cells[ours]].tolist())
        }

    def prices_in(self, model: Model) -> Floats:
        """The distinct prices that the LPs really charge. Each segment counts."""
        found = []
        for node in model.nodes:
            for limit, ours in self.slacks(node.lp):
                found.append(node.lp.program.cost[limit.columns[ours]] / limit.weights[limit.cells[ours]])
        return np.unique([float(f"{price:.12g}") for price in np.unique(np.concatenate(found))])

    def price_range(self, model: Model) -> tuple[float, float]:
        """From a price that every other cost outweighs, to one that outweighs them all, last resorts aside.

        A unit of slack costs price x weight, where the weight is the hours of its block, or 1.
        """
        weights, other_costs = [], []
        for node in model.nodes:
            costs = np.abs(node.lp.program.cost)
            for limit in node.lp.last_resorts:
                costs[limit.columns] = 0.0
            for limit, ours in self.slacks(node.lp):
                costs[limit.columns[ours]] = 0.0
                weights += limit.weights[limit.cells[ours]].tolist()
            other_costs += costs[costs > 0].tolist()
        lowest = _BELOW_THE_CHEAPEST * min(other_costs, default=1.0) / max(weights)
        highest = _ABOVE_THE_DEAREST * max(other_costs, default=1.0) / min(weights)
        return lowest, min(highest, _MOST_A_CASE_TAKES)

    def overlay(self, price: float) -> dict[str, Any]:
        """A short overlay that beats every tier of the case. Each trial loads this, and `--out` writes it.

        It replaces any segments, since a cheap first one would be bought whatever the last one costs.
        """
        study, penalty = self.study, self.penalty
        # One line cannot write a price as segments, nor leave a hard constraint hard.
        if self.position is None and not penalty.piecewise and penalty.entity != "constraint":
            cascade = loaded(study).resolved.cascade
            shadowed = any(np.isin(cascade.tiers(key), ("entity", "stage")).any() for key in self.keys)
            # A directional cost takes no notice of its own global value.
            if "global" in penalty.tiers and not shadowed and not penalty.fallback:
                return {"format": CASE_FORMAT, "penalties": {penalty.name: price}}
            if all("stage" in study.penalties[key].tiers for key in self.keys):
                everywhere = {"stages": list(range(study.stage_count))} | dict.fromkeys(self.keys, price)
                return {"format": CASE_FORMAT, "overrides": [everywhere]}
        overrides = [
            override for key in self.keys for override in overrides_at(study, key, price, self.position, flat=True)
        ]
        return {"format": CASE_FORMAT, "overrides": [self._as_written(override) for override in overrides]}

    def _as_written(self, override: Override) -> dict[str, Any]:
        entry: dict[str, Any] = {}
        if override.kind:
            entities = self.study.entities(override.kind)
            names = list(entities.names)
            name = names[np.flatnonzero(np.asarray(entities.ids) == override.entity)[0]]
            entry[override.kind] = name if names.count(name) == 1 else override.entity
        if override.stages:
            entry["stages"] = list(override.stages)
        for key, value in override.penalties.items():
            if isinstance(value, tuple):
                entry[key] = [asdict(segment, filter=lambda _, given: given is not None) for segment in value]
            else:
                entry[key] = value
        return entry
