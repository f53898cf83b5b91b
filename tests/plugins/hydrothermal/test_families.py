"""The families' finer points, each against arithmetic."""

import pytest

import cobre
from support import HM3_PER_M3S, HOURS, small_case, write_toml

GAS = 100 * 120 * HOURS
NO_TURBINES = {"max_turbined_m3s": 0}


@pytest.fixture
def solve(tmp_path):
    def solved(case):
        path = write_toml(tmp_path / "case.toml", case)
        return cobre.run(path, tmp_path / "out", method="extensive", workers=1, overwrite=True)

    return solved


def lake(name, **keys):
    return small_case()["hydros"][0] | NO_TURBINES | {"name": name} | keys


def amounts(results):
    return {name: row["amount"] for name, row in results.summary["violations"].items()}


def test_water_passes_an_absent_plant_and_counts_as_its_inflow(solve):
    river = [
        lake("top", downstream="absent", max_storage_hm3=0, initial_storage_hm3=0),
        lake("absent", downstream="mouth", entry_stage=1, inflow_m3s=5),
        lake("mouth", max_storage_hm3=1000, inflow_m3s=1),
    ]
    limit = {"name": "flood", "expression": "hydro_inflow(absent)", "upper": 15, "penalty": 7}
    results = solve(small_case(1, hydros=river, constraints=[limit]))
    assert results.table("hydros").set_index("hydro").storage_hm3.to_dict() == pytest.approx(
        {"top": 0, "absent": 100, "mouth": 100 + 26 * HM3_PER_M3S}
    )
    assert results.lower_bound == pytest.approx(GAS + HOURS * (20 * 0.01 + (25 - 15) * 7))


def test_a_diversion_into_an_absent_plant_reaches_the_lake_below(solve):
    river = [
        lake("top", diversion_to="absent", min_diversion_m3s=8, max_diversion_m3s=8),
        lake("absent", downstream="mouth", entry_stage=1, inflow_m3s=0),
        lake("mouth", inflow_m3s=0),
    ]
    storage_hm3 = solve(small_case(1, hydros=river)).table("hydros").set_index("hydro").storage_hm3
    assert storage_hm3["mouth"] == pytest.approx(100 + 8 * HM3_PER_M3S)


def test_filling_floors_lead_to_the_minimum_of_the_last_filling_stage(solve):
    filling = {"filling_start_stage": 0, "entry_stage": 2, "filling_min_rate_m3s": 20, "initial_storage_hm3": 0}
    results = solve(small_case(3, hydro=filling | {"min_storage_hm3": [10, 90, 0], "inflow_m3s": 10}))
    behind_hm3 = (90 - 20 * HM3_PER_M3S - 10 * HM3_PER_M3S) + (90 - 20 * HM3_PER_M3S)
    assert amounts(results) == pytest.approx({"filling_target_violation": behind_hm3})


def test_evaporation_follows_the_tangent_to_the_right_of_a_breakpoint(solve):
    geometry = [{"volume_hm3": v, "area_km2": a} for v, a in ((0, 0), (100, 30), (200, 40))]
    case = small_case(1, hydro=NO_TURBINES | {"geometry": geometry, "evaporation_mm": [100] * 12})
    per_km2 = 100 / (3.6 * 744)
    flow_m3s = per_km2 * (30 + 0.05 * 20 * HM3_PER_M3S) / (1 + per_km2 * 0.05 * HM3_PER_M3S)
    assert solve(case).table("hydros").evaporation_m3s.item() == pytest.approx(flow_m3s)


def test_an_order_is_placed_before_the_load_is_known(solve):
    noise = [{"stage": 1, "opening": n, "value": value} for n, value in enumerate((-1, 1))]
    case = small_case(
        hydros=[],
        bus={"load_mw": 50, "load_std_mw": [0, 20], "noise": noise},
        thermal={"lead_stages": 1, "committed_mw": [50]},
        horizon={"annual_discount_rate": 0.1},
    )
    assert solve(case).lower_bound == pytest.approx(HOURS * (70 * 120 + 40 * 100 / 2) * 1.1 ** (-31 / 365.25))


def test_useful_volume_is_storage_above_the_minimum(solve):
    keep = {"name": "keep", "expression": "hydro_useful_volume_final(lake)", "lower": 40}
    results = solve(small_case(1, hydro={"min_storage_hm3": 30}, constraints=[keep]))
    assert results.table("hydros").storage_hm3.item() == pytest.approx(70)


def test_water_is_kept_for_a_negative_inflow_rather_than_made(solve):
    case = small_case(hydro={"inflow_m3s": [0, -30], "min_outflow_m3s": [100, 0]}, thermal={"max_generation_mw": 0})
    results = solve(case)
    assert "missing_water" not in amounts(results)
    assert results.table("hydros").storage_hm3.tolist() == pytest.approx([30 * HM3_PER_M3S, 0])


def test_only_the_water_that_is_not_there_is_made(solve):
    results = solve(small_case(1, hydro={"inflow_m3s": -50}))
    assert amounts(results) == pytest.approx({"missing_water": 50 * HM3_PER_M3S - 100})


def test_a_plant_with_no_turbines_spills_its_minimum_outflow(solve):
    """With the turbines out, any spill would sink this plane below zero, so the plane is left out."""
    plant = NO_TURBINES | {"planes": [{"gamma_q": 1, "gamma_s": -0.002}], "min_outflow_m3s": 10}
    results = solve(small_case(1, hydro=plant))
    assert amounts(results) == {}
