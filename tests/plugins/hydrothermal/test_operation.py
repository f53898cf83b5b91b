"""Operation that the stage LPs rule out: planes with no turbines, a deficit above the load, and early spilling."""

import tomllib

import numpy as np
import pytest
from pytest import approx

import cobre
from cobre_hydrothermal import _production
from support import FIELD, HM3_PER_M3S, HOURS, small_case

GAS, SPILL, TURBINE = 120, 0.01, 0.05
RUN_OF_RIVER = {"max_storage_hm3": 0, "initial_storage_hm3": 0, "inflow_m3s": 50, "max_generation_mw": 100}
FALLS_WITH_SPILL = RUN_OF_RIVER | {"planes": [{"gamma_q": 1, "gamma_s": -0.01}]}
STOPPED = HOURS * (100 * GAS + 50 * SPILL)
RUNNING = HOURS * (50 * GAS + 50 * TURBINE)
CAP = {"families": {"load_balance": {"cap_deficit": True}}}


@pytest.fixture
def run(tmp_path):
    def results(case, *overlays, **options):
        options = {"method": "extensive", "rules": "lenient", "workers": 1, "overwrite": True} | options
        return cobre.run(cobre.load(case, overlays=overlays), tmp_path / "out", **options)

    return results


def fired(results):
    return {finding["rule"] for finding in results.summary["findings"]}


def groups(*most_m3s, **keys):
    return [
        {"name": f"group {number}", "hydro": "lake", "bus": "main", "max_turbined_m3s": most} | keys
        for number, most in enumerate(most_m3s)
    ]


@pytest.mark.parametrize("solver", ["highs", "ortools"])
def test_a_plant_with_no_turbines_spills_freely(run, solver):
    case = small_case(2, hydro=FALLS_WITH_SPILL | {"max_turbined_m3s": [100, 0]})
    assert run(case, solver=solver, method="sddp").lower_bound == approx(RUNNING + STOPPED)


def test_with_its_planes_it_could_not(run, monkeypatch):
    monkeypatch.setattr(_production, "_can_turbine", lambda stage: np.ones((len(stage.hours), len(stage.hydros)), bool))
    assert "last-resort-in-use" in fired(run(small_case(1, hydro=FALLS_WITH_SPILL | {"max_turbined_m3s": 0})))


def test_a_plane_above_the_origin_gives_no_power_without_turbines(run):
    plant = RUN_OF_RIVER | {"planes": [{"gamma_0": 30, "gamma_q": 1}], "max_turbined_m3s": 0}
    assert run(small_case(1, hydro=plant)).lower_bound == approx(STOPPED)


def test_only_the_stopped_block_loses_its_planes(run):
    """Block 0 turbines all it can, and block 1 spills the rest, which lowers no plane."""
    case = small_case(1, hydro=FALLS_WITH_SPILL | {"max_turbined_m3s": [[60, 0]]})
    case["stages"][0]["block_hours"] = [HOURS / 2] * 2
    results = run(case)
    assert results.table("hydros_by_block").generation_mw.tolist() == approx([60, 0])
    assert results.lower_bound == approx(HOURS / 2 * (140 * GAS + 60 * TURBINE + 40 * SPILL))


@pytest.mark.parametrize("stopped", [groups([50, 0], [50, 0]), groups(50, 50, exit_stage=1)])
def test_a_plant_whose_groups_are_all_stopped_has_no_planes(run, stopped):
    results = run(small_case(2, hydro=FALLS_WITH_SPILL, unit_groups=stopped))
    assert results.lower_bound == approx(RUNNING + STOPPED)
    assert "stopped-group-on-planes" not in fired(results)


def test_one_stopped_group_of_two_is_named():
    case = small_case(2, hydro=FALLS_WITH_SPILL, unit_groups=groups(20, [50, 0]))
    (found,) = (finding for finding in cobre.check(case) if finding.rule == "stopped-group-on-planes")
    assert (found.count, found.worst["unit_group"], found.worst["stage"]) == (1, "group 1", 1)


