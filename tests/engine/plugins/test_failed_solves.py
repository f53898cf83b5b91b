"""Infeasible stages are explained, and failed solves are retried, then saved."""

from types import SimpleNamespace

import highspy
import numpy as np
import pytest
from attrs import evolve

import cobre
from cobre import PluginError, Solution, SolveError, Solver, Status, hookimpl, run, simulate
from cobre._plugins.host import Host
from cobre.testing import solve, tiny_case
from support import invoke, small_case, write_toml

SOLVERS = pytest.mark.parametrize("solver", ["highs", "ortools"])
METHODS = pytest.mark.parametrize("method", ["sddp", "extensive"])


def hard(name, expression, **bounds):
    return {"name": name, "expression": expression, "stages": [1]} | bounds


@SOLVERS
@METHODS
def test_a_smallest_conflict_is_named(tmp_path, solver, method):
    # The first three conflict too, but the last two are fewer.
    constraints = [
        hard("a-sum", "hydro_turbined(lake) + hydro_spillage(lake)", lower=12),
        hard("b-turbines", "hydro_turbined(lake)", upper=5),
        hard("c-spillway", "hydro_spillage(lake)", upper=5),
        hard("innocent", "hydro_storage(lake)", upper=190),
        hard("must-run", "thermal_generation(gas)", lower=60),
        hard("permit", "thermal_generation(gas)", upper=50),
    ]
    case = write_toml(tmp_path / "case.toml", small_case(3, constraints=constraints))
    result = invoke("run", case, "--out", tmp_path / "out", "--solver", solver, "--method", method, "--workers", 1)
    assert result.exit_code == 3
    assert "error: stage 1 " in result.stderr
    assert [c["name"] for c in constraints if repr(c["name"]) in result.stderr] == ["must-run", "permit"]


@SOLVERS
@METHODS
def test_a_limit_made_hard_is_named_with_its_entity(solver, method):
    study = tiny_case('families.minimum_outflow = "hard"', hydro={"min_outflow_m3s": [0, 500]})
    with pytest.raises(SolveError, match=r"stage 1 .* outflow_violation_below of hydro 'lake' cannot hold"):
        solve(study, solver=solver, method=method)


def unreliable(fails, spoil=lambda solution: solution):
    """HiGHS, but a solve fails where `fails(attempt)` says so."""
    highs = Host().solvers["highs"]

    class Unreliable:
        def __init__(self, program, options):
            self._session = highs.load(program, options)

        def __getattr__(self, name):
            return getattr(self._session, name)

        def solve(self, attempt=0):
            return Solution(Status.FAILED) if fails(attempt) else spoil(self._session.solve(attempt))

    return SimpleNamespace(cobre_solvers=hookimpl(lambda: [Solver("unreliable", Unreliable)]))


@METHODS
def test_a_failed_solve_is_retried_colder(method):
    results = solve(tiny_case(plugins=[unreliable(lambda attempt: attempt < 2)]), solver="unreliable", method=method)
    hydro_mwh = 100 / 0.0036 + 2 * 720 * 20
    assert results.lower_bound == pytest.approx(120 * (2 * 720 * 100 - hydro_mwh) + 0.05 * hydro_mwh)
    assert results.table("convergence").retries.sum() >= 2


@METHODS
@pytest.mark.parametrize(("first_good", "loose"), [(4, False), (5, True)])
def test_an_answer_under_looser_tolerances_is_reported(method, first_good, loose):
    study = tiny_case(plugins=[unreliable(lambda attempt: attempt < first_good)])
    summary = solve(study, solver="unreliable", method=method).summary
    assert summary["trouble"]["retries"] >= first_good
    assert (summary["trouble"]["loose_retries"] > 0) == loose
    assert any("looser tolerances" in note for note in summary["notes"]) == loose


