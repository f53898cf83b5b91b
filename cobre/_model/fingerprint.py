"""A Model's fingerprint: a few numbers for each named part, which change when the part does.

A hash would change with the last bit of a fitted coefficient, which differs between machines. So each part is a sum

    sum over its entries of  weight x exp(i x arcsinh(entry / _SMALL))

which moves by as much as an entry does in relative terms, and is compared within a tolerance. A weight is a number from
1 to 2 that follows from the entry's name, so the order of rows and columns counts for nothing.

Stored policies hold these numbers: how they are made must never change.
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from cobre._model.graph import Model, Node
from cobre._model.risk import probe_costs
from cobre._model.stage_lp import Group, StageLP
from cobre._types import Floats

Marks: TypeAlias = NDArray[np.complex128]
Fingerprint: TypeAlias = Mapping[str, Marks]
"""For each part, a mark for each node."""

OUTCOMES = "the outcomes"
_SMALL = 1e-3
_LARGEST = 1e30
_TOLERANCE = 1e-8
_Keys: TypeAlias = NDArray[np.uint64]


def fingerprint(model: Model, lps: Sequence[StageLP], recipes: Sequence[ArrayLike]) -> Fingerprint:
    """`lps` stand in for the nodes' own. `recipes` say how each node's openings are made, whatever the seed."""
    marks: dict[str, Marks] = defaultdict(lambda: np.zeros(len(model.nodes), dtype=complex))
    entity_keys = {kind: _keys(names) for kind, names in model.labels.items()}
    of_lps: dict[StageLP, list[tuple[str, complex]]] = {}
    for index, (node, lp, recipe) in enumerate(zip(model.nodes, lps, recipes, strict=True)):
        marks[OUTCOMES][index] = _mark(recipe, node.probabilities)
        if lp not in of_lps:
            of_lps[lp] = list(_lp_marks(lp, entity_keys))
        for part, mark in (*of_lps[lp], *_node_marks(node)):
            marks[part][index] += mark
    for number, future in enumerate(model.futures):
        for index, probability in future.edges:
            marks["the graph"][index] += _mark(number, probability, model.nodes[index].future)
        if given := future.given:
            last = int(np.flatnonzero(model.future_of == number)[0])
            marks["the cuts at the end"][last] += _mark(given.rows, given.for_feasibility) / math.sqrt(given.rows.size)
        if future.risk.averse:  # a measure is known by what it does, whatever its name and its options
            probabilities = model.outcomes[number].probabilities
            weights = future.risk.weights(probe_costs(len(probabilities)), probabilities)
            marks["the risk measure"][future.edges[0].node] += _mark(number, weights)
    return dict(marks)


def differences(first: Fingerprint, second: Fingerprint) -> list[str]:
    """The parts that differ."""

    def differs(one: Marks | None, other: Marks | None) -> bool:
        if one is None or other is None or one.shape != other.shape:
            return True
        return bool((np.abs(one - other) > _TOLERANCE).any())

    return [part for part in {**first, **second} if differs(first.get(part), second.get(part))]


def _node_marks(node: Node) -> Iterator[tuple[str, complex]]:
    inputs = node.inputs
    yield "the discounting", _mark(node.discount)
    yield "the uncertain inputs", _mark(inputs.base, inputs.scale, inputs.floor, inputs.ceiling)
    yield "the inflow lags", _mark(inputs.weights, inputs.carry, inputs.gain)
    if inputs.remembers_raw:
        yield "the inflow lags", 1.0
    # A root is far less stable than the matrix that it stands for.
    yield OUTCOMES, sum(_mark(slots, root @ root.T) for slots, root in inputs.correlations)


def _lp_marks(lp: StageLP, entity_keys: Mapping[str, _Keys]) -> Iterator[tuple[str, complex]]:
    program, matrix = lp.program, lp.program.matrix
    columns, rows = (_weights(_group_keys(groups, entity_keys)) for groups in (lp.column_groups, lp.row_groups))
    coefficients = csr_array((_angle(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape) @ columns
    yield from _by_group("the cost of", lp.column_groups, columns * (np.exp(1j * _angle(program.cost)) - 1))
    bounds = _range_angle(program.column_lower, program.column_upper)
    yield from _by_group("the bounds of", lp.column_groups, columns * np.exp(1j * bounds))
    limits = coefficients + _range_angle(program.row_lower, program.row_upper)
    yield from _by_group("the limit", lp.row_groups, rows * np.exp(1j * limits))
    yield "the fixed costs", _mark(program.offset)


def _by_group(what: str, groups: Sequence[Group], marks: Marks) -> Iterator[tuple[str, complex]]:
    first = 0
    for group in groups:
        own, first = marks[first : first + len(group.entities)], first + len(group.entities)
        if own.any():
            yield f"{what} {group.name}", complex(own.sum())


def _mark(*arrays: ArrayLike) -> complex:
    """Here an entry's name is its position."""
    entries = np.concatenate([np.ravel(array) for array in arrays], dtype=float)
    return complex((_weights(np.arange(len(entries), dtype=np.uint64)) * np.exp(1j * _angle(entries))).sum())


def _angle(entries: Floats) -> Floats:
    return np.asarray(np.arcsinh(np.clip(entries, -_LARGEST, _LARGEST) / _SMALL))


def _range_angle(lower: Floats, upper: Floats) -> Floats:
    return _angle(lower) + math.sqrt(2) * _angle(upper)


def _keys(names: Sequence[str]) -> _Keys:
    return np.array([zlib.crc32(name.encode(errors="replace")) for name in names], dtype=np.uint64)


def _group_keys(groups: Sequence[Group], entity_keys: Mapping[str, _Keys]) -> _Keys:
    """A number for each column or row, from its name, its entity and its block."""
    names = _keys([group.name for group in groups]).repeat([len(group.entities) for group in groups])
    entities = np.concatenate([_keys(()), *(entity_keys[group.kind][group.entities] for group in groups)])
    blocks = np.concatenate([_keys(()), *((group.blocks + 1).astype(np.uint64) for group in groups)])
    return _scrambled(names << np.uint64(32) | entities) + blocks


def _weights(keys: _Keys) -> Floats:
    return np.asarray(1 + _scrambled(keys) / 2.0**64)


def _scrambled(keys: _Keys) -> _Keys:
    """The SplitMix64 generator's mixing step. Unlike a library's generator, it is the same in every version."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ keys >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ keys >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return keys ^ keys >> np.uint64(31)
