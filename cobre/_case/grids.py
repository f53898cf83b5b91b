"""Values that vary by stage and block: as the case holds them, and as arrays."""

from collections.abc import Iterable, Sequence

import numpy as np

from cobre._case.fields import PerBlock
from cobre._types import Floats


def by_blocks(value: PerBlock | None) -> bool:
    return isinstance(value, tuple) and any(isinstance(item, tuple) for item in value)


def as_grid(value: PerBlock | None, stages: int, blocks: int) -> Floats:
    """A (stages, blocks) array, NaN for None. A stage with fewer blocks repeats its last one."""
    if not isinstance(value, tuple):
        return np.full((stages, blocks), np.nan if value is None else value)
    if not by_blocks(value):
        return np.repeat(np.array(value, dtype=float)[:, None], blocks, axis=1)
    rows = [item if isinstance(item, tuple) else (item,) for item in value]
    return np.array([row + row[-1:] * (blocks - len(row)) for row in rows])


def as_series(value: PerBlock | None, stages: int) -> Floats:
    return as_grid(value, stages, 1)[:, 0]


def from_grid(grid: Floats, block_counts: Sequence[int]) -> PerBlock:
    """The shortest value that says the same as a (stages, blocks) array."""
    rows = [row[:count] for row, count in zip(grid.tolist(), block_counts, strict=True)]
    stages = tuple(row[0] if len(set(row)) == 1 else tuple(row) for row in rows)
    return stages[0] if len(set(stages)) == 1 and not isinstance(stages[0], tuple) else stages


def laid_over(
    base: PerBlock | None, cells: Iterable[tuple[int, int | None, float]], block_counts: Sequence[int]
) -> Floats:
    """`base` with (stage, block, value) cells laid over it. A cell with a block beats one without."""
    grid = as_grid(base, len(block_counts), max(block_counts))
    for stage, block, value in sorted(cells, key=lambda cell: cell[1] is not None):
        grid[stage, slice(None) if block is None else block] = value
    return grid


def shape_fault(value: PerBlock | None, block_counts: Sequence[int]) -> str | None:
    if not isinstance(value, tuple):
        return None
    if len(value) != len(block_counts):
        monthly = ", or write { by_month = [...] } for the months of the year" if len(value) == 12 else ""
        return f"has {len(value)} values for {len(block_counts)} stages; give one number, or one a stage{monthly}"
    for stage, (item, count) in enumerate(zip(value, block_counts, strict=True)):
        if isinstance(item, tuple) and len(item) != count:
            return f"stage {stage} has {len(item)} values for {count} blocks; give one number, or one a block"
    return None
