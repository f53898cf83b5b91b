"""The order of the stages in time, past the end of the study too."""

from collections.abc import Iterator
from itertools import chain, cycle

import numpy as np
from attrs import frozen

from cobre._case.grids import as_series
from cobre._case.model import Case
from cobre._case.moments import days_between
from cobre._limits import AHEAD
from cobre._types import Floats

_DAYS_A_YEAR = 365.25


@frozen(eq=False)
class Timeline:
    """The study's stages, and then its `later_stages`, which are not operated.

    Attributes:
        hours: The hours of each.
        discounts: What a $ in the stage after each counts for in it: (1 + annual rate) ^ -(its length in years).
        repeat_from: The stage that follows the last one, if the horizon is endless.
    """

    hours: Floats
    discounts: Floats
    repeat_from: int | None

    def onwards(self, stage: int) -> Iterator[int]:
        """A stage, and each that follows it. If the horizon is endless, so is this."""
        again = () if self.repeat_from is None else cycle(range(self.repeat_from, len(self.hours)))
        return chain(range(stage, len(self.hours)), again)

    def ends_within(self, stage: int, hours: float) -> Floats:
        """From the start of a stage: the hours to its end and to each later one's, up to the first past `hours`."""
        ends = [0.0]
        for own in self.onwards(stage):
            if ends[-1] > hours:
                break
            ends.append(ends[-1] + self.hours[own])
            AHEAD.check(len(ends) - 1, f"stage {stage}, {hours:g} hours ahead")
        return np.array(ends[1:])


def timeline_of(case: Case, hours: Floats) -> Timeline:
    rates = as_series(case.horizon.annual_discount_rate, len(case.stages)).tolist()
    later = case.later_stages
    rates += [rates[-1] if stage.annual_discount_rate is None else stage.annual_discount_rate for stage in later]
    days = np.array(
        [days_between(stage.start, stage.end) for stage in case.stages]
        + [days_between(stage.start, stage.end) for stage in later]
    )
    later_hours = [stage.hours or 24 * own for stage, own in zip(later, days[len(hours) :], strict=True)]
    timeline = Timeline(
        np.concatenate([hours, later_hours]), (1 + np.array(rates)) ** (-days / _DAYS_A_YEAR), case.horizon.repeat_from
    )
    timeline.hours.flags.writeable = timeline.discounts.flags.writeable = False
    return timeline


def notes_on_the_end(case: Case) -> list[str]:
    if (first := case.horizon.repeat_from) is None:
        return [
            f"{thermal.origin}: has no later_deliveries, so orders for after the study take its last stage's cost and "
            "limits"
            for thermal in (case.thermals if case.later_stages else ())
            if (thermal.lead_stages or thermal.lead_time_hours) and not thermal.later_deliveries
        ]
    start, end = case.stages[first].start, case.stages[-1].end
    years = days_between(start, end) / _DAYS_A_YEAR
    place, notes = case.place_of("horizon.repeat_from"), []
    if not round(years) or abs(years - round(years)) * _DAYS_A_YEAR >= 7:
        notes.append(
            f"{place}: the stages that repeat, from {start} to {end}, are not whole years, so the seasons jump each "
            "time"
        )
    for record in (record for kind in case.LISTS for record in case.records(kind)):
        for key in ("entry_stage", "exit_stage"):
            if first < (stage := getattr(record, key, None) or 0) < len(case.stages):
                notes.append(
                    f"{record.origin}.{key}: stage {stage} repeats, so this is undone at the start of each round; to "
                    "make it last, list more stages, and repeat from a later one"
                )
    return notes
