"""Digests of a case, by which a stored policy knows its own. What goes into one must never change."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from cobre._case.long_tables import staged_fields
from cobre._case.model import PLURALS, RECORD_TYPES
from cobre._case.structure import keys_of
from cobre._lp.compiled import names_of
from cobre._plugins.declarations import Category
from cobre._study.study import Study


def fingerprint(study: Study) -> dict[str, str]:
    """A digest of each part of the case that a cut depends on.

    A key at its default is left out, so that one added to the format leaves stored fingerprints as they are.
    """
    return {name: _digest(value) for name, value in _parts(study)}


def _parts(study: Study) -> Iterator[tuple[str, object]]:
    case = study.case
    yield "the stages", case.stages
    yield "the states", list(names_of(study._lps[0].state_groups, study._labels))
    terms = {term for lp in study._lps for term, category in lp.terms.items() if category != Category.LAST_RESORT}
    yield "the cost terms", sorted(terms)
    hard = set()
    for lp in study._lps:
        owners = np.repeat([group.name for group in lp.row_groups], [len(group.entities) for group in lp.row_groups])
        hard.update(owners[lp.blamable_rows].tolist())
    yield "the hard limits", sorted(hard)
    for name in ("horizon", "seasons", "uncertainty", "risk", "families"):
        yield f"[{name}]", getattr(case, name)
    yield (
        "the correlations",
        [
            (c.kind, [study.entities(c.kind).find(member) for member in c.members], np.array(c.matrix), c.stages)
            for c in case.correlations
        ],
    )
    find_hydro = study.hydros._directory.find
    yield (
        "the parameters",
        {p.name: p if p.hydro is None else attrs.evolve(p, hydro=find_hydro(p.hydro)) for p in case.parameters},
    )
    for kind, plural in PLURALS.items():
        entities = study._production._given if kind == "hydro" else study.entities(kind)
        for key, field in keys_of(RECORD_TYPES[kind]).items():
            values = [getattr(record, key) for record in entities.records]
            if key not in ("id", "penalties", "description") and any(value != field.default for value in values):
                arrayed = entities.by_block(key) if key in staged_fields(kind) else getattr(entities, key)
                yield f"{key} of the {plural}", values if arrayed.dtype == object else arrayed
    for name, penalty in study.penalties.items():
        if isinstance(penalty.default, int | float) and study.applies(name).any():
            yield f"the default of {name}", float(penalty.default)
        if given := study._cascade.given(name):
            yield f"the price {name}", given


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=_plain).encode()).hexdigest()[:16]


def _plain(value: Any) -> Any:
    if attrs.has(type(value)):
        return {
            key: item for key, field in keys_of(type(value)).items() if (item := getattr(value, key)) != field.default
        }
    if isinstance(value, np.ndarray):
        return hashlib.sha256(np.nan_to_num(value + 0.0, nan=-1e300).astype("<f8").tobytes()).hexdigest()
    return dict(value) if isinstance(value, Mapping) else str(value)
