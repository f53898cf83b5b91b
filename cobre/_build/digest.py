"""Digests of the parts of a case. They tell a user which inputs changed since a policy was trained.

A policy of format 1 has no other fingerprint, so what goes into a digest must never change.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from functools import cache
from operator import attrgetter
from typing import Any

import attrs
import numpy as np

from cobre._case.shapes import staged_fields
from cobre._case.structure import keys_of
from cobre._model.stage_lp import StageLP, group_names, names_of
from cobre._penalty import Category
from cobre._study.entities import directory_of
from cobre._study.study import Resolved
from cobre._types import Bools

_LONG_LIST = 20
HARMLESS = frozenset(
    {
        "initial_storage_hm3 of the hydros",
        "recent_inflows of the hydros",
        "inflow_scenarios of the hydros",
        "committed_mw of the thermals",
        "past_releases of the hydros",
        "initial_total of the constraints",
    }
)
"""The parts that say where a study starts, or what it replays. As a rule, cuts hold whatever these are."""


def digests(study: Resolved, lps: Sequence[StageLP], applies: Mapping[str, Bools]) -> dict[str, str]:
    """A digest of each part of the case that goes into its Model.

    A key at its default is left out, so that one added to the format leaves stored digests as they are.
    """
    return {name: _digest(value) for name, value in _parts(study, lps, applies)}


def _parts(study: Resolved, lps: Sequence[StageLP], applies: Mapping[str, Bools]) -> Iterator[tuple[str, object]]:
    case = study.case
    yield "the stages", case.stages
    yield "the states", list(names_of(lps[0].state_groups, study.labels))
    terms = {term for lp in lps for term, category in lp.terms.items() if category != Category.LAST_RESORT}
    yield "the cost terms", sorted(terms)
    hard = set()
    for lp in lps:
        hard.update(group_names(lp.row_groups)[lp.blamable_rows].tolist())
    yield "the hard limits", sorted(hard)
    for name in ("horizon", "seasons", "uncertainty", "risk", "families"):
        yield f"[{name}]", getattr(case, name)
    yield (
        "the correlations",
        [
            (c.kind, [study.entities[c.kind].find(member) for member in c.members], np.array(c.matrix), c.stages)
            for c in case.correlations
        ],
    )
    for name in ("groups", "outcomes", "nodes", "later_stages"):
        if getattr(case, name):
            yield f"the {name.replace('_', ' ')}", getattr(case, name)
    if case.priorities.order:
        yield "[priorities]", case.priorities
    find_hydro = directory_of(study.entities["hydro"]).find
    yield (
        "the parameters",
        {p.name: p if p.hydro is None else attrs.evolve(p, hydro=find_hydro(p.hydro)) for p in case.parameters},
    )
    for kind, plural in case.PLURALS.items():
        entities = (study.as_written if kind == "hydro" else study.entities)[kind]
        for key, field in keys_of(case.RECORD_TYPES[kind]).items():
            values = [getattr(record, key) for record in entities.records]
            if key not in ("id", "penalties", "description") and any(value != field.default for value in values):
                arrayed = (
                    entities.by_block(key) if key in staged_fields(case.RECORD_TYPES[kind]) else getattr(entities, key)
                )
                yield f"{key} of the {plural}", values if arrayed.dtype == object else arrayed
    for name, penalty in study.penalties.items():
        if isinstance(penalty.default, int | float) and name in applies:
            yield f"the default of {name}", float(penalty.default)
        if given := study.cascade.given(name):
            yield f"the price {name}", given


def _digest(value: object) -> str:
    text = f"[{', '.join(map(_item_json, value))}]" if isinstance(value, list) else _json(value)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _json(value: object) -> str:
    return json.dumps(value, sort_keys=True, check_circular=False, default=_plain)


def _item_json(item: object) -> str:
    """The same text as `_json`. A long list of records, such as a history, is quicker to write column by column."""
    if not isinstance(item, tuple) or len(item) < _LONG_LIST or len(set(map(type, item))) > 1:
        return _json(item)
    kind: type = type(item[0])
    columns = {}
    for key, default in sorted(_defaults(kind) or ()):
        cells = list(map(attrgetter(key), item))
        if (left_out := cells.count(default)) == len(cells):
            continue
        if left_out or (texts := _cells_json(cells)) is None:
            return _json(item)
        columns[key] = texts
    if not columns:
        return _json(item)
    record = "{" + ", ".join(f"{_json(key)}: %s" for key in columns) + "}"
    return f"[{', '.join([record % row for row in zip(*columns.values(), strict=True)])}]"


def _cells_json(cells: list[Any]) -> list[str] | None:
    """None unless they are all numbers, or all dates."""
    kinds = set(map(type, cells))
    if kinds <= {int, float}:
        return _json(cells)[1:-1].split(", ")
    if kinds == {date}:
        texts = {day: f'"{day}"' for day in set(cells)}
        return [texts[day] for day in cells]
    return None


def _plain(value: Any) -> Any:
    kind: type = type(value)
    if (defaults := _defaults(kind)) is not None:
        return {key: item for key, default in defaults if (item := getattr(value, key)) != default}
    if isinstance(value, date):
        return str(value)
    if isinstance(value, np.ndarray):
        return hashlib.sha256(np.nan_to_num(value + 0.0, nan=-1e300).astype("<f8").tobytes()).hexdigest()
    return dict(value) if isinstance(value, Mapping) else str(value)


@cache
def _defaults(kind: type) -> list[tuple[str, Any]] | None:
    """Each key of a record with its default, or None for any other type. A history has 100,000 records or more."""
    return [(key, field.default) for key, field in keys_of(kind).items()] if attrs.has(kind) else None
