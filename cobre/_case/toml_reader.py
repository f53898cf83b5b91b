"""Reads TOML cases, and lays overlays over a case of either kind."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import attrs

from cobre._case.calendar import with_stages
from cobre._case.long_tables import with_matrix, with_tables
from cobre._case.model import CASE_FORMAT, LISTS, PLURALS, Case, Override, Settings
from cobre._case.structure import keys_of, structure
from cobre._case.text import read_toml
from cobre._case.validate import check_size
from cobre._errors import CaseError, Faults, nearest
from cobre._limits import ENTITIES

_S = TypeVar("_S", bound=Settings)
_T = TypeVar("_T")
_CALENDAR = ("horizon", "stages", "seasons")
_MERGED = ("uncertainty", "risk", "run", "rules", "families", "solver")


def read_toml_case(path: Path, price_keys: Collection[str], faults: Faults) -> Case:
    """Raises if there is no case to go on with; adds to `faults` if there is."""
    raw = read_toml(path)
    if not raw:
        raise CaseError(f"{path}: is empty; `cobre init` writes an example to start from")
    case = _structured(raw, Case, path, faults)
    case = attrs.evolve(case, name=case.name or path.resolve().parent.name, files={"": str(path)}, tables={})
    case = with_stages(case)
    check_size(case)
    return with_tables(case, _table_lists(raw, path, faults), path, price_keys, faults)


def with_overlay(case: Case, path: Path, price_keys: Collection[str], faults: Faults) -> Case:
    raw = read_toml(path)
    if misplaced := sorted(raw.keys() & keys_of(Case).keys() - keys_of(Settings).keys()):
        raise CaseError(f"{path}: an overlay cannot hold {', '.join(misplaced)}; change entities in [tables] `values`")
    overlay = _structured(raw, Settings, path, faults)
    if overlay.solver.get("name", case.solver.get("name")) != case.solver.get("name", overlay.solver.get("name")):
        case = attrs.evolve(case, solver={})  # the options were another solver's
    changes = {key: merged(getattr(case, key), getattr(overlay, key), raw[key]) for key in _MERGED if key in raw}
    if overlay.families:
        changes["families"] = merged(_as_tables(case.families), _as_tables(overlay.families), None)
    prices = [Override(penalties=overlay.penalties, origin=f"{path}: [penalties]")] if overlay.penalties else []
    case = attrs.evolve(
        case,
        **changes,
        overrides=(*case.overrides, *prices, *overlay.overrides),
        constraints=_by_name(case.constraints, overlay.constraints),
        parameters=_by_name(case.parameters, overlay.parameters),
        correlations=overlay.correlations or case.correlations,
        plugins=attrs.evolve(case.plugins, require=(*case.plugins.require, *overlay.plugins.require)),
        files={
            **case.files,
            **{key: str(path) for name in (*_MERGED, "plugins") for key in _keys(name, raw.get(name))},
        },
    )
    check_size(case)
    return with_tables(case, _table_lists(raw, path, faults), path, price_keys, faults)


def _as_tables(families: Mapping[str, Any]) -> dict[str, Any]:
    """A bare mode as a table, so that a later mode keeps earlier options, and later options an earlier mode."""
    return {name: value if isinstance(value, Mapping) else {"mode": value} for name, value in families.items()}


def merged(base: _T, change: _T, raw: Any) -> _T:
    """`base` with the keys that `raw` sets taken from `change`. Named entries replace their namesakes."""
    result: Any = change
    if isinstance(raw, dict) and attrs.has(type(base)):
        keys = [key for key in raw if key in keys_of(type(base))]
        result = attrs.evolve(base, **{k: merged(getattr(base, k), getattr(change, k), raw[k]) for k in keys})  # type: ignore[misc]
    elif isinstance(change, Mapping) and isinstance(base, Mapping):
        result = {**base, **{key: merged(base.get(key), value, value) for key, value in change.items()}}
    elif isinstance(base, tuple) and isinstance(change, tuple) and all(hasattr(x, "name") for x in (*base, *change)):
        result = _by_name(base, change)
    return result  # type: ignore[no-any-return]


def _by_name(earlier: tuple[Any, ...], later: tuple[Any, ...]) -> tuple[Any, ...]:
    records, positions = list(earlier), {record.name: position for position, record in enumerate(earlier)}
    for record in later:
        if (position := positions.pop(record.name, None)) is None:
            records.append(record)
        else:
            keeps_id = getattr(record, "id", 0) is None
            records[position] = attrs.evolve(record, id=records[position].id) if keeps_id else record
    return tuple(records)


def _keys(key: str, raw: object) -> Iterator[str]:
    if isinstance(raw, dict):
        if key.count(".") == 1:
            yield key
        for name, value in raw.items():
            yield from _keys(f"{key}.{name}", value)
    elif raw is not None:
        yield key


def _table_lists(raw: dict[str, Any], path: Path, faults: Faults) -> Mapping[str, tuple[str, ...]]:
    tables = raw.get("tables", {})
    if isinstance(tables, dict):
        tables = {key: [names] if isinstance(names, str) else names for key, names in tables.items()}
    with faults.reading():
        return structure({"tables": tables}, Settings, str(path)).tables
    return {}


def _structured(raw: dict[str, Any], kind: type[_S], path: Path, faults: Faults) -> _S:
    if type(version := raw.get("format")) in (int, float) and version != CASE_FORMAT:
        raise CaseError(f"{path}: format: this version reads format {CASE_FORMAT} only; upgrade, or mend the number")
    for name in LISTS.values():
        if isinstance(raw.get(name), list):
            ENTITIES.check(len(raw[name]), f"{path}: {name}")
    slips, given = Faults(), set(raw)
    tables = raw.pop("tables", {})
    settings = structure(raw, kind, str(path), faults=slips)
    raw["tables"] = tables
    lost = {nearest(key, keys_of(kind)) for key in given - raw.keys()}
    calendar = tuple(f"{path}: {key}" for key in _CALENDAR)
    if lost & {*LISTS.values(), *_CALENDAR} or any(entry.startswith(calendar) for entry in slips.entries()):
        slips.raise_any()  # too much hangs on these for any further fault to be a real one
    faults.incomplete |= "tables" in lost
    with faults.gathering():
        slips.raise_any()
    if any(not entry.keys() - {*PLURALS, "stages"} for entry in raw.get("overrides", ())) and not slips:
        faults.add(f"{path}: overrides", "an entry changes nothing; give it a penalty with its price")
    changes: dict[str, Any] = {}
    for name in (*LISTS.values(), "overrides", "correlations"):
        if hasattr(settings, name):
            changes[name] = tuple(
                attrs.evolve(
                    record, origin=f"{path}: {name}[{i}]" + (f" ({record.name!r})" if name in LISTS.values() else "")
                )
                for i, record in enumerate(getattr(settings, name))
            )
    correlations = []
    for correlation in changes["correlations"]:
        with faults.gathering():
            correlations.append(with_matrix(correlation, path))
    changes["correlations"] = tuple(correlations)
    return attrs.evolve(settings, **changes)
