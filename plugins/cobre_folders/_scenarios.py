"""The inflow model, the openings and the correlations of a Cobre case."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any, Literal

import numpy as np

from cobre import Slip
from cobre.reading import LAGS, Correlation, Draw, GivenInflow, InflowModel, Observation, Run, Table, suggest
from cobre_folders import _study_files as raw
from cobre_folders._equipment import INITIAL
from cobre_folders._folder import CONFLICT, Folder
from cobre_folders._system_files import InitialConditions

_STATISTICS = "scenarios/inflow_seasonal_stats.parquet"
_COEFFICIENTS = "scenarios/inflow_ar_coefficients.parquet"
_ANNUAL = "scenarios/inflow_annual_component.parquet"
_EXTERNAL = "scenarios/external_inflow_scenarios.parquet"
_OPENINGS = "scenarios/noise_openings.parquet"
_CORRELATION = "scenarios/correlation.json"
_KINDS: dict[str, Literal["hydro", "bus", "source"]] = {"inflow": "hydro", "load": "bus", "ncs": "source"}
_Rows = dict[int, dict[int, dict[str, Any]]]


class _ByStage:
    """A table by hydro and stage. One that is absent or faulty has no rows."""

    def __init__(self, folder: Folder, name: str, *columns: str) -> None:
        self._folder, self._columns = folder, columns
        self._table = folder.table(name, ("hydro_id", "stage_id", *columns))

    def __iter__(self) -> Iterator[tuple[int, int, int, Sequence[Any]]]:
        """Each row's position, hydro id, stage (negative before the study) and cells."""
        if (table := self._table) is None:
            return
        stage_ids, stage_of = table.columns["stage_id"], cache(partial(self._stage, file=table.file))
        conflicts = self._conflicts(table)
        deviations = [position for position, column in enumerate(self._columns) if "std" in column]
        for row, draft, cells in self._folder.rows(table, "hydro", *self._columns):
            if row in conflicts:
                self.add_fault(row, CONFLICT)
            stage = stage_of(stage_ids[row])
            if deviations and any(cells[position] < 0 for position in deviations):
                self.add_fault(row, "a standard deviation is negative; give 0 or more")
            elif stage is not None:
                yield row, draft["id"], stage, cells

    def add_fault(self, row: int, problem: str) -> None:
        assert self._table is not None
        self._folder.faults.add(self._table.place(row), problem)

    def _stage(self, stage_id: int, file: str) -> int | None:
        folder = self._folder
        if (before := stage_id - folder.stages[0].id) >= 0:
            return folder.stage(stage_id, file)
        past = {stage.id: index - len(folder.past_stages) for index, stage in enumerate(folder.past_stages)}
        return before if stage_id < 0 else past.get(stage_id, before)

    def _conflicts(self, table: Table) -> set[int]:
        """The rows that differ from the first one about the same thing."""
        keys = [column for column in self._columns if column in ("lag", "scenario_id")]
        subjects = list(table.rows("hydro_id", "stage_id", *keys))
        if len(set(subjects)) == len(subjects):
            return set()
        first: dict[object, object] = {}
        rows = enumerate(table.rows(*self._columns))
        return {row for row, cells in rows if first.setdefault(subjects[row], cells) != cells}


def read_inflows(folder: Folder, initial: InitialConditions) -> None:
    dated = ("start_date", "end_date", "value_m3s")
    if history := folder.table("scenarios/inflow_history.parquet", ("hydro_id", *dated)):
        for _, draft, (start, end, value) in folder.rows(history, "hydro", *dated):
            draft.setdefault("inflow_history", []).append(Observation(start=start, end=end, inflow_m3s=value))
    for index, seen in enumerate(initial.recent_observations):
        draft = folder.draft("hydro", seen.hydro_id, f"{folder.place(INITIAL)}: recent_observations[{index}]")
        observation = Observation(start=seen.start_date, end=seen.end_date, inflow_m3s=seen.value_m3s)
        draft.setdefault("recent_inflows", []).append(observation)
    rows: _Rows = defaultdict(lambda: defaultdict(dict))
    for _, number, stage, (mean, std) in _ByStage(folder, _STATISTICS, "mean_m3s", "std_m3s"):
        rows[number][stage] |= {"mean_m3s": mean, "std_m3s": std}
    coefficients = _ByStage(folder, _COEFFICIENTS, "lag", "coefficient")
    for row, number, stage, (lag, value) in coefficients:
        if not 1 <= lag <= LAGS.most:
            coefficients.add_fault(row, f"lag {lag} is out of range; lags count from 1 to {LAGS.most}")
            continue
        known = list(rows[number][stage].get("coefficients", ()))
        known += [0.0] * (lag - len(known))
        rows[number][stage]["coefficients"] = (*known[: lag - 1], value, *known[lag:])
    fitted = history is not None and not folder.has(_COEFFICIENTS)
    if fitted and folder.has(_ANNUAL):
        folder.passes_over(_ANNUAL, "the model is fitted from the history", "give the coefficients too, or remove it")
    else:
        for _, number, stage, (value, _, std) in _ByStage(
            folder, _ANNUAL, "annual_coefficient", "annual_mean_m3s", "annual_std_m3s"
        ):
            rows[number][stage] |= {"annual_coefficient": value, "annual_std_m3s": std}
    for number, draft in folder.drafts["hydro"].items():
        if history is not None and not fitted:
            rows[number][0].setdefault("coefficients", (0.0,))  # a coefficient file speaks for every plant
        _set_model(folder, draft, rows[number])


