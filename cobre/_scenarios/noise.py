"""What a case says of its noise: how many openings, any that it gives, correlations, and inflows to replay."""

from collections.abc import Mapping
from datetime import date

import numpy as np
from attrs import frozen

from cobre._case.calendar import months_after, span_near
from cobre._case.grids import as_series
from cobre._case.model import Case, Sampling
from cobre._errors import CaseError, Faults
from cobre._fitting.correlation import correlation_root
from cobre._limits import DRAWS, OPENINGS
from cobre._scenarios.periods import day_numbers, means, stage_periods, window_numbers
from cobre._study.entities import Entities
from cobre._types import Bools, Floats, Ints

TRAINING, SIMULATION = "training", "simulation"
_USUAL_OPENINGS = 10


@frozen(eq=False)
class NoiseModel:
    """A noise vector runs over hydros, buses and sources; `parts` holds their slices.

    `replays` maps training or simulation to a (scenarios, stages, hydros) array, NaN where the model applies.
    """

    parts: Mapping[str, slice]
    openings: tuple[int, ...]
    given: tuple[Floats, ...] | None
    periods: tuple[int, ...]
    roots: tuple[tuple[tuple[Ints, Floats], ...], ...]
    method: str
    replays: Mapping[str, Floats]

    @property
    def width(self) -> int:
        return int(self.parts["source"].stop)


def build_noise(case: Case, entities: Mapping[str, Entities], random: Bools) -> NoiseModel:
    ends = np.cumsum([0, *(len(entities[kind]) for kind in ("hydro", "bus", "source"))]).tolist()
    parts = {kind: slice(ends[i], ends[i + 1]) for i, kind in enumerate(("hydro", "bus", "source"))}
    records = [record for kind in parts for record in entities[kind].records]
    place = case.place_of("uncertainty.openings")
    counts = as_series(case.uncertainty.openings, len(random))
    if case.uncertainty.openings is None:
        counts[:] = 1 if any(record.noise for record in records) else _USUAL_OPENINGS
        for draw in (draw for record in records for draw in record.noise):
            counts[draw.stage] = max(counts[draw.stage], draw.opening + 1)
    if (counts % 1).any():
        raise CaseError(f"{place}: must be whole numbers; round them")
    OPENINGS.check(counts.max(), place)
    DRAWS.check(counts.sum() * len(records), place)
    given = _given_openings(records, counts.astype(int), random) if any(record.noise for record in records) else None
    samplings = {TRAINING: case.run.training, SIMULATION: case.run.simulation}
    return NoiseModel(
        parts=parts,
        openings=tuple(np.where(random.any(axis=1), counts, 1).astype(int).tolist()),
        given=given,
        periods=tuple(period.number for period in stage_periods(case)),
        roots=_roots(case, entities, parts),
        method=case.uncertainty.sampling,
        replays={
            purpose: (_historical if sampling.inflow == "historical" else _given_inflows)(
                case, entities["hydro"], sampling, case.place_of(f"run.{purpose}.inflow")
            )
            for purpose, sampling in samplings.items()
            if sampling.inflow in ("historical", "given")
        },
    )


def _given_openings(records: list, counts: Ints, random: Bools) -> tuple[Floats, ...]:  # type: ignore[type-arg]
    tree, faults = [np.full((count, len(records)), np.nan) for count in counts], Faults()
    for slot, record in enumerate(records):
        for draw in record.noise:
            if not 0 <= draw.opening < counts[draw.stage] or not np.isnan(tree[draw.stage][draw.opening, slot]):
                problem = f"opening {draw.opening} of stage {draw.stage} stands twice, or the stage has fewer"
                faults.add(f"{record.origin}.noise", f"{problem}; give each of its {counts[draw.stage]} once, from 0")
                break
            tree[draw.stage][draw.opening, slot] = draw.value
    for stage, openings in enumerate(tree):
        for opening, slot in np.argwhere(np.isnan(openings) & random[stage])[:1]:
            faults.add(f"{records[slot].origin}.noise", f"opening {opening} of stage {stage} is missing; add it")
    faults.raise_any()
    return tuple(np.nan_to_num(openings) for openings in tree)


