"""What a list of changes does to one stage: for each value that it reaches, a factor and a number to add."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from cobre._case.branching import Change, NewValue, Times
from cobre._case.directory import Directory
from cobre._case.fields import Ref
from cobre._case.grids import shape_fault
from cobre._case.model import Case
from cobre._case.scalars import numbers_in, out_of_range
from cobre._case.shapes import block_counts, staged_fields
from cobre._case.structure import keys_of
from cobre._errors import CaseError, suggest
from cobre._penalty import SYSTEM
from cobre._study.cascade import Cascade
from cobre._study.entities import Entities, directory_of
from cobre._types import Floats

_FITTED_ONCE = "the production model is fitted once, for every node and outcome; change productivity_mw_per_m3s instead"
_FIXED = {
    (
        "hydro",
        "filling_min_rate_m3s",
    ): "it sets the filling targets of earlier stages, which cannot know what comes; change min_storage_hm3 instead",
    ("hydro", "inflow_factor"): "it scales the inflow model, which all outcomes share; multiply inflow_m3s instead",
    ("hydro", "specific_productivity_mw_per_m3s_per_m"): _FITTED_ONCE,
    ("hydro", "integrated_productivity_mw_per_m3s"): _FITTED_ONCE,
    ("hydro", "reference_storage_hm3"): _FITTED_ONCE,
    ("hydro", "reference_outflow_m3s"): _FITTED_ONCE,
}


class Target(NamedTuple):
    """One key, or one penalty, of one entity."""

    kind: str
    position: int
    key: str


class Edit(NamedTuple):
    """new value = factor x old value + added, in each block."""

    factors: tuple[float, ...]
    added: tuple[float, ...]

    def of(self, old: Floats | float) -> Floats:
        """With a factor of 0, the old value may be infinite or missing."""
        factors = np.array(self.factors)
        return np.asarray(factors * np.where(factors == 0, 0.0, old) + self.added)


Edits: TypeAlias = Mapping[Target, Edit]


class _Reach(NamedTuple):
    """The field that a key of one kind stands for, and its targets, each with whether it may vary by block."""

    attribute: "attrs.Attribute[Any]"
    targets: list[tuple[Target, bool]]


class Editor:
    def __init__(self, case: Case, entities: Mapping[str, Entities], cascade: Cascade) -> None:
        self._case, self._entities, self._cascade = case, entities, cascade
        self._blocks = block_counts(case)
        self._directories = {kind: directory_of(own) for kind, own in entities.items()}
        self._directories["parameter"] = Directory("parameter", case.parameters)
        self._reached: dict[tuple[str | None, Ref | None, str], _Reach] = {}

    def apply(self, change: Change, stage: int, edits: dict[Target, Edit]) -> None:
        """Lay a change over the `edits` so far. Raises a CaseError, which has no place."""
        if change.blocks is not None and not 0 <= max(change.blocks, default=-1) < self._blocks[stage]:
            raise CaseError(f"blocks: stage {stage} has blocks 0 to {self._blocks[stage] - 1}; name some of those")
        for key, value in change.values.items():
            try:
                for target, by_block in self._targets(change, key, value):
                    edits[target] = self._composed(edits.get(target), value, stage, change.blocks, by_block)
            except CaseError as error:
                raise CaseError(f"{key}: {error}") from None

    def _composed(
        self, before: Edit | None, value: NewValue, stage: int, blocks: Sequence[int] | None, by_block: bool
    ) -> Edit:
        count = self._blocks[stage] if by_block else 1
        given = value[stage] if isinstance(value, tuple) else value
        if not by_block and (blocks is not None or isinstance(given, tuple)):
            raise CaseError("cannot vary by block; give one number for the stage")
        if blocks is None and isinstance(given, float):
            return Edit((0.0,) * count, (given,) * count)
        factors, added = map(list, before or ((1.0,) * count, (0.0,) * count))
        for block in range(count) if blocks is None else set(blocks):
            if isinstance(given, Times):
                factors[block] *= given.times
                added[block] = added[block] * given.times if given.times else 0.0
            else:
                factors[block], added[block] = 0.0, given[block] if isinstance(given, tuple) else given
        return Edit(tuple(factors), tuple(added))

    def _targets(self, change: Change, key: str, value: NewValue) -> Iterable[tuple[Target, bool]]:
        """What a change reaches by one key, and whether that may vary by block."""
        if isinstance(value, tuple) and (problem := shape_fault(value, self._blocks)):
            raise CaseError(problem)
        if reach := self._reached.get((change.kind, change.entity, key)):
            _check_value(reach.attribute, value)
            return reach.targets
        types = self._case.RECORD_TYPES
        kinds = [kind for kind in ([change.kind] if change.kind else types) if key in keys_of(types[kind])]
        if not kinds:
            return ((target, False) for target in self._prices(change, key, value))
        if not any(self._records(kind) for kind in kinds) and change.entity is None:
            raise CaseError(f"is a key of a {kinds[0]}, and the case has none; remove the change")
        return (target for kind in kinds for target in self._targets_of_kind(kind, change, key, value))

    def _targets_of_kind(self, kind: str, change: Change, key: str, value: NewValue) -> Iterator[tuple[Target, bool]]:
        """Every node of a tree may change the same key of the same entity, so a reach that has no fault is kept."""
        reach = _Reach(self._changeable(kind, key), [])
        _check_value(reach.attribute, value)
        for position in self._positions(kind, change):
            _check_record(kind, self._records(kind)[position], key)
            reach.targets.append((Target(kind, position, key), staged_fields(self._case.RECORD_TYPES[kind])[key]))
            yield reach.targets[-1]
        self._reached[kind, change.entity, key] = reach

    def _prices(self, change: Change, key: str, value: NewValue) -> Iterator[Target]:
        if self._cascade.named(key, change.kind) is None:
            kinds = [change.kind] if change.kind else self._case.RECORD_TYPES
            known = [name for kind in kinds for name in staged_fields(self._case.RECORD_TYPES[kind])]
            cure = suggest(key, [*known, *self._cascade.names, *self._case.LISTS])
            raise CaseError(
                f"is no key of {f'a {change.kind}' if change.kind else 'any entity'}, and no penalty; {cure}"
            )
        for price in [value.times] if isinstance(value, Times) else numbers_in(value):
            penalty = self._cascade.declared(key, change.kind, "stage", price)
        for position in [0] if penalty.entity == SYSTEM else self._positions(penalty.entity, change):
            yield Target(penalty.entity, position, penalty.name)

    def _changeable(self, kind: str, key: str) -> "attrs.Attribute[Any]":
        record_type = self._case.RECORD_TYPES[kind]
        if key not in staged_fields(record_type):
            raise CaseError(
                "has one value for the whole horizon. Cuts are shared between outcomes, and would be invalid if it "
                "differed between them; change a key that may vary by stage, or run a study for each value"
            )
        if reason := _FIXED.get((kind, key)):
            raise CaseError(reason)
        return attrs.fields_dict(record_type)[key]

    def _records(self, kind: str) -> Sequence[Any]:
        return self._case.parameters if kind == "parameter" else self._entities[kind].records

    def _positions(self, kind: str, change: Change) -> Sequence[int]:
        """A constraint with `for_each` stands for every one that is made from it."""
        records = self._records(kind)
        if change.entity is None:
            return range(len(records))
        made = [i for i, own in enumerate(records) if own.written_as == change.entity] if kind == "constraint" else []
        return made or [self._directories[kind].find(change.entity)]


def _check_value(attribute: "attrs.Attribute[Any]", value: NewValue) -> None:
    if isinstance(value, Times):
        if value.times < 0 and attribute.metadata.get("least", -math.inf) >= 0:
            raise CaseError("cannot be negative; give a factor of 0 or more")
    elif problem := out_of_range(attribute, min(found := numbers_in(value)), max(found)):
        raise CaseError(problem)


def _check_record(kind: str, record: Any, key: str) -> None:
    if kind == "thermal" and (record.lead_stages or record.lead_time_hours):
        raise CaseError(
            f"the power of thermal {record.name!r} is ordered and paid for in an earlier stage, before this is known, "
            "so the cuts on that order would be invalid; name the other thermals, or give this one no lead"
        )
    if kind == "parameter" and record.value is None:
        raise CaseError(f"the parameter {record.name!r} has no value of its own; change those that it is made from")
