"""CSV and Parquet files, as people save them, read into typed columns."""

import csv
import io
import math
import re
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal, TypeAlias

from attrs import Attribute, frozen

from cobre._case.scalars import (
    LARGEST,
    SMALLEST,
    as_date,
    as_integer,
    as_number,
    as_text,
    clean_text,
    day_comes_first,
    out_of_range,
    shown,
)
from cobre._case.text import check_file, read_text
from cobre._errors import CaseError, Faults, suggest
from cobre._limits import TABLE_BYTES, TABLE_CELLS

ColumnType: TypeAlias = Literal["number", "integer", "date", "name"]

_DELIMITERS = (",", ";", "\t", "|")
_TITLE_LINES = 20
_FAULTS_A_COLUMN = 5
_SPACES = re.compile(r"(?<=\d) (?=\d{3}(?!\d))")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\{group}\d{{3}})+)(?:\{mark}\d*)?|\{mark}\d+)(?:[eE][+-]?\d+)?|[+-]?inf",
        re.A,
    )
    for mark, group in (".,", ",.")
}


@frozen(eq=False)
class Frame:
    """A pandas frame in the place of a file."""

    name: str
    frame: Any

    def __str__(self) -> str:
        return self.name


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


def read_table(path: Path | Frame, types: Mapping[str, ColumnType], figures: re.Pattern[str] | None = None) -> Table:
    """A table whose columns are all among `types`. A header that `figures` matches is kept, and heads numbers."""
    if isinstance(path, Frame):
        parquet, (headers, cells, numbers, delimiter) = True, _frame(path)
    else:
        check_file(path, TABLE_BYTES)
        if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
            raise CaseError(f"{path}: workbooks are not read; save the sheet as CSV")
        parquet = path.suffix.lower() in (".parquet", ".pq")
        headers, cells, numbers, delimiter = _parquet(path) if parquet else _csv(path, types)
    faults = Faults()
    raw: dict[str, list[Any]] = {}
    for header, column in zip(headers, cells, strict=True):
        name = column_name(header)
        if figures and figures.fullmatch(written := clean_text(header)):
            name, types = written, {**types, written: "number"}
        if name in raw:
            faults.add(str(path), f"the column {name!r} stands twice; keep one")
        elif name in types:
            raw[name] = column
        elif name or any(cell is not None for cell in column):
            faults.add(str(path), f"unknown column {shown(header)}; {suggest(name, types)}")
    table = Table(str(path), {}, numbers, "row" if parquet else "line")
    texts = {
        wanted: {cell for name in raw if types[name] == wanted for cell in set(raw[name]) if isinstance(cell, str)}
        for wanted in ("number", "date")
    }
    parsers = _parsers(_decimal_mark(texts["number"], delimiter), _day_first(texts["date"]))
    columns = {name: _parse(table, name, column, parsers[types[name]], faults) for name, column in raw.items()}
    faults.raise_any()
    return Table(str(path), columns, numbers, table.row_word)


def column_name(header: str) -> str:
    return re.sub(r"[\s-]+", "_", clean_text(header).casefold())


def _parse(table: Table, name: str, cells: list[Any], parser: Callable[[Any], Any], faults: Faults) -> list[Any]:
    parsed: dict[Any, Any] = {None: None}
    bad = 0
    for cell in dict.fromkeys(cells):
        try:
            parsed[cell] = None if cell is None else parser(cell)
        except ValueError as error:
            faults.add(f"{table.place(cells.index(cell))}, column {name}", str(error))
            if (bad := bad + 1) == _FAULTS_A_COLUMN:
                break
    return list(map(parsed.get, cells))


def _parsers(mark: str | None, day_first: bool | None) -> dict[ColumnType, Callable[[Any], Any]]:
    def number(cell: Any) -> float:
        if type(cell) is float and SMALLEST < abs(cell) < LARGEST:
            return cell
        return as_number(
            _from_text(cell, mark) if isinstance(cell, str) else float(cell) if isinstance(cell, Decimal) else cell
        )

    return {
        "number": number,
        "integer": lambda cell: cell if type(cell) is int else as_integer(number(cell)),
        "date": lambda cell: as_date(cell, day_first),
        "name": lambda cell: as_text(cell) if isinstance(cell, str) else as_integer(cell),
    }


def _from_text(cell: str, mark: str | None) -> float:
    text = _SPACES.sub("", cell.strip()).replace("\u2212", "-")
    if mark is None and _GROUPED.fullmatch(text):
        raise ValueError(
            f"{text} is ambiguous: its {text[-4]!r} may mark decimals or thousands; "
            "write it without a thousands separator, or with another number of decimals"
        )
    mark = mark or ("," if "," in text else ".")
    if not _NUMBER[mark].fullmatch(text):
        if text.casefold() == "nan":
            return math.nan
        raise ValueError(f"{shown(cell)} is not a number with {mark!r} for decimals; give the digits alone")
    return float(text.replace("," if mark == "." else ".", "").replace(mark, "."))