def _roots(
    case: Case, entities: Mapping[str, Entities], parts: Mapping[str, slice]
) -> tuple[tuple[tuple[Ints, Floats], ...], ...]:
    found = []
    for correlation in case.correlations:
        slots = parts[correlation.kind].start + np.array(
            [entities[correlation.kind].find(m) for m in correlation.members]
        )
        order = np.argsort(slots)
        found.append(
            (correlation, (slots[order], correlation_root(np.array(correlation.matrix)[np.ix_(order, order)])))
        )
    by_stage = []
    for stage in range(len(case.stages)):
        own = [pair for pair in found if stage in (pair[0].stages or ())]
        kinds = {correlation.kind for correlation, _ in own}
        chosen = own + [pair for pair in found if pair[0].stages is None and pair[0].kind not in kinds]
        slots_used = [slot for _, (slots, _) in chosen for slot in slots]
        if len(set(slots_used)) < len(slots_used):
            raise CaseError(f"{chosen[-1][0].origin}: an entity is in two correlations in stage {stage}; merge them")
        by_stage.append(tuple(root for _, root in chosen))
    return tuple(by_stage)


def _historical(case: Case, hydros: Entities, sampling: Sampling, place: str) -> Floats:
    """One scenario for each starting year in which the history covers every stage of every plant that has one."""
    records = [day_numbers(hydro.inflow_history) for hydro in hydros.records]
    known = [index for index, record in enumerate(records) if len(record)]
    if not known:
        raise CaseError(f"{place}: historical scenarios need a history; give inflow_history")
    first, last = (
        date.fromordinal(int(end([records[i][:, 0].min(), records[i][:, 0].max()][k] for i in known))).year
        for k, end in enumerate((min, max))
    )
    seasons, scenarios, years = {season.id: season for season in case.seasons}, [], []
    for year in sampling.years or range(first, last + 1):
        shift = 12 * (year - case.stages[0].start.year)
        if not first <= year <= last or year + case.stages[-1].end.year - case.stages[0].start.year > last + 1:
            continue
        windows = [(months_after(stage.start, shift), months_after(stage.end, shift)) for stage in case.stages]
        spans = [
            span_near(seasons[stage.season], start + (end - start) / 2) if stage.season in seasons else None
            for stage, (start, end) in zip(case.stages, windows, strict=True)
        ]
        edges = window_numbers([(span.start, span.end) if span else w for span, w in zip(spans, windows, strict=True)])
        inflow_m3s = np.array([means(record, edges) for record in records]).T
        if not np.isnan(inflow_m3s[:, known]).any():
            scenarios.append(inflow_m3s)
            years.append(year)
    if not years or set(years) != set(sampling.years or years):
        missing = sorted(set(sampling.years or ()) - set(years)) or "any year"
        raise CaseError(f"{place}: the history does not cover the horizon from {missing}; choose years that it covers")
    return np.array(scenarios)


def _given_inflows(case: Case, hydros: Entities, sampling: Sampling, place: str) -> Floats:
    """A stage with one scenario gives it to all."""
    numbers = sorted({row.scenario for hydro in hydros.records for row in hydro.inflow_scenarios})
    if not numbers:
        raise CaseError(f"{place}: there are no inflow scenarios to replay; give inflow_scenarios")
    DRAWS.check(len(numbers) * len(case.stages) * len(hydros), place)
    position = {number: index for index, number in enumerate(numbers)}
    inflow_m3s = np.full((len(numbers), len(case.stages), len(hydros)), np.nan)
    for index, hydro in enumerate(hydros.records):
        for row in hydro.inflow_scenarios:
            inflow_m3s[position[row.scenario], row.stage, index] = row.inflow_m3s
        for stage, values in enumerate(inflow_m3s[:, :, index].T if hydro.inflow_scenarios else ()):
            if (count := np.count_nonzero(~np.isnan(values))) == 1:
                values[:] = np.nanmax(values)
            elif count != len(numbers):
                problem = f"stage {stage} has {count} of the {len(numbers)} scenarios"
                raise CaseError(f"{hydro.origin}.inflow_scenarios: {problem}; give it all of them, or one")
    return inflow_m3s
