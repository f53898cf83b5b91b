"""A bound, a cost, an error bar or a reason to stop claims no more than is true."""

import numpy as np
import pytest

import cobre
from cobre.testing import solve, tiny_case
from support import FIELD, invoke, small_case, write_toml

pytestmark = pytest.mark.slow

SOLVERS = pytest.mark.parametrize("solver", ["highs", "ortools"])


@pytest.fixture
def run(tmp_path):
    def results(name, file="case.toml", **options):
        return cobre.run(FIELD / "proofs" / name / file, tmp_path / "out", workers=1, overwrite=True, **options)

    return results


def test_fresh_draws_have_a_standard_error_and_one_scenario_has_none(run):
    results = run("all-out-of-sample-stderr")
    costs = results.table("scenarios").discounted_cost
    assert results.summary["simulated_cost_std_error"] == pytest.approx(costs.std() / len(costs) ** 0.5)
    assert costs.std() > 0
    assert run("all-out-of-sample-stderr", scenarios=1).summary["simulated_cost_std_error"] is None


@pytest.mark.parametrize(("file", "optimum"), [("case.toml", 4_843_061), ("with_storage.toml", 286_994_866)])
def test_a_replay_never_enters_the_upper_bound(run, file, optimum):
    summary = run("anchored-replay-upper-bound", file).summary
    assert [summary["lower_bound"], summary["upper_bound"]] == pytest.approx([optimum] * 2, abs=1)
    assert summary["convergence"]["status"] == "proved"


@SOLVERS
def test_at_a_risk_weight_of_1_the_policy_is_optimal_outside_the_tail_too(run, solver):
    summary = run("cvar1-plan", solver=solver).summary
    assert summary["simulated_cost"] == pytest.approx((9_888_000 + 240_120) / 2)
    assert "extra weight, so a converged bound lies above the mean" in summary["convergence"]["sentence"]


def test_bounds_that_meet_in_the_tail_alone_say_so(run):
    summary = run("cvar1-plan", iterations=1).summary
    assert summary["stopped_by"] == "iteration limit"
    assert any("not optimal yet" in note for note in summary["notes"])


@SOLVERS
def test_the_gap_that_closes_is_that_of_the_saved_policy(run, tmp_path, solver):
    results = run("gap-closed-other-policy", solver=solver)
    summary, case = results.summary, FIELD / "proofs/gap-closed-other-policy/case.toml"
    assert summary["stopped_by"] == "the gap closed"
    assert summary["upper_bound"] <= 1.02 * summary["lower_bound"]
    again = cobre.simulate(case, results.path, tmp_path / "again").summary
    assert [summary["simulated_cost"], again["simulated_cost"]] == pytest.approx([summary["upper_bound"]] * 2, rel=1e-9)


@pytest.mark.parametrize("method", ["sddp", "extensive"])
def test_a_plant_with_only_series_takes_them_as_its_openings(run, method):
    results = run("given-scenarios-train-on-zero", method=method, iterations=20, scenarios=0)
    assert results.lower_bound == pytest.approx(25_000 / 3)  # the optimum that SDDP.jl's tutorial gives