def test_an_outcome_can_stop_the_turbines(run):
    outage = {"name": "outage", "probability": 0.25, "changes": [{"hydro": "lake", "max_turbined_m3s": 0}]}
    outcomes = [outage, {"name": "usual", "probability": 0.75}]
    results = run(small_case(1, hydro=FALLS_WITH_SPILL, outcomes=outcomes))
    assert results.lower_bound == approx(0.25 * STOPPED + 0.75 * RUNNING)


@pytest.mark.parametrize(("solver", "method"), [("highs", "sddp"), ("ortools", "extensive")])
def test_the_cap_keeps_a_deficit_within_the_load(run, solver, method):
    results = run(FIELD / "operation/deficit-above-load", CAP, solver=solver, method=method)
    assert results.lower_bound == approx(720 * (100 * 100 + 5 * 2000 + 50 * 5000))
    main = results.table("buses").iloc[0]
    assert (main.deficit_mw, main.price_per_mwh) == approx((50, 5000))
    assert not fired(results) & {"deficit-above-load", "last-resort-in-use"}


def test_the_cap_follows_a_load_that_is_negative_in_one_outcome(run):
    outcomes = [
        {"name": f"at {load_mw}", "probability": 1 / 3, "changes": [{"bus": "village", "load_mw": load_mw}]}
        for load_mw in (-10, 2, 8)
    ]
    results = run(FIELD / "operation/deficit-above-load", CAP | {"outcomes": outcomes})
    shed = [40 * 5000 + 10 * 0.01, 50 * 5000 + 2 * 2000, 50 * 5000 + 8 * 2000]
    assert results.lower_bound == approx(720 * (100 * 100 + np.mean(shed)))


def test_the_cap_follows_a_load_with_noise(run):
    case = tomllib.loads((FIELD / "operation/deficit-above-load/case.toml").read_text())
    case["buses"][1]["load_std_mw"] = 4
    village = run(case, CAP | {"uncertainty": {"openings": 5}}).table("buses").query("bus == 'village'")
    assert village.load_mw.nunique() > 1
    assert village.deficit_mw.tolist() == approx(village.load_mw.tolist())


def test_a_last_resort_stands_behind_the_cap(run):
    """An export must take 130 MW, and the bus has 100 MW of gas and no load to shed."""
    sale = {"name": "sale", "bus": "main", "direction": "export", "min_mw": 130, "max_mw": 130, "price_per_mwh": 0}
    results = run(small_case(1, bus={"load_mw": 0}, hydro={"max_turbined_m3s": 0}, contracts=[sale]), CAP)
    assert results.summary["violations"]["deficit_above_load"]["amount"] == approx(30 * HOURS)
    assert fired(results) >= {"deficit-above-load", "last-resort-in-use"}


def test_a_pump_misses_its_minimum_before_power_is_invented_for_it(run):
    case = small_case(1, bus={"load_mw": 0}, thermal={"max_generation_mw": 0}, hydro={"max_turbined_m3s": 0})
    case["hydros"].append(case["hydros"][0] | {"name": "top"})
    pump = {"name": "pump", "bus": "main", "from_hydro": "lake", "to_hydro": "top", "consumption_mw_per_m3s": 0.1}
    results = run(case | {"pumps": [pump | {"min_m3s": 5, "max_m3s": 5}]}, CAP)
    assert list(results.summary["violations"]) == ["pumping_violation"]


@pytest.mark.parametrize("solver", ["highs", "ortools"])
@pytest.mark.parametrize("spillage_cost", [0.001, 0])
def test_the_whole_horizon_lp_spills_only_when_full(run, solver, spillage_cost):
    prices = {"penalties": {"spillage_cost": spillage_cost}}
    results = run(FIELD / "operation/early-spill-extensive", prices, solver=solver)
    lake = results.table("hydros")
    assert lake.spillage_m3s.tolist() == approx([0, 0, 140], abs=1e-7)
    assert lake.storage_hm3.tolist() == approx(np.array([50, 50, 100]) * HM3_PER_M3S)
    assert results.lower_bound == approx(720 * (140 * spillage_cost + 30 * 0.002))
    assert "early-spill" not in fired(results)
