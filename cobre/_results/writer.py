"""Writes a run's tables."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import attrs
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from cobre._model.graph import Model
from cobre._policy.cuts import CutPool
from cobre._policy.policy import Iteration, with_given_cuts
from cobre._results.arrow import from_numpy, from_rows, from_texts
from cobre._results.dates import STAGE_START, StageDates
from cobre._results.store import FORMAT_MARK, RESULTS_FORMAT, SIMULATION
from cobre._results.tabulate import Batch
from cobre._results.tally import Tally
from cobre._types import Floats

_METADATA = {FORMAT_MARK: str(RESULTS_FORMAT)}
_WHOLE_TYPES: dict[object, pa.DataType] = {int: pa.int64(), bool: pa.bool_()}
_CONVERGENCE = pa.schema({f.name: _WHOLE_TYPES.get(f.type, pa.float64()) for f in attrs.fields(Iteration)})
_BATCHES_A_GROUP, _ROWS_A_GROUP = 100, 10_000
_CELLS_A_GROUP = 4_000_000
_CUTS_A_COPY = 256
FORMULA_START = r"^\s*[=+\-@]|^[\t\r]"


def write_table(path: Path, table: pa.Table) -> None:
    pq.write_table(table.replace_schema_metadata(_METADATA), path, compression="zstd")


def write_convergence(folder: Path, history: Sequence[Iteration], with_bounds: bool) -> None:
    """Bounds are left out where they are those of another model, or of another start."""
    blank = {} if with_bounds else dict.fromkeys(("lower_bound", "forward_cost", "upper_bound"))
    rows = [attrs.asdict(row) | blank for row in history]
    write_table(folder / "convergence.parquet", from_rows(rows, _CONVERGENCE))


def write_cuts(folder: Path, model: Model, pools: Sequence[CutPool], dates: StageDates) -> None:
    """A row for each cut, and a column for each slope. A stage's first row is its floor, where it has one."""
    pools = with_given_cuts(model, pools)
    _write_cuts(folder / "cuts.parquet", model, pools, dates, feasibility=False)
    if any(pool.reasons for pool in pools):
        _write_cuts(folder / "feasibility_cuts.parquet", model, pools, dates, feasibility=True)


def _write_cuts(path: Path, model: Model, pools: Sequence[CutPool], dates: StageDates, feasibility: bool) -> None:
    names = ["intercept", *model.state_names, *model.memory_names]
    names += [f"only_at_{name}" for name in model.memory_names if pools[0].anchored]
    entered = _entered(model)
    keys = [
        ("stage", pa.int32()),
        ("cut", pa.int32()),
        (STAGE_START, dates.starts.type),
        *([("after", pa.string())] if any(after for *_, after in entered) else []),
    ]
    schema = pa.schema([*keys, *((name, pa.float64()) for name in names)])
    options = {"compression": "zstd", "use_dictionary": False, "write_statistics": ["stage"]}

    def write_group(columns: Floats, afters: list[str | None]) -> None:
        stages, cuts = map(from_numpy, columns[:2].astype(np.int32))
        key_columns = [stages, cuts, dates.starts.take(stages), from_texts(afters)]
        writer.write_table(pa.table([*key_columns[: len(keys)], *map(from_numpy, columns[2:])], schema=schema))

    with pq.ParquetWriter(path, schema.with_metadata(_METADATA), **options) as writer:
        waiting: list[Floats] = []
        afters: list[str | None] = []
        for number, (stage, future, after) in enumerate(entered, 1):
            floor = -np.inf if feasibility or model.futures[future].given else model.floors[future]
            waiting.append(_numbered_cuts(stage, floor, pools[future], feasibility, len(names)))
            afters += [after or None] * waiting[-1].shape[1]
            if sum(columns.size for columns in waiting) >= _CELLS_A_GROUP or number == len(entered):
                write_group(np.hstack(waiting) if len(waiting) > 1 else waiting[0], afters)
                waiting, afters = [], []


def _entered(model: Model) -> list[tuple[int, int, str]]:
    """Each future that has a cost, with its stage and, if that stage has several, the node before it."""
    has_cost = [bool(future.edges or future.given) for future in model.futures]
    return [
        (stage, future, name)
        for stage, own in enumerate(model.futures_by_name, 1)
        for name, future in (own.items() if len(set(own.values())) > 1 else [("", max(own.values()))])
        if has_cost[future]
    ]


