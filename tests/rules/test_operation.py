"""The rules on operation that no system could follow. Each case is small enough to solve by hand."""

import tomllib

import pytest
from pytest import approx

import cobre
from cobre._results import results
from cobre.testing import solve, tiny_case
from support import FIELD, HM3_PER_M3S, HOURS, invoke, small_case, write_toml

RULES = {"deficit-above-load", "pump-burns-surplus", "pump-makes-energy", "early-spill", "one-limit-dominates"}


def field(name):
    return tomllib.loads((FIELD / "operation" / name / "case.toml").read_text())


def test_a_bus_that_sheds_more_than_its_load(operate):
    found = operate(field("deficit-above-load"), rules="strict")["deficit-above-load"]
    assert (found["severity"], found["worst"]["bus"], found["worst"]["stage"]) == ("error", "village", 0)
    assert found["worst"]["energy_mwh"] == approx(50 * HOURS)
    assert "cap_deficit = true" in found["message"]


def test_a_bus_may_shed_all_of_its_load(operate):
    case = small_case(1, thermal={"max_generation_mw": 0}, hydro={"max_turbined_m3s": 0})
    assert not operate(case).keys() & RULES


def test_a_pump_that_burns_a_surplus_by_spilling(operate):
    found = operate(field("pump-burns-surplus"))["pump-burns-surplus"]
    assert (found["worst"]["pump"], found["worst"]["stage"]) == ("pump", 0)
    assert found["worst"]["energy_mwh"] == approx(20 * HOURS)


def test_a_pump_that_burns_a_surplus_by_turbining(operate):
    """Each m3/s round the loop burns 1.25 - 1 MW, so 80 m3/s burn the 20 MW."""
    case = field("pump-burns-surplus")
    case["penalties"]["spillage_cost"] = 1
    assert operate(case)["pump-burns-surplus"]["worst"]["energy_mwh"] == approx(80 * 1.25 * HOURS)


def test_the_cure_stops_the_burning(operate):
    case = field("pump-burns-surplus")
    case["penalties"]["curtailment_cost"] = 0.0005
    assert "pump-burns-surplus" not in operate(case)


@pytest.mark.parametrize("chronological", [False, True])
def test_a_pump_may_store_a_surplus_for_another_block(operate, chronological):
    case = field("pump-burns-surplus")
    case["stages"][0] |= {"block_hours": [360, 360], "chronological": chronological}
    case["buses"][0]["load_factor"] = [[1, 9]]
    case["hydros"][0]["initial_storage_hm3"] = 0
    assert "pump-burns-surplus" not in operate(case)


def test_a_pump_may_lift_what_it_must(operate):
    case = field("pump-burns-surplus")
    case["pumps"][0]["min_m3s"] = 16
    assert "pump-burns-surplus" not in operate(case)


def test_tables_that_break_into_batches_at_other_rows_give_the_same_finding(operate, monkeypatch):
    case = field("pump-burns-surplus") | {"uncertainty": {"openings": 3}}
    case["stages"][0]["block_hours"] = [360, 360]
    case["buses"][0]["load_std_mw"] = 2
    whole = operate(case, scenarios=400)["pump-burns-surplus"]
    monkeypatch.setattr(results, "_ROWS_A_BATCH", 300)
    assert operate(case, scenarios=400)["pump-burns-surplus"] == whole
    assert whole["count"] == 400


def test_a_pump_that_makes_energy_is_seen_before_any_solve(check):
    case = field("pump-burns-surplus")
    case["pumps"][0]["consumption_mw_per_m3s"] = 1
    assert "pump-makes-energy" not in check(case)
    case["pumps"][0]["consumption_mw_per_m3s"] = 0.8
    worst = check(case)["pump-makes-energy"].worst
    assert (worst["pump"], worst["stage"], worst["returned_mw_per_m3s"]) == ("pump", 0, 1)
    del case["hydros"][0]["downstream"]  # the water goes to another river, and is used once
    assert "pump-makes-energy" not in check(case)


@pytest.mark.parametrize(("consumption", "makes_energy"), [(0.49, True), (0.51, False)])
def test_two_pumps_in_a_row_count_together(check, consumption, makes_energy):
    case = field("pump-burns-surplus")
    case["hydros"].append(case["hydros"][1] | {"name": "middle"})
    pump = case["pumps"][0] | {"consumption_mw_per_m3s": consumption}
    case["pumps"] = [pump | {"to_hydro": "middle"}, pump | {"name": "second", "from_hydro": "middle"}]
    assert ("pump-makes-energy" in check(case)) == makes_energy


