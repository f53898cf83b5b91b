"""A figure that is in doubt says so, and one that means nothing is not given."""

import pytest

import cobre
from cobre.testing import solve, tiny_case
from support import HOURS, invoke, small_case, write_toml

NOISE = [{"stage": t, "opening": n, "value": value} for t in range(2) for n, value in enumerate((-1, 1))]
TWO_OPENINGS = {"uncertainty": {"openings": 2}, "run": {"forward_passes": "all"}}


def test_a_water_value_that_rests_on_a_last_resort(tmp_path):
    cobre.run(study := tiny_case(hydro={"inflow_m3s": [20, -10]}), tmp_path)
    remarks = cobre.water_values(study, tmp_path, stage=1, storage_hm3={"lake": [0, 100]}).remark
    assert ["missing_water" in remark for remark in remarks] == [True, False]


def test_a_water_value_from_the_cuts_of_other_histories(tmp_path):
    lake = {"inflow_std_m3s": 40, "noise": NOISE, "inflow_model": [{"coefficients": [0.5]}]}
    study = tiny_case(
        TWO_OPENINGS | {"uncertainty": {"openings": 2, "inflow_non_negativity": "truncation"}}, hydro=lake
    )
    cobre.run(study, tmp_path)
    [remark] = cobre.water_values(study, tmp_path, storage_hm3={"lake": 50}, iterations=0).remark
    assert "too high or too low" in remark


@pytest.mark.parametrize("arguments", [{"stage": 0.5}, {"storage_hm3": [1]}, {"storage_hm3": {"lake": 5, "id:0": 9}}])
def test_bad_arguments_of_water_values(tmp_path, arguments):
    cobre.run(study := tiny_case(), tmp_path)
    with pytest.raises(cobre.UsageError):
        cobre.water_values(study, tmp_path, **arguments)


def test_undecided_nodes_give_no_mean_and_no_last_resort():
    risk = {"risk": {"cvar_weight": 1, "cvar_alpha": 0.5}}
    summary = solve(tiny_case(TWO_OPENINGS | risk, hydro={"inflow_std_m3s": 10, "noise": NOISE})).summary
    assert "$" not in summary["convergence"]["sentence"]
    assert summary["trouble"]["last_resorts_in_training"] == []


def test_a_series_that_comes_twice_counts_once():
    series = [{"stage": 0, "scenario": n, "inflow_m3s": flow} for n, flow in enumerate((10, 40))]
    still = [{"stage": 0, "opening": 0, "value": 0}]
    study = tiny_case(
        {"uncertainty": {"openings": 1}, "run": {"simulation": {"inflow": "given"}}},
        stages=1,
        bus={"load_std_mw": 5, "noise": still},
        hydro={"initial_storage_hm3": 0, "inflow_scenarios": series},
    )
    results = solve(study, method="sddp", scenarios=3)
    assert results.table("scenarios").probability.tolist() == pytest.approx([0.25, 0.5, 0.25])
    assert results.summary["simulated_cost"] == pytest.approx(HOURS * (75 * 120 + 25 * 0.05))


def test_a_sweep_warns_of_points_that_are_not_known_to_have_converged(tmp_path):
    lake = {"inflow_std_m3s": 10, "min_outflow_m3s": 50}
    case = write_toml(tmp_path / "case.toml", small_case(3, hydro=lake))
    result = invoke("sweep", case, "outflow_violation_below_cost", "--values", 9, "--iterations", 1, "--scenarios", 2)
    assert "converged at 9" in result.stdout
