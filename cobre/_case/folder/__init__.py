"""Reads a Cobre 0.18 case folder into the case model."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from cobre._case.calendar import with_stages
from cobre._case.fields import Price, frozen_prices
from cobre._case.folder import equipment, history, scenarios, settings
from cobre._case.folder.constraints import read_constraints
from cobre._case.folder.folder import ID_COLUMNS, Folder
from cobre._case.folder.hydros import read_hydros
from cobre._case.folder.study_files import Config
from cobre._case.folder.system_files import InitialConditions, Penalties
from cobre._case.long_tables import record_lists
from cobre._case.model import LISTS, RECORD_TYPES, Case, Override
from cobre._case.structure import keys_of, range_faults
from cobre._errors import Faults
from cobre._penalty import Penalty

MARKERS = (settings.CONFIG, settings.STAGE_FILE)
_PENALTIES = "penalties.json"
_AFTER_STUDY = "post_study_stages.json"
_PRICED = {"bus": "bus", "line": "line", "hydro": "hydro", "source": "ncs"}


def read_folder(root: Path, penalties: Mapping[str, Penalty], faults: Faults) -> Case:
    """Raises if there is no case to go on with; adds to `faults` if there is."""
    folder = Folder(root, penalties, faults)
    if folder.has(_AFTER_STUDY):
        folder.refuse(_AFTER_STUDY, "stages after the study")
    try:
        parts = _read_files(folder)
    finally:
        folder.report_refusals()
    folder.report_strays()
    if folder.unused:
        folder.note("accepted but not used: " + ", ".join(dict.fromkeys(folder.unused)))
    files = {"": str(root), "penalties": folder.place(_PENALTIES), "run": folder.place(settings.CONFIG)}
    files |= dict.fromkeys(("stages", "seasons", "horizon", "risk", "uncertainty"), folder.place(settings.STAGE_FILE))
    case = Case(
        name=root.resolve().name,
        files=files,
        notes=tuple(folder.notes),
        **parts,
        **{name: tuple(_records(folder, kind)) for kind, name in LISTS.items()},  # type: ignore[arg-type]
    )
    return with_stages(case)


def _read_files(folder: Folder) -> dict[str, Any]:
    """Drafts the entities, and returns the other keys of the case. One broken file does not hide another's faults."""
    fatal = Faults()
    config, initial, prices = None, InitialConditions(storage=()), {}
    parts: dict[str, Any] = {}
    with fatal.gathering():
        initial = folder.json(equipment.INITIAL, InitialConditions)
    folder.faults.incomplete |= bool(fatal)
    if initial.past_defluences:
        folder.refuse(equipment.INITIAL, "water travel time, past_defluences")
    with folder.faults.gathering():
        prices = _global_prices(folder)
    with fatal.gathering():
        parts |= settings.read_horizon(folder)
    with fatal.gathering():
        config = folder.json(settings.CONFIG, Config)
        parts |= settings.read_settings(folder, config)
    scenarios.refuse_external(folder)
    if not folder.stages:
        fatal.raise_any()
    hydro_order: list[int] = []
    modelled_sources: set[int] = set()
    for read in (equipment.read_buses, equipment.read_lines, equipment.read_contracts, equipment.read_pumps):
        with fatal.gathering():
            read(folder)
    with fatal.gathering():
        equipment.read_thermals(folder, initial)
    with fatal.gathering():
        modelled_sources = equipment.read_sources(folder)
    with fatal.gathering():
        hydro_order = read_hydros(folder, initial)
    with fatal.gathering():
        read_constraints(folder)
    fatal.raise_any()
    assert config is not None
    scenarios.read_inflows(folder, initial)
    source = config.training.scenario_source
    from_file = source.openings.source == "file"
    most_openings = scenarios.read_external_inflows(folder, parts["run"])
    if most_openings and not from_file:
        capped = np.minimum(parts["uncertainty"].openings, most_openings)
        parts["uncertainty"] = attrs.evolve(parts["uncertainty"], openings=tuple(capped.tolist()))
    parts["run"] = history.with_covered_years(folder, parts["run"])
    if not from_file and folder.stages[0].sampling_method == "historical_residuals":
        history.follow_one_year(folder, parts["run"], parts["uncertainty"].fit)
    scenarios.read_openings(folder, from_file, hydro_order, modelled_sources)
    with folder.faults.gathering():
        parts["correlations"] = scenarios.read_correlations(folder)
    overrides = (*_shared_prices(folder, prices), *_stage_prices(folder))
    return parts | {"penalties": frozen_prices(prices), "overrides": overrides}


def _records(folder: Folder, kind: str) -> Iterator[Any]:
    keys = {key: field for key, field in keys_of(RECORD_TYPES[kind]).items() if key not in record_lists()}
    for draft in folder.drafts[kind].values():
        record = RECORD_TYPES[kind](**{k: tuple(v) if isinstance(v, list) else v for k, v in draft.items()})
        for key, problem in range_faults(record, keys):
            folder.faults.add(f"{record.origin}, {key}", problem)
        yield record


def _global_prices(folder: Folder) -> dict[str, Price]:
    document = folder.json(_PENALTIES, Penalties)
    prices: dict[str, Price] = {}
    for kind, section in zip(_PRICED, attrs.fields_dict(Penalties), strict=True):
        for key, price in getattr(document, section).items():
            if key in folder.penalties and folder.penalties[key].entity != kind:
                owner = folder.penalties[key].entity
                folder.faults.add(
                    f"{folder.place(_PENALTIES)}: {section}.{key}", f"this prices a {owner}; move it there"
                )
            prices[key] = price
    return prices


def _shared_prices(folder: Folder, prices: Mapping[str, Price]) -> Iterator[Override]:
    """The format has no entity key for a price with a fallback, so its global value goes to plants without prices."""
    for kind in _PRICED:
        shared = {
            key: price
            for key, price in prices.items()
            if (penalty := folder.penalties.get(key)) and penalty.fallback and penalty.entity == kind
        }
        origin = f"{folder.place(_PENALTIES)}: for each {kind} without a penalties block"
        for number, draft in folder.drafts[kind].items():
            if shared and not draft["penalties"]:
                yield Override(kind=kind, entity=number, penalties=frozen_prices(shared), origin=origin)


def _stage_prices(folder: Folder) -> Iterator[Override]:
    for kind, word in _PRICED.items():
        keys = [name for name, penalty in folder.penalties.items() if penalty.entity == kind]
        table = folder.table(f"constraints/penalty_overrides_{word}.parquet", (ID_COLUMNS[kind], "stage_id"), keys)
        if table is None:
            continue
        keys = [key for key in keys if key in table.columns]
        for row, draft, (stage_id, *cells) in folder.rows(table, kind, "stage_id", *keys):
            given = {key: cell for key, cell in zip(keys, cells, strict=True) if cell is not None}
            if given and (stage := folder.stage(stage_id, table.file)) is not None:
                prices = frozen_prices(given)
                yield Override(
                    kind=kind, entity=draft["id"], stages=(stage,), penalties=prices, origin=table.place(row)
                )
