"""The entities of one kind, as arrays."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cobre._case.directory import Directory
from cobre._case.fields import Ref
from cobre._case.grids import as_grid, by_blocks
from cobre._case.long_tables import staged_fields
from cobre._case.model import RECORD_TYPES
from cobre._errors import suggest
from cobre._types import Bools, Floats, Ints


class Subset(NamedTuple):
    kind: str
    positions: Ints


class Entities:
    """Every entity of one kind, sorted by name. Each key of the case format is an attribute, as a read-only array.

    The last axis is the entity. On a stage, a value that can vary by block has shape (blocks, entities) and any
    other (entities,). On the study, one that can vary by stage has shape (stages, entities), with blocks averaged
    by their hours. A reference such as `bus` is a position, or -1 for none; a number left out is NaN.
    """

    def __init__(
        self, kind: str, records: Sequence[Any], ids: Sequence[int], hours: Floats, peers: Mapping[str, "Entities"]
    ) -> None:
        order = sorted(range(len(records)), key=lambda position: (records[position].name, ids[position]))
        self.kind = kind
        self.records: tuple[Any, ...] = tuple(records[position] for position in order)
        self._directory = Directory(kind, self.records, [ids[position] for position in order])
        self.names = tuple(self._directory.labels)
        self.ids = tuple(self._directory.ids)
        self.positions: Ints = np.arange(len(order))
        self._hours = hours
        self._peers = peers
        self._stage: int | None = None
        self._arrays: dict[str, Any] = {}
        self._means: dict[str, Floats] = {}

    def __len__(self) -> int:
        return len(self.records)

    def find(self, reference: Ref) -> int:
        """The position of the entity with this name or id."""
        return self._directory.find_typed(reference)

    def only(self, chosen: ArrayLike) -> "Subset":
        """Some of them, by position or by mask, for a variable or a state that the others do not have."""
        return Subset(self.kind, self.positions[np.asarray(chosen) if np.size(chosen) else self.positions[:0]])

    def by_block(self, name: str) -> Floats:
        """A value over the whole horizon as (stages, blocks, entities). A stage with fewer blocks repeats its last."""
        getattr(self, name)
        return np.broadcast_to(self._arrays[name], (*self._hours.shape, len(self)))

    @property
    def in_service(self) -> Bools:
        stages = np.arange(len(self._hours))[:, None] if self._stage is None else self._stage
        return np.asarray(~(stages < self.entry_stage) & ~(stages >= self.exit_stage))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._arrays:
            self._set(name, self._column(name))
        array, by_block = self._arrays[name], staged_fields(self.kind).get(name)
        if by_block is None:
            return array
        if self._stage is None:
            return array[:, 0] if array.shape[1] == 1 else self._mean(name)
        if not by_block:
            return array[self._stage, 0]
        blocks = int(np.count_nonzero(self._hours[self._stage]))
        return np.broadcast_to(array[self._stage, :blocks], (blocks, len(self)))

    def _set(self, name: str, array: Any) -> None:
        array.flags.writeable = False
        self._arrays[name] = array

    def _at(self, stage: int) -> "Entities":
        view = copy.copy(self)
        view._stage = stage
        return view

    def _mean(self, name: str) -> Floats:
        if name not in self._means:
            shares = (self._hours / self._hours.sum(axis=1, keepdims=True))[:, :, None]
            self._means[name] = (np.where(shares > 0, self._arrays[name], 0.0) * shares).sum(axis=1)
            self._means[name].flags.writeable = False
        return self._means[name]

    def _column(self, name: str) -> Any:
        fields = attrs.fields_dict(RECORD_TYPES[self.kind])
        if name not in fields:
            raise AttributeError(f"a {self.kind} has no {name!r}; {suggest(name, fields)}")
        field, values = fields[name], [getattr(record, name) for record in self.records]
        if target := field.metadata.get("refers"):
            find = self._peers[target]._directory.find
            return np.array([-1 if value is None else find(value) for value in values], dtype=np.intp)
        if name in staged_fields(self.kind):
            stages, blocks = len(self._hours), self._hours.shape[1] if any(map(by_blocks, values)) else 1
            grid = np.empty((stages, blocks, len(values)))
            for position, value in enumerate(values):
                grid[:, :, position] = as_grid(value, stages, blocks)
            return grid
        if field.type in (bool, int, float):
            return np.array(values, dtype=field.type)
        if field.type in (int | None, float | None):
            return np.array([np.nan if value is None else value for value in values], dtype=float)
        return np.fromiter(values, dtype=object, count=len(values))
