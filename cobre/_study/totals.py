"""Where each total over stages is closed: held against its bounds, to start again from 0."""

import numpy as np

from cobre._case.calendar import middle_of
from cobre._case.entities import Constraint
from cobre._case.future import RUNNING_TOTAL
from cobre._case.model import Case
from cobre._study.end import slopes_by
from cobre._study.entities import Entities
from cobre._types import Bools, Ints


class Totals:
    def __init__(self, case: Case, constraints: Entities) -> None:
        self._case, self._constraints = case, constraints.records
        self._years = np.array([middle_of(stage).year for stage in case.stages])
        self._in_the_cuts = dict(slopes_by(RUNNING_TOTAL, case.future_cuts, constraints))
        first, last = case.stages[0], case.stages[-1]
        self._starts_late = (first.start - (first.end - first.start) / 2).year == self._years[0]
        self._ends_early = (last.end + (last.end - last.start) / 2).year == self._years[-1]
        self.notes: dict[str, None] = {}

    def periods(self, constraint: Constraint) -> Ints:
        """Stages of the same number share a sum."""
        return np.asarray(self._years * (constraint.total == "year"))

    def closing(self, position: int, counts: Bools) -> tuple[Bools, Bools]:
        """By stage: whether it closes the total, and whether it hands on a sum that has begun.

        The last stage that `counts` in a period closes it, unless the period goes on past the study.
        """
        constraint = self._constraints[position]
        periods = self.periods(constraint)
        closed_in = {periods[stage]: stage for stage in np.flatnonzero(counts)}
        in_the_cuts = position in self._in_the_cuts
        goes_on = in_the_cuts or self._goes_into_next_round(periods, counts)
        if goes_on:
            closed_in.pop(periods[-1], None)
        closes = np.isin(np.arange(len(counts)), list(closed_in.values()))
        runs_on, begun = np.zeros(len(counts), dtype=bool), bool(constraint.initial_total)
        for stage in range(len(counts)):
            runs_on[stage] = begun = (begun or counts[stage]) and not closes[stage]

        if in_the_cuts:
            self._note(
                constraint,
                "its sum runs on into the cuts of horizon.future, so their bound and penalty apply to it, and not "
                "those given here; to close it in this study, give it another name",
            )
        if constraint.total == "year" and constraint.stages is None:
            cut_short = (self._starts_late and not constraint.initial_total, self._ends_early and not goes_on)
            for year in self._years[[0, -1]][list(cut_short)]:
                self._note(constraint, f"the horizon has only a part of {year}, and the whole bound applies to it")
        return closes, runs_on

    def _goes_into_next_round(self, periods: Ints, counts: Bools) -> bool:
        """Whether an endless horizon repeats in the middle of a year, and the next round closes that year."""
        first = self._case.horizon.repeat_from
        if first is None or not self._ends_early or periods[first] == periods[-1]:
            return False
        starts_a_year = first > 0 and periods[first - 1] != periods[first]
        return not starts_a_year and bool((counts & (periods == periods[first]))[first:].any())

    def _note(self, constraint: Constraint, text: str) -> None:
        self.notes[f"{constraint.origin}: {text}"] = None
