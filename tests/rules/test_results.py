"""The checks on results. Each case is small enough to solve by hand."""

import pytest
from pytest import approx

from cobre._results import results
from support import HM3_PER_M3S, HOURS, invoke, small_case, write_toml

SHORT = {"max_generation_mw": 0}
PLANE = {"planes": [{"gamma_v": 0.01, "gamma_q": 1.0}, {"gamma_0": 500.0}], "productivity_mw_per_m3s": 1}


def test_dead_volume_turbined(operate):
    def at(price):
        lake = {"min_storage_hm3": 60}
        case = small_case(1, hydro=lake, thermal=SHORT, penalties={"storage_violation_below_cost": price})
        return operate(case).get("dead-volume-turbined")

    worth = 5000 / 0.0036
    found = at(worth * 0.99)
    assert (found["count"], found["worst"]["hydro"], found["worst"]["volume_hm3"]) == (1, "lake", approx(60))
    assert at(worth * 1.01) is None


@pytest.mark.parametrize("lake", [{}, {"min_outflow_m3s": 30}])
def test_a_lake_below_its_minimum_that_releases_only_what_it_owes_is_not_drained_for_load(operate, lake):
    prices = {"storage_violation_below_cost": 5e6, "outflow_violation_below_cost": 1e5}
    case = small_case(1, hydro={"min_storage_hm3": 190} | lake, penalties=prices)
    assert "dead-volume-turbined" not in operate(case)


def test_dead_volume_spilled_to_a_plant_below_counts(operate):
    lake = {"min_storage_hm3": 60, "max_turbined_m3s": 0, "downstream": "mouth"}
    case = small_case(1, hydro=lake, thermal=SHORT, penalties={"storage_violation_below_cost": 1e4})
    case["hydros"].append(mouth())
    assert operate(case)["dead-volume-turbined"]["worst"]["volume_hm3"] == approx(60)


def mouth(**keys):
    plant = {"name": "mouth", "bus": "main", "max_storage_hm3": 0, "initial_storage_hm3": 0, "inflow_m3s": 0}
    return plant | {"productivity_mw_per_m3s": 1, "max_turbined_m3s": 100} | keys


def buying_inflow(price, inflow_m3s):
    lake, prices = {"initial_storage_hm3": 0, "inflow_m3s": inflow_m3s}, {"inflow_nonnegativity_cost": price}
    return small_case(1, hydro=lake, penalties=prices, uncertainty={"inflow_non_negativity": "penalty"})


def test_water_made_by_the_inflow_slack(operate):
    found = operate(buying_inflow(119, 20))["water-made-by-slack"]
    assert (found["count"], found["worst"]["volume_hm3"]) == (1, approx(80 * HM3_PER_M3S))
    assert found["message"].endswith("Raise inflow_nonnegativity_cost.")
    assert "water-made-by-slack" not in operate(buying_inflow(121, 20))


def test_cancelling_a_negative_inflow_makes_no_water(operate):
    assert "water-made-by-slack" not in operate(buying_inflow(121, -5))
    assert operate(buying_inflow(119, -5))["water-made-by-slack"]["worst"]["volume_hm3"] == approx(100 * HM3_PER_M3S)


def test_water_is_made_by_returning_more_and_not_by_withdrawing_less(operate):
    def at(withdrawal_m3s):
        lake = {"initial_storage_hm3": 0, "withdrawal_m3s": withdrawal_m3s}
        return operate(small_case(1, hydro=lake, thermal=SHORT)).get("water-made-by-slack")

    assert at(-5)["worst"]["volume_hm3"] == approx(75 * HM3_PER_M3S)
    assert at(5) is None


def test_water_made_by_the_evaporation_slack(operate):
    def at(price):
        lake = {"evaporation_mm": [100] * 12, "geometry": [{"volume_hm3": 0, "area_km2": 5}]}
        case = small_case(1, hydro=lake, penalties={"evaporation_violation_cost": price})
        return operate(case).get("water-made-by-slack")

    target_m3s = 100 * 5 / (3.6 * 744)  # the slack takes it from there to twice as much rain
    assert at(119)["worst"]["volume_hm3"] == approx(3 * target_m3s * HM3_PER_M3S)
    assert at(121) is None


