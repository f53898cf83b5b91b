"""What several of these rules measure a value against."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import attrs
import numpy as np

from cobre import Entities, Study
from cobre_rules._windows import Bools, Floats

INFLOW_LISTS = ("inflow_history", "recent_inflows", "inflow_scenarios")
DEVIATIONS = {"hydro": "inflow_std_m3s", "bus": "load_std_mw", "source": "availability_std"}


def highest(over: Entities, key: str) -> Floats:
    """By stage and entity: the value in the block where it is highest."""
    return np.asarray(over.by_block(key).max(axis=1))


def lowest(over: Entities, key: str) -> Floats:
    return np.asarray(over.by_block(key).min(axis=1))


def ratio(top: Any, bottom: Any) -> Floats:
    """NaN where `bottom` is not a finite number above 0, so that no comparison holds there."""
    return np.asarray(top / np.where((bottom > 0) & np.isfinite(bottom), bottom, np.nan))


def has(over: Entities, key: str) -> Bools:
    """By entity: whether its list of this name holds anything."""
    return np.array([bool(getattr(record, key)) for record in over.records], dtype=bool)


def hydros_as_written(study: Study) -> list[Any]:
    """In the study's order. Its own records hold what was fitted too."""
    written = {(hydro.name, hydro.id): hydro for hydro in study.case.hydros}
    return [written[hydro.name, hydro.id] for hydro in study.hydros.records]


def has_stated(study: Study, key: str) -> Bools:
    """By hydro: whether the case itself gives this key."""
    return np.array([getattr(hydro, key) not in (None, ()) for hydro in hydros_as_written(study)], dtype=bool)


def references(study: Study, target: str) -> Iterator[tuple[Entities, str]]:
    """Each key by which some kind of entity, a plugin's included, refers to one of the kind `target`."""
    for kind in study.case.PLURALS:
        for field in attrs.fields(study.case.RECORD_TYPES[kind]):
            if field.metadata.get("refers") == target:
                yield study.entities(kind), field.name


def changes(study: Study) -> list[Any]:
    """Those of the outcomes and of the nodes."""
    case = study.case
    return [change for branches in (case.outcomes, case.nodes) for branch in branches for change in branch.changes]


def changed(study: Study, over: Entities, key: str) -> Bools:
    """By entity: whether some outcome or node changes this key."""
    found = np.zeros(len(over), dtype=bool)
    for own_key, kind, entity in _subjects_of_changes(study):
        if own_key == key and kind in (None, over.kind):
            found[slice(None) if entity is None else over.find(entity)] = True
    return found


@lru_cache(maxsize=1)
def _subjects_of_changes(study: Study) -> set[tuple[str, str | None, str | int | None]]:
    """Each key, kind and entity once. A tree repeats them in every node, and many rules ask."""
    return {(key, change.kind, change.entity) for change in changes(study) for key in change.values}


def inflow_statistic(study: Study, key: str, in_model: str) -> Floats:
    """By stage and hydro: its own key, else its model's row for the stage, the season, or all. NaN if none has it."""
    values = np.array(getattr(study.hydros, key))
    for position in np.flatnonzero(np.isnan(values).any(axis=0)).tolist():
        rows = {
            (row.stage, row.season if row.stage is None else None): value
            for row in reversed(study.hydros.records[position].inflow_model)
            if (value := getattr(row, in_model)) is not None
        }
        for stage in np.flatnonzero(np.isnan(values[:, position])).tolist() if rows else ():
            choices = (stage, None), (None, study.case.stages[stage].season), (None, None)
            values[stage, position] = next((rows[choice] for choice in choices if choice in rows), np.nan)
    return values


def on_own_scenarios(study: Study) -> Bools:
    """The hydros whose only inflow data are inflow_scenarios, which then serve as their openings."""
    others = "inflow_m3s", "inflow_std_m3s", "inflow_model", "inflow_history", "noise"
    return np.asarray(has(study.hydros, "inflow_scenarios") & ~np.any([has_stated(study, k) for k in others], axis=0))


def mean_inflow_m3s(study: Study) -> Floats:
    """By stage and hydro. NaN where nothing gives one."""
    mean_m3s = inflow_statistic(study, "inflow_m3s", "mean_m3s")
    for position in np.flatnonzero(on_own_scenarios(study)).tolist():
        stages, values = zip(*((r.stage, r.inflow_m3s) for r in study.hydros.inflow_scenarios[position]), strict=True)
        sums, counts = (np.bincount(stages, weights, study.stage_count) for weights in (values, None))
        mean_m3s[:, position] = ratio(sums, counts)
    return mean_m3s


def with_upstream(study: Study, own: Floats) -> Floats:
    """Each hydro's value plus those of every hydro above it. The last axis is the hydro."""
    total, below = own.copy(), study.hydros.downstream
    while (flows_on := below >= 0).any():
        np.add.at(total.T, below[flows_on], own.T[flows_on])
        below = np.where(flows_on, study.hydros.downstream[below], -1)
    return total


def takes_noise(study: Study) -> dict[str, Bools]:
    """For each kind that noise can drive, by stage and entity: whether it has a deviation, or may get one."""
    deviations = {
        "hydro": inflow_statistic(study, "inflow_std_m3s", "std_m3s"),
        "bus": study.buses.load_std_mw,
        "source": study.sources.availability_std,
    }
    return {
        kind: (own > 0) | changed(study, study.entities(kind), DEVIATIONS[kind]) for kind, own in deviations.items()
    }


def inflows_of(hydro: Any, key: str) -> Floats:
    """The inflows in one of a hydro's lists, such as its history."""
    return np.array([row.inflow_m3s for row in getattr(hydro, key)], dtype=float)


def when_of(row: Any) -> str:
    return f"the entry from {row.start}" if hasattr(row, "start") else f"stage {row.stage} of scenario {row.scenario}"


def from_json(place: str) -> bool:
    """Whether this was read from another tool's JSON file, which must give keys that a TOML case would leave out."""
    return ".json: " in place


def peak_load_mw(study: Study) -> float:
    """The load of all buses, in the stage where that is highest."""
    return float((np.maximum(study.buses.load_mw, 0.0) * highest(study.buses, "load_factor")).sum(axis=1).max())
