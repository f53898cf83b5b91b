"""Lays the CSV and Parquet files that `[tables]` names over a case."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any, get_args, get_origin

import attrs
import numpy as np

from cobre._case.branching import Change, Outcome
from cobre._case.calendar import middle_of
from cobre._case.directory import Directory
from cobre._case.entities import Observation
from cobre._case.fields import frozen_prices, varies_by_block
from cobre._case.grids import from_grid, laid_over, shape_fault
from cobre._case.model import Case, Correlation, Override
from cobre._case.tables import ColumnType, Frame, Table, column_name, read_table
from cobre._case.text import beside
from cobre._errors import CaseError, Faults, choose_from, suggest
from cobre._limits import CORRELATED, LAGS

VALUES = "values"
BRANCHES = {"outcomes": "outcome", "nodes": "node"}
"""The tables of changes, each with the column that says where a row's change holds."""
_WHEN: dict[str, ColumnType] = {"stage": "integer", "date": "date", "month": "integer", "season": "integer"}
PAIR_COLUMNS: dict[str, ColumnType] = {"first": "name", "second": "name", "correlation": "number"}


def _staged_fields(record: type) -> dict[str, bool]:
    """The fields that may vary by stage, and whether each may vary by block too."""
    return {f.name: by_block for f in attrs.fields(record) if (by_block := varies_by_block(f)) is not None}


staged_fields: Callable[[type], Mapping[str, bool]] = cache(_staged_fields)


@cache
def record_lists() -> dict[str, tuple[type, tuple[str, ...]]]:
    """The fields that are lists of flat records, with the record's class and the kinds that have the field."""
    found: dict[str, tuple[type, tuple[str, ...]]] = {}
    for kind, owner in Case.RECORD_TYPES.items():
        for field in attrs.fields(owner):
            record = get_args(field.type)[0] if get_origin(field.type) is tuple else None
            if record is not None and attrs.has(record) and "stages" not in attrs.fields_dict(record):
                found[field.name] = record, (*found.get(field.name, (record, ()))[1], kind)
    return found


def table_keys() -> list[str]:
    return [VALUES, *BRANCHES, *record_lists()]


def with_tables(
    case: Case, tables: Mapping[str, tuple[str | Frame, ...]], file: Path, price_keys: Collection[str], faults: Faults
) -> Case:
    filled: set[tuple[str, str, int]] = set()
    for key, names in tables.items():
        if key not in table_keys():
            faults.add(f"{file}: tables.{key}", f"no such table; {suggest(key, table_keys())}")
            faults.incomplete = True
            continue
        for name in names:
            with faults.reading():
                path = name if isinstance(name, Frame) else beside(file, name)
                if key == VALUES:
                    case = _with_values(case, path, price_keys)
                elif key in BRANCHES:
                    case = _with_changes(case, key, path, price_keys)
                else:
                    case = _with_records(case, key, path, filled)
    return case


def with_matrix(correlation: Correlation, file: Path) -> Correlation:
    """A correlation whose table has been read. Pairs that it leaves out are uncorrelated."""
    if correlation.table is None:
        return correlation
    if correlation.matrix:
        raise CaseError(f"{correlation.origin}: has both a matrix and a table; keep one")
    table = read_table(beside(file, correlation.table), PAIR_COLUMNS)
    table.require(*PAIR_COLUMNS)
    members = list(dict.fromkeys([*correlation.members, *table.columns["first"], *table.columns["second"]]))
    CORRELATED.check(len(members), table.file)
    position = {member: index for index, member in enumerate(members)}
    matrix = np.eye(len(members))
    seen: dict[frozenset[int], float] = {}
    for row, (first, second, value) in enumerate(table.rows(*PAIR_COLUMNS)):
        i, j = position[first], position[second]
        if abs(value) > 1 + 1e-6 or seen.setdefault(frozenset((i, j)), value) != value:
            raise CaseError(f"{table.place(row)}: give each pair one correlation, from -1 to 1")
        matrix[i, j] = matrix[j, i] = value
    return attrs.evolve(correlation, members=tuple(members), matrix=tuple(map(tuple, matrix.tolist())), table=None)


def _owner_columns(kinds: Collection[str]) -> dict[str, ColumnType]:
    return {name: word for kind in kinds for name, word in ((kind, "name"), (f"{kind}_id", "integer"))}  # type: ignore[misc]


