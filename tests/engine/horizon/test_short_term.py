"""Weeks, days and hours. Gas costs 120 $/MWh, and each cost is the gas that the water cannot replace."""

import pytest

import cobre
from support import small_case, write_toml

FREE = {"spillage_cost": 0, "turbined_cost": 0}
POND = {"max_storage_hm3": 0, "initial_storage_hm3": 0}


def gas_mwh(tmp_path, case, **horizon):
    case = {key: value for key, value in case.items() if key != "stages"} | {
        "horizon": {"start": "2027-03-01"} | horizon
    }
    results = cobre.run(write_toml(tmp_path / "case.toml", case), tmp_path / "out", rules="lenient", workers=1)
    return results.lower_bound / 120


def test_stages_may_last_an_hour(tmp_path):
    case = small_case(hydro=POND | {"inflow_m3s": [10, 150, 30]}, penalties=FREE)
    assert gas_mwh(tmp_path, case, hours=3) == pytest.approx(90 + 0 + 70)


def test_water_arrives_after_its_travel_time(tmp_path):
    """The lower plant gets 60 hours of the old 10 m3/s, and then 2 x 168 - 60 hours of the new 20."""
    released = [{"start": "2027-02-20", "end": "2027-03-01", "outflow_m3s": 10}]
    upper = POND | {"downstream": "lower", "travel_time_hours": 60, "past_releases": released}
    case = small_case(hydro=upper, penalties=FREE)
    case["hydros"].append({"name": "lower", "bus": "main", "productivity_mw_per_m3s": 1, "max_turbined_m3s": 50} | POND)
    assert gas_mwh(tmp_path, case, weeks=2) == pytest.approx(336 * (100 - 20) - 60 * 10 - 276 * 20)


@pytest.mark.parametrize(("chronological", "expected_mwh"), [(False, 12 * (100 - 40)), (True, 12 * (100 - 20))])
def test_water_of_the_evening_cannot_serve_the_morning(tmp_path, chronological, expected_mwh):
    case = small_case(hydro={"initial_storage_hm3": 0}, bus={"load_factor": [[1, 0]]}, penalties=FREE)
    found_mwh = gas_mwh(tmp_path, case, days=1, block_shares=[0.5, 0.5], chronological=chronological)
    assert found_mwh == pytest.approx(expected_mwh)


def test_a_unit_group_serves_its_own_bus(tmp_path):
    groups = [
        {"name": "near", "hydro": "lake", "bus": "main", "max_turbined_m3s": 30},
        {"name": "far", "hydro": "lake", "bus": "island", "max_turbined_m3s": 70},
    ]
    case = small_case(penalties=FREE, unit_groups=groups)
    case["buses"].append({"name": "island", "load_mw": 5})
    assert gas_mwh(tmp_path, case, days=1) == pytest.approx(24 * (100 - 30))