@pytest.mark.parametrize(("openings", "paths"), [(None, 2), (2, 2), (3, 6)])
def test_series_as_openings_go_with_the_openings_of_other_noise(openings, paths):
    series = [{"stage": 0, "scenario": n, "inflow_m3s": flow} for n, flow in enumerate((10, 30))]
    more = {"run": {"scenarios": "all"}, "uncertainty": {"openings": openings} if openings else {}}
    study = tiny_case(more, stages=1, hydro={"inflow_m3s": None, "inflow_scenarios": series}, bus={"load_std_mw": 5})
    inflows = solve(study).table("hydros").incremental_inflow_m3s
    assert sorted(inflows) == pytest.approx([10] * (paths // 2) + [30] * (paths // 2))


@SOLVERS
@pytest.mark.parametrize("method", ["sddp", "extensive"])
def test_an_unbounded_lp_is_not_called_infeasible(tmp_path, solver, method):
    given = FIELD / "proofs/glop-unbounded-as-infeasible"
    with pytest.raises(cobre.SolveError, match="is unbounded"):
        cobre.run(cobre.load(given / "case.toml", plugins=[given / "sell.py"]), tmp_path, solver=solver, method=method)


@pytest.mark.parametrize(("method", "scenarios"), [("sddp", 1), ("sddp", 0), ("extensive", 0)])
def test_a_last_resort_in_training_is_reported(run, method, scenarios):
    summary = run("last-resort-only-in-training", method=method, scenarios=scenarios).summary
    assert any("last resort to the end: missing_water in stage 0" in note for note in summary["notes"])
    assert [row["limit"] for row in summary["trouble"]["last_resorts_in_training"]] == ["missing_water"]
    assert ("last-resort-in-use" in [finding["rule"] for finding in summary["findings"]]) == bool(scenarios)


@pytest.mark.parametrize("scenarios", [None, 100])
def test_each_year_is_replayed_once(run, scenarios):
    results = run("replay-all-skips-years", iterations=2, scenarios=scenarios)
    assert results.summary["simulated_cost"] == pytest.approx(744 * (50 * 100 + 50 * 0.002))
    assert results.table("scenarios").series.tolist() == [2020, 2021, 2022]


def test_a_replay_of_all_years_needs_no_tree(tmp_path):
    case = tmp_path / "case.toml"
    text = (FIELD / "proofs/replay-all-skips-years/case.toml").read_text()
    case.write_text(text.replace("months = 1", "months = 12").replace("openings = 2", ""))
    assert cobre.run(case, tmp_path / "out", iterations=1).summary["scenarios"] == 3


def test_series_that_come_again_do_not_narrow_the_error():
    series = [{"stage": 0, "scenario": n, "inflow_m3s": flow} for n, flow in enumerate((0, 20, 40))]
    more = {"run": {"simulation": {"inflow": "given"}}}
    study = tiny_case(more, stages=1, hydro={"inflow_scenarios": series}, bus={"load_std_mw": 1})
    results = solve(study, method="sddp", iterations=1, scenarios=60)
    means = results.table("scenarios").groupby("series").discounted_cost.mean()
    assert results.summary["scenarios"] == 60
    assert results.summary["simulated_cost_std_error"] == pytest.approx(means.std() / 3**0.5)


def test_a_replay_makes_no_cut_that_truncation_spoils(run):
    summary = run("replay-truncation-bound").summary
    assert (summary["lower_bound"], summary["bound_is_valid"]) == (pytest.approx(672 * 50 * 100 + 5400), True)


def test_a_stall_far_from_the_optimum_is_called_not_converged(tmp_path):
    done = invoke("run", FIELD / "proofs/stall-far-from-optimum/case.toml", "--out", tmp_path, "--workers", 1)
    summary = cobre.Results(tmp_path).summary
    assert (summary["stopped_by"], summary["convergence"]["status"]) == ("the bound stalled", "not-converged")
    assert summary["upper_bound"] == pytest.approx(summary["simulated_cost"])
    sentence = summary["convergence"]["sentence"]
    assert f"warning: {sentence}" in done.stdout
    invoke("report", tmp_path)
    assert sentence.replace("'", "&#39;") in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_least_number_of_iterations_gets_past_the_stall(tmp_path):
    overlay = write_toml(tmp_path / "more.toml", {"run": {"forward_passes": 20, "stop": {"min_iterations": 12}}})
    study = cobre.load(FIELD / "proofs/stall-far-from-optimum/case.toml", overlays=[overlay])
    summary = cobre.run(study, tmp_path / "out", workers=1, scenarios=0).summary
    assert summary["iterations"] == 12
    assert summary["lower_bound"] == pytest.approx(36_000 + 721_800 + 451.49, abs=0.01)


@SOLVERS
@pytest.mark.parametrize("method", ["sddp", "extensive"])
def test_rounding_is_not_charged_at_a_steep_price(run, solver, method):
    summary = run("steep-deficit-phantom-cost", solver=solver, method=method).summary
    costs = [summary[key] for key in ("lower_bound", "upper_bound", "simulated_cost")]
    assert costs == pytest.approx([3 * 720 * 50 * (100 + 40)] * 3, rel=1e-7)


def test_weeks_out_of_sample_are_independent_as_they_are_in_training(tmp_path):
    given = FIELD / "proofs/weekly-out-of-sample"
    results = cobre.run(cobre.load(given / "case.toml", overlays=[given / "oos.toml"]), tmp_path, workers=1)
    inflows = results.table("hydros").pivot(index="scenario", columns="stage", values="incremental_inflow_m3s")
    assert np.abs(np.corrcoef(inflows.T) - np.eye(4)).max() < 3.5 / 400**0.5
    assert inflows.mean(axis=1).std() == pytest.approx(20 / 4**0.5, rel=0.12)


def calm(tmp_path, **sections):
    """Eight stages of ten openings: too many paths to walk, and costs that vary little."""
    return write_toml(tmp_path / "case.toml", small_case(8, hydro={"inflow_std_m3s": 2}, **sections))


def test_the_statistical_rule_stops_training_and_is_quoted(tmp_path):
    stop = {"statistical_gap": 0.01, "statistical_every": 2, "statistical_scenarios": 50, "min_iterations": 3}
    summary = cobre.run(calm(tmp_path, run={"stop": stop}), tmp_path / "out", scenarios=0).summary
    assert (summary["stopped_by"], summary["iterations"]) == ("the statistical test passed", 4)
    assert (summary["convergence"]["status"], summary["convergence"]["scenarios"]) == ("likely", 50)
    assert summary["upper_bound"] is None


def test_the_statistical_rule_is_refused_under_cvar(tmp_path):
    case = calm(tmp_path, run={"stop": {"statistical_gap": 0.01}}, risk={"cvar_weight": 0.5, "cvar_alpha": 0.2})
    with pytest.raises(cobre.CaseError, match="statistical_gap: a sample cannot measure a risk-adjusted cost"):
        cobre.run(case, tmp_path / "out")
