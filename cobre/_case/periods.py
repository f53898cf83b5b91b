"""How stages fall into the periods that inflow lags count, and what a dated record says of each period."""

from collections.abc import Sequence
from datetime import date

import numpy as np
from attrs import frozen

from cobre._case.calendar import Span, middle_of, months_after, span_before, span_near
from cobre._case.entities import Observation
from cobre._case.model import Case, Season
from cobre._case.moments import day_number, days_between
from cobre._types import Floats

_LONGEST_CYCLE = 400


@frozen
class StagePeriod:
    """Stages in one occurrence of a season share a period: its lags stay put until `closes`."""

    number: int
    span: Span | None
    closes: bool
    days_inside: float
    days_spilled: float


def stage_periods(case: Case) -> list[StagePeriod]:
    seasons = {season.id: season for season in case.seasons}
    spans = [
        span_near(seasons[stage.season], middle_of(stage)) if stage.season in seasons else None for stage in case.stages
    ]
    periods: list[StagePeriod] = []
    number = 0
    for stage, span, following in zip(case.stages, spans, [*spans[1:], _span_after(case, spans)], strict=True):
        closes = span is None or span != following
        inside = span.days_shared(stage.start, stage.end) if span else 0
        spilled = following.days_shared(stage.start, stage.end) if closes and following and inside else 0
        periods.append(StagePeriod(number, span, closes, inside or days_between(stage.start, stage.end), spilled))
        number += closes
    return periods


def _span_after(case: Case, spans: Sequence[Span | None]) -> Span | None:
    """The period of the stage that follows the last one, where the lags that are handed to it count."""
    last = spans[-1]
    if last is None or case.horizon.last_inflow_lag == "stage":
        return None
    if (first := case.horizon.repeat_from) is not None and first < len(spans) and (again := spans[first]):
        season = next(season for season in case.seasons if season.id == again.season)
        following = span_near(season, last.end)
        return following if following.start == last.end else None
    if case.future_cuts is None or not case.later_stages:
        return None
    day = middle_of(case.later_stages[0])
    holding = [
        span for span in (last, *(span_near(season, day) for season in case.seasons)) if span.start <= day < span.end
    ]
    return holding[0] if holding else None


def spans_before(seasons: Sequence[Season], span: Span, count: int) -> list[Span]:
    """Up to `count` periods before `span`, the latest first."""
    found = [span]
    while len(found) <= count and (earlier := span_before(seasons, found[-1])):
        found.append(earlier)
    return found[1:]


def cycle_of(seasons: Sequence[Season], span: Span) -> list[int] | None:
    """The seasons of the year that ends with `span`, in calendar order; None if they leave a gap."""
    cycle = [span.season]
    while len(cycle) < _LONGEST_CYCLE and (earlier := span_before(seasons, span)):
        if earlier.season == cycle[0]:
            return cycle[::-1]
        cycle.append(earlier.season)
        span = earlier
    return None


def day_numbers(observations: Sequence[Observation]) -> Floats:
    """One row of (first day, day after the last, inflow) for each observation, by date."""
    rows = [(o.start.toordinal(), (o.end or months_after(o.start, 1)).toordinal(), o.inflow_m3s) for o in observations]
    return np.array(sorted(rows), dtype=float).reshape(-1, 3)


def totals(record: Floats, windows: Sequence[tuple[date, date]] | Floats) -> tuple[Floats, Floats]:
    """For each window, the days that a record without overlaps covers, and the sum of inflow x days over them."""
    edges = windows if isinstance(windows, np.ndarray) else window_numbers(windows)
    if not len(record):
        return np.zeros(len(edges)), np.zeros(len(edges))
    first = np.searchsorted(record[:, 1], edges[:, 0], side="right")
    last = np.searchsorted(record[:, 0], edges[:, 1], side="left")
    counts = np.maximum(last - first, 0)
    window = np.repeat(np.arange(len(edges)), counts)
    rows = record[np.arange(counts.sum()) + (first - np.cumsum(counts) + counts)[window]]
    days = np.minimum(rows[:, 1], edges[window, 1]) - np.maximum(rows[:, 0], edges[window, 0])
    return np.bincount(window, days, len(edges)).astype(float), np.bincount(
        window, days * rows[:, 2], len(edges)
    ).astype(float)


def window_numbers(windows: Sequence[tuple[date, date]]) -> Floats:
    return np.array([(day_number(start), day_number(end)) for start, end in windows], dtype=float).reshape(-1, 2)


def means(record: Floats, edges: Floats) -> Floats:
    """The mean inflow in each window; NaN where the record covers less than all of it."""
    days, total = totals(record, edges)
    return np.where(days >= edges[:, 1] - edges[:, 0], total / np.maximum(days, 1), np.nan)


def latest_totals(history: Floats, recent: Floats, windows: Sequence[tuple[date, date]]) -> tuple[Floats, Floats]:
    """`totals` of a history in which the recent observations replace the days that they cover."""
    edges = window_numbers(windows)
    days, total = np.add(totals(history, edges), totals(recent, edges))
    for start, end, _ in recent:
        doubled = totals(history, np.clip(edges, start, end))
        days, total = days - doubled[0], total - doubled[1]
    return days, total
