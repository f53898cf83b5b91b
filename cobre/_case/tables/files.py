"""Reads CSV and Parquet files, workbooks and pandas frames into sheets."""

import csv
import io
from collections.abc import Hashable
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from cobre._case.python_data import Frame
from cobre._case.scalars import clean_text
from cobre._case.tables.sheet import TITLE_LINES, HeaderScore, Sheet
from cobre._case.tables.workbooks import is_workbook, read_workbook_sheet
from cobre._case.text import check_file, decoded
from cobre._errors import CaseError
from cobre._limits import TABLE_BYTES, TABLE_CELLS

_DELIMITERS = (",", ";", "\t", "|")


class NoHeader(CaseError):
    """No row of a file looks like a header."""


def read_sheet(path: Path | Frame, score: HeaderScore, sheet: str | None = None, encoding: str | None = None) -> Sheet:
    if isinstance(path, Frame):
        return _frame(path)
    check_file(path, TABLE_BYTES)
    if path.suffix.lower() in (".xls", ".xlsb", ".ods", ".numbers"):
        raise CaseError(f"{path}: this kind of workbook is not read; save it as .xlsx, or save the sheet as CSV")
    if is_workbook(path):
        return read_workbook_sheet(path, sheet, score)
    if sheet is not None:
        raise CaseError(f"{path}: is not a workbook, so it has no sheet {sheet!r}; leave out `sheet`")
    return _parquet(path) if path.suffix.lower() in (".parquet", ".pq") else _csv(path, score, encoding)


def _frame(source: Frame) -> Sheet:
    frame = source.frame
    TABLE_CELLS.check(frame.size, source.name)
    columns = []
    for header, column in frame.items():
        dated = column.dt.start_time if column.dtype.name.startswith("period") else column
        columns.append([cell if given else None for cell, given in zip(dated.tolist(), column.notna(), strict=True)])
        if not all(isinstance(cell, Hashable) for cell in columns[-1]):
            raise CaseError(f"{source}: the column {header!r} holds lists or records; give one value a cell")
    headers = list(map(str, frame.columns))
    return Sheet(file=source.name, headers=headers, columns=columns, row_numbers=range(1, len(frame) + 1))


def _parquet(path: Path) -> Sheet:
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
        return Sheet(
            file=str(path),
            title=path.stem,
            headers=[table.column_names[i] for i in kept],
            columns=[list(chain.from_iterable(map(_cells, table.column(i).chunks))) for i in kept],
            row_numbers=range(1, table.num_rows + 1),
        )
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError, KeyError) as error:
        raise CaseError(f"{path}: not a readable Parquet file ({error}); write it again") from None


def _cells(array: Any) -> list[Any]:
    """Each distinct value is made once. A 32-bit float stands for its shortest decimal: 0.1, not 0.100000001."""
    import pyarrow

    if pyarrow.types.is_null(array.type):
        return [None] * len(array)
    coded = array if pyarrow.types.is_dictionary(array.type) else array.dictionary_encode(null_encoding="encode")
    distinct = coded.dictionary
    if pyarrow.types.is_float32(distinct.type):
        distinct = distinct.cast("string").cast("float64")
    values = [(clean_text(value) or None) if isinstance(value, str) else value for value in distinct.to_pylist()]
    if coded.indices.null_count:
        return [None if index is None else values[index] for index in coded.indices.to_pylist()]
    return [values[index] for index in np.from_dlpack(coded.indices).tolist()]  # `to_numpy` would import pandas


def _csv(path: Path, score: HeaderScore, encoding: str | None) -> Sheet:
    text, encoding_guessed = decoded(path, TABLE_BYTES, encoding)
    TABLE_CELLS.check(sum(map(text.count, (*_DELIMITERS, "\n"))), str(path))
    try:
        first_line, delimiter = _find_header(text, score, path)
        *above, rest = text.split("\n", first_line)
        reader = csv.reader(io.StringIO(rest), delimiter=delimiter, skipinitialspace=True)
        headers = next(reader)
        titles = [[cell.strip() or None for cell in next(csv.reader([line], delimiter=delimiter))] for line in above]
        TABLE_CELLS.check(len(headers) * rest.count("\n"), str(path))
        columns: list[list[Any]] = [[] for _ in headers]
        numbers, ragged = [], {}
        named = max((position for position, header in enumerate(headers) if header.strip()), default=0) + 1
        for row in reader:
            cells = [cell.strip() or None for cell in row]
            if not any(cells):
                continue
            numbers.append(first_line + reader.line_num)
            if any(cells[len(headers) :]) or len(cells) < named:
                ragged[numbers[-1]] = (
                    f"{path}: line {numbers[-1]} has {len(cells)} cells under {named} headers; "
                    f"give every row one cell a column, and put quotes round a value that holds {delimiter!r}"
                )
            for position, column in enumerate(columns):
                column.append(cells[position] if position < len(cells) else None)
    except csv.Error as error:
        raise CaseError(f"{path}: not a readable CSV file ({error}); look for a quote that is never closed") from None
    return Sheet(
        file=str(path),
        title=path.stem,
        headers=headers,
        columns=columns,
        row_numbers=numbers,
        row_word="line",
        delimiter=delimiter,
        above=[row for row in titles if any(row) and not (row[0] or "").startswith("sep=")],
        ragged=ragged,
        encoding_guessed=encoding_guessed,
    )


def _find_header(text: str, score: HeaderScore, path: Path) -> tuple[int, str]:
    """The line, under any title, and the delimiter that make the likeliest header. The first wins a tie."""
    lines = [(n, line) for n, line in enumerate(text.split("\n", 1000)[:1000]) if line.strip()][:TITLE_LINES]
    scores = {
        (number, delimiter): score(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
        for number, line in lines
        for delimiter in [own for own in _DELIMITERS if own in line] or _DELIMITERS[:1]
    }
    if not any(scores.values()):
        raise NoHeader(f"{path}: no header row found")
    return max(scores, key=lambda choice: scores[choice])
