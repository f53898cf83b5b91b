import json

import pytest
from pytest import approx

from support import HM3_PER_M3S, HOURS, invoke, invoke_json, small_case, write_toml

OUTFLOW = "outflow_violation_below_cost"


@pytest.fixture
def case():
    """An m3/s released in stage 0 saves gas at 120; kept, it saves deficit at 5000. So compliance costs 4880."""
    lake = {"initial_storage_hm3": 30 * HM3_PER_M3S, "inflow_m3s": 0, "min_outflow_m3s": [25, 0]}
    return small_case(hydro=lake, thermal={"max_generation_mw": [100, 0]})


def arguments(tmp_path, case, *more):
    return "sweep", write_toml(tmp_path / "case.toml", case), *more, "--workers", 1


def column(result, key):
    return [point[key] for point in result["points"]]


def test_it_finds_the_cheapest_price_that_buys_compliance(tmp_path, case):
    case["overrides"] = [{"hydro": "lake", "stages": [0], OUTFLOW: 1}]  # the swept price beats every tier
    result = invoke_json(*arguments(tmp_path, case, OUTFLOW, "--values", 9000, "4870,4890", "--out", tmp_path / "out"))
    breaking, complying = (100 * 120 + 70 * 5000) * HOURS, (75 * 120 + 95 * 5000) * HOURS
    assert column(result, "value") == [4870, 4890, 9000]
    assert column(result, "real_cost") == approx([breaking, complying, complying])
    assert column(result, "violation_amount") == column(result, "bought_amount") == approx([25 * HOURS, 0, 0])
    assert result["cheapest_compliant"] == 4890
    assert json.loads((tmp_path / "out/sweep.json").read_text()) == result


def test_no_price_buys_water_that_is_not_there(tmp_path, case):
    case["hydros"][0]["min_outflow_m3s"] = [40, 0]
    result = invoke_json(*arguments(tmp_path, case, OUTFLOW, "--values", 500, 5000, 9000))
    assert column(result, "violation_amount") == approx([40 * HOURS, 10 * HOURS, 10 * HOURS])
    assert (result["cheapest_compliant"], result["cheapest_least_violation"]) == (None, 5000)


def test_naming_a_hydro_reprices_and_measures_that_one_alone(tmp_path, case):
    case["hydros"].append(case["hydros"][0] | {"name": "other"})
    result = invoke_json(*arguments(tmp_path, case, OUTFLOW, "--values", 9000, "--hydro", "lake"))
    assert (result["entity"], column(result, "violation_amount")) == ("lake", [0])
    assert column(result, "real_cost") == approx([(75 * 120 + 65 * 5000) * HOURS])


def test_a_symmetric_cost_is_swept_over_a_plants_directional_ones(tmp_path):
    key = "water_withdrawal_violation_neg_cost"
    case = small_case(1, hydro={"withdrawal_m3s": 5}, overrides=[{"hydro": "lake", "stages": [0], key: 1}])
    result = invoke_json(*arguments(tmp_path, case, "water_withdrawal_violation_cost", "--values", 119, 121))
    assert column(result, "violation_amount") == approx([5 * HOURS, 0])


def test_deficit_is_swept_by_its_last_segment(tmp_path):
    case = small_case(1, hydro={"initial_storage_hm3": 0})
    result = invoke_json(*arguments(tmp_path, case, "deficit_segments", "--values", 119, 121))
    assert column(result, "violation_amount") == approx([80 * HOURS, 0])


def test_every_price_meets_the_same_scenarios(tmp_path):
    lake = {"max_storage_hm3": 0, "initial_storage_hm3": 0, "min_outflow_m3s": 20, "inflow_std_m3s": 5}
    case = small_case(hydro=lake, uncertainty={"openings": 6}, run={"iterations": 1, "scenarios": 10})
    result = invoke_json(*arguments(tmp_path, case, OUTFLOW, "--values", 200, 900))
    first, second = column(result, "violation_amount")
    assert first == approx(second)
    assert first > 0


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["evaporation_violation_cost", "--values", 1], "changes nothing"),
        (["spillage_cost", "--values", 1], "prices no slack"),
        ([OUTFLOW, "--values", "1,000"], "no thousands separator"),
        ([OUTFLOW, "--values", 1, "--scenarios", 0], "1 or more scenarios"),
        ([OUTFLOW, "--values", 1, "--hydro", "lkae"], "did you mean 'lake'"),
    ],
)
def test_a_sweep_that_can_show_nothing_is_bad_usage(tmp_path, case, more, words):
    done = invoke(*arguments(tmp_path, case, *more))
    assert (done.exit_code, words in done.stderr) == (2, True)


def test_an_earlier_sweep_is_not_replaced_unasked(tmp_path, case):
    (tmp_path / "sweep.json").write_text("mine")
    sweep = arguments(tmp_path, case, OUTFLOW, "--values", 1, "--out", tmp_path)
    assert (invoke(*sweep).exit_code, (tmp_path / "sweep.json").read_text()) == (1, "mine")
    assert invoke(*sweep, "--overwrite").exit_code == 0