def _owners(case: Case, table: Table, kinds: Collection[str]) -> tuple[str, list[int]]:
    """The kind of entity that a table is about, and the position of each row's entity."""
    present = [(kind, name) for kind in kinds for name in (kind, f"{kind}_id") if name in table.columns]
    if len(present) != 1:
        raise CaseError(f"{table.file}: needs exactly one column that names the entity, out of {', '.join(kinds)}")
    kind, column = present[0]
    table.require(column)
    if not table.row_numbers:
        raise CaseError(f"{table.file}: has no rows; fill it, or take it out of [tables]")
    directory, faults = Directory(kind, case.records(kind)), Faults()
    positions = {}
    for row, word in enumerate(table.columns[column]):
        if word not in positions:
            positions[word] = -1
            with faults.gathering(table.place(row)):
                positions[word] = directory.find_typed(word)
    faults.raise_any()
    return kind, [positions[word] for word in table.columns[column]]


def block_counts(case: Case) -> list[int]:
    return [len(stage.block_hours or (1,)) for stage in case.stages]


def _by_stage(case: Case, table: Table) -> Table:
    """A table of values with the column `stage`. A row for a month or a season stands for each stage that is in it."""
    if len(given := [name for name in _WHEN if name in table.columns]) > 1:
        raise CaseError(f"{table.file}: the columns {given[0]!r} and {given[1]!r} both say when; keep one")
    [when] = given or ["stage"]
    table.require(when)
    if when == "stage":
        return table
    known = {"month": range(1, 13), "season": [season.id for season in case.seasons]}
    own = [middle_of(stage).month if when == "month" else stage.season for stage in case.stages]
    rows, stages, faults = [], [], Faults()
    for row, cell in enumerate(table.columns[when]):
        if when == "date":
            found = [index for index, stage in enumerate(case.stages) if stage.holds(cell)]
            if not found:
                faults.add(table.place(row), f"no stage holds {cell}; mend the date, or remove the row")
        else:
            found = [index for index, value in enumerate(own) if value == cell]
            if cell not in known[when]:
                faults.add(table.place(row), f"there is no {when} {cell}; {choose_from(known[when])}")
        rows += [row] * len(found)
        stages += found
    if table.row_numbers and not rows and not faults:
        faults.add(table.file, f"no stage is in a {when} that it names; mend it, or take it out of [tables]")
    faults.raise_any()
    columns = {name: [cells[row] for row in rows] for name, cells in table.columns.items() if name != when}
    return attrs.evolve(table, columns=columns | {"stage": stages}, row_numbers=[table.row_numbers[r] for r in rows])


def _with_values(case: Case, path: Path | Frame, price_keys: Collection[str]) -> Case:
    staged = [name for record in case.RECORD_TYPES.values() for name in staged_fields(record)]
    numbers = dict.fromkeys([*price_keys, *staged], "number")
    types: dict[str, Any] = {**_owner_columns(case.LISTS), **_WHEN, "block": "integer", **numbers}
    table = _by_stage(case, read_table(path, types))
    kind, owners = _owners(case, table, case.LISTS)
    counts, faults = block_counts(case), Faults()
    keys = [(owner, stage, block) for owner, (stage, block) in zip(owners, table.rows("stage", "block"), strict=True)]
    seen: dict[tuple[int, int, int | None], int] = {}
    for row, key in enumerate(keys):
        _, stage, block = key
        if not 0 <= stage < len(counts):
            faults.add(table.place(row), f"there is no stage {stage}; stages count from 0 to {len(counts) - 1}")
        elif block is not None and not 0 <= block < counts[stage]:
            faults.add(table.place(row), f"there is no block {block}; blocks count from 0 to {counts[stage] - 1}")
        elif seen.setdefault(key, row) != row:
            faults.add(table.place(row), f"repeats the {kind}, stage and block of {table.place(seen[key])}; keep one")
    faults.raise_any()
    records, fields = list(case.records(kind)), staged_fields(case.RECORD_TYPES[kind])
    prices: dict[int, dict[str, float]] = defaultdict(dict)
    for name in (name for name in table.columns if name in numbers):
        rows = [(row, cell) for row, cell in enumerate(table.columns[name]) if cell is not None]
        if name not in fields and (name not in price_keys or kind == "parameter"):
            faults.add(str(path), f"a {kind} has no {name}; {suggest(name, fields)}")
        elif not fields.get(name) and (by_block := [row for row, _ in rows if keys[row][2] is not None]):
            faults.add(table.place(by_block[0]), f"{name} cannot vary by block; put it in a row with no block")
        elif name in fields:
            table.check_range(name, attrs.fields_dict(case.RECORD_TYPES[kind])[name], faults)
            cells = defaultdict(list)
            for row, cell in rows:
                cells[keys[row][0]].append((keys[row][1], keys[row][2], cell))
            for owner, laid in cells.items():
                with faults.gathering(f"{path}: {kind} {records[owner].name!r}, {name}"):
                    records[owner] = _laid(records[owner], name, laid, counts)
        else:
            for row, cell in rows:
                prices[row][name] = cell
    faults.raise_any()
    ids = Directory(kind, records).ids
    overrides = (
        Override(
            kind=kind, entity=ids[keys[r][0]], stages=(keys[r][1],), penalties=frozen_prices(p), origin=table.place(r)
        )
        for r, p in sorted(prices.items())
    )
    changes: dict[str, Any] = {case.LISTS[kind]: tuple(records), "overrides": (*case.overrides, *overrides)}
    return attrs.evolve(case, **changes)


