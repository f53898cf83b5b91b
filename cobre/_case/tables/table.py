"""A table with typed columns, and the reading of one that programs write, in which nothing is skipped."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from attrs import Attribute, evolve, frozen

from cobre._case.dates import Habits, plain_date, read_date
from cobre._case.python_data import Frame
from cobre._case.scalars import LARGEST, SMALLEST, out_of_range, shown
from cobre._case.tables.cells import Numbers, decimal_mark, parse_column, plain_order, read_name, texts_in
from cobre._case.tables.files import NoHeader, read_sheet
from cobre._case.tables.sheet import as_word, column_name
from cobre._errors import CaseError, Faults, suggest

ColumnType: TypeAlias = Literal["number", "integer", "date", "name"]


@frozen
class Table:
    """Columns by name, with None for an empty cell."""

    file: str
    columns: Mapping[str, list[Any]]
    row_numbers: Sequence[int]
    row_word: str

    def place(self, row: int) -> str:
        return f"{self.file}: {self.row_word} {self.row_numbers[row]}"

    def rows(self, *names: str) -> Iterator[tuple[Any, ...]]:
        blank = [None] * len(self.row_numbers)
        return zip(*(self.columns.get(name, blank) for name in names), strict=True)

    def require(self, *names: str) -> None:
        faults = Faults()
        for name in names:
            if name not in self.columns:
                faults.add(self.file, f"the column {name!r} is missing; add it")
            elif None in self.columns[name]:
                faults.add(self.place(self.columns[name].index(None)), f"{name} is empty; fill it or remove the row")
        faults.raise_any()

    def check_range(self, column: str, attribute: "Attribute[Any]", faults: Faults) -> bool:
        """Whether a column's numbers lie in the range of a field of the model."""
        cells, before = [cell for cell in self.columns.get(column, ()) if isinstance(cell, int | float)], len(faults)
        for end in sorted({min(cells), max(cells)}) if cells else ():
            if problem := out_of_range(attribute, end, end):
                faults.add(f"{self.place(self.columns[column].index(end))}, column {column}", problem)
        return len(faults) == before


def with_rows(table: Table, rows: Sequence[int], **columns: list[Any]) -> Table:
    """Those rows, in that order and as often as they are listed, with some `columns` added."""
    taken = {name: [cells[row] for row in rows] for name, cells in table.columns.items()}
    return evolve(table, columns=taken | columns, row_numbers=[table.row_numbers[row] for row in rows])


def without_columns(table: Table, *names: str) -> Table:
    return evolve(table, columns={name: cells for name, cells in table.columns.items() if name not in names})


def read_table(path: Path | Frame, types: Mapping[str, ColumnType], figures: re.Pattern[str] | None = None) -> Table:
    """A table whose columns are all among `types`. A header that `figures` matches is kept, and heads numbers."""
    try:
        sheet = read_sheet(path, lambda row: sum(column_name(cell) in types for cell in row))
    except NoHeader as error:
        raise CaseError(f"{error}; name the columns, from {', '.join(list(types)[:8])}, ...") from None
    if misfits := sheet.misfits():
        raise CaseError(*misfits)
    faults = Faults()
    raw: dict[str, list[Any]] = {}
    for header, column in zip(sheet.headers, sheet.columns, strict=True):
        name = column_name(header)
        if figures and figures.fullmatch(written := as_word(header)):
            name, types = written, {**types, written: "number"}
        if name in raw:
            faults.add(sheet.file, f"the column {name!r} stands twice; keep one")
        elif name in types:
            raw[name] = column
        elif name or any(cell is not None for cell in column):
            faults.add(sheet.file, f"unknown column {shown(as_word(header))}; {suggest(name, types)}")
    unread = {name: cells for name, cells in raw.items() if not _is_typed(cells, types[name])}

    def texts(kind: ColumnType) -> set[str]:
        return texts_in(cells for name, cells in unread.items() if types[name] == kind)

    numbers, habits = Numbers(decimal_mark(texts("number"), sheet.delimiter)), Habits(plain_order(texts("date")))
    parsers: dict[ColumnType, Callable[[Any], Any]] = {
        "number": numbers.number,
        "integer": numbers.integer,
        "date": lambda cell: plain_date(read_date(cell, habits)),
        "name": read_name,
    }
    parsed = {name: parse_column(sheet, name, cells, parsers[types[name]], faults) for name, cells in unread.items()}
    faults.raise_any()
    return Table(sheet.file, raw | parsed, sheet.row_numbers, sheet.row_word)


def _is_typed(cells: list[Any], kind: ColumnType) -> bool:
    """Whether reading the cells would leave them as they are, as it does most columns of a Parquet file."""
    held = set(map(type, cells))
    if kind == "number" and held == {float}:
        values = np.array(cells)
        is_plain_zero = (values == 0) & ~np.signbit(values)
        return bool((is_plain_zero | ((np.abs(values) >= SMALLEST) & (np.abs(values) <= LARGEST))).all())
    return kind == "integer" and held <= {int, type(None)}
