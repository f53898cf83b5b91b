"""A study's input values as compact JSON. Nothing here names a key, so a plugin's kinds are kept like our own.

A value is one of:

    a number, text, a bool or null   the same in every stage; an infinite number is the text "inf"
    a list                           one value a stage, of which any may be a list with one a block
    {"digest", "count", "means"}     a long list, such as a history, with the mean of each of its columns
"""

import hashlib
import math
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from functools import cache
from operator import attrgetter
from typing import Any

import attrs
import numpy as np

from cobre._api.job import Job
from cobre._case.fields import Price, varies_by_block
from cobre._case.model import Case
from cobre._case.moments import day_number
from cobre._case.stage_names import STAGE_KEYS
from cobre._case.structure import keys_of
from cobre._study.prices import steps_of
from cobre._study.study import Resolved
from cobre._types import Floats

_LONGEST_SPELLED_OUT = 100
_TABLES_LEFT_OUT = {
    *("format", "name", "currency", "plugins"),  # summary.json has them
    *("penalties", "overrides", "tables", "changes"),  # the values that they lead to are kept
    *("stages", "run", "solver"),  # they are kept as the calendar and the flags left them
}
_KEYS_LEFT_OUT = {
    # They only spell the calendar, which is kept stage by stage.
    *(f"horizon.{key}" for key in ("start", "months", "weeks", "days", "hours", "block_shares", "chronological")),
    "run.workers",  # it changes no result
}


def values_of(job: Job) -> dict[str, Any]:
    """`entities` and `prices` go by kind or penalty, then by key for an entity, and last by the entity's name."""
    study = job.parts.resolved
    records = {kind: dict(zip(own.names, own.records, strict=True)) for kind, own in study.as_written.items()}
    records["parameter"] = {parameter.name: parameter for parameter in study.case.parameters}
    return {
        "entities": {
            kind: {"plural": study.case.LISTS[kind], "names": list(own), "keys": _keys(study, kind, own)}
            for kind, own in records.items()
            if own
        },
        "prices": dict(_prices(job)),
        "settings": dict(_settings(job)),
    }


