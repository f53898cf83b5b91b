"""A valued end, and an endless horizon."""

import shutil

import pandas as pd
import pytest

import cobre
from support import HM3_PER_M3S, HOURS, small_case, write_toml

TURBINED = 0.05
NO_WATER = {"inflow_m3s": 0, "initial_storage_hm3": 0}


def run(folder, case, **options):
    options = {"rules": "lenient", "workers": 1, "iterations": 60} | options
    return cobre.run(write_toml(folder / "case.toml", case), folder / "out", **options)


def refusal(folder, case):
    with pytest.raises(cobre.CaseError) as raised:
        run(folder, case)
    return str(raised.value)


def year(stages, **horizon):
    """Gas gets more expensive, so water is worth keeping. Inflows are uncertain, and have a memory."""
    hydro = {"inflow_std_m3s": 8, "inflow_m3s": 30, "inflow_model": [{"coefficients": [0.4]}], "min_outflow_m3s": 10}
    thermal = {"cost_per_mwh": [100, 120, 300, 200][:stages], "max_generation_mw": 80}
    sections = {"horizon": {"annual_discount_rate": 0.2} | horizon, "uncertainty": {"openings": 2}}
    return small_case(stages, hydro=hydro, thermal=thermal, run={"forward_passes": "all"}, **sections)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(tmp_path_factory.mktemp("whole"), year(4), scenarios=1).path


@pytest.mark.parametrize(("solver", "method"), [("highs", "sddp"), ("ortools", "extensive")])
def test_a_study_cut_in_two_has_the_optimum_of_the_whole(tmp_path, whole, solver, method):
    optimum = run(tmp_path / "whole", year(4), method="extensive", scenarios=0).lower_bound
    first_part = run(tmp_path, year(2, future=str(whole)), solver=solver, method=method, scenarios="all")
    assert first_part.lower_bound == pytest.approx(optimum, rel=1e-7)
    assert sum(first_part.summary["costs"].values()) == pytest.approx(optimum, rel=1e-7)


@pytest.mark.parametrize(("per_mwh", "kept_hm3"), [(100, 0), (140, 100 + 20 * HM3_PER_M3S)])
def test_water_is_kept_if_its_final_value_beats_gas(tmp_path, per_mwh, kept_hm3):
    per_hm3 = per_mwh / 0.0036
    results = run(tmp_path, small_case(1, hydro={"final_value_per_hm3": per_hm3}))
    hydro_mw = (100 - kept_hm3) / HM3_PER_M3S + 20
    cost = HOURS * (120 * (100 - hydro_mw) + TURBINED * hydro_mw) - per_hm3 * kept_hm3
    assert results.lower_bound == pytest.approx(cost)
    assert results.summary["findings"] == []


def test_a_reservoir_that_the_horizon_empties_is_named(tmp_path):
    (found,) = run(tmp_path, small_case()).summary["findings"]
    assert found["rule"] == "emptied-by-the-horizon"
    assert "hydro 'lake', in 100% of scenarios" in found["message"]


def test_a_reservoir_that_a_drought_empties_is_not(tmp_path):
    findings = run(tmp_path, small_case(thermal={"max_generation_mw": 10}, bus={"load_mw": [70, 300]})).summary
    assert "emptied-by-the-horizon" not in [found["rule"] for found in findings["findings"]]


def test_an_endless_horizon_sums_a_geometric_series(tmp_path):
    case = small_case(1, hydro={"initial_storage_hm3": 0}, horizon={"annual_discount_rate": 999.0, "repeat_from": 0})
    results = run(tmp_path, case, iterations=40)
    each_round = 1000 ** (-31 / 365.25)
    assert results.lower_bound == pytest.approx(HOURS * (120 * 80 + TURBINED * 20) / (1 - each_round), rel=1e-5)
    assert results.summary["convergence"]["status"] == "likely"


def test_an_endless_horizon_needs_a_discount(tmp_path):
    message = refusal(tmp_path, small_case(horizon={"repeat_from": 0}))
    assert "repeat_from" in message
    assert "annual_discount_rate" in message


def test_cuts_for_another_date_are_refused(tmp_path, whole):
    case = year(2, future=str(whole))
    case["stages"][1]["end"] = "2027-02-20"
    message = refusal(tmp_path, case)
    assert "horizon.future: this study ends on 2027-02-20" in message
    assert "2027-03-01" in message