def test_a_failed_re_solve_is_reported():
    """The LPs that judge a violation are the only ones whose largest cost is 1."""
    highs = Host().solvers["highs"]
    [failing] = unreliable(lambda attempt: True).cobre_solvers()
    picky = Solver("picky", lambda lp, options: (failing if lp.cost.max() == 1 else highs).load(lp, options))
    plugin = SimpleNamespace(cobre_solvers=hookimpl(lambda: [picky]))
    results = solve(tiny_case(thermal={"max_generation_mw": 0}, plugins=[plugin]), solver="picky", method="sddp")
    assert set(results.table("violations").verdict) == {"unknown"}
    assert results.summary["trouble"]["failed_resolves"] == len(results.table("violations"))
    assert any("re-solve(s) failed" in note for note in results.summary["notes"])


def test_a_plan_that_cannot_be_followed_is_reported(tmp_path):
    study = tiny_case()
    file = run(study, tmp_path, scenarios=0).path / "policy.npz"
    with np.load(file) as archive:
        arrays = dict(archive)
    np.savez(file, **arrays | {"plan_0": np.array([[199.0]])})  # more water than there is
    summary = simulate(study, tmp_path).summary
    assert summary["trouble"]["failed_resolves"] == 1
    assert any("failed to follow" in note for note in summary["notes"])


@METHODS
@pytest.mark.parametrize("spoilt", [{"row_duals": np.empty(0)}, {"status": "optimal"}])
def test_a_malformed_answer_is_put_on_the_solver(method, spoilt):
    study = tiny_case(plugins=[unreliable(lambda attempt: False, lambda solution: evolve(solution, **spoilt))])
    with pytest.raises(PluginError, match="in solver 'unreliable'"):
        solve(study, solver="unreliable", method=method)


@pytest.mark.parametrize(
    ("method", "ours"),
    [
        ("sddp", "cobre._algorithms.tasks.without_tiny_slopes"),
        ("sddp", "cobre._algorithms.simulation.tabulate"),
        ("extensive", "cobre._algorithms.extensive.tabulate"),
    ],
)
def test_a_fault_of_the_engine_is_not_put_on_a_plugin(monkeypatch, method, ours):
    monkeypatch.setattr(ours, lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        solve(tiny_case(), method=method)


def test_a_solve_that_always_fails_is_saved_and_names_the_stage_and_scenario(tmp_path):
    study = tiny_case(plugins=[unreliable(lambda attempt: True)])
    with pytest.raises(SolveError, match=r"stage 0 \(.*(pass|scenario|opening) \d.*\): unreliable found no") as raised:
        run(study, tmp_path, solver="unreliable", workers=1)
    [saved] = tmp_path.glob("*.mps")
    assert str(saved) in str(raised.value)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(saved)) == highspy.HighsStatus.kOk
    highs.run()
    hydro_mwh = 100 / 0.0036 + 720 * 20
    assert highs.getObjectiveValue() == pytest.approx(120 * (720 * 100 - hydro_mwh) + 0.05 * hydro_mwh)


@SOLVERS
def test_a_stage_learns_to_leave_what_a_later_one_needs(tmp_path, solver):
    # With no cuts, the lake keeps its water. Once cuts show what the flood of stage 2 costs, stage 0 would
    # empty it, and stage 1 could not hold the level.
    lake = {"inflow_m3s": [0, 0, 200], "max_turbined_m3s": 0, "max_outflow_m3s": [100, 0, 0]}
    case = small_case(3, hydro=lake, constraints=[hard("level", "hydro_storage(lake)", lower=90, stages=[1, 2])])
    case["overrides"] = [{"hydro": "lake", "stages": [1], "outflow_violation_above_cost": 4000}]
    file, out = write_toml(tmp_path / "case.toml", case), tmp_path / "out"
    result = invoke("run", file, "--out", out, "--solver", solver, "--workers", 1)
    assert result.exit_code == 0, result.stderr
    assert cobre.Results(out).table("hydros").storage_hm3.min() == pytest.approx(90)
