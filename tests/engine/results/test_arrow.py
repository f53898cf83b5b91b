import subprocess
import sys
from datetime import date, datetime

import numpy as np
import pyarrow as pa
import pytest

from cobre._results.arrow import from_numpy, from_rows
from support import small_case, write_toml


@pytest.mark.parametrize("count", [0, 1, 9])
def test_rows_make_the_table_that_pyarrow_makes(count):
    schema = pa.schema({"name": pa.string(), "stage": pa.int32(), "count": pa.int64(), "cost": pa.float64()})
    schema = schema.append(pa.field("flag", pa.bool_()))
    cells = [("Três Marias", 1, 2**40, 0.5, True), (None,) * 5, ("", -1, 0, 3, False)] * 3
    rows = [dict(zip(schema.names, row, strict=True)) for row in cells[:count]]
    table = from_rows(rows, schema)
    table.validate(full=True)
    assert table == pa.Table.from_pylist(rows, schema)


@pytest.mark.parametrize(
    "values",
    [
        np.arange(6.0).reshape(3, 2)[:, 1],
        np.array([date(1931, 1, 1), date(2030, 2, 1)], "datetime64[D]"),
        np.array([datetime(1931, 1, 1, 6), datetime(2030, 2, 1, 0, 30)], "datetime64[ms]"),
    ],
)
def test_an_array_keeps_its_type_and_values(values):
    assert from_numpy(values) == pa.array(values)


def test_training_alone_does_not_import_pandas(tmp_path):
    case = write_toml(tmp_path / "case.toml", small_case())
    code = "import sys, cobre; cobre.run(*sys.argv[1:], scenarios=0); assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, case, tmp_path / "out"], check=True)
