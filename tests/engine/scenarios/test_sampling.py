"""Openings, paths, inflow lags and stopping, from a TOML case to its results."""

from datetime import date, timedelta

import numpy as np
import pytest
from scipy.stats import norm

import cobre
from support import small_case, write_toml

NOISY = {"inflow_m3s": 100, "inflow_std_m3s": 10}
PERSISTENT = {"inflow_model": [{"coefficients": [0.6]}]}


@pytest.fixture
def run(tmp_path):
    def results(case, **options):
        path = write_toml(tmp_path / "case.toml", case)
        return cobre.run(path, tmp_path / "out", workers=1, overwrite=True, **({"iterations": 1} | options))

    return results


def inflows(results, hydro="lake"):
    table = results.table("hydros").query("hydro == @hydro")
    return table.pivot(index="scenario", columns="stage", values="incremental_inflow_m3s").to_numpy()


def noise(*by_stage):
    return [
        {"stage": stage, "opening": opening, "value": value}
        for stage, values in enumerate(by_stage)
        for opening, value in enumerate(values)
    ]


def test_in_sample_paths_take_each_opening_equally_often(run):
    results = run(small_case(1, hydro=NOISY | {"noise": noise((-1, 0, 2))}), scenarios=6)
    assert sorted(inflows(results)[:, 0]) == pytest.approx([90, 90, 100, 100, 120, 120])


def test_out_of_sample_paths_are_fresh_correlated_normal_draws(run):
    case = small_case(1, hydro=NOISY, uncertainty={"openings": 2}, run={"simulation": {"inflow": "out_of_sample"}})
    case["hydros"].append(case["hydros"][0] | {"name": "twin"})
    case["correlations"] = [{"members": ["twin", "lake"], "matrix": [[1, -0.8], [-0.8, 1]]}]
    results = run(case, scenarios=400)
    lake, twin = inflows(results)[:, 0], inflows(results, "twin")[:, 0]
    assert len(set(lake)) == 400
    assert lake.mean() == pytest.approx(100, abs=3 * 10 / 20)
    assert lake.std() == pytest.approx(10, abs=3 * 10 / 800**0.5)
    assert np.corrcoef(lake, twin)[0, 1] == pytest.approx(-0.8, abs=3 * (1 - 0.8**2) / 20)


@pytest.mark.parametrize("sampling", ["latin_hypercube", "sobol", "halton"])
def test_stratified_openings_fall_one_in_each_slice(run, sampling):
    results = run(small_case(1, hydro=NOISY, uncertainty={"openings": 8, "sampling": sampling}), scenarios=8)
    assert sorted((8 * norm.cdf(inflows(results)[:, 0], 100, 10)).astype(int)) == list(range(8))


def test_historical_paths_replay_the_years_that_cover_the_horizon(run):
    history = [
        {"start": date(year, month, 1), "inflow_m3s": year - 1990 + month / 100}
        for year in (2000, 2001, 2002)
        for month in range(1, 13 if year < 2002 else 2)
    ]
    case = small_case(hydro=NOISY | PERSISTENT | {"inflow_history": history})
    case["run"] = {"simulation": {"inflow": "historical"}}
    assert np.sort(inflows(run(case, scenarios=2)), axis=0) == pytest.approx(np.array([[10.01, 10.02], [11.01, 11.02]]))
    case["run"]["simulation"]["years"] = [2002]
    with pytest.raises(cobre.CaseError, match=r"does not cover the horizon from \[2002\]"):
        run(case)


def test_given_paths_are_replayed_and_a_lone_value_serves_all(run):
    rows = [{"stage": t, "scenario": n, "inflow_m3s": flow} for t, n, flow in ((0, 0, 7), (1, 0, 30), (1, 1, 50))]
    case = small_case(hydro={"inflow_scenarios": rows}, run={"simulation": {"inflow": "given"}})
    assert sorted(inflows(run(case, scenarios=2)).tolist()) == [[7, 30], [7, 50]]


