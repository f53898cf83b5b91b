"""Enough of FlatBuffers to read a policy's files. Every offset is checked, since a file may be damaged."""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray


class FlatTable:
    """A table, whose fields go by number. Anything that points outside the data raises ValueError."""

    def __init__(self, data: bytes, position: int) -> None:
        self._data, self._position = data, position
        self._fields = position - self._read("<i", position)
        self._fields_size = self._read("<H", self._fields)

    @classmethod
    def root(cls, data: bytes, identifier: bytes) -> "FlatTable":
        if data[4:8] != identifier:
            raise ValueError(f"it does not start with {identifier.decode()}")
        return cls(data, int.from_bytes(data[:4], "little"))

    def scalar(self, field: int, code: str) -> Any:
        """`code` is that of `struct`. A field that is absent is 0."""
        place = self._place(field)
        return 0 if place is None else self._read(f"<{code}", place)

    def table(self, field: int) -> "FlatTable | None":
        place = self._place(field)
        return None if place is None else FlatTable(self._data, self._follow(place))

    def tables(self, field: int) -> list["FlatTable"]:
        first, count = self._vector(field, 4)
        return [FlatTable(self._data, self._follow(first + 4 * index)) for index in range(count)]

    def floats(self, field: int) -> NDArray[np.float64]:
        first, count = self._vector(field, 8)
        return np.frombuffer(self._data, "<f8", count, first)

    def _place(self, field: int) -> int | None:
        entry = 4 + 2 * field
        offset = self._read("<H", self._fields + entry) if entry < self._fields_size else 0
        return self._position + offset if offset else None

    def _follow(self, place: int) -> int:
        return int(place + self._read("<I", place))

    def _vector(self, field: int, item_bytes: int) -> tuple[int, int]:
        if (place := self._place(field)) is None:
            return 0, 0
        start = self._follow(place)
        count = self._read("<I", start)
        if start + 4 + count * item_bytes > len(self._data):
            raise ValueError("a list runs past its end")
        return start + 4, count

    def _read(self, code: str, place: int) -> Any:
        if not 0 <= place <= len(self._data) - struct.calcsize(code):
            raise ValueError("it points outside itself")
        return struct.unpack_from(code, self._data, place)[0]