def _decimal_mark(texts: Collection[str], delimiter: str) -> str | None:
    """The mark that the table's numbers use, judged by those that can be read in only one way."""
    marked = [_SPACES.sub("", text).replace("\u2212", "-") for text in texts if "," in text or "." in text]
    votes = {
        mark: sum(bool(_NUMBER[mark].fullmatch(text)) and not _GROUPED.fullmatch(text) for text in marked)
        for mark in ".,"
    }
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    return "." if delimiter == "," and not any("," in text for text in marked) else None


def _day_first(texts: Collection[str]) -> bool | None:
    orders = {day_comes_first(text) for text in texts} - {None}
    return orders.pop() if len(orders) == 1 else None


def _frame(source: Frame) -> tuple[list[str], list[list[Any]], Sequence[int], str]:
    frame = source.frame
    TABLE_CELLS.check(frame.size, source.name)
    columns = []
    for header, column in frame.items():
        dated = column.dt.start_time if column.dtype.name.startswith("period") else column
        columns.append([cell if given else None for cell, given in zip(dated.tolist(), column.notna(), strict=True)])
        if not all(isinstance(cell, Hashable) for cell in columns[-1]):
            raise CaseError(f"{source}: the column {header!r} holds lists or records; give one value a cell")
    return list(map(str, frame.columns)), columns, range(1, len(frame) + 1), ","


def _parquet(path: Path) -> tuple[list[str], list[list[Any]], Sequence[int], str]:
    import pyarrow
    import pyarrow.parquet

    try:
        with path.open("rb") as source:
            about = pyarrow.parquet.read_metadata(source)
            TABLE_CELLS.check(about.num_rows * max(about.num_columns, 1), str(path))
            TABLE_BYTES.check(sum(about.row_group(g).total_byte_size for g in range(about.num_row_groups)), str(path))
            schema = about.schema.to_arrow_schema()
            if nested := [field.name for field in schema if pyarrow.types.is_nested(field.type)]:
                raise CaseError(f"{path}: the column {nested[0]!r} holds lists or records; give one value a cell")
            table = pyarrow.parquet.ParquetFile(source, read_dictionary=schema.names).read(use_threads=False)
        table.validate(full=True)
        kept = [i for i, name in enumerate(table.column_names) if not name.startswith("__index_level_")]
        columns = [[cell for chunk in table.column(i).chunks for cell in _cells(chunk)] for i in kept]
        return [table.column_names[i] for i in kept], columns, range(1, table.num_rows + 1), ","
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError, KeyError) as error:
        raise CaseError(f"{path}: not a readable Parquet file ({error}); write it again") from None


def _cells(array: Any) -> list[Any]:
    """Each distinct value is made once. A 32-bit float stands for its shortest decimal: 0.1, not 0.100000001."""
    import pyarrow

    if pyarrow.types.is_null(array.type):
        return [None] * len(array)
    coded = array.dictionary_encode()
    distinct = coded.dictionary
    if pyarrow.types.is_float32(distinct.type):
        distinct = distinct.cast("string").cast("float64")
    values = [(clean_text(value) or None) if isinstance(value, str) else value for value in distinct.to_pylist()] + [
        None
    ]
    return [values[index] for index in coded.indices.cast("int64").fill_null(-1).to_numpy().tolist()]


def _csv(path: Path, known: Collection[str]) -> tuple[list[str], list[list[Any]], Sequence[int], str]:
    text = read_text(path, TABLE_BYTES)
    TABLE_CELLS.check(sum(map(text.count, (*_DELIMITERS, "\n"))), str(path))
    try:
        first_line, delimiter = _find_header(text, known, path)
        reader = csv.reader(io.StringIO(text.split("\n", first_line)[-1]), delimiter=delimiter, skipinitialspace=True)
        headers = next(reader)
        columns: list[list[Any]] = [[] for _ in headers]
        numbers = []
        named = max(position for position, header in enumerate(headers) if header.strip()) + 1
        for row in reader:
            cells = [cell.strip() or None for cell in row]
            if not any(cells):
                continue
            if any(cells[len(headers) :]) or len(cells) < named:
                raise CaseError(
                    f"{path}: line {first_line + reader.line_num} has {len(cells)} cells under {named} headers; "
                    f"give every row one cell a column, and put quotes round a value that holds {delimiter!r}"
                )
            numbers.append(first_line + reader.line_num)
            for position, column in enumerate(columns):
                column.append(cells[position] if position < len(cells) else None)
    except csv.Error as error:
        raise CaseError(f"{path}: not a readable CSV file ({error}); look for a quote that is never closed") from None
    return headers, columns, numbers, delimiter


def _find_header(text: str, known: Collection[str], path: Path) -> tuple[int, str]:
    """The line, under any title, and the delimiter that give the most known column names."""
    lines = [(n, line) for n, line in enumerate(text.split("\n", 1000)[:1000]) if line.strip()][:_TITLE_LINES]
    scores = {
        (number, delimiter): sum(
            column_name(cell) in known for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        )
        for number, line in lines
        for delimiter in _DELIMITERS
    }
    if not any(scores.values()):
        raise CaseError(f"{path}: no header row found; name the columns, from {', '.join(list(known)[:8])}, ...")
    return max(scores, key=lambda choice: scores[choice])
