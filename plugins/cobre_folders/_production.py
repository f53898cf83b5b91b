"""How each hydro of a Cobre system turns water into power, and the curves that describe its reservoir."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from math import inf

import attrs
import numpy as np

from cobre.reading import Level, Plane, PlaneFit, TailracePiece
from cobre_folders import _system_files as raw
from cobre_folders._folder import Draft, Folder
from cobre_folders._version import INTEGRATED

MODELS = "system/hydro_production_models.json"
PLANES = "system/fpha_hyperplanes.parquet"
_GAMMAS = ("gamma_0", "gamma_v", "gamma_q", "gamma_s")
_EQUIVALENT, _SPECIFIC = "equivalent_productivity_mw_per_m3s", "specific_productivity_mw_per_m3s_per_m"
_ByStage = dict[int, dict[int | None, list[Plane]]]


def read_production(folder: Folder, plants: Mapping[int, raw.Hydro]) -> None:
    _read_curves(folder, plants)
    given, productivities = _given_planes(folder), _productivities(folder)
    choices = {}
    if folder.has(MODELS):
        document = folder.json(MODELS, raw.ProductionModels)
        if document.fpha_plane_reduction is not None:
            folder.unused.append("fpha_plane_reduction (every fitted plane is kept)")
        for index, choice in enumerate(document.production_models):
            place = f"{folder.place(MODELS)}: production_models[{index}]"
            folder.draft("hydro", choice.hydro_id, place)
            if choice.hydro_id in choices:
                folder.faults.add(place, f"hydro {choice.hydro_id} has an entry already; keep one")
            choices[choice.hydro_id] = choice
    for number, plant in plants.items():
        draft = folder.drafts["hydro"][number]
        models = [_model_in(stage.id, stage.season_id, choices.get(number), plant) for stage in folder.stages]
        _set_planes(folder, draft, plant.reservoir, models, given[number])
        _set_references(folder, draft, plant, models, productivities[number])


def _model_in(
    stage_id: int, season: int | None, choice: raw.ProductionChoice | None, plant: raw.Hydro
) -> raw.Production:
    if choice is None:
        return raw.Production(model=plant.generation.model)
    for entry in choice.stage_ranges:
        if (entry.start_stage_id or 0) <= stage_id <= (inf if entry.end_stage_id is None else entry.end_stage_id):
            return entry
    fallback = raw.Production(model=choice.default_model or plant.generation.model)
    return next((entry for entry in choice.seasons if entry.season_id == season), fallback)


def _set_planes(
    folder: Folder,
    draft: Draft,
    reservoir: raw.Reservoir,
    models: list[raw.Production],
    given: Mapping[int | None, list[Plane]],
) -> None:
    fits: dict[raw.FphaConfig, list[int]] = defaultdict(list)
    planes: dict[int, list[Plane]] = {}
    for stage, model in enumerate(models):
        if model.model == "fpha" and model.fpha_config and model.fpha_config.source == "computed":
            fits[model.fpha_config].append(stage)
        elif model.model == "fpha":
            planes[stage] = given.get(stage) or given.get(None, [])
    if bare := [stage for stage, found in planes.items() if not found]:
        cure = f'add them there, or ask for the source "computed" in {MODELS}'
        folder.faults.lack(draft["origin"], f"uses fpha in stage {bare[0]}, but {PLANES} has no planes for it; {cure}")
    elif len(planes) == len(models) and all(found == planes[0] for found in planes.values()):
        draft["planes"] = tuple(planes[0])
    else:
        draft["planes"] = tuple(
            Plane(stage=stage, **{name: getattr(plane, name) for name in _GAMMAS})
            for stage, found in planes.items()
            for plane in found
        )
    draft["fit_planes"] = tuple(
        _fit(folder, config, None if len(stages) == len(models) else tuple(stages), reservoir)
        for config, stages in fits.items()
    )


def _fit(folder: Folder, config: raw.FphaConfig, stages: tuple[int, ...] | None, reservoir: raw.Reservoir) -> PlaneFit:
    window = config.fitting_window
    least_hm3, most_hm3 = (
        _storage_at(reservoir, share) if given_hm3 is None and share is not None else given_hm3
        for given_hm3, share in (
            (window.volume_min_hm3, window.volume_min_percentile),
            (window.volume_max_hm3, window.volume_max_percentile),
        )
    )
    for key in ("spillage_discretization_points", "max_planes_per_hydro"):
        if getattr(config, key) is not None:
            folder.unused.append(f"fpha_config.{key} (the reference's fit does not use it either)")
    return PlaneFit(
        stages=stages,
        min_storage_hm3=least_hm3,
        max_storage_hm3=most_hm3,
        storage_points=config.volume_discretization_points or 5,
        turbined_points=config.turbine_discretization_points or 5,
        max_turbined_m3s=config.turbined_fit_max_m3s,
        max_spillage_m3s=config.spillage_fit_max_m3s,
    )


def _storage_at(reservoir: raw.Reservoir, share: float) -> float:
    return reservoir.min_storage_hm3 + share * (reservoir.max_storage_hm3 - reservoir.min_storage_hm3)


def _set_references(
    folder: Folder,
    draft: Draft,
    plant: raw.Hydro,
    models: list[raw.Production],
    rows: Mapping[str, Mapping[int | None, float]],
) -> None:
    def by_stage(column: str) -> list[float | None]:
        return [rows[column].get(stage, rows[column].get(None)) for stage in range(len(models))]

    def lay(field: str, values: list[float | None], default: float | None) -> None:
        if any(value is not None for value in values):
            folder.lay(draft, field, [(t, None, value) for t, value in enumerate(values) if value is not None], default)

    rates = [
        m.productivity_mw_per_m3s if rate is None else rate
        for m, rate in zip(models, by_stage(_EQUIVALENT), strict=True)
    ]
    if missing := [
        t for t, (m, rate) in enumerate(zip(models, rates, strict=True)) if rate is None and m.model != "fpha"
    ]:
        folder.faults.lack(
            draft["origin"], f"has no productivity in stage {missing[0]}; give productivity_mw_per_m3s in {MODELS}"
        )
        rates = [0.0] * len(models)
    lay("productivity_mw_per_m3s", rates, 0.0)
    if len({value is None for value in by_stage(INTEGRATED)}) > 1:
        folder.faults.add(
            draft["origin"], f"has an {INTEGRATED} in some stages only; give it in all, or in a row with no stage_id"
        )
    lay("integrated_productivity_mw_per_m3s", by_stage(INTEGRATED), 0.0)
    lay(_SPECIFIC, by_stage(_SPECIFIC), 0.0)
    lay("reference_outflow_m3s", by_stage("reference_outflow_m3s"), plant.generation.max_turbined_m3s)
    volumes = [model.reference_volume for model in models]
    if any(volume != raw.ReferenceVolume() for volume in volumes):
        at = [_storage_at(plant.reservoir, v.percentile) if v.volume_hm3 is None else v.volume_hm3 for v in volumes]
        lay("reference_storage_hm3", list(at), None)


def _given_planes(folder: Folder) -> _ByStage:
    found: _ByStage = defaultdict(lambda: defaultdict(list))
    extras = ("stage_id", "plane_id", "kappa", "valid_v_min_hm3", "valid_v_max_hm3", "valid_q_max_m3s")
    if table := folder.table(PLANES, ("hydro_id", *_GAMMAS), extras):
        for _, draft, (stage_id, kappa, zero, by_v, by_q, by_s) in folder.rows(
            table, "hydro", "stage_id", "kappa", *_GAMMAS
        ):
            stage = None if stage_id is None else folder.stage(stage_id, table.file)
            if stage is not None or stage_id is None:
                plane = Plane(
                    gamma_0=zero * (1.0 if kappa is None else kappa), gamma_v=by_v, gamma_q=by_q, gamma_s=by_s
                )
                found[draft["id"]][stage].append(plane)
    return found


def _productivities(folder: Folder) -> dict[int, dict[str, dict[int | None, float]]]:
    found: dict[int, dict[str, dict[int | None, float]]] = defaultdict(lambda: defaultdict(dict))
    columns = (_EQUIVALENT, _SPECIFIC, INTEGRATED, "reference_outflow_m3s")
    if table := folder.table("system/hydro_energy_productivity.parquet", ("hydro_id",), ("stage_id", *columns)):
        for row, draft, (stage_id, *values) in folder.rows(table, "hydro", "stage_id", *columns):
            stage = None if stage_id is None else folder.stage(stage_id, table.file)
            for column, value in zip(columns, values, strict=True):
                if value is not None and (stage is not None or stage_id is None):
                    folder.once(found[draft["id"]][column], stage, value, table.place(row))
    return found


def _read_curves(folder: Folder, plants: Mapping[int, raw.Hydro]) -> None:
    columns = ("volume_hm3", "height_m", "area_km2")
    if table := folder.table("system/hydro_geometry.parquet", ("hydro_id", *columns)):
        for column in columns:
            table.check_range(column, attrs.fields_dict(Level)[column], folder.faults)
        for _, draft, (volume_hm3, height_m, area_km2) in folder.rows(table, "hydro", *columns):
            draft.setdefault("geometry", []).append(Level(volume_hm3=volume_hm3, height_m=height_m, area_km2=area_km2))
    keys = ("family_id", "outflow_min_m3s", "outflow_max_m3s", *(f"coefficient_{power}" for power in range(5)))
    if table := folder.table(
        "system/tailrace_curves.parquet", ("hydro_id", *keys), ("segment_id", "downstream_reference_level_m")
    ):
        for end in ("min", "max"):
            field = attrs.fields_dict(TailracePiece)[f"{end}_outflow_m3s"]
            table.check_range(f"outflow_{end}_m3s", field, folder.faults)
        for _, draft, (level_m, family, low, high, *powers) in folder.rows(
            table, "hydro", "downstream_reference_level_m", *keys
        ):
            draft.setdefault("tailrace", []).append(
                TailracePiece(
                    family=family,
                    downstream_level_m=level_m,
                    min_outflow_m3s=low,
                    max_outflow_m3s=high,
                    coefficients=tuple(powers),
                )
            )
    for number, plant in plants.items():
        draft = folder.drafts["hydro"][number]
        if "tailrace" in draft:  # the table serves the fit alone; productivities use the plant's own curve
            draft["reference_tailrace_m"] = _level_m(plant.tailrace, plant.generation.max_turbined_m3s)
        elif plant.tailrace:
            draft["tailrace"] = _pieces(folder, plant.tailrace, draft["origin"])


def _level_m(tailrace: raw.Tailrace | None, outflow_m3s: float) -> float:
    if tailrace and tailrace.points:
        outflows_m3s, heights_m = zip(*((point.outflow_m3s, point.height_m) for point in tailrace.points), strict=True)
        return float(np.interp(outflow_m3s, outflows_m3s, heights_m))
    return float(np.polyval(tailrace.coefficients[::-1], outflow_m3s)) if tailrace else 0.0


def _pieces(folder: Folder, tailrace: raw.Tailrace, place: str) -> list[TailracePiece]:
    points = tailrace.points
    if len(points) < 2:
        return [TailracePiece(coefficients=tailrace.coefficients or tuple(point.height_m for point in points))]
    if (np.diff([point.outflow_m3s for point in points]) <= 0).any():
        folder.faults.add(f"{place}.tailrace", "its outflows do not rise; list each once, in rising order")
        return []
    pieces = []
    for low, high in pairwise(points):
        slope = (high.height_m - low.height_m) / (high.outflow_m3s - low.outflow_m3s)
        line = (low.height_m - slope * low.outflow_m3s, slope)
        pieces.append(
            TailracePiece(min_outflow_m3s=low.outflow_m3s, max_outflow_m3s=high.outflow_m3s, coefficients=line)
        )
    return pieces
