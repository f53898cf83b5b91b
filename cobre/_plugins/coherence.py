"""Checks that the declarations of all plugins fit together, and with the engine's own names."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from cobre._build.measures import RiskMeasure
from cobre._build.stage import Stage
from cobre._case.entities import Equipment
from cobre._case.kinds import Kind
from cobre._case.model import Case
from cobre._errors import suggest
from cobre._penalty import SYSTEM, Penalty
from cobre._study.entities import Entities
from cobre._study.face import Study

_COLUMNS = {"scenario", "stage", "stages", "block", "hours", "date", "month", "season"} | {"node", "outcome", "blocks"}
_FLAGS = {
    "with",
    "plugin",
    "format",
    "solver",
    "method",
    "rules",
    "seed",
    "out",
    "values",
    "case",
    "penalty",
    "help",
} | {"reader"}
_TABLES = {"costs", "slacks", "violations", "scenarios", "cuts", "feasibility_cuts", "convergence", SYSTEM}


def faults_between(
    kinds: Mapping[str, Kind], penalties: Mapping[str, Penalty], measures: Mapping[str, RiskMeasure]
) -> Iterator[tuple[Any, str]]:
    """Each declaration at fault, with what is wrong and the cure."""
    yield from _kind_faults(kinds, penalties)
    yield from _penalty_faults(penalties, [*Case.PLURALS, *kinds, SYSTEM])
    owners: dict[str, str] = {}
    for measure in measures.values():
        for key in measure.options:
            if (owner := owners.setdefault(key.name, measure.name)) != measure.name:
                yield measure, f"the risk measures {owner!r} and {measure.name!r} both have {key.name!r}; rename one"


def _attributes(*classes: type) -> set[str]:
    return {name for own in classes for name in (*dir(own), *own.__annotations__)}


def _kind_faults(kinds: Mapping[str, Kind], penalties: Mapping[str, Penalty]) -> Iterator[tuple[Any, str]]:
    all_kinds = [*Case.PLURALS, *kinds]
    taken_names = {*Case.LISTS, SYSTEM, "sum", *_COLUMNS, *_FLAGS}
    taken_plurals = {*_attributes(Case, Study, Stage), *_TABLES}
    taken_keys = {*_attributes(Entities), *attrs.fields_dict(Equipment), *_COLUMNS}
    for kind in kinds.values():
        for word, taken in ((kind.name, taken_names), (kind.plural, taken_plurals)):
            if word in taken:
                yield kind, f"the kind {kind.name!r} cannot use the word {word!r}, which is taken; choose another"
            taken.add(word)
        for key in kind.keys:
            in_tables = key.varies and (key.name in all_kinds or key.name in penalties)
            if key.name in taken_keys or in_tables:
                yield kind, f"the kind {kind.name!r} cannot have a key {key.name!r}, which is taken; rename or drop it"
            if key.refers and key.refers not in all_kinds:
                cure = suggest(str(key.refers), all_kinds)
                yield kind, f"{kind.name}.{key.name} refers to {key.refers!r}, which is no kind of entity; {cure}"
            if key.name == "bus" and key.refers != "bus":
                yield kind, f'{kind.name}.bus must name a bus; give it refers="bus"'


def _penalty_faults(penalties: Mapping[str, Penalty], kinds: list[str]) -> Iterator[tuple[Any, str]]:
    for penalty in penalties.values():
        if penalty.entity not in kinds:
            yield (
                penalty,
                f"the penalty {penalty.name} is priced by {penalty.entity!r}, and no plugin declares that kind of "
                f"entity; return a Kind from cobre_kinds, or {suggest(penalty.entity, kinds)}",
            )
        if penalty.fallback is None:
            continue
        other = penalties.get(penalty.fallback)
        if other is None or other.fallback or (other.entity, other.unit) != (penalty.entity, penalty.unit):
            yield (
                penalty,
                f"{penalty.name} cannot fall back on {penalty.fallback!r}; "
                "name a declared penalty of the same entity and unit that has no fallback of its own",
            )
