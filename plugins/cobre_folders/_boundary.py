"""Boundary cuts: those that a stored Cobre policy has at the study's end date, under our names for the states."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cobre import CaseError
from cobre.reading import CELLS, TABLE_BYTES, FutureCuts, LaterStage, choose_from
from cobre_folders import _study_files as raw
from cobre_folders._flatbuffers import FlatTable
from cobre_folders._folder import CONFIG, Folder

MANIFEST = "manifest.bin"
_IDENTIFIER = b"CBVF"
_IN_MONEY, _IN_SCALED_MONEY = 3, 4
_CYCLES = {0: "monthly", 1: "weekly", 2: "custom"}

# The numbers of the fields that are read.
_FORMAT, _SEASONS, _CYCLE = 0, 19, 0
_CUTS, _SLOTS, _COST_SCALE, _DATE = 4, 7, 8, 11
_INTERCEPT, _COEFFICIENTS, _ACTIVE = 4, 5, 6
_KIND, _ENTITY, _INDEX, _START, _END = 0, 1, 2, 7, 8


class _Kind(IntEnum):
    STORAGE, LAG, ORDER, TRANSIT = range(4)

    @classmethod
    def _missing_(cls, value: object) -> None:
        raise ValueError(f"it has a state of the unknown kind {value}")


class _Slot(NamedTuple):
    """One state of the policy. An order or a transit is for the days from `start` to `end`."""

    kind: _Kind
    entity: int
    lag: int
    start: date | None
    end: date | None


def read_boundary(folder: Folder, boundary: raw.Boundary) -> FutureCuts:
    root, place = folder.root / boundary.path, f"{folder.place(CONFIG)}: policy.boundary"
    if not (root / MANIFEST).is_file():
        raise CaseError(f"{place}.path: {root} has no {MANIFEST}; name the folder of a stored policy")
    with _opened(root / MANIFEST) as manifest:
        version, seasons = manifest.scalar(_FORMAT, "I"), manifest.table(_SEASONS)
        cycle = seasons and _CYCLES.get(seasons.scalar(_CYCLE, "B"))
    if version not in (_IN_MONEY, _IN_SCALED_MONEY):
        raise CaseError(
            f"{root / MANIFEST}: has format {version}; write the policy with version 0.18 or 0.19, whose formats are 3 "
            "and 4"
        )
    file = _pool_at(root, folder.stages[-1].end_date, place)
    with _opened(file) as pool:
        slots, rows = _contents(pool, version, str(file))
    has_lags = any(slot.kind is _Kind.LAG and slopes.any() for slot, slopes in zip(slots, rows.T[1:], strict=True))
    if has_lags and cycle and folder.cycle not in (None, cycle):
        raise CaseError(
            f"{place}: the policy's inflow lags are {cycle}, and our seasons are {folder.cycle}; give both the same "
            "season_definitions"
        )

    columns, dropped = _by_state(folder, slots, rows[:, 1:])
    if dropped:
        what = ", ".join(f"{count} {reason}" for reason, count in dropped.items())
        if boundary.strict:
            raise CaseError(
                f"{place}: the cuts value states that this study lacks: {what}; add them, or set strict to false"
            )
        folder.note(f"{file}: states that this study lacks count as 0 in the cuts: {what}")
    return FutureCuts(
        columns=tuple(columns),
        rows=np.column_stack([rows[:, 0], *columns.values()]),
        after=("",) * len(rows),
        for_feasibility=np.zeros(len(rows), dtype=bool),
        origin=str(file),
    )


def has_newer_format(root: Path) -> bool:
    """Whether a stored policy is in the format that only version 0.19 writes."""
    with _opened(root / MANIFEST) as manifest:
        return bool(manifest.scalar(_FORMAT, "I") == _IN_SCALED_MONEY)


@contextmanager
def _opened(path: Path) -> Iterator[FlatTable]:
    try:
        TABLE_BYTES.check(path.stat().st_size, str(path))
        yield FlatTable.root(path.read_bytes(), _IDENTIFIER)
    except (OSError, ValueError, OverflowError) as error:
        raise CaseError(
            f"{path}: is damaged, or is not a file of a Cobre policy ({error}); copy it or write it again"
        ) from None


def _pool_at(root: Path, end: date, place: str) -> Path:
    dated: dict[date | None, list[Path]] = defaultdict(list)
    for path in sorted(root.glob("cuts/*.bin")):
        with _opened(path) as pool:
            dated[_date(pool.scalar(_DATE, "i"))].append(path)
    if not any(dated):
        raise CaseError(f"{root / 'cuts'}: holds no dated cuts; copy the policy again, with all of its files")
    if end not in dated:
        nearest = sorted((day for day in dated if day), key=lambda day: abs(day - end))[:2]
        raise CaseError(
            f"{place}: this study ends on {end}, and {root} has no cuts for that date; end it where it has: "
            f"{choose_from(sorted(nearest))}"
        )
    if len(dated[end]) > 1:
        raise CaseError(
            f"{place}: {root} has cuts for {end} after each of several nodes, so none holds for all; name the policy "
            "of a chain"
        )
    return dated[end][0]


def _date(digits: int) -> date | None:
    return date(digits // 10_000, digits // 100 % 100, digits % 100) if digits > 0 else None


def _contents(pool: FlatTable, version: int, file: str) -> tuple[list[_Slot], NDArray[np.float64]]:
    """The slots, and a row in $ for each active cut: its intercept, and its slope by each slot."""
    slots = [
        _Slot(
            _Kind(slot.scalar(_KIND, "B")),
            slot.scalar(_ENTITY, "i"),
            slot.scalar(_INDEX, "I"),
            *(_date(slot.scalar(end, "i")) for end in (_START, _END)),
        )
        for slot in pool.tables(_SLOTS)
    ]
    active = [cut for cut in pool.tables(_CUTS) if cut.scalar(_ACTIVE, "B")]
    if not active:
        raise CaseError(f"{file}: holds no active cut; name a policy that was trained past this date")
    CELLS.check(len(active) * len(slots), file)
    if any(len(cut.floats(_COEFFICIENTS)) != len(slots) for cut in active):
        raise ValueError("a cut has not one slope for each state")
    scale = pool.scalar(_COST_SCALE, "d") if version == _IN_SCALED_MONEY else 1.0
    with np.errstate(all="ignore"):
        rows = scale * np.array([[cut.scalar(_INTERCEPT, "d"), *cut.floats(_COEFFICIENTS).tolist()] for cut in active])
    if not (scale > 0 and (np.abs(rows) < 1e18).all()):
        raise ValueError("a number in it is out of range")
    return slots, rows


def _by_state(
    folder: Folder, slots: Sequence[_Slot], slopes: NDArray[np.float64]
) -> tuple[dict[str, NDArray[np.float64]], Counter[str]]:
    """Our columns, and a count of the slots that none stands for, by the reason."""
    columns: dict[str, NDArray[np.float64]] = {}
    dropped: Counter[str] = Counter()
    timed: dict[tuple[_Kind, int], list[tuple[_Slot, NDArray[np.float64]]]] = defaultdict(list)
    for slot, own in zip(slots, slopes.T, strict=True):
        kind = "thermal" if slot.kind is _Kind.ORDER else "hydro"
        if slot.entity not in folder.drafts[kind]:
            dropped[f"of {kind}s that are not in it"] += 1
        elif slot.kind is _Kind.STORAGE:
            columns[f"storage[id:{slot.entity}]"] = own
        elif slot.kind is not _Kind.LAG:
            timed[slot.kind, slot.entity].append((slot, own))
        elif slot.lag > 1 and folder.cycle is None and own.any():
            dropped["inflow lags past the first, which need season_definitions"] += 1
        elif own.any():
            columns[f"inflow_lag_{slot.lag}[id:{slot.entity}]"] = own
    for (kind_of_slot, entity), dated in timed.items():
        state = "ordered" if kind_of_slot is _Kind.ORDER else "in_transit"
        for ahead, stage in enumerate(folder.later_stages, 1):
            fixed = kind_of_slot is _Kind.ORDER and _was_ordered_before(folder, entity, ahead)
            if (shared := _shared_by_hours(stage, dated, whole=not fixed)) is not None:
                columns[f"{state}_{ahead}[id:{entity}]"] = shared
        for slot, own in dated:
            if own.any() and not any(_hours_in(stage, slot) for stage in folder.later_stages):
                dropped["of orders or water in transit, for dates in no post-study stage"] += 1
    return columns, dropped


def _was_ordered_before(folder: Folder, thermal: int, ahead: int) -> bool:
    """Whether a delivery so many stages after the study has a commitment from before it."""
    return len(folder.drafts["thermal"][thermal].get("committed_mw", ())) >= len(folder.stages) + ahead


def _shared_by_hours(
    stage: LaterStage, slots: Sequence[tuple[_Slot, NDArray[np.float64]]], whole: bool
) -> NDArray[np.float64] | None:
    """The sum of each slot's slope x shared hours / its hours. With `whole`, it is scaled to the stage's hours.

    The reference scales what the study decides, and not a delivery that was fixed before it.
    """
    total, covered_hours = np.zeros(len(slots[0][1])), 0.0
    for slot, slopes in slots:
        if slot.start and slot.end and (hours := _hours_in(stage, slot)):
            total += slopes * hours / ((slot.end - slot.start) / timedelta(hours=1))
            covered_hours += hours
    return total * ((stage.hours or 0.0) / covered_hours if whole else 1.0) if total.any() else None


def _hours_in(stage: LaterStage, slot: _Slot) -> float:
    if slot.start is None or slot.end is None:
        return 0.0
    opens, start, end = (datetime.combine(day, time()) for day in (stage.start, slot.start, slot.end))
    return max((min(end, opens + timedelta(hours=stage.hours or 0.0)) - max(start, opens)) / timedelta(hours=1), 0.0)
