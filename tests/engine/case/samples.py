"""Invented cases that use every key of the TOML format, and every file of a Cobre folder."""

import copy
import json
from datetime import date
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import cobre
from cobre._api.sources import read_case, with_overlays
from cobre._errors import Faults
from cobre._plugins.host import Host
from cobre._study.study import resolve
from support import PRICES, parts, write_toml


def faults_of(path, **options):
    with pytest.raises(cobre.CaseError) as caught:
        cobre.load(path, **options)
    return caught.value.faults


def optimum(case, out):
    results = cobre.run(case, out, method="extensive", rules="lenient", scenarios=0, workers=1)
    return results.summary["lower_bound"]


def assert_same_lps(first, second):
    for one, other in zip(parts(first).built.lps, parts(second).built.lps, strict=True):
        for name in ("cost", "column_lower", "column_upper", "row_lower", "row_upper", "offset"):
            np.testing.assert_array_equal(getattr(one.program, name), getattr(other.program, name))
        assert (one.program.matrix != other.program.matrix).nnz == 0
        np.testing.assert_array_equal(one.initial_state, other.initial_state)
    ours, theirs = parts(first).process, parts(second).process
    np.testing.assert_array_equal(ours.initial_memory, theirs.initial_memory)
    for one, other in zip(ours.stages, theirs.stages, strict=True):
        for name in ("base", "scale", "weights"):
            np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
    np.testing.assert_array_equal(first.present_value, second.present_value)


