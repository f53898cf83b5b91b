"""The violations table: how often, how much, and whether the stage could have complied."""

import csv

import pytest
from pytest import approx

import cobre
from support import HM3_PER_M3S, HOURS, invoke, small_case, write_toml

OUTFLOW = "outflow_violation_below"


def run(tmp_path, case, **options):
    return cobre.run(write_toml(tmp_path / "case.toml", case), tmp_path / "out", workers=1, **options)


def rows(results, limit):
    table = results.table("violations")
    return list(table[table.limit == limit].itertuples())


def hoarding(min_outflow_m3s):
    """The lake holds 30 m3/s for a stage, and keeps it all for stage 1, where it saves deficit."""
    lake = {"initial_storage_hm3": 30 * HM3_PER_M3S, "inflow_m3s": 0, "min_outflow_m3s": [min_outflow_m3s, 0]}
    return small_case(hydro=lake, thermal={"max_generation_mw": [100, 0]})


@pytest.mark.parametrize("solver", ["highs", "ortools"])
@pytest.mark.parametrize("method", ["sddp", "extensive"])
@pytest.mark.parametrize(("minimum", "unavoidable", "verdict"), [(25, 0, "bought"), (40, 10, "both")])
def test_a_violation_is_bought_as_far_as_the_water_was_there(tmp_path, solver, method, minimum, unavoidable, verdict):
    results = run(tmp_path, hoarding(minimum), solver=solver, method=method)
    [row] = rows(results, OUTFLOW)
    assert (row.entity, row.stage, row.frequency, row.verdict) == ("lake", 0, 1, verdict)
    assert (row.mean_amount, row.mean_cost) == approx((minimum * HOURS, minimum * HOURS * 500))
    assert (row.unavoidable_amount, row.bought_amount) == approx((unavoidable * HOURS, (minimum - unavoidable) * HOURS))
    assert results.summary["violations"][OUTFLOW]["bought_amount"] == approx(row.bought_amount)
    [deficit] = rows(results, "deficit")
    assert (deficit.verdict, deficit.unavoidable_amount) == ("unavoidable", approx(70 * HOURS))


def test_a_violation_is_unavoidable_if_only_dead_volume_or_made_water_could_meet_it(tmp_path):
    case = small_case(1, hydro={"min_storage_hm3": 100, "min_outflow_m3s": 35})
    case["uncertainty"] = {"inflow_non_negativity": "penalty"}
    [row] = rows(run(tmp_path, case), OUTFLOW)
    assert (row.verdict, row.bought_amount, row.unavoidable_amount) == ("unavoidable", 0, approx(15 * HOURS))


def test_dead_volume_spent_on_load_is_bought(tmp_path):
    case = small_case(1, hydro={"min_storage_hm3": 60}, penalties={"storage_violation_below_cost": 1e4})
    [row] = rows(run(tmp_path, case), "storage_violation_below")
    assert (row.verdict, row.bought_amount, row.unit) == ("bought", approx(60), "hm3")


def test_frequency_mean_and_tail(tmp_path):
    """Forty inflows of 1 to 40 m3/s against a minimum of 10: nine fall short, and the worst two by 9 and 8."""
    lake = {"max_storage_hm3": 0, "initial_storage_hm3": 0, "min_outflow_m3s": 10, "inflow_std_m3s": 1}
    lake["noise"] = [{"stage": 0, "opening": opening, "value": opening - 19} for opening in range(40)]
    case = small_case(1, hydro=lake, uncertainty={"openings": 40}, run={"scenarios": "all"})
    [row] = rows(run(tmp_path, case, method="extensive"), OUTFLOW)
    assert (row.frequency, row.mean_amount, row.tail_amount) == approx((9 / 40, 45 / 40 * HOURS, 8.5 * HOURS))


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)"])
def test_a_name_like_a_formula_stays_text_in_csv_and_as_it_is_in_parquet(tmp_path, name):
    case = hoarding(25)
    case["hydros"][0]["name"] = name
    out = tmp_path / "out"
    assert invoke("run", write_toml(tmp_path / "case.toml", case), "--out", out, "--csv", "--workers", 1).exit_code == 0
    assert {file.stem for file in (out / "csv").iterdir()} == set(cobre.Results(out).tables)
    with (out / "csv/hydros.csv").open(encoding="utf-8-sig", newline="") as file:
        first, _ = csv.DictReader(file)
    assert (first["hydro"], float(first["storage_hm3"])) == (f"'{name}", approx(30 * HM3_PER_M3S))
    assert set(cobre.Results(out).table("hydros").hydro) == {name}
