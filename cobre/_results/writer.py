"""Writes a run's tables."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from cobre._case.writer import write_fitted_models
from cobre._policy.problem import Problem
from cobre._policy.sddp import Iteration
from cobre._results.store import RESULTS_FORMAT, SIMULATION
from cobre._results.tabulate import Batch
from cobre._results.tally import Tally
from cobre._study.study import Study

_METADATA = {"cobre_format": str(RESULTS_FORMAT)}
_CONVERGENCE = pa.schema({f.name: pa.int64() if f.type is int else pa.float64() for f in attrs.fields(Iteration)})
_PENALTIES = pa.schema(
    {
        **dict.fromkeys(("penalty", "category", "kind", "unit"), pa.string()),
        "applies": pa.int64(),
        **{f"{end}{scale}": pa.float64() for scale in ("", "_per_mwh") for end in ("lowest", "median", "highest")},
    }
)
_BATCHES_A_GROUP, _ROWS_A_GROUP = 100, 10_000
FORMULA_START = r"^\s*[=+\-@]|^[\t\r]"


def write_table(path: Path, table: pa.Table) -> None:
    pq.write_table(table.replace_schema_metadata(_METADATA), path, compression="zstd")


def write_study(folder: Path, study: Study, history: Sequence[Iteration]) -> None:
    write_table(
        folder / "convergence.parquet", pa.Table.from_pylist([attrs.asdict(row) for row in history], _CONVERGENCE)
    )
    write_table(folder / "penalties.parquet", pa.Table.from_pylist(_price_ladder(study), _PENALTIES))
    write_fitted_models(folder / "fitted", study)


def _price_ladder(study: Study) -> list[dict[str, Any]]:
    """The range of each price over the entities and stages where it applies, and of the thermals' costs."""
    ladder = []
    for name, penalty in study.penalties.items():
        if (applies := study.applies(name)).any():
            prices = study.price(name)[applies]
            about = name, penalty.category.value, penalty.entity, penalty.unit
            ladder.append((*about, prices, prices / study.mwh_per_unit(name)[applies]))
    if len(costs := study.thermals.cost_per_mwh[study.thermals.in_service & (study.thermals.max_generation_mw > 0)]):
        ladder.append(("cost_per_mwh", "resource", "thermal", "$/MWh", costs, costs))
    return [
        dict(zip(_PENALTIES.names, (*about, len(prices), *_spread(prices), *_spread(per_mwh)), strict=True))
        for *about, prices, per_mwh in ladder
    ]


def _spread(values: Any) -> list[float | None]:
    known = values[~np.isnan(values)]
    return list(np.quantile(known, [0, 0.5, 1]).tolist()) if len(known) else [None] * 3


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
    folder: Path, problem: Problem, batches: Iterable[Batch], scenarios: int, advance: Callable[[int], None]
) -> dict[str, Any]:
    """Streams each batch to disk, and returns the simulation's part of the summary."""
    tally, files = Tally(problem, scenarios), {}
    (folder / SIMULATION).mkdir()
    with ExitStack() as stack:
        for batch in batches:
            tally.add(batch)
            for name, table in batch.tables.items():
                if name not in files:
                    files[name] = stack.enter_context(_appending(folder / SIMULATION / f"{name}.parquet", table.schema))
                files[name](table)
            advance(batch.size)
    write_table(folder / "violations.parquet", tally.violations())
    return tally.summary()


def write_csv_copies(folder: Path) -> None:
    """Each table again as CSV, with a BOM for Excel, and an apostrophe before any text that would run as a formula."""
    import pyarrow.compute as pc

    tables = [*folder.glob("*.parquet"), *(folder / SIMULATION).glob("*.parquet")]
    (folder / "csv").mkdir()
    for path in tables:
        with pq.ParquetFile(path) as source, (folder / "csv" / f"{path.stem}.csv").open("wb") as file:
            file.write(b"\xef\xbb\xbf")
            with pyarrow.csv.CSVWriter(file, source.schema_arrow) as writer:
                for batch in source.iter_batches():
                    columns = [
                        pc.replace_substring_regex(column, f"({FORMULA_START})", r"'\1")
                        if column.type == pa.string()
                        else pc.if_else(pc.is_nan(column), None, column)
                        for column in batch.columns
                    ]
                    writer.write_batch(pa.record_batch(columns, schema=source.schema_arrow))