def month(n):
    """The first day of the nth month after January 2027."""
    return date(2027 + n // 12, n % 12 + 1, 1)


def history_m3s(n, plant=0):
    return 40.5 + 10 * plant + (n * 37 + plant * 11) % 23


def full_case():
    window = {"entry_stage": 0, "exit_stage": 5}
    lake = {"bus": "São Paulo", "max_turbined_m3s": 100, "max_storage_hm3": 200, "initial_storage_hm3": 100}
    levels = [{"volume_hm3": v, "height_m": 300 + v / 10, "area_km2": 5 + v / 50} for v in (0, 100, 200)]

    def noise(shift):
        return [{"stage": t, "opening": o, "value": o - 0.5 + shift} for t in range(3) for o in range(2)]

    return {
        "format": 1,
        "name": "everything",
        "currency": "R$",
        "horizon": {"annual_discount_rate": [0.1, 0.1, 0.05]},
        "stages": [{"start": month(t), "end": month(t + 1), "block_hours": [200, 520], "season": t} for t in range(3)],
        "later_stages": [{"start": month(3), "end": month(4), "hours": 700, "annual_discount_rate": 0.2}],
        "outcomes": [
            {"name": "calm", "stages": [2], "probability": 0.75},
            {"name": "outage", "stages": [2], "probability": 0.25}
            | {"changes": [{"thermal": "gas", "blocks": [0], "max_generation_mw": {"times": 0.5}}]},
        ],
        "nodes": [
            {"name": "now", "stage": 0},
            {"name": "dry", "stage": 1, "after": {"now": 0.4}, "changes": [{"hydro": "new", "inflow_m3s": 5}]},
            {"name": "wet", "stage": 1, "after": {"now": 0.6}},
        ],
        "unit_groups": [
            {"name": "one", "hydro": "Foz", "bus": "São Paulo", "min_turbined_m3s": 1, "max_turbined_m3s": 60}
            | {"min_generation_mw": 1, "max_generation_mw": 30, "rated_turbined_m3s": 70},
            {"name": "two", "hydro": "Foz", "bus": "=1+1", "max_turbined_m3s": 40},
        ],
        "seasons": [{"id": m, "month": m + 1, "day": 1, "last_month": m + 1, "last_day": 31} for m in range(12)],
        "penalties": PRICES | {"deficit_segments": [{"depth_mw": 20, "cost": 2500}, {"cost": 5000}]},
        "uncertainty": {"openings": 2, "sampling": "sobol", "inflow_non_negativity": "truncation"}
        | {"unobserved_lags": "zero", "fit": {"max_order": 1, "min_observations": 3, "max_coefficient": 0.9}},
        "risk": {"cvar_alpha": 0.5, "cvar_weight": [0, 0.2, 0.3]},
        "run": {"method": "extensive", "iterations": 7, "forward_passes": "all", "scenarios": 3, "seed": 5}
        | {
            "workers": 1,
            "parallel_tasks": 8,
            "coarse_start": False,
            "time_limit_seconds": 600,
            "training": {"load": "out_of_sample", "seed": 2},
        }
        | {"stop": {"stall_iterations": 3, "stall_tolerance": 0.01, "gap": 1, "relative_gap": 0.1, "when": "all"}}
        | {"simulation": {"inflow": "given", "sources": "out_of_sample"}},
        "rules": {"extends": "lenient", "warnings_are_errors": False, "severity": {"resources-positive": "off"}}
        | {"ordering": [{"name": "mine", "above": "excess_cost", "below": "spillage_cost", "factor": 2}]},
        "families": {"minimum_outflow": "on"},
        "plugins": {"require": ["hydrothermal"]},
        "solver": {"name": "highs"},
        "buses": [
            {"name": "São Paulo", "id": 4, "load_mw": [300, 310, 320], "load_std_mw": 5, "noise": noise(0)}
            | {"load_factor": [[1.2, 0.9], 1, 1], "penalties": {"excess_cost": 50}},
            {"name": "=1+1", "load_mw": 20},
        ],
        "lines": [
            {"name": "tie", "from_bus": 4, "to_bus": "=1+1", "direct_mw": 50, "reverse_mw": 40, "losses_percent": 2}
            | window
        ],
        "thermals": [
            {"name": "gas", "bus": "São Paulo", "cost_per_mwh": 120, "min_generation_mw": 5, "max_generation_mw": 90},
            {"name": "lng", "bus": 4, "cost_per_mwh": 90, "max_generation_mw": 30, "lead_stages": 1}
            | {"committed_mw": [10], "lead_time_hours": 0}
            | {"later_deliveries": [{"later_stage": 0, "cost_per_mwh": 95, "max_generation_mw": 20}]},
        ],
        "sources": [
            {"name": "wind", "bus": 4, "max_generation_mw": 30, "availability": 0.4, "availability_std": 0.1}
            | {"block_factor": [[1.1, 0.9], 1, 1], "curtailable": False, "noise": noise(0.1)}
        ],
        "contracts": [
            {"name": "buy", "bus": 4, "direction": "import", "price_per_mwh": 200, "min_mw": 1, "max_mw": 10},
            {"name": "sell", "bus": 4, "direction": "export", "price_per_mwh": -30, "max_mw": 10},
        ],
        "pumps": [
            {"name": "lift", "bus": 4, "from_hydro": "Foz", "to_hydro": "Três Marias", "min_m3s": 1, "max_m3s": 5}
            | {"consumption_mw_per_m3s": 0.9}
        ],
        "hydros": [
            lake
            | {"name": "Três Marias", "downstream": "Foz", "min_storage_hm3": 20, "max_generation_mw": 90}
            | {
                "diversion_to": "new",
                "min_diversion_m3s": [0, 0, 1],
                "max_diversion_m3s": 3,
                "inflow_factor": [1, 0.9, 1],
                "withdrawal_m3s": 1,
            }
            | {"evaporation_mm": [50] * 12, "evaporation_reference_hm3": [120] * 12, "geometry": levels}
            | {"travel_time_hours": 30, "past_releases": [{"start": month(-1), "end": month(0), "outflow_m3s": 35}]}
            | {"final_value_per_hm3": 900, "integrated_productivity_mw_per_m3s": 0.7}
            | {"efficiency": 0.9, "head_loss_m": 1, "head_loss_share": 0.01, "reference_tailrace_m": 221}
            | {"specific_productivity_mw_per_m3s_per_m": 0.009, "reference_storage_hm3": 150}
            | {"reference_outflow_m3s": 80, "tailrace": [{"coefficients": [220, 0.01], "max_outflow_m3s": 9000}]}
            | {"rating": {"min_storage_hm3": 10, "max_storage_hm3": 200, "max_turbined_m3s": 100}}
            | {"fit_planes": [{"stages": [0, 1, 2], "storage_points": 2, "turbined_points": 3, "max_planes": 4}]}
            | {"inflow_history": [{"start": month(n), "inflow_m3s": history_m3s(n)} for n in range(-48, 0)]}
            | {"recent_inflows": [{"start": month(-1), "end": month(0), "inflow_m3s": 44}], "noise": noise(0.2)},
            lake
            | {"name": "Foz", "min_turbined_m3s": 2, "min_generation_mw": 1, "min_outflow_m3s": 5}
            | {"max_outflow_m3s": 400, "min_spillage_m3s": 1, "max_spillage_m3s": 300, "noise": noise(0.3)}
            | {"inflow_m3s": 20, "inflow_std_m3s": 2, "inflow_model": [{"coefficients": [0.5]}]}
            | {"planes": [{"gamma_q": 0.6}, {"gamma_0": 5, "gamma_v": 0.01, "gamma_q": 0.4, "gamma_s": -0.001}]}
            | {"inflow_scenarios": [{"stage": t, "scenario": 0, "inflow_m3s": 18} for t in range(3)]},
            lake
            | {"name": "new", "filling_start_stage": 0, "entry_stage": 2, "filling_min_rate_m3s": 5}
            | {"min_storage_hm3": 10, "initial_storage_hm3": 0, "productivity_mw_per_m3s": 0.5, "inflow_m3s": 9}
            | {"diverts_away": True, "max_diversion_m3s": 1},
        ],
        "correlations": [{"kind": "hydro", "members": ["Foz", "Três Marias"], "matrix": [[1, 0.5], [0.5, 1]]}],
        "parameters": [
            {"name": "share", "value": [0.5, [0.6, 0.7], 0.5]},
            {"name": "rate", "computed": "accumulated_productivity", "hydro": "Três Marias"},
            {"name": "fuel", "expression": "thermal_generation(gas) + thermal_generation(lng)"},
        ],
        "constraints": [
            {"name": "cap", "expression": "@share * @fuel", "upper": 40, "lower": 1, "penalty": 700}
            | {"stages": [0, 1], "blocks": [0], "description": "The pipeline"},
            {"name": "reserve", "expression": "@rate * hydro_storage('Três Marias') >= 30", "penalty": 10},
            {"name": "each", "for_each": "low", "expression": "hydro_storage(hydro) >= 1", "penalty": 10}
            | {"penalty_basis": "per_unit"},
            {"name": "quota", "expression": "@fuel <= 9000", "total": "year", "initial_total": 5, "penalty": 10},
        ],
        "priorities": {"order": ["water_withdrawal_violation_cost", "outflow_violation_below_cost"]},
        "groups": {"low": {"hydro": ["Foz"]}, "bare": ["Foz"]},
        "overrides": [
            {"hydro": "Foz", "stages": [1], "spillage_cost": 0.02},
            {"constraint": "cap", "stages": [1], "penalty": 900},
            {"stages": [2], "excess_cost": 70},
        ],
    }


def full_folder():
    """Files by name: plain data for JSON, and lists of rows for Parquet."""
    stages, since = range(3), {"operational_start_date": "2000-01-01"}
    turbines = {"min_turbined_m3s": 0.0, "max_turbined_m3s": 100.0, "min_generation_mw": 0.0, "max_generation_mw": 90.0}

    def hydro(number, name, model, **more):
        return (
            {"id": number, "name": name, **since, "reservoir": {"min_storage_hm3": 20.0, "max_storage_hm3": 200.0}}
            | {"outflow": {"min_outflow_m3s": 5.0, "max_outflow_m3s": None}, "generation": {"model": model, **turbines}}
            | {"unit_groups": [{"id": 0, "name": "all", "bus_id": 0, **turbines}], **more}
        )

    def factors(key):
        blocks = [{"block_id": 0, "factor": 1.2}, {"block_id": 1, "factor": 0.9}]
        return [{key: 0, "stage_id": 0, "block_factors": blocks}]

    def section(*keys):
        return {key: PRICES[key] for key in keys}

    def production(number, **entry):
        ranges = [{"start_stage_id": 0, "end_stage_id": None, **entry}]
        return {"hydro_id": number, "selection_mode": "stage_ranges", "stage_ranges": ranges}

    others = ("deficit_segments", "excess_cost", "exchange_cost", "curtailment_cost")
    blocks = [{"id": 0, "name": "peak", "hours": 200.0}, {"id": 1, "name": "rest", "hours": 520.0}]
    files = {
        "config.json": {
            "training": {"selection": {"method": "sampled", "forward_passes": 1}}
            | {"stopping_rules": [{"type": "iteration_limit", "limit": 5}]},
            "simulation": {"enabled": True, "selection": {"method": "sampled", "num_scenarios": 2}},
            "estimation": {"max_order": 1, "min_observations_per_season": 3},
            "modeling": {"inflow_non_negativity": {"method": "truncation"}},
            "exports": {"states": True},
        },
        "stages.json": {
            "policy_graph": {"type": "finite_horizon", "annual_discount_rate": 0.1}
            | {"transitions": [{"source_id": t, "target_id": t + 1, "probability": 1.0} for t in range(2)]},
            "season_definitions": {"cycle_type": "monthly"}
            | {"seasons": [{"id": m, "label": str(m), "month_start": m + 1} for m in range(12)]},
            "stages": [
                {"id": t, "start_date": str(month(t)), "end_date": str(month(t + 1)), "season_id": t}
                | {"blocks": blocks, "num_openings": 2, "risk_measure": {"cvar": {"alpha": 0.5, "lambda": 0.2}}}
                for t in stages
            ],
        },
        "penalties.json": {
            "bus": section("deficit_segments", "excess_cost"),
            "line": section("exchange_cost"),
            "non_controllable_source": section("curtailment_cost"),
            "hydro": section(*(key for key in PRICES if key not in others)),
        },
        "initial_conditions.json": {
            "storage": [{"hydro_id": h, "value_hm3": 100.0} for h in range(3)],
            "filling_storage": [],
            "past_anticipated_commitments": [
                {"thermal_id": 1, "start_date": str(month(0)), "end_date": str(month(1)), "value_mw": 10.0}
            ],
        },
        "system/buses.json": {"buses": [{"id": b, "name": n, **since} for b, n in enumerate(["São Paulo", "Sul"])]},
        "system/lines.json": {
            "lines": [
                {"id": 0, "name": "tie", **since, "source_bus_id": 0, "target_bus_id": 1, "exchange_cost": 0.2}
                | {"capacity": {"direct_mw": 50.0, "reverse_mw": 40.0}}
            ]
        },
        "system/thermals.json": {
            "thermals": [
                {"id": n, "name": name, **since, "bus_id": 0, "cost_per_mwh": 120.5 - 30 * n}
                | {"generation": {"min_mw": 0.0, "max_mw": 90.0}, "anticipated_config": ahead}
                for n, (name, ahead) in enumerate([("Araucária", None), ("lng", {"lead_stages": 1})])
            ]
        },
        "system/hydros.json": {
            "hydros": [
                hydro(0, "upper", "fpha", downstream_id=1, evaporation={"coefficients_mm": [50.0] * 12})
                | {"tailrace": {"type": "polynomial", "coefficients": [220.0, 0.01]}}
                | {"efficiency": {"type": "constant", "value": 0.9}}
                | {"hydraulic_losses": {"type": "constant", "value_m": 1.0}},
                hydro(1, "middle", "fpha", diversion={"downstream_id": 2, "max_flow_m3s": 3.0}),
                hydro(2, "lower", "constant_productivity", penalties={"spillage_cost": 0.02}),
            ]
        },
        "system/hydro_production_models.json": {
            "production_models": [
                production(0, model="fpha", fpha_config={"source": "computed", "volume_discretization_points": 2}),
                production(1, model="fpha", fpha_config={"source": "precomputed"}),
                production(2, model="constant_productivity", productivity_mw_per_m3s=0.5),
            ]
        },
        "system/non_controllable_sources.json": {
            "non_controllable_sources": [{"id": 0, "name": "wind", **since, "bus_id": 1, "max_generation_mw": 30.0}]
        },
        "system/energy_contracts.json": {
            "contracts": [
                {"id": 0, "name": "buy", **since, "bus_id": 0, "type": "import", "price_per_mwh": 200.0}
                | {"limits": {"min_mw": 0.0, "max_mw": 10.0}}
            ]
        },
        "system/pumping_stations.json": {
            "pumping_stations": [
                {"id": 0, "name": "lift", **since, "bus_id": 0, "source_hydro_id": 1, "destination_hydro_id": 0}
                | {"consumption_mw_per_m3s": 0.9, "flow": {"min_m3s": 0.0, "max_m3s": 5.0}}
            ]
        },
        "system/hydro_geometry.parquet": [
            {"hydro_id": 0, "volume_hm3": v, "height_m": 300 + v / 10, "area_km2": 5 + v / 50} for v in (0.0, 200.0)
        ],
        "system/tailrace_curves.parquet": [
            {"hydro_id": 0, "family_id": 1, "segment_id": 1, "outflow_min_m3s": 0.0, "outflow_max_m3s": 9000.0}
            | {f"coefficient_{power}": c for power, c in enumerate([220.0, 0.01, 0.0, 0.0, 0.0])}
        ],
        "system/fpha_hyperplanes.parquet": [
            {"hydro_id": 1, "plane_id": 0, "gamma_0": 0.0, "gamma_v": 0.0, "gamma_q": 0.6, "gamma_s": 0.0, "kappa": 1.0}
        ],
        "system/hydro_energy_productivity.parquet": [{"hydro_id": 1, "equivalent_productivity_mw_per_m3s": 0.6}],
        "scenarios/inflow_history.parquet": [
            {"hydro_id": h, "start_date": month(n), "end_date": month(n + 1), "value_m3s": history_m3s(n, h)}
            for h in range(3)
            for n in range(-48, 0)
        ],
        "scenarios/inflow_seasonal_stats.parquet": [
            {"hydro_id": h, "stage_id": t, "mean_m3s": 40.0, "std_m3s": 4.0} for h in range(3) for t in stages
        ],
        "scenarios/load_seasonal_stats.parquet": [
            {"bus_id": 0, "stage_id": t, "mean_mw": 300.0, "std_mw": 0.0} for t in stages
        ],
        "scenarios/non_controllable_stats.parquet": [
            {"ncs_id": 0, "stage_id": t, "mean": 0.4, "std": 0.0} for t in stages
        ],
        "scenarios/load_factors.json": {"load_factors": factors("bus_id")},
        "scenarios/non_controllable_factors.json": {"non_controllable_factors": factors("ncs_id")},
        "scenarios/correlation.json": {
            "method": "spectral",
            "profiles": {
                "default": {
                    "correlation_groups": [
                        {"name": "river", "entities": [{"id": h, "type": "inflow"} for h in range(2)]}
                        | {"matrix": [[1.0, 0.5], [0.5, 1.0]]}
                    ]
                }
            },
        },
        "constraints/generic_parameters.json": {
            "scalar_parameters": [
                {"id": 0, "name": "share", "kind": "per_stage", "values": [[t, 0.5] for t in stages]},
                {"id": 1, "name": "top", "kind": "computed", "computed_spec": {"tag": "max_storage", "hydro_id": 0}},
            ]
        },
        "constraints/generic_constraints.json": {
            "constraints": [
                {"id": 0, "name": "cap", "expression": "@share * thermal_generation(0) <= @top / 5"}
                | {"slack": {"enabled": True, "penalty": 700.0}}
            ]
        },
        "constraints/generic_constraint_bounds.parquet": [{"constraint_id": 0, "stage_id": 0, "bound_lower": 3.0}],
        "constraints/hydro_bounds.parquet": [
            {"hydro_id": 0, "stage_id": 1, "min_storage_hm3": 30.0, "water_withdrawal_m3s": 1.0}
        ],
        "constraints/hydro_unit_group_bounds.parquet": [
            {"hydro_id": 2, "hydro_unit_group_id": 0, "stage_id": 1, "block_id": 0, "max_turbined_m3s": 50.0}
        ],
        "constraints/thermal_bounds.parquet": [{"thermal_id": 0, "stage_id": 1, "max_generation_mw": 60.0}],
        "constraints/line_bounds.parquet": [{"line_id": 0, "stage_id": 1, "block_id": 1, "direct_mw": 20.0}],
        "constraints/contract_bounds.parquet": [{"contract_id": 0, "stage_id": 1, "max_mw": 5.0}],
        "constraints/pumping_bounds.parquet": [{"pumping_station_id": 0, "stage_id": 1, "min_m3s": 1.0}],
        "constraints/penalty_overrides_hydro.parquet": [{"hydro_id": 0, "stage_id": 1, "spillage_cost": 0.03}],
        "constraints/penalty_overrides_bus.parquet": [{"bus_id": 0, "stage_id": 1, "excess_cost": 70.0}],
    }
    return json_copy(files)


def json_copy(data):
    """A copy in which no two places share an object."""
    if isinstance(data, dict):
        return {key: json_copy(value) for key, value in data.items()}
    return [json_copy(item) for item in data] if isinstance(data, list) else copy.copy(data)


def write_file(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".json":
        path.write_text(json.dumps(data, indent=1, ensure_ascii=False), encoding="utf-8")
    elif path.suffix == ".toml":
        write_toml(path, data)
    else:
        columns = dict.fromkeys(column for row in data for column in row)
        pq.write_table(pa.table({column: [row.get(column) for row in data] for column in columns}), path)


def write_folder(folder, files):
    for name, data in files.items():
        write_file(folder / name, data)
    return folder


@cache
def _host():
    return Host()


def read(case, *overlays):
    """The Case alone. It takes a tenth of the time of loading it, which builds its LPs."""
    faults = Faults()
    found = with_overlays(read_case(case, _host(), faults), overlays, _host(), faults)
    faults.raise_any()
    return found


def resolved_prices(case):
    """A function from a penalty's name to its prices, by stage and entity."""
    return resolve(case, _host().penalties, lambda penalty: None, Faults()).cascade.values