def test_cuts_for_other_reservoirs_are_refused(tmp_path, whole):
    case = year(2, future=str(whole))
    case["hydros"][0]["name"] = "pond"
    message = refusal(tmp_path, case)
    assert "cuts.parquet" in message
    assert "storage[lake]" in message


@pytest.mark.parametrize("name", ["cuts.parquet", "summary.json"])
def test_a_damaged_run_is_refused(tmp_path, whole, name):
    file = shutil.copytree(whole, tmp_path / "long") / name
    file.write_bytes(file.read_bytes()[:-40])
    assert name in refusal(tmp_path, year(2, future="long"))


def test_a_table_of_cuts_prices_the_end(tmp_path):
    """Water is worth 200 $/MWh up to 50 hm3, and nothing above. Gas costs 120, so just 50 hm3 is kept."""
    per_hm3 = 200 / 0.0036
    pd.DataFrame({"intercept": [50 * per_hm3, 0], "storage[lake]": [-per_hm3, 0]}).to_csv(
        tmp_path / "c.csv", index=False
    )
    results = run(tmp_path, small_case(1, horizon={"future": "c.csv"}))
    assert results.table("hydros").storage_hm3.tolist() == pytest.approx([50])


def quota(count, horizon, **keys):
    """No water, and a quota on gas. Beyond it, each MWh costs 30 more."""
    total = {"name": "quota", "expression": "thermal_generation(gas)", "upper": 50_000, "penalty": 30} | keys
    return small_case(count, hydro=NO_WATER, horizon=horizon, constraints=[{"total": "stages"} | total])


def test_a_total_starts_again_in_each_round(tmp_path):
    case = quota(1, {"annual_discount_rate": 999.0, "repeat_from": 0}, initial_total=10_000)
    each_round = 120 * 100 * HOURS + 30 * (100 * HOURS - 50_000)
    assert run(tmp_path, case).lower_bound == pytest.approx(30 * 10_000 + each_round / (1 - 1000 ** (-31 / 365.25)))


def test_a_yearly_total_follows_the_calendar_into_the_next_round(tmp_path):
    case = quota(1, {"start": "2027-07-01", "months": 12, "annual_discount_rate": 9.0, "repeat_from": 0}, total="year")
    del case["stages"]
    closes = cobre.load(write_toml(tmp_path / "case.toml", case)).constraints.closes
    assert closes.ravel().tolist() == [month == 12 for month in (*range(7, 13), *range(1, 7))]


@pytest.mark.parametrize(("whole_stages", "own_stages"), [([0, 3], [0]), ([0, 1], [0, 1]), ([2, 3], None)])
def test_a_total_is_closed_once_across_two_studies(tmp_path, whole_stages, own_stages):
    long_run = run(tmp_path / "long", quota(4, {}, stages=whole_stages))
    case = quota(2, {"future": str(long_run.path)}, stages=own_stages or [])
    if own_stages is None:
        del case["constraints"]
    results = run(tmp_path, case)
    assert results.lower_bound == pytest.approx(4 * 120 * 100 * HOURS + 30 * (200 * HOURS - 50_000))
    assert any("their bound and penalty apply" in note for note in results.summary["notes"]) == (whole_stages == [0, 3])


@pytest.mark.parametrize("first", [1, 2])
def test_a_forecast_does_not_colour_the_lags_of_later_rounds(tmp_path, first):
    hydro = {"inflow_m3s": [5, 30, 30, 30], "inflow_std_m3s": 8, "inflow_model": [{"coefficients": [0.8]}]}
    case = small_case(4, hydro=hydro, horizon={"annual_discount_rate": 0.2, "repeat_from": first})
    if first == 1:
        assert "list one more year of stages" in refusal(tmp_path, case)
    else:
        assert not [note for note in cobre.load(write_toml(tmp_path / "case.toml", case)).notes if "statistics" in note]


def test_a_plant_that_retires_in_every_round_is_noted(tmp_path):
    case = small_case(thermal={"exit_stage": 1}, horizon={"annual_discount_rate": 0.2, "repeat_from": 0})
    assert any(
        "exit_stage: stage 1 repeats" in note for note in cobre.load(write_toml(tmp_path / "c.toml", case)).notes
    )


def test_the_run_that_gives_the_cuts_is_never_overwritten(tmp_path, whole):
    shutil.copytree(whole, tmp_path / "out")
    with pytest.raises(cobre.OutputError, match="would be lost"):
        run(tmp_path, year(2, future="out"), overwrite=True)