def _with_changes(case: Case, key: str, path: Path | Frame, price_keys: Collection[str]) -> Case:
    """Each row is a change in an outcome or a node. An outcome that the case does not list is made from its rows."""
    word = BRANCHES[key]
    staged = [name for record in case.RECORD_TYPES.values() for name in staged_fields(record)]
    numbers = dict.fromkeys([*price_keys, *staged], "number")
    when: dict[str, Any] = {**_WHEN, "probability": "number"} if word == "outcome" else {}
    types: dict[str, Any] = {word: "name", **_owner_columns(case.LISTS), **when, "block": "integer", **numbers}
    table = read_table(path, types)
    table.require(word)
    if table.columns.keys() & _WHEN.keys():
        table = _by_stage(case, table)
    kind, owners = _owners(case, table, case.LISTS)
    ids, keys = Directory(kind, case.records(kind)).ids, [name for name in table.columns if name in numbers]
    changes: dict[str, list[Change]] = defaultdict(list)
    chances: dict[str, float] = {}
    seen: dict[tuple[Any, ...], int] = {}
    for row, (name, stage, block, chance, *cells) in enumerate(
        table.rows(word, "stage", "block", "probability", *keys)
    ):
        if (first := seen.setdefault((str(name), owners[row], stage, block), row)) != row:
            raise CaseError(
                f"{table.place(row)}: repeats the {word}, {kind}, stage and block of {table.place(first)}; keep one"
            )
        if chance is not None and (not 0 <= chance <= 1 or chances.setdefault(str(name), chance) != chance):
            raise CaseError(f"{table.place(row)}: give each outcome one probability, from 0 to 1")
        changes[str(name)].append(
            Change(
                kind=kind,
                entity=ids[owners[row]],
                stages=None if stage is None else (stage,),
                blocks=None if block is None else (block,),
                values={key: cell for key, cell in zip(keys, cells, strict=True) if cell is not None},
                origin=table.place(row),
            )
        )
    for own in changes.values():
        own.sort(key=lambda change: change.blocks is not None)  # a block's row beats its stage's
    branches: dict[str, Any] = {key: _with_listed_changes(getattr(case, key), changes, chances, word, table.file)}
    listed, notes = {branch.name for branch in getattr(case, key)}, case.notes
    if listed and (new := [name for name in changes if name not in listed]):
        notes += (
            f"{table.file}: adds outcomes to those that the case lists, such as {new[0]!r}; mend it if it is misspelt",
        )
    return attrs.evolve(case, notes=notes, **branches)


def _with_listed_changes(
    listed: Sequence[Any], changes: Mapping[str, list[Change]], chances: Mapping[str, float], word: str, file: str
) -> tuple[Any, ...]:
    """One name may stand for several outcomes, each in its own stages. Each takes the rows of those stages."""
    branches, names = list(listed), {branch.name for branch in listed}
    for name, own in changes.items():
        if name not in names and word == "node":
            raise CaseError(f"{own[0].origin}: no node is called {name!r}; {suggest(name, names)}")
        if name not in names:
            stages = sorted({stage for change in own for stage in change.stages or ()})
            branches.append(Outcome(name=name, stages=tuple(stages) or None, origin=f"{file}: outcome {name!r}"))
    placed: set[int] = set()
    for position, branch in enumerate(branches):
        held = getattr(branch, "stages", None)
        own = [c for c in changes.get(branch.name, ()) if held is None or c.stages is None or c.stages[0] in held]
        placed.update(map(id, own))
        branches[position] = attrs.evolve(
            branch, changes=(*branch.changes, *(change for change in own if change.values))
        )
        if branch.name in chances:
            branches[position] = attrs.evolve(branches[position], probability=chances[branch.name])
    for name, own in changes.items():
        for change in (change for change in own if id(change) not in placed):
            raise CaseError(
                f"{change.origin}: the outcome {name!r} is not in this stage; add the stage to its `stages`"
            )
    return tuple(branches)


