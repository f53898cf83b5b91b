"""Feasibility cuts: in a stored policy, off the tree, and in messages."""

from pathlib import Path

import numpy as np
import pytest

import cobre
from cobre.testing import solve, tiny_case
from support import HM3_PER_M3S, HOURS

SEMIDEVIATION = Path(__file__).parents[3] / "plugins/semideviation/cobre_semideviation/__init__.py"
NOISE = [{"stage": t, "opening": n, "value": value} for t in range(3) for n, value in enumerate((-1, 1))]


def study(floor_hm3, run=None, expression="hydro_storage(lake)", more=None, plugins=(), **lake):
    """The inflow is 10 or 30 m3/s, and water saves most in the first stage."""
    floor = {"name": "end-floor", "expression": expression, "lower": floor_hm3, "stages": ["last"]}
    return tiny_case(
        {"constraints": [floor], "uncertainty": {"openings": 2}, "run": run or {"forward_passes": "all"}}
        | (more or {}),
        stages=3,
        plugins=plugins,
        thermal={"cost_per_mwh": [300, 200, 100]},
        hydro={"inflow_std_m3s": 10, "noise": NOISE, "max_storage_hm3": 400} | lake,
    )


def optimum(floor_hm3):
    """Each stage keeps just enough to reach the floor if the rest is dry, so it turbines all above 10 m3/s."""
    first_m3s = (100 - floor_hm3) / HM3_PER_M3S + 30 + 10
    return HOURS * (100 * 600 - first_m3s * 299.95 - 10 * 199.95 - 10 * 99.95)


@pytest.mark.parametrize("solver", ["highs", "ortools"])
@pytest.mark.parametrize("passes", ["all", 2])
def test_earlier_stages_prepare_and_the_stored_policy_does_too(tmp_path, solver, passes):
    own = study(150, {"forward_passes": passes})
    cobre.run(own, tmp_path / "a", solver=solver, iterations=1, scenarios=0)
    trained = cobre.run(own, tmp_path / "a", solver=solver, iterations=6, scenarios=0, resume=True)
    assert trained.lower_bound == pytest.approx(optimum(150))
    simulated = cobre.simulate(own, tmp_path / "a", tmp_path / "b", scenarios=8)
    assert simulated.table("hydros").query("stage == 2").storage_hm3.tolist() == pytest.approx([150] * 8)
    cuts = simulated.table("feasibility_cuts").query("stage == 2")
    assert (-cuts.intercept / cuts["storage[lake]"]).max() == pytest.approx(150 - 10 * HM3_PER_M3S)


def test_a_floor_that_no_plan_keeps_is_named_with_the_incoming_state():
    with pytest.raises(cobre.SolveError, match=r"stage 0 .*'end-floor' of stage 2 cannot hold.*storage\[lake\] = 100"):
        solve(study(101 + 30 * HM3_PER_M3S), method="sddp")


def replaying(*flows_m3s):
    series = [{"stage": stage, "scenario": 0, "inflow_m3s": flow} for stage, flow in enumerate(flows_m3s)]
    given = {"inflow": "given"}
    return study(150, {"training": given, "simulation": given, "iterations": 4}, inflow_scenarios=series)


def test_a_scenario_worse_than_any_opening_stops_only_if_the_limit_breaks():
    assert solve(replaying(10, 0, 50), method="sddp").table("hydros").storage_hm3.iloc[-1] == pytest.approx(150)
    with pytest.raises(cobre.SolveError, match=r"stage 2 \(scenario 0\).*'end-floor' cannot hold.*not prepared"):
        solve(replaying(10, 10, 0), method="sddp")


def test_water_values_say_where_the_limit_cannot_be_kept(tmp_path):
    cobre.run(own := study(150), tmp_path, scenarios=0)
    table = cobre.water_values(own, tmp_path, stage=2, storage_hm3={"lake": [100, 200]})
    assert table.water_value_per_hm3.tolist() == pytest.approx([np.nan, 99.95 / 0.0036], nan_ok=True)
    assert table.remark.tolist() == ["a hard limit cannot be kept from here", ""]


def test_a_hard_outflow_gets_no_more_water_than_a_negative_inflow_takes():
    with pytest.raises(cobre.SolveError, match="'end-floor' of stage 2 cannot hold"):
        solve(study(80, expression="hydro_outflow(lake)"), method="sddp")


def test_water_that_is_made_in_a_lake_that_is_not_empty_is_an_error():
    findings = solve(study(90, inflow_m3s=[-20, 10, 10])).summary["findings"]
    [finding] = [own for own in findings if own["rule"] == "hard-limit-on-made-water"]
    assert finding["severity"] == "error"
    assert "'end-floor'" in finding["message"]


def test_a_new_start_from_which_the_limit_cannot_be_kept_is_refused(tmp_path):
    cobre.run(replaying(30, 30, 30), tmp_path / "a", iterations=1, scenarios=0)
    empty = replaying(30, 30, 30).variant({"hydros": [{"name": "lake", "initial_storage_hm3": 0}]})
    with pytest.raises(cobre.SolveError, match="'end-floor' of stage 2 cannot hold"):
        cobre.simulate(empty, tmp_path / "a", tmp_path / "b")


@pytest.mark.slow
def test_workers_change_nothing():
    risk = {"risk": {"measure": "semideviation"}}
    own = study(150, {"forward_passes": 40, "iterations": 3}, more=risk, plugins=[SEMIDEVIATION])
    one, two = (solve(own, method="sddp", workers=workers, scenarios=0) for workers in (1, 2))
    assert one.table("feasibility_cuts").equals(two.table("feasibility_cuts"))
    assert one.lower_bound == two.lower_bound