def _numbered_cuts(stage: int, floor: float, pool: CutPool, feasibility: bool, width: int) -> Floats:
    """The table's columns, one in each row: the stage, the number, and `width` more. The cuts are copied only once."""
    floors, chosen = int(np.isfinite(floor)), np.flatnonzero(pool.for_feasibility == feasibility)
    columns = np.full((2 + width, floors + len(chosen)), np.nan)
    columns[0], columns[1] = stage, np.arange(columns.shape[1])
    own = columns[2 : 2 + pool.width]
    own[: pool.width - pool.memory * pool.anchored, :floors] = 0.0
    own[0, :floors] = floor
    for first in range(0, len(chosen), _CUTS_A_COPY):
        some = chosen[first : first + _CUTS_A_COPY]
        own[:, floors + first : floors + first + len(some)] = pool.rows[some].T
    return columns


@contextmanager
def _appending(path: Path, schema: pa.Schema) -> Iterator[Callable[[pa.Table], None]]:
    """A writer holds every row group's footer until it closes, so small tables are gathered into larger groups."""
    waiting: list[pa.Table] = []
    keys = [field.name for field in schema if field.type != pa.float64()]
    options = {"compression": "zstd", "use_dictionary": keys, "write_statistics": ["scenario"]}

    def flush() -> None:
        if rows := sum(map(len, waiting)):
            writer.write_table(pa.concat_tables(waiting), row_group_size=rows)
        waiting.clear()

    def append(table: pa.Table) -> None:
        waiting.append(table)
        if len(waiting) >= _BATCHES_A_GROUP or sum(map(len, waiting)) >= _ROWS_A_GROUP:
            flush()

    with pq.ParquetWriter(path, schema.with_metadata(_METADATA), **options) as writer:
        yield append
        flush()


def write_simulation(
    folder: Path,
    batches: Iterable[Batch],
    tally: Tally,
    dates: StageDates,
    historical: bool,
    advance: Callable[[int], None],
) -> None:
    """Streams each batch to disk, and into the tally. `historical` says that the series replayed are years."""
    files, first = {}, 0
    (folder / SIMULATION).mkdir()
    with ExitStack() as stack:
        for batch in batches:
            tally.add(batch)
            tables = {name: dates.added_to(table) for name, table in batch.tables.items()}
            tables["scenarios"] = _scenarios(batch, first, tally.scenarios, historical)
            for name, table in tables.items():
                if name not in files:
                    files[name] = stack.enter_context(_appending(folder / SIMULATION / f"{name}.parquet", table.schema))
                files[name](table)
            first += batch.size
            advance(batch.size)
    write_table(folder / "violations.parquet", dates.added_to(tally.violations()))


def _scenarios(batch: Batch, first: int, count: int, historical: bool) -> pa.Table:
    blank = pa.nulls(batch.size, pa.int32())
    series = blank if batch.series is None else batch.series.astype(np.int32)
    return pa.table(
        {
            "scenario": np.arange(first, first + batch.size, dtype=np.int32),
            "series": series,
            "probability": batch.weights / count,
            "discounted_cost": batch.totals,
            "historical_year": series if historical else blank,
        }
    )


def write_csv_copies(folder: Path) -> None:
    """Each table again as CSV."""
    tables = [*folder.glob("*.parquet"), *(folder / SIMULATION).glob("*.parquet")]
    (folder / "csv").mkdir()
    for path in tables:
        with pq.ParquetFile(path) as source, (folder / "csv" / f"{path.stem}.csv").open("wb") as file:
            groups = (source.read_row_group(group) for group in range(source.num_row_groups))
            write_csv(file, source.schema_arrow, (batch for group in groups for batch in group.to_batches()))


def write_csv(file: IO[bytes], schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
    """With a BOM for Excel, and an apostrophe before any text that would run as a formula."""
    import pyarrow.compute as pc

    def safe(column: pa.Array) -> pa.Array:
        if pa.types.is_floating(column.type):
            return pc.if_else(pc.is_nan(column), None, column)
        if pa.types.is_timestamp(column.type):  # Excel shows a time with a fraction of a second as minutes alone
            return column.cast(pa.timestamp("s"), safe=False)
        is_text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
        return pc.replace_substring_regex(column, f"({FORMULA_START})", r"'\1") if is_text else column

    schema = pa.schema([own.with_type(safe(pa.array([], own.type)).type) for own in schema])
    file.write(b"\xef\xbb\xbf")
    with pyarrow.csv.CSVWriter(file, schema) as writer:
        for batch in batches:
            writer.write_batch(pa.record_batch([safe(column) for column in batch.columns], schema=schema))