def _set_model(folder: Folder, draft: dict[str, Any], rows: dict[int, dict[str, Any]]) -> None:
    stages = range(len(folder.stages))
    missing = [stage for stage in stages if "mean_m3s" not in rows.get(stage, ())]
    if not missing:
        for key, field in (("mean_m3s", "inflow_m3s"), ("std_m3s", "inflow_std_m3s")):
            folder.lay(draft, field, [(stage, None, rows[stage].pop(key)) for stage in stages])
    elif len(missing) < len(stages) and "inflow_history" not in draft:
        problem = f"hydro {draft['id']} has no row for stages {missing}, so no inflow; add those rows"
        about = f"hydro {draft['name']!r} has no inflow in stage {missing[0]}"
        folder.note(Slip(f"{folder.place(_STATISTICS)}: {problem}", kind="missing inflow", about=about))
    seasons = {index - len(folder.past_stages): stage.season_id for index, stage in enumerate(folder.past_stages)}
    draft["inflow_model"] = [
        InflowModel(stage=stage, season=seasons.get(stage), **row) for stage, row in sorted(rows.items()) if row
    ]


def read_external_inflows(folder: Folder, run: Run) -> list[int] | None:
    """Returns the number of scenarios in each stage, if training takes its statistics from them."""
    if folder.has(_EXTERNAL) and "given" not in (run.training.inflow, run.simulation.inflow):
        folder.passes_over(_EXTERNAL, 'no inflow scheme is "external"', "choose that scheme, or remove it")
        return None
    values: dict[int, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    external = _ByStage(folder, _EXTERNAL, "scenario_id", "value_m3s")
    for row, number, stage, (scenario, value) in external:
        if stage < 0 or not 0 <= scenario <= 10**6:
            external.add_fault(row, "is before the study, or its scenario_id is out of range; count both from 0")
            continue
        given = GivenInflow(stage=stage, scenario=scenario, inflow_m3s=value)
        folder.drafts["hydro"][number].setdefault("inflow_scenarios", []).append(given)
        values[number][stage].append(value)
    for draft in (folder.drafts["hydro"][number] for number in values):
        if not draft["inflow_model"] and not draft.get("inflow_history"):
            draft.setdefault("inflow_m3s", 0.0)  # in Cobre, series to replay are not openings
    if run.training.inflow != "given" or not values:
        return None
    for number, by_stage in values.items():
        draft = folder.drafts["hydro"][number]
        if not any(any(row.coefficients) or row.annual_coefficient for row in draft["inflow_model"]):
            for field, statistic in (("inflow_m3s", np.mean), ("inflow_std_m3s", np.std)):
                folder.lay(draft, field, [(t, None, float(statistic(v))) for t, v in by_stage.items()], 0.0)
    return [max(len(by_stage[stage]) for by_stage in values.values()) or 1 for stage in range(len(folder.stages))]


def read_openings(folder: Folder, wanted: bool, hydro_order: Sequence[int], modelled_sources: set[int]) -> None:
    if not wanted:
        if folder.has(_OPENINGS):
            why = 'training.scenario_source.openings.source is not "file"'
            folder.passes_over(_OPENINGS, why, "set it so, or remove the file")
        return
    if not folder.has(_OPENINGS):
        folder.faults.add(folder.place(_OPENINGS), "no such file, though config.json asks for it; add it")
    drafts = [folder.drafts["hydro"][number] for number in hydro_order]
    drafts += [bus for _, bus in sorted(folder.drafts["bus"].items()) if np.any(bus.get("load_std_mw", 0))]
    drafts += [source for number, source in sorted(folder.drafts["source"].items()) if number in modelled_sources]
    columns = ("stage_id", "opening_index", "entity_index", "value")
    if table := folder.table(_OPENINGS, columns):
        if (slots := sorted(set(table.columns["entity_index"]))) != list(range(len(drafts))):
            cure = "one for each hydro, then each bus with std_mw above 0, then each source with statistics"
            folder.faults.lack(table.file, f"has {len(slots)} entity_index values; give 0 to {len(drafts) - 1}: {cure}")
            return
        for stage_id, opening, slot, value in table.rows(*columns):
            if (stage := folder.stage(stage_id, table.file)) is not None:
                drafts[slot].setdefault("noise", []).append(Draw(stage=stage, opening=opening, value=value))


def read_correlations(folder: Folder) -> tuple[Correlation, ...]:
    if not folder.has(_CORRELATION):
        return ()
    document, place = folder.json(_CORRELATION, raw.Correlations), folder.place(_CORRELATION)
    default = "default" if "default" in document.profiles or len(document.profiles) != 1 else min(document.profiles)
    chosen = [default] * len(folder.stages)
    for entry in document.schedule:
        if (stage := folder.stage(entry.stage_id, place)) is not None:
            chosen[stage] = entry.profile_name
    found = []
    for name in dict.fromkeys(chosen):
        if name not in document.profiles:
            folder.faults.add(place, f"a stage needs the profile {name!r}; {suggest(name, document.profiles)}")
            continue
        stages = tuple(stage for stage, profile in enumerate(chosen) if profile == name)
        for index, group in enumerate(document.profiles[name].correlation_groups):
            origin = f"{place}: profiles.{name}.correlation_groups[{index}]"
            if len(kinds := {_KINDS[member.type] for member in group.entities}) != 1:
                folder.faults.add(origin, "must list entities, all of one type; split it")
                continue
            members = tuple(member.id for member in group.entities)
            found.append(
                Correlation(kind=kinds.pop(), members=members, matrix=group.matrix, stages=stages, origin=origin)
            )
    return tuple(found)