def spilling_early(**lake):
    """Spilling is cheapest in stage 1, so the lake empties then, ahead of the flood."""
    case = field("early-spill-extensive")
    case["hydros"][0] |= lake
    return case | {"overrides": [{"hydro": "lake", "stages": [1], "spillage_cost": 0.0005}]}


def test_early_spilling_is_a_remark(operate):
    found = operate(spilling_early(), rules="strict")["early-spill"]
    assert (found["severity"], found["worst"]["hydro"], found["worst"]["stage"]) == ("warning", "lake", 1)
    assert found["worst"]["volume_hm3"] == approx(50 * HM3_PER_M3S)


@pytest.mark.parametrize("solver", ["highs", "ortools"])
def test_free_spilling_under_sddp_is_named_if_it_comes_early(load, tmp_path, solver):
    case = field("early-spill-extensive")
    case["penalties"]["spillage_cost"] = 0
    run = cobre.run(load(case), tmp_path / "out", solver=solver, workers=1)
    early = run.table("hydros").query("spillage_m3s > 1e-6 and storage_hm3 < 259")
    named = [finding for finding in run.summary["findings"] if finding["rule"] == "early-spill"]
    assert sum(finding["count"] for finding in named) == len(early)
    assert all("Set spillage_cost above 0" in finding["message"] for finding in named)


def test_spilling_with_a_reason_is_not_early(operate):
    prices = {"outflow_violation_above_cost": 500, "outflow_violation_below_cost": 500}
    for limit in ({"max_outflow_m3s": 150}, {"min_outflow_m3s": [0, 60, 0]}):
        case = spilling_early(**limit)
        case["penalties"] |= prices
        assert "early-spill" not in operate(case)
    assert "early-spill" not in operate(spilling_early(exit_stage=2, max_storage_hm3=[259.2, 259.2, 10]))
    flood_room = {"name": "flood room", "expression": "hydro_storage(lake) <= 50", "penalty": 10}
    assert "early-spill" not in operate(field("early-spill-extensive") | {"constraints": [flood_room]})


def test_spilling_to_feed_a_plant_below_is_not_early(operate):
    case = small_case(1, hydro={"max_turbined_m3s": 0, "downstream": "mouth"})
    mouth = {"name": "mouth", "max_storage_hm3": 0, "initial_storage_hm3": 0, "inflow_m3s": 0, "max_turbined_m3s": 30}
    case["hydros"].append({"bus": "main", "productivity_mw_per_m3s": 1} | mouth)
    assert "early-spill" not in operate(case)


def short_of_water(short_m3s):
    lake = {"initial_storage_hm3": 0, "inflow_m3s": 0, "min_outflow_m3s": [0, short_m3s]}
    return small_case(2, hydro=lake)


def test_one_limit_that_is_a_large_share_of_the_cost(operate):
    """Fuel costs 2 x 100 x 120 $ an hour, so 16 m3/s short at 500 $ is a quarter of the whole."""
    found = operate(short_of_water(48))["one-limit-dominates"]["worst"]
    assert (found["limit"], found["hydro"], found["stage"]) == ("outflow_violation_below", "lake", 1)
    assert (found["cost"], found["share"]) == approx((48 * 500 * HOURS, 0.5))
    assert "one-limit-dominates" not in operate(short_of_water(15.9))


def test_a_large_share_does_not_fail_a_strict_run(tmp_path):
    case = write_toml(tmp_path / "case.toml", short_of_water(48))
    done = invoke("run", case, "--out", tmp_path / "out", "--rules", "strict", "--workers", 1)
    assert (done.exit_code, "one-limit-dominates" in done.stdout) == (0, True)


@pytest.mark.parametrize("method", ["sddp", "extensive"])
def test_the_tiny_case_is_quiet(method):
    assert not solve(tiny_case(), method=method).summary["findings"]


@pytest.mark.slow
@pytest.mark.parametrize("example", ["dry-season", "river"])
def test_the_examples_raise_no_alarm(tmp_path, example):
    invoke("init", tmp_path / "case", "--example", example)
    findings = cobre.run(tmp_path / "case", tmp_path / "out", workers=1).summary["findings"]
    assert not {finding["rule"] for finding in findings} & RULES


def test_water_that_is_pumped_and_diverted_back_burns_the_surplus(tmp_path):
    summary = cobre.run(FIELD / "operation/pump-and-channel.toml", tmp_path, rules="lenient", workers=1).summary
    [found] = [found for found in summary["findings"] if found["rule"] == "pump-burns-surplus"]
    assert found["worst"]["energy_mwh"] == pytest.approx(20 * 720)