def test_lags_with_no_observation_start_at_the_mean(run):
    lake = PERSISTENT | {"inflow_m3s": [100, 60, 40], "inflow_std_m3s": 10, "noise": noise([0], [1], [0])}
    assert inflows(run(small_case(3, hydro=lake)))[0] == pytest.approx([100, 60 + 8, 40 + 0.6 * 8], rel=1e-9)


def test_an_observed_lag_fades_at_the_rate_of_its_coefficient(run):
    seen = {"recent_inflows": [{"start": date(2026, 12, 1), "inflow_m3s": 50}], "noise": noise([0], [0])}
    assert inflows(run(small_case(hydro=NOISY | PERSISTENT | seen)))[0] == pytest.approx([70, 82])


def test_lags_carry_the_truncated_inflow(run):
    lake = NOISY | PERSISTENT | {"noise": noise([-20], [0])}
    case = small_case(hydro=lake, uncertainty={"inflow_non_negativity": "truncation"})
    assert inflows(run(case))[0] == pytest.approx([0, 40])


def test_weeks_share_their_months_lags_and_hand_their_mean_to_the_next_month(run):
    edges = [date(2027, 2, 1) + timedelta(weeks=n) for n in range(5)] + [date(2027, 4, 1)]
    seen = [{"start": date(2027, 1, 1), "inflow_m3s": 150}]
    lake = NOISY | PERSISTENT | {"recent_inflows": seen, "noise": noise([1], [0], [0], [0], [0])}
    case = small_case(hydro=lake)
    case["stages"] = [{"start": edges[n], "end": edges[n + 1]} for n in range(5)]
    assert inflows(run(case))[0] == pytest.approx([138, 130, 130, 130, 100 + 0.6 * 32])


def test_load_is_never_negative_and_availability_stays_a_share(run):
    wind = {"name": "wind", "bus": "main", "max_generation_mw": 40, "availability": 0.5, "availability_std": 0.3}
    draws = {"noise": noise([-3, 3])}
    results = run(small_case(1, bus={"load_std_mw": 50} | draws, sources=[wind | draws]), scenarios=2)
    assert sorted(results.table("buses").load_mw) == pytest.approx([0, 250])
    assert sorted(results.table("sources").available_mw) == pytest.approx([0, 40])


@pytest.mark.parametrize(
    ("stop", "iterations", "reason"),
    [
        ({}, 9, "iteration limit"),
        ({"stall_iterations": 3}, 4, "the bound stalled"),
        ({"seconds": 1e-9}, 1, "time limit"),
        ({"stall_iterations": 3, "seconds": 1e-9, "when": "all"}, 4, "the bound stalled and time limit"),
    ],
)
def test_stopping_rules(run, stop, iterations, reason):
    """One stage has no future, so its bound is flat from the first iteration."""
    summary = run(small_case(1, hydro=NOISY, run={"stop": stop}), iterations=9, scenarios=0).summary
    assert (summary["iterations"], summary["stopped_by"]) == (iterations, reason)


def test_training_stops_at_the_first_iteration_within_the_gap(run):
    case = small_case(3, hydro={"inflow_m3s": 30, "inflow_std_m3s": 8}, thermal={"max_generation_mw": 60})
    case |= {"uncertainty": {"openings": 3}, "run": {"forward_passes": "all", "stop": {"relative_gap": 0.05}}}
    table = run(case, iterations=50, scenarios=0).table("convergence")
    assert (table.upper_bound <= 1.05 * table.lower_bound).tolist() == [False] * (len(table) - 1) + [True]


def test_explosive_coefficients_name_the_plant_and_the_season(run):
    with pytest.raises(cobre.CaseError, match=r"lake.*explosive.*season \d+"):
        run(small_case(hydro=NOISY | {"inflow_model": [{"coefficients": [1.2]}]}))
