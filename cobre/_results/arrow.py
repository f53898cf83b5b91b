"""Arrow arrays made straight from their bytes.

`pyarrow.array` imports pandas, to ask whether its argument comes from there. That takes longer than a small run does.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


def from_numpy(values: NDArray[Any], missing: NDArray[np.bool_] | None = None) -> pa.Array:
    """Of numbers or times. The cells that are `missing` are empty."""
    kind = pa.from_numpy_dtype(values.dtype)
    if kind == pa.date32():
        values = values.astype(np.int32)
    return pa.Array.from_buffers(kind, len(values), [_validity(missing), _buffer(values)])


def from_texts(texts: Sequence[str | None]) -> pa.Array:
    encoded = [(text or "").encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [_validity(_nones(texts)), _buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def from_rows(rows: Sequence[Mapping[str, Any]], schema: pa.Schema) -> pa.Table:
    """A table of texts, numbers and flags. None is an empty cell."""
    return pa.table([_column([row[field.name] for row in rows], field.type) for field in schema], schema=schema)


def _column(cells: Sequence[Any], kind: pa.DataType) -> pa.Array:
    if kind == pa.string():
        return from_texts(cells)
    if kind == pa.bool_():
        return _column(cells, pa.int8()).cast(kind)
    dtype = f"{'float' if pa.types.is_floating(kind) else 'int'}{kind.bit_width}"
    return from_numpy(np.array([0 if cell is None else cell for cell in cells], dtype), _nones(cells))


def _nones(cells: Sequence[object]) -> NDArray[np.bool_]:
    return np.array([cell is None for cell in cells], dtype=bool)


def _validity(missing: NDArray[np.bool_] | None) -> pa.Buffer | None:
    """One bit for each cell, which is set if it has a value."""
    return _buffer(np.packbits(~missing, bitorder="little")) if missing is not None and missing.any() else None


def _buffer(values: NDArray[Any]) -> pa.Buffer:
    return pa.py_buffer(np.ascontiguousarray(values).view(np.uint8))
