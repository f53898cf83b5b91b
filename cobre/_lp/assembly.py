"""Puts a large LP together from pieces."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cobre._lp.program import LinearProgram
from cobre._types import Floats, Ints


class Assembly:
    def __init__(self) -> None:
        self._columns: list[tuple[Floats, ...]] = []
        self._rows: list[tuple[Floats, ...]] = []
        self._entries: list[tuple[Any, Any, Any]] = []
        self._width = self._height = 0
        self.offset = 0.0

    def add_columns(
        self, shape: int | tuple[int, int], cost: ArrayLike = 0.0, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Ints:
        """Their numbers, in that shape."""
        numbers = _numbered(self._width, shape)
        self._columns.append(_flat(shape, cost, lower, upper))
        self._width += numbers.size
        return numbers

    def add_rows(self, shape: int | tuple[int, int], lower: ArrayLike, upper: ArrayLike) -> Ints:
        numbers = _numbered(self._height, shape)
        self._rows.append(_flat(shape, lower, upper))
        self._height += numbers.size
        return numbers

    def enter(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Add coefficients. The three arrays broadcast."""
        rows, columns, values = (array.ravel() for array in np.broadcast_arrays(rows, columns, values))
        kept = values != 0
        self._entries.append((rows[kept].astype(np.int32), columns[kept].astype(np.int32), values[kept]))

    def program(self) -> LinearProgram:
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.coo_array((values, (rows, columns)), shape=(self._height, self._width)).tocsr()
        cost, lower, upper = (np.concatenate(part) for part in zip(*self._columns, strict=True))
        row_lower, row_upper = (np.concatenate(part) for part in zip(*self._rows, strict=True))
        return LinearProgram(cost, lower, upper, matrix, row_lower, row_upper, self.offset)


def _numbered(first: int, shape: int | tuple[int, int]) -> Ints:
    return first + np.arange(np.prod(shape), dtype=np.intp).reshape(shape)


def _flat(shape: int | tuple[int, int], *arrays: ArrayLike) -> tuple[Floats, ...]:
    return tuple(np.broadcast_to(np.asarray(array, dtype=float), shape).ravel() for array in arrays)