def _keys(study: Resolved, kind: str, records: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {
        key.name: {name: _value(study, key, getattr(record, key.name)) for name, record in records.items()}
        for key in _written(study.case.RECORD_TYPES[kind])
        if key.name not in ("name", "penalties")
    }


def _written(record: type) -> Iterable["attrs.Attribute[Any]"]:
    return keys_of(record).values()


def _value(study: Resolved, key: "attrs.Attribute[Any]", value: Any) -> Any:
    """Stage numbers become dates, and ids become names, so that they mean the same in another case."""
    stages = study.case.stages
    if value is None:
        return True if key.name == "stages" else None  # no list of stages means all of them
    if kind := key.metadata.get("refers"):
        entities = study.as_written[kind]
        return value if isinstance(value, str) else entities.names[entities.find(value)]
    if key.name in STAGE_KEYS and key.type == tuple[int, ...] | None:
        chosen = set(value)
        return _by_stage([stage in chosen for stage in range(len(stages))])
    if key.name in STAGE_KEYS and key.type == int | None and value >= 0:
        return str(stages[value].start) if value < len(stages) else f"{value - len(stages)} stage(s) after the end"
    if varies_by_block(key) is not None and isinstance(value, tuple):
        return _by_stage([_by_stage([*map(_scalar, own)]) if isinstance(own, tuple) else _scalar(own) for own in value])
    return _constant(value)


def _by_stage(cells: list[Any]) -> Any:
    """One value stands for all, if they are alike. Lists by block stay in their stages."""
    return cells[0] if not isinstance(cells[0], list) and cells.count(cells[0]) == len(cells) else cells


def _scalar(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    return value if isinstance(value, int | str | None) else str(value)


def _constant(value: Any) -> Any:
    """Any value that does not go by stage. A short list or table is kept as text."""
    if isinstance(value, tuple | list) and value and attrs.has(type(value[0])):
        return _summed_up(len(value), _columns(value))
    if isinstance(value, tuple | list) and not value:
        return None
    if not isinstance(value, tuple | list | Mapping) and not attrs.has(type(value)):
        return _scalar(value)
    if _is_large_matrix(value):
        return {"digest": _digest((np.array(value, dtype="<f8") + 0.0).tobytes()), "count": len(value), "means": {}}
    text = _text(value)
    return text if len(text) <= _LONGEST_SPELLED_OUT else {"digest": _digest(text.encode()), "count": None, "means": {}}


def _is_large_matrix(value: Any) -> bool:
    """Such as a correlation, which would take long to spell out."""
    if not isinstance(value, tuple) or len(value) ** 2 <= _LONGEST_SPELLED_OUT:
        return False
    return all(isinstance(row, tuple) and len(row) == len(value) and set(map(type, row)) == {float} for row in value)


def _text(value: Any) -> str:
    kind: type = type(value)
    return _speller(kind)(value)


@cache
def _speller(kind: type) -> Callable[[Any], str]:
    """How values of a type are written. It is chosen once, since the nodes of a case may hold 100,000 values."""
    if attrs.has(kind):
        names = sorted(key.name for key in _written(kind))
        return lambda record: _table_text([(name, getattr(record, name)) for name in names])
    if issubclass(kind, Mapping):
        return lambda table: _table_text(sorted(table.items()))
    if issubclass(kind, tuple | list):
        return lambda items: f"[{', '.join(map(_text, items))}]"
    return "{:.12g}".format if issubclass(kind, float) else str


def _table_text(items: Iterable[tuple[object, object]]) -> str:
    return "{" + ", ".join([f"{key} = {_text(own)}" for key, own in items if own is not None]) + "}"


def _columns(rows: Sequence[Any]) -> dict[str, tuple[Floats, bool]]:
    """Each field of some records as numbers, and whether those are amounts that have a mean."""
    columns = {}
    for key in _written(type(rows[0])):
        cells = list(map(attrgetter(key.name), rows))
        kinds = set(map(type, cells)) - {type(None)}
        if kinds <= {int, float}:
            columns[key.name] = np.array(cells, dtype=float), key.type in (float, float | None)
        elif kinds == {date}:
            days = {cell: _code(cell) for cell in set(cells)}
            columns[key.name] = np.array([*map(days.get, cells)], dtype=float), False
        else:
            columns[key.name] = np.array([*map(_code, cells)], dtype=float), False
    return columns


def _code(cell: object) -> float:
    return day_number(cell) if isinstance(cell, date) else zlib.crc32(_text(cell).encode())


def _summed_up(count: int, columns: Mapping[str, tuple[Floats, bool]]) -> dict[str, Any]:
    """The order of the rows does not count."""
    table = np.array([cells for cells, _ in columns.values()]) + 0.0
    finite = {name: cells[np.isfinite(cells)] for name, (cells, is_amount) in columns.items() if is_amount}
    return {
        "digest": _digest(table[:, np.lexsort(table)].astype("<f8").tobytes()),
        "count": count,
        "means": {name: math.fsum(cells.tolist()) / len(cells) for name, cells in finite.items() if len(cells)},
    }


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _prices(job: Job) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each penalty that the case gives or that applies somewhere, as the cascade resolved it."""
    study, cascade = job.study, job.parts.resolved.cascade
    for name, penalty in study.penalties.items():
        given = any(cascade.given(own) for own in (name, penalty.fallback) if own)
        if not given and name not in job.parts.built.applies:
            continue
        cells = [[*map(_scalar, by_stage)] for by_stage in study.price(name).T.tolist()]
        for stage in range(study.stage_count):
            for entity in np.flatnonzero(cascade.in_segments(name, stage)).tolist():
                cells[entity][stage] = _segments(cascade.price(name, stage, entity))
        values = dict(zip(job.parts.resolved.labels[penalty.entity], map(_by_stage, cells), strict=True))
        yield name, {"kind": penalty.entity, "given": given, "values": values}


def _segments(price: Price) -> str:
    return ", then ".join(
        f"{step.cost:.12g}"
        + ("" if step.depth is None else f" for the next {step.depth:.12g}")
        + ("" if step.share is None else f" for {100 * step.share:.10g}% of the load")
        for step in steps_of(price)
    )


def _settings(job: Job) -> Iterator[tuple[str, Any]]:
    study, host = job.parts.resolved, job.parts.host
    case: Case = study.case
    for key in _written(type(case)):
        if key.name not in {*_TABLES_LEFT_OUT, *case.LISTS.values()}:
            yield from _flattened(study, key.name, key, getattr(case, key.name))
    yield from _flattened(study, "run", attrs.fields(Case).run, job.settings)
    yield "risk.measure", case.risk.measure or host.default(host.risk_measures)
    yield "solver.name", job.solver.solver.name
    yield from ((f"solver.{name}", _constant(value)) for name, value in job.solver.options.items())
    hours = [stage.block_hours or () for stage in case.stages]
    yield "stages.block_hours", _by_stage([list(own) if len(own) > 1 else own[0] for own in hours])
    yield "stages.season", _by_stage([stage.season for stage in case.stages])
    yield "stages.chronological", _by_stage([bool(stage.chronological) for stage in case.stages])
    if cuts := case.future_cuts:
        digest = _digest(cuts.rows.astype("<f8").tobytes() + _text([cuts.columns, cuts.after]).encode())
        yield "the cuts after the last stage", {"digest": digest, "count": len(cuts.rows), "means": {}}


def _flattened(study: Resolved, path: str, key: "attrs.Attribute[Any]", value: Any) -> Iterator[tuple[str, Any]]:
    """A table of the case as dotted keys. The entries of a short list go by their names, or else by position."""
    if path in _KEYS_LEFT_OUT:
        return
    if attrs.has(type(value)):
        for own in _written(type(value)):
            if own.name != "name":
                yield from _flattened(study, f"{path}.{own.name}", own, getattr(value, own.name))
    elif isinstance(value, Mapping):
        for name, own in value.items():
            yield f"{path}.{name}", _constant(own)
    elif _is_short_list_of_tables(value):
        seen = Counter[str]()
        for position, entry in enumerate(value):
            name = getattr(entry, "name", str(position))
            seen[name] += 1
            yield from _flattened(study, f"{path}[{name}{f' #{seen[name]}' * (seen[name] > 1)}]", key, entry)
    else:
        yield path, _value(study, key, value)


def _is_short_list_of_tables(value: object) -> bool:
    return isinstance(value, tuple) and 0 < len(value) <= _LONGEST_SPELLED_OUT and attrs.has(type(value[0]))