def test_a_last_resort_is_loud(operate, tmp_path):
    assert "last-resort-in-use" not in operate(small_case(1, hydro={"inflow_m3s": -100 / HM3_PER_M3S}))
    found = operate(small_case(1, hydro={"inflow_m3s": -50}))["last-resort-in-use"]
    assert (found["count"], found["worst"]["limit"], found["worst"]["hydro"]) == (1, "missing_water", "lake")
    assert found["worst"]["mean_amount"] == approx(50 * HM3_PER_M3S - 100)
    done = invoke("run", tmp_path / "case.toml", "--out", tmp_path / "again", "--workers", 1)
    assert (done.exit_code, "LAST RESORT IN USE: missing_water" in done.stdout) == (0, True)


def test_an_error_in_the_results_keeps_them_and_exits_1(tmp_path):
    case = write_toml(tmp_path / "case.toml", small_case(1, hydro={"inflow_m3s": -50}))
    assert invoke("run", case, "--out", tmp_path / "out", "--rules", "strict", "--workers", 1).exit_code == 1
    assert (tmp_path / "out/summary.json").is_file()


def test_two_way_flow(operate):
    def at(excess_cost):
        case = small_case(1, thermal={"min_generation_mw": 100}, bus={"load_mw": 99.05}, hydro={"inflow_m3s": 0})
        case["penalties"]["excess_cost"] = excess_cost
        case["buses"].append({"name": "far"})
        ends = {"from_bus": "main", "to_bus": "far", "direct_mw": 50, "reverse_mw": 50}
        return operate(case | {"lines": [{"name": "tie", "losses_percent": 10} | ends]}).get("two-way-flow")

    # Sending 5 MW and getting 4.05 of the 4.5 back burns the 0.95 MW surplus, at 0.1 x 9.5 / 0.95 = 1 $/MWh.
    found = at(1.01)
    assert (found["count"], found["worst"]["line"], found["worst"]["energy_mwh"]) == (1, "tie", approx(4.5 * HOURS))
    assert at(0.99) is None


def spilling(lake=None, below=None):
    """The lake has 20 + 100 / 2.592 m3/s to give, and turbines for 10 of them."""
    case = small_case(1, hydro={"max_turbined_m3s": 10, "downstream": "mouth"} | (lake or {}))
    case["hydros"].append(mouth(**(below or {})))
    return case


def test_spill_from_a_lake_with_room(operate):
    found = operate(spilling())["spill-below-full"]
    assert (found["count"], found["worst"]["hydro"]) == (1, "lake")
    assert found["worst"]["volume_hm3"] == approx(100 + 10 * HM3_PER_M3S)


@pytest.mark.parametrize(
    ("lake", "below"),
    [
        pytest.param({"min_storage_hm3": 100, "max_storage_hm3": 100}, {}, id="full"),
        pytest.param({}, {"max_turbined_m3s": 30}, id="water to spare has no value"),
        pytest.param({"min_outflow_m3s": 70}, {}, id="its own minimum outflow"),
        pytest.param({}, {"min_outflow_m3s": 70}, id="a minimum outflow below"),
        pytest.param({"max_turbined_m3s": 0}, {}, id="no other outlet"),
    ],
)
def test_spill_with_a_reason(operate, lake, below):
    assert "spill-below-full" not in operate(spilling(lake, below))


def overflowing(turbined_cost, stages=1, **keys):
    """A full lake must pass 80 m3/s, and the load takes 30 MW."""
    lake = PLANE | {"initial_storage_hm3": 200, "min_storage_hm3": 200, "inflow_m3s": 80} | keys
    return small_case(stages, hydro=lake, bus={"load_mw": 30}, penalties={"turbined_cost": turbined_cost})


def test_generation_inside_the_surface(operate):
    found = operate(overflowing(0.009))["generation-inside-fpha"]
    assert (found["count"], found["worst"]["energy_mwh"]) == (1, approx((0.01 * 200 + 80 - 30) * HOURS))
    assert "generation-inside-fpha" not in operate(overflowing(0.011))


def test_the_generation_limit_is_part_of_the_surface(operate):
    assert "generation-inside-fpha" not in operate(overflowing(0.009, max_generation_mw=30))


def test_findings_do_not_depend_on_how_the_tables_break_into_batches(operate, monkeypatch):
    storage_hm3 = [200, 180, 160]
    case = overflowing(0.009, 3, min_storage_hm3=storage_hm3, max_storage_hm3=storage_hm3, inflow_std_m3s=2)
    for stage in case["stages"]:
        stage["block_hours"] = [HOURS / 2] * 2
    case["uncertainty"] = {"openings": 2}
    whole = operate(case, scenarios=250)["generation-inside-fpha"]
    monkeypatch.setattr(results, "_ROWS_A_BATCH", 500)
    assert operate(case, scenarios=250)["generation-inside-fpha"] == whole
    assert whole["count"] >= 250 * 3