def _laid(record: Any, name: str, cells: list[tuple[int, int | None, float]], counts: list[int]) -> Any:
    base = getattr(record, name)
    if shape_fault(base, counts):
        return record  # validation reports it, at the place where it stands
    grid = laid_over(base, cells, counts)
    for stage, count in enumerate(counts):
        if np.isnan(grid[stage, :count]).any():
            raise CaseError(f"stage {stage} has no value; give every stage a row, or the entity a value of its own")
    return attrs.evolve(record, **{name: from_grid(grid, counts)})


def _column_type(field: "attrs.Attribute[Any]") -> ColumnType:
    kinds = {field.type, *get_args(field.type)}
    return "date" if date in kinds else "integer" if int in kinds else "number"


def _with_records(case: Case, key: str, path: Path | Frame, filled: set[tuple[str, str, int]]) -> Case:
    """Rows replace what the entity had, and add to what this file's other tables gave it."""
    record, kinds = record_lists()[key]
    fields = attrs.fields_dict(record)
    lists = [name for name, field in fields.items() if get_origin(field.type) is tuple]
    types = _owner_columns(kinds) | {name: _column_type(field) for name, field in fields.items() if name not in lists}
    types |= {f"{name}_{n}": "number" for name in lists for n in range(1, LAGS.most + 1)}
    table = _dated_inflows(case, path, types) if record is Observation else read_table(path, types)
    kind, owners = _owners(case, table, kinds)
    table.require(*(name for name, field in fields.items() if field.default is attrs.NOTHING and name not in lists))
    faults = Faults()
    for column in table.columns:
        if field := fields.get(column) or fields.get(re.sub(r"_\d+$", "", column)):
            table.check_range(column, field, faults)
    faults.raise_any()
    columns = {name: table.columns[name] for name in fields if name in table.columns}
    columns |= {name: list(_gathered(table, name)) for name in lists}
    found = defaultdict(list)
    for owner, *cells in zip(owners, *columns.values(), strict=True):
        found[owner].append(
            record(**{name: cell for name, cell in zip(columns, cells, strict=True) if cell is not None})
        )
    records = list(case.records(kind))
    for owner, rows in found.items():
        earlier = getattr(records[owner], key) if (key, kind, owner) in filled else ()
        records[owner] = attrs.evolve(records[owner], **{key: (*earlier, *rows)})
        filled.add((key, kind, owner))
    changes: dict[str, Any] = {case.LISTS[kind]: tuple(records)}
    return attrs.evolve(case, **changes)


def _dated_inflows(case: Case, path: Path | Frame, types: Mapping[str, ColumnType]) -> Table:
    """A table with a row for each plant and date, from one like that or from a sheet with a column for each plant."""
    directory = Directory("hydro", case.hydros)
    headers = Counter(map(column_name, directory.names))
    plants = {
        header: number
        for name, number in zip(directory.names, directory.ids, strict=True)
        for header in (column_name(name), f"id:{number}")
        if header and header not in (*types, "date") and headers[header] < 2
    }
    table = read_table(path, {**types, "date": "date", **dict.fromkeys(plants, "number")})
    columns = {"start" if name == "date" else name: cells for name, cells in table.columns.items()}
    if len(columns) < len(table.columns):
        raise CaseError(f"{path}: the columns 'date' and 'start' mean the same; keep one")
    if not (wide := [name for name in columns if name in plants]):
        return attrs.evolve(table, columns=columns)
    if mixed := sorted(columns.keys() - {*wide, "start", "end"}):
        raise CaseError(f"{path}: has a column for the plant {wide[0]!r}, and also {mixed[0]!r}; use one layout")
    if empty := [name for name in wide if all(cell is None for cell in columns[name])]:
        raise CaseError(f"{path}: the column {empty[0]!r} is empty; fill it or remove it")
    cells = [(row, name) for name in wide for row, cell in enumerate(columns[name]) if cell is not None]
    long: dict[str, list[Any]] = {
        name: [columns[name][row] for row, _ in cells] for name in ("start", "end") if name in columns
    }
    long["hydro_id"] = [plants[name] for _, name in cells]
    long["inflow_m3s"] = [columns[name][row] for row, name in cells]
    return attrs.evolve(table, columns=long, row_numbers=[table.row_numbers[row] for row, _ in cells])


def _gathered(table: Table, name: str) -> Iterator[tuple[float, ...]]:
    """The columns NAME_1, NAME_2, ... of each row, up to the last that is filled."""
    width = max((n for n in range(1, LAGS.most + 1) if f"{name}_{n}" in table.columns), default=1)
    for cells in table.rows(*(f"{name}_{n}" for n in range(1, width + 1))):
        length = max((n + 1 for n, cell in enumerate(cells) if cell is not None), default=0)
        yield tuple(cell or 0.0 for cell in cells[:length])
