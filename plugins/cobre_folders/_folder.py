"""A Cobre folder being read: its files, its stage numbering, and the entities drafted so far."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from math import inf
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import attrs
import numpy as np

from cobre import CaseError, Reading, Slip
from cobre.reading import (
    CELLS,
    ENTITIES,
    ColumnType,
    LaterStage,
    Table,
    choose_from,
    from_grid,
    laid_over,
    nearest,
    read_json,
    read_table,
    structure,
    suggest,
)
from cobre_folders._study_files import PastStage, PolicyGraph, Stage

CONFIG = "config.json"
CONFLICT = "an earlier row gives another value for the same thing; keep one"
_T = TypeVar("_T")
Draft: TypeAlias = dict[str, Any]
Cell: TypeAlias = tuple[int, int | None, float]
ID_COLUMNS = {
    "bus": "bus_id",
    "line": "line_id",
    "hydro": "hydro_id",
    "thermal": "thermal_id",
    "source": "ncs_id",
    "contract": "contract_id",
    "pump": "pumping_station_id",
    "constraint": "constraint_id",
}
_INTEGERS = ("_id", "_index", "lag")
_MAY_BE_INFINITE = ("max_", "bound_", "valid_", "outflow_max")
_SUBFOLDERS = ("system", "scenarios", "constraints")


class Folder:
    """`parsed` has the JSON files that were read already, to tell the version."""

    def __init__(self, reading: Reading, version: str, parsed: dict[Path, Any]) -> None:
        self._reading, self.version, self._parsed = reading, version, parsed
        self.root, self.penalties, self.faults = reading.path, reading.penalties, reading.faults
        self.drafts: dict[str, dict[int, Draft]] = {kind: {} for kind in (*ID_COLUMNS, "unit_group", "parameter")}
        self.stages: Sequence[Stage] = ()
        self.past_stages: Sequence[PastStage] = ()
        self.later_stages: Sequence[LaterStage] = ()
        self.graph = PolicyGraph(type="finite_horizon", annual_discount_rate=0.0)
        self.cycle: str | None = None
        self.block_counts: list[int] = []
        self.notes: dict[str, None] = {}
        self.unused: list[str] = []
        self.refused: list[str] = []
        self.known_files: set[str] = set()
        self._stage_index: dict[int, int] = {}

    def set_stages(self, stages: Sequence[Stage], past: Sequence[PastStage]) -> None:
        self.stages, self.past_stages = stages, past
        self.block_counts = [len(stage.blocks) for stage in stages]
        self._stage_index = {stage.id: index for index, stage in enumerate(stages)}

    def has(self, name: str) -> bool:
        self.known_files.add(name)
        return (self.root / name).exists()

    def place(self, name: str) -> str:
        return str(self.root / name)

    def json(self, name: str, kind: type[_T]) -> _T:
        self.known_files.add(name)
        before = len(self.faults)
        document = structure(self._raw(name), kind, self.place(name), faults=self.faults)
        self.faults.incomplete |= len(self.faults) > before
        return document

    def listed(self, name: str, key: str, kind: type[_T], *, required: bool = False) -> list[tuple[str, _T]]:
        """The entries of a file that holds one list, each with its place. Prices on an entry go to `penalties`."""
        if not self.has(name) and not required:
            return []
        raw = self._raw(name)
        entries = raw.get(key) if isinstance(raw, dict) else None
        if isinstance(entries, list) and hasattr(kind, "penalties"):
            self.make_room(len(entries), name)
            for entry in (entry for entry in entries if isinstance(entry, dict) and entry.get("penalties") is None):
                if prices := {k: entry.pop(k) for k in list(entry) if k in self.penalties}:
                    entry["penalties"] = prices
        entry_type: Any = kind
        file = self.place(name)
        found = getattr(structure(raw, _file_of(key, entry_type), file, faults=self.faults), key)
        return [(f"{file}: {key}[{index}]", entry) for index, entry in enumerate(found)]

    def _raw(self, name: str) -> Any:
        """A parsed file is handed out once, since its reader may change it."""
        path = self.root / name
        return self._parsed.pop(path) if path in self._parsed else read_json(path)

    def make_room(self, count: int, name: str) -> None:
        """Check the limits before a file's entities get their arrays."""
        ENTITIES.check(count, self.place(name))
        cells = len(self.stages) * max(self.block_counts)
        CELLS.check(cells * (count + sum(map(len, self.drafts.values()))), self.place(name))

    def table(self, name: str, required: Iterable[str], optional: Iterable[str] = ()) -> Table | None:
        """None if the file is absent or faulty."""
        if self.has(name):
            with self.faults.reading():
                table = read_table(self.root / name, {column: _type(column) for column in (*required, *optional)})
                table.require(*required)
                _check_finite(table)
                return table
        return None

    def draft(self, kind: str, number: int, place: str) -> Draft:
        """A dangling id is a fault, and gives a draft that goes nowhere."""
        if number not in self.drafts[kind]:
            self.faults.add(place, f"no {kind} has the id {number}; {choose_from(self.drafts[kind])}")
            self.faults.incomplete = True
            return defaultdict(list)
        return self.drafts[kind][number]

    def add(self, kind: str, number: int, draft: Draft) -> None:
        if number in self.drafts[kind]:
            self.faults.add(draft["origin"], f"another {kind} has the id {number}; give each its own")
        self.drafts[kind].setdefault(number, draft)

    def stage(self, stage_id: int, file: str) -> int | None:
        """The index of a study stage; None, with a note, for a stage outside the study."""
        if stage_id not in self._stage_index:
            problem = "entries for stages outside the study are not used; correct their stage_id, or remove them"
            self.note(Slip(f"{file}: {problem}", about="entries for stages outside the study"))
        return self._stage_index.get(stage_id)

    def boundary(self, stage_id: int | None) -> int | None:
        """The index of the first stage, in the study or after it, whose id is at least this."""
        if stage_id is None:
            return None
        return sum(stage.id < stage_id for stage in self.stages) + max(0, stage_id - self.stages[-1].id - 1)

    def rows(self, table: Table, kind: str, *columns: str) -> Iterator[tuple[int, Draft, tuple[Any, ...]]]:
        """Each row's number, its entity's draft, and the cells asked for."""
        drafts: dict[int, Draft] = {}
        for row, (number, cells) in enumerate(zip(table.columns[ID_COLUMNS[kind]], table.rows(*columns), strict=True)):
            if number not in drafts:
                drafts[number] = self.draft(kind, number, table.place(row))
            if "origin" in drafts[number]:
                yield row, drafts[number], cells

    def cell(self, stage_id: int, block: int | None, value: float, file: str, place: str) -> Cell | None:
        stage = self.stage(stage_id, file)
        if stage is not None and block is not None and not 0 <= block < self.block_counts[stage]:
            self.faults.add(place, f"stage {stage_id} has no block {block}; blocks count from 0")
            return None
        return None if stage is None else (stage, block, value)

    def once(self, seen: dict[Any, Any], key: object, value: object, place: str) -> None:
        """Two rows may say the same of one thing, but not differ."""
        if seen.setdefault(key, value) != value:
            self.faults.add(place, CONFLICT)

    def lay(self, draft: Draft, field: str, cells: Iterable[Cell | None], default: float | None = None) -> None:
        base = draft.get(field, default)
        grid = laid_over(base, [cell for cell in cells if cell], self.block_counts)
        grid[np.isnan(grid)] = 0.0
        draft[field] = from_grid(grid, self.block_counts)

    def lay_table(self, name: str, kind: str, fields: Mapping[str, str], *required: str) -> set[int]:
        """Lay a table by stage over the drafts, `fields` mapping its columns to theirs. Returns the ids in it."""
        table = self.table(name, (ID_COLUMNS[kind], "stage_id", *required), ("block_id", *fields))
        if table is None:
            return set()
        for column, field in fields.items():
            attribute = self._reading.keys(kind)[field]
            if column in table.columns and table.check_range(column, attribute, self.faults):
                default = attribute.default if isinstance(attribute.default, float) else None
                for number, cells in self.cells(
                    table, kind, column, self._reading.varies_by_block(kind, field)
                ).items():
                    self.lay(self.drafts[kind][number], field, cells, default)
        return set(table.columns[ID_COLUMNS[kind]])

    def cells(self, table: Table, kind: str, column: str, by_block: bool = True) -> dict[int, list[Cell | None]]:
        found: dict[int, list[Cell | None]] = defaultdict(list)
        seen: dict[Any, float] = {}
        for row, draft, (stage_id, block, value) in self.rows(table, kind, "stage_id", "block_id", column):
            if value is not None and block is not None and not by_block:
                self.faults.add(table.place(row), f"{column} cannot vary by block; put it in a row with no block_id")
            elif value is not None:
                self.once(seen, (draft["id"], stage_id, block), value, place := table.place(row))
                found[draft["id"]].append(self.cell(stage_id, block, value, table.file, place))
        return found

    def note(self, text: str) -> None:
        self.notes[text] = None

    def passes_over(self, name: str, why: str, cure: str) -> None:
        """Data that would change the answer if they were used. Keys that only tune the reference go in `unused`."""
        self.note(Slip(f"{self.place(name)}: is not used, since {why}; {cure}", about=name))

    def refuse(self, name: str, feature: str) -> None:
        self.refused.append(f"{feature} ({name})")

    def report_strays(self) -> None:
        """A misspelt file or folder would drop part of the case without a word."""
        for folder in _SUBFOLDERS:
            for path in sorted((self.root / folder).glob("[!.~]*")):
                name = f"{folder}/{path.name}"
                if name not in self.known_files and path.suffix.lower() in (".json", ".parquet", ".csv"):
                    self.faults.add(str(path), f"not a file of a Cobre case; {suggest(name, self.known_files)}")
        for path in sorted(self.root.glob("*/")):
            meant = nearest(path.name, _SUBFOLDERS)
            if meant and not self.has(meant) and any(f"{meant}/{p.name}" in self.known_files for p in path.glob("*")):
                self.faults.add(str(path), f"not a folder of a Cobre case; did you mean {meant!r}?")

    def report_refusals(self) -> None:
        if self.refused:
            features = "; ".join(dict.fromkeys(self.refused))
            self.faults.add(
                str(self.root), f"uses Cobre features that are not supported: {features}. Remove them to run"
            )


@cache
def _file_of(key: str, kind: Any) -> type:
    """The shape of a file that holds one list."""
    return attrs.make_class("File", {key: attrs.field(type=tuple[kind, ...])})


def _check_finite(table: Table) -> None:
    for column, cells in table.columns.items():
        for end in (inf, -inf) if _type(column) == "number" and not column.startswith(_MAY_BE_INFINITE) else ():
            if end in cells:
                raise CaseError(f"{table.place(cells.index(end))}, column {column}: is {end}; give a finite number")


def _type(column: str) -> ColumnType:
    return "integer" if column.endswith(_INTEGERS) else "date" if column.endswith("_date") else "number"
