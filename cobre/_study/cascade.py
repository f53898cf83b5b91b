"""Resolves each penalty through its tiers: stage, then entity, then global, then the declared default."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from attrs import asdict, frozen
from numpy.typing import ArrayLike

from cobre._case.fields import Price, Prices, Segment
from cobre._case.model import Case, Override
from cobre._errors import CaseError, Faults, suggest
from cobre._penalty import SYSTEM, Category, Penalty
from cobre._study.entities import Entities, directory_of
from cobre._types import Floats, Ints

_RANK = {"global": 0, "entity": 1, "stage": 2}
_HIGHEST_PRICE = 1e15


class _Entry(NamedTuple):
    key: str
    tier: str
    value: Price
    entity: int | None
    stages: tuple[int, ...] | None
    source: str


@frozen
class Candidate:
    """A value that some tier gives. `key` differs from the penalty's name where it came by fallback."""

    value: float | list[dict[str, Any]] | None
    tier: str
    source: str
    key: str


class Cascade:
    def __init__(
        self,
        case: Case,
        penalties: Mapping[str, Penalty],
        entities: Mapping[str, Entities],
        default_of: Callable[[Penalty], ArrayLike | None],
    ) -> None:
        self._penalties = penalties
        self._entities = entities
        self._default_of = default_of
        self._stages = len(case.stages)
        self._entries: dict[str, list[_Entry]] = {name: [] for name in penalties}
        self._resolved: dict[str, tuple[Floats, Ints, list[_Entry]]] = {}

    def values(self, name: str) -> Floats:
        """(stages, entities), NaN where no tier and no default gives a price."""
        return self._resolve(name)[0]

    def tiers(self, name: str) -> Any:
        _, winners, entries = self._resolve(name)
        return np.array([*(entry.tier for entry in entries), "default"])[winners]

    def segments(self, name: str, stage: int, entity: int) -> tuple[Segment, ...]:
        values, winners, entries = self._resolve(name)
        value = entries[winners[stage, entity]].value if winners[stage, entity] >= 0 else values[stage, entity]
        return value if isinstance(value, tuple) else (Segment(float(np.nan_to_num(value))),)

    def global_value(self, name: str) -> float | None:
        given = [_number(entry.value) for entry in self._entries[name] if entry.tier == "global"]
        return given[-1] if given else None

    def given(self, name: str) -> list[Any]:
        """The winning values that the case gives, as plain data; empty if it gives none."""
        if not self._entries[name]:
            return []
        _, winners, entries = self._resolve(name)
        return [[_plain(entries[winner].value) if winner >= 0 else None for winner in row] for row in winners.tolist()]

    def candidates(self, name: str, stage: int, entity: int) -> list[Candidate]:
        """Every value that reaches this entity and stage, the winner first."""
        found = [
            Candidate(_plain(entry.value), entry.tier, entry.source, entry.key)
            for entry in reversed(self._resolve(name)[2])
            if entry.entity in (None, entity) and (entry.stages is None or stage in entry.stages)
        ]
        default = float(self._defaults(name)[stage, entity])
        if not np.isnan(default):
            return [*found, Candidate(default, "default", "the penalty's declaration", name)]
        return found or [Candidate(None, "default", "no tier gives a price, and it has no default", name)]

    def _width(self, penalty: Penalty) -> int:
        return 1 if penalty.entity == SYSTEM else len(self._entities[penalty.entity])

    def _defaults(self, name: str) -> Floats:
        penalty = self._penalties[name]
        default = self._default_of(penalty)
        if default is None and penalty.fallback:
            return self._defaults(penalty.fallback)
        shape = self._stages, self._width(penalty)
        return np.array(np.broadcast_to(np.nan if default is None else default, shape), dtype=float)

    def _resolve(self, name: str) -> tuple[Floats, Ints, list[_Entry]]:
        if name not in self._resolved:
            entries = self._entries[name]
            if fallback := self._penalties[name].fallback:
                entries = self._entries[fallback] + [entry for entry in entries if entry.tier != "global"]
            entries = sorted(entries, key=lambda entry: (_RANK[entry.tier], entry.key == name))
            values = self._defaults(name)
            winners = np.full(values.shape, -1)
            for position, entry in enumerate(entries):
                who = slice(None) if entry.entity is None else entry.entity
                for when in entry.stages or (slice(None),):
                    winners[when, who] = position
            given = np.array([*(_number(entry.value) for entry in entries), np.nan])
            values = np.where(winners >= 0, given[winners], values)
            values.flags.writeable = False
            self._resolved[name] = values, winners, entries
        return self._resolved[name]

    def gather(self, case: Case, faults: Faults) -> None:
        """Take in every price that the case gives."""
        for override in _all_overrides(case, self._entities):
            with faults.gathering(override.origin):
                entity = None
                if override.kind and override.entity is not None:
                    entity = directory_of(self._entities[override.kind]).find(override.entity)
                if bad := [stage for stage in override.stages or () if not 0 <= stage < self._stages]:
                    raise CaseError(f"there is no stage {bad[0]}; stages count from 0 to {self._stages - 1}")
                tier = "stage" if override.stages is not None else "global" if entity is None else "entity"
                for key, value in override.penalties.items():
                    try:
                        name = self.declared(key, override.kind, tier, value).name
                    except CaseError as error:
                        faults.add(override.origin, f"{key}: {error}")
                    else:
                        self._entries[name].append(_Entry(name, tier, value, entity, override.stages, override.origin))

    @property
    def names(self) -> list[str]:
        return list(self._penalties)

    def named(self, key: str, kind: str | None) -> Penalty | None:
        """The penalty that a key means on an entity of this kind."""
        return self._penalties.get(key) or next(
            (p for p in self._penalties.values() if p.alias == key and p.entity == kind), None
        )

    def with_prices(self, prices: Iterable[tuple[str, int, int, float]]) -> "Cascade":
        """A cascade with more prices at the stage tier, each a (penalty, stage, entity, value). Defaults stay."""
        other = copy.copy(self)
        entries, resolved = dict(self._entries), dict(self._resolved)
        for name, stage, entity, value in prices:
            entries[name] = [*entries[name], _Entry(name, "stage", value, entity, (stage,), "an outcome or a node")]
            for own in (own for own, penalty in self._penalties.items() if name in (own, penalty.fallback)):
                resolved.pop(own, None)
        vars(other).update(_entries=entries, _resolved=resolved)
        return other

    def declared(self, key: str, kind: str | None, tier: str, value: Price) -> Penalty:
        """The penalty that a key means, if it can take this value at this tier."""
        penalty = self.named(key, kind)
        if penalty is None:
            raise CaseError(f"no such penalty; {suggest(key, self._penalties)} (a plugin's needs that plugin)")
        if kind not in (None, penalty.entity):
            raise CaseError(f"this prices a {penalty.entity}, not a {kind}; move it there")
        if tier not in penalty.tiers:
            raise CaseError(f"cannot be set at the {tier} tier; set it at the {' or '.join(penalty.tiers)} tier")
        if isinstance(value, tuple):
            if not penalty.piecewise:
                raise CaseError("takes one number, not segments; give a number")
            _check_segments(value)
        cheapest = value[0].cost if isinstance(value, tuple) else value
        if cheapest < 0 and penalty.category != Category.REGULARIZATION:
            raise CaseError(f"{cheapest:g} would pay for violations without end; give 0 or more")
        if max(abs(cheapest), abs(_number(value))) >= _HIGHEST_PRICE:
            raise CaseError(f'{_number(value):g} is more than a solver takes; lower it, or make its family "hard"')
        return penalty


def _all_overrides(case: Case, entities: Mapping[str, Entities]) -> Iterator[Override]:
    yield Override(penalties=case.penalties, origin=case.place_of("penalties"))
    for kind in case.PLURALS:
        for record, number in zip(entities[kind].records, entities[kind].ids, strict=True):
            prices: Prices = record.penalties
            if prices:
                yield Override(kind=kind, entity=number, penalties=prices, origin=record.origin)
    yield from case.overrides


def _check_segments(segments: tuple[Segment, ...]) -> None:
    if not segments or segments[-1].depth_mw is not None:
        raise CaseError("the last segment must be unbounded, or some loads cannot be met; leave out its depth_mw")
    if any(segment.depth_mw is None or segment.depth_mw < 0 for segment in segments[:-1]):
        raise CaseError("every segment but the last needs a depth_mw of 0 or more; give one")
    if any(later.cost < earlier.cost for earlier, later in pairwise(segments)):
        raise CaseError("a segment is cheaper than the one before, so it would be used first; list them by rising cost")


def _number(value: Price) -> float:
    return value[-1].cost if isinstance(value, tuple) else value


def _plain(value: Price) -> float | list[dict[str, Any]]:
    return [asdict(segment) for segment in value] if isinstance(value, tuple) else value
