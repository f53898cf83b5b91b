"""The specification's seven rules, each at its boundary and a hair to either side."""

import pytest

import cobre
from support import HM3_PER_M3S, PRICES, invoke, small_case, write_toml

HAIR = 1e-6
VIOLATIONS = (
    "turbined_violation_below_cost",
    "outflow_violation_below_cost",
    "outflow_violation_above_cost",
    "generation_violation_below_cost",
    "evaporation_violation_cost",
    "water_withdrawal_violation_cost",
)
# The rule, the key, the value that it must not reach, the side on which it is safe, and the severity.
BOUNDARIES = [
    ("storage-above-deficit", "storage_violation_below_cost", 5000, +1, "warning"),
    ("deficit-above-filling", "filling_target_violation_cost", 5000, -1, "warning"),
    *(("deficit-above-violations", key, 5000, -1, "warning") for key in VIOLATIONS),
    *(("violations-above-resources", key, 120, +1, "warning") for key in VIOLATIONS),
    ("resources-positive", "cost_per_mwh", 0, +1, "warning"),
    ("turbined-above-spillage", "turbined_cost", 0.01, +1, "error"),
]


def priced(key, value):
    return small_case(3, **{"penalties" if key in PRICES else "thermal": {key: value}})


def with_second_hydro(case, **keys):
    case["hydros"].append(case["hydros"][0] | {"name": "other"} | keys)
    return case


def filling(rate_m3s, stages=3, **keys):
    lake = {"filling_start_stage": 0, "entry_stage": 2, "min_storage_hm3": 100, "initial_storage_hm3": 10}
    return small_case(stages, hydro=lake | {"filling_min_rate_m3s": rate_m3s} | keys)


def test_ordered_prices_draw_no_finding(check):
    assert check(small_case()) == {}


@pytest.mark.parametrize(("rule", "key", "boundary", "safe", "severity"), BOUNDARIES)
def test_comparisons_are_strict(check, rule, key, boundary, safe, severity):
    assert rule not in check(priced(key, boundary + safe * HAIR))
    for inversion in (0, HAIR):
        found = check(priced(key, boundary - safe * inversion))[rule]
        assert (found.count, found.severity) == (3, severity)
        assert found.worst["inversion"] == pytest.approx(inversion, abs=1e-11)
        assert key in found.message


def test_one_finding_counts_resolved_pairs_and_names_the_largest_inversion(check):
    case = with_second_hydro(small_case(3), penalties={"storage_violation_below_cost": 4000})
    case["overrides"] = [
        {"hydro": "other", "stages": [0], "storage_violation_below_cost": 6000},
        {"hydro": "lake", "stages": [1], "storage_violation_below_cost": 100},
    ]
    found = check(case)["storage-above-deficit"]
    assert found.count == 3
    assert found.worst == {"hydro": "lake", "id": 0, "stage": 1, "higher": 100, "lower": 5000, "inversion": 4900}


def test_a_hydro_meets_the_last_deficit_segment_of_its_own_bus(check):
    case = with_second_hydro(small_case(), bus="far")
    segments = [{"depth_mw": 10, "cost": 100}, {"cost": 3500}]
    case["buses"].append({"name": "far", "penalties": {"deficit_segments": segments}})
    found = check(case)
    for rule, lower in (("deficit-above-filling", 4000), ("deficit-above-violations", 4500)):
        worst = found[rule].worst
        assert (found[rule].count, worst["hydro"], worst["higher"], worst["lower"]) == (2, "other", 3500, lower)


def test_a_thermal_counts_at_its_cost_in_each_stage(check):
    found = check(small_case(4, thermal={"cost_per_mwh": [120, 600, 0, 900]}))
    dear, free = found["violations-above-resources"], found["resources-positive"]
    assert (dear.count, dear.worst["stage"], dear.worst["inversion"]) == (2, 3, 400)
    assert (free.count, free.worst["thermal"], free.worst["stage"]) == (1, "gas", 2)


def test_violations_meet_only_the_thermals_of_their_bus(check):
    case = small_case(thermal={"bus": "far", "cost_per_mwh": 900})
    case["buses"].append({"name": "far"})
    assert "violations-above-resources" not in check(case)


def test_several_hydros_on_a_bus_count_once(check):
    case = with_second_hydro(small_case(thermal={"cost_per_mwh": 600}), penalties={VIOLATIONS[1]: 200})
    found = check(case)["violations-above-resources"]
    assert (found.count, found.worst["bus"], found.worst["higher"]) == (2, "main", 200)


def test_the_turbined_error_names_its_way_out(check):
    assert "--rules lenient" in check(priced("turbined_cost", 0.01))["turbined-above-spillage"].message


def test_a_fill_may_just_reach_the_dead_volume(check):
    just_enough_m3s = 90 / (2 * HM3_PER_M3S)
    for rate_m3s in (just_enough_m3s, just_enough_m3s + HAIR):
        assert "filling-sufficiency" not in check(filling(rate_m3s))
    found = check(filling(just_enough_m3s - HAIR))["filling-sufficiency"]
    assert (found.count, found.severity, found.worst["needed_hm3"]) == (1, "error", 90)
    assert found.worst["short_hm3"] == pytest.approx(2 * HM3_PER_M3S * HAIR)


def test_a_fill_counts_the_rates_of_its_window_alone(check):
    case = with_second_hydro(filling([10, 20, 500]), filling_min_rate_m3s=[500, 30, 500], filling_start_stage=1)
    case["hydros"][1]["initial_storage_hm3"] = 0
    found = check(case)["filling-sufficiency"]
    assert (found.count, found.worst["hydro"]) == (2, "other")
    assert found.worst["short_hm3"] == pytest.approx(100 - 30 * HM3_PER_M3S)


def test_a_fill_goes_on_past_the_horizon_at_its_last_rate(check):
    assert "filling-sufficiency" not in check(filling(9, stages=2, entry_stage=4))
    assert "filling-sufficiency" in check(filling(8, stages=2, entry_stage=4))


def test_a_slow_fill_stops_the_run_before_anything_is_written(tmp_path):
    case = write_toml(tmp_path / "case.toml", filling(1))
    with pytest.raises(cobre.BusinessRuleViolation):
        cobre.run(case, tmp_path / "out", rules="lenient")
    assert not (tmp_path / "out").exists()
    assert invoke("check", case).exit_code == 1
